"""Most iterations go into the calibration and the noises' sizes. Long data learn those from samples first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.solver import Solver

_PIECES = 3
_PIECE_S = 3000.0  # half an orbit
_LEAST_EPOCHS = 1000
_ITERATIONS = 8


def rehearse(solver: Solver, arcs: Sequence[Arc]) -> None:
    problem = solver.problem
    pieces = _pieces(problem, arcs)
    if not pieces or 3 * sum(map(len, pieces)) > sum(map(len, arcs)):
        return
    before = np.concatenate([piece.acceleration for piece in pieces], axis=1)
    solver.fit(pieces, _ITERATIONS, "Calibrating")
    if any(piece.failure for piece in pieces):
        return
    # Upper figures, since a density that starts too low costs good readings their weight.
    gain = np.quantile(np.concatenate([piece.acceleration for piece in pieces], axis=1) / before, 0.6, axis=1)
    for arc in arcs:
        arc.acceleration = arc.acceleration * np.minimum(gain, 1)[:, None]
        for index, readout in enumerate(arc.readouts):
            readout.sigma = solver.sizes.noise[index]
            readout.correlation = float(np.median([piece.readouts[index].correlation for piece in pieces]))
    # The first step from the filter's track is long, and its error would be taken for drift.
    solver.iterate(arcs, retune="arcs")


def _pieces(problem: Problem, arcs: Sequence[Arc]) -> list[Arc]:
    """Spread evenly over the arcs that are long enough."""
    starts = []
    for arc in arcs:
        seconds = problem.course.seconds[arc.epochs]
        count = max(_LEAST_EPOCHS, int(np.searchsorted(seconds, seconds[0] + _PIECE_S)) + 1)
        starts += [(arc, slice(start, start + count)) for start in range(0, len(arc) - count + 1, count)]
    if len(starts) < 3 * _PIECES:
        return []
    return [_piece(problem, *starts[(2 * n + 1) * len(starts) // (2 * _PIECES)]) for n in range(_PIECES)]


def _piece(problem: Problem, arc: Arc, rows: slice) -> Arc:
    epochs, readouts = slice(arc.epochs.start + rows.start, arc.epochs.start + rows.stop), []
    for at, whole in zip(problem.sensor_epochs, arc.readouts, strict=True):
        first, stop = np.searchsorted(at, [epochs.start, epochs.stop]).tolist()
        part = slice(first - whole.samples.start, stop - whole.samples.start)
        readouts.append(
            replace(whole, samples=slice(first, stop), wild=whole.wild[part], weights=whole.weights[part])
        )
    cut = {
        name: getattr(arc, name)[rows]
        for name in ("quaternions", "rates", "drifts", "covariance", "last_turn")
    }
    return replace(
        arc,
        epochs=epochs,
        readouts=readouts,
        acceleration=arc.acceleration[:, rows].copy(),
        deviation=arc.deviation.copy(),
        **cut,
    )
