"""A mirrored magnetometer, where no other sensor of attitude can contradict it.

The field's path through space is nearly flat. So its mirror image gives a confident attitude with small
residuals, which is half a turn wrong about the normal of that plane. Only the evidence of a whole fit tells
the two apart.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.fitting import fit, judge
from adcs_ground.estimators.batch.hypotheses import Choice, cost_of, evidence_divisor
from adcs_ground.estimators.batch.schedule import Solution
from adcs_ground.estimators.batch.selection import drop_absent_terms
from adcs_ground.estimators.diagnosis.axes import setting
from adcs_ground.estimators.diagnosis.doubt import OVERRULE, Doubt
from adcs_ground.estimators.preparation.sensors import split_at_gaps
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, multiply, norm, unit
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.time import SECOND

_EVEN_TERMS = "stretch", "inertia_ratios", "inertia_scale"
_TWO_SOLUTIONS = (
    "No attitude is given, because the first part of the data, fitted alone, gives a better solution that is "
    "far from that of the whole. Process shorter spans, or start from an earlier run's calibration."
)


def check_handedness(solution: Solution, solve: Callable[[Observations], Solution]) -> list[Doubt]:
    """Fit the mirror image of the longest run of readings, with `solve`, and compare the evidence."""
    observations, senses = solution.solver.problem.observations, solution.solver.problem.seeing()
    if len(senses) != 1 or not isinstance(sensor := senses[0], Magnetometer):
        return []
    times = max((observations.times[run] for run in split_at_gaps(observations)), key=np.ptp)
    times = times[
        : max(const.MIRROR_EPOCHS, np.searchsorted(times, times[0] + const.MIRROR_SPAN_S * SECOND) + 1)
    ]
    if np.ptp(times) < const.MIRROR_SPAN_S * SECOND:
        return []
    whole = len(times) == len(observations.times)
    part = observations if whole else observations.between(times[0], times[-1])
    mirrored = solve(
        part.with_sensors(
            replace(one, values=-one.values) if one.name == sensor.name else one for one in part.sensors
        )
    )
    stated = solution if whole else solve(part)
    if not _lead(mirrored, stated) > const.MIRROR_WARNING:
        return []
    # A mirror image that fits better often means that the true fit is stuck, and it shows the way out.
    if _start_from_mirror(stated, mirrored) and not _lead(mirrored, stated) > const.MIRROR_WARNING:
        return [] if whole or _agree(solution, stated) else [Doubt(_TWO_SOLUTIONS, np.pi)]
    cause = f"the readings of {sensor.name} follow the field along the orbit best as their own mirror image"
    remedy = (
        "Check the sensor's axes against its drawing: one may be reversed, or two swapped, and the data "
        f"cannot tell which. Only if all three are reversed, write {setting(sensor, -np.eye(3))}. {OVERRULE}"
    )
    # It never stops a run: a true fit that is stuck can give any lead, and nothing tells that from a mirror.
    return [
        Doubt(f"No attitude is given, because {cause}, so it could be half a turn wrong. {remedy}", np.pi)
    ]


def _agree(whole: Solution, part: Solution) -> bool:
    """Whether two solutions are in the same basin at most of the epochs that they share."""
    quaternions = np.full((2, len(times := whole.solver.problem.observations.times), 4), np.nan)
    for own, one in zip(quaternions, (whole, part), strict=True):
        rows = np.searchsorted(times, one.solver.problem.observations.times)
        for arc in one.arcs:
            own[rows[arc.epochs]] = arc.quaternions
    angles = norm(difference(*quaternions[:, np.isfinite(quaternions).all(axis=(0, 2))]))
    return bool(2 * np.count_nonzero(angles > const.WRONG_BASIN) <= len(angles))


def _lead(mirrored: Solution, stated: Solution) -> float:
    """By how much the mirror image's evidence is the better. NaN unless both have fitted every epoch."""
    costs = []
    for solution in (stated, mirrored):
        if sum(map(len, solution.arcs)) < len(solution.solver.problem.observations.times):
            return np.nan
        costs.append(sum(_cost(solution, arc.copy()) for arc in solution.arcs))
    return (costs[0] - costs[1]) / max(map(evidence_divisor, mirrored.arcs))


def _cost(solution: Solution, arc: Arc) -> float:
    return cost_of(solution.solver.for_one_arc(0 * solution.solver.others_matrix()), arc)


def _start_from_mirror(stated: Solution, mirrored: Solution) -> bool:
    """Turn the mirrored solution half round the normal of the field's plane, and take that if it fits
    better."""
    whole, problem = mirrored.solver, stated.solver.problem
    # The mirror image has the opposite bias. The terms that are not so simple are fitted anew.
    kept = {key: value for key, value in whole.constants.items() if key[1] in _EVEN_TERMS}
    mirrors = {one.name for one in problem.seeing()}
    biases = {
        key: -value if key[0] in mirrors else value
        for key, value in whole.constants.items()
        if key[1] == "bias"
    }
    constants = kept | biases
    fitted = replace(problem, body=whole.problem.body, dropped=frozenset())
    solver = replace(
        stated.solver, problem=fitted, constants=constants, components=deepcopy(whole.components)
    )
    twins = [arc.copy() for arc in mirrored.arcs]
    for twin in twins:
        field = unit(problem.observations.references.field_gcrf[twin.epochs])
        twin.quaternions = multiply(np.r_[np.linalg.eigh(field.T @ field)[1][:, 0], 0.0], twin.quaternions)
        twin.accelerations[:], twin.last_turn[:], twin.iterations, twin.drifts = 0.0, 0.0, 0, {}
        twin.densities = np.maximum(twin.densities, const.FILTER_ACCELERATIONS[0])
    fit(solver, twins, const.LEARNING_ITERATIONS, const.LEARNING_TOLERANCE)
    drop_absent_terms(solver, twins, keep_local=False)
    fit(solver, twins, 2 * const.LEARNING_ITERATIONS)
    judge(solver, twins)
    if not _lead(Solution(solver, [Choice(twin, [], []) for twin in twins]), stated) > 0:
        return False
    vars(stated.solver).update(vars(solver))
    stated.choices[:] = [Choice(twin, [], []) for twin in twins]
    return True
