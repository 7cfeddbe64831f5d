"""What earlier releases wrote still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from adcs_ground.history import AttitudeHistory
from adcs_ground.time import to_iso
from pipeline.calibration_file import read_calibration
from tests.support.ground import DAY_1, DAY_2, Ground

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=["archive-0.1", "archive-0.2"])
def old(request, tmp_path):
    return Ground(shutil.copytree(FIXTURES / request.param, tmp_path / "old"))


def assert_holds(history, *products):
    table = pd.concat([pd.read_csv(product / "attitude.csv") for product in products])
    assert list(to_iso(history.times)) == list(table["time"])
    assert history.known.all()
    np.testing.assert_allclose(np.abs(np.sum(history.quaternions * table.filter(regex="^q.$"), axis=1)), 1)
    np.testing.assert_allclose(history.sigma_deg, table.filter(like="sigma"), rtol=1e-3)


@pytest.mark.parametrize("file", ["", "attitude.parquet", "attitude.csv"])
def test_a_product(old, file):
    assert_holds(AttitudeHistory.read(old.product(DAY_2, 1) / file), old.product(DAY_2, 1))


@pytest.mark.parametrize("file", ["", "attitude.csv"])
def test_a_product_of_release_0_2_and_its_aems(file):
    history = AttitudeHistory.read(FIXTURES / "product-0.2" / file)
    assert_holds(history, FIXTURES / "product-0.2")
    for name in ("attitude.aem", "attitude.aem.xml"):
        sent = AttitudeHistory.read(FIXTURES / "product-0.2" / name).at(history.times)
        np.testing.assert_allclose(
            *(own.pointing([0, 0, 1])["dec_deg"] for own in (sent, history)), atol=1e-6
        )


def test_a_calibration(old):
    bias = read_calibration(old.product(DAY_2, 2) / "calibration.json")["mag"]["bias"]
    published = json.loads((old.product(DAY_2, 2) / "summary.json").read_text())["calibration"]["mag"]
    np.testing.assert_allclose(bias.value * 1e9, published["bias_nT"], rtol=1e-6)
    np.testing.assert_allclose(bias.sigma * 1e9, published["bias_sigma_nT"], rtol=1e-6)


@pytest.mark.parametrize("catalogue", ["kept", "rebuilt"])
def test_an_archive_is_read_and_added_to_without_being_redone(old, catalogue):
    assert_holds(old.history(), old.product(DAY_1, 1), old.product(DAY_2, 2))
    if catalogue == "rebuilt":
        (old.archive / "catalogue.sqlite").unlink()
    assert "2 days" in old.run("status").out
    trends = old.run("status", "--trends").out
    assert all(row in trends for row in ("mag residuals, rms (nT)", "mag bias (nT) x"))
    assert all(row in trends for row in ("Coverage (hours) good", "Rate (°/s) largest"))
    old.run("update", "--settle", 0)
    assert old.versions() == {DAY_1: 1, DAY_2: 2}
    assert "Waiting" not in old.run("status").out
    old.drop("evening")
    old.run("update", "--settle", 0)
    assert old.versions() == {DAY_1: 2, DAY_2: 2}
