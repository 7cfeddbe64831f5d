import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from adcs_ground import Scenario
from adcs_ground.montecarlo import Run, Study, statistics_of
from adcs_ground.montecarlo.trial import Trial, scored
from adcs_ground.rotations import from_rotvec, multiply
from adcs_ground.simulation.dispersion import dispersed
from tests.support.cli import run
from tests.support.papers import mission

SCENARIO = """duration_s = 40
spacecraft = { name = "<img src=x>" }
sensors.stars = { type = "star_tracker", sigma = 0.1 }
"""
ESTIMATOR = """import adcs_ground, numpy as np
STEPS = []
class Tracker:
    def step(self, now):
        STEPS.append(now)
        if len(STEPS) == 20 and np.random.random() < 0.5:
            raise ValueError("<b>lost</b>")
        return adcs_ground.Estimate(now.readings["stars"], None, np.radians(0.1) ** 2 * np.eye(3))
"""
STUDY = Study(Scenario(duration_s=199), ("one",))
SECONDS = np.arange(200.0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my scenario.toml").write_text(SCENARIO)
    (tmp_path / "=mine.py").write_text(ESTIMATOR)
    return tmp_path


@pytest.fixture(scope="module")
def truth():
    return mission({"gyro": {}}, duration_s=199).truth


def trial(truth, errors_deg, sigma_deg=1.0):
    quaternions = multiply(truth.quaternions, from_rotvec(np.radians(errors_deg)))
    covariance = truth.covariance + np.radians(sigma_deg) ** 2 * np.eye(3)
    return scored(STUDY, SECONDS, replace(truth, quaternions=quaternions, covariance=covariance), truth)


def study(out, *options):
    return run(
        "montecarlo",
        "my scenario.toml",
        "--runs",
        6,
        "--estimator",
        "=mine.py:Tracker",
        "--out",
        out,
        *options,
    )


def test_a_study_does_not_depend_on_its_workers_and_a_run_can_be_repeated(folder):
    assert (study("alone").code, study("two", "--workers", 2).code) == (0, 0)
    for name in ("montecarlo.csv", "montecarlo.json", "montecarlo.html"):
        assert (folder / "alone" / name).read_bytes() == (folder / "two" / name).read_bytes()
    table = pd.read_csv("alone/montecarlo.csv", index_col="seed")
    failed = table[table.outcome == "failed"]
    assert (len(table), set(table.outcome)) == (6, {"failed", "converged"})
    assert failed.message.str.startswith("'=mine.py, line 7, at the sample of").all()
    assert table["orbit.altitude_km"].nunique() == table["sensors.stars.sigma"].nunique() == 6
    summary = json.loads((folder / "alone/montecarlo.json").read_text())["estimators"]["=mine.py:Tracker"]
    assert (summary["outcomes"]["failed"], summary["worst_seeds"][0]) == (len(failed), failed.index[0])
    page = (folder / "alone/montecarlo.html").read_text(encoding="utf-8")
    assert "<img src=x>" not in page and "<b>lost" not in page
    assert f"{6 - len(failed)} of 6 converged" in page
    assert f"Failed: {len(failed)}." in page

    seed = table.rms_deg.idxmax()
    assert run(*shlex.split(table.command[seed])[1:]).code == 0
    assert pd.read_csv(f"seed-{seed}/montecarlo.csv").rms_deg[0] == table.rms_deg[seed]
    run("simulate", "my scenario.toml", "--disperse", "--seed", seed, "--out", "one")
    run("compare", "one/mission.toml", "--truth", "one/truth.csv", "--estimator", "svd", "--out", "one/c")
    assert pd.read_csv("one/c/compare.csv").rms_deg[0] == pytest.approx(table.rms_deg[seed], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--estimator", "qest"], "Did you mean 'quest'"),
        (["--estimator", "=mine.py:Other"], "has no class Other"),
        (["--estimator", "request"], "every run failed. With seed 0: the estimator request needs a gyro"),
        (["--converged-deg", "nan"], "out of range"),
        (["--workers", 2, "--scheduler", "127.0.0.1:1"], "exclude each other"),
    ],
)
def test_a_study_that_cannot_run(folder, options, message):
    result = run("montecarlo", "my scenario.toml", "--runs", 2, "--out", "out", *options)
    assert (result.code, message in result.err, (folder / "out").exists()) == (2, True, False)


def test_dispersions_have_their_stated_sizes():
    sensors = {
        "mag": {"type": "magnetometer"},
        "sun": {"type": "sun_vector"},
        "gyro": {"type": "gyro", "calibrate": False},
    }
    nominal = Scenario(sensors=sensors, motion={"rate_deg_s": (0, 0, 10)}, dispersions={"node_deg": 0})
    drawn = pd.DataFrame(dispersed(nominal, seed)[1] for seed in range(300))
    sizes = {
        "start_offset_s": 3600,
        "orbit.altitude_km": 10,
        "spacecraft.inertia_error.x": 0.02,
        "motion.rate_deg_s.z": 1,
    }
    sizes |= {"sensors.mag.bias.y": 100, "sensors.mag.sigma": 10, "sensors.sun.misalignment_deg.x": 0.1}
    assert drawn[list(sizes)].std().to_dict() == pytest.approx(sizes, rel=0.15)
    assert not {"orbit.node_deg", "sensors.gyro.bias.x", "sensors.mag.misalignment_deg.x"} & set(drawn)
    mag = dispersed(nominal, 7)[0].sensors["mag"]
    assert (mag.stated_sigma, mag.sigma, mag.bias[1]) == (
        100,
        *drawn.loc[7, ["sensors.mag.sigma", "sensors.mag.bias.y"]],
    )


@pytest.mark.parametrize(
    ("levels", "outcome", "converged_s", "diverged_s"),
    [
        ((50, 1, 1, 1), "converged", 50, np.nan),
        ((50, 1, 20, 1), "diverged", 50, 100),
        ((50, 5, 5, 5), "not converged", np.nan, np.nan),
        ((50, 50, 50, 50), "diverged", np.nan, np.nan),
    ],
)
def test_outcomes(truth, levels, outcome, converged_s, diverged_s):
    found = trial(truth, np.outer(np.repeat(levels, 50), [1, 0, 0]))
    assert found.outcome == outcome
    assert (found.converged_s, found.diverged_s) == pytest.approx((converged_s, diverged_s), nan_ok=True)


@pytest.mark.parametrize(
    ("sigma", "verdict"), [(0.5, "consistent"), (0.4, "overconfident"), (0.65, "conservative")]
)
def test_consistency_and_percentiles_of_normal_errors(truth, sigma, verdict):
    rng = np.random.default_rng(0)
    runs = [Run(seed, {}, {"one": trial(truth, rng.normal(0, 0.5, (200, 3)), sigma)}) for seed in range(50)]
    found = statistics_of(runs, "one")
    assert (found.consistency, found.mean_nees) == (verdict, pytest.approx(3 * (0.5 / sigma) ** 2, rel=0.03))
    assert found.mean_nees_bounds == pytest.approx((117.98 / 50, 185.80 / 50), abs=1e-3)  # a table of χ², 150
    assert (found.share_in_bounds > 0.9) == (verdict == "consistent")
    assert found.error_deg[1].mean() == pytest.approx(0.5 * np.sqrt(2.366), rel=0.03)  # the median of χ², 3
    lost = statistics_of([*runs[:45], *[Run(99, {}, {"one": Trial("failed")})] * 5], "one")
    assert np.isnan(lost.error_deg[2]).all() and np.isfinite(lost.error_deg[1]).all()
    assert lost.solved == pytest.approx(0.9)
