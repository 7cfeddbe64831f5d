"""Fewer points for a plot, without losing what an operator must see."""

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.history import gaps


def thin(values: Floats, most: int) -> Ints:
    """At most `most` rows, in order: both ends, and the lowest and highest of each stretch. No NaN."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= most:
        return rows
    width = -(-len(rows) // (most // 2 - 1))
    stretches = np.pad(rows, (0, -len(rows) % width), mode="edge").reshape(-1, width)
    extremes = np.c_[values[stretches].argmin(axis=1), values[stretches].argmax(axis=1)]
    return np.unique(np.r_[rows[0], np.take_along_axis(stretches, extremes, axis=1).ravel(), rows[-1]])


def thinned_line(times: Times, values: Floats, most: int, arcs: Ints | int = 0) -> tuple[Times, Floats]:
    """A NaN breaks the line at each gap, missing value and change in the numbers of the `arcs`."""
    rows = thin(values, most)
    pieces = (arcs + np.cumsum(np.r_[False, gaps(times)][: len(times)] | ~np.isfinite(values)))[rows]
    breaks = np.flatnonzero(np.diff(pieces)) + 1
    return np.insert(times[rows], breaks, times[rows[breaks]]), np.insert(values[rows], breaks, np.nan)


def spans(times: Times, inside: Mask, most: int) -> Times:
    """(K, 2): when each run of `inside` starts and stops. Past `most`, the nearest runs are merged."""
    if not inside.any():
        return np.empty((0, 2), dtype=np.int64)
    apart = gaps(times)
    goes_on = inside[:-1] & inside[1:] & ~apart
    starts = times[inside & ~np.r_[False, goes_on]]
    next_time = np.r_[np.where(apart, times[:-1], times[1:]), times[-1]]
    stops = next_time[inside & ~np.r_[goes_on, False]]
    kept = np.sort(np.argsort(stops[:-1] - starts[1:], kind="stable")[: most - 1])
    return np.c_[starts[np.r_[0, kept + 1]], stops[np.r_[kept, -1]]]
