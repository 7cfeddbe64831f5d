"""`definitive` on simulated spacecraft with flaws. benchmarks/random_missions.py draws many more."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, estimate, parallel, simulate
from adcs_ground.estimators.coverage import limits_of_coverage
from adcs_ground.rotations import difference, norm
from adcs_ground.sensors.steps import accumulated_steps
from adcs_ground.statistics import BLOCK_ROWS

MAG = {"type": "magnetometer", "bias": (900, -2000, 400), "period_s": 8}
GYRO = {"type": "gyro", "bias": (0.05, -0.1, 0.02), "period_s": 8}
CELLS = {"type": "solar_cells", "period_s": 8}
WING = {"corner_m": (0.05, -0.05, 0.15), "span_m": (0.3, 0, 0), "chord_m": (0, 0.1, 0)}


def fly(sensors, duration_s=5600, **tables):
    tables = {"motion": {"rate_deg_s": (1, -0.7, 1.3)}} | tables
    return simulate(Scenario(duration_s=duration_s, sensors=sensors, **tables), 7)


def rms_deg(history, flight):
    """It also checks that no row is misleading."""
    errors = np.degrees(difference(history.quaternions, flight.truth_at(history.times).quaternions))
    assert np.all(norm(errors) < 5 * history.total_sigma_deg)
    assert np.mean(np.abs(errors) < 3 * history.sigma_deg) > 0.95
    return np.sqrt(np.mean(norm(errors) ** 2))


def test_shaded_cells_are_mapped_and_do_no_harm():
    cells = CELLS | {"response": "kelly", "normal_error_deg": 1}
    flight = fly({"mag": MAG, "gyro": GYRO, "cells": cells}, spacecraft={"wings": [WING]})
    history = estimate(flight.observations, flight.spacecraft)
    without = estimate(flight.observations.with_sensors(flight.observations.sensors[:2]), flight.spacecraft)
    assert rms_deg(history, flight) < 1.25 * rms_deg(without, flight)
    optics = history.fit.optics["cells"]
    assert np.argmax(optics.shadowed.sum(axis=0)) == 0  # the wing stands out from the +X face
    transmission = optics.response[:90] / np.cos(optics.incidences[:90])
    assert transmission.max() < 1.15
    assert transmission[80] < 0.8  # Kelly's curve has 0.58 there


def test_cells_that_weaken_as_they_warm_are_fitted():
    cells = CELLS | {"gain_per_K": -0.003, "thermal_lag_s": 400}
    flight = fly({"mag": MAG, "gyro": GYRO, "cells": cells}, motion={"pointing": "nadir", "slew_deg": 40})
    history = estimate(flight.observations, flight.spacecraft)
    assert rms_deg(history, flight) < 1
    assert -0.6 < history.fit.calibration["cells"]["warming"].value.sum() < -0.15  # the panels swing by 100 K


@pytest.mark.parametrize("declared", [["payload"], []])
def test_a_switched_payload_is_fitted_whether_or_not_it_is_declared(declared):
    stray = {"payload_nT": 2000, "payload_on_s": 400, "payload_off_s": 900, "declared": declared}
    flight = fly({"mag": MAG | {"stray": stray, "period_s": 2}, "gyro": GYRO}, 3600)
    history = estimate(flight.observations, flight.spacecraft)
    assert rms_deg(history, flight) < 0.5
    fields = [term for name, term in history.fit.calibration["mag"].items() if name.startswith("stray_field")]
    assert len(fields) == len(declared)
    assert history.fit.residuals["mag"].rms < 120e-9


def test_a_spike_is_no_step():
    rng, seconds = np.random.default_rng(0), np.arange(3000.0)
    readings = 3e-5 * np.sin(np.outer(seconds, [0.07, 0.05, 0.09])) + 4e-7 * rng.normal(size=(3000, 3))
    readings[rng.choice(1400, 60)] += 2e-5 * rng.normal(size=(60, 3))
    readings[2000:] += 1e-5
    rows, sums = accumulated_steps(seconds, readings, 2e-7, 6e-5)
    assert 2000 in rows
    assert np.abs(sums[-1] - 1e-5).max() < 5e-6


@pytest.mark.parametrize(("offset_s", "fit"), [(0, False), (4, False), (4, True)])
def test_a_wrong_clock_is_named_or_corrected_and_a_sound_one_is_not(offset_s, fit):
    flight = fly({"mag": MAG, "gyro": GYRO, "cells": CELLS}, clock={"offset_s": offset_s, "fit": fit})
    history = estimate(flight.observations, flight.spacecraft)
    clock = history.fit.clock
    assert abs(clock.offset_s - offset_s) < 3 * clock.offset_sigma_s < 3
    assert any("fit_clock" in text for text in history.fit.warnings) == bool(offset_s and not fit)
    assert clock.is_corrected == fit
    rms_deg(history, flight)
    if offset_s and not fit:
        assert "clock" in limits_of_coverage(history)[0].reason


def test_a_trackers_noise_about_its_boresight_is_fitted_apart():
    tracker = {"type": "star_tracker", "sigma": 5 / 3600, "boresight_sigma": 50 / 3600, "period_s": 2}
    tracker |= {"stated_sigma": False, "boresight": (0, 0, -1)}
    gyro = {"type": "gyro", "sigma": 2e-4, "bias": (1e-4, 0, 0), "period_s": 2}
    flight = fly({"tracker": tracker, "gyro": gyro}, 1500, motion={"pointing": "nadir"})
    history = estimate(flight.observations, flight.spacecraft)
    assert rms_deg(history, flight) < 15 / 3600
    across, _, about = np.median(history.sigma_deg, axis=0)
    assert about > 2 * across
    scatter = np.degrees(np.nanstd(history.fit.residuals["tracker"].values, axis=0)) * 3600
    assert scatter == pytest.approx([5, 5, 50], rel=0.2)


def test_a_sensor_that_goes_wrong_misleads_nobody():
    sun, nadir = ({"type": kind, "period_s": 8} for kind in ("sun_vector", "nadir_vector"))
    flight = fly({"mag": MAG, "gyro": GYRO, "sun": sun, "nadir": nadir}, 3000, orbit={"node_deg": 90})
    *rest, nadir = flight.observations.sensors
    turned = nadir.values + np.where(np.arange(len(nadir.times))[:, None] > 280, [0.2, 0, 0], 0)
    nadir = replace(nadir, values=turned / norm(turned)[:, None])
    history = estimate(flight.observations.with_sensors([*rest, nadir]), flight.spacecraft)
    used = {name: one.used_share for name, one in history.fit.health.items()}
    assert used.pop("nadir") < 0.9 < min(used.values())
    assert rms_deg(history, flight) < 0.2


def test_the_result_is_the_same_for_any_number_of_threads(monkeypatch):
    fixed = {"calibrate": False, "period_s": 1}
    sensors = {kind: {"type": kind} | fixed for kind in ("gyro", "star_tracker")}
    flight = fly(sensors, BLOCK_ROWS + 200, motion={"pointing": "nadir"})
    results = []
    for threads in "12":
        monkeypatch.setenv(parallel.THREADS_VARIABLE, threads)
        results.append(estimate(flight.observations, flight.spacecraft))
    assert np.array_equal(results[0].quaternions, results[1].quaternions)
    assert np.array_equal(results[0].covariance, results[1].covariance)
