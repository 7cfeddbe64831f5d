import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pipeline.ingest.cleaning.merging import merge
from tests.support.telemetry import GYRO, MAGNETOMETER, START_TAI, field_nT, ingested, iso, seconds_of, table

CELLS = """
[sensors.cells]
type = "solar_cells"
source = "tm"
fields = ["a", "b"]
normals = [[1, 0, 0], [0, 1, 0]]
"""


def test_overlapping_passes_merge_and_the_sound_copy_wins(tmp_path):
    field = np.linspace([1e4, 2e4, -3e4], [1.2e4, 1.7e4, -2.9e4], 30)
    damaged = field[:20].copy()
    damaged[15, 0] += 5000
    later = table(field[10:][::-1], [iso(second) for second in range(29, 9, -1)])
    result = ingested(tmp_path, {"tm1.csv": table(damaged), "tm2.csv": later})
    assert_allclose(result.observations.sensors[0].values * 1e9, field)
    assert result.counts["tm"].dropped == {"repeated": 9, "conflicting repeat": 1}


@given(
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from([1.0, 2.0, np.nan]), st.sampled_from([1.0, np.nan]))
    )
)
def test_merging_accounts_for_every_row_and_invents_nothing(rows):
    given_rows = np.array(rows, dtype=float).reshape(-1, 3)
    times, values = given_rows[:, 0].astype(np.int64), given_rows[:, 1:]
    merged = merge(times, values)
    assert_array_equal(merged.times, np.unique(times))
    assert merged.rows.sum() + merged.repeats + merged.conflicts == len(rows)
    for time, row in zip(merged.times, merged.values, strict=True):
        for value, options in zip(row, values[times == time].T, strict=True):
            assert value in options if np.isfinite(options).any() else np.isnan(value)


def test_sensors_on_rows_of_their_own_share_a_time(tmp_path):
    field = field_nT(20)
    rows = [[*row, "", "", ""] for row in field] + [["", "", "", *row / 1e4] for row in field]
    times = [iso(row % 20) for row in range(40)]
    order = np.argsort(times, kind="stable")
    text = table([rows[row] for row in order], sorted(times), "time,bx,by,bz,wx,wy,wz")
    result = ingested(tmp_path, {"tm.csv": text}, sensors=MAGNETOMETER + GYRO)
    assert [seconds_of(sensor) for sensor in result.observations.sensors] == [list(range(20))] * 2
    assert result.counts["tm"].kept == 40


def test_a_value_polled_again_is_one_measurement(tmp_path):
    result = ingested(tmp_path, {"tm.csv": table(np.repeat(field_nT(30), 3, axis=0))})
    assert seconds_of(result.observations.sensors[0]) == list(range(0, 90, 3))
    assert result.counts["tm"].dropped == {"stale": 60}


def test_a_quiet_coarse_gyro_keeps_its_repeats_and_its_zeros(tmp_path):
    rates = np.rint(np.random.default_rng(1).normal(0, 0.4, (500, 3))) / 8
    assert np.mean((np.diff(rates, axis=0) == 0).all(axis=1)) > 0.15
    result = ingested(tmp_path, {"tm.csv": table(rates, header="time,wx,wy,wz")}, sensors=GYRO)
    assert result.counts["tm"].kept == 500


def test_dark_cells_repeat_and_lit_ones_do_not(tmp_path):
    light = np.random.default_rng(2).integers(100, 500, (60, 2)).astype(float)
    light[10:30], light[41], light[50, 0] = 0, light[40], np.nan
    (cells,) = ingested(
        tmp_path, {"tm.csv": table(light, header="time,a,b")}, sensors=CELLS
    ).observations.sensors
    assert_array_equal(cells.values, np.delete(light, 41, axis=0))


def test_readings_piled_at_the_end_of_the_range_are_saturated(tmp_path):
    field = field_nT(400)
    result = ingested(tmp_path, {"tm.csv": table(np.clip(field, -36_000, 36_000))})
    assert (
        seconds_of(result.observations.sensors[0])
        == np.flatnonzero(np.abs(field).max(axis=1) < 36_000).tolist()
    )


def test_a_lone_wild_value_goes_and_a_short_slew_stays(tmp_path):
    rates = np.random.default_rng(3).normal(0, 0.01, (400, 3))
    rates[100, 1] = 3e12
    rates[200:206] += 5
    result = ingested(tmp_path, {"tm.csv": table(rates, header="time,wx,wy,wz")}, sensors=GYRO)
    assert seconds_of(result.observations.sensors[0]) == [second for second in range(400) if second != 100]
    assert result.counts["tm"].dropped == {"wild value": 1}


def test_the_crest_of_a_quantised_wave_is_not_saturation(tmp_path):
    phase = np.arange(3000)[:, None] * 0.7 + [0, 1, 2]
    assert ingested(tmp_path, {"tm.csv": table(np.rint(40 * np.sin(phase)) * 700)}).counts["tm"].dropped == {}


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        ([1, 0, "", 2], ""),
        (["true", "false", "", "yes"], ""),
        (["Off", "on", "", 0], 'valid_values = ["off", 0]'),
    ],
)
def test_a_validity_field_leaves_readings_out(tmp_path, flags, keys):
    text = table(
        [[*row, flag] for row, flag in zip(field_nT(4), flags, strict=True)], header="time,bx,by,bz,ok"
    )
    result = ingested(tmp_path, {"tm.csv": text}, sensors=MAGNETOMETER + f'valid_field = "ok"\n{keys}')
    assert seconds_of(result.observations.sensors[0]) == [0, 3]
    assert result.counts["tm"].dropped == {"flagged invalid": 2}


ONBOARD = (
    '[onboard]\nsource = "tm"\nfields = ["a", "b", "c", "d"]\norder = "xyzw"\nframe = "GCRF"\n'
    'rotates = "body_to_frame"\nvalid_field = "ok"\n'
)


def test_the_onboard_estimate_keeps_its_repeats_and_tells_when_it_was_unusable(tmp_path):
    quaternions = np.random.default_rng(4).normal(0, 9000, (60, 4)).round()
    quaternions[10:40], quaternions[41], quaternions[42] = quaternions[10], [0, 0, 0, 32767], 1e9
    rows = [[*row, 1] for row in quaternions]
    rows[50:56] = [
        [1, 2, 3, 4, 0],
        [0] * 4 + [1],
        [-99999] * 4 + [1],
        ["nan"] * 4 + [1],
        [""] * 4 + [0],
        [""] * 5,
    ]
    result = ingested(tmp_path, {"tm.csv": table(rows, header="time,a,b,c,d,ok")}, sensors=ONBOARD)
    onboard = result.observations.onboard
    assert_array_equal(onboard.values, np.delete(quaternions, range(50, 56), axis=0))
    assert ((onboard.unusable_times - START_TAI) / 1e9).tolist() == [50, 51, 52, 53, 54]


@pytest.mark.parametrize(("sensors", "header"), [(MAGNETOMETER, "time,bx,by,bz"), (GYRO, "time,wx,wy,wz")])
@pytest.mark.parametrize("last", [159, 299])
def test_a_frozen_sensor_is_named_with_its_span(tmp_path, sensors, header, last):
    values = field_nT(300) / 1000
    values[100 : last + 1] = values[100]
    result = ingested(tmp_path, {"tm.csv": table(values, header=header)}, sensors=sensors)
    assert result.counts["tm"].dropped == {"stale": last - 100}
    (warning,) = result.warnings
    assert re.match(rf"sensors\.(mag|gyro) was frozen from {iso(100)} to {iso(last)}", warning)


def test_a_file_that_gives_little_or_nothing_is_named_and_counted(tmp_path):
    unset = ["1970-01-01T00:00:00Z"] * 20
    files = {
        "tm1.csv": table(field_nT()),
        "tm2.csv": table(field_nT(), unset),
        "tm3.csv": table(field_nT(), [iso(30), iso(31), *unset[2:]]),
    }
    result = ingested(tmp_path, files)
    assert result.counts["tm"].details["files"] == {
        f"tm{number}.csv": {"read": 20, "usable": usable} for number, usable in ((1, 20), (2, 0), (3, 2))
    }
    assert result.warnings[0].startswith(
        "tm2.csv: nothing in it could be used by source 'tm' (unset clock: 20)"
    )
    assert result.warnings[1].startswith("tm3.csv: only 2 of its 20 rows could be used")
