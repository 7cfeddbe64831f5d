"""Intervals in which the on-board estimate had lost the attitude."""

import numpy as np

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.time import SECOND

_FEWEST_SAMPLES = 3  # fewer are spikes
_LULL = 60 * SECOND  # an error may pass through zero without having recovered
_UNSEEN = 600 * SECOND  # nothing is claimed across a longer gap


def find_divergences(
    times: Times, angles: Floats, ground_sigma: Floats, rms_limit: float
) -> tuple[tuple[tuple[int, int], ...], Mask]:
    """The first and last time of each interval, and the samples within them. Angles are in radians.

    An interval must pass a high threshold: eight times the usual error, but at least the rms limit and
    at most four times it. Its ends are where the error falls under a low one, so a slow onset is dated.
    """
    usual = 1.4 * np.nanquantile(angles, 0.25)  # the median, if at most a few samples have diverged
    high = np.clip(8 * usual, rms_limit, 4 * rms_limit)
    lost = angles > high + 3 * ground_sigma
    raised = angles > np.clip(3 * usual, high / 5, high) + 2 * ground_sigma
    unseen = np.diff(times, prepend=times[0]) > _UNSEEN
    run = np.cumsum(unseen | (raised != np.r_[False, raised[:-1]]))
    rows = np.flatnonzero(raised & (np.bincount(run, lost)[run] >= _FEWEST_SAMPLES))
    diverged = np.zeros(len(times), dtype=bool)
    if len(rows) == 0:
        return (), diverged
    apart = (np.diff(times[rows]) > _LULL) & (np.diff(run[rows]) != 0)
    firsts, lasts = rows[np.r_[True, apart]], rows[np.r_[apart, True]]
    for first, last in zip(firsts, lasts, strict=True):
        diverged[first : last + 1] = True
    return tuple(zip(times[firsts].tolist(), times[lasts].tolist(), strict=True)), diverged
