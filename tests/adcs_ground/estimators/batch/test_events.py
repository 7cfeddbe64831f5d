"""Telemetry as it comes down: each kind of trouble is named, and costs no honesty."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.estimators import registry
from adcs_ground.estimators.batch import definitive
from adcs_ground.rotations import difference, norm
from benchmarks.random_missions import figures_of

MAG, GYRO, SUN = ({"type": kind, "period_s": 5} for kind in ("magnetometer", "gyro", "sun_vector"))
TRACKER = {"type": "star_tracker", "period_s": 5}
TUMBLER = {"duration_s": 3000, "motion": {"rate_deg_s": (1, -1, 1.5)}}
SOUND = {"mag": MAG, "gyro": GYRO, "sun": SUN}
LOCK = {"start_s": 1000, "duration_s": 150, "error_deg": (3, 0, 0)}
TURN = {"at_s": 1500, "misalignment_deg": (0, 6, 0)}


def flown(sensors, **scenario):
    flight = simulate(Scenario(**TUMBLER | scenario, sensors=SOUND | sensors), 1)
    history = registry.estimate(flight.observations, flight.spacecraft)
    return flight, history, figures_of(flight, flight.observations, history)[0]


@pytest.mark.parametrize(
    ("sensors", "scenario", "findings"),
    [
        pytest.param({}, {}, "", id="sound"),
        pytest.param(
            {}, {"clock": {"tags": "cut", "sampling_jitter_s": 0.5}}, "clock:coarse_tags", id="cut tags"
        ),
        pytest.param(
            {},
            {"clock": {"tags": "rounded", "sampling_jitter_s": 0.5}},
            "clock:coarse_tags",
            id="rounded tags",
        ),
        pytest.param(
            {"sun": SUN | {"time_offset_s": 0.5, "time_offset_stated": False}},
            {},
            "sun:delay",
            id="a late sensor",
        ),
        pytest.param({"st": TRACKER | {"false_locks": [LOCK]}}, {}, "st:false_readings", id="a false lock"),
        pytest.param({"mag": MAG | {"changes": [TURN]}}, {}, "mag:step", id="a sensor that moves"),
        pytest.param(
            {},
            {"gaps_s": [(1440, 1500)], "clock": {"steps": [{"at_s": 1500, "step_s": -3}]}},
            "clock:step",
            id="a clock that is set back",
        ),
        pytest.param(
            {},
            {"orbit": {"along_track_error_km": 150}, "clock": {"stated_sigma_s": 0.01}},
            "orbit:moved_orbit",
            id="a wrong orbit",
        ),
        pytest.param({"sun": SUN | {"off_s": [(500, 2000)]}}, {}, "", id="a sensor that is switched off"),
    ],
)
def test_a_trouble_is_named_and_does_not_mislead(sensors, scenario, findings):
    row = flown(sensors, **scenario)[2]
    assert row["findings"] == findings
    assert row["solved"] > 0.95
    assert not row["misleading"]


def test_the_sigma_of_a_sound_mission_is_that_of_its_errors():
    """Over many draws, the mean square of the errors in sigmas is near 1, and not far below."""
    squares = []
    for seed in range(8):
        flight = simulate(
            Scenario(**TUMBLER | {"duration_s": 1500}, sensors=SOUND, orbit={"field_error_nT": 50}), seed
        )
        history = registry.estimate(flight.observations, flight.spacecraft)
        errors = difference(history.quaternions, flight.truth.quaternions)
        squares.append(np.mean(errors[:, None] @ np.linalg.solve(history.covariance, errors[..., None])) / 3)
    assert 0.2 < np.mean(squares) < 1.5


def test_a_stated_clock_sigma_adds_the_turn_in_that_time_along_the_rate():
    flight, exact, _ = flown({}, duration_s=600)
    unsure = registry.estimate(replace(flight.observations, clock_sigma_s=0.5), flight.spacecraft)
    added = np.einsum("ki,kij,kj->k", exact.rates, unsure.covariance - exact.covariance, exact.rates)
    assert np.sqrt(added) / norm(exact.rates) ** 2 == pytest.approx(0.5, rel=0.05)


def test_a_numerical_failure_empties_only_its_arc(monkeypatch):
    flight = simulate(Scenario(**TUMBLER, sensors=SOUND, gaps_s=[(1200, 1600)]), 1)
    finish, after_gap = definitive.finish, flight.observations.times > flight.observations.times[0] + 1400e9

    def failing(search, explored, linearisation):
        if any(arc.epochs.start for arc in explored.start.arcs):
            raise np.linalg.LinAlgError
        return finish(search, explored, linearisation)

    monkeypatch.setattr(definitive, "finish", failing)
    history = registry.estimate(flight.observations, flight.spacecraft)
    assert np.array_equal(history.known, ~after_gap)
    assert "the arithmetic of the fit failed" in " ".join(history.fit.warnings)


def test_a_bias_far_beyond_its_prior_is_published_whole():
    bias_deg_s = (15, -4, 9)
    _, history, row = flown({"gyro": GYRO | {"bias": bias_deg_s}})
    assert row["findings"] == "gyro:offset"
    assert np.degrees(history.fit.calibration["gyro"]["bias"].value) == pytest.approx(bias_deg_s, abs=0.05)
    (published,) = (bias for name, bias in history.biases.items() if "gyro" in name)
    assert np.degrees(published.mean(axis=0)) == pytest.approx(bias_deg_s, abs=0.05)


def test_an_estimator_that_takes_the_calibration_takes_the_moved_orbit_too():
    flight, _, _ = flown({}, orbit={"along_track_error_km": 600}, clock={"stated_sigma_s": 0.01})
    history = registry.estimate(flight.observations, flight.spacecraft, "q-method")
    assert norm(history.position_gcrf - flight.truth.position_gcrf).max() < 30e3
