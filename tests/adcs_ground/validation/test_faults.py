"""Each fault is planted in a simulated mission. The truth, with a sigma, stands for the ground solution."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pipeline
from adcs_ground import Scenario, estimate, simulate, validate
from adcs_ground.fit import ClockError, FitReport, Residuals
from adcs_ground.rotations import apply_inverse, from_rotvec, multiply, to_matrix, unit
from benchmarks.flawed_missions import draw
from pipeline.simulate import write_mission

SLEWING = {"pointing": "nadir", "slew_deg": 60}
TUMBLING = {"rate_deg_s": (1, -0.5, 1.5)}
SPAN = {"start_s": 1000, "stop_s": 2500}


def flown(*faults, motion=SLEWING, **keys):
    sensors = {
        "mag": {"type": "magnetometer", "period_s": 6, "bias": (9000, 0, -4000)},
        "cells": {"type": "solar_cells", "period_s": 6, "albedo": 0},
    }
    onboard = {"period_s": 6, "faults": faults} | keys.pop("onboard", {})
    return simulate(Scenario(motion=motion, sensors=sensors, onboard=onboard, **keys), 1)


healthy = cache(flown)


@cache
def at_nadir():
    return flown(motion={"pointing": "nadir"}, onboard={"sigma_deg": 0.002, "frame": "LVLH"})


def ground(simulation, errors_deg=0.0, sigma_deg=0.05):
    """It has residuals, as a solution from these sensors has, so the sensors are asked."""
    truth = simulation.truth
    residuals = Residuals(truth.times, np.zeros((len(truth), 3)), 1.0, np.zeros(len(truth), bool), "nT", 1.0)
    return replace(
        truth,
        quaternions=multiply(truth.quaternions, from_rotvec(np.radians(errors_deg * np.ones((1, 3))))),
        covariance=truth.covariance + np.radians(sigma_deg) ** 2 * np.eye(3),
        fit=FitReport(residuals={"mag": residuals}),
    )


def judged(simulation, limits=None, **changes):
    observations = simulation.observations
    observations = replace(observations, onboard=replace(observations.onboard, **changes))
    return validate(ground(simulation), observations, limits)


@pytest.mark.parametrize(
    ("motion", "fault", "size_deg"),
    [
        (SLEWING, {"type": "frozen"} | SPAN, None),
        (SLEWING, {"type": "dropout"} | SPAN, None),
        (TUMBLING, {"type": "reset", "start_s": 2000, "size_deg": 60}, None),
        (SLEWING, {"type": "drift", "size_deg": 8}, 8),
        (TUMBLING, {"type": "oscillation", "size_deg": 4, "time_s": 170}, 8),
        (SLEWING, {"type": "eclipse", "size_deg": 8}, 7),
    ],
    ids=["frozen", "dropout", "reset", "drift", "oscillation", "eclipse"],
)
def test_each_fault_fails_and_no_other_is_named(motion, fault, size_deg):
    result = judged(flown(fault, motion=motion))
    assert result.verdict == "fail"
    assert set(result.findings) - {"divergence", "sigma"} == {fault["type"]}
    if size_deg:
        assert np.degrees(result.patterns[0].size) == pytest.approx(size_deg, rel=0.1)
    if fault["type"] == "oscillation":
        assert result.patterns[0].seconds == pytest.approx(170, rel=0.01)


def test_errors_in_slews_and_a_limit_of_their_own():
    simulation = flown({"type": "slew", "size_deg": 4})
    result = judged(simulation)
    assert (result.verdict, result.findings[0]) == ("pass", "slew")
    assert judged(simulation, {"slew_deg": 1}).verdict == "fail"


@pytest.mark.parametrize("axis", [(0.6, 0, 0.8), (0, 1, 0)])
def test_a_drift_in_gcrf_on_a_tumbling_body_is_no_oscillation_and_no_lag(axis):
    simulation = flown(motion=TUMBLING, duration_s=1800)
    values = simulation.observations.onboard.values
    turn = from_rotvec(np.outer(np.linspace(0, np.radians(8), len(values)), axis))
    result = judged(simulation, values=multiply(turn, values))
    assert (result.verdict, [one.kind for one in result.patterns]) == ("fail", ["drift"])
    assert result.alignment.lag_s == pytest.approx(0, abs=0.3)
    assert "lag" not in result.findings


def test_a_drift_on_a_fast_spinner_is_no_lag_of_many_turns():
    scenario = draw(8001)[0]
    onboard = {"period_s": 1, "faults": [{"type": "drift", "start_s": 100, "size_deg": 35}]}
    result = judged(simulate(Scenario(**scenario.model_dump() | {"onboard": onboard}), 8001))
    assert result.verdict == "fail"
    assert {"drift", "lag"} & set(result.findings) == {"drift"}


def test_availability_leaves_out_gaps_in_the_downlink_and_single_lost_samples():
    simulation = flown({"type": "invalid", "start_s": 4500}, gaps_s=[(600, 2400)])
    result = judged(simulation)
    assert (result.verdict, result.output.invalid) == ("fail", 151)
    assert result.output.availability == pytest.approx(0.75, abs=0.005)
    assert judged(simulation, {"availability": 0.7}).verdict == "pass"
    onboard, kept = healthy().observations.onboard, np.arange(901) % 7 != 3
    result = judged(
        healthy(), times=onboard.times[kept], values=onboard.values[kept], rates=None, sigmas=None
    )
    assert (result.verdict, result.output.availability) == ("pass", 1)


@pytest.mark.parametrize(
    ("span", "verdict"), [({"stop_s": 1800}, "inconclusive"), ({"start_s": 3600}, "fail")]
)
def test_an_estimate_that_starts_late_or_stops_early(span, verdict):
    result = judged(flown({"type": "dropout"} | span))
    assert (result.verdict, result.output.availability) == (verdict, pytest.approx(2 / 3, abs=0.005))


def test_holds_counts_and_coarse_numbers_are_no_faults():
    values = healthy().observations.onboard.values
    for sent in (values[np.arange(len(values)) // 8 * 8], np.trunc(values * 127)):
        assert not {"frozen", "norm", "reset"} & set(judged(healthy(), values=sent).findings)
    still = at_nadir()
    assert judged(still, values=np.round(still.observations.onboard.values, 3)).verdict == "pass"


def test_faults_of_the_output_need_no_ground_solution():
    simulation = flown(
        {"type": "frozen"} | SPAN, {"type": "norm", "start_s": 3000, "length": 0.9}, motion=TUMBLING
    )
    onboard = simulation.observations.onboard
    onboard.values[100:103] = (0, 0, 0, 1)
    result = validate(simulation.truth[:0], simulation.observations)
    assert (result.verdict, set(result.findings)) == ("fail", {"frozen", "norm", "reset"})
    assert result.resets == (onboard.times[100],)


def test_an_output_that_never_changes():
    assert "frozen" in judged(flown({"type": "frozen"}, duration_s=1200)).findings


@pytest.mark.parametrize("shape", ["a stretch", "throughout", "in eclipse", "growing"])
def test_our_own_error_at_a_small_sigma_fails_nobody(shape):
    """Shaded cells turn a solution about the field, where the magnetometer cannot object."""
    simulation = healthy()
    references, share = simulation.observations.references, np.linspace(0, 1, len(simulation.truth))
    size = {
        "a stretch": 170 * (np.abs(share - 0.5) < 0.1),
        "throughout": 15 + 0 * share,
        "in eclipse": 20 * (references.sun_visible < 1),
        "growing": 30 * share,
    }[shape]
    field = unit(apply_inverse(to_matrix(simulation.truth.quaternions), references.field_gcrf))
    wrong = ground(simulation, field * size[:, None])
    result = validate(wrong, simulation.observations)
    assert (result.verdict, result.divergences) == ("inconclusive", ())
    assert "may be ours" in result.reasons[0]
    assert validate(replace(wrong, fit=FitReport()), simulation.observations).verdict == "fail"


def test_sensors_that_a_diagnosis_doubts_fail_nobody():
    simulation = flown({"type": "drift", "size_deg": 20})
    history = ground(simulation)
    assert validate(history, simulation.observations).verdict == "fail"
    doubted = replace(
        history, fit=replace(history.fit, diagnoses=("The field strength is far from IGRF's.",))
    )
    assert validate(doubted, simulation.observations).verdict == "inconclusive"


def test_a_fitted_clock_is_no_lag():
    simulation = flown(motion=TUMBLING, duration_s=1200, clock={"offset_s": 3, "fit": True})
    right = ground(simulation)
    for is_corrected, verdict, lag_s in ((True, "pass", 0), (False, "inconclusive", 3)):
        clock = ClockError(int(right.times[0]), 3.0, 0.1, 0.0, 0.0, True, is_corrected)
        result = validate(replace(right, fit=replace(right.fit, clock=clock)), simulation.observations)
        assert (result.verdict, result.alignment.lag_s) == (verdict, pytest.approx(lag_s, abs=0.02))


def test_our_own_error_fails_nobody_where_no_sensor_can_be_asked():
    simulation = healthy()
    wrong = ground(simulation, np.outer(np.linspace(0, 30, len(simulation.truth)), [1, 0, 0]))
    result = validate(wrong, simulation.observations.with_sensors([]))
    assert (result.verdict, result.findings) == ("inconclusive", ())


def test_a_slew_back_to_nadir_between_two_samples_is_no_reset():
    """Rounded, the quaternion of a body that points well is exactly the identity in LVLH."""
    simulation = at_nadir()
    onboard, right = simulation.observations.onboard, ground(simulation)
    turn = from_rotvec(np.outer(np.abs(np.arange(len(right)) - 400) < 100, [0, 0, 0.5]))
    slewed = replace(right, quaternions=multiply(right.quaternions, turn))
    sent = replace(onboard, values=np.round(multiply(onboard.values, turn), 2), rates=None)
    observations = replace(simulation.observations, onboard=sent)
    assert validate(slewed, observations).resets == ()
    assert validate(right, observations).resets == (onboard.times[500],)


def test_only_the_span_of_a_product_is_judged():
    simulation = flown({"type": "frozen"} | SPAN)
    late = tuple(simulation.truth.times[[500, -1]])
    result = validate(ground(simulation).between(*late), simulation.observations, span=late)
    assert (result.verdict, result.samples) == ("pass", 401)


@pytest.mark.parametrize(
    ("faults", "findings", "availability"),
    [
        ([{"type": "frozen", "start_s": 100}], {"frozen", "divergence"}, 1),
        (
            [{"type": "invalid", "start_s": 240}, {"type": "norm", "stop_s": 50, "length": 3}],
            {"dropout", "norm"},
            0.8,
        ),
        ([{"type": "invalid"}], {"dropout"}, 0),
    ],
)
def test_nothing_is_lost_in_cleaning(tmp_path, faults, findings, availability):
    sensors = {
        name: {"type": f"{name}_vector", "sigma": 0.1, "calibrate": False} for name in ("star", "nadir")
    }
    scenario = Scenario(duration_s=300, motion=TUMBLING, sensors=sensors, onboard={"faults": faults})
    write_mission(simulate(scenario), tmp_path)
    onboard = pipeline.process(tmp_path / "mission.toml", tmp_path / "out", estimator="svd")["onboard"]
    assert (onboard["verdict"], set(onboard["findings"]) - {"sigma"}) == ("fail", findings)
    assert onboard["samples"] + onboard["invalid"] == 301
    assert onboard["availability"] == pytest.approx(availability, abs=0.01)


def test_python_applies_the_mission_files_limits_as_process_does(tmp_path):
    simulation = flown(duration_s=300)
    write_mission(simulation, tmp_path)
    mission = tmp_path / "mission.toml"
    text = mission.read_text(encoding="utf-8").replace("[onboard]", "[onboard]\nlimits = { rms_deg = 0.05 }")
    mission.write_text(text, encoding="utf-8")
    observations, truth = pipeline.load(mission)[0], simulation.truth
    assert validate(truth, observations).verdict == "fail"
    assert validate(truth, observations, {"resets": 3}).verdict == "fail"
    assert validate(truth, observations, {"rms_deg": 1}).verdict == "pass"


def test_the_simulator_reports_in_nec():
    simulation = flown(duration_s=600, onboard={"frame": "NEC"})
    assert judged(simulation).verdict == "pass"
    assert judged(simulation, frame="GCRF").verdict == "fail"


def test_a_gyro_shows_whose_an_abrupt_error_about_the_field_is():
    sensors = {"mag": {"type": "magnetometer", "period_s": 4}, "gyro": {"type": "gyro", "period_s": 4}}
    simulation = simulate(
        Scenario(duration_s=1600, motion=TUMBLING, sensors=sensors, onboard={"period_s": 4})
    )
    observations, right = simulation.observations, ground(simulation)
    right = replace(right, fit=FitReport(residuals=dict.fromkeys(sensors, right.fit.residuals["mag"])))
    size = np.radians(40) * (np.abs(np.arange(len(right)) - 200) < 50)
    turn = from_rotvec(unit(observations.references.field_gcrf) * size[:, None])
    lost = replace(observations.onboard, values=multiply(turn, observations.onboard.values))
    assert validate(right, replace(observations, onboard=lost)).verdict == "fail"
    wrong = replace(right, quaternions=multiply(turn, right.quaternions))
    assert validate(wrong, observations).verdict == "inconclusive"


@pytest.mark.parametrize(("start", "stop"), [("03:45", "04:45"), ("03:00", "04:30")])
def test_mekf_without_the_cells_convicts_the_divergence_of_rough(shared, start, stop):
    start, stop = (f"2024-11-27T{time}:00Z" for time in (start, stop))
    mission = shared / "truth/rough/mission.toml"
    observations, spacecraft = pipeline.load(mission, without=["panels"], start=start, stop=stop)
    history = estimate(observations, spacecraft, "mekf")
    result = validate(history, observations)
    assert (history.known.all(), result.verdict, result.findings) == (True, "fail", ("divergence",))
