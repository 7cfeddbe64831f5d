"""Solve one arc's block-tridiagonal, bordered normal equations, in time linear in its epochs.

They are eliminated in covariance form, which is a Kalman filter and the adjoint smoother (Bryson and
Frazier 1963; de Jong 1991 for the border). The information form would divide by the torque noise,
which for a free spinner, or between two readings a microsecond apart, is next to nothing.

The border rides along as extra columns of the mean: a correction is `mean @ [constants, 1]`.
The states are the attitude error, the rate error, then the drifting terms.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, njit
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Ints
from adcs_ground.kernels import helper

_compiled = njit(cache=True, fastmath=True, error_model="numpy")


class Steps(NamedTuple):
    """How the correction passes into each epoch from the one before."""

    transition: Floats
    """(K, 6, 6 or more): the first six columns count."""
    push: Floats
    """(K, 6, columns)"""
    noise: Floats
    decay: Floats
    """(K, drifts), as are the next two."""
    drift_push: Floats
    drift_noise: Floats


class Rows(NamedTuple):
    """Scalar measurements. Those of epoch k are `order[starts[k]:starts[k + 1]]`."""

    slopes: NDArray[np.float32]
    """(R, states)"""
    misfit: NDArray[np.float32]
    """(R, columns): minus the slopes for the constants, then the residual."""
    variances: Floats
    order: Ints
    starts: Ints


class Sweep(NamedTuple):
    """What the way forward leaves for the way back. The first three follow `Rows.order`."""

    innovations: Floats
    spreads: Floats
    gains: Floats
    means: Floats
    """Before each epoch's rows, like `covariances`. Both may have no rows, and are then not kept."""
    covariances: Floats


class Adjoints(NamedTuple):
    """What the way back finds. The smoothed mean is `mean + covariance @ adjoint`, and its covariance
    is `covariance − covariance @ information @ covariance`."""

    adjoints: Floats
    informations: Floats
    row_scores: Floats
    """(R, 2): a row's residual over its variance, and the variance of that. The columns before the
    last are taken as factors of the constants' covariance."""


@helper
def _add_row(target: Floats, i: int, factor: float, source: Floats, m: int) -> None:
    for j in range(target.shape[1]):
        target[i, j] += factor * source[m, j]


@helper
def _copy(matrix: Floats, stack: Floats, k: int) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            stack[k, i, j] = matrix[i, j]


@helper
def _carry(matrix: Floats, transition: Floats, decay: Floats, work: Floats) -> None:
    """matrix ← F matrix."""
    for i in range(6):
        f0, f1, f2 = transition[i, 0], transition[i, 1], transition[i, 2]
        f3, f4, f5 = transition[i, 3], transition[i, 4], transition[i, 5]
        for j in range(matrix.shape[1]):
            turn = f0 * matrix[0, j] + f1 * matrix[1, j] + f2 * matrix[2, j]
            work[i, j] = turn + f3 * matrix[3, j] + f4 * matrix[4, j] + f5 * matrix[5, j]
    for i in range(6):
        for j in range(matrix.shape[1]):
            matrix[i, j] = work[i, j]
    for i in range(len(decay)):
        factor = decay[i]
        for j in range(matrix.shape[1]):
            matrix[6 + i, j] *= factor


@helper
def _carry_both_sides(square: Floats, transition: Floats, decay: Floats, work: Floats) -> None:
    """square ← F square Fᵀ."""
    for _ in range(2):
        _carry(square, transition, decay, work)
        for i in range(len(square)):
            for j in range(i):
                square[i, j], square[j, i] = square[j, i], square[i, j]
    for i in range(len(square)):
        for j in range(i):
            square[i, j] = square[j, i] = (square[i, j] + square[j, i]) / 2


@helper
def _flush(matrix: Floats) -> None:
    """The memory of the start decays into subnormal numbers, which are a hundred times slower."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            if abs(matrix[i, j]) < 1e-100:
                matrix[i, j] = 0.0


@_compiled
def sweep_forward(mean: Floats, covariance: Floats, steps: Steps, rows: Rows, out: Sweep) -> None:
    """Carry `mean` and `covariance`, in place, through the epochs."""
    size, columns = mean.shape
    work, column = np.empty((6, max(size, columns))), np.empty((1, size))
    slopes, innovations = rows.slopes, out.innovations
    for k in range(len(steps.transition)):
        _carry(mean, steps.transition[k], steps.decay[k], work)
        _carry_both_sides(covariance, steps.transition[k], steps.decay[k], work)
        for i in range(6):
            _add_row(mean, i, 1.0, steps.push[k], i)
            for j in range(6):
                covariance[i, j] += steps.noise[k, i, j]
        for i in range(6, size):
            mean[i, columns - 1] += steps.drift_push[k, i - 6]
            covariance[i, i] += steps.drift_noise[k, i - 6]
        if k % 8 == 0:
            _flush(mean)
        if len(out.means):
            _copy(mean, out.means, k)
            _copy(covariance, out.covariances, k)
        for n in range(rows.starts[k], rows.starts[k + 1]):
            r = rows.order[n]
            for j in range(columns):
                innovations[n, j] = rows.misfit[r, j]
            for i in range(size):
                column[0, i] = 0.0
            for i in range(size):
                if slopes[r, i] != 0:
                    _add_row(column, 0, float64(slopes[r, i]), covariance, i)
                    _add_row(innovations, n, -float64(slopes[r, i]), mean, i)
            spread = 0.0
            for i in range(size):
                spread += slopes[r, i] * column[0, i]
            out.spreads[n] = spread = max(spread, 0.0) + rows.variances[r]
            for i in range(size):
                out.gains[n, i] = gain = column[0, i] / spread
                _add_row(mean, i, gain, innovations, n)
                _add_row(covariance, i, -gain, column, 0)


@helper
def _undo_row(
    adjoint: Floats,
    information: Floats,
    slopes: NDArray[np.float32],
    r: int,
    sweep: Sweep,
    n: int,
    score: Floats,
    pulled: Floats,
) -> tuple[float, float]:
    size, columns = adjoint.shape
    for j in range(columns):
        score[0, j] = sweep.innovations[n, j] / sweep.spreads[n]
    for i in range(size):
        pulled[0, i] = 0.0
    for i in range(size):
        _add_row(score, 0, -sweep.gains[n, i], adjoint, i)
        _add_row(pulled, 0, sweep.gains[n, i], information, i)
    variance = 1 / sweep.spreads[n]
    for i in range(size):
        variance += sweep.gains[n, i] * pulled[0, i]
    for i in range(size):
        pulled[0, i] -= variance / 2 * slopes[r, i]
    for i in range(size):
        if slopes[r, i] != 0:
            _add_row(adjoint, i, float64(slopes[r, i]), score, 0)
            for j in range(size):
                information[i, j] -= slopes[r, i] * pulled[0, j]
                information[j, i] -= slopes[r, i] * pulled[0, j]
    for j in range(columns - 1):
        variance -= score[0, j] ** 2
    return score[0, columns - 1], variance


@_compiled
def sweep_backward(
    adjoint: Floats, information: Floats, steps: Steps, rows: Rows, sweep: Sweep, out: Adjoints
) -> None:
    """Carry `adjoint` and `information`, zero at the arc's end, in place back through the epochs."""
    size, columns = adjoint.shape
    work, score, pulled = np.empty((6, max(size, columns))), np.empty((1, columns)), np.empty((1, size))
    for k in range(len(steps.transition) - 1, -1, -1):
        for n in range(rows.starts[k + 1] - 1, rows.starts[k] - 1, -1):
            r = rows.order[n]
            scores = _undo_row(adjoint, information, rows.slopes, r, sweep, n, score, pulled)
            out.row_scores[r, 0], out.row_scores[r, 1] = scores
        _copy(adjoint, out.adjoints, k)
        _copy(information, out.informations, k)
        _carry(adjoint, steps.transition[k].T, steps.decay[k], work)
        _carry_both_sides(information, steps.transition[k].T, steps.decay[k], work)
        if k % 8 == 0:
            _flush(adjoint)
