"""Solve at fixed hyperparameters, update them, and solve again, until the attitude and its sigma settle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.evidence.components import with_new_variances
from adcs_ground.estimators.batch.evidence.weights import robust_cost
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.estimators.batch.optimiser import solve
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.estimators.batch.smoother.solution import ArcSolution
from adcs_ground.rotations import difference, norm

UNOBSERVABLE = "the readings do not determine an attitude"


def rounds(fit: Fit, linearisation: Linearisation, shared: bool) -> Iterator[Fit]:
    """Yield the fit after each solve, and end when it has settled by equation (32b).

    Without `shared`, only the arcs' own weights and variances are updated.
    """
    number = stalls = 0
    while fit.arcs:
        before = {arc.epochs.start: (arc.trajectory.quaternions, arc.sigma) for arc in fit.arcs}
        result, number = solve(fit, linearisation), number + 1
        yield (fit := result.fit)
        if (
            result.solution is None
            or (stalls := (stalls + 1) * (not result.has_converged)) == const.MOST_STALLS
        ):
            return
        updated = with_new_variances(fit, result.solution, shared)
        changes = [
            _change(*before[arc.epochs.start], arc, after, solution)
            for arc, after, solution in zip(fit.arcs, updated.arcs, result.solution.arcs, strict=True)
        ]
        if np.average(np.less(changes, 1), weights=list(map(len, fit.arcs))) >= const.SETTLED_SHARE:
            return
        fit = updated
        del result, updated  # on long data they hold much memory
        if shared and number.bit_count() == 1:  # 1, 2, 4, 8 ...: often at first, then seldom enough to settle
            fit = surveyed(_without_unobservable(fit, linearisation))


def learn(fit: Fit, linearisation: Linearisation, most: int, activity: str) -> Fit:
    """Fit everything, in at most this many rounds."""
    halfway, solves = _attitudes(fit), rounds(fit, linearisation, True)
    for number, fit in enumerate(solves, 1):
        progress.report(activity, 1 - 0.8**number)
        if number == most:  # a fit that is still creeping may have as far to go as it has just come
            turns = (difference(arc.trajectory.quaternions, halfway[arc.epochs.start]) for arc in fit.arcs)
            arcs = (
                replace(arc, posterior=replace(arc.posterior, turn=turn))
                for arc, turn in zip(fit.arcs, turns, strict=True)
            )
            return replace(fit, arcs=tuple(arcs))
        halfway = _attitudes(fit) if number == (most + 1) // 2 else halfway
    return fit


def _attitudes(fit: Fit) -> dict[int, Floats]:
    return {arc.epochs.start: arc.trajectory.quaternions for arc in fit.arcs}


def surveyed(fit: Fit) -> Fit:
    """Let each sensor find the discrete parts of its model anew, such as shadows and steps."""
    problem = fit.problem
    sensors = tuple(
        sensor.revised(fit.misfit_of(sensor))
        if sensor.surveyed and sensor in problem.used_sensors
        else sensor
        for sensor in problem.sensors
    )
    return fit if sensors == problem.sensors else replace(fit, problem=replace(problem, sensors=sensors))


def _change(
    quaternions: Floats, earlier_sigma: Floats, solved: Arc, updated: Arc, solution: ArcSolution
) -> float:
    """The left side of equation (32b). An arc whose attitude is unknown has nothing to settle to."""
    if np.median(sigma := solved.sigma) > const.UNOBSERVABLE_SIGMA:
        return 0.0
    turns = norm(difference(quaternions, solved.trajectory.quaternions)) / sigma
    moves = np.maximum(
        turns / const.SETTLED_TURN, np.abs(np.log(sigma / earlier_sigma)) / const.SETTLED_SIGMA
    )
    # Beside a gyro, a process noise that is far too large leaves the sigma still for several rounds. The
    # prior and the kicks can hold that noise above its balance, so a noise that has stopped is settled too.
    square, freedom = np.abs(solution.motion_statistics.sum(axis=(1, 2))) + const.SETTLED_NOISE**-2
    weights = np.abs(solution.motion_statistics[1, :3].T) + 1e-12
    weights[:, :2] += np.abs(solution.motion_statistics[1, 3:].T)
    change = np.average(np.log(updated.variances.densities / solved.variances.densities), weights=weights)
    noise = min(np.log(freedom / square), 2 * abs(change))
    return float(max(np.quantile(moves, const.SETTLED_SHARE), noise / const.SETTLED_NOISE))


def _without_unobservable(fit: Fit, linearisation: Linearisation) -> Fit:
    """Stop fitting the arcs that determine no attitude, and keep what they say of the constants."""
    # Early sigmas are too large, so the limit falls as the noises are fitted.
    lost = [
        arc
        for arc in fit.arcs
        if arc.sigma.min() > const.UNOBSERVABLE_SIGMA * (1 + 1 / arc.variances.updates)
    ]
    if not lost or len(lost) == len(fit.arcs):
        return fit
    blocks = linearisation.blocks(part := replace(fit, arcs=tuple(lost)))
    if (reduction := Reduction(Objective(part, blocks), part, blocks)).is_finite.all():
        rest = reduction.log_determinant + sum(map(robust_cost, lost))
        normal = sum(
            (chain.normal for chain in reduction.chains), fit.outside.about(fit.problem, fit.constants)
        )
        outside = Quadratic.at(fit.problem, fit.constants, normal)
        fit = replace(fit, outside=outside, outside_evidence=fit.outside_evidence + rest)
    return fit.without_arcs(lost, UNOBSERVABLE)
