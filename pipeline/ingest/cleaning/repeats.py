"""Readings that repeat exactly: saturated ones, stale ones, and those of a quiet sensor, which are sound."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.time import SECOND
from pipeline.mission.keys import Channel

_STALE_BELOW = 0.02  # the chance that noise and motion would leave every component unchanged
_NEIGHBOURS = 8  # different readings on each side, from which a sensor's noise and pace are judged
_VARIED_LEVELS = 20  # with fewer, noise alone makes one level much the commonest
_PILE_RATIO = 5  # the crest of a sine wave is at most 2.4 times as common as the next level
_QUIET_STEPS = 2  # of the resolution: the most that a quiet sensor moves by noise
_LONG_RUN = 10  # equal readings: too many for chance, or for the jitter of a polling loop
_COARSE_COUNTS = 2**11  # a level below this is within the range of any converter of 12 bits or more
_FROZEN_S = 30


def piled_up(values: Floats, channel: Channel) -> Mask:
    """Which of the (N, width) values, in the sensor's unit, lie at the end of its range.

    That is a column's greatest or least value, if it is far commoner than the levels beside it and a
    spacecraft at rest does not explain it.
    """
    clipped = np.zeros(values.shape, dtype=bool)
    for index, column in enumerate(values.T):
        levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        ends = [(levels[::-1], counts[::-1])] + ([] if channel.scalars else [(levels, counts)])
        for level, count in ends:
            if len(level) < _VARIED_LEVELS or level[0] == 0 or count[0] < _PILE_RATIO * count[1:6].max():
                continue
            if _ends_the_range(values, index, level[0], channel):
                clipped[:, index] |= column == level[0]
    return clipped


def _ends_the_range(values: Floats, index: int, level: float, channel: Channel) -> bool:
    """Whether one column stays at `level` because its range ends there, and not because the quantity does."""
    resolution = _resolution(values)
    if any(abs(abs(level) / resolution[index] - 2**bits) <= 1.5 for bits in range(11, 32)):
        return True  # the last count of a converter of 12 bits or more
    # A three-axis sensor has about the same range on each axis, both ways.
    if not channel.scalars and abs(level) < 0.75 * np.nanmax(np.abs(values)):
        return False
    if channel.holds_steady and not channel.scalars and _spins_steadily(values, index, level, resolution):
        return False
    return not _at_rest(values, index, level, resolution, channel.scalars)


def _spins_steadily(values: Floats, index: int, level: float, resolution: Floats) -> bool:
    """Whether a coarse gyro may stay at `level` about a spin axis, while its other axes nutate.

    The other axes must show that the noise is below the resolution, or else the reading would flicker.
    """
    counts = abs(level) / resolution[index]
    is_last_count = any(abs(counts - 2**bits) <= 1.5 for bits in range(7, 11))
    during = values[values[:, index] == level]
    if counts > _COARSE_COUNTS or is_last_count or len(during) < _LONG_RUN:
        return False
    if np.any(values[:, index] * np.sign(level) < -abs(level) / 2):  # it tumbles, so it has no spin axis
        return False
    bends = np.median(np.abs(np.diff(during, 2, axis=0)), axis=0)
    return bool(np.all(bends <= 1.01 * _QUIET_STEPS * resolution))


def _at_rest(values: Floats, index: int, level: float, resolution: Floats, scalars: bool) -> bool:
    """Whether the other columns are steady too, during this column's longest stay at `level`."""
    column = values[:, index]
    starts, lengths = _runs(np.diff(np.asarray(column == level)))
    longest = np.argmax(np.where(column[starts] == level, lengths, 0))
    during = values[starts[longest] : starts[longest] + lengths[longest]]
    if len(during) < _LONG_RUN:
        return False
    # A dark cell, or an axis that is at the same limit, is constant whatever the spacecraft does.
    telling = np.isfinite(during).all(axis=0) & (np.abs(during) != abs(level)).any(axis=0)
    telling &= (during != 0).any(axis=0) | (not scalars)
    if telling.any():
        low, high = np.percentile(during[:, telling], [25, 75], axis=0)
        return bool(np.all(high - low <= 1.01 * _QUIET_STEPS * resolution[telling]))
    rest = column[np.isfinite(column) & (column != level)]
    return bool(np.median(np.abs(np.diff(rest, 2))) <= 1.01 * _QUIET_STEPS * resolution[index])


def stale(values: Floats, channel: Channel) -> Mask:
    """Which of the (N, width) raw readings are an old value, polled again.

    They are exact repeats, where the steps into and out of them are many times the sensor's resolution.
    A quiet, coarsely quantised sensor moves by a step or two, so its repeats stand; so do dark cells'.
    """
    moved = np.asarray(np.nan_to_num(np.abs(np.diff(values, axis=0))).any(axis=1))
    if moved.all() or not moved.any():
        return np.zeros(len(values), dtype=bool)
    starts, lengths = _runs(moved)
    levels = values[starts] / _resolution(values)
    chance = _chance_of_no_change(np.diff(levels, axis=0))
    held = np.maximum(np.r_[0, chance], np.r_[chance, 0]) < _STALE_BELOW
    if channel.holds_steady:
        held &= ~_came_to_rest(levels, lengths)
    repeats = np.repeat(held, lengths)
    repeats[starts] = False
    if channel.scalars:
        light = np.nan_to_num(channel.in_unit(values), nan=-np.inf).max(axis=1)
        dark, bright = min(light.min(), 0), np.percentile(light, 99)
        repeats &= (light > dark + 0.2 * (bright - dark)) & (light > light.min())
    return repeats


def _came_to_rest(levels: Floats, lengths: Ints) -> Mask:
    """Which runs of equal readings may be a steady rate or a steady pointing between slews.

    `levels` has each run's reading in steps of the resolution. A held value shows itself in one of two
    ways: the sensor is too noisy ever to repeat, or the next reading makes up for the time lost.
    """
    if len(levels) <= _NEIGHBOURS:
        return np.ones(len(levels), dtype=bool)
    levels = np.nan_to_num(levels)
    # Fourth differences are free of smooth motion. Of white noise, they are √35 times the first differences.
    noise = np.diff(levels, 4, axis=0) / np.sqrt(35)
    noisy = _median_around(np.pad(_chance_of_no_change(noise), 2, "edge")) < _STALE_BELOW
    step_out = np.linalg.norm(np.diff(levels, axis=0), axis=1)
    step_out = np.r_[step_out, step_out[-1]]
    pace, usual_length = _median_around(step_out / lengths), _median_around(lengths)
    makes_up = step_out >= pace * np.minimum(lengths, _NEIGHBOURS * usual_length) / 2
    makes_up[[0, -1]] = lengths[[0, -1]] <= 2 * usual_length[[0, -1]]  # what lies beyond the ends is unknown
    # The jump into an eclipse or out of a slew is no making up, so the step in must be at the usual pace.
    makes_up[1:] &= step_out[:-1] <= _NEIGHBOURS * (pace * usual_length)[1:]
    return ~(noisy | makes_up) | _shown_quiet(levels, lengths)


def _shown_quiet(levels: Floats, lengths: Ints) -> bool:
    """Whether the sensor mostly rests, and proves it by coming back to one reading or by moving one step."""
    long = lengths >= _LONG_RUN
    if lengths[long].sum() < lengths.sum() / 2:
        return False
    flickers = np.abs(np.diff(levels, axis=0)).max(axis=1) < 1.5
    returns = long.sum() - len(np.unique(levels[long], axis=0))
    # Among many runs of a noisy sensor, chance gives a few such signs too.
    return bool(returns + (flickers & (long[:-1] | long[1:])).sum() > long.sum() / 10)


def frozen_spans(times: Times, repeats: Mask) -> list[tuple[int, int]]:
    """The first and last times of each run of stale readings that is far longer than the sensor's usual."""
    if not repeats.any():
        return []
    starts, lengths = _runs(~repeats[1:])
    first, last = times[starts], times[starts + lengths - 1]
    frozen = (lengths > _LONG_RUN * np.median(lengths)) & (last - first >= _FROZEN_S * SECOND)
    return list(zip(first[frozen].tolist(), last[frozen].tolist(), strict=True))


def _runs(changes: Mask) -> tuple[Ints, Ints]:
    """The first row and the length of each run, from where each row differs from the next."""
    starts = np.flatnonzero(np.r_[True, changes])
    return starts, np.diff(np.r_[starts, len(changes) + 1])


def _resolution(values: Floats) -> Floats:
    """The least difference between two values of each column; 1 for a constant column."""
    gaps = [np.diff(np.unique(column[np.isfinite(column)])) for column in values.T]
    return np.array([gap.min() if len(gap) else 1.0 for gap in gaps])


def _chance_of_no_change(steps: Floats) -> Floats:
    """If each component could have moved by anything up to so many steps of its resolution."""
    with np.errstate(over="ignore"):
        return 1 / np.prod(1 + np.abs(np.nan_to_num(steps)), axis=1)


def _median_around(values: np.ndarray) -> Floats:
    return np.median(sliding_window_view(np.pad(values, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1), axis=1)
