"""False solutions that a fit's own covariance does not show."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.estimators.batch.evidence.components import new_profile
from adcs_ground.estimators.batch.model.geometry import slews
from adcs_ground.estimators.batch.validity import _dips
from benchmarks.random_missions import draw, score


@pytest.mark.parametrize(
    ("seed", "flaws", "most_deg"),
    [
        pytest.param(7112, False, 0.1, id="a gyro's spike in the first sample"),
        pytest.param(7044, True, 0.6, id="a magnetometer's spike among beacons"),
        pytest.param(7016, True, 1.5, id="a field from the wheels' torque"),
        pytest.param(10252, True, 3, id="a field from the torquers that looks like a lag"),
        pytest.param(11035, True, 1.5, id="a field from panels whose currents are not sent"),
        pytest.param(11162, True, 0.06, id="two spikes of a gyro while the trackers are blind"),
        pytest.param(11074, True, 3, id="a fitted clock beside sensors that disagree"),
        pytest.param(9034, True, 3, id="gentle slews that only a noisy gyro sees"),
        pytest.param(12050, False, 3, id="a nutation that passes for noise"),
        pytest.param(10162, True, 1.5, id="a gain that could shrink the field's error"),
    ],
)
def test_a_mission_is_not_misleading(seed, flaws, most_deg):
    flight = simulate(draw(seed, flaws)[0], seed)
    row = score(flight, flight.observations)[0]
    assert row["solved"] > 0.99  # a spike in the last sample may cost the last rows
    assert not row["misleading"]
    assert row["rms_deg"] < most_deg


@pytest.mark.long
@pytest.mark.parametrize("seed", [9012, 9018, 14005, 14167, 14211])
def test_a_barely_determined_mission_is_not_misleading(seed):
    flight = simulate(draw(seed, flaws=True)[0], seed)
    row = score(flight, flight.observations)[0]
    assert not row["refused"]
    assert not row["misleading"]
    assert row["solved"] or row["text"]


@pytest.mark.parametrize(("checked", "unknown"), [([], [3, 4, 10]), ([4], [10]), ([4, 10], [])])
def test_a_dip_of_the_sigma_is_believed_only_where_two_directions_are_measured(checked, unknown):
    sigma = np.radians([1, 9, 40, 12, 10, 35, 8, 1, 2, 31, 7])
    assert np.flatnonzero(_dips(sigma, np.isin(np.arange(11), checked))).tolist() == unknown


@pytest.mark.parametrize(
    ("rates_deg_s", "expected"),
    [([0.06, 0.06, 0.4], True), ([0.001, 0.001, 0.05], False), ([2, 3, 6], False)],
)
def test_a_slew_is_told_from_jitter_and_from_a_tumble(rates_deg_s, expected):
    trajectory = SimpleNamespace(rates=np.outer(np.radians(rates_deg_s), [0, 1, 0]))
    assert slews(SimpleNamespace(trajectory=trajectory)) == expected


def test_a_slew_that_only_star_trackers_see_is_not_taken_for_spikes():
    flight = simulate(draw(14017, flaws=True)[0], 14017)
    trackers = flight.observations.with_sensors(
        one for one in flight.observations.sensors if one.name != "gyro"
    )
    row = score(flight, trackers)[0]
    assert row["good"] > 0.95
    assert not row["misleading"]


def test_the_freedoms_of_a_diverging_fit_do_not_fill_the_memory():
    assert np.isfinite(new_profile(np.ones(5), np.outer([1, 1e18], np.ones(5)), 1.0, 1)).all()


def test_a_sun_sensor_alone_gives_no_attitude():
    flight = simulate(draw(11017, flaws=True)[0], 11017)
    alone = flight.observations.with_sensors(one for one in flight.observations.sensors if one.name == "sun")
    row = score(flight, alone)[0]
    assert not row["solved"]
    assert "only the Sun is measured" in row["text"]


def test_a_spike_or_a_full_battery_is_no_edge_of_the_earths_shadow():
    flight = simulate(Scenario(duration_s=5600, sensors={"cells": {"type": "solar_cells", "period_s": 4}}), 1)
    cells = flight.observations.sensors[0].with_reference_points({})
    references = flight.observations.references
    sound = cells.shadow_edges(references)
    sunset = np.searchsorted(cells.times, sound.times[sound.climb < 0][0])
    values, throttled = cells.values.copy(), cells.values.copy()
    throttled[sunset - 10 : sunset + 10] *= 0.3
    assert np.all(replace(cells, values=throttled).shadow_edges(references).climb > 0)
    values[sunset - 14, 0] = 3 * values.max()  # the first sample that is looked at
    assert replace(cells, values=values).shadow_edges(references).late_s == pytest.approx(sound.late_s)


def test_a_lone_magnetometer_with_stray_fields_keeps_its_gains():
    flight = simulate(draw(10181, flaws=True)[0], 10181)
    row = score(flight, flight.observations)[0]
    assert not row["misleading"]
    assert row["good"] > 0.95
    assert row["rms_deg"] < 0.5
