"""Each format that we parse by hand, with seeded mutations: it is read or refused, and never crashes."""

import os
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from adcs_ground.errors import InputError
from pipeline.ingest.formats import read_tables
from pipeline.ingest.orbits import _from_texts
from pipeline.mission.sources import SourceKeys
from tests.support.frames import MARKER, Link, ax25, csp, kiss, randomised
from tests.support.orbit_files import oem, omm, sp3, stk
from tests.support.telemetry import FIELD_LIST, body, iso, packet

MUTATIONS = int(os.environ.get("ADCS_MUTATIONS", 25))
DEMO = Path(__file__).parents[3] / "telemetry_samples" / "demo"
WORDS = [
    b"",
    b"0",
    b"-1",
    b"nan",
    b"inf",
    b"1e999",
    b"1e300",
    b"9" * 30,
    b"99999",
    b"0.5",
    b"A",
    "٣²".encode(),
]
PACKETS = [packet(100, second, body(second)) for second in range(30)]
AEM_KEYS = {
    "REF_FRAME_A": "EME2000",
    "REF_FRAME_B": "SC_BODY_1",
    "TIME_SYSTEM": "UTC",
    "USEABLE_START_TIME": "2024-079T03:00:00",
    "ATTITUDE_TYPE": "QUATERNION/ANGVEL",
}
AEM_NAMES = ("EPOCH", "Q1", "Q2", "Q3", "QC", "ANGVEL_X", "ANGVEL_Y", "ANGVEL_Z")
AEM_ROWS = [(iso(second), 0.6, 0, 0, 0.8, 0.1, 0.2, 0.3) for second in range(4)]


def elements(pairs):
    return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)


AEMS = {
    "KVN": "CCSDS_AEM_VERS = 2.0\nMETA_START\n"
    + "".join(f"{key} = {value}\n" for key, value in AEM_KEYS.items())
    + "META_STOP\nDATA_START\n"
    + "".join(" ".join(map(str, row)) + "\n" for row in AEM_ROWS)
    + "DATA_STOP\n",
    "XML": f'<aem version="2.0">\n<metadata>\n{elements(AEM_KEYS.items())}</metadata>\n'
    + "".join(
        f"<attitudeState>\n{elements(zip(AEM_NAMES, row, strict=True))}</attitudeState>\n" for row in AEM_ROWS
    )
    + "</aem>",
}


def mutated(data, draw):
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, lines = draw.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
        line, word = draw.randrange(len(lines)), draw.choice([*re.finditer(rb"[-\w.]+", data), None])
        value = draw.choice([*re.finditer(rb'(?<==")[^"]*|(?<![\w.])-?\d[\d.]*', data), None])
        data = draw.choice(
            [
                data[:at] + draw.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + draw.randrange(1, 30) :],
                data[:at] if draw.random() < 0.3 else data[:at] + bytes(draw.randrange(200)) + data[at:],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join([*lines[:line], draw.choice(lines), *lines[line:]]),
                *(
                    data[: found.start()] + draw.choice(WORDS) + data[found.end() :]
                    for found in (word, value, value)
                    if found
                ),
            ]
        )
    return data


def assert_read_or_refused(sample, read):
    assert read(sample)
    for seed in range(MUTATIONS):
        with suppress(InputError):
            read(mutated(sample, random.Random(seed)))


def tables(folder, data, **keys):
    (folder / "tm").write_bytes(data)
    return sum(map(len, read_tables(folder / "tm", SourceKeys(files="tm", time={"field": "t"}, **keys), ())))


@pytest.mark.parametrize(
    "text",
    [oem(), oem(xml=True), omm(), omm(xml=True), sp3(), sp3(velocities=False), stk(), stk("LLATimePos")],
    ids=range(8),
)
def test_orbit_files(text):
    def read(data):
        found = _from_texts(((Path("orbit"), "orbit", data.decode(errors="replace")),), None)
        return np.isfinite(found.orbit.state(np.array(found.span[:1]))[0]).all()

    assert_read_or_refused(text.encode(), read)


@pytest.mark.parametrize("spelling", AEMS)
def test_attitude_messages(tmp_path, spelling):
    assert_read_or_refused(AEMS[spelling].encode(), lambda data: tables(tmp_path, data, format="aem"))


def test_xtce(tmp_path):
    (definition,), recording = DEMO.rglob("*.xml"), next(DEMO.rglob("*.bin")).read_bytes()[:2000]
    apid = int.from_bytes(recording[:2]) & 0x7FF

    def read(data):
        (tmp_path / "sat.xml").write_bytes(data)
        return tables(tmp_path, recording, definition=tmp_path / "sat.xml", apid=apid)

    assert_read_or_refused(definition.read_bytes(), read)


@pytest.mark.parametrize(
    ("link", "write", "keys"),
    [
        (Link(crc=False), bytes, {"format": "frames", "frame_bytes": 223}),
        (Link(uslp=True), lambda frame: MARKER + randomised(frame), {"format": "frames", "frame_bytes": 223}),
        (Link(aos=True, size=64, crc=False), bytes, {"format": "ccsds"}),
        (
            Link(size=64),
            lambda frame: kiss(ax25(csp(frame, 8))),
            {"format": "kiss", "headers": ["ax25", "csp", "tm"]},
        ),
    ],
    ids=range(4),
)
def test_frames(tmp_path, link, write, keys):
    (tmp_path / "fields.csv").write_text(FIELD_LIST)
    sample = b"".join(map(write, link.frames(PACKETS)[0]))
    assert_read_or_refused(
        sample, lambda data: tables(tmp_path, data, definition=tmp_path / "fields.csv", **keys)
    )
