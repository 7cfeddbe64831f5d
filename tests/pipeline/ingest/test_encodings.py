"""Field lists as people write them, and readings that show a list to be wrong."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from adcs_ground.errors import InputError
from pipeline.ingest.cleaning.encodings import _has_wrong_order, _has_wrong_sign
from pipeline.ingest.table import Stored
from tests.support.telemetry import MAGNETOMETER, START_UNIX, UNIX, ingested, packet, table

COUNTS = np.rint(3000 * np.sin(np.arange(90)[:, None] * 0.05 + [0, 2, 4])).astype(int)


def read(folder, heading, first, rest, layout=">3h", sensors=MAGNETOMETER):
    data = b"".join(
        packet(9, n, (START_UNIX + n).to_bytes(4) + struct.pack(layout, *row)) for n, row in enumerate(COUNTS)
    )
    rows = [
        f"name,{heading}",
        f"t,{first}",
        *(f"b{axis},{rest.format(10 + 2 * n, 80 + 16 * n)}" for n, axis in enumerate("xyz")),
    ]
    result = ingested(
        folder, {"tm.bin": data, "fields.csv": "\n".join(rows)}, UNIX + 'definition = "fields.csv"', sensors
    )
    return result.observations.sensors[0].values * 1e9, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("columns", "gain", "offset", "warning"),
    [
        (("type,bits,Endianness", "uint,32,BIG_ENDIAN", "int,16,Little Endian", "<3h"), 1, 0, ""),
        (("type,Size (bytes),Signed", "int,4,no", "int,2,yes"), 1, 0, ""),
        (("type,Offset (bits)", "uint32_t,48", "int16_t,{1}"), 1, 0, ""),
        (("type,offset", "u32,6", "s16,{0}"), 1, 0, ""),
        (("type,Gain,Description", "u32,,clock", "s16,2.5,field"), 2.5, 0, ""),
        (("type,scale,offset", "u32,,", "s16,10,-40"), 10, -40, "added after the scale"),
        (("type,scale,offset", "u32,1,0", "s16,10,0"), 10, 0, "would overlap"),
        (("type,Formula", "u32,", "s16,x*2"), 1, 0, "'Formula' are not read"),
    ],
)
def test_a_column_is_used_if_its_meaning_is_plain_and_else_named(tmp_path, columns, gain, offset, warning):
    values, said = read(tmp_path, *columns)
    assert_allclose(values, COUNTS * gain + offset)
    assert warning in said if warning else not said


def test_a_gain_that_the_mission_file_applies_too_is_applied_once(tmp_path):
    values, said = read(tmp_path, "type,gain", "u32,", "s16,10", sensors=MAGNETOMETER + "scale = 10")
    assert_allclose(values, COUNTS * 10)
    assert "give way" in said


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (("type", "u32", "s16", "<3h"), "'bx' has the wrong byte order"),
        (("type", "u32", "f32le", ">3f"), "'bx' has the wrong byte order"),
        (("type", "u32", "u16"), "'bx' is read as unsigned"),
        (("type,offset", "u32,", "s16,0"), "would overlap"),
    ],
)
def test_a_wrong_list_is_named(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, *columns)


def test_counts_that_were_decoded_elsewhere_with_the_wrong_sign_are_named(tmp_path):
    with pytest.raises(InputError, match="read as unsigned"):
        ingested(tmp_path, {"tm.csv": table(COUNTS % 2**16)})
    overruled = MAGNETOMETER + "[estimator]\ndiagnose = false\n"
    assert ingested(tmp_path, {"tm.csv": table(COUNTS % 2**16)}, sensors=overruled).counts["tm"].kept == 90


def test_two_short_passes_in_whole_nT_are_not_taken_for_a_wrong_sign(tmp_path):
    equator = np.linspace([20_000, 3000, 5000], [21_000, 4000, 9000], 30)
    pole = np.linspace([3000, 2000, 50_000], [5000, 3000, 53_000], 30)
    assert ingested(tmp_path, {"tm.csv": table(np.r_[equator, pole].round())}).counts["tm"].kept == 60


@settings(max_examples=80)
@given(
    st.integers(0, 2**32),
    st.sampled_from([">i2", ">u2", ">i4", ">f4", ">f8"]),
    st.sampled_from([0, 3, 100, 3000, 30_000]),
    st.sampled_from([0.001, 0.05, 0.7, 2.9]),
    st.sampled_from([0, 1, 30]),
    st.sampled_from([1, 16, 256]),
    st.sampled_from([25, 120, 2000]),
)
def test_rightly_decoded_readings_are_never_accused(seed, kind, size, turn, noise, step, rows):
    draw = np.random.default_rng(seed)
    values = size * np.sin(turn * np.arange(rows) + draw.uniform(0, 6)) + draw.normal(
        draw.uniform(-500, 500), noise, rows
    )
    values = np.rint(values / step) * step + 32_768 * (kind == ">u2")
    damaged = np.frombuffer(bytearray(values.astype(kind).tobytes()), np.uint8)
    damaged[draw.integers(0, len(damaged), rows // 50)] ^= 0x80
    stored = Stored(damaged.view(kind).astype(kind[1:]), 8 * int(kind[2]))
    assert not _has_wrong_order(stored)
    assert not _has_wrong_sign(stored)
