"""`sensors.NAME.ignore`, and the finding of a saturated sensor."""

import json

import numpy as np
import pytest

from adcs_ground.errors import InputError
from tests.support.telemetry import GYRO, MAGNETOMETER, START_TAI, field_nT, ingested, iso, table

CELLS = """[sensors.cells]
type = "solar_cells"
source = "tm"
fields = ["bx", "by", "bz"]
normals = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
scale = [1, 2, 3]
"""


@pytest.mark.parametrize("dead", ["", "nan", "-9999", "1e25", "broken", "32767"])
def test_a_dead_field_costs_no_row(tmp_path, dead):
    field = field_nT()
    rows = [(x, dead if number % 3 else 5, z) for number, (x, _, z) in enumerate(field)]
    keys = 'ignore = "by"\nscale = [1, 2, 3]\noffset = 7\nto_body = [[0, 1, 0], [1, 0, 0], [0, 0, 1]]\n'
    data = ingested(tmp_path, {"tm.csv": table(rows)}, sensors=MAGNETOMETER + keys)
    (sensor,) = data.observations.sensors
    assert (sensor.dead_channels, data.counts["tm"].kept, data.warnings) == (("y",), len(field), ())
    np.testing.assert_allclose(sensor.values * 1e9, (field * [1, 2, 3] + 7)[:, [1, 0, 2]] * [0, 1, 1])


def test_a_dead_cell_loses_its_column_and_its_normal_and_need_not_be_sent(tmp_path):
    light = np.abs(field_nT())[:, :2]
    files = {"tm.csv": table(light, header="time,by,bz")}
    (cells,) = ingested(tmp_path, files, sensors=CELLS + 'ignore = ["bx"]').observations.sensors
    assert (cells.names, cells.normals.tolist()) == (("by", "bz"), [[0, 1, 0], [0, 0, 1]])
    np.testing.assert_allclose(cells.values, light * [2, 3])


def test_a_part_of_an_array_is_named_by_its_index(tmp_path):
    field = field_nT()
    lines = (json.dumps({"time": iso(n), "b": [x, y, -9999]}) for n, (x, y, _) in enumerate(field))
    sensors = MAGNETOMETER.replace('["bx", "by", "bz"]', '"b"') + 'ignore = "b[2]"'
    (sensor,) = ingested(tmp_path, {"tm.jsonl": "\n".join(lines)}, sensors=sensors).observations.sensors
    np.testing.assert_allclose(sensor.values * 1e9, field * [1, 1, 0])


def test_a_dead_channel_may_be_absent_where_each_row_is_one_channel(tmp_path):
    field = field_nT()
    rows = [
        f"{iso(n)},{name},{value}"
        for n, row in enumerate(field)
        for name, value in zip(("bx", "by"), row, strict=False)
    ]
    source = 'time = { field = "time" }\nchannel_field = "name"\nvalue_field = "value"'
    data = ingested(
        tmp_path, {"tm.csv": "\n".join(["time,name,value", *rows])}, source, MAGNETOMETER + 'ignore = "bz"'
    )
    np.testing.assert_allclose(data.observations.sensors[0].values * 1e9, field * [1, 1, 0])


def test_a_sensor_with_every_field_ignored_is_left_out(tmp_path):
    sensors = MAGNETOMETER + GYRO + 'ignore = ["wx", "wy", "wz"]'
    data = ingested(tmp_path, {"tm.csv": table(field_nT())}, sensors=sensors)
    assert ([sensor.name for sensor in data.observations.sensors], data.warnings) == (["mag"], ())


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        (MAGNETOMETER + 'ignore = "b_x"', "Did you mean 'bx'"),
        (
            MAGNETOMETER.replace("magnetometer", "sun_vector").replace('unit = "nT"', 'ignore = "bx"'),
            "Name them all",
        ),
    ],
)
def test_a_wrong_ignore_is_refused(tmp_path, sensors, words):
    with pytest.raises(InputError, match=words):
        ingested(tmp_path, {"tm.csv": table(field_nT())}, sensors=sensors)


@pytest.mark.parametrize("count", [3, 12])
def test_a_run_of_saturated_readings_is_a_finding_with_its_span(tmp_path, count):
    rates = np.random.default_rng(0).uniform(-5, 5, (1000, 3))
    rates[40 : 40 + count, 1] = 8
    files = {"tm.csv": table(rates, header="time,wx,wy,wz")}
    data = ingested(tmp_path, files, sensors=GYRO + "saturation = 8")
    found = [(own.kind, own.subject, own.start, own.stop) for own in data.observations.findings]
    assert found == [("saturated", "gyro", START_TAI + 40 * 10**9, START_TAI + 51 * 10**9)] * (count == 12)
    assert {finding.message for finding in data.observations.findings} <= {*data.warnings}


def test_the_last_count_of_a_converter_is_saturated_at_its_stated_range(tmp_path):
    rates = np.random.default_rng(0).uniform(-5, 5, (1000, 3))
    rates[40:60, 1] = 8 * 2047 / 2048
    data = ingested(
        tmp_path, {"tm.csv": table(rates, header="time,wx,wy,wz")}, sensors=GYRO + "saturation = 8"
    )
    assert len(data.observations.sensors[0].times) == 980
