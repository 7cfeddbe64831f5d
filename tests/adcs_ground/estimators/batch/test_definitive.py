"""`definitive` on simulated flights. tests/test_reference_data.py has the independent and the real ones."""

from dataclasses import fields, replace

import numpy as np
import pytest

from adcs_ground.errors import InputError
from adcs_ground.estimators.registry import estimate
from adcs_ground.history import Flag, Quality
from adcs_ground.rotations import difference, norm
from adcs_ground.sensors.model import Term
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.time import SECOND

TUMBLE = {"rate_deg_s": (1.5, -1, 2)}
MAG = {
    "type": "magnetometer",
    "bias": (4000, -9000, 2500),
    "stretch": (0.03, -0.02, 0.01, 0.01, 0, -0.02),
    "period_s": 2,
}
GYRO = {"type": "gyro", "bias": (0.2, -0.1, 0.3), "period_s": 2}
SUN = {"type": "sun_vector", "period_s": 2}


def fly(seed=1, duration_s=2400, motion=TUMBLE, **scenario):
    return simulate(Scenario(duration_s=duration_s, motion=motion, **scenario), seed)


def fit(flight, observations=None, name="definitive"):
    return estimate(observations or flight.observations, flight.spacecraft, name)


def errors_deg(history, flight):
    rows = np.searchsorted(flight.truth.times, history.times)
    return np.degrees(difference(history.quaternions, flight.truth.quaternions[rows]))


def assert_honest(history, flight):
    solved = history.quality != Quality.NONE
    assert np.all(np.abs(errors_deg(history, flight)[solved]) < 5 * history.sigma_deg[solved])


def assert_good(history, flight, rms_deg):
    assert np.mean(history.quality == Quality.GOOD) > 0.95
    assert np.sqrt(np.nanmean(norm(errors_deg(history, flight)) ** 2)) < rms_deg
    assert_honest(history, flight)


def assert_recovered(history, owner, name, expected, sigma_under):
    term = history.fit.calibration[owner][name]
    assert np.all(term.sigma / term.unit_si < sigma_under)
    assert np.all(np.abs(term.value - np.multiply(expected, term.unit_si)) < 4 * term.sigma)


def test_biases_stretch_alignment_delay_and_temperature_are_recovered():
    sensors = {
        "mag": MAG | {"bias_per_K": (40, -25, 10)},
        "gyro": GYRO,
        "sun": SUN | {"misalignment_deg": (1, -0.5, 0.7), "time_offset_s": 0.4},
    }
    flight = fly(duration_s=5600, sensors=sensors)
    mag, gyro, sun = flight.observations.sensors
    history = fit(flight, flight.observations.with_sensors([mag, gyro, replace(sun, fit_time_offset=True)]))
    assert_good(history, flight, 0.1)
    assert_recovered(history, "mag", "stretch", MAG["stretch"], 0.001)
    assert_recovered(history, "mag", "bias_per_degree", (40, -25, 10), 3)
    assert_recovered(history, "gyro", "bias", GYRO["bias"], 0.005)
    assert_recovered(history, "sun", "alignment", (1, -0.5, 0.7), 0.1)
    assert_recovered(history, "sun", "delay", [0.4], 0.03)


@pytest.mark.parametrize(
    ("sensors", "motion", "rms_deg"),
    [
        ({"mag": MAG}, TUMBLE, 0.5),
        ({"mag": MAG, "cells": {"type": "solar_cells", "full_scale_stated": False}}, TUMBLE, 0.2),
        ({"gyro": GYRO, "tracker": {"type": "star_tracker", "period_s": 10}}, {"pointing": "inertial"}, 0.05),
        (
            {"star": {"type": "star_vector"}, "nadir": {"type": "nadir_vector", "calibrate": False}},
            TUMBLE,
            1.0,
        ),
        (
            {
                "slit": {"type": "sun_slit"},
                "mag": MAG | {"period_s": 0.5},
                "horizon": {"type": "horizon_crossing"},
            },
            {"rate_deg_s": (0.5, 0, 120)},
            0.3,
        ),
        (
            {"mag": MAG, "sun": SUN, "wheels": {"type": "wheels"}},
            {"pointing": "nadir", "slew_deg": 90, "slew_every_s": 300},
            0.7,
        ),
        (
            {"mag": MAG, "sun": SUN, "coils": {"type": "magnetorquers", "dipole_Am2": 0.2, "period_s": 20}},
            TUMBLE,
            0.2,
        ),
    ],
    ids=["magnetometer", "cells", "tracker", "star and nadir", "spinner", "wheels", "magnetorquers"],
)
def test_each_kind_of_spacecraft(sensors, motion, rms_deg):
    spinner = "slit" in sensors
    body = {"inertia": (0.03, 0.032, 0.05)} if spinner else {}
    flight = fly(duration_s=900 if spinner else 2400, sensors=sensors, motion=motion, spacecraft=body)
    assert_good(fit(flight), flight, rms_deg)


def test_understated_noise_is_inflated_with_a_warning():
    flight = fly(sensors={"mag": MAG | {"sigma": 400, "stated_sigma": 40.0}, "gyro": GYRO, "sun": SUN})
    history = fit(flight)
    assert_good(history, flight, 0.3)
    assert history.fit.residuals["mag"].sigma == pytest.approx(400e-9, rel=0.1)
    assert "The noise of mag is" in history.fit.warnings[0]


@pytest.mark.parametrize("name", ["definitive", "mekf"])
@pytest.mark.parametrize("size", [60e-6, 1e20])
def test_one_hopeless_arc_costs_the_others_nothing(name, size):
    flight = fly(
        duration_s=3000,
        gaps_s=[(1000, 1300), (1700, 2000)],
        sensors={"mag": MAG, "gyro": GYRO, "sun": SUN | {"calibrate": False}},
    )
    rng, start = np.random.default_rng(0), flight.truth.times[0]

    def ruined(times):
        return (times > start + 1100 * SECOND) & (times < start + 1900 * SECOND)

    sensors = []
    for sensor, scale in zip(flight.observations.sensors, (size, size * 1e3, 1), strict=True):
        junk = rng.normal(size=sensor.values.shape)
        junk *= scale / (norm(junk)[:, None] if scale == 1 else 1)
        sensors.append(replace(sensor, values=np.where(ruined(sensor.times)[:, None], junk, sensor.values)))
    history = fit(flight, flight.observations.with_sensors(sensors), name)
    assert np.all(history.quality[ruined(history.times)] == Quality.NONE)
    others, undisturbed = (one[~ruined(one.times)] for one in (history, fit(flight, name=name)))
    assert np.mean(others.quality >= undisturbed.quality) > 0.95
    assert np.nanmedian(others.total_sigma_deg) < 1.5 * np.nanmedian(undisturbed.total_sigma_deg) < 6
    assert_honest(others, flight)


@pytest.mark.parametrize("name", ["definitive", "mekf"])
@pytest.mark.parametrize("duration_s", [1, 5, 10])
def test_a_glimpse_of_one_vector_gives_no_attitude(name, duration_s):
    history = fit(fly(duration_s=duration_s, sensors={"mag": MAG, "gyro": GYRO}), name=name)
    assert np.all(history.quality == Quality.NONE)
    assert np.isnan(history.quaternions).all()


def test_a_lone_star_leaves_the_turn_about_it_unknown():
    """The body is a sphere. On any other, the torque of gravity would show that turn."""
    flight = fly(
        sensors={"gyro": GYRO, "star": {"type": "star_vector"}},
        spacecraft={"inertia": (0.03, 0.03, 0.03), "inertia_stated": False},
    )
    history = fit(flight)
    assert np.all(history.quality == Quality.NONE)
    assert "too few to fix an attitude" in history.fit.warnings[0]


def test_an_earlier_calibration_helps_a_short_pass():
    flight = fly(
        duration_s=6000,
        sensors={"mag": MAG, "gyro": GYRO, "sun": SUN},
        motion={"rate_deg_s": (0.1, 0.05, 0.1)},
    )
    times = flight.truth.times
    earlier = fit(flight, flight.observations.between(times[0], times[-400])).fit.calibration
    short = flight.observations.between(times[-200], times[-1])
    cold, warm = fit(flight, short), estimate(short, replace(flight.spacecraft, calibration=earlier))
    assert_good(warm, flight, 1.5)
    assert not np.any(cold.quality == Quality.GOOD)
    assert_honest(cold, flight)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_spin_with_a_magnetometer_alone_is_solved_within_its_sigma(seed):
    body = {"inertia": (0.03, 0.03, 0.05), "inertia_stated": False}
    flight = fly(
        seed, 400, {"rate_deg_s": (0, 0, 40)}, spacecraft=body, sensors={"mag": MAG | {"period_s": 1}}
    )
    history = fit(flight)
    assert_honest(history, flight)
    assert history.known.all()
    assert not np.any((history.flags & Flag.AMBIGUOUS > 0) & (history.quality == Quality.GOOD))


def test_a_gyro_alone_is_refused_by_what_it_lacks():
    with pytest.raises(InputError, match="needs a sensor of attitude"):
        fit(fly(duration_s=30, sensors={"gyro": GYRO}))


def test_an_eclipse_with_neither_gyro_nor_inertia_is_bridged_by_the_fitted_dynamics():
    body = {"inertia": (0.02, 0.035, 0.028), "inertia_stated": False, "residual_dipole_Am2": (0.05, 0, 0.03)}
    motion = {"rate_deg_s": (0.1, 0, 0.1)}
    flight = fly(duration_s=5000, motion=motion, spacecraft=body, sensors={"mag": MAG, "sun": SUN})
    assert_good(fit(flight), flight, 0.1)


def test_an_eclipse_is_not_good_where_no_dynamics_explain_the_motion():
    motion = {"pointing": "inertial", "slew_deg": 60, "slew_every_s": 400}
    body = {"inertia_stated": False}
    flight = fly(duration_s=5000, motion=motion, spacecraft=body, sensors={"mag": MAG, "sun": SUN})
    history = fit(flight)
    dark = history.flags & Flag.ECLIPSE > 0
    assert np.mean(history.quality[dark] == Quality.GOOD) < 0.5
    assert np.mean(history.quality[~dark] == Quality.GOOD) > 0.8
    assert_honest(history, flight)


def test_a_new_type_of_sensor_may_have_a_bias_that_the_filter_does_not_follow():
    flight = fly(duration_s=300, sensors={"mag": MAG, "sun": SUN})
    mag, sun = flight.observations.sensors

    class Biased(type(sun)):
        def terms(self):
            return (Term("bias", 2, 1e-3),)

    biased = Biased(**{one.name: getattr(sun, one.name) for one in fields(sun)})
    history = fit(flight, flight.observations.with_sensors([mag, biased]))
    assert history.fit.calibration["sun"]["bias"].value.shape == (2,)
