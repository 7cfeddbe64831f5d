"""Coarse to fine. Most iterations go into the calibration and the variance components, which few samples can
show.

Densely sampled data are first fitted from a thinned copy. Long data are first fitted from a few pieces of
that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import make_course
from adcs_ground.estimators.batch.arc import Arc, samples_in
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.rotations import conjugate, from_rotvec, multiply, norm, to_rotvec


def thinned(solver: Solver, arcs: Sequence[Arc]) -> tuple[Solver, list[Arc], Ints] | None:
    """The same problem with fewer samples, and which of the epochs it keeps. None if that would save
    little."""
    problem, count = solver.problem, sum(map(len, arcs))
    if count < 2 * const.COARSE_EPOCHS:
        return None
    seconds = problem.course.seconds
    fastest = float(np.quantile(np.concatenate([norm(arc.rates) for arc in arcs]), 0.99)) + 1e-12
    span_s = sum(np.ptp(seconds[arc.epochs]) for arc in arcs)
    step_s = min(const.COARSE_STEP_S, const.COARSE_TURN / fastest, span_s / const.COARSE_EPOCHS)
    # The first sample in each interval. Sensors that share their tags then keep the same ones.
    kept = {
        name: np.flatnonzero(np.diff(seconds[at] // step_s, prepend=-1))
        for name, at in problem.epochs.items()
    }
    ends = [end for arc in arcs for end in (arc.epochs.start, arc.epochs.stop - 1)]
    epochs = np.unique(np.concatenate([ends, *(problem.epochs[name][rows] for name, rows in kept.items())]))
    if len(epochs) > 0.6 * len(seconds):
        return None
    sensors = tuple(one[kept[one.name]] for one in problem.sensors)
    actuators = tuple(one for one in problem.observations.sensors if not one.measures)
    observations = replace(
        problem.observations, sensors=sensors + actuators, extra_times=problem.observations.times[epochs]
    )
    coarse = replace(
        problem,
        observations=observations,
        sensors=sensors,
        epochs={one.name: observations.epochs_of(one) for one in sensors},
        course=make_course(observations),
        field_rate_gcrf=problem.field_rate_gcrf[epochs],
    )
    return replace(solver, problem=coarse), [_thinned_arc(coarse, arc, epochs, kept) for arc in arcs], epochs


def refine(solver: Solver, arcs: Sequence[Arc], coarse: Solver, thin: Sequence[Arc], epochs: Ints) -> None:
    """Start the whole problem from the fit of its `thinned` copy."""
    solver.constants, solver.components = coarse.constants, coarse.components
    sensors = tuple(
        replace(one, **{name: getattr(fitted, name) for name in one.findings})
        for one, fitted in zip(solver.problem.sensors, coarse.problem.sensors, strict=True)
    )
    solver.problem = replace(
        solver.problem, sensors=sensors, body=coarse.problem.body, dropped=coarse.problem.dropped
    )
    for arc, fitted in ((one, other) for one, other in zip(arcs, thin, strict=True) if other.is_active):
        rows, seconds = epochs[fitted.epochs] - arc.epochs.start, solver.problem.course.seconds[arc.epochs]

        def between(values: Floats, rows: Ints = rows, seconds: Floats = seconds) -> Floats:
            columns = [
                np.interp(seconds, seconds[rows], column) for column in values.reshape(len(rows), -1).T
            ]
            return np.stack(columns, axis=1).reshape(len(seconds), *values.shape[1:])

        turns_gcrf = to_rotvec(multiply(fitted.quaternions, conjugate(arc.quaternions[rows])))
        arc.quaternions = multiply(from_rotvec(between(turns_gcrf)), arc.quaternions)
        arc.rates, arc.covariance = between(fitted.rates), between(fitted.covariance)
        arc.densities = np.exp(between(np.log(fitted.densities.T)).T)
        arc.drifts = {key: between(values) for key, values in fitted.drifts.items()}
        arc.profiles = {key: between(values) for key, values in fitted.profiles.items()}
        arc.along_track_s, arc.iterations = fitted.along_track_s, const.SIMPLE_ITERATIONS
        for name, fit in arc.fits.items():
            fit.sigma, fit.correlation = fitted.fits[name].sigma, fitted.fits[name].correlation


def _thinned_arc(coarse: Problem, arc: Arc, epochs: Ints, kept: dict[str, Ints]) -> Arc:
    own = slice(*np.searchsorted(epochs, [arc.epochs.start, arc.epochs.stop]).tolist())
    fits = {}
    for name, fit in arc.fits.items():
        samples = samples_in(coarse, name, own)
        fits[name] = fit.chosen(kept[name][samples] - fit.samples.start, samples)
    return arc.chosen(epochs[own] - arc.epochs.start, own, fits)


def pieces_of(problem: Problem, arcs: Sequence[Arc], least_epochs: int) -> list[Arc]:
    """Copies of a few stretches, spread evenly over the arcs. There are none if they would save little."""
    starts = []
    for arc in arcs:
        seconds = problem.course.seconds[arc.epochs]
        count = max(least_epochs, int(np.searchsorted(seconds, seconds[0] + const.PIECE_S)) + 1)
        starts += [(arc, slice(start, start + count)) for start in range(0, len(arc) - count + 1, count)]
    if len(starts) < 2 * const.PIECES:
        return []
    chosen = (starts[(2 * n + 1) * len(starts) // (2 * const.PIECES)] for n in range(const.PIECES))
    return [arc.part(problem, rows) for arc, rows in chosen]


def pass_on(solver: Solver, pieces: Sequence[Arc], arcs: Sequence[Arc]) -> None:
    """Start the whole arcs from the noises that their fitted pieces have shown."""
    if not (pieces := [piece for piece in pieces if piece.is_active]):
        return
    gains = []
    for piece in pieces:
        whole = next(arc for arc in arcs if arc.epochs.start <= piece.epochs.start < arc.epochs.stop)
        first = piece.epochs.start - whole.epochs.start
        gains.append(piece.densities / whole.densities[:, first : first + len(piece)])
    # An upper figure, since a density that starts too low costs good readings their weight.
    gain = np.minimum(np.quantile(np.concatenate(gains, axis=1), 0.6, axis=1), 1)
    levels = {key: np.mean([piece.profiles[key].mean() for piece in pieces]) for key in pieces[0].profiles}
    for arc in arcs:
        arc.densities = arc.densities * gain[:, None]
        arc.profiles = {key: np.full(len(arc), level) for key, level in levels.items()}
        for name, fit in arc.fits.items():
            fit.sigma = solver.components.noise[name]
            fit.correlation = float(np.median([piece.fits[name].correlation for piece in pieces]))
