"""What summary.json says of the sensors, the clock and the stretches that are not good."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cdflib import CDF
from pyarrow import parquet

from adcs_ground.fit import FitReport
from adcs_ground.sensors.solar_cells import SolarCells
from pipeline.products import write_products
from pipeline.products.limits import stretches_not_good
from tests.support.flawed_fit import flawed_run
from tests.support.histories import Top, run_of, times_at


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    folder = tmp_path_factory.mktemp("product")
    write_products(flawed_run(), folder)
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def test_the_health_of_each_sensor(summary):
    keys = "agreement", "disagreeing_share", "used_share", "median_sigma_without_deg"
    assert [summary["sensors"]["cells"][key] for key in keys] == pytest.approx([1.5, 0.1, 0.8, 3])
    assert [summary["sensors"]["mag"][key] for key in keys] == [None, None, 1, None]


def test_the_cells_response_and_shadows(summary):
    response, shadows = (summary["sensors"]["cells"][key] for key in ("response", "shadows"))
    curve = dict(zip(response["incidence_deg"], response["share"], strict=True))
    assert (response["edge_deg"], curve[45], curve[90]) == pytest.approx((60, 0.5**0.5, 0))
    assert shadows["top"] == {
        "shadowed_share": 0.5,
        "least_transmission": 0.25,
        "darkest_sun_body": [0, 1, 0],
    }
    assert set(shadows["side"].values()) == {None}
    assert summary["calibration_labels"]["cells"] == {"gain": ["top", "side"]}


def test_a_stray_field_is_given_for_its_own_current(tmp_path):
    """The model's own prediction says which numbers of the term belong to which current."""
    run = flawed_run()
    (mag,) = run.observations.sensors
    currents = np.eye(2)[np.arange(300) % 2] * [2, -5]
    cells = SolarCells(
        name="other", times=mag.times, values=currents, normals=np.eye(3)[:2], labels=("a: 1", "b")
    )
    mag = replace(mag, disturbances=None).in_context(1e-7, [cells])
    term, values = mag.stray_sources[0].term, np.arange(6) * 1e-9
    fitted = replace(
        run.history.fit.calibration["cells"]["gain"], value=values, sigma=values, labels=term.labels
    )
    fit = FitReport(calibration={"mag": {term.name: fitted}}, calibrated_sensors=(mag,))
    found = write_products(replace(run, history=replace(run.history, fit=fit)), tmp_path)["sensors"]["mag"]
    predicted_nt = mag.total_bias({term.name: values})[:2] * 1e9
    for one, name, current, field in zip(
        found["stray_fields"], ("a: 1", "b"), (2, -5), predicted_nt, strict=True
    ):
        assert (one["source"], one["current"]) == ("other", name)
        assert np.multiply(one["field_nT"], current) == pytest.approx(field)
        assert one["largest_field_nT"] == pytest.approx(np.linalg.norm(field))


def test_the_clock_and_the_limits_of_coverage(summary):
    assert summary["clock"] == {
        "epoch": "2024-03-01T00:00:00.000000Z",
        "offset_s": 2,
        "offset_sigma_s": 0.3,
        "drift_ppm": pytest.approx(40),
        "drift_sigma_ppm": pytest.approx(5),
        "steps": [],
        "significant": True,
        "times_corrected": True,
    }
    (stretch,) = summary["limits_of_coverage"]
    assert (stretch["start"][11:19], stretch["stop"][11:19]) == ("00:01:40", "00:01:49")
    assert (stretch["reason"], stretch["share"]) == ("Two attitudes.", pytest.approx(1 / 30))


def test_what_an_estimator_does_not_find_is_null(tmp_path):
    run = flawed_run()
    summary = write_products(replace(run, history=replace(run.history, fit=FitReport())), tmp_path)
    assert summary["clock"] is None
    assert set(summary["sensors"]["mag"].values()) == {None}


@pytest.mark.parametrize("is_corrected", [True, False])
def test_each_file_says_whether_its_times_are_corrected(tmp_path, is_corrected):
    write_products(flawed_run(is_corrected=is_corrected), tmp_path, formats=["aem", "aem-xml", "cdf", "ck"])
    metadata = json.loads(parquet.read_schema(tmp_path / "attitude.parquet").metadata[b"adcs_ground"])
    assert (metadata["clock"] or {}).get("offset_s") == (2 if is_corrected else None)
    for name in ("attitude.aem", "attitude.aem.xml", "attitude.tsc", "report.html"):
        assert ("corrected for the fitted clock error" in (tmp_path / name).read_text()) == is_corrected, name
    text = " ".join(CDF(tmp_path / "attitude.cdf").globalattsget()["TEXT"])
    assert ("ahead by 2.000000 s" in text) == is_corrected


def test_every_row_of_a_grid_that_is_not_good_has_one_reason(tmp_path):
    seconds = np.r_[np.arange(0, 100, 4.0), np.arange(1000, 1100, 4.0)]
    history = Top().history(seconds, np.where((seconds > 40) & (seconds < 60), 5, 0.05))
    limits = write_products(run_of(history), tmp_path, step_s=1)["limits_of_coverage"]
    table = pd.read_csv(tmp_path / "attitude.csv")
    reasons = sum(table["time"].between(one["start"], one["stop"]) for one in limits)
    assert reasons.tolist() == (table["quality"] != "good").tolist()
    assert ["gap in the telemetry" in one["reason"] for one in limits] == [False, True]


def test_a_step_too_long_to_interpolate_has_its_own_reason():
    history = Top(precession_deg_s=100).history(np.arange(0, 50, 10.0))
    (stretch,) = stretches_not_good(history, history.at(times_at([10, 12, 15, 20])))
    assert [stretch.start, stretch.stop] == times_at([12, 15]).tolist()
    assert "too far apart" in stretch.reason


def test_cells_that_never_saw_the_sun(tmp_path):
    run = flawed_run()
    optics = run.history.fit.optics["cells"]
    nowhere = {name: getattr(optics, name)[:0] for name in ("sun_body", "transmission", "shadowed")}
    fit = replace(run.history.fit, optics={"cells": replace(optics, **nowhere)})
    summary = write_products(replace(run, history=replace(run.history, fit=fit)), tmp_path)
    assert summary["sensors"]["cells"]["shadows"]["top"]["shadowed_share"] is None
    assert (tmp_path / "report.html").read_text().count("never lit well enough") == 2
