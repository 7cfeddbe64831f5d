"""Sensors check each other: the solutions with and without each one must agree. Equations (35) and (36).

This is solution separation, as in the integrity monitoring of satellite navigation (Brenner 1996; Blanch and
others 2015). Under the model, the difference of the two solutions has the covariance P_without − P_with.
"""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.problem import Problem
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True)
class Separation:
    """The solution without one sensor, against that with all of them. The arrays have a row for each
    epoch."""

    turn: Floats
    """(N, 3): from the solution with the sensor to that without it, in body axes."""
    added_variance: Floats
    """By how much the attitude's total variance grows without the sensor."""
    share: Floats
    gain: Floats
    statistic: Floats
    """The turn's χ² with three degrees of freedom. NaN where the other sensors cannot test it."""

    @property
    def disagrees(self) -> Mask:
        return self.statistic > const.SEPARATION_ALARM

    @property
    def excess(self) -> float:
        """The statistic over its expected value if the sensors disagree for more than moments, or else 1."""
        is_lasting = self.disagrees.mean() > const.FEW_OUTLIERS
        return max(float(np.nanmean(self.statistic)) / 3, 1.0) if is_lasting else 1.0


def can_alarm(problem: Problem, sensor: Sensor) -> bool:
    """Whether the other sensors can be trusted to judge this one.

    They cannot if they all have doubtful models, or if this one is a gyro. Without a gyro the attitude leans
    on the process noise, and a slew is not noise.
    """
    others = (other for other in problem.used_sensors if other.name != sensor.name)
    return sensor.senses_attitude and any(other.senses_attitude and other.simple_model for other in others)


def separate(fit: Fit, linearisation: Linearisation, sensor: Sensor) -> Separation | None:
    """One linear solution without the sensor, about the fit. None if no other sensor sees the attitude."""
    rest = replace(fit, problem=replace(fit.problem, left_out=fit.problem.left_out | {sensor.name}))
    if not fit.arcs or not any(other.senses_attitude for other in rest.problem.used_sensors):
        return None
    blocks, count = linearisation.blocks(fit), len(fit.problem.observations.times)
    if not (reduction := Reduction(Objective(rest, blocks), rest, blocks)).is_finite.all():
        return None
    share, gain = np.zeros((2, count, 3, 3))
    turn, (added, statistic) = np.zeros((count, 3)), np.full((2, count), np.nan)
    for arc, solution in zip(fit.arcs, reduction.solution().arcs, strict=True):
        turn[arc.epochs], covariance = solution.posterior.turn, solution.posterior.covariance
        P = arc.posterior.covariance
        gain[arc.epochs] = (
            np.eye(3) - np.linalg.solve(covariance + const.NEGLIGIBLE_TURN**2 * 1e-6 * np.eye(3), P).mT
        )
        share[arc.epochs] = gain[arc.epochs] @ P
        added[arc.epochs] = np.maximum(np.einsum("kii->k", covariance) - arc.sigma**2, 0)
        statistic[arc.epochs] = _statistic(arc, turn[arc.epochs], covariance) / covariance_factor(
            fit.problem, arc
        )
    return Separation(turn, added, share, gain, statistic)


def covariance_factor(problem: Problem, arc: Arc) -> float:
    """On the fit's covariance, for the sensors whose correlated residuals have not lowered their weight."""
    channels = (problem.channels[sensor.name] for sensor in problem.used_sensors if sensor.models_drifts)
    least = const.UNCHECKED if problem.sees_one_direction else 1.0
    return max([least, *(arc.variances.correlation[own].max() for own in channels)])


def _statistic(arc: Arc, turn: Floats, covariance: Floats) -> Floats:
    # The full solution's own covariance is added in part, for what is left of its convergence and linearity.
    expected = covariance - (1 - const.SEPARATION_SLACK) * arc.posterior.covariance
    cofactors = np.cross(expected[:, [1, 2, 0]], expected[:, [2, 0, 1]])
    determinant = np.einsum("ki,ki->k", expected[:, 0], cofactors[:, 0])
    is_positive = (expected[:, 0, 0] > 0) & (cofactors[:, 2, 2] > 0) & (determinant > 0)  # Sylvester's test
    is_tested = is_positive & (np.einsum("kii->k", covariance) < const.LINEAR_SIGMA**2)
    return np.einsum("ki,kij,kj->k", turn, cofactors, turn) / np.where(is_tested, determinant, np.nan)
