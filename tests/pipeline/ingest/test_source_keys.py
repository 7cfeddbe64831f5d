"""Every key of a source, on every format: it changes what is read, is refused, or is named in a warning."""

import io
import json

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from cdflib.cdfwrite import CDF
from pyarrow import parquet
from scipy.io import netcdf_file, savemat

from adcs_ground.errors import InputError
from pipeline.ingest.formats import read_tables
from pipeline.ingest.source_keys import FOR_ANY_FILE
from pipeline.ingest.table import is_text
from pipeline.ingest.tables.cells import Cells
from pipeline.mission.sources import FORMATS, SourceKeys
from tests.support.frames import MARKER, Link, kiss
from tests.support.telemetry import (
    FIELD_LIST,
    START_UNIX,
    UNIX,
    body,
    ingested,
    iso,
    packet,
    seconds_of,
    table,
)

COLUMNS = {"t": START_UNIX + np.arange(9.0), "bx": np.arange(9) + 0.5}
BODIES = [body(second) for second in range(9)]
PACKETS = [packet(100, second, body(second)) for second in range(60)]
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
AEM = (
    "CCSDS_AEM_VERS = 2.0\nMETA_START\nREF_FRAME_A = GCRF\nREF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\n"
    f"ATTITUDE_TYPE = QUATERNION\nMETA_STOP\nDATA_START\n{iso(0)} 0 0 0 1\nDATA_STOP\n"
)
VALUES = {  # none of which suits the samples, so that a key that is read shows it
    "columns": ["a", "b"],
    "sheet": "absent",
    "encoding": "utf-32",
    "decimal": ",",
    "definition": "absent.csv",
    "decoder": "absent.py:parse",
    "apid": 7,
    "checksum": "crc32",
    "headers": ["csp"],
    "frame_field": "absent",
    "frame_bytes": 17,
    "frame_checksum": True,
    "prefix_bytes": 3,
    "starts_with": "ff ff",
}


def write(name, path):
    if name == "workbook":
        book = openpyxl.Workbook()
        for row in [list(COLUMNS), *(list(row.values()) for row in ROWS)]:
            book.active.append(row)
        book.save(path)
    elif name == "parquet":
        parquet.write_table(pa.table(COLUMNS), path)
    elif name == "matlab":
        savemat(path, COLUMNS, appendmat=False)
    elif name == "netcdf":
        with netcdf_file(path, "w") as file:
            file.createDimension("t", 9)
            for key, values in COLUMNS.items():
                file.createVariable(key, "d", ("t",))[:] = values
    elif name == "hdf5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(COLUMNS)
    elif name == "fits":
        pytest.importorskip("astropy.table").Table(COLUMNS).write(data := io.BytesIO(), format="fits")
        path.write_bytes(data.getvalue())
    elif name == "cdf":
        with CDF(path.with_suffix(".cdf")) as file:
            for key, values in COLUMNS.items():
                about = {"Variable": key, "Data_Type": CDF.CDF_DOUBLE, "Num_Elements": 1, "Rec_Vary": True}
                file.write_var(about | {"Dim_Sizes": []}, var_data=values)
        path.with_suffix(".cdf").rename(path)
    else:
        content = {
            "table": table(COLUMNS["bx"][:, None], COLUMNS["t"], "t,bx"),
            "json": json.dumps(ROWS),
            "aem": AEM,
            "ccsds": b"".join(PACKETS),
            "frames": b"".join(MARKER + frame for frame in Link(crc=False).frames(PACKETS)[0]),
            "kiss": b"".join(map(kiss, BODIES)),
            "satnogs": "\n".join(f"{iso(0)}|{frame.hex()}" for frame in BODIES),
            "hex": "\n".join(frame.hex() for frame in BODIES),
            "hex in a table": table([[frame.hex(), 1.234] for frame in BODIES], header="time,frame,volts"),
        }[name]
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def outcome(path, keys):
    """All that reading gives, and its warnings."""
    source = SourceKeys(files="tm", time={"field": "t"}, **keys)
    (found,) = read_tables(path, source, ["t"])
    columns = {
        name: column.to_pylist() if is_text(column) else column.astype(str).tolist()
        for name, column in found.columns.items()
    }
    numbers = [Cells(found, source).numbers([name]).tolist() for name in ("bx", "volts") if name in columns]
    return (columns, numbers), found.account.warnings


SAMPLES = {name: name for name in FORMATS} | dict.fromkeys(["workbook", "parquet", "json"], "table")
SAMPLES["hex in a table"] = "hex"


def test_every_key_is_tried():
    assert {*VALUES, *FOR_ANY_FILE} == set(SourceKeys.model_fields)


@pytest.mark.parametrize("sample", SAMPLES)
def test_no_key_is_passed_over_in_silence(tmp_path, sample):
    write(sample, path := tmp_path / "tm")
    (tmp_path / "fields.csv").write_text(FIELD_LIST)
    own = {"format": SAMPLES[sample]} | ({"frame_bytes": 223} if sample == "frames" else {})
    if SAMPLES[sample] in ("ccsds", "frames", "kiss", "satnogs", "hex"):
        own["definition"] = tmp_path / "fields.csv"
    plain, warnings = outcome(path, own)
    assert warnings == []
    for key, value in VALUES.items():
        others = {name: given for name, given in own.items() if (name, key) != ("definition", "decoder")}
        try:
            found, warnings = outcome(path, others | {key: value})
        except InputError:
            continue
        if (sample, key) != ("frames", "prefix_bytes"):  # which agrees with the markers, and so is right
            assert found != plain or any(f"source's {key} has no effect" in text for text in warnings), key


@pytest.mark.parametrize(
    ("name", "content", "key"),
    [
        ("tm.kiss", b"".join(map(kiss, BODIES)), "apid = 100"),
        ("tm.kiss", b"".join(map(kiss, BODIES)), "prefix_bytes = 2"),
        ("tm.kiss", b"".join(map(kiss, BODIES)), "frame_checksum = true"),
        ("tm.bin", b"".join(PACKETS), 'headers = "ax25"'),
        ("tm.bin", b"".join(PACKETS), 'headers = "csp"'),
    ],
    ids=range(5),
)
def test_a_key_that_release_0_2_passed_over_warns_and_changes_no_reading(tmp_path, name, content, key):
    files, keys = {name: content, "fields.csv": FIELD_LIST}, f'{UNIX}definition = "fields.csv"\n'
    plain, result = ingested(tmp_path, files, keys), ingested(tmp_path, files, keys + key)
    assert np.array_equal(result.observations.sensors[0].values, plain.observations.sensors[0].values)
    assert result.counts == plain.counts
    (warning,) = result.warnings
    assert f"the source's {key.split()[0]} has no effect" in warning


def test_apid_does_not_move_a_field_list_that_covers_only_the_start_of_each_frame(tmp_path):
    """Release 0.2.0 passed over the apid, and read the list from the frame's first byte."""
    frames = b"".join(kiss(packet(100, second, body(second) + bytes(20))) for second in range(9))
    fields = FIELD_LIST.replace("\nt,", "\nkind,uint,16\ncount,uint,16\nsize,uint,16\nt,")
    keys = f'{UNIX}definition = "fields.csv"\napid = 100'
    result = ingested(tmp_path, {"tm.kiss": frames, "fields.csv": fields}, keys)
    assert seconds_of(result.observations.sensors[0]) == list(range(9))
    assert "read from their first byte" in result.warnings[0]


def test_a_key_that_cannot_change_a_reading_only_warns(tmp_path):
    result = ingested(tmp_path, {"tm.csv": table(np.eye(3) * 3e4)}, 'time = { field = "time" }\nsheet = "A"')
    assert seconds_of(result.observations.sensors[0]) == [0, 1, 2]
    assert result.warnings == (
        "tm.csv: the source's sheet has no effect on a text table. Remove it, unless other files need it.",
    )


def test_apid_selects_among_packets_that_were_decoded_elsewhere(tmp_path):
    text = table(np.c_[np.eye(3) * 3e4, [100, 7, 100]], header="time,bx,by,bz,PKT_APID")
    result = ingested(tmp_path, {"tm.csv": text}, 'time = { field = "time" }\napid = 100')
    assert (seconds_of(result.observations.sensors[0]), result.warnings) == ([0, 2], ())
