"""A spinner in free flight keeps the direction of its angular momentum across gaps. Equation (4c)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.problem import MOMENTUM_WANDER, Problem
from adcs_ground.rotations import angle_between, apply, cross_matrix, norm, perpendiculars, to_matrix, unit
from adcs_ground.sensors.model import DEGREE

_SLOWEST_SPIN = 10 * DEGREE  # per second; slower, ordinary torques turn the momentum between passes
_STEADY = 5 * DEGREE
_LONGEST_GAP_S = 86_400.0
_LONGEST_CHAIN = 24  # arcs; a chain is solved densely
_TAILS = 3.0  # Student's degrees of freedom: a manoeuvre in a gap breaks the link instead of bending the arcs


@dataclass(frozen=True)
class Link:
    """The cost of a turn of the momentum from one arc's start to the next one's."""

    across: Floats
    """(2, 3): the axes about which the turn is measured, each over the turn's sigma."""
    holds: bool
    """False if the turn is so large that a manoeuvre must have broken the link."""

    def linearised(self, problem: Problem, arcs: Sequence[Arc]) -> tuple[Floats, Floats]:
        """The turn in sigmas, and its Jacobian for the first attitude and rate of the two `arcs`."""
        (first, by_first), (second, by_second) = (_first_direction(problem, arc) for arc in arcs)
        return self.across @ (second - first), self.across @ np.c_[-by_first, by_second]


def links_of(fit: Fit) -> dict[int, Link]:
    """By the number of the earlier arc."""
    links, problem = {}, fit.problem
    is_free = [len(fit.arcs) > 1 and free_direction(problem, arc) is not None for arc in fit.arcs]
    for number in range(len(fit.arcs) - 1):
        pair = fit.arcs[number : number + 2]
        if (
            all(is_free[number : number + 2])
            and (number + 1) % _LONGEST_CHAIN
            and (sigma := expected_turn(fit, *pair))
        ):
            first, second = (_first_direction(problem, arc)[0] for arc in pair)
            weight = min(1.0, (_TAILS + 2) / (_TAILS + float(norm(second - first) / sigma) ** 2))
            if first @ second > 0.5:
                links[number] = Link(
                    np.array(perpendiculars(first + second)) * weight**0.5 / sigma, weight > 0.1
                )
    return links


def free_direction(problem: Problem, arc: Arc) -> Floats | None:
    """The angular momentum's direction in GCRF, if the arc is of a spinner that keeps it."""
    every = slice(None, None, 1 + len(arc) // 200)
    rates = arc.trajectory.rates[every]
    if (
        len(arc) < 20
        or np.median(norm(rates)) < _SLOWEST_SPIN
        or np.any(problem.course.forcing[arc.epochs, 2])
    ):
        return None
    momenta = apply(to_matrix(arc.trajectory.quaternions[every]), rates @ _inertia(problem))
    direction = unit(np.median(momenta, axis=0))
    return direction if np.quantile(angle_between(momenta, direction), 0.8) < _STEADY else None


def expected_turn(fit: Fit, earlier: Arc, later: Arc) -> float | None:
    """The sigma of the momentum's turn about each axis; None if the arcs are too far apart to tell."""
    elapsed = np.ptp(fit.problem.course.seconds[[earlier.epochs.start, later.epochs.start]])
    return (
        float(fit.component(MOMENTUM_WANDER).value * np.sqrt(elapsed / 3600))
        if elapsed < _LONGEST_GAP_S
        else None
    )


def turn_cost(angle: Floats, sigma: float) -> Floats:
    """−2 log probability, with a floor for a manoeuvre to anywhere."""
    return np.minimum((_TAILS + 2) * np.log1p((angle / sigma) ** 2 / _TAILS), 25.0)


def _inertia(problem: Problem) -> Floats:
    return np.eye(3) if problem.body is None else problem.body.inertia


def _first_direction(problem: Problem, arc: Arc) -> tuple[Floats, Floats]:
    to_gcrf, momentum = to_matrix(arc.trajectory.quaternions[0]), _inertia(problem) @ arc.trajectory.rates[0]
    direction = to_gcrf @ unit(momentum)
    jacobian = to_gcrf @ np.c_[-cross_matrix(momentum), _inertia(problem)] / norm(momentum)
    return direction, jacobian - np.outer(direction, direction @ jacobian)
