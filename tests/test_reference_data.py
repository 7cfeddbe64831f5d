"""The estimators on independently simulated truth and on flight data, through the command line."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from adcs_ground import AttitudeHistory
from adcs_ground.rotations import difference, norm
from pipeline import process
from tests.support.scoring import axis_error_deg, scored

pytestmark = pytest.mark.usefixtures("shared_fits")


@pytest.mark.parametrize(
    ("case", "rms_deg"),
    [  # a tenth above the figures of docs/accuracy.md
        *(("cells", 0.0097), ("spinner", 0.0263), ("nanosat", 0.0195)),
        *(("tumbler", 0.0484), ("rough", 0.129), ("long", 0.035)),
    ],
)
def test_definitive_against_truth(shared, tmp_path, case, rms_deg):
    score, summary = scored(shared / f"truth/{case}/mission.toml", tmp_path, "definitive")
    assert score["rms_deg"] <= rms_deg
    assert score["coverage"] >= (0.93 if case == "rough" else 0.95)
    assert score["good_share"] >= 0.9
    assert score["within_3_sigma"] >= 0.995
    assert score["sigma_rms_deg"] <= 3 * score["rms_deg"]
    if case == "rough":
        truth = tomllib.loads((shared / "truth/rough/truth.toml").read_text())
        assert (
            np.linalg.norm(np.subtract(summary["calibration"]["mag"]["bias_nT"], truth["mag_bias_nT"])) <= 50
        )


@pytest.mark.parametrize(("case", "rms_deg"), [("nanosat", 0.027), ("tumbler", 0.2), ("rough", 0.86)])
def test_mekf_against_truth(shared, tmp_path, case, rms_deg):
    score, _ = scored(shared / f"truth/{case}/mission.toml", tmp_path, "mekf")
    assert score["rms_deg"] <= rms_deg
    assert score["coverage"] >= 0.93
    assert score["within_3_sigma"] >= 0.9


@pytest.mark.long
@pytest.mark.parametrize(
    ("date", "estimator", "without", "field_deg", "correlation", "axis_deg"),
    [
        ("20230824", "mekf", (), 0.87, 0.93, 1),
        ("20230824", "definitive", ("cells",), 0.85, 0.93, 0.6),
        ("20231113", "mekf", (), 1.1, 0.97, 1),
        ("20231113", "definitive", ("cells",), 1.1, 0.97, 1),
        ("20231113", "definitive", ("cells", "gyro"), 1.18, 0.977, 0.5),
    ],
)
def test_suchai_3(shared, tmp_path, date, estimator, without, field_deg, correlation, axis_deg):
    """The score's field residual has no term for the stray field, so it rises where the fit finds one."""
    score, _ = scored(shared / f"flight/suchai3/{date}.toml", tmp_path, estimator, without)
    assert score["coverage"] >= 0.95
    assert score["field_median_deg"] <= field_deg
    assert score["cell_correlation"] >= correlation
    assert axis_error_deg(score, date) <= axis_deg


@pytest.mark.long
def test_the_cells_of_suchai_3_move_its_magnetometer(shared, tmp_path):
    """The score's field residual has no term for that, so the fit's own residuals are compared. Without the
    cells' readings, the predicted sunlight finds the same field."""
    mission = shared / "flight/suchai3/20231113.toml"
    score, summary = scored(mission, tmp_path / "all", "definitive")
    _, without = scored(mission, tmp_path / "without", "definitive", ("cells",))
    for one, source in ((summary, "cells"), (without, "sunlight")):
        fields = [field for field in one["sensors"]["mag"]["stray_fields"] if field["source"] == source]
        assert max(field["largest_field_nT"] for field in fields) > one["residuals"]["mag"]["rms"]
    assert without["residuals"]["mag"]["rms"] == pytest.approx(summary["residuals"]["mag"]["rms"], rel=0.1)
    assert score["cell_correlation"] >= 0.977
    assert axis_error_deg(score, "20231113") <= 1.5


@pytest.mark.long
def test_three_arcs_of_elfin_give_no_false_attitude(shared, tmp_path):
    """So few arcs fit false solutions, whose axis is many sigmas off although their periods are right."""
    summary = process(shared / "flight/elfin/mission.toml", tmp_path, stop="2022-01-12T12:00:00Z")
    assert summary["coverage"]["none"] == 1
    assert "an earlier run's calibration" in summary["warnings"][0]


@pytest.mark.long
def test_twelve_arcs_of_elfin_give_the_missions_own_spin_axis(shared, tmp_path):
    score, _ = scored(shared / "flight/elfin/mission.toml", tmp_path, "definitive")
    assert score["arcs"] == 12
    assert score["axis_median_deg"] <= 0.94  # a tenth above what release 0.2.0 gives


@pytest.mark.long
def test_lightsail_2_gets_no_more_than_its_passes_support(shared, tmp_path):
    _, summary = scored(
        shared / "flight/lightsail2/decoded.toml", tmp_path, "definitive", stop="2019-07-09T15:00:00Z"
    )
    assert summary["rows"] > 500
    assert summary["coverage"]["good"] == 0
    warnings = " ".join(summary["warnings"])
    assert "The cause is not known. Run `adcs-ground diagnose`." in warnings
    assert "too few" not in warnings


def test_swarm_is_solved_from_its_magnetometer_alone(shared, tmp_path):
    summary = process(shared / "flight/swarm/mission.toml", tmp_path)
    truth = pd.read_csv(shared / "flight/swarm/truth.csv")
    history = AttitudeHistory.read(tmp_path).at(truth["time"])
    errors = np.degrees(difference(history.quaternions, truth[["qx", "qy", "qz", "qw"]].to_numpy()))
    assert np.sqrt(np.mean(norm(errors) ** 2)) <= 1.4
    assert np.mean(np.abs(errors) <= 3 * history.sigma_deg) >= 0.95
    assert summary["onboard"]["verdict"] == "inconclusive"
