"""The compiled sweeps that solve one arc's normal equations in time linear in its epochs. Equations (25) to
(27).

The equations are block tridiagonal with a border. They are eliminated in covariance form, which is a Kalman
filter followed by the adjoint smoother (Bryson and Frazier 1963; de Jong 1991 for the border). The
information form would divide by the process noise, which is next to nothing for a free spinner.

Each sweep works on one table with a row for each of the n states:

    forwards   [ covariance P  | mean   | one column for each unknown of the border | zeros ]
    backwards  [ information N | adjoint λ | likewise                               | zeros ]

The states are the m states of the motion, then the drifts. The zeros round the width up for vector
instructions. A `basis` with rows gives the border in other coordinates: its row b is added wherever unknown b
of the border appears. A `basis` with no rows stands for the identity.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float64, njit
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.vector_rows import PADDING, aligned, combine_rows

# The sweeps allocate nothing, so they need no counting of references.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
_sweep = njit(cache=True, nogil=True, **_OPTIONS)
_helper = njit(**_OPTIONS, **_INNER)
_TIDY_EVERY = 16  # epochs; no value can decay from the floor below to a subnormal number in so few
_FLOOR = 1e-100


class Steps(NamedTuple):
    """How the states pass into each of K epochs from the one before."""

    transitions: Floats
    """(K, c, c), for the m states of the motion, and then any drifts that drive the motion."""
    noises: Floats
    """(K, m, m)"""
    decays: Floats
    """(K, n − m), for all the drifts."""
    drift_noises: Floats
    """(K, n − m)"""
    defects: Floats
    """(K, n): the predicted states less the present ones."""
    pushes: Floats
    """(K, m, p): the derivatives of the predicted motion with respect to p unknowns of the border."""
    pushed_by: Ints
    """(p,): those unknowns."""


class Rows(NamedTuple):
    """R scalar measurements, in order of their epochs. Only the entries that can be non-zero are held."""

    starts: Ints
    """(K + 1,): epoch k has the rows from starts[k] up to starts[k + 1]."""
    residuals: Floats
    variances: Floats
    channels: Ints
    offsets: Ints
    """(R,): where each row's entries begin in `jacobians`."""
    jacobians: NDArray[np.float32]
    """Seven digits are plenty for a Jacobian, and every sum is in double precision."""
    places: Ints
    """(channels, most entries): the states, then the unknowns of the border, that the entries belong to."""
    counts: Ints
    """(channels, 3): how many of the entries are states; how many there are in all; and the first of the
    three states whose leverage is wanted, or −1."""


class Filtered(NamedTuple):
    """What the forward sweep leaves for the backward one."""

    whitened: Floats
    """(R, width): each row's [P Hᵀ | −innovation] over the innovation's sigma."""
    sigmas: Floats
    """(R,): of the innovations."""
    priors: Floats
    """(K, n, n + 1): the covariance and the mean before each epoch's rows. With no rows it is not kept."""
    attitudes: Floats
    """(K, 3, width): the table's first three rows at the same moment."""


class Smoothed(NamedTuple):
    """What the backward sweep finds. The border's columns are taken as a square root of its covariance."""

    corrections: Floats
    """(K, n)"""
    covariances: Floats
    """(K, 3, 3), of the attitude."""
    adjoints: Floats
    """(K, n): λ. The estimate of the process noise is Q λ."""
    informations: Floats
    """(K, m, m): the covariance of λ, for the motion."""
    drift_informations: Floats
    """(K, n − m): its diagonal, for the drifts."""
    scores: Floats
    """(R, 5): a row's residual over its variance, the variance of that, and three leverages."""


class Scratch(NamedTuple):
    """Room to work in, since the sweeps allocate nothing."""

    rows: Floats
    indices: Ints
    weights: Floats
    couplings: Floats
    first: Ints


def scratch_for(table: Floats, rows: Rows) -> Scratch:
    longest = max(*table.shape, int(np.diff(rows.starts).max(initial=0)) + rows.places.shape[1])
    indices, weights, couplings = np.zeros(longest, dtype=np.int64), np.zeros(longest), np.zeros(longest)
    return Scratch(aligned(len(table) + 1, table.shape[1]), indices, weights, couplings, np.arange(longest))


@_helper
def _add_border(target: Floats, i: int, size: int, basis: Floats, work: Scratch, count: int) -> None:
    """Add the unknowns of the border that `work` lists, with its weights, to row i of a table."""
    if len(basis):
        combine_rows(target, i, 1.0, basis, work.indices, work.weights, count)
    else:
        for a in range(count):
            target[i, size + 1 + work.indices[a]] += work.weights[a]


@_helper
def _dot(first: Floats, i: int, second: Floats, j: int, start: int, stop: int) -> float:
    total = 0.0
    for a in range(np.uint64(start), np.uint64(stop)):
        total += first[i, a] * second[j, a]
    return total


@_helper
def _transform(table: Floats, steps: Steps, k: int, backwards: bool, work: Scratch) -> None:
    """table ← F table, and then its square part times Fᵀ. Going `backwards`, Fᵀ takes the place of F."""
    size, coupled, rows = len(table), steps.transitions.shape[1], work.rows
    first_drift = steps.noises.shape[1]
    for i in range(coupled):
        count = 0
        for j in range(coupled):
            weight = steps.transitions[k, j, i] if backwards else steps.transitions[k, i, j]
            work.indices[count], work.weights[count] = j, weight
            count += weight != 0
        combine_rows(rows, i, 0.0, table, work.indices, work.weights, count)
    for j in range(table.shape[1]):
        rows[coupled, j] = 1.0
    for j in range(coupled, size):
        rows[coupled, j] = steps.decays[k, j - first_drift]
    for i in range(coupled):
        for j in range(table.shape[1]):
            table[i, j] = rows[i, j] * rows[coupled, j]
        for j in range(i + 1):
            total = 0.0
            for a in range(coupled):
                total += rows[i, a] * (
                    steps.transitions[k, a, j] if backwards else steps.transitions[k, j, a]
                )
            table[i, j] = table[j, i] = total
    for i in range(coupled, size):
        decay = steps.decays[k, i - first_drift]
        for j in range(table.shape[1]):
            table[i, j] *= decay * rows[coupled, j]
        for j in range(coupled):
            table[i, j] = table[j, i]


@_helper
def _tidy(table: Floats) -> None:
    """Undo rounding's asymmetry, and clear what would decay into subnormal numbers, which are very slow."""
    for i in range(len(table)):
        for j in range(i):
            table[i, j] = table[j, i]
        for j in range(table.shape[1]):
            table[i, j] = table[i, j] if abs(table[i, j]) > _FLOOR else 0.0


@_helper
def _predict(table: Floats, steps: Steps, k: int, basis: Floats, work: Scratch) -> None:
    size, motion = len(table), steps.noises.shape[1]
    _transform(table, steps, k, False, work)
    for i in range(motion):
        for j in range(motion):
            table[i, j] += steps.noises[k, i, j]
        for a in range(len(steps.pushed_by)):
            work.indices[a], work.weights[a] = steps.pushed_by[a], steps.pushes[k, i, a]
        _add_border(table, i, size, basis, work, len(steps.pushed_by))
    for i in range(size - motion):
        table[motion + i, motion + i] += steps.drift_noises[k, i]
    for i in range(size):
        table[i, size] += steps.defects[k, i]


@_helper
def _load_entries(rows: Rows, r: int, start: int, stop: int, work: Scratch) -> int:
    """List some of row r's entries in `work`. Returns how many are not zero."""
    count, channel, offset = 0, rows.channels[r], rows.offsets[r]
    for a in range(start, stop):
        work.indices[count], work.weights[count] = (
            rows.places[channel, a],
            float64(rows.jacobians[offset + a]),
        )
        count += work.weights[count] != 0
    return count


@_helper
def _times_entries(matrix: Floats, i: int, indices: Ints, weights: Floats, count: int) -> float:
    total = 0.0
    for a in range(count):
        total += matrix[i, indices[a]] * weights[a]
    return total


@_helper
def _whiten_row(
    table: Floats, rows: Rows, r: int, first: int, basis: Floats, out: Filtered, work: Scratch
) -> None:
    """Row r against the table, allowing for this epoch's rows from `first` on, which are not in it yet."""
    size, whitened, channel = len(table), out.whitened, rows.channels[r]
    for j in range(np.uint64(table.shape[1] - PADDING), np.uint64(table.shape[1])):
        whitened[r, j] = 0.0
    count = _load_entries(rows, r, 0, rows.counts[channel, 0], work)
    combine_rows(whitened, r, 0.0, table, work.indices, work.weights, count)
    variance = _times_entries(whitened, r, work.indices, work.weights, count)
    for a in range(r - first):
        weight = _times_entries(whitened, first + a, work.indices, work.weights, count)
        work.couplings[a], variance = weight, variance - weight * weight
    whitened[r, size] -= rows.residuals[r]
    count = _load_entries(rows, r, rows.counts[channel, 0], rows.counts[channel, 1], work)
    _add_border(whitened, r, size, basis, work, count)
    out.sigmas[r] = np.sqrt(max(variance, 0.0) + rows.variances[r])
    scale = 1 / out.sigmas[r]
    for a in range(r - first):
        work.indices[a], work.weights[a] = first + a, -work.couplings[a] * scale
    combine_rows(whitened, r, scale, whitened, work.indices, work.weights, r - first)


@_sweep
def sweep_forward(
    table: Floats, steps: Steps, rows: Rows, basis: Floats, out: Filtered, work: Scratch
) -> None:
    """Carry the table, in place, through the epochs: equation (25)."""
    size = len(table)
    for k in range(len(steps.transitions)):
        _predict(table, steps, k, basis, work)
        if k % _TIDY_EVERY == 0:
            _tidy(table)
        if len(out.priors):
            for i in range(size):
                for j in range(size + 1):
                    out.priors[k, i, j] = table[i, j]
            for i in range(3):
                for j in range(table.shape[1]):
                    out.attitudes[k, i, j] = table[i, j]
        first, stop = rows.starts[k], rows.starts[k + 1]
        for r in range(first, stop):
            _whiten_row(table, rows, r, first, basis, out, work)
        for i in range(size):
            for a in range(stop - first):
                work.indices[a], work.weights[a] = first + a, -out.whitened[first + a, i]
            combine_rows(table, i, 1.0, out.whitened, work.indices, work.weights, stop - first)


@_helper
def _times_table(target: Floats, i: int, vectors: Floats, j: int, table: Floats, work: Scratch) -> None:
    """target[i] ← (the first n elements of vectors[j]) @ table."""
    combine_rows(target, i, 0.0, table, work.first, vectors[j], len(table))


@_helper
def _undo_row(table: Floats, rows: Rows, r: int, filtered: Filtered, scores: Floats, work: Scratch) -> None:
    size, width, scale, pulled = len(table), table.shape[1], 1 / filtered.sigmas[r], work.rows
    _times_table(pulled, 0, filtered.whitened, r, table, work)
    for j in range(np.uint64(size), np.uint64(width)):
        pulled[0, j] += filtered.whitened[r, j]
    variance = 1 + _dot(pulled, 0, filtered.whitened, r, 0, size)
    scores[r, 0] = -pulled[0, size] * scale
    scores[r, 1] = (variance - _dot(pulled, 0, pulled, 0, size + 1, width)) * scale * scale
    count = _load_entries(rows, r, 0, rows.counts[rows.channels[r], 0], work)
    for a in range(count):
        pulled[0, work.indices[a]] -= variance / 2 * scale * work.weights[a]
    for a in range(count):
        i, weight = work.indices[a], work.weights[a] * scale
        work.couplings[0] = -weight
        combine_rows(table, i, 1.0, pulled, work.first, work.couplings, 1)
        for j in range(size):
            table[j, i] -= weight * pulled[0, j]


@_helper
def _leverages(prior: Floats, rows: Rows, r: int, scores: Floats, work: Scratch) -> None:
    """Three rows of the smoothed covariance, times Hᵀ / R. `work.rows` holds the first rows of P N."""
    channel = rows.channels[r]
    count, first = _load_entries(rows, r, 0, rows.counts[channel, 0], work), rows.counts[channel, 2]
    for i in range(3):
        total = 0.0
        for a in range(count):
            j = work.indices[a]
            total += (
                prior[first + i, j] - _dot(work.rows, first + i, prior, j, 0, len(prior))
            ) * work.weights[a]
        scores[r, 2 + i] = total / rows.variances[r]


@_helper
def _read_off(table: Floats, rows: Rows, k: int, filtered: Filtered, out: Smoothed, work: Scratch) -> None:
    """The smoothed state of epoch k, equation (27), and what the variance components need."""
    size, width, motion, prior = len(table), table.shape[1], out.informations.shape[1], filtered.priors[k]
    for i in range(size):
        out.adjoints[k, i] = table[i, size]
    for i in range(size):
        out.corrections[k, i] = prior[i, size] + _dot(prior, i, out.adjoints, k, 0, size)
    for i in range(motion):
        for j in range(i + 1):
            information = table[i, j] - _dot(table, i, table, j, size + 1, width)
            out.informations[k, i, j] = out.informations[k, j, i] = information
    for i in range(motion, size):
        out.drift_informations[k, i - motion] = table[i, i] - _dot(table, i, table, i, size + 1, width)
    wanted = 3
    for r in range(rows.starts[k], rows.starts[k + 1]):
        wanted = max(wanted, rows.counts[rows.channels[r], 2] + 3)
    for i in range(wanted):
        _times_table(work.rows, i, prior, i, table, work)
    for r in range(rows.starts[k], rows.starts[k + 1]):
        if rows.counts[rows.channels[r], 2] >= 0:
            _leverages(prior, rows, r, out.scores, work)
    for i in range(3):
        for j in range(np.uint64(size), np.uint64(width)):
            work.rows[i, j] += filtered.attitudes[k, i, j]
        for j in range(i + 1):
            covariance = prior[i, j] - _dot(work.rows, i, prior, j, 0, size)
            covariance += _dot(work.rows, i, work.rows, j, size + 1, width)
            out.covariances[k, i, j] = out.covariances[k, j, i] = covariance


@_sweep
def sweep_backward(
    table: Floats, steps: Steps, rows: Rows, filtered: Filtered, out: Smoothed, work: Scratch
) -> None:
    """Carry the table, which is zero at the arc's end, in place back through the epochs: equation (26)."""
    for k in range(len(steps.transitions) - 1, -1, -1):
        for r in range(rows.starts[k + 1] - 1, rows.starts[k] - 1, -1):
            _undo_row(table, rows, r, filtered, out.scores, work)
        _read_off(table, rows, k, filtered, out, work)
        _transform(table, steps, k, True, work)
        if k % _TIDY_EVERY == 0:
            _tidy(table)
