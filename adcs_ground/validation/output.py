"""Faults that the on-board output shows by itself: it is missing, frozen, or not of unit length."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import difference, norm, unit
from adcs_ground.time import SECOND
from adcs_ground.validation.result import Output, Spans

_MISSED_STEPS = 3.5  # one or two samples in succession are lost by any downlink
_CADENCE_STEPS = 21  # the usual step is the median of so many, so that the cadence may change
_LONGEST_STEP = 600 * SECOND  # across a longer step the spacecraft was not heard
_EQUALLY_LATE = 0.25  # of the delay: the streams' own steps make the two ends differ a little
_LENGTH_TOLERANCE = 1e-3  # scales a rotated vector by 0.2%; single precision is ten thousand times better
_OTHER_SCALE = 4.0  # lengths that are this far from 1 throughout are counts, or another unit
_COARSEST_QUANTUM = 0.01  # two decimals, or eight bits
_FEWEST_REPEATS = 5
_HOLDS = 5  # telemetry may be faster than the estimator; a freeze lasts so many of its usual holds
_FEWEST_HOLDS = 10  # from which the usual one can be told
_LIVELY_QUANTA = 10  # an output that moves by so much at each update does not repeat itself by chance
_MOVED = np.radians(1)
_GROUND_SIGMAS = 5


def stretches(rows: Mask) -> Ints:
    """(K, 2): the first row of each stretch in which the mask holds, and the row after its last."""
    return np.flatnonzero(np.diff(np.r_[False, rows, False])).reshape(-1, 2)


def spans_of(times: Times, rows: Mask) -> Spans:
    return tuple((int(times[first]), int(times[after - 1])) for first, after in stretches(rows))


def check_output(observations: Observations, errors: Floats, ground_sigma: Floats) -> Output:
    """`errors` (N, 4) are the rotations from our attitude to theirs, and NaN where ours is not trusted.

    With `ground_sigma` (N,), our total sigma in radians, they tell whether the body moved while the
    output stood still.
    """
    onboard = observations.onboard
    assert onboard is not None
    availability, since_first, dropouts = _availability(
        onboard, [sensor.times for sensor in observations.sensors]
    )
    lengths = norm(onboard.values)
    usual = float(np.median(lengths)) if len(lengths) else 1.0
    scale = 1.0 if 1 / _OTHER_SCALE < usual < _OTHER_SCALE else usual
    quantum = float(np.diff(np.unique(onboard.values / scale)).min(initial=_COARSEST_QUANTUM))
    # Cutting each of four components by up to a quantum shortens a unit quaternion by up to two.
    not_unit = np.abs(lengths / scale - 1) > max(_LENGTH_TOLERANCE, 2 * quantum)
    frozen = _frozen(onboard.values, quantum, errors, ground_sigma)
    return Output(
        availability=availability,
        availability_since_first=since_first,
        dropouts=dropouts,
        invalid=len(onboard.unusable_times),
        frozen=frozen,
        frozen_spans=spans_of(onboard.times, frozen),
        not_unit=not_unit,
        length_error=float(np.abs(lengths / scale - 1).max(initial=0)),
    )


def lateness_s(observations: Observations) -> float:
    """By how much the estimate both begins and ends later than the sensors, as with wrong tags. Else zero."""
    onboard, others = (
        observations.onboard,
        [sensor.times for sensor in observations.sensors if len(sensor.times)],
    )
    assert onboard is not None
    sent = np.union1d(onboard.times, onboard.unusable_times)
    if not others or len(sent) < 2:
        return 0.0
    first, last = sent[0] - min(times[0] for times in others), sent[-1] - max(times[-1] for times in others)
    is_late = abs(first) > max(np.median(np.diff(sent)), abs(first - last) / _EQUALLY_LATE)
    return float(first / SECOND) if is_late else 0.0


def without_lag(output: Output, observations: Observations, lag_s: float) -> Output | None:
    """Late tags leave a hole at the start of each pass, which is no dropout. None if this lag leaves most."""
    onboard, lag = observations.onboard, round(lag_s * SECOND)
    assert onboard is not None
    if not output.dropouts or not lag:
        return None
    moved = replace(onboard, times=onboard.times - lag, unusable_times=onboard.unusable_times - lag)
    share, since_first, dropouts = _availability(moved, [sensor.times for sensor in observations.sensors])
    if not 1 - share < (1 - output.availability) / 2:
        return None
    return replace(output, availability=share, availability_since_first=since_first, dropouts=dropouts)


def _availability(onboard: OnboardEstimate, others: list[Times]) -> tuple[float, float, Spans]:
    """The share of the time with a valid estimate, the same from the first row sent, and the spans without.

    Only the time in which some telemetry came down counts: a gap in the downlink is no dropout.
    """
    sent = np.union1d(onboard.times, onboard.unusable_times)
    valid = np.isin(sent, onboard.times)
    own = _coverage(sent, None)
    streams = [_coverage(times, _LONGEST_STEP) for times in (sent, *others) if len(times)]
    edges = np.unique(np.concatenate([np.ravel(stream) for stream in (own, *streams)]))
    edges = edges[edges <= max(starts[-1] for starts, _ in streams)]
    heard = np.any([_sample_at(edges[:-1], *stream) >= 0 for stream in streams], axis=0)
    row = _sample_at(edges[:-1], *own)
    weights, missing = np.diff(edges) * heard, (row < 0) | ~valid[row]
    if not weights.any() or len(sent) < 2:
        # One valid sample has no cadence, so nothing tells how long it stands for.
        share = float(valid.mean()) if len(sent) > 1 or not valid.any() else np.nan
        return share, share, spans_of(sent, ~valid)
    begun = edges[:-1] >= sent[0]
    missing &= begun | (sent[0] - edges[0] > _MISSED_STEPS * (own[1][0] - sent[0]))
    shares = [1 - (weights * missing)[rows].sum() / max(weights[rows].sum(), 1) for rows in (heard, begun)]
    dropouts = tuple((int(edges[first]), int(edges[after])) for first, after in stretches(missing & heard))
    return float(shares[0]), float(shares[1]), dropouts


def _coverage(times: Times, longest: int | None) -> tuple[Times, Times]:
    """From when to when each sample stands for its stream: to the next one, or for one step before a hole."""
    if len(times) < 2:
        return times, times
    steps = np.diff(times)
    usual = median_filter(steps, min(_CADENCE_STEPS, len(steps)), mode="mirror")
    usual = usual if longest is None else np.where(usual > longest, 0, usual)
    whole = steps <= np.minimum(_MISSED_STEPS * usual, longest or np.inf)
    return times, times + np.r_[np.where(whole, steps, usual), usual[-1]]


def _sample_at(moments: Times, starts: Times, stops: Times) -> Ints:
    """The sample that stands for each moment, or −1 in a hole."""
    row = np.searchsorted(starts, moments, side="right") - 1
    return np.where(moments < stops[row], row, -1)


def _frozen(values: Floats, quantum: float, errors: Floats, ground_sigma: Floats) -> Mask:
    """The samples that repeat the one before, in stretches that neither a hold nor a still body explains."""
    frozen = np.zeros(len(values), dtype=bool)
    firsts = np.flatnonzero(np.r_[True, np.diff(values, axis=0).any(axis=1)][: len(values)])
    counts = np.diff(np.r_[firsts, len(values)])
    hold = np.median(counts) if len(counts) >= _FEWEST_HOLDS else 1
    changes = norm(np.diff(unit(values[firsts]), axis=0))
    for number in np.flatnonzero((counts > _FEWEST_REPEATS) & (counts > _HOLDS * hold)):
        rows = np.arange(firsts[number], firsts[number] + counts[number])
        # The changes into and out of the stretch are left out: they may be those of a mode or of a slew.
        sides = [changes[max(number - 1 - _HOLDS, 0) : max(number - 1, 0)], changes[number + 1 :][:_HOLDS]]
        around = [np.median(side) for side in sides if len(side) == _HOLDS]
        lively = bool(around) and min(around) > _LIVELY_QUANTA * quantum and _is_noisy(changes, quantum)
        frozen[rows[1:]] = lively or _body_moved(errors[rows], ground_sigma[rows], quantum)
    return frozen


def _is_noisy(changes: Floats, quantum: float) -> bool:
    """Whether the output never creeps by a quantum or two, as that of a body at rest would."""
    return bool(np.quantile(changes, 0.05) > 2 * quantum)


def _body_moved(errors: Floats, ground_sigma: Floats, quantum: float) -> bool:
    known = np.flatnonzero(np.isfinite(errors[:, 0]))
    if len(known) < 2:
        return False
    surest = known[np.argmin(ground_sigma[known])]
    doubt = _GROUND_SIGMAS * np.hypot(ground_sigma[known], ground_sigma[surest])
    # Components that stay within a quantum each are within four quanta of angle.
    return bool(np.sum(norm(difference(errors[surest], errors[known])) > doubt + _MOVED + 4 * quantum) >= 3)
