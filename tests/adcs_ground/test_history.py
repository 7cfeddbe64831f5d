import pickle
from dataclasses import replace
from datetime import UTC, datetime

import erfa
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground.errors import InputError
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.history import Flag, Quality, gaps
from adcs_ground.time import from_utc, to_iso
from tests.support.histories import SPINNER, Top, environment, times_at, truth_history

TOP = Top()


def erfa_tt(times):
    return erfa.taitt(2440587.5 + times // 86_400_000_000_000, times % 86_400_000_000_000 / 86_400e9)


def test_interpolation_is_right_at_120_degrees_a_second():
    found = SPINNER.history(np.arange(0, 30, 0.25)).at(times_at(np.linspace(0, 29.75, 1001)))
    assert found.known.all()
    assert SPINNER.error_deg(found).max() < 0.002
    assert np.degrees(np.abs(found.rates - SPINNER.rates(found.times))).max() < 0.02


@pytest.mark.parametrize("step", [0.5, 1.0, 1.4, 1.6, 2.0, 2.45])
def test_sigma_covers_the_error_of_an_undersampled_spinner(step):
    top = replace(SPINNER, cone_deg=0.5)
    found = top.history(np.arange(40) * step, sigma_deg=1e-4).at(times_at(np.linspace(0, 39 * step, 997)))
    assert found.known.all()
    assert np.all(top.error_deg(found) < 3 * found.total_sigma_deg)


@pytest.mark.parametrize(("case", "every"), [("rough", 5), ("rough", 30), ("tumbler", 20), ("spinner", 4)])
def test_sigma_covers_the_error_of_thinned_truth(shared, case, every):
    truth = truth_history(shared / "truth" / case)
    found = truth[::every].at(truth.times)
    known = found.known
    error = (found[known].rotation().inv() * truth[known].rotation()).as_rotvec(degrees=True)
    assert known.mean() > 0.95
    assert np.mean(np.abs(error) < 3 * found.sigma_deg[known]) > 0.99


def test_without_rates_the_sigma_allows_for_the_straight_path():
    history = TOP.history(np.arange(0, 600, 10.0), sigma_deg=1e-4)
    found = replace(history, rates=history.rates * np.nan).at(times_at(np.arange(0, 590, 1.0)))
    assert 0.01 < TOP.error_deg(found).max() < 0.1
    assert np.all(TOP.error_deg(found) < 3 * found.total_sigma_deg)
    assert np.isnan(found.rates).all()


@pytest.mark.parametrize("step", [2.6, 3.0, 6.0])
def test_a_step_that_could_hide_a_cycle_of_nutation_is_empty(step):
    found = SPINNER.history(np.arange(9) * step).at(times_at([step, 1.5 * step]))
    assert found.known.tolist() == [True, False]


def test_a_step_that_the_rates_cannot_explain_is_empty():
    history = TOP.history(np.arange(10.0))
    history.quaternions[5:] = (history[5:].rotation() * Rotation.from_rotvec([2, 0, 0])).as_quat()
    assert history.at(times_at([0.5, 4.5, 8.5])).known.tolist() == [True, False, True]


def test_a_filters_jump_between_close_rows_is_not_a_rate():
    history = TOP.history([0, 1, 1.001, 2])
    history.quaternions[2:] = (history[2:].rotation() * Rotation.from_rotvec([1e-3, 0, 0])).as_quat()
    found = history.at(times_at([1.0005]))
    assert np.degrees(np.abs(found.rates - TOP.rates(found.times))).max() < 0.01


def test_nothing_is_interpolated_across_a_gap_a_restart_or_an_unknown_row():
    seconds = np.r_[np.arange(30.0), np.arange(100, 130.0)]
    history = TOP.history(seconds, sigma_deg=np.where(seconds == 20, 90, 0.1))
    history.flags[10] |= np.uint16(Flag.ARC_START)
    wanted = {-0.1: 0, 0: 1, 8.5: 1, 9.5: 0, 10: 1, 19: 1, 19.5: 0, 20: 0, 20.5: 0, 60: 0, 129: 1, 129.1: 0}
    found = history.at(times_at(list(wanted)))
    assert found.known.tolist() == [bool(known) for known in wanted.values()]
    assert np.isnan(found.quaternions[~found.known]).all()
    assert np.isnan(found.covariance[~found.known]).all()


def test_resampling_and_slicing_remember_a_restart():
    history = TOP.history(np.arange(30.0))
    history.flags[11] |= np.uint16(Flag.ARC_START)
    for coarse in (history[::5], history.at(times_at(np.arange(4.5, 29, 5)))):
        assert coarse.at(times_at([7, 12, 17])).known.tolist() == [True, False, True]


def test_a_slower_cadence_is_no_gap_but_a_hole_is():
    seconds = np.r_[np.arange(100.0), np.arange(150, 200.0), np.arange(200, 2000, 60.0), 4000]
    assert seconds[1:][gaps(times_at(seconds))].tolist() == [150, 4000]


def test_interpolated_rows_are_graded_by_their_own_sigma():
    history = replace(SPINNER.history(np.arange(0, 20, 2.0)), sigma_limits_deg=(0.1, 30))
    assert history.at(times_at([4, 5])).quality.tolist() == [Quality.GOOD, Quality.DEGRADED]


@pytest.mark.parametrize(
    "times",
    [
        "2024-03-01T00:00:01.5Z",
        ["2024-03-01 09:00:01.5+09:00"],
        datetime(2024, 3, 1, 0, 0, 1, 500_000, tzinfo=UTC),
        np.array(["2024-03-01T00:00:01.500"], dtype="datetime64[ms]"),
        pd.Series(pd.to_datetime(["2024-03-01T00:00:01.5Z"])),
        pd.DatetimeIndex(["2024-03-01T00:00:01.5"]),
        times_at([1.5]),
    ],
)
def test_every_spelling_of_a_time(times):
    assert TOP.history(np.arange(5.0)).at(times).times.tolist() == times_at([1.5]).tolist()


@pytest.mark.parametrize("times", [[1_709_251_201], [1.5]])
def test_bare_seconds_are_refused(times):
    with pytest.raises(ValueError, match=r"nanoseconds|not a date"):
        TOP.history(np.arange(5.0)).at(times)


def test_times_keep_their_order_and_repeats():
    times = times_at([3.5, 0.2, 3.5, 99])
    found = TOP.history(np.arange(5.0)).at(times)
    assert found.times.tolist() == times.tolist()
    assert TOP.error_deg(found).max() < 1e-6
    with pytest.raises(ValueError, match="do not increase"):
        found.at(times)


def test_a_missing_time_is_an_empty_row():
    times = pd.to_datetime(["2024-03-01T00:00:01Z", None, "2024-03-01T00:00:02Z"])
    table = TOP.history(np.arange(5.0)).at(times).rotate([0, 0, 1], to="ITRS")
    assert table["x"].notna().tolist() == [True, False, True]
    assert table.index.equals(times.as_unit("ns"))


def test_no_times_and_no_rows():
    history = TOP.history(np.arange(5.0))
    assert len(history.at([]).to_pandas("GSE", euler="ZYX")) == 0
    assert not history[:0].at(times_at([1])).known.any()


def test_across_a_leap_second():
    top = replace(SPINNER, start=int(from_utc("2016-12-31T23:59:50Z")[0]))
    found = top.history(np.arange(0, 20, 0.25)).at(["2016-12-31T23:59:60.1Z", "2017-01-01T00:00:00.1Z"])
    assert found.times.tolist() == times_at([10.1, 11.1], top.start).tolist()
    assert top.error_deg(found).max() < 0.002


def test_between_trims_the_residuals_too():
    history = TOP.history(np.arange(10.0))
    residuals = Residuals(history.times, np.ones((10, 3)), 1.0, np.zeros(10, dtype=bool), "nT", 1e-9)
    part = replace(history, fit=FitReport(residuals={"mag": residuals})).between(*to_iso(times_at([2, 4])))
    part = pickle.loads(pickle.dumps(part))
    assert part.times.tolist() == part.fit.residuals["mag"].times.tolist() == times_at([2, 3, 4]).tolist()


def test_itrs_against_erfa():
    history = TOP.history(np.arange(0, 6000, 500.0))
    tt = erfa_tt(history.times)
    gcrf_to_itrs = erfa.c2t06a(*tt, *erfa.ttut1(*tt, 69.19), 0, 0)
    expected = Rotation.from_matrix(gcrf_to_itrs) * history.rotation()
    assert (expected.inv() * history.rotation("ITRS")).magnitude().max() < 2e-6


def test_gse_against_erfa():
    history = TOP.history([0.0])
    tt = erfa_tt(history.times)
    to_gse = history.rotation("gse") * history.rotation().inv()
    sun = -erfa.epv00(*tt)[0]["p"][0]
    assert to_gse.apply(sun / np.linalg.norm(sun))[0] == pytest.approx([1, 0, 0], abs=1.1e-4)  # aberration
    assert to_gse.apply(erfa.ecm06(*tt)[0, 2])[0] == pytest.approx([0, 0, 1], abs=1e-5)


def test_lvlh_between_rows():
    found = TOP.history(np.arange(0, 600, 10.0)).at(times_at([5, 333]))
    position, velocity = environment().orbit.state(found.times)
    to_body = found.rotation().inv()
    nadir = found.rotate(
        to_body.apply(-position / np.linalg.norm(position, axis=1, keepdims=True)), to="LVLH"
    )
    assert nadir[["x", "y", "z"]].to_numpy() == pytest.approx(np.array([[0, 0, 1]] * 2), abs=1e-6)
    ahead = found.rotate(to_body.apply(velocity), to="LVLH")
    assert (ahead["x"] > 7000).all()
    assert ahead["y"].abs().max() < 0.1


def test_pandas_angles_and_gaps():
    found = TOP.history(np.arange(5.0)).at(times_at([1, 9]))
    table = found.to_pandas(euler="ZYX", mrp=True)
    expected = TOP.rotation(found.times[:1])[0]
    assert table.filter(like="euler").iloc[0].tolist() == pytest.approx(
        expected.as_euler("ZYX", degrees=True)
    )
    assert table.filter(like="mrp").iloc[0].tolist() == pytest.approx(expected.as_mrp())
    assert table.select_dtypes("number").iloc[1].isna().all()
    assert table["quality"].tolist() == ["good", "none"]
    with pytest.raises(ValueError, match="1 of the 2 rows have no attitude"):
        found.rotation()


def test_mistakes_in_rotate():
    history = TOP.history(np.arange(5.0))
    with pytest.raises(ValueError, match=r"Call at\(\)"):
        history.rotate(np.ones((4, 3)))
    with pytest.raises(InputError, match="no frame 'MAG'"):
        history.rotate([1, 0, 0], to="MAG")
    with pytest.raises(InputError, match="LVLH needs"):
        replace(history, position_gcrf=history.position_gcrf * np.nan).rotate([1, 0, 0], to="LVLH")
