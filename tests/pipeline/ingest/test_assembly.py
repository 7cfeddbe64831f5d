import hashlib
import pickle

import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from adcs_ground.errors import InputError
from pipeline.faults import machine_fault
from pipeline.ingest import NoData, ingest
from pipeline.mission import load_mission
from tests.support.cli import run
from tests.support.telemetry import (
    GYRO,
    MAGNETOMETER,
    START_TAI,
    field_nT,
    ingested,
    iso,
    seconds_of,
    table,
    tle,
    write_mission,
)

FILES = {"tm.csv": table(np.c_[field_nT(), field_nT(seed=1) / 1e4], header="time,bx,by,bz,wx,wy,wz")}


def test_a_span_includes_its_ends_and_counts_the_rest(tmp_path):
    mission = load_mission(write_mission(tmp_path, FILES, sensors=MAGNETOMETER + GYRO))
    result = ingest(mission, without=["gyro"], start=START_TAI + 3 * 10**9, stop=START_TAI + 5 * 10**9)
    result = pickle.loads(pickle.dumps(result))
    assert [(one.name, seconds_of(one)) for one in result.observations.sensors] == [("mag", [3, 4, 5])]
    assert result.counts["tm"].dropped == {"outside the span": 17}
    assert result.inputs.keys() == {"mission.toml", "orbit.tle", "tm.csv"}
    assert result.inputs["tm.csv"] == hashlib.sha256(FILES["tm.csv"].encode()).hexdigest()
    with pytest.raises(NoData):
        ingest(mission, files={"tm": []})


@pytest.mark.parametrize(
    ("files", "sensors", "options", "message"),
    [
        ({}, MAGNETOMETER, [], "sources.tm.files: no file matches 'tm*'"),
        (FILES, MAGNETOMETER.replace('"bz"', '"bzz"'), [], "tm.csv: has no field 'bzz'. Did you mean 'bz'?"),
        (FILES, MAGNETOMETER.replace('unit = "nT"', ""), [], "sensors.mag.unit: is missing"),
        (
            FILES | {"orbit.tle": "\n".join(tle()).replace("97.5", "79.4")},
            MAGNETOMETER,
            [],
            "orbit.tle, line 2",
        ),
        (
            FILES,
            MAGNETOMETER,
            ["--start", iso(500)],
            "no data from 2024-03-19T03:08:20Z. The telemetry runs from",
        ),
        (FILES, MAGNETOMETER, ["--without", "mg"], "Did you mean 'mag'?"),
    ],
    ids=["file", "column", "unit", "tle", "span", "sensor"],
)
def test_bad_input_gives_exit_2_one_message_and_no_output(tmp_path, files, sensors, options, message):
    outcome = run(
        "process", write_mission(tmp_path, files, sensors=sensors), "--out", tmp_path / "out", *options
    )
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_the_onboard_estimate_keeps_its_convention_and_loses_its_zeros(tmp_path):
    rows = [[0, 0, 0, 2, 1, 0, 0], [0, 0, 0, 0, 1, 0, 0], [0, 1, 0, 0, "", 0, 0]]
    keys = '[onboard]\nsource = "tm"\nfields = ["a", "b", "c", "d"]\norder = "wxyz"\nframe = "LVLH"\n'
    keys += 'rotates = "frame_to_body"\nrate_fields = ["x", "y", "z"]\nrate_unit = "deg/s"'
    path = write_mission(tmp_path, {"tm.csv": table(rows, header="time,a,b,c,d,x,y,z")}, sensors=keys)
    onboard = ingest(load_mission(path)).observations.onboard
    assert (onboard.values.tolist(), onboard.order) == ([[0, 0, 0, 2], [0, 1, 0, 0]], "wxyz")
    assert_allclose(np.degrees(onboard.rates[:, 0]), [1, np.nan])


def test_an_aem_is_a_source_that_dates_itself(tmp_path):
    text = (
        "CCSDS_AEM_VERS = 2.0\nCREATION_DATE = 2024-03-20T00:00:00\nORIGINATOR = TEST\nMETA_START\n"
        "OBJECT_NAME = A\nOBJECT_ID = B\nREF_FRAME_A = ICRF\nREF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\n"
        f"START_TIME = {iso(0)}\nSTOP_TIME = {iso(1)}\nATTITUDE_TYPE = QUATERNION\nMETA_STOP\nDATA_START\n"
        f"{iso(0)} 0.6 0 0 0.8\n{iso(1)} 0.8 0 0 0.6\nDATA_STOP\n"
    )
    keys = '[onboard]\nsource = "tm"\nfields = ["qx", "qy", "qz", "qw"]\norder = "xyzw"\nframe = "GCRF"\n'
    path = write_mission(tmp_path, {"tm.txt": text}, 'format = "aem"', keys + 'rotates = "body_to_frame"')
    onboard = ingest(load_mission(path)).observations.onboard
    assert seconds_of(onboard) == [0, 1]
    assert_allclose(onboard.values, [[0.6, 0, 0, 0.8], [0.8, 0, 0, 0.6]], atol=1e-12)


def onboard(folder, values, keys):
    table_keys = (
        '[onboard]\nsource = "tm"\nfields = ["a", "b", "c"]\nframe = "GCRF"\nrotates = "body_to_frame"\n'
    )
    return ingested(
        folder, {"tm.csv": table(values, header="time,a,b,c")}, sensors=table_keys + keys
    ).observations.onboard


@pytest.mark.parametrize(("euler", "unit", "factor"), [("ZYX", "deg", 180 / np.pi), ("xyz", "rad", 1)])
def test_an_onboard_attitude_as_three_angles(tmp_path, euler, unit, factor):
    yaw_pitch_roll = np.array([[0, 0, 0], [0.3, -0.2, 2.5], [-3, 1.2, 0.1]])
    angles = yaw_pitch_roll if euler == "ZYX" else yaw_pitch_roll[:, ::-1]
    found = onboard(tmp_path, angles * factor, f'euler = "{euler}"\nunit = "{unit}"')
    frame_to_body = [
        erfa.rx(roll, erfa.ry(pitch, erfa.rz(yaw, np.eye(3)))) for yaw, pitch, roll in yaw_pitch_roll
    ]
    assert found.order == "xyzw"
    assert_allclose(Rotation.from_quat(found.values).inv().as_matrix(), frame_to_body, atol=1e-12)


def test_an_onboard_quaternion_without_its_scalar(tmp_path):
    found = onboard(tmp_path, [[0, 0, 0], [0.6, 0, 0], [0, 3, 0], [0, 0, -1.001]], 'order = "xyz"')
    assert_allclose(found.values, [[0, 0, 0, 1], [0.6, 0, 0, 0.8], [0, 0, -1.001, 0]])
    assert len(found.unusable_times) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('order = "xyz"', "longer than 1"),
        ('euler = "321"\nunit = "deg"', "Write the 3-2-1 sequence as ZYX"),
        ('euler = "ZyX"\nunit = "deg"', "not a sequence"),
        ('euler = "ZYX"', "onboard.unit: is missing"),
        ('euler = "ZYX"\nunit = "deg"\norder = "xyzw"', "not both"),
    ],
)
def test_an_onboard_attitude_that_is_wrongly_described(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        onboard(tmp_path, [[100, 200, 300], [101, 201, 301]], keys)


@pytest.mark.parametrize("step", ["formats.table.read_delimited_tables", "cleaning.merge"])
def test_data_that_does_not_fit_in_memory_is_an_error_that_an_archive_tries_again(
    tmp_path, monkeypatch, step
):
    monkeypatch.setattr(f"pipeline.ingest.{step}", lambda *arguments: bytearray(1 << 60))
    with pytest.raises(InputError, match="does not fit in the memory") as refusal:
        ingested(tmp_path, {"tm.csv": table(np.eye(3))})
    assert isinstance(machine_fault(refusal.value), MemoryError)
