"""Jumps of the on-board attitude that the body did not make: resets, and the abrupt ends of divergences."""

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import OnboardEstimate
from adcs_ground.rotations import difference, from_rotvec, multiply, norm, unit
from adcs_ground.time import SECOND
from adcs_ground.validation.result import GROUND_SIGMAS, GROUND_SIGMAS_AT_WORST, Comparison

_IDENTITY = 1e-9  # of 1 − |w|: within 0.005° of the quaternion that most estimators start from
_JUMP = np.radians(10)
_OUT_OF_STEP = 5.0  # times the steps before
_STEPS_BEFORE = 5
_LONGEST_STEP = 600 * SECOND  # after a longer step the attitude may be anywhere
_RECOVERED = 0.25  # of the jump
_ABRUPT, _STEADY = 30 * SECOND, 90 * SECOND
_LONGEST_RECOVERY = 1800 * SECOND


def returns_to_identity(onboard: OnboardEstimate, errors: Floats) -> Ints:
    """The samples at which the output jumps to the identity, in any order of components.

    `errors` (N,) are the angles from our attitude in radians, and NaN where ours is not trusted.
    """
    values, rows = unit(onboard.values), []
    identity = 1 - np.abs(values).max(axis=1, initial=0) < _IDENTITY
    for row in np.flatnonzero(identity[1:] & ~identity[:-1]) + 1:
        recent = slice(max(row - _STEPS_BEFORE - 1, 0), row + 1)
        angles, steps = (
            norm(difference(values[recent][:-1], values[recent][1:])),
            np.diff(onboard.times[recent]),
        )
        expected = np.median(angles[:-1] / steps[:-1]) * steps[-1] if len(steps) > 1 else np.inf
        # No turning body meets the identity so exactly by chance; one that is steered to it arrives slowly.
        sudden = angles[-1] > _OUT_OF_STEP * expected or np.count_nonzero(values[row]) == 1
        # With slow telemetry a whole slew can pass between two samples. Our attitude then shows it too.
        slewed = errors[row - 1 : row + 1].max() < _RECOVERED * angles[-1]
        if steps[-1] <= _LONGEST_STEP and angles[-1] > _JUMP and sudden and not slewed:
            rows.append(row)
    return np.array(rows, dtype=np.int64)


def recoveries(comparison: Comparison, ground: AttitudeHistory, usable: Mask, rms_limit: float) -> list[int]:
    """The time of each reset that the error shows. `ground` is our attitude at the compared samples.

    The error jumps to its largest in one step, and then falls gradually, as a filter's does when it
    converges again. An error that stays and then vanishes is a divergence, and a short one is a spike.
    No body can jump, so the jump is theirs if our own attitude follows our rates through that step.
    """
    rows = np.flatnonzero(usable)
    times, angles = comparison.times[rows], norm(comparison.residuals[rows])
    large = angles > rms_limit + GROUND_SIGMAS_AT_WORST * norm(comparison.ground_sigma[rows])
    large &= angles > _OUT_OF_STEP * np.quantile(angles, 0.25) if len(rows) else False
    sudden = (angles[:-1] < _RECOVERED * angles[1:]) & (np.diff(times) <= _LONGEST_STEP)
    found = []
    for first in np.flatnonzero(large[1:] & sudden) + 1:
        shares = angles[first : np.searchsorted(times, times[first] + _LONGEST_RECOVERY)] / angles[first]
        settled = angles[max(first - _STEPS_BEFORE, 0) : first].max() < _RECOVERED * angles[first]
        if (
            settled
            and _is_a_recovery(shares)
            and _own_jumps(ground, rows[first - 1 : first + 1]) < _RECOVERED * angles[first]
        ):
            found.append(int(times[first]))
    return found


def is_abrupt(
    comparison: Comparison, ground: AttitudeHistory, first: int, after: int, rms_limit: float
) -> bool:
    """Whether the two attitudes agree steadily on one side of these samples, and part within half a minute.

    If ours follows a gyro through that edge, the error is theirs, whatever the other sensors can see. Our
    own error then changes only slowly, so its worst case need not be allowed for.
    """
    times = comparison.times
    for edge, outwards in ((times[first], -1), (times[after - 1], 1)):
        rows = np.arange(*np.searchsorted(times, [edge - _STEADY, edge + _STEADY + 1]))
        away, angles = (times[rows] - edge) * outwards, norm(comparison.residuals[rows])
        inside = (away <= 0) & (away >= -_ABRUPT)
        size = np.max(angles[inside] - GROUND_SIGMAS * norm(comparison.ground_sigma[rows[inside]]))
        agreed = np.sum(away > 0) >= 3 and angles[away > 0].max() < _RECOVERED * angles[inside].max()
        if (
            size > rms_limit
            and agreed
            and _own_jumps(ground, rows[np.abs(away) <= _ABRUPT + away[away > 0].min()]) < _RECOVERED * size
        ):
            return True
    return False


def follows_our_rates(ground: AttitudeHistory, rows: Ints, angles: Floats) -> Mask:
    """Whether our attitude at each of these rows joins a neighbour's, to far better than its angle."""
    misses = np.r_[np.nan, _misses(ground, np.arange(len(ground))), np.nan]
    return np.fmin(misses[rows], misses[rows + 1]) < _RECOVERED * angles


def _own_jumps(ground: AttitudeHistory, rows: Ints) -> float:
    return float(_misses(ground, rows).sum())


def _misses(ground: AttitudeHistory, rows: Ints) -> Floats:
    """How far our attitude strays from where our rates would take it, from each of these rows to the next."""
    rates, quaternions = ground.rates[rows], ground.quaternions[rows]
    turns = (rates[:-1] + rates[1:]) / 2 * (np.diff(ground.times[rows])[:, None] / SECOND)
    return norm(difference(multiply(quaternions[:-1], from_rotvec(turns)), quaternions[1:]))


def _is_a_recovery(shares: Floats) -> bool:
    """`shares` are the errors from the jump on, as shares of it."""
    falling = shares[: np.argmax(shares < _RECOVERED) + 1]
    halfway = np.sum((falling > _RECOVERED) & (falling < 1 - _RECOVERED / 2))
    return bool(halfway >= 2 and falling.max() < 1 + _RECOVERED and np.diff(falling).min() > -0.5)
