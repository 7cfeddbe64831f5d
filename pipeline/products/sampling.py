"""The times that a history is written at."""

from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.errors import InputError
from adcs_ground.history import PER_ROW, SHORTEST_GAP, AttitudeHistory, Flag
from adcs_ground.resampling import resample, with_rates
from adcs_ground.rotations import apply, difference, from_rotvec, multiply, norm, to_matrix
from adcs_ground.time import SECOND, TT_MINUS_TAI, to_unix_ns

J2000 = 946_728_000 * SECOND - TT_MINUS_TAI  # 2000-01-01T12:00:00 TT
MOST_ROWS = 5_000_000
TOLERANCE = np.radians(0.005)  # of the attitude, and per second of the rate
_LARGEST_TURN = np.radians(16)  # a reader that blends components, not angles, is then within that too
_FINEST = 2_000_000  # ns; a filter's jump between two close rows is not worth following
_ROUNDS = 4


def on_grid(history: AttitudeHistory, step_s: float) -> AttitudeHistory:
    """The history at whole multiples of the step in UTC, so that runs over different spans line up."""
    if len(history) == 0:
        return history
    step = round(step_s * SECOND)
    first = int(history.times[0]) + int(-to_unix_ns(history.times[0]) % step)
    rows = (int(history.times[-1]) - first) // step + 1
    _check_rows(rows, f"--step {step_s:g}")
    if rows < 1:
        raise InputError(f"no multiple of --step {step_s:g} falls within the data", "Give a shorter step.")
    return history.at(first + step * np.arange(rows))


def to_the_edges(history: AttitudeHistory, span: tuple[int, int] | None) -> AttitudeHistory:
    """Add a row at the start of the `span` and at the start of the next, where the attitude is known there.

    The files of one day and of the next then meet at midnight, and leave no hole.
    """
    if span is None or history.origin is None:
        return history
    whole, edges = history.origin, np.array([span[0], span[1] + 1])
    times = np.union1d(history.times, edges[resample(whole, edges).known])
    rows = resample(whole, times)
    return replace(history, **{name: getattr(rows, name) for name in (*PER_ROW, "biases")})


def for_readers(history: AttitudeHistory, times: Times, tolerance: float = TOLERANCE) -> AttitudeHistory:
    """The history at `times`, and at as many more as a reader that interpolates linearly needs.

    The `tolerance` is that reader's error of attitude, in radians. In the result every gap, and every step
    that cannot be interpolated, ends an arc.
    """
    history = with_rates(history)
    ends = [row for arc in history.arcs() for row in (arc.start, arc.stop - 1)]
    samples = history.at(np.union1d(times, history.times[ends]))
    skipped = np.flatnonzero(history.known & ~np.isin(history.times, samples.times))
    if len(skipped):  # a grid step that hides some of the motion gets the estimator's own rows back
        steps = np.searchsorted(samples.times, history.times[skipped]) - 1
        coarse = steps[
            ~(_straying(samples, steps, history[skipped], tolerance) <= 1) | (_turns(samples, steps) > 1)
        ]
        samples = history.at(np.union1d(samples.times, history.times[skipped[np.isin(steps, coarse)]]))
    for _ in range(_ROUNDS):
        samples, added = _examined(history, samples, tolerance)
        if len(added) == 0:
            break
        samples = history.at(np.union1d(samples.times, added))
    return _examined(history, samples, tolerance)[0] if len(added) else samples


def _examined(
    history: AttitudeHistory, samples: AttitudeHistory, tolerance: float
) -> tuple[AttitudeHistory, Times]:
    """The samples with the steps that have no attitude midway marked as gaps, and the times to add."""
    joined = samples.known[:-1] & samples.known[1:] & (samples.flags[1:] & Flag.ARC_START == 0)
    steps = np.flatnonzero(joined)
    lengths = np.diff(samples.times)[steps]
    midway = history.at(samples.times[steps] + lengths // 2)
    # The error of a straight line goes as the square of the step.
    parts = np.fmax(np.sqrt(_straying(samples, steps, midway, tolerance)), _turns(samples, steps))
    parts = np.ceil(np.fmin(np.fmax(parts, lengths / SHORTEST_GAP), lengths // _FINEST))
    parts = np.where(midway.known, parts, 1).clip(1).astype(np.int64)
    _check_rows(len(samples) + int((parts - 1).sum()), "following this motion for other readers")

    step = np.repeat(np.arange(len(steps)), parts - 1)
    part = np.arange(len(step)) - np.searchsorted(step, step) + 1
    added = samples.times[steps[step]] + lengths[step] // 1000 * part // parts[step] * 1000
    flags = samples.flags.copy()
    flags[steps[~midway.known] + 1] |= np.uint16(Flag.ARC_START)
    return replace(samples, flags=flags), added


def _straying(samples: AttitudeHistory, steps: Ints, inside: AttitudeHistory, tolerance: float) -> Floats:
    """How far linear interpolation over each step is from the row `inside` it, in tolerances."""
    before, after = samples[steps], samples[steps + 1]
    share = ((inside.times - before.times) / (after.times - before.times))[:, None]
    straight = multiply(
        before.quaternions, from_rotvec(share * difference(before.quaternions, after.quaternions))
    )
    errors = [difference(straight, inside.quaternions) * (TOLERANCE / tolerance)]
    in_body = [each.rates for each in (before, after, inside)]
    in_space = [apply(to_matrix(each.quaternions), each.rates) for each in (before, after, inside)]
    errors += [
        np.nan_to_num(first + share * (last - first) - true) for first, last, true in (in_body, in_space)
    ]
    return norm(np.array(errors)).max(axis=0) / TOLERANCE


def _turns(samples: AttitudeHistory, steps: Ints) -> Floats:
    speed = np.fmax(norm(samples.rates[steps]), norm(samples.rates[steps + 1]))
    return speed * np.diff(samples.times)[steps] / SECOND / _LARGEST_TURN


def _check_rows(rows: int, cause: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{cause} would make {rows:,} rows, and the limit is {MOST_ROWS:,}",
            "Process a shorter span, with --start and --stop.",
        )
