"""Readings that are not measurements: fill values, wild values, saturation, zeros and stale repeats."""

import numpy as np

from adcs_ground.arrays import Floats, Mask
from pipeline.mission.keys import Channel

_FILL_VALUES: tuple[float, ...] = (-999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999)
_FILL_VALUES += (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_STALE_BELOW = 0.02  # the chance that noise and motion would leave every component unchanged


def screen(channel: Channel, raw: Floats, reasons: dict[str, Mask]) -> tuple[Floats, dict[str, Mask], int]:
    """The values with NaN for what is unusable, the readings lost by reason, and the saturated count.

    `reasons` holds the readings that are already known to be lost.
    """
    lost = np.zeros(len(raw), dtype=bool)
    found: dict[str, Mask] = {}
    values = raw.copy()

    def lose(reason: str, rows: Mask) -> None:
        found[reason] = found.get(reason, False) | (rows & ~lost)
        lost[rows] = True
        values[rows] = np.nan

    def blank(reason: str, cells: Mask) -> None:
        values[cells] = np.nan
        lose(reason, np.isnan(values).sum(axis=1) >= (values.shape[1] if channel.scalars else 1))

    blank("missing value", np.isnan(values))
    for reason, rows in reasons.items():
        lose(reason, rows)
    if channel.zero_is_missing:
        lose("all zeros", (values == 0).all(axis=1) | (channel.in_unit(values) == 0).all(axis=1))
    blank("fill value", np.column_stack([_fill(column) for column in values.T]))
    if channel.clips:
        # A cell that is nearly always dark may still catch a true glint.
        blank("wild value", _wild(channel.in_unit(values), 1000 if channel.scalars else 10))
    saturated = channel.saturated(values)
    if saturated is None:
        saturated = np.column_stack([_piled_up(column, channel) for column in channel.in_unit(values).T])
    blank("saturated", saturated)
    if channel.goes_stale:
        stale = np.zeros(len(raw), dtype=bool)
        stale[~lost] = _stale(values[~lost], channel)
        lose("stale", stale)
    return values, found, int(saturated.sum())


def _fill(column: Floats) -> Mask:
    """A customary fill value counts as one only if no ordinary reading lies beyond it."""
    customary = np.isin(column, _FILL_VALUES)
    others = column[~customary & np.isfinite(column)]
    return customary & ((column < others.min(initial=np.inf)) | (column > others.max(initial=-np.inf)))


def _wild(values: Floats, factor: float) -> Mask:
    """Lone values far larger than nearly all the rest, such as a float with a damaged exponent.

    Smaller outliers are for the estimator to judge, since it knows what to expect.
    """
    sizes = np.abs(values)
    usual = np.percentile(sizes[sizes > 0], 95) if np.any(sizes > 0) else np.inf
    large = sizes > factor * usual
    around = np.convolve(large.any(axis=1), np.ones(7))[3:-3] if large.any() else np.zeros(len(large))
    return large & (around <= 3)[:, None]


def _piled_up(column: Floats, channel: Channel) -> Mask:
    """The greatest or least value, if it is far commoner than its neighbours in a varied column."""
    clipped = np.zeros(len(column), dtype=bool)
    if channel.clips:
        levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        ends = [(levels[::-1], counts[::-1])] + ([] if channel.scalars else [(levels, counts)])
        for level, count in ends:
            if len(level) >= 20 and level[0] != 0 and count[0] >= 5 * count[1:6].max():
                clipped |= column == level[0]
    return clipped


def _stale(values: Floats, channel: Channel) -> Mask:
    """Exact repeats, where the steps into and out of them are many times the sensor's resolution.

    A quiet, coarsely quantised sensor moves by a step or two, so its repeats stand; so do dark cells'.
    """
    steps = np.nan_to_num(np.abs(np.diff(values, axis=0)))
    moved = steps.any(axis=1)
    stale = np.zeros(len(values), dtype=bool)
    if moved.all() or not moved.any():
        return stale
    gaps = [np.diff(np.unique(column[np.isfinite(column)])) for column in values.T]
    resolution = np.array([gap.min(initial=np.inf) for gap in gaps])
    with np.errstate(over="ignore"):
        chance = 1 / np.prod(1 + steps[moved] / resolution, axis=1)
    before = np.cumsum(moved)
    stale[1:] = ~moved & (np.maximum(np.r_[0, chance][before], np.r_[chance, 0][before]) < _STALE_BELOW)
    if channel.scalars:
        light = np.nan_to_num(channel.in_unit(values), nan=-np.inf).max(axis=1)
        dark, bright = min(light.min(), 0), np.percentile(light, 99)
        stale &= (light > dark + 0.2 * (bright - dark)) & (light > light.min())
    return stale
