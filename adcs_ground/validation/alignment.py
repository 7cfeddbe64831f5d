"""A robust fit of what is constant between the on-board attitude and ours: lag, mounting and frame."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.constants import DECISIVE
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import (
    apply_inverse,
    conjugate,
    difference,
    from_rotvec,
    multiply,
    norm,
    to_matrix,
    to_rotvec,
)
from adcs_ground.time import SECOND
from adcs_ground.validation.result import Alignment

_SAMPLES = 3000
_SEARCH_SAMPLES = 200
_TRIAL_MEANS = 32
# Steps that a Gauss-Newton fit can cross, with GPS, TAI and TT less UTC among them.
_TRIAL_LAGS_S = np.array([0.0, *np.outer([0.5, 1, 2, 3, 5, 8, 12, 18, 27, 37, 50, 69], [1, -1]).ravel()])
_LONGEST_LAG_S = 120.0
_USELESS_LAG_SIGMA_S = 1.0
_BLOCKS = 12  # stretches of the data whose errors are taken to be independent
_SMALLEST_SCALE = 1e-7  # rad
_LAG, _FRAME = 3, 4  # their places among the parameters, after the mounting


@dataclass(frozen=True)
class _Linearised:
    residuals: Floats
    jacobian: Floats
    """(N, 3, 5): by the mounting, the lag and the frame share."""
    weights: Floats
    ground_covariance: Floats


def spread(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, from all over; not evenly, which could beat with a spin."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def about_their_mean(quaternions: Floats) -> tuple[Floats, Floats]:
    """The mean of the tightest cluster of these rotations, and each one's angle from it.

    Of two clusters about as tight, the one nearer to no rotation is taken: the other is a divergence.
    """
    trials = quaternions[spread(np.arange(len(quaternions)), _TRIAL_MEANS)]
    widths = np.quantile(np.arccos(np.abs(trials @ quaternions.T).clip(0, 1)), 0.25, axis=1)
    mean = trials[np.argmin(2 * widths + 0.05 * norm(to_rotvec(trials)))]
    for _ in range(4):
        weights = _cauchy(norm(difference(mean, quaternions)))
        mean = np.linalg.eigh((quaternions.T * weights) @ quaternions)[1][:, -1]
    return mean, norm(difference(mean, quaternions))


def delayed(history: AttitudeHistory, times: Times, lag_s: float | None) -> AttitudeHistory:
    return history.at(times - round((lag_s or 0) * SECOND))


def fit_alignment(history: AttitudeHistory, times: Times, onboard: Floats, other_frame: Floats) -> Alignment:
    """`other_frame` is the rotation vector, in GCRF, that a mix-up of TEME and J2000 would add."""
    rows = spread(np.arange(len(times)), _SAMPLES)
    times, onboard = times[rows], onboard[rows]
    lag_s = _search_lag(history, times, onboard)
    lagging = _fit(history, times, onboard, other_frame, lag_s)
    if lagging and lagging.lag_s is not None and lagging.lag_sigma_s is not None:
        measured = lagging.lag_sigma_s < max(_USELESS_LAG_SIGMA_S, abs(lagging.lag_s) / 5)
        if measured:
            return lagging
    prompt = _fit(history, times, onboard, other_frame, None)
    assert prompt is not None  # every one of the times has a ground solution
    return prompt


def _search_lag(history: AttitudeHistory, times: Times, onboard: Floats) -> float:
    rows = spread(np.arange(len(times)), _SEARCH_SAMPLES)
    shifted = times[rows] - (_TRIAL_LAGS_S[:, None] * SECOND).astype(np.int64)
    scatter = np.full(len(_TRIAL_LAGS_S), np.inf)
    for trial, ground in enumerate(history.at(shifted.ravel()).quaternions.reshape(*shifted.shape, 4)):
        known = np.isfinite(ground[:, 3])
        if known.mean() >= 0.5:
            scatter[trial] = _scale(about_their_mean(multiply(conjugate(ground), onboard[rows])[known])[1])
    # After half a turn the attitude starts to repeat, so one of the many longer lags will mimic any error.
    speed = np.median(np.nan_to_num(norm(history.at(times[rows]).rates)))
    scatter[np.abs(_TRIAL_LAGS_S) * speed > np.pi] *= DECISIVE
    # A periodic motion fits many lags; of those that fit about as well, the shortest is taken.
    return float(_TRIAL_LAGS_S[np.argmax(scatter <= 1.5 * scatter.min())])


def _fit(
    history: AttitudeHistory, times: Times, onboard: Floats, other_frame: Floats, lag_s: float | None
) -> Alignment | None:
    """With no lag to start from, none is fitted. None if the lag runs off the data."""
    free = [0, 1, 2] if lag_s is None else [0, 1, 2, _LAG]
    ground = delayed(history, times, lag_s)
    mounting = about_their_mean(multiply(conjugate(ground.quaternions), onboard)[ground.known])[0]
    for _ in range(20):
        linear = _linearise(ground, onboard, mounting, other_frame)
        step, sigma = _solve(linear, free)
        mounting = multiply(mounting, from_rotvec(step[:3]))
        if lag_s is not None:
            lag_s += float(step[_LAG])
            if abs(lag_s) > _LONGEST_LAG_S or (ground := delayed(history, times, lag_s)).known.mean() < 0.3:
                return None
        if np.all(np.abs(step) <= 0.01 * sigma):
            break
    share, share_sigma = (each[-1] for each in _solve(linear, [*free, _FRAME]))
    lag_sigma_s = None if lag_s is None else float(sigma[_LAG])
    return Alignment(to_rotvec(mounting), sigma[:3], lag_s, lag_sigma_s, float(share), float(share_sigma))


def _linearise(
    ground: AttitudeHistory, onboard: Floats, mounting: Floats, other_frame: Floats
) -> _Linearised:
    onboard, ground = onboard[ground.known], ground[ground.known]
    predicted = multiply(ground.quaternions, mounting)
    residuals = difference(predicted, onboard)
    jacobian = np.empty((len(ground), 3, 5))
    jacobian[:, :, :3] = np.eye(3)
    jacobian[:, :, _LAG] = -np.nan_to_num(ground.rates) @ to_matrix(mounting)
    jacobian[:, :, _FRAME] = apply_inverse(to_matrix(predicted), other_frame)
    covariance = np.nan_to_num(ground.covariance)
    angles = norm(residuals)
    weights = _cauchy(angles) / (_scale(angles) ** 2 + np.einsum("nii->n", covariance))
    return _Linearised(residuals, jacobian, weights / weights.mean(), covariance)


def _solve(linear: _Linearised, free: list[int]) -> tuple[Floats, Floats]:
    """The weighted least-squares step in these parameters, and their sigmas.

    Neither estimator's errors are independent from sample to sample. Ours are taken at their worst,
    wholly correlated; theirs are judged from how much separate stretches of the data disagree.
    """
    jacobian = linear.jacobian[:, :, free]
    weighted = jacobian * linear.weights[:, None, None]
    prior = np.diag(np.array([1e-20, 1e-20, 1e-20, 1e-14, 1e-14])[free]) * len(jacobian)
    inverse = np.linalg.inv(np.einsum("nia,nib->ab", weighted, jacobian) + prior)
    gain = weighted @ inverse
    step = np.einsum("nia,ni->a", gain, linear.residuals)
    ours = np.sqrt(np.abs(np.sum(gain * (linear.ground_covariance @ gain), axis=1))).sum(axis=0)
    pulls = np.einsum("nia,ni->na", gain, linear.residuals - jacobian @ step)
    theirs = 2 * sum(block.sum(axis=0) ** 2 for block in np.array_split(pulls, _BLOCKS))
    unobserved = np.diag(inverse @ prior) > 0.01
    return np.where(unobserved.any(), step * 0, step), np.where(unobserved, np.inf, np.sqrt(ours**2 + theirs))


def _scale(angles: Floats) -> float:
    """From the lower quartile, so that the estimate may have diverged most of the time."""
    return max(3 * float(np.quantile(angles, 0.25)), _SMALLEST_SCALE)


def _cauchy(angles: Floats) -> Floats:
    return 1 / (1 + (angles / _scale(angles)) ** 2)
