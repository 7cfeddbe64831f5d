import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet

from adcs_ground.errors import InputError
from adcs_ground.history import PER_ROW, AttitudeHistory, Flag
from pipeline.calibration_file import read_calibration
from pipeline.products.tables import write_csv, write_parquet
from tests.support.histories import SPINNER, Top, times_at

TOP = Top()
FIXTURE = Path(__file__).parents[2] / "fixtures" / "product-v1"


@pytest.fixture
def history():
    made = TOP.history(np.arange(20) + 1e-9, sigma_deg=np.where(np.arange(20) == 5, 90, 0.1))
    made.flags[9] |= np.uint16(Flag.ARC_START | Flag.OUTLIER)
    made.covariance[0, 0, 1] = made.covariance[0, 1, 0] = 1e-7
    return replace(made, biases={"mag_bias_nT": made.rates * 1e3}, sigma_limits_deg=(1.0, 20.0))


def test_parquet_keeps_everything(history, tmp_path):
    write_parquet(history, None, "x", tmp_path / "attitude.parquet")
    back = AttitudeHistory.read(tmp_path)
    for name in PER_ROW:
        np.testing.assert_array_equal(getattr(back, name), getattr(history, name), strict=True)
    np.testing.assert_array_equal(back.biases["mag_bias_nT"], history.biases["mag_bias_nT"])
    assert (back.estimator, back.sigma_limits_deg) == ("exact", (1.0, 20.0))


def test_csv_keeps_the_attitude_and_its_gaps(history, tmp_path):
    write_csv(history, tmp_path / "attitude.csv")
    back = AttitudeHistory.read(tmp_path / "attitude.csv")
    for name in ("times", "quality", "flags"):
        np.testing.assert_array_equal(getattr(back, name), getattr(history, name))
    for name in ("quaternions", "rates", "sigma_deg"):
        np.testing.assert_allclose(getattr(back, name), getattr(history, name), atol=1e-9)


def test_a_newer_format_is_refused(history, tmp_path):
    path = tmp_path / "attitude.parquet"
    write_parquet(history, None, "x", path)
    parquet.write_table(
        parquet.read_table(path).replace_schema_metadata({"adcs_ground": '{"format_version": 2}'}), path
    )
    with pytest.raises(InputError, match="version 2, newer"):
        AttitudeHistory.read(path)


@pytest.mark.parametrize("content", [b"", b"PAR1 and no more", b"time,qx\n1,2\n", b"\x00\xff" * 9, None])
def test_anything_else_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=r"is not an attitude|cannot be read"):
        AttitudeHistory.read(tmp_path / "file")


def test_an_archive_is_the_latest_version_of_each_day(tmp_path):
    days = {
        "2024-02-29/v0001": TOP.history(np.arange(-20, 0.0)),
        "2024-03-01/v0002": TOP.history(np.arange(5.0), sigma_deg=1),
        "2024-03-01/v0010": TOP.history(np.arange(20.0)),
        "2024-03-02/v0001": TOP.history(89_990 + np.arange(20.0)),
        "2024-03-02/v0002": TOP.history([0.0])[:0],  # a day whose data were withdrawn
        "2024-03-03/v0001": TOP.history(172_800 + np.arange(20.0)),
    }
    for name, day in days.items():
        (tmp_path / "products" / name).mkdir(parents=True)
        write_parquet(day, None, "x", tmp_path / "products" / name / "attitude.parquet")
    (tmp_path / "archive.json").write_text('{"format_version": 1}')
    found = AttitudeHistory.read(tmp_path).at(times_at([-0.5, 15, 90_000, 172_810]))
    assert found.known.tolist() == [True, True, False, True]
    assert TOP.error_deg(found).max() < 1e-6
    assert len(AttitudeHistory.read(tmp_path, start="2024-03-01T00:00:10Z", stop="2024-03-02")) == 10
    (tmp_path / "archive.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="version 2, newer"):
        AttitudeHistory.read(tmp_path)


@pytest.mark.parametrize("name", ["", "attitude.csv", "attitude.aem", "attitude.aem.xml"])
def test_the_first_releases_product_opens(name):
    """The fixture is simulated (`SPINNER`), and is never written again: later releases must read it."""
    history = AttitudeHistory.read(FIXTURE / name)
    found = history.at(times_at([0, 2.1, 9.75, 30, 60.6]))
    assert found.known.tolist() == [True, True, True, False, True]
    assert SPINNER.error_deg(history).max() < 0.002
    assert SPINNER.error_deg(found).max() < 0.002
    np.testing.assert_allclose(found.rates[found.known], SPINNER.rates(found.times[found.known]), atol=1e-3)


def test_the_first_releases_product_opens_whole():
    history = AttitudeHistory.read(FIXTURE)
    summary = json.loads((FIXTURE / "summary.json").read_text())
    assert (len(history), history.estimator) == (summary["rows"], summary["estimator"]) == (44, "exact")
    assert history.quality.tolist() == [2] * 42 + [1, 0]
    assert history.flags[40] & Flag.ARC_START
    assert history.sigma_deg[0] == pytest.approx([0.05] * 3)
    assert history.biases["mag_bias_nT"][0].tolist() == [100, -200, 300]
    assert np.linalg.norm(history.position_gcrf, axis=1) == pytest.approx(6.9e6, rel=0.01)
    assert np.linalg.norm(history.velocity_gcrf, axis=1) == pytest.approx(7.6e3, rel=0.01)
    assert read_calibration(FIXTURE / "calibration.json")["mag"]["bias"].value == pytest.approx(
        [1e-7, -2e-7, 3e-7]
    )
