"""Time tags that cannot be taken as they are: unset clocks, strays, and whole seconds on faster samples."""

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.time import DAY, SECOND

Span = tuple[int, int]
ALL_TIME = (-(2**63), 2**63 - 1)
YEAR = 365 * DAY
_STRAY_GAP = 7 * DAY
_STRAY_TIMES = 5
_EARLIEST = 11 * YEAR  # past the epochs of Unix and GPS time, where unset clocks start


def unset_clock(times: Times, orbit_span: Span | None) -> Mask:
    """Tags more than a year from the orbit's dates or, with none to go by, from the bulk of the file."""
    if orbit_span is None:
        possible = times[times > _EARLIEST]
        if not len(possible):
            return np.ones(len(times), dtype=bool)
        groups = np.split(np.sort(possible), np.flatnonzero(np.diff(np.sort(possible)) > YEAR) + 1)
        bulk = max(groups, key=len)
        orbit_span = int(bulk[0]), int(bulk[-1])
    return (times < orbit_span[0] - YEAR) | (times > orbit_span[1] + YEAR)


def strays(times: Times) -> Mask:
    """A handful of tags that are more than a week from the rest of their file."""
    tags, which = np.unique(times, return_inverse=True)
    groups = np.cumsum(np.diff(tags, prepend=tags[:1]) > _STRAY_GAP)
    sizes = np.bincount(groups, minlength=1)
    return ((sizes <= _STRAY_TIMES) & (sizes * 4 < sizes.max()))[groups][which]


def first_copies(times: Times, values: Floats) -> Ints:
    """The rows, in order, that do not repeat an earlier row's time and values."""
    rows = np.ascontiguousarray(np.c_[times, np.nan_to_num(values + 0.0, nan=1e300).view(np.int64)])
    return np.sort(np.unique(rows.view(f"V{rows.shape[1] * 8}"), return_index=True)[1])


def shares_seconds(times: Times, values: Floats) -> bool:
    """Whether a field is sampled well over once a second but tagged only to the second."""
    if len(times) < 8 or np.any((times - times[0]) % SECOND):
        return False
    same = np.diff(times) == 0
    changed = np.abs(np.diff(values, axis=0)[same]) > 0
    seconds = np.unique(times)
    interleaved = (
        np.isfinite(values).sum(axis=0).max() > 1.2 * len(seconds) and np.isnan(values).any(axis=1).all()
    )
    in_a_row = len(seconds) > 1 and np.median(np.diff(seconds)) == SECOND
    return bool(in_a_row and (changed.any(axis=1).sum() > 0.2 * len(seconds) or (interleaved and same.any())))


def spread(times: Times) -> tuple[Times, Mask, float]:
    """Even times through each second, in file order; which can be placed so; and the rate in Hz.

    A second that has lost samples cannot be, unless it begins or ends a stretch.
    """
    newest_first = np.count_nonzero(np.diff(times) < 0) > np.count_nonzero(np.diff(times) > 0)
    in_time = np.arange(len(times))[:: -1 if newest_first else 1]
    order = in_time[np.argsort(times[in_time], kind="stable")]
    tags, first, counts = np.unique(times[order], return_index=True, return_counts=True)
    joined = np.diff(tags) == SECOND
    begins, ends = np.r_[True, ~joined], np.r_[~joined, True]
    inner = counts[~begins & ~ends] if np.any(~begins & ~ends) else counts
    least = max(int(np.percentile(inner, 20)), 1)
    slots = np.maximum(counts, least)
    skipped = np.where(begins, slots - counts, 0)
    second = np.repeat(np.arange(len(tags)), counts)
    slot = np.arange(len(times)) - first[second] + skipped[second]
    result, placed = np.empty_like(times), np.empty(len(times), dtype=bool)
    result[order] = tags[second] + slot * 1_000_000 // slots[second] * 1000
    placed[order] = ((counts >= least) | (begins != ends))[second]
    return result, placed, float(inner.mean())
