"""Hypotheses are local: one stretch of an arc can be half a turn wrong while the rest is right.

That happens where only one direction is measured, as in an eclipse. Each doubtful stretch is cut out with a
margin, fitted both ways, and mended if the other way has the better evidence.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.acquisition.filter import Filter
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.fitting import bursts, reads_gyro
from adcs_ground.estimators.batch.hypotheses import apart, cost_of, differ, evidence_divisor
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.batch.start import known_state
from adcs_ground.rotations import (
    apply,
    apply_inverse,
    conjugate,
    dot,
    from_rotvec,
    multiply,
    norm,
    to_matrix,
    to_rotvec,
)
from adcs_ground.statistics import runs_of


def try_stretches(
    solver: Solver, arc: Arc, others: Sequence[Arc], mekf: Callable[[], Filter]
) -> tuple[bool, list[Arc]]:
    """Try the stretches in which `others` differ from the arc, and the other ways round each weak direction.

    Returns whether the arc was changed, and the pieces that fit as well as the arc does.
    """
    assert solver.latest is not None
    trial, problem = solver.for_one_arc(solver.latest.about(solver.problem, solver.constants)), solver.problem
    changed, close = False, []
    for rows, pieces in (
        *_from_others(problem, arc, others),
        *_other_ways_round(problem, arc),
        *_quiet_ways(problem, arc, mekf),
        *_steady_bias_ways(problem, arc),
    ):
        present = arc.part(problem, rows)
        if not (pieces := [piece for piece in pieces if apart(present, piece).any()]):
            continue
        fitted, costs = [present], [cost_of(trial, present)]
        for piece in pieces:
            cost = cost_of(trial, piece, lambda one, present=present: not apart(present, one).any())  # type: ignore[misc]
            if not piece.failure and apart(present, piece).any():
                fitted.append(piece)
                costs.append(cost)
        best = fitted[int(np.argmin(costs))]
        margin = const.EQUALLY_GOOD * evidence_divisor(best)
        close += [
            one
            for one, cost in zip(fitted, costs, strict=True)
            if one is not best and cost < min(costs) + margin
        ]
        if best is not present:
            arc.splice(best)
            changed = True
    return changed, close


def _with_margin(problem: Problem, arc: Arc, run: slice) -> slice:
    seconds = problem.course.seconds[arc.epochs]
    first, last = np.searchsorted(
        seconds, [seconds[run.start] - const.STRETCH_MARGIN_S, seconds[run.stop - 1] + const.STRETCH_MARGIN_S]
    )
    return slice(
        max(min(int(first), run.start - const.LEAST_COUNT), 0),
        min(max(int(last), run.stop + const.LEAST_COUNT), len(arc)),
    )


def _from_others(problem: Problem, arc: Arc, others: Sequence[Arc]) -> Iterator[tuple[slice, list[Arc]]]:
    for other in others:
        wrong, reach = apart(arc, other, const.WRONG_BASIN), np.zeros(len(arc), dtype=bool)
        for run in runs_of(apart(arc, other)):
            if np.count_nonzero(wrong[run]) >= const.LEAST_COUNT:
                reach[_with_margin(problem, arc, run)] = True
        if reach.all() and differ(arc, other):
            continue  # they have been compared as whole arcs
        for rows in runs_of(reach):
            yield rows, [_piece(problem, arc, rows, other.quaternions[rows], other.rates[rows])]


def _other_ways_round(problem: Problem, arc: Arc) -> Iterator[tuple[slice, list[Arc]]]:
    """Where the sigma swells, the body may have made one more whole turn about the weak direction, or one
    fewer."""
    weak, seconds = arc.sigma > const.WEAK_SIGMA, problem.course.seconds[arc.epochs]
    for run in runs_of(weak):
        peak = arc.sigma[run].max()
        if (run.start, run.stop) == (
            0,
            len(arc),
        ) or not 2 * const.WEAK_SIGMA < peak < const.UNOBSERVABLE_SIGMA:
            continue
        rows = _with_margin(problem, arc, run)
        to_gcrf, excess = to_matrix(arc.quaternions[rows]), np.zeros(rows.stop - rows.start)
        axes = apply(to_gcrf, np.linalg.eigh(arc.covariance[rows])[1][:, :, -1])
        axes[1:] *= np.cumprod(np.where(dot(axes[1:], axes[:-1]) < 0, -1, 1))[:, None]
        excess[run.start - rows.start : run.stop - rows.start] = arc.sigma[run] - const.WEAK_SIGMA
        share = np.cumsum(excess) / excess.sum()
        # A stretch at an end of the arc is held on one side only, and can stop half a turn away.
        angles = np.pi * (share - 1 if run.start == 0 else share if run.stop == len(arc) else 2 * share)
        pieces = []
        for turns in (angles, -angles):
            quaternions = multiply(from_rotvec(axes * turns[:, None]), arc.quaternions[rows])
            extra = apply_inverse(to_gcrf, axes) * np.gradient(turns, seconds[rows])[:, None]
            pieces.append(_piece(problem, arc, rows, quaternions, arc.rates[rows] + extra))
        yield rows, pieces


def _quiet_ways(problem: Problem, arc: Arc, mekf: Callable[[], Filter]) -> Iterator[tuple[slice, list[Arc]]]:
    """With no gyro, a fit can invent a burst of torque to get into a wrong solution and out of it again.

    To find the other solution, the filter runs through each burst from both sides, with the torque noise of
    the rest of the arc.
    """
    if reads_gyro(problem, arc):
        return
    quiet = np.quantile(arc.densities, const.QUIET_QUANTILE, axis=1)
    reach = np.zeros(len(arc), dtype=bool)
    for run in runs_of(bursts(arc)):
        reach[_with_margin(problem, arc, run)] = True
    for rows in runs_of(reach):
        pieces, epochs = [], range(arc.epochs.start + rows.start, arc.epochs.start + rows.stop)
        for order in [1] * (rows.start > 0) + [-1] * (rows.stop < len(arc)):
            first, last = epochs[::order][0], epochs[::order][-1]
            record = mekf().blank_record(len(epochs))
            mekf().run(
                known_state(mekf(), arc, first - arc.epochs.start, quiet[:2].max()), first, last, record
            )
            if np.isfinite(states := record.states[::order]).all():
                pieces.append(_piece(problem, arc, rows, states[:, :4], states[:, 4:7]))
                pieces[-1].densities = np.minimum(pieces[-1].densities, const.BURST * quiet[:, None])
        yield rows, pieces


def _steady_bias_ways(problem: Problem, arc: Arc) -> Iterator[tuple[slice, list[Arc]]]:
    """With a gyro, a fit can hide a whole false turn in an excursion of the bias. Try the gyro's own
    account."""
    gyros = [one.name for one in problem.sensors if not one.senses_attitude]
    if not gyros or not (slot := problem.slot((gyros[0], "bias"))) or not slot.term.drift:
        return
    excess, seconds = arc.drift(slot) - np.median(arc.drift(slot), axis=0), problem.course.seconds[arc.epochs]
    for run in runs_of(norm(excess) > slot.drift.usual):
        if np.trapezoid(norm(excess[run]), seconds[run]) < np.pi:
            continue
        rows = _with_margin(problem, arc, run)
        rates, quaternions, own = arc.rates[rows] + excess[rows], arc.quaternions[rows].copy(), seconds[rows]
        for k, turn in enumerate(from_rotvec((rates[1:] + rates[:-1]) / 2 * np.diff(own)[:, None])):
            quaternions[k + 1] = multiply(quaternions[k], turn)
        miss_gcrf = to_rotvec(multiply(arc.quaternions[rows][-1], conjugate(quaternions[-1])))
        quaternions = multiply(from_rotvec(np.outer((own - own[0]) / np.ptp(own), miss_gcrf)), quaternions)
        piece = _piece(problem, arc, rows, quaternions, rates)
        piece.drifts[slot.key] -= excess[rows]
        yield rows, [piece]


def _piece(problem: Problem, arc: Arc, rows: slice, quaternions: Floats, rates: Floats) -> Arc:
    piece = arc.part(problem, rows)
    piece.quaternions, piece.rates = quaternions.copy(), rates.copy()
    piece.accelerations[:], piece.last_turn[:], piece.iterations = 0.0, 0.0, 0
    for fit in piece.fits.values():  # readings that contradicted the present solution may suit this one
        if np.sum(fit.weights < 0.5) > const.FEW_OUTLIERS * fit.weights.size:
            fit.weights[~fit.wild] = 1.0
    return piece
