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

DIVERGED = "the fit diverged"


@dataclass(frozen=True)
class Iteration:
    cost: float
    """After its step."""
    share: float
    """The least share of an arc's Gauss-Newton step that it took."""
    trials: int


@dataclass(frozen=True)
class Solve:
    """The result of one solve, with the record of its iterations."""

    fit: Fit
    solution: Solution | None
    """The latest linear solution. None if no arc is left."""
    first_cost: float
    iterations: tuple[Iteration, ...]
    stop: str
    """`converged`, `no descent`, `iteration limit` or `no arcs`."""


def solve(fit: Fit, linearisation: Linearisation) -> Solve:
    """Minimise the cost, equation (24c), over the trajectories and the constants.

    Args:
        fit: The first estimate, and the weights and variances, which stay as they are.
        linearisation: Where the Jacobians are kept between solves.

    Returns:
        The new fit, with the posterior of the latest linear solution. An arc for which that solution is not
        finite is given up, and the other arcs go on without it.
    """
    if not fit.arcs:
        return Solve(fit, None, 0.0, (), "no arcs")
    objective = Objective(fit, linearisation.blocks(fit))
    costs, first_cost, iterations, stop = np.empty(0), 0.0, list[Iteration](), "iteration limit"
    while len(iterations) < const.SOLVE_ITERATIONS:
        reduction = Reduction(objective, fit, linearisation.blocks(fit))
        if diverged := [arc for arc, finite in zip(fit.arcs, reduction.is_finite, strict=True) if not finite]:
            return solve(fit.without_arcs(diverged, DIVERGED), linearisation)
        costs = np.r_[reduction.arc_costs, objective.border_cost(fit)]
        first_cost, solution = first_cost if iterations else costs.sum(), reduction.solution()
        del reduction  # it holds the blocks, which the step makes obsolete
        fit = _with_posterior(fit, solution)
        if (step := _descend(objective, linearisation, fit, solution, costs)) is None:
            stop = "no descent"
            break
        fit, solution, iteration = step
        iterations.append(iteration)
        if iteration.share == 1 and _has_converged(fit):
            stop = "converged"
            break
    return Solve(fit, solution, first_cost, tuple(iterations), stop)


def _has_converged(fit: Fit) -> bool:
    """The stopping rule, equation (32a): the step's error of second order is negligible beside the sigma."""
    errors = np.concatenate([norm(arc.posterior.turn) ** 2 / 2 / arc.sigma for arc in fit.arcs])
    return bool(np.mean(errors < const.SETTLED_TURN) >= const.SETTLED_SHARE)


def _descend(
    objective: Objective, linearisation: Linearisation, fit: Fit, solution: Solution, costs: Floats
) -> tuple[Fit, Solution, Iteration] | None:
    """Find a step that does not raise the cost. `costs` are those of the arcs, and then of the border."""

    def tried(start: Fit, towards: Solution, shares: Floats) -> tuple[Fit, Floats]:
        trial = _moved(start, towards, shares)
        if any(np.abs(arc.trajectory.rates).max() > const.FASTEST_RATE for arc in trial.arcs):
            return trial, np.full(len(costs), np.inf)
        return trial, np.r_[
            objective.arc_costs(trial, linearisation.blocks(trial)), objective.border_cost(trial)
        ]

    shares = _trusted_shares(fit.problem, solution)
    for trials in range(1, const.STEP_TRIALS + 1):
        trial, new_costs = tried(fit, solution, shares)
        if new_costs.sum() <= costs.sum():
            return trial, solution, Iteration(new_costs.sum(), shares.min(), trials)
        if _is_negligible(fit):
            return None
        # A small process noise makes the cost a narrow, curved valley, which a straight step leaves. So a
        # second step, back into the valley, is part of the trial (Fletcher 1987, section 14.4).
        if (
            np.isfinite(new_costs).all()
            and (back := Reduction(objective, trial, linearisation.blocks(trial))).is_finite.all()
        ):
            correction = back.solution()
            further = _trusted_shares(fit.problem, correction) * shares
            trial, new_costs = tried(_with_posterior(trial, correction), correction, further)
            if new_costs.sum() <= costs.sum():
                return trial, correction, Iteration(new_costs.sum(), further.min(), trials)
        has_risen = ~(new_costs <= costs)[:-1]
        shares = shares * np.where(has_risen | (trials > 1) | ~has_risen.any(), const.STEP_SHRINKAGE, 1.0)
    return None


def _is_negligible(fit: Fit) -> bool:
    sizes = np.concatenate([norm(arc.posterior.turn) / arc.sigma for arc in fit.arcs])
    return bool(np.mean(sizes < const.SETTLED_TURN) >= const.SETTLED_SHARE)


def _trusted_shares(problem: Problem, solution: Solution) -> Floats:
    """For each arc, the share of the step that stays where the model is nearly linear."""
    sizes = [
        np.abs(solution.step[slot.constants]).max()
        / max(slot.term.sigma, slot.term.widest)
        / const.LARGEST_STEP
        for slot in problem.constant_slots.values()
        if not slot.term.linear
    ]
    turns = np.array([np.quantile(norm(arc.posterior.turn), const.TRUSTED_SHARE) for arc in solution.arcs])
    return 1 / np.maximum(turns / const.LARGEST_TURN, max([1.0, *sizes]))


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
