from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from adcs_ground import AttitudeHistory
from adcs_ground.errors import InputError
from adcs_ground.estimators.registry import applicable, estimate, takes_calibration
from adcs_ground.fit import FitReport
from adcs_ground.history import Flag, Quality
from adcs_ground.rotations import difference, norm, unit
from adcs_ground.simulation import simulate
from pipeline.ingest import ingest
from pipeline.mission import load_mission
from pipeline.simulate import load_scenario
from tests.support.papers import DARK, FLAT, mission, rms, run

WITH_GYRO = ["request", "optimal-request", "ekf-quaternion", "ekf-continuous", "quest-ekf"]
WITHOUT = ["ekf-7", "ekf-truncated", "q-filter", "d-filter"]
THREE = {"magnetometer": {"sigma": 300}, "sun_vector": {"first_s": 0.3}, "gyro": {"period_s": 0.5}}
SPINNER = {"magnetometer": {"period_s": 0.25}, "sun_slit": {"azimuth_deg": 30}}


@pytest.fixture(scope="module")
def tumbles():
    return [mission(THREE, seed, duration_s=500, gaps_s=[(200, 260)]) for seed in range(4)]


@pytest.mark.parametrize("name", WITH_GYRO + WITHOUT)
def test_accurate_with_an_honest_sigma_across_a_gap(tumbles, name):
    histories, errors = zip(*(run(simulation, name) for simulation in tumbles), strict=True)
    errors, sigmas = np.concatenate(errors), np.concatenate([history.sigma_deg for history in histories])
    known = np.isfinite(errors[:, 0])
    assert known.mean() > 0.99
    assert np.median(norm(errors[known])) < 0.35
    assert 0.5 < rms(errors[known] / sigmas[known]) / np.sqrt(3) < 1.3
    assert np.count_nonzero(histories[0].flags & Flag.ARC_START) == 2


PRINTED = {"as_published": True}


@cache
def with_truth(folder):
    return ingest(load_mission(folder / "mission.toml")), pd.read_csv(folder / "truth.csv")


@pytest.mark.parametrize(
    ("case", "name", "settings", "after_s", "rms_deg"),
    [  # a quarter above what each reaches, which is well within its paper's figure
        *(("cells", name, {}, 3600, 0.6) for name in ("ekf-7", "ekf-truncated")),
        ("spinner", "q-filter", {}, 120, 0.030),
        ("spinner", "d-filter", {}, 120, 0.023),
        ("spinner", "q-filter", PRINTED, 120, 0.115),
        ("spinner", "d-filter", PRINTED, 120, 0.11),
        # With the process noise given there is no tuning. These two limits are the paper's.
        ("spinner", "q-filter", PRINTED | {"rate_walk_deg_s": 1e-3}, 120, 0.13),
        ("spinner", "d-filter", PRINTED | {"rate_walk_deg_s": 1e-3}, 120, 0.20),
        ("nanosat", "quest-ekf", {}, 0, 0.05),
        ("tumbler", "request", {}, 100, 0.55),
        ("tumbler", "optimal-request", {}, 100, 0.37),
        ("tumbler", "ekf-quaternion", {}, 100, 0.32),
        ("tumbler", "ekf-continuous", {}, 100, 0.20),
    ],
)
def test_independent_truth(shared, case, name, settings, after_s, rms_deg):
    data, truth = with_truth(shared / "truth" / case)
    history = estimate(data.observations, data.spacecraft, name, settings).at(truth["time"])
    later = history.times >= history.times[0] + after_s * 10**9
    errors = np.degrees(difference(history.quaternions, truth[["qx", "qy", "qz", "qw"]].to_numpy()))
    assert history.known[later].mean() >= 0.95
    rows = later & history.known
    assert rms(errors[rows]) <= rms_deg
    assert np.mean(np.abs(errors[rows]) <= 3 * history.sigma_deg[rows]) > 0.95


def test_real_spin_with_no_gyro_and_no_inertia(shared):
    data = ingest(load_mission(shared / "flight/suchai3/20231113.toml"), without=("gyro",))
    calibration_run = estimate(data.observations, data.spacecraft)
    for name in ("q-filter", "d-filter"):
        history = estimate(data.observations, data.spacecraft, name, calibration_run=calibration_run)
        known = history[history.known]
        assert len(known) > 0.95 * len(history)
        assert np.degrees(np.median(norm(known.rates))) == pytest.approx(29.85, abs=0.3)
        axis = unit(np.median(known.rotation().apply(known.rates.copy()), axis=0))
        assert axis @ unit(np.array([-0.645, -0.137, 0.752])) > np.cos(np.radians(8))


def test_babcock_converges_from_half_a_turn_and_both_forms_agree():
    simulation = simulate(load_scenario("babcock"))
    assert len(set(np.argmax(np.abs(simulation.truth.quaternions), axis=1))) == 4  # so that c must switch
    for start in ([1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0.5, -0.7, 0.5, 0]):
        whole, truncated = (run(simulation, name, initial_attitude=start) for name in WITHOUT[:2])
        assert np.all(norm(truncated[1][580:]) < 5)
        assert truncated[1][580:] == pytest.approx(whole[1][580:], abs=1e-4)
        good = truncated[0].quality == Quality.GOOD
        assert good[580:].mean() > 0.9
        assert np.all(norm(truncated[1][good]) < 5)


def test_magnetometer_alone_carries_babcocks_filter_through_eclipse():
    scenario = load_scenario("babcock")
    simulation = simulate(
        scenario.model_copy(update={"orbit": scenario.orbit.model_copy(update={"node_deg": 0})})
    )
    dark = simulation.observations.references.sun_visible == 0
    _, errors = run(simulation, "ekf-truncated")
    assert dark.mean() > 0.3
    assert rms(errors[dark]) < 2.5


@pytest.mark.parametrize("name", WITHOUT)
def test_manoeuvres_on_one_direction_are_unknown_and_never_good(name):
    slews = {"pointing": "nadir", "slew_deg": 60, "slew_every_s": 300}
    history, _ = run(mission({"magnetometer": {}}, 0, 900, (0, 0, 0), DARK, slews), name)
    assert not history.known.any()
    assert "one direction" in history.fit.warnings[0]


def test_quantised_sensors_do_not_upset_the_discrete_ekf():
    coarse = {
        "magnetometer": {"quantum": 2000, "stated_sigma": 600},
        "gyro": {"quantum": 0.05, "stated_sigma": 0.02},
        "sun_vector": {"quantum": 3, "stated_sigma": 1},
    }
    assert rms(run(mission(coarse, duration_s=3000), "ekf-quaternion")[1][100:]) < 0.6


@pytest.mark.parametrize("name", ["q-filter", "d-filter"])
@pytest.mark.parametrize("spin", [120, -120])
def test_spinner_with_each_choice_of_dynamics(name, spin):
    simulation = mission(SPINNER, 3, 200, (0.5, -1, spin), spacecraft=FLAT)
    assert rms(run(simulation, name)[1][300:]) < 0.06
    assert rms(run(simulation, name, projection=False)[1][300:]) < 0.06
    history, errors = run(simulation, name, dynamics="markov", markov_time_s=20)
    assert 0.06 < rms(errors[300:]) < min(1, 2 * rms(history.sigma_deg[300:]))  # it cannot know of nutation
    assert np.degrees(history.rates[-1, 2]) == pytest.approx(spin, abs=0.1)


def test_eulers_equation_takes_in_wheels_and_torquers():
    actuators = {"wheels": {}, "magnetorquers": {"dipole_Am2": 2, "period_s": 5}}
    motion = {"wheel_momentum_Nms": (0.0, 0.1, 0.3)}
    simulation = mission(SPINNER | actuators, 3, 200, (0.5, 5, 60), motion=motion, spacecraft=FLAT)
    assert rms(run(simulation, "q-filter", rate_walk_deg_s=2e-4)[1][300:]) < 0.06
    for left_out in actuators:
        rest = simulation.observations.with_sensors(
            one for one in simulation.observations.sensors if one.name != left_out
        )
        blind = estimate(rest, simulation.spacecraft, "q-filter", {"rate_walk_deg_s": 2e-5})
        errors = np.degrees(norm(difference(blind.quaternions, simulation.truth.quaternions)))[300:]
        assert np.isfinite(errors).mean() > 0.9
        assert np.nanmedian(errors) > 0.06


def test_all_four_of_the_spinners_sensors():
    more = {"horizon_crossing": {"boresight": (0.8, 0.2, 0.3)}, "star_vector": {"sigma": 0.05, "period_s": 3}}
    history, errors = run(mission(SPINNER | more, 3, 200, (0.1, 0, 120), spacecraft=FLAT), "d-filter")
    assert set(history.fit.residuals) == {*SPINNER, *more}
    assert rms(errors[300:]) < 0.04


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("q-filter", {"dynamics": "euler"}, "needs the inertia"),
        ("ekf-7", {"initial_attitude": [0, 0, 0, 0]}, "all zeros"),
        ("ekf-7", {"rate_walk_deg_s": -1}, "greater than 0"),
        ("request", {"fading": 1.5}, "less than or equal to 1"),
        ("request", {"fadeing": 0.9}, "Did you mean 'fading'"),
    ],
)
def test_bad_settings(name, settings, message):
    with pytest.raises(InputError, match=message):
        run(mission(THREE, duration_s=20, spacecraft={"inertia_stated": False}), name, **settings)


@pytest.mark.parametrize("sensors", [("magnetometer", "gyro"), ("magnetometer", "sun_vector", "gyro")])
def test_every_estimator_gives_empty_rows_where_definitive_calibrated_nothing(sensors):
    simulation = mission({kind: {"calibrate": True} for kind in sensors}, duration_s=20)
    given = simulation.observations, simulation.spacecraft
    nothing = AttitudeHistory.blank(simulation.observations.times)
    names = [name for name in applicable(*given) if takes_calibration(name, simulation.observations)]
    assert "ekf-quaternion" in names
    for name in names:
        history = estimate(*given, name, calibration_run=nothing)
        assert not history.known.any(), name
        assert history.fit.warnings[-1].endswith("Run definitive to see why."), name


def test_a_filter_that_is_left_with_no_gyro_readings_says_only_that():
    simulation = mission({"magnetometer": {"calibrate": True}, "sun_vector": {}, "gyro": {}}, duration_s=60)
    given = simulation.observations, simulation.spacecraft
    base = estimate(*given)
    sensors = tuple(one if one.senses_attitude else one[:0] for one in base.fit.calibrated_sensors)
    base = replace(base, fit=FitReport(calibrated_sensors=sensors))
    (warning,) = estimate(*given, "ekf-quaternion", calibration_run=base).fit.warnings
    assert "too few of the gyro's readings are usable" in warning
