import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from adcs_ground.rotations import from_rotvec, multiply
from pipeline.compare.scoring import Reference, score
from pipeline.simulate import write_mission
from tests.support.cli import run
from tests.support.papers import mission

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    write_mission(mission({"magnetometer": {}, "sun_vector": {}}, spacecraft={"name": NAME}), folder)
    return folder


def compare(folder, out, *options):
    return run("compare", folder / "mission.toml", "--out", out, *options)


def test_against_truth(folder, tmp_path):
    result = compare(folder, tmp_path, "--truth", folder / "truth.csv")
    table = pd.read_csv(tmp_path / "compare.csv", index_col="estimator")
    page = (tmp_path / "compare.html").read_text(encoding="utf-8")
    assert result.code == 0
    assert table.rms_deg.dropna().is_monotonic_increasing
    assert table.rms_deg["definitive"] < table.rms_deg["ekf-7"]
    assert table.rms_deg["ekf-7"] < table.rms_deg["quest"] <= table.rms_deg["triad"]
    assert table.sigma_rms_deg["quest"] == pytest.approx(table.rms_deg["quest"], rel=0.15)
    assert (table.run_s > 0).all()
    assert "request" not in table.index
    assert "<td>request</td><td>needs a gyro</td>" in page
    assert NAME not in page


def test_the_page_shades_the_eclipse_and_says_what_never_converged(tmp_path):
    flown = mission({"magnetometer": {"period_s": 20}}, duration_s=5700, orbit={"node_deg": 0})
    write_mission(flown, tmp_path)
    (tmp_path / "lost.py").write_text("class Lost:\n    def step(self, now):\n        return 0, 0, 0, 1\n")
    options = "--truth", tmp_path / "truth.csv", "--estimator", f"{tmp_path}/lost.py:Lost"
    assert "never" in compare(tmp_path, tmp_path / "out", *options).out
    assert pd.read_csv(tmp_path / "out/compare.csv")["converged_s"].isna().all()
    page = (tmp_path / "out/compare.html").read_text(encoding="utf-8")
    shaded = np.array(json.loads(page.partition("const shapes = ")[2].partition(".map")[0]))
    dark_s = 20 * np.sum(flown.observations.references.sun_visible < 1)
    assert (np.diff(shaded).sum() / 1000, dark_s > 1500) == (pytest.approx(dark_s, abs=20), True)


def test_against_definitive(folder, tmp_path):
    assert compare(folder, tmp_path, "--estimator", "svd", "--estimator", "definitive").code == 0
    table = pd.read_csv(tmp_path / "compare.csv", index_col="estimator")
    assert sorted(table.index) == ["definitive", "svd"]
    assert np.isnan(table.rms_deg["definitive"])
    assert 0.3 < table.rms_deg["svd"] < 1.5


@pytest.mark.parametrize(
    ("errors_deg", "reference_sigma_deg", "converged_s"),
    [
        ([12, 12], 0, np.inf),
        ([0.1, 12], 0, np.inf),
        ([12, 0.1], 0, 100),
        ([0.1, 0.1], 0, 0),
        ([12, 12], 9, np.nan),
    ],
)
def test_only_an_estimator_that_ends_right_has_converged(errors_deg, reference_sigma_deg, converged_s):
    truth = mission({"gyro": {}}, duration_s=199).truth
    turns = from_rotvec(np.outer(np.radians(np.repeat(errors_deg, 100)), [1, 0, 0]))
    reference = Reference("truth", truth.times, truth.quaternions, np.full((200, 3), reference_sigma_deg))
    found = score(replace(truth, quaternions=multiply(truth.quaternions, turns)), reference)
    assert found.converged_s == pytest.approx(converged_s, nan_ok=True)


def test_scores_of_a_known_error():
    truth = mission({"gyro": {}}, duration_s=199).truth
    error = np.outer(np.where(np.arange(200) < 40, 10.0, 1.0), [np.radians(1), 0, 0])
    covariance = np.tile(np.eye(3) * np.radians(1) ** 2, (200, 1, 1))
    history = replace(
        truth, quaternions=multiply(truth.quaternions, from_rotvec(error)), covariance=covariance
    )
    found = score(history, Reference("truth", truth.times, truth.quaternions, np.zeros((200, 3))))
    assert (found.coverage, found.converged_s, found.median_deg, found.max_deg) == pytest.approx(
        (1, 40, 1, 10)
    )
    assert found.rms_deg == pytest.approx(np.sqrt(0.2 * 100 + 0.8))
    assert found.within_3_sigma == pytest.approx(1 - 0.2 / 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read"),
        ("a,b\n1,2", "not a table of attitudes"),
        ("time,qx,qy,qz,qw\n2025-03-20T03:00:01Z,0,0,0,2", "row 1: has no unit quaternion"),
        ("time,qx,qy,qz,qw\n2020-01-01T00:00:00Z,0,0,0,1", "no row within"),
        ("time,qx,qy,qz,qw\n", "no row within"),
    ],
)
def test_bad_truth(folder, tmp_path, text, message):
    if text:
        (tmp_path / "truth.csv").write_text(text)
    result = compare(folder, tmp_path / "out", "--truth", tmp_path / "truth.csv", "--estimator", "svd")
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_with_no_attitude_from_definitive_the_reference_is_the_downlinked_estimate(tmp_path):
    sensors = {"magnetometer": {"calibrate": True}, "gyro": {"calibrate": True}}
    write_mission(mission(sensors, duration_s=20, onboard={}), tmp_path)
    result = compare(tmp_path, tmp_path / "out")
    assert result.code == 0
    assert "Nothing has checked that estimate" in result.out
    assert pd.read_csv(tmp_path / "out" / "compare.csv", index_col="estimator").coverage["definitive"] == 0
    page = (tmp_path / "out" / "compare.html").read_text(encoding="utf-8")
    assert "<td>request</td><td>needs the calibration of definitive, which gives no attitude</td>" in page
    assert "as definitive calibrates them" not in page
    alone = compare(tmp_path, tmp_path / "out", "--without", "magnetometer", "--estimator", "mekf")
    assert alone.code == 0
