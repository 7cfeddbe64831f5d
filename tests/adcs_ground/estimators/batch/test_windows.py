"""Long data are fitted in windows. Here the windows are made short, so that the tests are quick."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import constants as const
from adcs_ground import estimate, progress
from adcs_ground.estimators.batch.windows import fit_in_windows, windows_of
from adcs_ground.estimators.coverage import limits_of_coverage
from adcs_ground.fit import FitReport
from adcs_ground.history import Flag
from adcs_ground.rotations import difference, from_rotvec, multiply
from adcs_ground.time import SECOND, describe
from tests.support.papers import mission, rms

DAY = 86_400
SENSORS = {
    "magnetometer": {"calibrate": True, "bias": (900, -400, 250)},
    "gyro": {},
    "sun_vector": {},
    "solar_cells": {"calibrate": True},
}


@pytest.fixture
def short_windows(monkeypatch):
    for name, value in (("WINDOW_S", 400), ("WINDOW_EPOCHS", 100), ("WINDOW_OVERLAP_S", 100)):
        monkeypatch.setattr(const, name, value)


@pytest.fixture(scope="module")
def flown():
    return mission(SENSORS, duration_s=1199)


@pytest.mark.parametrize(
    ("days", "period_s", "lengths_s"),
    [
        (1 + 1 / 24, 0.1, [25 * 3600]),  # a day of the archive, with its overlaps
        (1.4, 1, [1.4 * DAY]),
        (1.5001, 1, [DAY, 0.5001 * DAY]),
        (10, 1, [DAY] * 10),
        (30, 60, [30 * DAY]),
        (30, 12, [960_000, 960_000, 672_000]),
    ],
)
def test_a_window_is_long_in_both_time_and_epochs(days, period_s, lengths_s):
    times = np.arange(0, round(days * DAY * SECOND), round(period_s * SECOND))
    windows = windows_of(times)
    assert [(one.stop - one.start) / SECOND for one in windows] == pytest.approx(lengths_s, abs=period_s + 1)
    assert sum(np.count_nonzero((times >= one.start) & (times <= one.stop)) for one in windows) == len(times)


def test_the_windows_make_one_history_that_other_estimators_can_use(flown, short_windows):
    observations, truth, shown = flown.observations, flown.truth, {}
    # Each window then guesses a full scale of its own.
    observations = observations.with_sensors(
        replace(one, full_scale=None) if one.kind == "solar_cells" else one for one in observations.sensors
    )
    with progress.listening(shown.__setitem__):
        history = estimate(observations, flown.spacecraft)
    assert list(shown) == [f"Fitting window {number} of 3" for number in (1, 2, 3)]
    assert np.array_equal(history.times, truth.times)
    assert history.arcs() == [slice(0, 1200)]
    errors = np.degrees(difference(history.quaternions, truth.quaternions))
    assert np.mean(np.abs(errors) < 3 * history.sigma_deg) > 0.97
    assert rms(errors) < 0.3
    assert history.fit.calibration["magnetometer"]["bias"].value * 1e9 == pytest.approx(
        [900, -400, 250], abs=150
    )
    (note,) = history.fit.warnings
    assert (
        f"3 windows. The calibration in this product is that of the window from {describe(truth.times[800])}"
        in note
    )
    assert all(np.array_equal(one.times, truth.times) for one in history.fit.residuals.values())
    for sensor in history.fit.calibrated_sensors:
        assert len(sensor.times) > 1190
        assert np.all(np.diff(sensor.times) > 0)
    cells = next(one for one in history.fit.calibrated_sensors if one.kind == "solar_cells")
    light = np.linalg.norm(cells.values.clip(min=0), axis=1) / cells.full_scale
    assert np.ptp([np.mean(third) for third in np.array_split(light, 3)]) < 0.005
    replayed = estimate(observations, flown.spacecraft, "quest", calibration_run=history)
    assert rms(np.degrees(difference(replayed.quaternions, truth.quaternions))) < 1.5


def test_a_window_may_lack_a_sensor_or_every_sensor_of_attitude(short_windows):
    flown = mission({"magnetometer": {}, "gyro": {}, "sun_vector": {}}, duration_s=1199)
    magnetometer, gyro, sun = flown.observations.sensors
    observations = flown.observations.with_sensors([magnetometer[:700], gyro[500:], sun[:700]])
    history = estimate(observations, flown.spacecraft)
    assert history.known[:700].all()
    assert not history.known[800:].any()
    last = limits_of_coverage(history)[-1]
    assert (last.stop, last.reason[:34]) == (history.times[-1], "No sensor of attitude has readings")
    assert np.array_equal(history.fit.residuals["gyro"].times, gyro.times[500:800])
    assert history.fit.calibration


def test_windows_that_disagree_are_named_and_not_interpolated(flown, short_windows):
    truth = replace(flown.truth, covariance=np.tile(1e-6 * np.eye(3), (1200, 1, 1)))

    def fit(part):
        own = truth.between(part.times[0], part.times[-1])
        if part.times[-1] < truth.times[-1]:
            return replace(own, fit=FitReport(warnings=("Always.",)))
        turned = multiply(own.quaternions, from_rotvec(np.radians([10.0, 0, 0])))
        return replace(own, quaternions=turned, fit=FitReport(warnings=("Always.", "Once.")))

    history = fit_in_windows(flown.observations, fit)
    always, once, _, seam = history.fit.warnings
    assert always == "Always."
    assert once == f"Once. This applies from {describe(truth.times[800])} to {describe(truth.times[-1])}."
    assert f"{describe(truth.times[800])} differ there by 10°" in seam
    assert np.flatnonzero(history.flags[1:] & Flag.ARC_START).tolist() == [799]
    assert not history.at(truth.times[800] - SECOND // 2).known[0]


def test_a_fitted_clock_is_not_split(flown, short_windows):
    counts = []
    fit_in_windows(replace(flown.observations, fit_clock=True), lambda part: counts.append(len(part.times)))
    assert counts == [1200]
