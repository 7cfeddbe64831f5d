import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from adcs_ground.errors import InputError
from pipeline import products
from pipeline.products import FORMATS, check_formats, write_products
from tests.support.cli import run
from tests.support.histories import SPINNER, Top, run_of, truth_history

TOP = Top()
AEM_ONBOARD = """
[sources.flight]
files = "../attitude.aem"

[onboard]
source = "flight"
fields = ["qx", "qy", "qz", "qw"]
order = "xyzw"
frame = "GCRF"
rotates = "body_to_frame"
"""


def test_the_csv_is_as_designed(tmp_path):
    history = TOP.history([0, 1.5, 3], sigma_deg=[0.1, 5, 90])
    summary = write_products(run_of(history, warnings=("One.", "One.")), tmp_path)
    lines = (tmp_path / "attitude.csv").read_text().splitlines()
    assert (
        lines[0]
        == "time,qx,qy,qz,qw,wx_rad_s,wy_rad_s,wz_rad_s,sigma_x_deg,sigma_y_deg,sigma_z_deg,quality,flags"
    )
    assert lines[2].startswith("2024-03-01T00:00:01.500000Z,")
    assert ",5,5,5,degraded," in lines[2]
    assert lines[3].startswith("2024-03-01T00:00:03.000000Z,,,,,,,,,,,none,")
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["coverage"] == pytest.approx({"good": 1 / 3, "degraded": 1 / 3, "none": 1 / 3})
    assert (summary["warnings"], summary["onboard"], summary["spin"]) == (["One."], None, None)


def test_the_grid_is_even_in_utc_and_empty_in_a_gap(tmp_path):
    history = SPINNER.history(np.r_[np.arange(0.3, 40, 0.25), np.arange(100.3, 140, 0.25)])
    summary = write_products(run_of(history), tmp_path, step_s=10)
    table = pd.read_parquet(tmp_path / "attitude.parquet")
    assert table["time"].tolist() == pd.date_range("2024-03-01T00:00:10Z", periods=13, freq="10s").tolist()
    assert table["quality"].tolist() == ["good"] * 3 + ["none"] * 7 + ["good"] * 3
    assert table["spin_period_s"].notna().tolist() == table["qx"].notna().tolist()
    assert [arc["period_s"] for arc in summary["spin"]] == pytest.approx([2.999] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("step_s", "complaint"),
    [(0, "out of range"), (np.nan, "out of range"), (0.001, "limit"), (86_400, "no multiple")],
)
def test_a_bad_step(tmp_path, step_s, complaint):
    with pytest.raises(InputError, match=complaint):
        write_products(run_of(TOP.history([1, 50_000])), tmp_path, step_s=step_s)


@pytest.mark.parametrize("rows", [0, 1, 30])
def test_a_history_with_no_attitude(tmp_path, rows):
    history = TOP.history(np.arange(30.0), sigma_deg=90)[:rows]
    summary = write_products(run_of(history), tmp_path, formats=FORMATS, step_s=1)
    assert (summary["coverage"]["none"], summary["median_sigma_deg"]) == (1, None)
    assert "no attitude to write" in summary["warnings"][0]
    assert len(pd.read_csv(tmp_path / "attitude.csv")) == rows
    assert "No solution" in (tmp_path / "report.html").read_text()


def test_an_unknown_format_and_a_missing_extra(monkeypatch):
    with pytest.raises(InputError, match="aem, aem-xml, aem1, ck, spk, cdf"):
        check_formats(["oem"])
    monkeypatch.setattr(products, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'adcs-ground\[spice\]'"):
        check_formats(["aem", "ck"])


def onboard_summary(mission, out, *options):
    assert run("process", mission, "--out", out, *options).code == 0
    return json.loads((out / "summary.json").read_text())["onboard"]


@pytest.mark.usefixtures("shared_fits")
def test_the_faults_of_rough_are_found(shared, tmp_path):
    truth = tomllib.loads((shared / "truth/rough/truth.toml").read_text())
    onboard = onboard_summary(shared / "truth/rough/mission.toml", tmp_path)
    assert onboard["verdict"] == "fail"
    assert onboard["lag_s"] == pytest.approx(truth["onboard_lag_s"], abs=0.2)
    assert np.linalg.norm(np.subtract(onboard["mounting_deg"], truth["onboard_mounting_deg"])) < 0.25
    (found,) = onboard["divergences"]
    assert abs(pd.to_datetime(found) - pd.to_datetime(truth["onboard_diverged"])).max().total_seconds() < 30
    assert onboard["best_convention"] == {"order": "wxyz", "rotates": "body_to_frame"}


@pytest.mark.parametrize("mistake", ["order", "rotates"])
@pytest.mark.parametrize("mission", ["truth/rough/mission.toml", "flight/lightsail2/decoded.toml"])
def test_the_magnetometer_alone_names_the_convention(shared, tmp_path, mission, mistake):
    copy = shutil.copytree((shared / mission).parent, tmp_path / "in", copy_function=shutil.copyfile)
    text = (shared / mission).read_text()
    right = {key: tomllib.loads(text)["onboard"][key] for key in ("order", "rotates")}
    wrong = {"xyzw": "wxyz", "wxyz": "xyzw", "body_to_frame": "frame_to_body"}[right[mistake]]
    path = copy / (shared / mission).name
    path.write_text(text.replace(right[mistake], wrong))
    onboard = onboard_summary(path, tmp_path / "out", "--estimator", "onboard")
    assert (onboard["best_convention"], onboard["verdict"]) == (right, "fail")


def test_an_aem_as_the_onboard_attitude_is_held_to_the_missions_limits(shared, tmp_path):
    copy = shutil.copytree(shared / "truth/nanosat", tmp_path / "in", copy_function=shutil.copyfile)
    write_products(run_of(truth_history(copy)), tmp_path, formats=["aem"])
    mission = (copy / "mission.toml").read_text() + AEM_ONBOARD
    for limit, verdict in ((5, "pass"), (0.01, "inconclusive")):
        (copy / "mission.toml").write_text(f"{mission}limits = {{ rms_deg = {limit} }}")
        onboard = onboard_summary(copy / "mission.toml", tmp_path / "out", "--estimator", "mekf")
        assert (onboard["verdict"], onboard["limits"]["rms_deg"]) == (verdict, limit)
