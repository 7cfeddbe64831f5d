"""Sensors check each other: the solutions with and without each one must agree. Equations (35) and (36).

This is solution separation, as in the integrity monitoring of satellite navigation (Brenner 1996; Blanch and
others 2015). Under the model, the difference of the two solutions has the covariance P_without − P_with.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.correlation import covariance_factor
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True)
class Separation:
    """The solution without one sensor, against that with all of them, in one arc of K epochs."""

    turn: Floats
    """(K, 3): from the solution with the sensor to that without it, in body axes."""
    added_variance: Floats
    """(K,): by how much the attitude's total variance grows without the sensor."""
    gain: Floats | None
    """(K, 3, 3): I − P_with P_without⁻¹, the part of an error of this sensor that reaches the attitude. None
    for a sensor with a simple model."""
    statistic: Floats
    """(K,): the turn's χ² with three degrees of freedom. NaN where the other sensors cannot test it."""
    can_alarm: bool

    @property
    def disagrees(self) -> Mask:
        return (self.statistic > const.SEPARATION_ALARM) & self.can_alarm


Separations = dict[str, dict[Arc, Separation]]
"""By the name of the sensor that is left out."""


def can_alarm(problem: Problem, sensor: Sensor) -> bool:
    """Whether the other sensors can be trusted to judge this one.

    They cannot if they all have doubtful models, or if this one is a gyro. Without a gyro the attitude leans
    on the process noise, and a slew is not noise.
    """
    others = (one for one in problem.sensors if one is not sensor)
    return sensor.senses_attitude and any(one.senses_attitude and one.simple_model for one in others)


def separate(solver: Solver, arcs: Sequence[Arc], sensors: Sequence[Sensor]) -> Separations:
    """One linear solution without each of `sensors`, about the converged arcs. Nothing is changed."""
    active, every = [arc for arc in arcs if arc.is_active], solver.problem.sensors
    testable = [one for one in sensors if any(other.senses_attitude and other is not one for other in every)]

    def without(sensor: Sensor) -> dict[Arc, Separation]:
        rest = replace(solver, problem=solver.problem.without(sensor.name))
        linear = rest.reduce(active)
        steps, _ = linear.expand(rest.posterior(linear.normal))
        found, alarms = {}, can_alarm(solver.problem, sensor)
        for arc, solution in zip(linear.arcs, linear.solutions(steps), strict=True):
            turn, covariance, gain = solution.corrections[:, :3].copy(), solution.covariance, None
            inflation = covariance_factor(solver.problem, arc)
            added = np.maximum(np.einsum("kii->k", covariance - arc.covariance), 0) * inflation
            if not sensor.simple_model:
                gain = np.eye(3) - np.linalg.solve(covariance, arc.covariance).mT
            found[arc] = Separation(turn, added, gain, _statistic(arc, turn, covariance) / inflation, alarms)
        return found

    return dict(zip([one.name for one in testable], map(without, testable), strict=True)) if active else {}


def disagreeing_share(by_arc: dict[Arc, Separation]) -> float:
    return float(np.mean(np.concatenate([[False], *(one.disagrees for one in by_arc.values())])))


def variance_inflation(separations: Separations) -> float:
    """The statistic's mean over its expected value, for the sensor that disagrees most. 1 if all agree."""
    ratios = (
        np.nanmean(np.concatenate([one.statistic for one in by_arc.values()])) / 3
        for by_arc in separations.values()
        if disagreeing_share(by_arc) > const.FEW_OUTLIERS
    )
    return float(max([1.0, *ratios]))


def discount_disagreeing(solver: Solver, separations: Separations) -> bool:
    """A sensor whose model is in doubt counts for less where the rest contradict it. Returns whether any
    does."""
    changed = False
    for name, by_arc in separations.items():
        for arc, separation in by_arc.items():
            if not separation.disagrees.any():
                continue
            # The fault reaches beyond the alarm, as far as the statistic stays above what chance often gives.
            raised = separation.statistic > const.SEPARATION_RAISED
            runs = np.cumsum(np.diff(raised, prepend=False)) * raised
            factors = np.where(np.isin(runs, runs[separation.disagrees]), const.DISCOUNT, 1.0)
            fit = arc.fits[name]
            fit.discount = fit.discount * factors[solver.problem.epochs[name][fit.samples] - arc.epochs.start]
            changed = True
    return changed


def _statistic(arc: Arc, turn: Floats, covariance: Floats) -> Floats:
    # The full solution's own covariance is added in part, for what is left of its convergence and linearity.
    expected = covariance - (1 - const.SEPARATION_SLACK) * arc.covariance
    sigma, statistic = np.sqrt(np.abs(np.einsum("kii->k", covariance))), np.full(len(arc), np.nan)
    rows = sigma < const.LINEAR_SIGMA
    for size in (1, 2, 3):  # Sylvester's test for a positive definite matrix
        rows &= np.linalg.det(np.nan_to_num(expected[:, :size, :size])) > 0
    statistic[rows] = np.einsum(
        "ki,ki->k", turn[rows], np.linalg.solve(expected[rows], turn[rows, :, None])[..., 0]
    )
    return statistic
