"""Every measurement model, against the independent simulator and by finite differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from adcs_ground.rotations import from_rotvec, multiply
from adcs_ground.sensors.model import Motion
from adcs_ground.sensors.mounting import compare_mounted, corrected, fitted_terms
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.time import SECOND

TILT_DEG, STRETCH = (0.8, -1.1, 0.5), (0.02, -0.03, 0.01, 0.015, -0.02, 0.005)
ERRORS = {
    "magnetometer": {"bias": (900, -400, 250), "stretch": STRETCH, "bias_per_K": (0, 0, 0)},
    "gyro": {"bias": (0.2, -0.1, 0.3), "stretch": STRETCH},
    "solar_cells": {"gains": (1.05, 0.95, 1, 1.02, 0.9, 1.1), "albedo": 0},
    "sun_vector": {},
    "nadir_vector": {},
    "star_vector": {},
    "star_tracker": {},
    "sun_slit": {"azimuth_deg": 40},
    "horizon_crossing": {},
}


@cache
def flight():
    sensors = {
        kind: {"type": kind, "sigma": 0, "misalignment_deg": TILT_DEG, **errors}
        for kind, errors in ERRORS.items()
    }
    motion = {"rate_deg_s": (0.3, 0.2, 20), "attitude": (0.7, 0.1, 0.1, 0.7)}
    return simulate(
        Scenario(duration_s=120, spacecraft={"inertia": (0.03, 0.03, 0.05)}, motion=motion, sensors=sensors),
        1,
    )


def truth_for(kind):
    observations, truth = flight().observations, flight().truth
    sensor = next(one for one in observations.sensors if one.kind == kind)
    assert len(sensor.times) > 3
    rows, references = observations.epochs_of(sensor), observations.environment.at(sensor.times)
    field_rate = observations.environment.at(sensor.times + SECOND).field_gcrf - references.field_gcrf
    terms = {"alignment": np.radians(TILT_DEG)}
    if "bias" in ERRORS[kind]:
        terms |= {"bias": np.multiply(ERRORS[kind]["bias"], sensor.unit[1]), "stretch": np.array(STRETCH)}
    if kind == "solar_cells":
        terms["gain"] = np.subtract(ERRORS[kind]["gains"], 1)
    return sensor, Motion(truth.quaternions[rows], truth.rates[rows], references, field_rate), terms


def size_of(sensor):
    return {"magnetometer": 4e-5, "solar_cells": 500}.get(sensor.kind, 1)


@pytest.mark.parametrize("kind", ERRORS)
def test_the_true_terms_explain_the_simulated_readings(kind):
    sensor, motion, terms = truth_for(kind)
    still = np.zeros_like(motion.rates)

    def misfit(sensor, terms):
        return np.nanmax(np.abs(compare_mounted(sensor, motion, still, terms).residuals)) / size_of(sensor)

    assert misfit(sensor, {}) > 2e-3
    assert misfit(sensor, terms) < 2e-5
    assert misfit(corrected(sensor, terms), {}) < 1e-4


@pytest.mark.parametrize("kind", ERRORS)
def test_every_jacobian_by_finite_differences(kind):
    sensor, motion, true_terms = truth_for(kind)
    sensor = replace(
        sensor, fit_time_offset=True, **({"gains_drift": True} if kind == "magnetometer" else {})
    )
    every = (*fitted_terms(sensor, defines_frame=False), *sensor.shared_terms)
    terms = {term.name: true_terms.get(term.name, np.zeros(term.size)) for term in every} | {
        "delay": np.array([0.004])
    }
    acceleration = np.full_like(motion.rates, 0.01)

    def residuals(name, change):
        turned = (
            multiply(motion.quaternions, from_rotvec(change)) if name == "attitude" else motion.quaternions
        )
        moved = replace(motion, quaternions=turned, rates=motion.rates + (change if name == "rate" else 0))
        changed = {key: value + change if key == name else value for key, value in terms.items()}
        return compare_mounted(sensor, moved, acceleration, changed).residuals

    jacobians = compare_mounted(sensor, motion, acceleration, terms).jacobians
    steps = {"attitude": (3, 1e-6), "rate": (3, 1e-6)} | {
        one.name: (one.size, 1e-4 * (one.sigma or 1e-7)) for one in every
    }
    for name, (size, step) in steps.items():
        numeric = np.stack(
            [residuals(name, -axis) - residuals(name, axis) for axis in np.eye(size) * step], -1
        ) / (2 * step)
        assert np.nanmax(np.abs(numeric - jacobians.get(name, 0.0))) <= 2e-3 * np.nanmax(np.abs(numeric)), (
            name
        )


def test_the_earthshine_jacobians_by_finite_differences():
    cells, motion, _ = truth_for("solar_cells")
    cells, terms = replace(cells, albedo=0.3), {"cloud": np.array([0.2]), "cloud_tilt": np.zeros(2)}
    base = cells.compare(motion, terms)
    assert np.abs(base.jacobians["cloud"]).max() > 20
    for name, axis in [
        ("cloud", [1]),
        ("cloud_tilt", [1, 0]),
        ("cloud_tilt", [0, 1]),
        *(("attitude", one) for one in np.eye(3)),
    ]:
        change = 1e-7 * np.array(axis)
        moved = (
            replace(motion, quaternions=multiply(motion.quaternions, from_rotvec(change)))
            if name == "attitude"
            else motion
        )
        after = cells.compare(
            moved, {key: value + change if key == name else value for key, value in terms.items()}
        )
        np.testing.assert_allclose(
            (base.residuals - after.residuals) / 1e-7, base.jacobians[name] @ axis, atol=0.01
        )
