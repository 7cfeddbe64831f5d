"""Find lasting steps in a series, such as a payload makes in a magnetometer's bias when it is switched."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.rotations import norm
from adcs_ground.statistics import robust_sigma, running_median

_SUDDEN = 0.7  # of a step, by which its one jump may miss it: a ramp falls short, and a spike overshoots
_UNEVEN = 1.25  # the longest interval among some neighbours over the shortest, where sampling is not steady


def find_steps(series: Floats, least: float) -> Ints:
    """The first row after each step in an (N, m) series. Rows with a NaN are passed over.

    A step is a change of the running median that is over `least`, stands far above that median's usual
    changes, and happens mostly between two neighbouring samples. Medians let single spikes pass.
    """
    rows, window = np.flatnonzero(np.isfinite(series).all(axis=1)), const.STEP_WINDOW
    if len(rows) < 4 * window:
        return rows[:0]
    values = series[rows]
    medians = np.sort(sliding_window_view(values, window, axis=0))[:, :, window // 2]
    changes = medians[window:] - medians[:-window]  # across the boundary before each row of `inner`
    inner = slice(window, len(values) - window + 1)
    jumps, sizes = np.diff(values, axis=0, prepend=values[:1])[inner], norm(changes)
    large = sizes > max(least, const.STEP_SIGMAS * robust_sigma(changes))
    return rows[inner][large & (norm(jumps - changes) < _SUDDEN * sizes)]


def accumulated_steps(seconds: Floats, readings: Floats, least: float, largest: float) -> tuple[Ints, Floats]:
    """Steps in (N, m) readings that otherwise change smoothly: the row after each, and their (N, m) running
    sum."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    changes = np.diff(readings, axis=0, prepend=readings[:1])
    # A running median follows the smooth changes, and passes over a change that happens only once.
    sudden = changes - running_median(changes)
    # Below, one of a spike's two jumps may be left out. The other must not then pass for a step.
    lasting = find_steps(np.cumsum(sudden, axis=0), least)
    # Beside a missed sample the motion itself makes a jump.
    steps_s = np.diff(seconds, prepend=seconds[:1])
    sudden[
        maximum_filter1d(steps_s, const.STEP_WINDOW) > _UNEVEN * minimum_filter1d(steps_s, const.STEP_WINDOW)
    ] = 0
    sudden[(norm(sudden) > largest) | (steps_s > const.SPARSE_S)] = 0
    rows = np.intersect1d(lasting, find_steps(np.cumsum(sudden, axis=0), least))
    jumps = np.zeros(readings.shape)
    jumps[rows] = sudden[rows]
    return rows, np.cumsum(jumps, axis=0)
