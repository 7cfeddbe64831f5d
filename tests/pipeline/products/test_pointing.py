"""Instruments, from the mission file to the products, and SPICE's geometry from our kernels alone."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground import AttitudeHistory, InputError
from adcs_ground.time import from_utc
from pipeline.mission import load_mission
from pipeline.mission.instruments import InstrumentKeys
from pipeline.products import write_products
from pipeline.products.identity import Identity
from pipeline.products.spice_names import spice_names
from tests.support import cli
from tests.support.geometry import by_spice, differences_deg
from tests.support.ground import DAY_1, DAY_2, Ground, flight
from tests.support.histories import Top, environment, run_of, times_at
from tests.support.readers import ATTITUDE_FORMATS, kernels, read_back, segments_of

CAMERA = """
[instruments.cam]
boresight = [2, -1, 2]
target = 'sun'

[instruments.ion-trap]
boresight = [1, 0, 0]
"""
BORESIGHT = np.array([2, -1, 2]) / 3


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two days of one pass, with every format. No row falls on midnight."""
    ground = Ground.made(tmp_path_factory.mktemp("pointed"), "midnight")
    ground.edit('{ field = "time" }', '{ field = "time", offset_s = 0.25 }')
    ground.mission.write_text(ground.mission.read_text() + CAMERA)
    ground.run("update", *(f"--format={kind}" for kind in (*ATTITUDE_FORMATS, "spk")))
    return ground


@pytest.mark.parametrize("start", ["2024-03-01T00:00:00Z", "2016-12-31T23:30:00Z"])  # the second has a leap
def test_spice_finds_the_same_sky_and_ground_from_our_kernels(tmp_path, start):
    top = Top(start=int(from_utc(start)[0]))
    history = top.history(np.r_[np.arange(0, 3000, 10.0), np.arange(60_000, 63_000, 10.0)])
    instruments = {"cam": InstrumentKeys(boresight=(2.0, -1.0, 2.0))}
    run = run_of(history, instruments=instruments)
    run = replace(run, observations=replace(run.observations, environment=environment(top.start)))
    frame = write_products(run, tmp_path, formats=["spk", "ck"])["instruments"]["cam"]["spice_frame"]
    ours = history[::7].pointing(BORESIGHT)
    assert 15 < ours["latitude_deg"].notna().sum() < len(ours) - 15
    with kernels(tmp_path) as spice:
        for name, sight in ((frame, np.eye(3)[2]), ("TESTSAT_BODY", BORESIGHT)):
            theirs = by_spice(spice, "TESTSAT_BODY", name, sight, history.times[::7])
            assert max(differences_deg(ours, theirs).values()) < 1e-4
        first = spice.str2et(start.rstrip("Z"))
        assert spice.subslr("NEAR POINT/ELLIPSOID", "EARTH", first, "ITRF93", "CN+S", "TESTSAT_BODY")
        assert spice.spkpos("MOON", first, frame, "LT+S", "TESTSAT_BODY")[1] == pytest.approx(1.3, abs=0.1)


def test_the_orbit_kernel_stands_alone_and_warns_once(tmp_path):
    history = Top().history([0.0])
    assert len(write_products(run_of(history), tmp_path, formats=["spk"])["warnings"]) == 1
    with kernels(tmp_path) as spice:
        state = spice.spkezr("TESTSAT_BODY", spice.str2et("2024-03-01T00:00:00"), "J2000", "NONE", "EARTH")[0]
    np.testing.assert_allclose(state * 1e3, np.r_[history.position_gcrf[0], history.velocity_gcrf[0]], atol=1)
    (tmp_path / "both").mkdir()
    assert len(write_products(run_of(history), tmp_path / "both", formats=["ck", "spk"])["warnings"]) == 1


def test_instruments_frames_are_distinct_and_short_enough():
    instruments = ["body", "cam", "x" * 39 + "1", "x" * 39 + "2", "earth"]
    names = [spice_names(name, Identity()) for name in ("Pathfinder number 1", "Pathfinder number 2", "IAU")]
    frames = [frame for own in names for frame in own.instrument_frames(instruments).values()]
    words = {frame.name for frame in frames} | {own.frame for own in names}
    assert (len(words), len({frame.code for frame in frames}), max(map(len, words))) == (18, 15, 26)
    assert "PATHFINDER_NUMBER_1_CAM" in words
    assert "IAU_EARTH" not in words


def test_the_pointing_error_is_from_good_rows_where_there_are_any(tmp_path):
    """The boresight is on a cone about the target, so it is 40° off. The rows in eclipse are all degraded."""
    top, seconds = Top(), np.arange(0, 6000, 10.0)
    in_eclipse = environment().at(times_at(seconds)).sun_visible < 1
    history = top.history(seconds, sigma_deg=np.where(in_eclipse | (seconds == 0), 5, 0.1))
    history.quaternions[0] = [0, 0, 0, 1]
    x, y, z = top.momentum_gcrf
    target = float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arcsin(z)))
    instruments = {"cam": InstrumentKeys(boresight=(0.0, 0.0, 1.0), target=target)}
    error = write_products(run_of(history, instruments=instruments), tmp_path)["instruments"]["cam"]["error"]
    assert not in_eclipse[0]
    for part, grade, sigma_deg in (
        ("all", "good", 0.1),
        ("sunlight", "good", 0.1),
        ("eclipse", "degraded", 5),
    ):
        found = [error[part][key] for key in ("median_deg", "p95_deg", "largest_deg", "median_sigma_deg")]
        assert (found, error[part]["quality"]) == (pytest.approx([40, 40, 40, sigma_deg * 2**0.5]), grade)
    assert (error["eclipse"]["rows"], error["sunlight"]["rows"]) == (
        in_eclipse.sum(),
        (~in_eclipse).sum() - 1,
    )


@pytest.mark.parametrize("kind", ATTITUDE_FORMATS)
def test_the_files_of_two_days_leave_no_hole_at_midnight(archive, kind):
    times = from_utc(
        [f"{DAY_1}T23:59:59.5", f"{DAY_1}T23:59:59.999999", f"{DAY_2}T00:00:00", f"{DAY_2}T00:00:00.1"]
    )
    days = [read_back(archive.product(day, 1), kind, times, "TEST_1_BODY")[0] for day in (DAY_1, DAY_2)]
    theirs, ours = np.r_[days[0][:2], days[1][2:]], archive.history().at(times)
    misses = (ours.rotation().inv() * Rotation.from_quat(theirs)).magnitude()
    assert (np.degrees(misses) < ours.total_sigma_deg).all()  # each day has a fit of its own
    if kind == "cdf":
        first, second = (segments_of(archive.product(day, 1), kind) for day in (DAY_1, DAY_2))
        assert first[-1].times[-1] < second[0].times[0]
    assert AttitudeHistory.read(archive.product(DAY_1, 1)).times[-1] < times[0]  # the tables are as they were


def test_each_instrument_has_its_columns_its_figures_and_its_trend(archive):
    product = archive.product(DAY_2, 1)
    table, history = pd.read_parquet(product / "attitude.parquet"), AttitudeHistory.read(product)
    for name, boresight in (("cam", BORESIGHT), ("ion-trap", [1, 0, 0])):
        expected = history.pointing(boresight).drop(columns="quality").add_prefix(f"{name}_")
        np.testing.assert_allclose(table[expected.columns], expected)
    np.testing.assert_allclose(table["cam_target_angle_deg"], table["cam_sun_angle_deg"], atol=1e-5)
    figures = json.loads((product / "summary.json").read_bytes())["instruments"]
    assert (figures["ion-trap"]["error"], figures["cam"]["target"]) == (None, "sun")
    truth = flight().truth_at(history.times).pointing(BORESIGHT)["sun_angle_deg"]
    found = figures["cam"]["error"]["all"]
    expected = pytest.approx(np.percentile(truth, [50, 95, 100]), abs=3 * found["median_sigma_deg"])
    assert [found[key] for key in ("median_deg", "p95_deg", "largest_deg")] == expected
    (line,) = [
        line for line in archive.run("status", "--trends").out.splitlines() if "error (°) median" in line
    ]
    assert line.split()[:2] == ["cam", "pointing"]
    assert f"{found['median_deg']:.5g}" in line


def test_point_reads_an_archive_at_the_users_times(archive, tmp_path):
    times = [f"{DAY_2}T00:10:00.125Z", f"{DAY_1}T23:59:59.5Z", f"{DAY_2}T09:00:00Z", "soon"]
    (tmp_path / "times.csv").write_text("\n".join(["when", *times]))
    outcome = cli.run(
        "point", archive.archive, tmp_path / "times.csv", "--boresight", "-2, 1,-2", "--time", "when"
    )
    table = pd.read_csv(io.StringIO(outcome.out))
    expected = archive.history().at(times[:3]).pointing(-BORESIGHT)
    assert list(table) == ["time", *expected]
    np.testing.assert_allclose(table.iloc[:3, 1:-1], expected.iloc[:, :-1], atol=1e-7)
    assert table["quality"].tolist() == ["good", "good", "none", "none"]
    (tmp_path / "bare.txt").write_text("\n".join(times))
    assert (
        cli.run("point", archive.archive, tmp_path / "bare.txt", "--boresight", "-2,1,-2").out == outcome.out
    )
    assert all(
        part in outcome.err for part in ("2 of 4 rows have an attitude", "1 rows have no readable time")
    )


def test_point_at_the_products_own_times_says_what_it_lacks(archive, tmp_path):
    product, out = archive.product(DAY_1, 1), tmp_path / "out.csv"
    outcome = cli.run("point", product / "attitude.csv", "--boresight", "0,0,1", "--out", out)
    assert (outcome.code, outcome.out) == (0, "")
    assert "no position" in outcome.err
    assert pd.read_csv(out)["time"].tolist() == pd.read_csv(product / "attitude.csv")["time"].tolist()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--boresight", "0,0"), "not a direction"),
        (("--boresight", "z"), "not a direction"),
        (("--boresight", "0,0,1", "--time", "utc"), "there is no table"),
        (("--boresight", "0,0,1", "--out", "attitude.csv"), "one of the inputs"),
    ],
)
def test_mistakes_of_point(archive, monkeypatch, options, complaint):
    monkeypatch.chdir(archive.product(DAY_1, 1))
    outcome = cli.run("point", ".", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert complaint in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("'sun'", "'nadri'", "instruments.cam.target: unknown target 'nadri'. Did you mean 'nadir'"),
        ("'sun'", "[1, 0, 0]", "neither a name nor two angles"),
        ("'sun'", "[22, 183.6]", "no place on the sky"),
        ("'sun'", "{ ra_deg = nan, dec_deg = 0 }", "no place on the sky"),
        ("[2, -1, 2]", "[0, 0, 0]", "instruments.cam.boresight"),
        ("ion-trap", "CAM", "in another case"),
        ("ion-trap", '"=a()"', "cannot name an instrument"),
        ('frame = "GCRF"', 'frame = "DSL"', "onboard.frame: DSL follows the spin axis"),
    ],
)
def test_mistakes_in_the_mission_file(archive, tmp_path, old, new, complaint):
    (tmp_path / "mission.toml").write_text(archive.mission.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_mission(tmp_path / "mission.toml")


def test_point_never_overwrites_a_product_of_the_archive_that_it_reads(archive):
    published = archive.product(DAY_1, 1) / "attitude.csv"
    before = published.read_bytes()
    outcome = cli.run("point", published.parents[3], "--boresight", "0,0,1", "--out", published)
    assert (outcome.code, published.read_bytes()) == (2, before)
    assert "one of the inputs" in outcome.err
