"""Each constant fault gets its own name and cause, and no verdict contradicts itself."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pipeline
from adcs_ground import Scenario, simulate, validate
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.simulation.onboard import onboard_estimate
from adcs_ground.simulation.scenario import Onboard
from pipeline.simulate import write_mission
from tests.support.verdicts import contradictions

MOTIONS = {
    "slewing": {"pointing": "nadir", "slew_deg": 60},
    "tumbling": {"rate_deg_s": (1, -0.5, 1.5)},
    "still": {"pointing": "nadir"},
}
LVLH = {"frame": "LVLH"}
MEAN_MOTION_DEG_S = 360 / 5747  # at 550 km, from Kepler's third law


@cache
def flight(motion):
    sensors = {name: {"type": f"{name}_vector", "period_s": 12, "sigma": 0.02} for name in ("star", "nadir")}
    return simulate(Scenario(duration_s=4800, motion=MOTIONS[motion], sensors=sensors), 2)


def ground(motion, sigma_deg=0.01):
    """The truth, with residuals as a solution from these sensors has, so that the sensors are asked."""
    truth = flight(motion).truth
    residuals = Residuals(truth.times, np.zeros((len(truth), 3)), 1.0, np.zeros(len(truth), bool), "deg", 1.0)
    covariance = truth.covariance + np.radians(sigma_deg) ** 2 * np.eye(3)
    return replace(truth, covariance=covariance, fit=FitReport(residuals={"star": residuals}))


def sent(motion, keys, seed=1, **declared):
    simulation, spec = flight(motion), Onboard(**{"period_s": 12, "sigma_deg": 0.03} | keys)
    onboard = onboard_estimate(spec, simulation._world, simulation._flight, seed, None)
    return replace(simulation.observations, onboard=replace(onboard, **declared))


def judged(motion, keys, limits=None, **declared):
    result = validate(ground(motion), sent(motion, keys, **declared), limits)
    assert contradictions(result) == []
    return result


@pytest.mark.parametrize("motion", ["slewing", "tumbling"])
@pytest.mark.parametrize(
    ("keys", "verdict", "cause", "rotation_deg"),
    [
        (LVLH | {"orbit_ahead_s": 30}, "fail", "orbit that is 30.0 s ahead", (0, 30 * MEAN_MOTION_DEG_S, 0)),
        (LVLH | {"true_frame": "geodetic_LVLH"}, "pass", "geodetic LVLH, with z", None),
        (LVLH | {"true_frame": "earth_fixed_LVLH"}, "fail", "use of LVLH from the Earth-fixed", None),
        ({"reference_deg": (3, -1, 2)}, "fail", "by a constant 3.74", (3, -1, 2)),
    ],
    ids=["along the track", "geodetic", "Earth-fixed", "inertial"],
)
def test_an_error_of_the_frame_is_named_with_its_cause(motion, keys, verdict, cause, rotation_deg):
    result = judged(motion, keys)
    assert (result.verdict, result.findings) == (verdict, ("reference",))
    assert cause in result.reasons[0]
    assert result.residual_rms_deg == pytest.approx(0.03 * np.sqrt(3), rel=0.15)
    if rotation_deg is not None:
        assert np.degrees(result.alignment.reference.rotation) == pytest.approx(rotation_deg, abs=0.02)


@pytest.mark.parametrize(
    ("motion", "frame", "late_s", "words"),
    [
        ("tumbling", "GCRF", 120, "by 120.00 ± 0.0"),
        ("tumbling", "ITRS", -37, "TAI less UTC (37 s)"),
        ("tumbling", "GCRF", 69.184, "TT less UTC"),
        ("slewing", "LVLH", 18, "GPS less UTC (18 s)"),
        ("slewing", "GCRF", 3600, "equals 1 hour:"),
        ("tumbling", "LVLH", -9 * 3600 + 18, "equals 9 hours and GPS less UTC"),
    ],
)
def test_late_tags_are_a_lag_and_nothing_else(motion, frame, late_s, words):
    result = judged(motion, {"frame": frame, "tags_late_s": late_s})
    assert (result.verdict, result.findings) == ("fail", ("lag",))
    assert result.alignment.lag_s == pytest.approx(late_s, abs=0.1)
    assert words in result.reasons[0]
    assert ("equals" in result.reasons[0]) == (late_s != 120)


def test_a_long_lag_is_found_where_the_span_of_the_tags_gives_no_hint():
    onboard = sent("tumbling", {}).onboard
    keys = {"times": onboard.times[85:], "values": onboard.values[:-85], "rates": None, "sigmas": None}
    observations = replace(flight("tumbling").observations, onboard=replace(onboard, **keys))
    result = validate(ground("tumbling"), observations, span=(onboard.times[85], onboard.times[-1]))
    assert (result.findings, result.alignment.lag_s) == (("lag",), pytest.approx(85 * 12, abs=0.02))


def test_several_faults_at_once():
    keys = LVLH | {"orbit_ahead_s": -60, "mounting_deg": (3, 0, -2), "lag_s": 5}
    result = judged("slewing", keys | {"divergences": [{"start_s": 2000, "stop_s": 2400}]})
    assert set(result.findings) == {"reference", "mounting", "lag", "divergence"}
    assert np.degrees(result.alignment.mounting) == pytest.approx([3, 0, -2], abs=0.05)


@pytest.mark.parametrize(
    ("keys", "alternative"),
    [
        (LVLH | {"orbit_ahead_s": 30}, "a mounting error of 1.88°"),
        (LVLH | {"reference_deg": (3, -1, 2)}, "a rotation of its frame by 3.74°"),
        ({"lag_s": 30}, "a lag of 30.0"),
    ],
)
def test_what_the_motion_cannot_decide_is_said(keys, alternative):
    assert alternative in judged("still", keys).reasons[0].partition("could as well be")[2]


def test_tags_that_the_motion_cannot_check_are_doubted_and_are_no_dropout():
    result = judged("still", LVLH | {"tags_late_s": 400})
    assert (result.verdict, result.findings) == ("inconclusive", ())
    assert "about 400 s after" in result.reasons[0]


def test_two_large_rotations_are_not_fitted_to_a_part_of_the_slews():
    keys = {"rotates": "frame_to_body", "reference_deg": (-20.9, -39.1, -56.1)}
    result = judged("slewing", keys, rotates="body_to_frame")
    assert (result.verdict, "mounting" in result.findings) == ("fail", False)


@pytest.mark.parametrize("motion", ["slewing", "tumbling"])
@pytest.mark.parametrize("frame", ["LVLH", "GCRF", "NEC", "GSM"])
def test_rtn_under_another_name_is_named_and_passes_under_its_own(motion, frame):
    result = validate(ground(motion), sent(motion, LVLH | {"true_frame": "RTN"}, frame=frame))
    assert contradictions(result) == []
    assert (result.verdict, result.findings, result.convention.best.frame) == ("fail", ("frame",), "RTN")
    assert "a frame whose x, y and z" not in result.reasons[0]  # those words would describe RTN again
    assert judged(motion, LVLH | {"true_frame": "RTN"}, frame="RTN").verdict == "pass"


def test_outliers_are_named_and_are_no_divergence():
    observations = sent("tumbling", {})
    onboard, rows = observations.onboard, [0, 50, 200, 201, 202]
    onboard.values[rows] = Rotation.random(5, np.random.default_rng(1)).as_quat()
    result = validate(ground("tumbling"), observations, {"rms_deg": 30, "diverged_share": 0.02})
    assert (result.verdict, result.findings) == ("pass", ("outliers",))
    assert np.flatnonzero(result.comparison.wild).tolist() == rows
    assert validate(ground("tumbling"), observations, {"rms_deg": 30}).verdict == "fail"


def test_a_spike_in_our_own_attitude_is_no_outlier_of_theirs():
    history = ground("tumbling")
    quaternions = history.quaternions.copy()
    quaternions[100] = Rotation.random(None, np.random.default_rng(2)).as_quat()
    result = validate(replace(history, quaternions=quaternions), sent("tumbling", {}))
    assert (result.verdict, result.findings) == ("inconclusive", ())


def test_an_error_that_nothing_fits_is_unexplained():
    values = sent("tumbling", {}).onboard.values
    phase = np.arange(len(values))[:, None] / np.array([7, 11, 17])
    wander = Rotation.from_rotvec(4 * np.sin(phase) + 4 * np.cos(phase[:, ::-1] * 1.3), degrees=True)
    result = judged("tumbling", {}, values=(Rotation.from_quat(values) * wander).as_quat(), sigmas=None)
    assert (result.verdict, result.findings) == ("fail", ())
    assert "The error is unexplained" in result.reasons[1]


@pytest.mark.parametrize("motion", ["still", "tumbling"])
def test_a_divergence_for_most_of_the_time_is_no_constant(motion):
    result = judged(motion, {"divergences": [{"start_s": 700, "stop_s": 9000}]}, sigmas=None)
    assert result.findings == ("divergence",)
    assert result.comparison.diverged.mean() == pytest.approx(4100 / 4800, abs=0.01)


def test_three_numbers_have_no_order_to_correct():
    keys = {"order": "wxyz"}
    assert judged("tumbling", keys, order="xyzw").convention.best.order == "wxyz"
    assert "order =" not in " ".join(judged("tumbling", keys, order="xyzw", has_order=False).reasons)


def test_the_summary_has_the_reference_and_the_outliers(tmp_path):
    onboard = LVLH | {"period_s": 12, "orbit_ahead_s": 60, "faults": [{"type": "outliers", "count": 2}]}
    write_mission(
        simulate(Scenario(**flight("tumbling").scenario.model_dump() | {"onboard": onboard})), tmp_path
    )
    pipeline.process(tmp_path / "mission.toml", tmp_path / "out", estimator="svd")
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())["onboard"]
    assert summary["reference_deg"] == pytest.approx([0, 60 * MEAN_MOTION_DEG_S, 0], abs=0.1)
    assert (summary["orbit_ahead_s"], len(summary["outliers"])) == (pytest.approx(60, abs=2), 2)


def random_faults(rng):
    """Any few faults of any size, with any mistake in the declaration."""

    def size(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    start_s, kind = rng.uniform(0, 4000), rng.choice(["drift", "oscillation", "reset", "outliers", "frozen"])
    faults = {
        "mounting_deg": rng.normal(size=3) * size(0.1, 90),
        "reference_deg": rng.normal(size=3) * size(0.1, 90),
        "tags_late_s": rng.normal() * size(1, 4000),
        "orbit_ahead_s": rng.uniform(-1, 1) * size(1, 1000),
        "true_frame": rng.choice(["geodetic_LVLH", "earth_fixed_LVLH", "RTN"]),
        "divergences": [{"start_s": start_s, "stop_s": start_s + size(50, 4000), "size_deg": size(3, 180)}],
        "faults": [{"type": kind, "start_s": start_s / 2, "size_deg": size(1, 120)}],
        "order": "wxyz",
        "rotates": "frame_to_body",
    }
    frames = rng.choice(["GCRF", "TEME", "ITRS", "LVLH", "NEC"], 2)
    keys = {key: faults[key] for key in rng.choice(list(faults), rng.integers(1, 4), replace=False)}
    declared = {"order": "xyzw", "rotates": "body_to_frame", "frame": str(frames[int(rng.random() < 0.2)])}
    return keys | {"frame": frames[0], "sigma_deg": size(0.01, 3)}, declared, {"rms_deg": size(0.1, 10)}


@pytest.mark.parametrize("seed", range(12))
def test_no_verdict_contradicts_itself(seed):
    rng, motion = np.random.default_rng([seed, 25]), list(MOTIONS)[seed % 3]
    keys, declared, limits = random_faults(rng)
    history = ground(motion, rng.choice([0.01, 0.3, 2]))
    result = validate(history, sent(motion, keys, seed, **declared), limits)
    assert contradictions(result) == []
    if result.convention.misdeclared and result.rms_deg is not None:
        followed = validate(history, sent(motion, keys, seed, **vars(result.convention.best)), limits)
        assert followed.rms_deg < result.rms_deg
