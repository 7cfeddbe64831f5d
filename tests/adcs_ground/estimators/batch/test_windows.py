"""Long data are fitted in windows. Here the windows are made short, so that the tests are quick."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import constants as const
from adcs_ground import estimate, progress
from adcs_ground.errors import InputError
from adcs_ground.estimators.batch.windows import fit_in_windows, windows_of
from adcs_ground.fit import FitReport
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, from_rotvec, multiply
from adcs_ground.sensors.base import Sensor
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


def readings_at(*times):
    sensors = tuple(
        Sensor(name=f"s{n}", times=own, values=np.empty((len(own), 0))) for n, own in enumerate(times)
    )
    return Observations(sensors, environment=None)


@pytest.mark.parametrize(
    ("days", "period_s", "lengths_s"),
    [
        (1 + 1 / 24, 0.1, [25 * 3600]),  # a day of the archive, with its overlaps
        (1.4, 1, [1.4 * DAY]),
        (1.501, 1, [DAY, 0.501 * DAY]),
        (10, 1, [DAY] * 10),
        (30, 60, [30 * DAY]),
        (30, 12, [960_000, 960_000, 672_000]),
    ],
)
def test_a_window_is_long_in_both_time_and_epochs(days, period_s, lengths_s):
    times = np.arange(0, round(days * DAY * SECOND), round(period_s * SECOND))
    spans = [one.published for one in windows_of(readings_at(times))]
    assert [(stop - start) / SECOND for start, stop in spans] == pytest.approx(lengths_s, abs=period_s + 1)
    assert sum(np.count_nonzero((times >= start) & (times <= stop)) for start, stop in spans) == len(times)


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
        "3 windows. The calibration, the clock and the optics in this product are those of the window from "
        f"{describe(truth.times[800])}" in note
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


@pytest.mark.parametrize(
    ("tracker", "starts"),
    [
        (np.r_[:2000], [0, 400, 800, 1200, 1600]),
        (np.r_[:400, 1000:1500], [0, 400, 1030, 1430]),
        (np.r_[:300], [0]),
    ],
)
def test_every_window_has_readings_of_every_sensor(short_windows, tracker, starts):
    windows = windows_of(readings_at(np.arange(2000) * SECOND, tracker * SECOND))
    assert [one.published[0] // SECOND for one in windows] == starts


def test_the_overlap_stops_at_a_gap(short_windows, monkeypatch):
    monkeypatch.setattr(const, "WINDOW_OVERLAP_S", 200)
    windows = windows_of(readings_at(np.r_[:350, 500:1300] * SECOND))
    assert [np.floor_divide(one.fitted, SECOND).tolist() for one in windows] == [
        [0, 349],
        [500, 1099],
        [700, 1299],
    ]


def fitted_with(observations, truth, change_last):
    """The history, and the number of epochs in each fit. The fits give the truth, but for the last
    window's."""
    truth, counts = replace(truth, covariance=np.tile(1e-6 * np.eye(3), (len(truth), 1, 1))), []

    def fit(part):
        counts.append(len(part.times))
        own = replace(truth.between(part.times[0], part.times[-1]), fit=FitReport(warnings=("Always.",)))
        return change_last(own) if len(counts) == 3 else own

    return fit_in_windows(observations, fit), counts


def test_a_warning_of_one_window_is_dated(flown, short_windows):
    report, times = FitReport(warnings=("Always.", "Once.")), flown.truth.times
    history, counts = fitted_with(flown.observations, flown.truth, lambda own: replace(own, fit=report))
    assert counts == [500, 600, 500]
    dated = f"For the data from {describe(times[800])} to {describe(times[-1])}: Once."
    assert history.fit.warnings[:2] == ("Always.", dated)


def turned(history):
    turns = np.outer(np.arange(len(history)) == 150, np.radians([2.0, 0, 0]))  # one row of the overlap
    return replace(history, quaternions=multiply(history.quaternions, from_rotvec(turns)))


def doubted(history):
    return replace(history, fit=FitReport(diagnoses=("The clock is wrong.",)))


def refused(history):
    raise InputError("the orbit is stale", "Give another.")


@pytest.mark.parametrize("change_last", [turned, doubted, refused])
def test_a_doubt_in_one_window_has_all_the_data_fitted_at_once(flown, short_windows, change_last):
    history, counts = fitted_with(flown.observations, flown.truth, change_last)
    assert counts == [500, 600, 500, 1200]
    always, reason = history.fit.warnings
    assert always == "Always."
    assert reason.startswith("All the data were fitted at once")
    assert describe(flown.truth.times[800]) in reason


def test_a_fitted_clock_is_not_split(flown, short_windows):
    assert fitted_with(replace(flown.observations, fit_clock=True), flown.truth, None)[1] == [1200]


def test_windows_on_either_side_of_a_gap_are_joined(flown, short_windows):
    rows = np.r_[:350, 700:1200]
    observations = flown.observations.with_sensors(one[rows] for one in flown.observations.sensors)
    history, counts = fitted_with(observations, flown.truth[rows], lambda own: own)
    assert counts == [350, 500]
    assert np.array_equal(history.times, flown.truth.times[rows])
