"""Gauss-Newton with a trust region. It descends one fixed cost, and knows nothing of the physics."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc, Fit, Trajectory
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.problem import Problem
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.estimators.batch.smoother.solution import ArcSolution, Solution
from adcs_ground.rotations import from_rotvec, multiply, norm, unit

DIVERGED = (
    "No attitude is given, because the arithmetic of the fit failed here. The other stretches are not "
    "affected."
)


@dataclass(frozen=True)
class Iteration:
    cost: float
    """Of the estimate that the solve holds after this iteration."""
    trial_cost: float
    """Of the point that it tried."""
    share: float
    """The least share of an arc's Gauss-Newton step that led to that point."""


@dataclass(frozen=True)
class Solve:
    """The result of one solve, with the record of its iterations."""

    fit: Fit
    solution: Solution | None
    """The linear solution that gave the fit its posterior. None if no arc is left."""
    first_cost: float
    iterations: tuple[Iteration, ...]
    has_converged: bool


def solve(fit: Fit, linearisation: Linearisation, most_iterations: int = const.SOLVE_ITERATIONS) -> Solve:
    """Minimise the cost, equation (24c), over the trajectories and the constants.

    A point is taken only if it does not raise the cost. A small process noise makes the cost a narrow, curved
    valley, which even a good step leaves. So a few further steps are tried from a point that was not taken,
    before the trust region shrinks. This is the watchdog technique (Nocedal and Wright 2006, section 15.6).

    Args:
        fit: The first estimate, and the weights and variances, which stay as they are.
        linearisation: Where the Jacobians are kept between solves.
        most_iterations: The limit on the linear solutions.

    Returns:
        The new fit, with its posterior. An arc whose linear solution is not finite at the start is given up,
        and the other arcs go on without it.
    """
    if not fit.arcs:
        return Solve(fit, None, 0.0, (), True)
    objective = Objective(fit, linearisation.blocks(fit))
    reduction = Reduction(objective, fit, linearisation.blocks(fit))
    if diverged := [
        arc for arc, is_finite in zip(fit.arcs, reduction.is_finite, strict=True) if not is_finite
    ]:
        return solve(fit.without_arcs(diverged, DIVERGED), linearisation, most_iterations)
    costs = reduction.arc_costs.sum(axis=0) + np.array([objective.border_cost(fit), 0.0])
    first_cost = costs.sum()
    solution = reduction.solution()
    del reduction  # it holds the blocks, which the first step makes obsolete
    best, best_solution = (fit := _with_posterior(fit, solution)), solution
    iterations, uphill, radius = list[Iteration](), 0, 1.0
    while True:
        shares = _trusted_shares(fit.problem, solution, radius)
        trial = _moved(fit, solution, shares)
        trial_costs = _costs(objective, linearisation, trial)
        if (rises := trial_costs - costs).sum() <= 0:
            best, best_solution, costs, uphill = trial, solution, trial_costs, 0
        else:
            uphill += 1
        iterations.append(Iteration(costs.sum(), trial_costs.sum(), shares.min()))
        if (has_converged := _has_converged(fit, shares, not uphill)) or len(iterations) == most_iterations:
            return Solve(best, best_solution, first_cost, tuple(iterations), has_converged)
        ahead = (
            _linear_solution(objective, linearisation, trial)
            if not uphill or (rises[0] < rises[1] < np.inf and uphill <= const.WATCHDOG_STEPS)
            else None
        )
        if ahead:
            fit, solution = _with_posterior(trial, ahead), ahead
            if not uphill:
                best, best_solution = fit, solution
        elif back := (solution if fit is best else _linear_solution(objective, linearisation, best)):
            fit, solution, uphill = (best := _with_posterior(best, back)), (best_solution := back), 0
            radius = const.RADIUS_SHRINKAGE * min(radius, _sizes(fit.problem, solution).max())
        else:
            return Solve(best, best_solution, first_cost, tuple(iterations), False)


def _has_converged(fit: Fit, shares: Floats, is_taken: bool) -> bool:
    """The stopping rule, equation (32a): what is left of the step is negligible beside the sigma.

    A step that was taken leaves its error of second order. A step that was not taken is left whole.
    """
    left = []
    for arc, share in zip(fit.arcs, shares, strict=True):
        turns = norm(arc.posterior.turn)
        left.append((turns * (1 - share * is_taken) + (share * turns) ** 2 / 2) / arc.sigma)
    return bool(np.mean(np.concatenate(left) < const.SETTLED_TURN) >= const.SETTLED_SHARE)


def _costs(objective: Objective, linearisation: Linearisation, fit: Fit) -> Floats:
    if not all(np.abs(arc.trajectory.rates).max() < const.FASTEST_RATE for arc in fit.arcs):
        return np.full(2, np.inf)
    return objective.costs(fit, linearisation.blocks(fit))


def _linear_solution(objective: Objective, linearisation: Linearisation, fit: Fit) -> Solution | None:
    reduction = Reduction(objective, fit, linearisation.blocks(fit))
    return reduction.solution() if reduction.is_finite.all() else None


def _trusted_shares(problem: Problem, solution: Solution, radius: float) -> Floats:
    return 1 / np.maximum(_sizes(problem, solution) / radius, 1)


def _sizes(problem: Problem, solution: Solution) -> Floats:
    """For each arc, the length of the step. Up to 1, the model is nearly linear."""
    constants = [
        np.abs(solution.step[slot.constants]).max() / max(slot.term.sigma, slot.term.widest)
        for slot in problem.constant_slots.values()
        if not slot.term.linear
    ]
    turns = np.array([np.quantile(norm(arc.posterior.turn), const.TRUSTED_SHARE) for arc in solution.arcs])
    return np.maximum(turns / const.LARGEST_TURN, max([0.0, *constants]) / const.LARGEST_STEP)


def _with_posterior(fit: Fit, solution: Solution) -> Fit:
    arcs = tuple(
        replace(arc, posterior=own.posterior) for arc, own in zip(fit.arcs, solution.arcs, strict=True)
    )
    information = Quadratic.at(fit.problem, fit.constants, solution.normal)
    return replace(fit, arcs=arcs, information=information, evidence=solution.evidence)


def _moved(fit: Fit, solution: Solution, shares: Floats) -> Fit:
    """The constants go as far as the arc that goes furthest."""
    problem = fit.problem
    constants = {
        **fit.constants,
        **problem.unpacked(problem.packed(fit.constants) + shares.max() * solution.step),
    }
    arcs = (_moved_arc(problem, *each) for each in zip(fit.arcs, solution.arcs, shares, strict=True))
    return replace(fit, constants=constants, arcs=tuple(arcs))


def _moved_arc(problem: Problem, arc: Arc, solution: ArcSolution, share: float) -> Arc:
    step, before, size = share * solution.corrections, arc.trajectory, problem.motion_states
    drifts = {
        key: before.drift(slot) + step[:, size:][:, slot.drifts] for key, slot in problem.drift_slots.items()
    }
    trajectory = Trajectory(
        unit(multiply(before.quaternions, from_rotvec(step[:, :3]))),
        before.rates + step[:, 3:6],
        before.accelerations + step[:, 6:size] if size > 6 else before.accelerations,
        drifts,
        before.along_track_s + share * solution.along_track_s,
    )
    return replace(arc, trajectory=trajectory)
