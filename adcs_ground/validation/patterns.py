"""Patterns in the on-board error: a slow drift, an oscillation, and errors tied to eclipses or slews.

An error may stand still in the body or in GCRF, so a drift and an oscillation are looked for in both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.rotations import apply, apply_inverse, norm
from adcs_ground.time import seconds_since
from adcs_ground.validation.output import stretches
from adcs_ground.validation.result import GROUND_SIGMAS, Pattern, rms

_BLOCKS, _FEWEST_IN_A_BLOCK = 16, 3
_FEWEST_DRIFT_STEPS = 5  # a third of the data
_LARGEST_DRIFT_STEP = 0.4  # of the whole change: more in one block is a jump
_LONGEST_DRIFT_PATH = 1.5  # times the whole change: more is wandering
_LOST = np.pi / 2  # an estimator that is further out has diverged
_FEWEST_CYCLES, _FEWEST_IN_A_WINDOW = 5, 30
_LEAST_EXPLAINED = 0.5  # of the variance. One frequency explains under 0.1 of a long wandering error.
_MOST_GRID_POINTS = 2**18
WORSE = 2.0
"""An error is tied to eclipses or slews if it is so many times as large in them."""
_FEWEST_IN_A_REGIME = 10
_SLOWEST_SLEW = np.radians(0.05)  # rad/s above the usual rate


@dataclass(frozen=True)
class Errors:
    """The samples in which to look. Angles are in radians."""

    rows: Ints
    """Their places among the compared samples."""
    times: Times
    body: Floats
    """(N, 3): rotation vectors in body axes."""
    body_to_gcrf: Floats
    ground_sigma: Floats
    """(N,): our total sigma."""

    def __getitem__(self, rows: Ints | Mask | slice) -> "Errors":
        return Errors(*(column[rows] for column in vars(self).values()))

    def in_frame(self, in_gcrf: bool) -> Floats:
        return apply(self.body_to_gcrf, self.body) if in_gcrf else self.body

    def to_body(self, vectors: Floats, from_gcrf: bool) -> Floats:
        return apply_inverse(self.body_to_gcrf, vectors) if from_gcrf else vectors


@dataclass(frozen=True)
class _Change:
    """A gradual change of the error in one frame, from the block `first` to the block `last`."""

    in_gcrf: bool
    first: int
    last: int
    ends: Floats
    size: float
    least: float
    trend: Floats
    """(N, 3), in that frame. It is constant before and after."""


def find_drift(errors: Errors, mounting: Floats, *, change_only: bool = False) -> Pattern | None:
    """The largest change of the error that is gradual and keeps its direction, from the medians of blocks.

    `mounting` is the constant rotation vector that has been taken out of the errors. A drift in GCRF
    includes its constant part, unless `change_only`.
    """
    if len(errors.rows) < _BLOCKS * _FEWEST_IN_A_BLOCK:
        return None
    blocks = np.array_split(np.arange(len(errors.rows)), _BLOCKS)
    seconds = seconds_since(errors.times, errors.times[0])
    middles = np.array([np.median(seconds[rows]) for rows in blocks])
    found = [
        change
        for in_gcrf in (False, True)
        if (change := _largest_change(errors, in_gcrf, blocks, seconds, middles))
    ]
    if not found:
        return None
    # A part of a drift in one frame can look larger in the other, where the body turns slowly.
    best = min(found, key=lambda change: rms(norm(errors.in_frame(change.in_gcrf) - change.trend)))
    in_gcrf, trend, first, last = best.in_gcrf, best.trend, best.first, best.last
    # It is counted from its smaller end, since an estimator may also drift towards the truth.
    if change_only or not in_gcrf:
        trend -= min(best.ends, key=lambda end: float(norm(end + mounting)))
    outside = (seconds < seconds[blocks[first][0]]) | (seconds > seconds[blocks[last][-1]])
    whole = errors.in_frame(in_gcrf) + mounting * (not in_gcrf)
    trend[outside & (norm(whole - trend) > norm(whole))] = 0  # there the estimator has recovered
    span = int(errors.times[blocks[first][0]]), int(errors.times[blocks[last][-1]])
    pattern = Pattern("drift", best.size, best.least, span, errors.rows, errors.to_body(trend, in_gcrf))
    return replace(pattern, seconds=float(middles[last] - middles[first]))


def _largest_change(
    errors: Errors, in_gcrf: bool, blocks: list[Ints], seconds: Floats, middles: Floats
) -> _Change | None:
    vectors, found = errors.in_frame(in_gcrf), []
    medians = np.array([np.median(vectors[rows], axis=0) for rows in blocks])
    sigmas = np.array([np.median(errors.ground_sigma[rows]) for rows in blocks])
    scatter = np.array(
        [np.median(norm(vectors[rows] - medians[number])) for number, rows in enumerate(blocks)]
    )
    steps = norm(np.diff(medians, axis=0))
    for first, last in np.transpose(np.triu_indices(_BLOCKS, _FEWEST_DRIFT_STEPS)).tolist():
        size, path = float(norm(medians[last] - medians[first])), steps[first:last]
        # The scatter tells a drift from a part of an oscillation, and from a drift in the other frame.
        smooth = path.max() <= _LARGEST_DRIFT_STEP * size and scatter[first : last + 1].max() <= size / 2
        if (
            smooth
            and norm(medians[first : last + 1]).max() < _LOST
            and path.sum() <= _LONGEST_DRIFT_PATH * size
        ):
            found.append((size - GROUND_SIGMAS * np.hypot(sigmas[first], sigmas[last]), size, first, last))
    if not found:
        return None
    least, size, first, last = max(found)
    window, rows = slice(first, last + 1), np.concatenate(blocks[first : last + 1])
    trend = np.transpose([np.interp(seconds, middles[window], column) for column in medians[window].T])
    # An error that stands still in the other frame is no drift.
    other = errors.in_frame(not in_gcrf)[rows]
    if np.median(norm(other - np.median(other, axis=0))) < size / _BLOCKS:
        return None
    return _Change(in_gcrf, first, last, medians[[first, last]], size, least, trend)


def find_oscillation(errors: Errors) -> Pattern | None:
    """In the whole of the data, or else in a half, a quarter or an eighth of it."""
    for parts in (1, 2, 4, 8):
        windows = np.array_split(np.arange(len(errors.rows)), parts)
        found = [
            pattern
            for rows in windows
            if len(rows) >= _FEWEST_IN_A_WINDOW and (pattern := _oscillation(errors[rows]))
        ]
        if found:
            return max(found, key=lambda pattern: pattern.least)
    return None


def _oscillation(errors: Errors) -> Pattern | None:
    seconds = seconds_since(errors.times, errors.times[0])
    centred = errors.body - errors.body.mean(axis=0)
    # A few wild samples would otherwise hold most of the variance.
    sizes = np.maximum(norm(centred), 1e-300)
    errors = replace(errors, body=centred * np.minimum(2 * np.quantile(sizes, 0.9) / sizes, 1)[:, None])
    peaks = [
        (*peak, in_gcrf) for in_gcrf in (False, True) for peak in _peaks(seconds, errors.in_frame(in_gcrf))
    ]
    _, frequency, in_gcrf = max(peaks)
    if frequency == 0:
        return None
    vectors, phase = errors.in_frame(in_gcrf), 2 * np.pi * frequency * seconds
    waves = np.c_[np.cos(phase), np.sin(phase)]
    amplitudes = np.linalg.lstsq(waves, vectors)[0]
    wave = waves @ amplitudes
    # Passes that are shorter than a period cannot show an oscillation, however well one fits them.
    cycles_seen = np.minimum(np.diff(seconds) * frequency, 0.5)[np.diff(seconds) * frequency < 1].sum()
    if np.sum(wave**2) < _LEAST_EXPLAINED * np.sum(vectors**2) or cycles_seen < _FEWEST_CYCLES:
        return None
    swing = 2 * float(np.linalg.norm(amplitudes, 2))
    least = swing - GROUND_SIGMAS * np.sqrt(2) * float(np.median(errors.ground_sigma))
    span = int(errors.times[0]), int(errors.times[-1])
    return Pattern(
        "oscillation", swing, least, span, errors.rows, errors.to_body(wave, in_gcrf), 1 / frequency
    )


def _peaks(seconds: Floats, vectors: Floats) -> Iterator[tuple[float, float]]:
    """The power and frequency (Hz) of the highest peak, and the power of slow changes with the frequency 0.

    A slow error in GCRF looks like an oscillation in a turning body. The slow power counts double, so that
    it wins that tie.
    """
    step = max(float(np.median(np.diff(seconds))), seconds[-1] / _MOST_GRID_POINTS)
    places = np.rint(seconds / step).astype(np.int64)
    size = next_fast_len(8 * int(places[-1] + 1), real=True)  # padded, to find the frequency between two bins
    power = sum(np.abs(rfft(np.bincount(places, column), size)) ** 2 for column in vectors.T)
    frequencies = np.arange(size // 2 + 1) / (size * step)
    slow = frequencies * seconds[-1] < _FEWEST_CYCLES
    yield 2 * float(np.max(np.where(slow, power, 0))), 0.0
    best = np.argmax(np.where(slow, 0, power))
    yield float(np.asarray(power)[best]), float(frequencies[best])


def slewing(rates: Floats) -> Mask:
    """Where a body that mostly keeps a steady rate turns clearly faster. A tumbling one has no slews."""
    speeds = np.nan_to_num(norm(rates))
    slowest, usual = np.quantile(speeds, [0.05, 0.35])
    return speeds > usual + max(_SLOWEST_SLEW, 5 * (usual - slowest))


def find_regime(kind: str, errors: Errors, inside: Mask) -> Pattern | None:
    """An error that is worse in most eclipses, or slews, than it is both before and after them."""
    angles, tied = norm(errors.body), np.zeros(len(inside), dtype=bool)
    outside = np.flatnonzero(~inside)
    if min(inside.sum(), len(outside)) < _FEWEST_IN_A_REGIME:
        return None
    for first, after in stretches(inside):
        place, count = np.searchsorted(outside, first), max(after - first, _FEWEST_IN_A_REGIME)
        sides = outside[max(place - count, 0) : place], outside[place : place + count]
        # The quieter half of each side, since an estimator takes a while to recover.
        around = max(np.quantile(angles[side], 0.4) for side in sides if len(side))
        tied[first:after] = np.median(angles[first:after]) > WORSE * around
    if tied.sum() <= inside.sum() / 2 or np.median(angles[inside]) <= WORSE * np.median(angles[outside]):
        return None
    own = errors[inside]
    size, least = (
        rms(np.maximum(norm(own.body) - sigmas * own.ground_sigma, 0)) for sigmas in (0, GROUND_SIGMAS)
    )
    pattern = Pattern(kind, size, least, (int(own.times[0]), int(own.times[-1])), own.rows, own.body)
    return replace(pattern, elsewhere=float(np.median(angles[outside])))
