"""Rows in any order, from any number of passes, to one row for each time."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.time import seconds_since


@dataclass(frozen=True)
class Merged:
    times: Times
    values: Floats
    rows: Ints
    """How many rows each is made of: rows of one time that hold different fields are joined."""
    repeats: int
    conflicts: int


def merge(times: Times, values: Floats) -> Merged:
    if np.all(np.diff(times) > 0):
        return Merged(times, values, np.ones(len(times), dtype=np.int64), 0, 0)
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    starts = np.flatnonzero(np.r_[True, np.diff(times) > 0])
    group = np.searchsorted(starts, np.arange(len(times)), side="right") - 1
    disputed = (np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts))[group].sum(axis=1) > 0
    if disputed.any():
        values = values[np.lexsort((_oddness(times, values, disputed), group))]
    # Each field comes from the first row of its time that has it.
    present = np.where(np.isnan(values), len(times), np.arange(len(times))[:, None])
    chosen = np.minimum.reduceat(present, starts)
    chosen = np.where(chosen == len(times), starts[:, None], chosen)
    merged = np.take_along_axis(values, chosen, axis=0)
    used = np.zeros(len(times), dtype=bool)
    used[chosen] = True
    conflicts = int(np.count_nonzero(~used & (np.abs(values - merged[group]) > 0).any(axis=1)))
    rows = np.bincount(group[used], minlength=len(starts))
    return Merged(times[starts], merged, rows, int(np.count_nonzero(~used)) - conflicts, conflicts)


def _oddness(times: Times, values: Floats, disputed: np.ndarray) -> Floats:
    """How far each disputed row is from the rows around it, so that a damaged copy loses to a sound one."""
    seconds, oddness = seconds_since(times, times[0]), np.zeros(len(times))
    for column in values.T:
        sound = ~disputed & np.isfinite(column)
        if sound.sum() > 1:
            miss = np.abs(column[disputed] - np.interp(seconds[disputed], seconds[sound], column[sound]))
            oddness[disputed] += np.nan_to_num(miss / (np.abs(np.diff(column[sound])).mean() or 1.0))
    return oddness
