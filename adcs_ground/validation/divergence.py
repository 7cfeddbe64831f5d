"""Intervals in which the on-board estimate had lost the attitude, and single wild samples."""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.rotations import difference, from_rotvec, norm
from adcs_ground.time import SECOND
from adcs_ground.validation.result import (
    DEFAULT_LIMITS,
    GROUND_SIGMAS,
    GROUND_SIGMAS_AT_WORST,
    WORTH_NAMING,
    acceptable_error,
)

_FEWEST_SAMPLES = 3  # fewer are outliers
_UNUSUAL = 8.0  # times the median error: a normal error about one axis is so large once in 10⁷ samples
_NEIGHBOURS = 21  # their median passes over ten outliers
_SOMETIMES = 0.1  # of the samples
_LULL = 60 * SECOND  # an error may pass through zero without having recovered
_UNSEEN = 600 * SECOND  # nothing is claimed across a longer gap


def find_divergences(times: Times, angles: Floats, ground_sigma: Floats, rms_limit: float) -> Ints:
    """(K, 3): each interval's first sample, the one after its last, and 1 if it passes our worst error.

    An interval must pass a high threshold: eight times the usual error, but at least the rms limit and
    at most four times it. An estimate that is never far better has not lost the attitude, so it may have four
    times the default limit. The ends are where the error falls under a low threshold, so a slow onset is
    dated. Angles are in radians.
    """
    if np.isnan(angles).all():
        return np.empty((0, 3), dtype=np.int64)
    usual = 1.4 * np.nanquantile(angles, 0.25)  # the median, if at most a few samples have diverged
    best = _UNUSUAL * 2 * np.nanquantile(angles, _SOMETIMES)  # twice that quantile is about the median
    ceiling = max(4 * rms_limit, min(best, 4 * acceptable_error(DEFAULT_LIMITS)))
    high = np.clip(_UNUSUAL * usual, rms_limit, ceiling)
    lost = angles > high + GROUND_SIGMAS * ground_sigma
    raised = angles > np.clip(3 * usual, high / 5, high) + 2 * ground_sigma
    unseen = np.diff(times, prepend=times[0]) > _UNSEEN
    run = np.cumsum(unseen | (raised != np.r_[False, raised[:-1]]))
    rows = np.flatnonzero(raised & (np.bincount(run, lost)[run] >= _FEWEST_SAMPLES))
    if len(rows) == 0:
        return np.empty((0, 3), dtype=np.int64)
    apart = (np.diff(times[rows]) > _LULL) & (np.diff(run[rows]) != 0)
    firsts, lasts = rows[np.r_[True, apart]], rows[np.r_[apart, True]]
    clear = np.r_[0, np.cumsum(angles > high + GROUND_SIGMAS_AT_WORST * ground_sigma)]
    return np.c_[firsts, lasts + 1, clear[lasts + 1] - clear[firsts] >= _FEWEST_SAMPLES]


def find_outliers(residuals: Floats, angles: Floats, ground_sigma: Floats, rms_limit: float) -> Mask:
    """The samples whose error is far larger than that of their neighbours, and lasts for under three samples.

    `residuals` (N, 3) show where the error jumps, and `angles` (N,) how large it is at least. Radians.
    """
    rows, wild = np.flatnonzero(np.isfinite(angles)), np.zeros(len(angles), dtype=bool)
    if len(rows) < _FEWEST_SAMPLES:
        return wild
    angles, turns = angles[rows], from_rotvec(residuals[rows])
    usual = median_filter(angles, min(_NEIGHBOURS, len(rows)), mode="mirror")
    threshold = np.maximum(_UNUSUAL * usual, WORTH_NAMING * rms_limit)
    large = angles > threshold + GROUND_SIGMAS_AT_WORST * ground_sigma[rows]
    jumps = norm(difference(turns[:-1], turns[1:])) > np.maximum(angles[:-1], angles[1:]) / 2
    run = np.r_[0, np.cumsum(jumps)]
    brief = np.bincount(run)[run] < _FEWEST_SAMPLES
    # A sample beside a lasting error is the beginning or the end of that error.
    wild[rows] = large & brief & ~binary_dilation(large & ~brief)
    return wild
