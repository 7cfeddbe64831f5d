"""Data of several days are fitted in overlapping windows, so that the fit's memory stays that of one day.

The windows are used only while nothing is in doubt. A wrong unit, axis, orbit or clock may show in only one
window and still concern all the data. In that case, or if two windows disagree, all the data are fitted at
once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.errors import InputError
from adcs_ground.estimators.batch.pooling import pooled_report
from adcs_ground.estimators.coverage import with_coverage_warning
from adcs_ground.estimators.preparation.sensors import split_at_gaps
from adcs_ground.fit import FitReport
from adcs_ground.history import AttitudeHistory, joined
from adcs_ground.memory import release_freed
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, norm
from adcs_ground.time import SECOND, describe

_OTHER_SENSORS = ("left_out", "dead_channel")  # such windows would not have the same channels
Fit = Callable[[Observations], AttitudeHistory]


@dataclass(frozen=True)
class Window:
    """Two spans of time, each with both ends included."""

    published: tuple[int, int]
    fitted: tuple[int, int]


def fit_in_windows(given: Observations, fit: Fit) -> AttitudeHistory:
    """Make one history from the `fit` of each window, or else from one fit of all the data."""
    # A fitted clock has one offset and one drift for all the data.
    if given.fit_clock or len(windows := windows_of(given)) < 2:
        return fit(given)
    parts, doubt = _fit_each(given, windows, fit)
    if doubt:
        with progress.part("Fitting all the data at once", 0, 1):
            whole = fit(given)
        warning = (
            f"All the data were fitted at once, which takes more memory than fitting in windows. {doubt}"
        )
        return replace(whole, fit=replace(whole.fit, warnings=(*whole.fit.warnings, warning)))
    report = pooled_report(parts)
    parts = [replace(part, fit=FitReport()) for part in parts]  # the report has copied what they held
    release_freed()
    return with_coverage_warning(replace(joined(parts), fit=report))


def windows_of(given: Observations) -> list[Window]:
    """Split the epochs. Each window but the last covers at least `WINDOW_S` and `WINDOW_EPOCHS`, and the last
    covers at least half of each.

    Every window has readings of every sensor. Otherwise another sensor might define its body frame.
    """
    times, firsts = given.times, [0]
    sensors = [one.times for one in given.sensors if one.measures and len(one.times)]

    def end_of_window(first: int, share: float) -> int:
        """The epoch after the shortest such window, or a number beyond the last epoch if there is none."""
        lasts = [times[first] + round(share * const.WINDOW_S * SECOND) - 1]
        for own in sensors:
            enough = own[np.searchsorted(own, times[first]) :][: const.LEAST_SAMPLES]
            lasts.append(enough[-1] if len(enough) == const.LEAST_SAMPLES else times[-1])
        by_time = int(np.searchsorted(times, max(lasts), side="right"))
        return max(by_time, first + round(share * const.WINDOW_EPOCHS))

    while (first := end_of_window(firsts[-1], 1)) < len(times) and end_of_window(first, 0.5) < len(times):
        firsts.append(first)
    runs, overlap, windows = split_at_gaps(given), round(const.WINDOW_OVERLAP_S * SECOND), []
    for first, stop in zip(firsts, [*firsts[1:], len(times)], strict=True):
        start, end = int(times[first]), int(times[stop] - 1 if stop < len(times) else times[-1])
        # Beyond a gap, the overlap would only add the stub of another arc.
        own = [times[run] for run in runs if run.start < stop and run.stop > first]
        fitted = max(start - overlap, int(own[0][0])), min(end + overlap, int(own[-1][-1]))
        windows.append(Window((start, end), fitted))
    return windows


def _fit_each(given: Observations, windows: Sequence[Window], fit: Fit) -> tuple[list[AttitudeHistory], str]:
    """Return the rows that each window publishes. If a window raises a doubt, return only a sentence on
    that."""
    parts, before = [], None
    for number, window in enumerate(windows):
        start, stop = map(describe, window.published)
        diagnosed = (
            f"The data from {start} to {stop}, taken alone, put a sensor, a unit, the axes, the orbit or "
            "the clock in doubt. Process that span by itself, with --start and --stop, to see which."
        )
        release_freed()
        try:
            with progress.part(f"Fitting window {number + 1} of {len(windows)}", number, len(windows)):
                history = fit(_readings_within(given, *window.fitted))
        except InputError:
            return [], diagnosed
        if history.fit.diagnoses or any(finding.kind in _OTHER_SENSORS for finding in history.fit.findings):
            return [], diagnosed
        if before and _disagree(before, history):
            return [], f"The fits of two windows disagreed near {start}, so check the residuals at that time."
        parts.append(_published_part(history, window))
        before = replace(history, fit=FitReport())
        del history
    return parts, ""


def _readings_within(given: Observations, start: int, stop: int) -> Observations:
    """The actuators stay whole, since a command from before the window may hold all through it."""
    part = given.between(start, stop)
    pairs = zip(part.sensors, given.sensors, strict=True)
    return part.with_sensors(own if own.measures else whole for own, whole in pairs)


def _published_part(history: AttitudeHistory, window: Window) -> AttitudeHistory:
    """A calibrated sample may have moved in time, so those are cut only where there is an overlap."""
    (start, stop), (first, last) = window.published, window.fitted
    part = history.between(start, stop)
    sensors = (
        one[((one.times >= start) | (first >= start)) & ((one.times <= stop) | (last <= stop))]
        if one.measures
        else one
        for one in part.fit.calibrated_sensors
    )
    return replace(part, fit=replace(part.fit, calibrated_sensors=tuple(sensors)))


def _disagree(earlier: AttitudeHistory, later: AttitudeHistory) -> bool:
    """Whether two fits differ by more than their sigmas allow, at any epoch that both solved."""
    one, other = earlier[earlier.times >= later.times[0]], later[later.times <= earlier.times[-1]]
    misses_deg = np.degrees(norm(difference(one.quaternions, other.quaternions)))
    return bool(
        np.any(misses_deg > const.REJECTED_SIGMAS * np.hypot(one.total_sigma_deg, other.total_sigma_deg))
    )
