"""Data of several days are fitted in overlapping windows, so that the fit's memory stays that of one day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Times
from adcs_ground.estimators.batch.pooling import pooled_report
from adcs_ground.estimators.coverage import with_coverage_warning
from adcs_ground.estimators.grading import graded_history
from adcs_ground.estimators.results import lacks_attitude_sensor
from adcs_ground.fit import FitReport, Stretch
from adcs_ground.history import AttitudeHistory, Flag, joined
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, norm
from adcs_ground.time import SECOND, describe


@dataclass(frozen=True)
class Window:
    """The rows that one fit publishes, with both ends included."""

    start: int
    stop: int


def windows_of(times: Times) -> list[Window]:
    """Each has `WINDOW_S` and `WINDOW_EPOCHS` or more, but the last, which has at least half of both."""
    firsts = [0]
    while firsts[-1] < len(times):
        by_time = int(np.searchsorted(times, times[firsts[-1]] + round(const.WINDOW_S * SECOND)))
        first = max(by_time, firsts[-1] + const.WINDOW_EPOCHS)
        if (
            2 * (len(times) - first) < const.WINDOW_EPOCHS
            or 2 * (times[-1] - times[first]) < const.WINDOW_S * SECOND
        ):
            break
        firsts.append(first)
    starts = [int(times[first]) for first in firsts]
    stops = [*(start - 1 for start in starts[1:]), int(times[-1])]
    return list(map(Window, starts, stops))


def fit_in_windows(given: Observations, fit: Callable[[Observations], AttitudeHistory]) -> AttitudeHistory:
    """One history from the `fit` of each window. A clock that is fitted is one line through all the data, so
    those data are never split."""
    if given.fit_clock or len(windows := windows_of(given.times)) == 1:
        return fit(given)
    parts, beyond = [], []
    for number, window in enumerate(windows):
        with progress.part(f"Fitting window {number + 1} of {len(windows)}", number, len(windows)):
            history = _fit_window(given, window, fit)
        parts.append(_published_part(history, window))
        beyond.append(history[np.flatnonzero(history.times > window.stop)[:1]])
    del history
    warnings = [text for pair in zip(beyond, parts[1:], strict=False) for text in _check_seam(*pair)]
    report = pooled_report(parts)
    parts = [replace(part, fit=FitReport()) for part in parts]  # or the joining would hold every copy at once
    whole = replace(joined(parts), fit=replace(report, warnings=(*report.warnings, *warnings)))
    return with_coverage_warning(whole)


def _fit_window(
    given: Observations, window: Window, fit: Callable[[Observations], AttitudeHistory]
) -> AttitudeHistory:
    overlap = round(const.WINDOW_OVERLAP_S * SECOND)
    part = given.between(window.start - overlap, window.stop + overlap)
    # An actuator's last command before the window may hold all through it.
    part = part.with_sensors(
        own if own.measures else whole for own, whole in zip(part.sensors, given.sensors, strict=True)
    )
    if not lacks_attitude_sensor(part):
        return fit(part)
    blank = AttitudeHistory.blank(part.times)
    reason = "No sensor of attitude has readings here. Check that their telemetry has arrived."
    report = FitReport(troubles=(Stretch(window.start, window.stop, reason),))
    return graded_history(part.references, blank.quaternions, blank.rates, blank.covariance, fit=report)


def _published_part(history: AttitudeHistory, window: Window) -> AttitudeHistory:
    part = history.between(window.start, window.stop)
    sensors = (
        one[(one.times >= window.start) & (one.times <= window.stop)] if one.measures else one
        for one in part.fit.calibrated_sensors
    )
    return replace(part, fit=replace(part.fit, calibrated_sensors=tuple(sensors)))


def _check_seam(earlier: AttitudeHistory, later: AttitudeHistory) -> Sequence[str]:
    """Both begin at the same epoch, if the earlier fit reaches it. Flags the `later` in place where it does
    not continue the earlier."""
    if not (len(earlier) and earlier.known[0] and later.known[0]):
        return ()
    miss_deg = float(np.degrees(norm(difference(earlier.quaternions[0], later.quaternions[0]))))
    if miss_deg < const.REJECTED_SIGMAS * np.hypot(earlier.total_sigma_deg[0], later.total_sigma_deg[0]):
        return ()
    later.flags[0] |= np.uint16(Flag.ARC_START)
    return (
        f"The fits before and after {describe(later.times[0])} differ there by {miss_deg:.3g}°, which is "
        "more than their sigmas allow, so one of them is wrong. Process the hours around that time by "
        "themselves, with --start and --stop.",
    )
