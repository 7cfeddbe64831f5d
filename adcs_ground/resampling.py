"""An attitude history at other times, with the error of interpolating added to its covariance.

Between two rows the attitude is q₀ ⊗ exp(r(t)) ⊗ exp(w̄t): a steady turn at the mean w̄ of the two
rates, and a small cubic r(t) that meets the attitude and the rate at both ends. The turn carries the
spin, so a step may be longer than half a revolution.
"""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.attitude_table import PER_ROW, AnyTable, AttitudeTable, Flag, Quality, gaps
from adcs_ground.rotations import (
    apply,
    apply_inverse,
    conjugate,
    continuous,
    difference,
    dot,
    from_rotvec,
    multiply,
    norm,
    to_matrix,
)
from adcs_ground.time import SECOND

_LARGEST_MISS = np.radians(45)  # past this the rates no longer say which way round the body went
_LARGEST_BARE_TURN = np.radians(120)  # likewise for a step with no rates
_LARGEST_TURN = np.radians(300)  # near a whole turn, a cycle of nutation can pass unseen between two rows
_QUICKEST_UNSEEN_TURN_S = 10.0
_SHARED_FLAGS = ~np.uint16(Flag.ARC_START | Flag.OUTLIER | Flag.ECLIPSE)  # which a step takes from both ends


@dataclass(frozen=True)
class _Segments:
    """The motion from some rows of a history to the rows after them."""

    seconds: Floats
    steady_rate: Floats
    miss: Floats
    """r at the end: what the steady turn leaves unexplained."""
    first_slope: Floats
    last_slope: Floats
    sigma: Floats
    """(N, 3): the error of interpolating, midway. NaN where there is no telling."""


def resample(history: AnyTable, times: Times) -> AnyTable:
    """A row for each of `times`, in nanoseconds of TAI: copied, interpolated or unknown."""
    if np.any(np.diff(history.times) <= 0):
        raise ValueError("this history's times do not increase; call at() on the one that it came from")
    result = replace(
        history.blank(times),
        biases={name: np.full((len(times), 3), np.nan) for name in history.biases},
        estimator=history.estimator,
        fit=history.fit,
        sigma_limits_deg=history.sigma_limits_deg,
        origin=history.whole,
    )
    if len(history) == 0:
        return result
    before = np.clip(np.searchsorted(history.times, times, side="right") - 1, 0, None)
    exact = history.times[before] == times
    inside = np.flatnonzero(~exact & (times > history.times[0]) & (times < history.times[-1]))
    _copy_rows(result, exact, history, before[exact])
    tracked = inside[~gaps(history.times)[before[inside]]]
    _fill_orbit(result, tracked, history, before[tracked])
    joined = inside[np.diff(history.arc_numbers)[before[inside]] == 0]
    if len(joined):
        _fill_attitude(result, joined, history, before[joined])
    result.flags[1:][np.diff(history.arc_numbers[before]) != 0] |= np.uint16(Flag.ARC_START)
    result.flags[~result.known] &= ~np.uint16(Flag.ARC_START)
    return replace(result, quaternions=continuous(result.quaternions))


def with_rates(history: AnyTable) -> AnyTable:
    """Fill missing rates from the turn to the rows on either side, where those are in the same arc."""
    if len(history) < 2:
        return history
    seconds = np.diff(history.times)[:, None] / SECOND
    turns = difference(history.quaternions[:-1], history.quaternions[1:])
    turns[(np.diff(history.arc_numbers) != 0) | (norm(turns) > _LARGEST_BARE_TURN)] = np.nan
    edge = np.full((1, 3), np.nan)
    before, after = np.r_[edge, turns / seconds], np.r_[turns / seconds, edge]
    share = np.r_[[[0.0]], seconds[:-1] / (seconds[:-1] + seconds[1:]), [[0.0]]]
    central = before + share * (after - before)
    derived = np.where(np.isnan(central), np.fmax(before, after), central)
    missing = np.isnan(history.rates).any(axis=1, keepdims=True)
    return replace(history, rates=np.where(missing, derived, history.rates))


def _steps_after(history: AttitudeTable, rows: Ints) -> _Segments:
    """`rows` must be in the same arc as the rows that follow them."""
    own = _own_steps(history, rows)
    sigma = own.sigma
    # One step's miss can be small by chance, so its neighbours have a say. A longer neighbour's miss is
    # scaled down as for a rate that walks at random, the roughest motion that a rigid body has.
    for shift in (-1, 1):
        others = np.clip(rows + shift, 0, len(history) - 2)
        others = np.where(history.arc_numbers[others] == history.arc_numbers[others + 1], others, rows)
        others = np.where(history.arc_numbers[others] == history.arc_numbers[rows], others, rows)
        beside = _own_steps(history, others)
        scale = np.minimum(own.seconds / beside.seconds, 1)[:, None] ** 1.5
        sigma = np.maximum(sigma, np.nan_to_num(beside.sigma * scale))
        # With no rates the path is straight, and wrong by an eighth of step² × acceleration.
        bend = np.abs(own.steady_rate - beside.steady_rate) * own.seconds[:, None] / 8
        sigma = np.where(_bare(history, rows)[:, None], np.maximum(sigma, bend), sigma)
    return replace(own, sigma=sigma)


def _bare(history: AttitudeTable, rows: Ints) -> Mask:
    return np.isnan(dot(history.rates[rows], history.rates[rows + 1]))


def _own_steps(history: AttitudeTable, rows: Ints) -> _Segments:
    start, end = history.quaternions[rows], history.quaternions[rows + 1]
    first, last = history.rates[rows], history.rates[rows + 1]
    seconds = (history.times[rows + 1] - history.times[rows]) / SECOND
    bare = _bare(history, rows)
    first[bare] = last[bare] = difference(start[bare], end[bare]) / seconds[bare, None]
    steady = (first + last) / 2
    turn = from_rotvec(steady * seconds[:, None])
    miss = difference(start, multiply(end, conjugate(turn)))
    left_over = apply(to_matrix(turn), last - steady)
    last_slope = left_over + np.cross(miss, left_over) / 2 + np.cross(miss, np.cross(miss, left_over)) / 12
    # A rate that walks at random leaves an error midway of a quarter of the miss, in rms. Half allows
    # for judging that rms from a few samples.
    sigma = np.repeat(norm(miss)[:, None] / (2 * np.sqrt(3)), 3, axis=1)
    angle = norm(steady) * seconds
    # Over half a turn a step, nutation is undersampled and its whole size may be missed.
    sigma += np.where(angle > np.pi, norm(last - first) * seconds / 8, 0)[:, None]
    sigma[(norm(miss) > _LARGEST_MISS) | (angle > np.where(bare, _LARGEST_BARE_TURN, _LARGEST_TURN))] = np.nan
    return _Segments(seconds, steady, miss, first - steady, last_slope, sigma)


def _fill_attitude(result: AttitudeTable, places: Ints, history: AttitudeTable, rows: Ints) -> None:
    distinct, which = np.unique(rows, return_inverse=True)
    steps = _steps_after(history, distinct)
    seconds, steady = steps.seconds[which, None], steps.steady_rate[which]
    share = _share(history, rows, result.times[places])
    ends = np.zeros(3), steps.first_slope[which], steps.miss[which], steps.last_slope[which]
    offset, slope = _hermite(*ends, seconds, share)
    turn = from_rotvec(steady * seconds * share)
    quaternions = multiply(multiply(history.quaternions[rows], from_rotvec(offset)), turn)
    slope += np.cross(offset, np.cross(offset, slope)) / 6 - np.cross(offset, slope) / 2
    rates = _tempered(steady + apply_inverse(to_matrix(turn), slope), history, rows, share, steps.miss[which])

    added = (steps.sigma[which] * 4 * share * (1 - share)) ** 2
    covariance = added[:, :, None] * np.eye(3)
    for row, weight in ((rows, 1 - share), (rows + 1, share)):
        # An attitude error stays put in space while the body turns.
        carry = to_matrix(multiply(conjugate(quaternions), history.quaternions[row]))
        covariance += weight[:, :, None] * (carry @ history.covariance[row] @ carry.swapaxes(1, 2))

    good, degraded = np.radians(history.sigma_limits_deg) ** 2
    variance = np.einsum("nii->n", covariance)
    quality = np.minimum(history.quality[rows], history.quality[rows + 1])
    quality[variance > good] = Quality.DEGRADED
    kept = ~(variance > degraded) & np.isfinite(dot(added, added))
    result.flags[places] |= (history.flags[rows] | history.flags[rows + 1]) & _SHARED_FLAGS
    result.quality[places[kept]] = quality[kept]
    result.quaternions[places[kept]] = quaternions[kept]
    result.rates[places[kept]] = rates[kept]
    result.covariance[places[kept]] = covariance[kept]
    for name, bias in history.biases.items():
        result.biases[name][places[kept]] = (bias[rows] + share * (bias[rows + 1] - bias[rows]))[kept]


def _tempered(rates: Floats, history: AttitudeTable, rows: Ints, share: Floats, miss: Floats) -> Floats:
    """The curve's own rate, kept near the line between the rows' rates: a filter's jump is no motion."""
    change = history.rates[rows + 1] - history.rates[rows]
    straight = history.rates[rows] + share * change
    reach = (norm(change) / 2 + norm(miss) / _QUICKEST_UNSEEN_TURN_S)[:, None] * 4 * share * (1 - share)
    bulge = rates - straight
    return straight + bulge * np.minimum(reach / np.maximum(norm(bulge)[:, None], 1e-300), 1)


def _fill_orbit(result: AttitudeTable, places: Ints, history: AttitudeTable, rows: Ints) -> None:
    seconds = (history.times[rows + 1] - history.times[rows])[:, None] / SECOND
    share = _share(history, rows, result.times[places])
    position, velocity = history.position_gcrf, history.velocity_gcrf
    ends = position[rows], velocity[rows], position[rows + 1], velocity[rows + 1]
    result.position_gcrf[places] = _hermite(*ends, seconds, share)[0]
    # The cubic's slope would magnify the positions' rounding over a short step.
    straight = velocity[rows] + share * (velocity[rows + 1] - velocity[rows])
    result.velocity_gcrf[places] = np.where(seconds < 2, straight, _hermite(*ends, seconds, share)[1])
    result.flags[places] = history.flags[rows + (share[:, 0] > 0.5)] & np.uint16(Flag.ECLIPSE)


def _share(history: AttitudeTable, rows: Ints, times: Times) -> Floats:
    return ((times - history.times[rows]) / (history.times[rows + 1] - history.times[rows]))[:, None]


def _hermite(
    first: Floats, first_slope: Floats, last: Floats, last_slope: Floats, seconds: Floats, share: Floats
) -> tuple[Floats, Floats]:
    """The value and slope of the cubic with these ends."""
    mean_slope = (last - first) / seconds
    square = 3 * mean_slope - 2 * first_slope - last_slope
    cube = first_slope + last_slope - 2 * mean_slope
    value = first + seconds * share * (first_slope + share * (square + share * cube))
    return value, first_slope + share * (2 * square + 3 * share * cube)


def _copy_rows(result: AttitudeTable, places: Mask, history: AttitudeTable, rows: Ints) -> None:
    for name in PER_ROW:
        getattr(result, name)[places] = getattr(history, name)[rows]
    for name, bias in history.biases.items():
        result.biases[name][places] = bias[rows]
