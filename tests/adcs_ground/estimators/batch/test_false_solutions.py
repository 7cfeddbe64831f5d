"""False solutions that a fit's own covariance does not show."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.estimators.batch import anchors
from adcs_ground.estimators.batch.covariance_terms import other_side, timing_turns
from adcs_ground.estimators.batch.fitting import slews
from adcs_ground.estimators.batch.gains import implausible_cells
from adcs_ground.estimators.batch.variance_components import refit_profile
from adcs_ground.estimators.batch.wording import clock_warnings
from adcs_ground.estimators.diagnosis.eclipses import shadow_edges
from adcs_ground.fit import ClockError
from adcs_ground.rotations import apply_inverse, from_rotvec, multiply, to_matrix, unit
from adcs_ground.sensors.cell_terms import cell_terms
from adcs_ground.sensors.solar_cells import SolarCells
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
        pytest.param(10162, True, 1.5, id="a gain that could shrink the field's error"),
    ],
)
def test_a_mission_is_not_misleading(seed, flaws, most_deg):
    flight = simulate(draw(seed, flaws)[0], seed)
    row = score(flight, flight.observations)[0]
    assert row["solved"] > 0.99  # a spike in the last sample may cost the last rows
    assert not row["misleading"]
    assert row["rms_deg"] < most_deg


@pytest.mark.parametrize(
    ("checked", "gyro", "expected"),
    [
        ([], True, [1, 9, 40, 25, 25, 25, 8, 1, 2, 20, 20]),
        ([4], True, [1, 9, 40, 12, 10, 25, 8, 1, 2, 20, 20]),
        ([0, 7, 8], False, [45, 45, 45, 45, 45, 45, 45, 1, 2, 45, 45]),
        ([0, 1, 6, 7, 8, 10], False, [1, 9, 45, 45, 45, 45, 8, 1, 2, 45, 45]),
    ],
)
def test_a_dip_of_the_sigma_is_believed_only_where_two_directions_are_measured(
    checked, gyro, expected, monkeypatch
):
    sigma, rows = np.radians([1, 9, 40, 12, 10, 25, 8, 1, 2, 20, 7]), np.arange(11)
    monkeypatch.setattr(anchors, "has_two_directions", lambda *_: np.isin(rows, checked))
    monkeypatch.setattr(anchors, "reads_gyro", lambda *_: gyro)
    monkeypatch.setattr(anchors, "_may_slew", lambda *_: False)
    problem, arc = SimpleNamespace(course=SimpleNamespace(seconds=400.0 * rows)), SimpleNamespace(epochs=rows)
    assert np.degrees(anchors.weakest_link(problem, arc, sigma)[0]) == pytest.approx(expected)


@pytest.mark.parametrize(("may_slew", "last_deg"), [(False, 2), (True, 45)])
def test_a_body_that_slews_has_no_attitude_after_its_last_check(may_slew, last_deg, monkeypatch):
    rows = np.arange(6)
    monkeypatch.setattr(anchors, "has_two_directions", lambda *_: np.isin(rows, [0, 1, 3, 4]))
    monkeypatch.setattr(anchors, "reads_gyro", lambda *_: False)
    monkeypatch.setattr(anchors, "_may_slew", lambda *_: may_slew)
    problem, arc = SimpleNamespace(course=SimpleNamespace(seconds=400.0 * rows)), SimpleNamespace(epochs=rows)
    found, _ = anchors.weakest_link(problem, arc, np.radians([1, 1, 2, 1, 1, 2]))
    assert np.degrees(found) == pytest.approx([1, 1, 2, 1, 1, last_deg])


def test_an_error_of_time_covers_an_axis_whose_rate_passes_through_zero():
    seconds = np.linspace(-1, 1, 5)
    problem = SimpleNamespace(course=SimpleNamespace(seconds=seconds))
    arc = SimpleNamespace(epochs=slice(None), rates=np.outer(seconds, [0.2, 0, 0]))
    turns = 0.2 * np.random.default_rng(0).normal(0, 0.5, 100_000) ** 2 / 2
    variance = sum(turn[2, 0] ** 2 for turn in timing_turns(problem, arc, 0.5**2))
    assert variance == pytest.approx(np.mean(turns**2), rel=0.03)


@pytest.mark.parametrize(
    ("rates_deg_s", "expected"),
    [([0.06, 0.06, 0.4], True), ([0.001, 0.001, 0.05], False), ([2, 3, 6], False)],
)
def test_a_slew_is_told_from_jitter_and_from_a_tumble(rates_deg_s, expected):
    assert slews(SimpleNamespace(rates=np.outer(np.radians(rates_deg_s), [0, 1, 0]))) == expected


@pytest.mark.parametrize(
    ("drift", "names", "doubts"), [(0.2, ["cells"], 1), (0.1, ["cells"], 0), (0.2, ["cells", "mag"], 0)]
)
def test_cells_whose_gains_must_wander_to_the_limit_are_not_believed_alone(drift, names, doubts):
    gain = SimpleNamespace(term=cell_terms(("x",), 1.0, with_earthshine=False)[0])
    problem = SimpleNamespace(
        seeing=lambda: [SimpleNamespace(name=one) for one in names], slot={("cells", "gain"): gain}.get
    )
    components = SimpleNamespace(drift=lambda slot: SimpleNamespace(value=drift, most=slot.term.drift.most))
    assert len(implausible_cells(SimpleNamespace(problem=problem, components=components))) == doubts


def test_a_clock_is_not_blamed_for_what_a_sensor_may_have_done():
    clock = ClockError(0, -7.0, 6.0, 0.0, 1e-4, is_significant=False, is_corrected=False)
    assert not clock_warnings(clock, is_suspect=False)
    (warning,) = clock_warnings(clock, is_suspect=True)
    assert "Either a sensor or the clock" in warning
    assert "fit_clock" not in warning


def test_a_slew_that_only_star_trackers_see_is_not_taken_for_spikes():
    flight = simulate(draw(14017, flaws=True)[0], 14017)
    trackers = flight.observations.with_sensors(
        one for one in flight.observations.sensors if one.name != "gyro"
    )
    row = score(flight, trackers)[0]
    assert row["good"] > 0.95
    assert not row["misleading"]


def test_the_freedoms_of_a_diverging_fit_do_not_fill_the_memory():
    assert np.isfinite(refit_profile(np.ones(5), np.ones(5), np.full(5, 1e18), 1.0, 1)).all()


def test_a_sun_sensor_alone_gives_no_attitude():
    flight = simulate(draw(11017, flaws=True)[0], 11017)
    alone = flight.observations.with_sensors(one for one in flight.observations.sensors if one.name == "sun")
    row = score(flight, alone)[0]
    assert not row["solved"]
    assert "only the Sun is measured" in row["text"]


def test_a_spike_or_a_full_battery_is_no_edge_of_the_earths_shadow():
    flight = simulate(Scenario(duration_s=5600, sensors={"cells": {"type": "solar_cells", "period_s": 4}}), 1)
    cells = flight.observations.sensors[0].with_reference_points({})
    sound = shadow_edges(flight.observations, cells)
    sunset = np.searchsorted(cells.times, sound.times[sound.climb < 0][0])
    values, throttled = cells.values.copy(), cells.values.copy()
    throttled[sunset - 10 : sunset + 10] *= 0.3
    assert np.all(shadow_edges(flight.observations, replace(cells, values=throttled)).climb > 0)
    values[sunset - 14, 0] = 3 * values.max()  # the first sample that is looked at
    assert shadow_edges(flight.observations, replace(cells, values=values)).late_s == pytest.approx(
        sound.late_s
    )


def test_gains_that_the_fields_strength_contradicts_leave_a_lone_magnetometer_no_attitude():
    flight = simulate(draw(10181, flaws=True)[0], 10181)
    row = score(flight, flight.observations)[0]
    assert not row["misleading"]
    assert row["solved"] or "disturbance_fields" in row["text"]


@pytest.mark.parametrize(("edge_deg", "is_ambiguous"), [(60, True), (90, False)])
def test_the_sun_on_one_face_allows_a_second_attitude(edge_deg, is_ambiguous):
    sun, field, level = (
        unit(np.array([[0.1, 0.25, 1]])),
        np.array([[1.0, 0, 0.2]]),
        np.array([[0.0, 0, 0, 1]]),
    )
    references = SimpleNamespace(sun_gcrf=sun, field_gcrf=field, sun_visible=np.ones(1))
    problem = SimpleNamespace(
        observations=SimpleNamespace(references=[references]),
        course=SimpleNamespace(seconds=np.zeros((1, 1))),
    )
    normals, edge = np.r_[np.eye(3), -np.eye(3)], np.radians(edge_deg)
    cells = SolarCells(name="", times=np.zeros(1), values=sun, normals=normals, half_field_of_view=edge)
    turn = other_side(problem, SimpleNamespace(epochs=0, quaternions=level), cells)
    assert turn.any() == is_ambiguous
    others = [apply_inverse(to_matrix(multiply(level, from_rotvec(way))), sun) for way in (turn, -turn)]
    assert min(abs(other[0, 2] - sun[0, 2]) for other in others) < 1e-12  # the lit face reads the same
