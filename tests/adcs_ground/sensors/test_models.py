"""Every measurement model, against the independent simulator and by finite differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.stats
from scipy.spatial.transform import Rotation

from adcs_ground.constants import CELL_WARMING_TIMES_S
from adcs_ground.rotations import from_rotvec, multiply
from adcs_ground.sensors.actuators import Wheels
from adcs_ground.sensors.cell_optics import allow_for_clipping, recent_light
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
    still = np.zeros((1, 3, 2))

    def misfit(sensor, terms):
        return np.nanmax(np.abs(compare_mounted(sensor, motion, still, terms).residuals)) / size_of(sensor)

    assert misfit(sensor, {}) > 2e-3
    assert misfit(sensor, terms) < 2e-5
    assert misfit(corrected(sensor, terms), {}) < 1e-4


def assert_jacobians(sensor, motion, terms, every):
    rate_changes = np.tile([0.01, 0.002], (len(motion.rates), 3, 1))

    def residuals(name, change):
        turned = (
            multiply(motion.quaternions, from_rotvec(change)) if name == "attitude" else motion.quaternions
        )
        moved = replace(motion, quaternions=turned, rates=motion.rates + (change if name == "rate" else 0))
        changed = {key: value + change if key == name else value for key, value in terms.items()}
        return compare_mounted(sensor, moved, rate_changes, changed).residuals

    jacobians = dict(compare_mounted(sensor, motion, rate_changes, terms).jacobians)
    for term in (one for one in every if one.per_channel):
        own = np.broadcast_to(
            jacobians[term.name], (len(sensor.times), sensor.width, term.size // sensor.width)
        )
        jacobians[term.name] = np.einsum("nmj,mc->nmcj", own, np.eye(sensor.width)).reshape(
            *own.shape[:2], -1
        )
    steps = {"attitude": (3, 1e-6), "rate": (3, 1e-6)} | {
        one.name: (one.size, 1e-4 * (one.sigma or one.drift.usual)) for one in every
    }
    for name, (size, step) in steps.items():
        changes = np.eye(size) * step
        numeric = np.stack([residuals(name, -axis) - residuals(name, axis) for axis in changes], -1) / (
            2 * step
        )
        assert np.nanmax(np.abs(numeric - jacobians.get(name, 0.0))) <= 2e-3 * np.nanmax(np.abs(numeric)), (
            name
        )
        assert name in ("attitude", "rate", "auroral_error") or np.nanmax(np.abs(numeric)) > 0, name


def with_warmth(cells):
    return replace(cells, warmth=recent_light((cells.times - cells.times[0]) / SECOND, cells.values / 500))


def test_recent_light_is_a_first_order_lag_at_uneven_times():
    seconds = np.cumsum(np.random.default_rng(0).uniform(1, 7, 5000))
    speed, times_s = 2 * np.pi / 3000, np.array(CELL_WARMING_TIMES_S)
    lagged = recent_light(seconds, 0.25 + 0.2 * np.sin(speed * seconds)[:, None])[:, 0]
    expected = 0.2 * np.imag(np.exp(1j * speed * seconds)[:, None] / (1 + 1j * speed * times_s))
    assert np.abs(lagged - expected)[seconds > 8000].max() < 0.003


def test_wheels_draw_current_for_their_torque_and_none_at_a_steady_speed():
    times = np.cumsum(np.random.default_rng(0).integers(SECOND, 2 * SECOND, 50))
    wheels = Wheels(name="wheels", times=times, values=0.01 + np.outer(times / SECOND, [1e-4, 0, 0]))
    torques = wheels.currents()["wheels_torque"][0]
    assert torques[:, 0] == pytest.approx(1e-4)
    assert not torques[:, 1:].any()


@pytest.mark.parametrize("averaging_s", [0, 0.01])
@pytest.mark.parametrize("kind", ERRORS)
def test_every_jacobian_by_finite_differences(kind, averaging_s):
    sensor, motion, true_terms = truth_for(kind)
    sensor = replace(sensor, fit_time_offset=True, averaging_s=averaging_s)
    if kind == "magnetometer":
        sensor = replace(
            sensor, gains_drift=True, steps=sensor.times[5:6], temperature=np.arange(len(sensor.times))
        )
        sensor = sensor.in_context(0.0, flight().observations.sensors)
        assert [source.term.name for source in sensor.stray_sources] == ["stray_field_solar_cells"]
    if kind == "solar_cells":
        sensor = with_warmth(sensor)
    every = (*fitted_terms(sensor, defines_frame=False), *sensor.shared_terms)
    rng = np.random.default_rng(0)
    terms = {term.name: 0.3 * term.sigma * rng.normal(size=term.size) for term in every}
    assert_jacobians(sensor, motion, terms | true_terms | {"delay": np.array([0.004])}, every)


@pytest.mark.parametrize("edge_deg", [90, 60])
def test_the_earthshine_jacobians_by_finite_differences(edge_deg):
    """With no cloud, since the clouds' own light is left out of the other terms' Jacobians on purpose."""
    cells, motion, _ = truth_for("solar_cells")
    cells = replace(with_warmth(cells), albedo=0.3, half_field_of_view=np.radians(edge_deg))
    terms = {term.name: np.zeros(term.size) for term in cells.terms()}
    assert np.abs(cells.compare(motion, terms).jacobians["cloud"]).max() > 20
    assert_jacobians(cells, motion, terms, cells.terms())


def test_a_mean_over_part_of_a_turn_is_shorter_than_the_field():
    sensor, motion, _ = truth_for("magnetometer")
    field, rate = motion.to_body(motion.references.field_gcrf), motion.rates
    turns = [Rotation.from_rotvec(-rate * seconds) for seconds in np.linspace(-2, 2, 801)[1::2]]
    mean = replace(sensor, values=np.mean([turn.apply(field) for turn in turns], axis=0), averaging_s=4.0)
    assert np.abs(mean.values - field).max() > 1e-6
    assert np.abs(compare_mounted(mean, motion, np.zeros((1, 3, 2)), {}).residuals).max() < 1e-9


def test_a_clipped_reading_gives_newtons_step_on_its_probability():
    predicted, sigma = np.linspace(-4, 6, 11)[:, None], 2.0
    residuals, jacobians = -predicted, {"dark": np.ones((11, 1, 1))}
    allow_for_clipping(np.ones(predicted.shape, dtype=bool), sigma, residuals, jacobians)
    cost = [-scipy.stats.norm.logcdf(-(predicted + step) / sigma) for step in (-1e-3, 0, 1e-3)]
    scale = jacobians["dark"][..., 0] / sigma
    np.testing.assert_allclose(-scale * residuals / sigma, (cost[2] - cost[0]) / 2e-3, rtol=1e-5)
    np.testing.assert_allclose(scale**2, (cost[2] - 2 * cost[1] + cost[0]) / 1e-6, rtol=1e-4)
