"""How far a sensor's residuals are from white noise, after every term has been fitted. Equation (38)."""

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc
from adcs_ground.estimators.batch.model.problem import Problem
from adcs_ground.estimators.batch.smoother.solution import ArcSolution
from adcs_ground.rotations import apply, to_matrix
from adcs_ground.sensors.noise import persistence

_PATCHES = 3  # to a radian
_RUNS = 8, 32, 128, 512  # samples
_LEAST_BATCHES = 4


def correlation_factors(problem: Problem, arc: Arc, solution: ArcSolution) -> Floats:
    """(C,): how many of a sensor's readings are worth one independent reading."""
    factors, to_gcrf = np.ones(len(problem.least_noise)), to_matrix(arc.trajectory.quaternions)
    for name, pulls in solution.pulls.items():
        channels = problem.channels[name]
        factors[channels] = _in_time(apply(to_gcrf, pulls)[pulls.any(axis=1)])
        if name in solution.sources_body:
            used, weights = arc.posterior.redundancy[:, channels] > 0, arc.variances.weights[:, channels]
            residuals = np.where(used, arc.posterior.residuals[:, channels], 0) * weights
            factors[channels] = factors[channels].clip(
                min=_in_the_body(residuals, solution.sources_body[name])
            )
    return factors


def evidence_divisor(problem: Problem, arc: Arc) -> float:
    """Equation (33c). Correlated residuals overstate a difference of evidence, as they do the precision."""
    residuals = (arc.posterior.residuals[:, channels] for channels in problem.channels.values())
    return max(
        arc.variances.correlation.max(),
        *(persistence(own[np.isfinite(own).any(axis=1)]) for own in residuals),
    )


def _in_time(pull: Floats) -> float:
    """How many times more a run of residuals pulls one way than white noise would: the batch means."""
    most, total = 1.0, np.sum(pull**2)
    for length in _RUNS:
        if (runs := len(pull) // length) >= _LEAST_BATCHES:
            sums = pull[: runs * length].reshape(runs, length, 3).sum(axis=1)
            most = max(most, float(np.sum(sums**2) / total) / (1 + 2 / np.sqrt(runs)))
    return most


def _in_the_body(residuals: Floats, source_body: Floats) -> float:
    """The same, for residuals that are alike whenever the light's source is at one place in the body.

    A glint comes back at every turn, and a thousand turns do not average it out.
    """
    rows, side = residuals.any(axis=1) & source_body.any(axis=1), 2 * _PATCHES + 1
    patches = np.rint(_PATCHES * (source_body[rows] + 1)).astype(np.int64) @ side ** np.arange(3)
    if (count := np.count_nonzero(np.bincount(patches))) < _LEAST_BATCHES:
        return 1.0
    sums = np.array([np.bincount(patches, column) for column in residuals[rows].T])
    return float(np.sum(sums**2) / np.sum(residuals[rows] ** 2)) / (1 + 3 / np.sqrt(count))
