import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adcs_ground
import pipeline
from adcs_ground.rotations import difference, dot, norm
from pipeline.simulate import load_scenario, write_mission
from tests.support.cli import run
from tests.support.papers import mission, rms

ROOT = Path(__file__).parents[3]
PYTHON = f"{ROOT}/examples/complementary.py:Complementary"
SCENARIO = """duration_s = 120
orbit = { node_deg = 90 }
motion = { rate_deg_s = [1, -1, 1] }
spacecraft = { inertia = [0.00245, 0.00252, 0.00214] }
sensors.mag = { type = "magnetometer", bias = [3000, 0, 0] }
sensors.sun = { type = "sun_vector" }
sensors.gyro = { type = "gyro" }
onboard = { estimator = "complementary.py:Complementary" }
"""


def own(folder, body, head=""):
    path = folder / "mine.py"
    path.write_text(
        f"import adcs_ground, numpy as np\n{head}\nclass Mine:\n    def step(self, now):\n        {body}\n"
    )
    return f"{path}:Mine"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A mission whose on-board estimator is the Python example, named from the scenario's folder."""
    folder = tmp_path_factory.mktemp("flown")
    shutil.copy(ROOT / "examples/complementary.py", folder)
    (folder / "scenario.toml").write_text(SCENARIO)
    write_mission(adcs_ground.simulate(load_scenario(folder / "scenario.toml")), folder)
    return folder


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("no C compiler on PATH")
    folder = tmp_path_factory.mktemp("c")
    shutil.copy(ROOT / "examples/flight.py", folder)
    build = ["cc", "-O2", "-shared", "-fPIC", ROOT / "examples/flight.c", "-o", folder / "flight.so", "-lm"]
    subprocess.run(build, check=True)
    return folder / "flight.py"


def test_it_is_given_each_sample_once_and_is_built_again_after_a_gap(tmp_path):
    sensors = {"magnetometer": {"period_s": 2}, "star_vector": {"period_s": 3}, "wheels": {"first_s": 0.5}}
    simulation = mission(sensors, duration_s=200, gaps_s=[(60, 140)])
    name = own(
        tmp_path, "SEEN.append((self, now)); now.field_gcrf[:] *= 2; return 0, 0, 0, 1", "SEEN = np.seen"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "seen", seen := [], raising=False)
        history = adcs_ground.estimate(simulation.observations, simulation.spacecraft, name)
    observations = simulation.observations
    assert np.array_equal(history.times, observations.times)
    assert (len(history.arcs()), len({id(one) for one, _ in seen}), history.estimator) == (
        2,
        2,
        "mine.py:Mine",
    )
    assert [now.time_s for _, now in seen if now.time_s < 1] == [0, 0.5, 0, 0.5]
    for sensor in observations.sensors:
        given = [now for _, now in seen if sensor.name in now.readings]
        assert [now.time_tai_ns for now in given] == sensor.times.tolist()
        assert np.array_equal([now.readings[sensor.name] for now in given], sensor.values)
    first = seen[0][1]
    assert first.field_gcrf / 2 == pytest.approx(observations.references.field_gcrf[0])
    assert (first.sunlit, first.stars_gcrf["star_vector"]) == (True, pytest.approx([0, 0.6, 0.8]))
    assert (history.quality == adcs_ground.Quality.DEGRADED).all() and np.isnan(history.covariance).all()


def test_the_advice_for_a_missing_sigma_is_one_that_can_be_followed(flown, tmp_path):
    summary = pipeline.process(
        flown / "mission.toml", tmp_path / "out", estimator=own(tmp_path, "return 0, 0, 0, 1")
    )
    reasons = [stretch["reason"] for stretch in summary["limits_of_coverage"]]
    assert reasons == ["mine.py:Mine gave no valid covariance. Return an adcs_ground.Estimate with one."]
    assert not any("mission file" in text or "sigma_deg" in text for text in summary["warnings"])


def test_what_is_no_rotation_or_no_covariance_is_counted(tmp_path):
    answers = "None, [0, 0, 0, 2], [np.nan] * 4, E([0, 0, 0, 1], None, -np.eye(3)), "
    answers += "E([0, 0, 0, 1], [1, 2, 3], 1e-6 * np.eye(3))"
    name = own(tmp_path, f"return [{answers}][int(now.time_s)]", "E = adcs_ground.Estimate")
    simulation = mission({"gyro": {}}, duration_s=4)
    history = adcs_ground.estimate(simulation.observations, simulation.spacecraft, name)
    assert history.quality.tolist() == [0, 1, 0, 1, 2]
    assert (history.quaternions[1].tolist(), history.rates[4].tolist()) == ([0, 0, 0, 1], [1, 2, 3])
    for words in ("not finite", "unit length", "positive definite", "not checked", "no covariance at 1 "):
        assert words in " ".join(history.fit.warnings)


@pytest.mark.parametrize("command", ["process", "compare"])
@pytest.mark.parametrize(
    ("body", "head", "message"),
    [
        (
            "return None if now.time_s < 7 else np.linalg.inv(np.zeros((2, 2)))",
            "",
            "mine.py, line 5, at the sample of 2025-03-20T03:00:07",
        ),
        ("return beside.wrong()", "import mine_helper as beside", "mine_helper.py, line 2, at the sample of"),
        ("raise SystemExit(0)", "", "SystemExit: 0"),
        ("return [1, 2, 3]", "", "has the shape (3,); it needs the shape (4,)"),
        ("return 'abcd'", "", "is a str"),
        ("pass", "import no_such_library", "mine.py, line 2, while it was loaded: ModuleNotFoundError"),
        ("return (", "", "mine.py, line 5: is not valid Python"),
        ("pass\n    def __init__(self, gain): pass", "", "built with no arguments"),
    ],
)
def test_a_fault_in_it_is_placed(flown, tmp_path, monkeypatch, command, body, head, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine_helper.py").write_text("def wrong():\n    return 1 / 0\n")
    result = run(
        command, flown / "mission.toml", "--estimator", own(tmp_path, body, head), "--out", tmp_path / "out"
    )
    sys.modules.pop("mine_helper", None)
    assert (result.code, (tmp_path / "out").exists()) == (2, False)
    assert message in result.err


@pytest.mark.parametrize(
    ("name", "message"),
    [("mine.py", "FILE.py:NAME"), ("other.py:Mine", "no such file"), ("mine.py:Mien", "Did you mean Mine?")],
)
def test_a_wrong_name(flown, tmp_path, name, message):
    own(tmp_path, "pass")
    result = run("process", flown / "mission.toml", "--estimator", tmp_path / name, "--out", tmp_path / "out")
    assert (result.code, message in result.err) == (2, True)


def test_a_mission_file_cannot_run_code(flown, tmp_path):
    folder = shutil.copytree(flown, tmp_path / "mission")
    name = own(tmp_path, "pass", f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with (folder / "mission.toml").open("a") as file:
        file.write(f"[estimator]\nname = {json.dumps(name)}\n")
    for command, option in (("process", "--out"), ("update", "--archive")):
        result = run(command, folder / "mission.toml", option, tmp_path / command)
        assert (result.code, "cannot run code" in result.err) == (2, True)
    assert not (tmp_path / "ran").exists()


def test_the_copy_on_the_ground_does_what_flew(flown, tmp_path):
    options = ["--truth", flown / "truth.csv", "--estimator", PYTHON, "--out", tmp_path]
    result = run("compare", flown / "mission.toml", *options)
    table = pd.read_csv(tmp_path / "compare.csv", index_col="estimator")
    assert sorted(table.index) == [PYTHON, "onboard"]
    assert table.from_onboard_max_deg[PYTHON] < 1e-6 < table.rms_deg[PYTHON] < 10
    assert "differs from the downlinked estimate" in result.out
    assert "Running onboard (2 of 2)" in result.err
    assert (ROOT / "examples/complementary.py").read_text() in (ROOT / "docs/own-estimator.md").read_text()


def test_its_product_records_its_file_and_judges_nothing(flown, tmp_path):
    summary = pipeline.process(
        flown / "mission.toml", tmp_path, estimator=f"{flown}/complementary.py:Complementary"
    )
    assert (summary["estimator"], summary["onboard"]["verdict"]) == (
        "complementary.py:Complementary",
        "inconclusive",
    )
    assert "complementary.py" in summary["provenance"]["inputs"]


def test_calibrated_readings(flown):
    simulation = adcs_ground.simulate(
        load_scenario(flown / "scenario.toml").model_copy(update={"onboard": None})
    )
    raw, calibrated = (
        adcs_ground.estimate(simulation.observations, simulation.spacecraft, PYTHON, {"calibrated": flag})
        for flag in (False, True)
    )
    errors = [rms(difference(one.quaternions, simulation.truth.quaternions)) for one in (raw, calibrated)]
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize("rate", ["now.readings['gyro']", "None"])
def test_it_steers_in_the_simulators_loop(tmp_path, rate):
    name = own(tmp_path, f"return adcs_ground.Estimate(now.readings['star_tracker'], {rate})")
    keys = {"spacecraft": {"inertia": (0.00245, 0.00252, 0.00214)}, "controller": {"period_s": 4}}
    sensors = {kind: {"period_s": 4} for kind in ("star_tracker", "gyro")}
    simulation = mission(sensors, 0, 400, (1, -1, 1), onboard={"estimator": name, "period_s": 4}, **keys)
    energy = dot(simulation.truth.rates, simulation.truth.rates @ simulation.true_inertia)
    assert energy[-1] < 0.4 * energy[0]
    sent, tracker = simulation.observations.onboard.values, simulation.observations.sensors[0].values
    assert norm(difference(sent[-50:], tracker[-50:])).max() < 1e-9


def test_the_c_example_has_an_honest_covariance(in_c):
    simulation = adcs_ground.simulate(load_scenario("kinatas").model_copy(update={"duration_s": 150.0}), 1)
    history = adcs_ground.estimate(simulation.observations, simulation.spacecraft, f"{in_c}:Flight")
    errors = np.degrees(difference(history.quaternions, simulation.truth.quaternions))
    assert rms(errors) < 0.2
    assert 0.5 < rms(errors / history.sigma_deg) / np.sqrt(3) < 1.5


def test_the_c_example_replays_the_demo(in_c):
    observations, spacecraft = pipeline.load(
        ROOT / "telemetry_samples/demo/mission.toml", stop="2026-03-14T09:40:00Z"
    )
    history = adcs_ground.estimate(observations, spacecraft, f"{in_c}:Demo")
    sent = adcs_ground.estimate(replace(observations, sensors=()), spacecraft, "onboard")
    assert history.known.all()
    assert (
        np.degrees(np.nanmedian(norm(difference(history.at(sent.times).quaternions, sent.quaternions)))) < 8
    )
