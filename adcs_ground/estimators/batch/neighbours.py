"""Arcs that follow one another with no gap. The filter lost the attitude between them, but they must meet."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.anchors import has_two_directions
from adcs_ground.estimators.batch.arc import Arc, concatenated
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.preparation.sensors import is_one_direction, split_at_gaps
from adcs_ground.rotations import difference, from_rotvec, multiply, norm


def joined_where_they_meet(problem: Problem, candidates: list[list[Arc]]) -> list[list[Arc]]:
    """Two neighbours that were fitted apart, and agree where they meet, are one hypothesis for the whole
    run."""
    result: list[list[Arc]] = []
    for some in candidates:
        if result and _meet(problem, result[-1][0], some[0]):
            some = [concatenated([result.pop()[0], some[0]])]
        result.append(some)
    return result


def _meet(problem: Problem, earlier: Arc, later: Arc) -> bool:
    alike = earlier.drifts.keys() == later.drifts.keys() and earlier.profiles.keys() == later.profiles.keys()
    if not (alike and earlier.is_active and later.is_active and earlier.epochs.stop == later.epochs.start):
        return False
    return bool(max(_miss(problem, earlier, later), earlier.sigma[-1], later.sigma[0]) < const.LINEAR_SIGMA)


def judge_neighbours(problem: Problem, arcs: Sequence[Arc]) -> None:
    """Where the attitude jumps between two arcs with no gap, one of them is false there, whatever its sigma.

    The sigmas of both cover the jump. That added sigma falls to zero while two directions are measured. With
    one direction, a large jump makes the earlier arc fail, since that is where the filter got lost.
    """
    after_gaps, seconds = {run.start for run in split_at_gaps(problem.observations)}, problem.course.seconds
    for earlier, later in pairwise([arc for arc in arcs if arc.is_active]):
        if earlier.epochs.stop != later.epochs.start or later.epochs.start in after_gaps:
            continue
        miss = _miss(problem, earlier, later)
        if miss < const.REJECTED_SIGMAS * np.hypot(earlier.sigma[-1], later.sigma[0]):
            continue
        if is_one_direction(problem.seeing(earlier.epochs)) and miss > const.WRONG_BASIN:
            earlier.failure = "the solution does not lead to that of the readings which follow"
            continue
        for arc, end in ((earlier, -1), (later, 0)):
            own = seconds[arc.epochs]
            checked_s = np.cumsum(np.diff(own, prepend=own[0]) * has_two_directions(problem, arc))
            away = np.abs(checked_s - checked_s[end]) / const.STRETCH_MARGIN_S
            arc.jump_angles = np.maximum(arc.jump_angles, miss * (1 - away))


def _miss(problem: Problem, earlier: Arc, later: Arc) -> float:
    """The angle by which one arc's end misses the next one's start, with the rates' difference over the
    step."""
    step_s = np.ptp(problem.course.seconds[later.epochs.start - 1 : later.epochs.start + 1])
    mean_rate = (earlier.rates[-1] + later.rates[0]) / 2
    ahead = multiply(earlier.quaternions[-1], from_rotvec(mean_rate * step_s))
    return float(
        norm(difference(ahead, later.quaternions[0])) + norm(earlier.rates[-1] - later.rates[0]) * step_s
    )
