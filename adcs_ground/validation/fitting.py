"""A robust fit of the terms of one explanation."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.rotations import conjugate, difference, multiply, norm, to_rotvec
from adcs_ground.validation.model import Explanation, Samples, Term
from adcs_ground.validation.result import FEWEST_SAMPLES, GROUND_SIGMAS

BLOCKS = 12
"""So many stretches of the data are taken to have independent errors."""
SMALLEST_ANGLE = 1e-7  # rad: the rounding of a quaternion in single precision
USEFUL_LAG_SIGMA_S = 1.0
"""The default limit of a lag: a smaller sigma says something even of a lag of zero."""
_TRIAL_MEANS = 32
_MOST_ITERATIONS = 12
_LONGEST_TIME_S = 2 * 86_400.0  # a lag or a shift beyond this has run away
_DAMPING = 1e-14  # holds a term that the motion does not show: one that turns the body by under 1e-7 rad


@dataclass(frozen=True)
class Estimate:
    """One linear step in a term, and that term's sigma."""

    step: Floats
    sigma: Floats


@dataclass(frozen=True)
class _Linearised:
    """At the samples that have a prediction."""

    residuals: Floats
    jacobian: Floats
    weights: Floats
    ground_covariance: Floats
    columns: dict[Term, slice]

    def inverse(self) -> Floats:
        flat = self.jacobian.reshape(-1, self.jacobian.shape[2])
        normal = (flat.T * np.repeat(self.weights, 3)) @ flat
        return np.linalg.inv(normal + _DAMPING * len(self.weights) * np.eye(len(normal))).astype(float)


def spread(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, from all over; not evenly, which could beat with a spin."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def with_term(samples: Samples, explanation: Explanation, term: Term) -> Explanation:
    """Add a term. A rotation starts from the tightest cluster of the errors, so it may be of any size."""
    added = replace(explanation, terms=explanation.terms | term)
    predicted, sent = samples.predicted(explanation), samples.sent(explanation.convention)
    known = np.isfinite(predicted[:, 3])
    if not known.any():
        return added
    if term is Term.MOUNTING:
        return replace(added, mounting=_cluster_mean(multiply(conjugate(predicted), sent)[known]))
    if term is Term.INERTIAL:
        predicted, sent = (samples.in_gcrf(explanation.convention, part) for part in (predicted, sent))
    elif term is not Term.REFERENCE:
        return added
    return replace(added, reference=_cluster_mean(multiply(sent, conjugate(predicted))[known]))


def fitted(samples: Samples, explanation: Explanation, free: Term, tolerance: float) -> Explanation | None:
    """Fit the `free` terms by Gauss-Newton with a Cauchy loss.

    It stops at a step under `tolerance` times the scale of the errors. None if a lag runs off our data.
    """
    for _ in range(_MOST_ITERATIONS):
        if not free & ~Term.VARIANT:
            break
        if (linear := _linearise(samples, explanation, free & ~Term.VARIANT)) is None:
            return None
        gradient = np.einsum("nia,ni->a", linear.jacobian, linear.residuals * linear.weights[:, None])
        step = linear.inverse() @ gradient
        if step @ gradient / len(linear.weights) < (tolerance * scale_of(norm(linear.residuals))) ** 2:
            break
        for term, columns in linear.columns.items():
            explanation = explanation.moved(term, step[columns])
        if max(abs(explanation.lag_s), abs(explanation.ahead_s)) > _LONGEST_TIME_S:
            return None
    return explanation


def estimates(samples: Samples, explanation: Explanation, free: Term) -> dict[Term, Estimate]:
    """Estimate the `free` terms together, starting from this explanation. It is empty without samples.

    Neither estimator's errors are independent from sample to sample. Ours are taken at their worst,
    wholly correlated; theirs are judged from how much separate stretches of the data disagree.
    """
    if not free or (linear := _linearise(samples, explanation, free)) is None:
        return {}
    inverse = linear.inverse()
    gain = (linear.jacobian * linear.weights[:, None, None]) @ inverse
    step = np.einsum("nia,ni->a", gain, linear.residuals)
    ours = np.sqrt(np.abs(np.sum(gain * (linear.ground_covariance @ gain), axis=1))).sum(axis=0)
    pulls = np.einsum("nia,ni->na", gain, linear.residuals - linear.jacobian @ step)
    theirs = 2 * sum(block.sum(axis=0) ** 2 for block in np.array_split(pulls, BLOCKS))
    unobserved = np.diag(inverse) * _DAMPING * len(gain) > 0.01  # the damping has over 1% of the say
    sigma = np.where(unobserved, np.inf, np.sqrt(ours**2 + theirs))
    return {term: Estimate(step[columns], sigma[columns]) for term, columns in linear.columns.items()}


def is_measured(lag_s: float, estimate: Estimate) -> bool:
    return bool(estimate.sigma[0] < max(USEFUL_LAG_SIGMA_S, abs(lag_s) / GROUND_SIGMAS))


def scale_of(angles: Floats) -> float:
    """From the lower quartile, so that the estimate may have diverged most of the time."""
    return max(3 * lower_quartile(angles), SMALLEST_ANGLE)


def lower_quartile(angles: Floats) -> float:
    return float(np.partition(angles, len(angles) // 4)[len(angles) // 4])


def _linearise(samples: Samples, explanation: Explanation, free: Term) -> _Linearised | None:
    residuals = samples.residuals(explanation)
    parts = {term: samples.jacobian(explanation, term) for term in free}
    jacobian = np.concatenate(list(parts.values()), axis=2)
    known = np.isfinite(residuals[:, 0] + jacobian.sum(axis=(1, 2)))
    if known.sum() < min(FEWEST_SAMPLES, len(samples)):
        return None
    ends = np.cumsum([part.shape[2] for part in parts.values()]).tolist()
    columns = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
    covariance, angles = (
        np.nan_to_num(samples.ground(explanation.lag_s).covariance[known]),
        norm(residuals[known]),
    )
    weights = _cauchy(angles) / (scale_of(angles) ** 2 + np.einsum("nii->n", covariance))
    return _Linearised(residuals[known], jacobian[known], weights / weights.mean(), covariance, columns)


def _cluster_mean(quaternions: Floats) -> Floats:
    """The mean of the tightest cluster of these rotations.

    Of two clusters about as tight, the one nearer to no rotation is taken: the other is a divergence.
    """
    trials = quaternions[:: -(-len(quaternions) // _TRIAL_MEANS)]
    quartile = len(quaternions) // 4
    widths = np.arccos(-np.partition(-np.abs(trials @ quaternions.T).clip(0, 1), quartile)[:, quartile])
    mean = trials[np.argmin(2 * widths + 0.05 * norm(to_rotvec(trials)))]
    for _ in range(3):
        weights = _cauchy(norm(difference(mean, quaternions)))
        mean = np.linalg.eigh((quaternions.T * weights) @ quaternions)[1][:, -1]
    return mean


def _cauchy(angles: Floats) -> Floats:
    return 1 / (1 + (angles / scale_of(angles)) ** 2)
