import numpy as np
import pytest

from adcs_ground.errors import InputError
from adcs_ground.estimators.registry import estimate
from adcs_ground.history import AttitudeHistory, Quality
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.spacecraft import Spacecraft
from tests.support.cli import run
from tests.support.histories import Top, environment, times_at

TOP = Top()
TIMES = times_at(np.r_[np.arange(50.0), np.arange(500, 550.0)])


def published(settings=None, damage=1.0, **sent):
    values = TOP.rotation(TIMES).inv().as_quat(scalar_first=True) * 32767
    values[20] *= damage
    onboard = OnboardEstimate(TIMES, values, "wxyz", "GCRF", "frame_to_body", **sent)
    return estimate(Observations((), environment(), onboard), Spacecraft("x"), "onboard", settings)


def test_rates_are_derived_and_the_sigma_is_not_invented():
    history = published()
    assert TOP.error_deg(history).max() < 1e-9
    assert np.degrees(np.abs(history.rates - TOP.rates(TIMES))).max() < 0.003
    assert (history.quality == Quality.DEGRADED).all()
    assert np.isnan(history.sigma_deg).all()
    assert "no sigma" in history.fit.warnings[0]
    assert len(history.arcs()) == 2


def test_what_was_sent_or_stated_is_kept():
    rates = np.full((100, 3), 0.01)
    history = published(rates=rates, sigmas=np.full((100, 3), np.radians(0.2)))
    assert np.array_equal(history.rates, rates)
    assert history.sigma_deg == pytest.approx(0.2)
    assert (published({"sigma_deg": 0.3}).quality == Quality.GOOD).all()


def test_a_damaged_quaternion_is_left_empty():
    history = published(damage=0.5)
    assert np.flatnonzero(~history.known).tolist() == [20]
    assert "1 on-board quaternions have the wrong length" in history.fit.warnings[1]


def test_refusals():
    with pytest.raises(InputError, match="above zero"):
        published({"sigma_deg": -1})
    with pytest.raises(InputError, match=r"\[onboard\]"):
        estimate(Observations((), environment()), Spacecraft("x"), "onboard")


def test_jpss1_points_at_nadir(shared, tmp_path):
    assert (
        run("process", shared / "flight/jpss1/mission.toml", "--estimator", "onboard", "--out", tmp_path).code
        == 0
    )
    history = AttitudeHistory.read(tmp_path)
    assert len(history) == history.known.sum() == 7200
    assert np.degrees(np.arccos(history.rotate([0, 0, 1], to="LVLH")["z"])).max() < 0.2
