"""Readings that are not measurements: fill values, wild values, saturation, zeros and stale repeats.

Each rule removes only what cannot be true. What is merely unusual goes to the estimator, which knows
what to expect.
"""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.time import seconds_since
from pipeline.ingest.cleaning.repeats import piled_up, stale
from pipeline.mission.keys import Channel

_DECIMAL_FILLS = (-999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999)
_INTEGER_ENDS = (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_WILD_FACTOR = 10
_WILD_FACTOR_OF_LIGHT = 1e5  # full Sun and dark noise can be a 16-bit converter's whole range apart
_WILD_IN_SEVEN = 3  # more large readings than this among seven are a level, not damage


@dataclass(frozen=True)
class Screened:
    values: Floats
    """(N, width), as in the fields, with NaN for what is unusable."""
    lost: dict[str, Mask]
    """The readings that were lost, each under one reason."""
    saturated: Mask
    """(N, width): the single values that were saturated."""


def screen(channel: Channel, times: Times, raw: Floats, reasons: dict[str, Mask]) -> Screened:
    """Screen one channel's (N, width) readings. `reasons` holds those that are already known to be lost."""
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
    blank("fill value", _fill_values(values, channel))
    saturated = np.zeros(values.shape, dtype=bool)
    if channel.clips:
        wild = np.zeros(values.shape, dtype=bool)
        wild[~lost] = _wild(times[~lost], channel.in_unit(values[~lost]), channel)
        blank("wild value", wild)
    if (past_stated_limit := channel.saturated(values)) is not None:
        saturated = past_stated_limit
    elif channel.clips:
        saturated[~lost] = piled_up(channel.in_unit(values[~lost]), channel)
    blank("saturated", saturated)
    if channel.goes_stale:
        repeats = np.zeros(len(raw), dtype=bool)
        repeats[~lost] = stale(values[~lost], channel)
        lose("stale", repeats)
    return Screened(values, found, saturated)


def _fill_values(values: Floats, channel: Channel) -> Mask:
    filled = np.column_stack([_fill_values_of(column) for column in values.T])
    if values.shape[1] > 1:
        filled |= (np.isin(values[:, :1], _DECIMAL_FILLS) & (values == values[:, :1])).all(axis=1)[:, None]
    if channel.clips or values.shape[1] < 3:
        return filled
    # A unit vector or quaternion in fixed point has the largest integer in the component it lies along.
    along_one_axis = np.linalg.norm(values, axis=1)[:, None] < 1.01 * np.abs(values)
    return filled & ~(np.isin(values, _INTEGER_ENDS) & along_one_axis)


def _fill_values_of(column: Floats) -> Mask:
    """A customary fill value counts as one only if no ordinary reading lies beyond it or leads up to it."""
    customary = np.isin(column, _DECIMAL_FILLS + _INTEGER_ENDS)
    rows = np.flatnonzero(~customary & np.isfinite(column))
    ordinary = column[rows]
    filled = customary & ((column < ordinary.min(initial=np.inf)) | (column > ordinary.max(initial=-np.inf)))
    doubtful = np.flatnonzero(filled & np.isin(column, _DECIMAL_FILLS))
    if len(doubtful) and len(rows) > 1:
        beyond = np.abs(column[doubtful] - np.clip(column[doubtful], ordinary.min(), ordinary.max()))
        jump = np.abs(column[doubtful] - np.interp(doubtful, rows, ordinary))
        filled[doubtful] = (beyond > np.diff(np.sort(ordinary)).max()) | (
            jump > np.abs(np.diff(ordinary)).max()
        )
    return filled


def _wild(times: Times, values: Floats, channel: Channel) -> Mask:
    """A few values far larger than nearly all the rest, which no motion explains: a damaged float, say."""
    sizes = np.abs(values)
    usual = np.percentile(sizes[sizes > 0], 95) if np.any(sizes > 0) else np.inf
    large = sizes > (_WILD_FACTOR_OF_LIGHT if channel.scalars else _WILD_FACTOR) * usual
    if not large.any():
        return large
    rows = np.asarray(large.any(axis=1))
    few = np.convolve(rows, np.ones(7))[3:-3] <= _WILD_IN_SEVEN
    if (possible := channel.physical_limits) is None:
        return large & few[:, None]
    # A slew or a perigee lasts several samples, unless the samples are far apart.
    steps_s = np.diff(seconds_since(times, times[0]))
    nearest_s = np.minimum(np.r_[np.inf, steps_s], np.r_[steps_s, np.inf])
    alone = ~np.r_[False, rows[:-1]] & ~np.r_[rows[1:], False]
    sudden = alone[:, None] & (sizes > possible.change_per_s * nearest_s[:, None])
    return large & few[:, None] & (sudden | (sizes > possible.size))
