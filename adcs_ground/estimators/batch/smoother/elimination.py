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
from adcs_ground.estimators.batch.smoother.vector_rows import (
    add_to_rows,
    aligned,
    combine_rows,
    copy_row,
    dot_rows,
    scale_row,
    whole_lines,
)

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
    """(K, n, `whole_lines(n + 1)`): the table's first columns before each epoch's rows. With K zero it is not
    kept."""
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
    """A second table."""
    scales: Floats
    """(1, width): each column's decay in one step."""
    beyond_states: Floats
    """(1, width): 0 in the first n columns, and 1 in the rest."""
    transition: Floats
    jacobian: Floats
    """(1, `whole_lines(n)`): one measurement's Jacobian for all the states."""
    product: Floats
    """(1, `whole_lines(n)`): room for a vector times the covariance."""
    indices: Ints
    weights: Floats
    couplings: Floats
    first: Ints
    """0, 1, 2 and so on."""


def scratch_for(table: Floats, rows: Rows) -> Scratch:
    longest = max(*table.shape, int(np.diff(rows.starts).max(initial=0)) + rows.places.shape[1])
    indices, weights, couplings = np.zeros(longest, dtype=np.int64), np.zeros(longest), np.zeros(longest)
    (size, width), narrow = table.shape, whole_lines(len(table))
    scales, beyond_states = aligned(2, 1, width)
    scales[:], beyond_states[:, size:] = 1.0, 1.0
    matrices = (
        aligned(size, width),
        scales,
        beyond_states,
        aligned(size, narrow),
        aligned(1, narrow),
        aligned(1, narrow),
    )
    return Scratch(*matrices, indices, weights, couplings, np.arange(longest))


@_helper
def _add_border(
    target: Floats, i: int, size: int, basis: Floats, unknowns: Ints, weights: Floats, count: int
) -> None:
    """Add the first `count` of these unknowns of the border, each with its weight, to row i of a table."""
    if len(basis):
        combine_rows(target, i, 1.0, 1.0, basis, unknowns, weights, count)
    else:
        for a in range(count):
            target[i, np.uint64(size + 1 + unknowns[a])] += weights[a]


@_helper
def _transform(table: Floats, steps: Steps, k: int, backwards: bool, work: Scratch) -> None:
    """table ← F table, and then its square part times Fᵀ. Going `backwards`, Fᵀ takes the place of F."""
    size, coupled, first_drift = len(table), steps.transitions.shape[1], steps.noises.shape[1]
    for j in range(coupled, size):
        work.scales[0, j] = steps.decays[k, j - first_drift]
    for i in range(coupled):
        count = 0
        for j in range(coupled):
            weight = steps.transitions[k, j, i] if backwards else steps.transitions[k, i, j]
            work.indices[np.uint64(count)] = j
            work.weights[np.uint64(count)] = weight
            work.transition[i, j] = weight
            count += weight != 0
        combine_rows(work.rows, i, 0.0, 1.0, table, work.indices, work.weights, count)
    for i in range(coupled):
        scale_row(table, i, 1.0, work.rows, i, work.scales)
    for i in range(coupled, size):
        scale_row(table, i, work.scales[0, i], table, i, work.scales)
    for i in range(coupled):
        for j in range(i + 1):
            table[i, j] = table[j, i] = dot_rows(work.rows, i, work.transition, j, 0, coupled)
        for j in range(np.uint64(coupled), np.uint64(size)):
            table[j, i] = table[i, j]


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
        _add_border(table, i, size, basis, steps.pushed_by, steps.pushes[k, i], len(steps.pushed_by))
    for i in range(size - motion):
        table[motion + i, motion + i] += steps.drift_noises[k, i]
    for i in range(size):
        table[i, size] += steps.defects[k, i]


@_helper
def _load_entries(rows: Rows, r: int, start: int, stop: int, work: Scratch) -> int:
    """List some of row r's entries in `work`. Returns how many are not zero."""
    count, channel, offset = 0, np.uint64(rows.channels[r]), np.uint64(rows.offsets[r])
    for a in range(np.uint64(start), np.uint64(stop)):
        weight = float64(rows.jacobians[offset + a])
        work.indices[np.uint64(count)], work.weights[np.uint64(count)] = rows.places[channel, a], weight
        count += weight != 0
    return count


@_helper
def _load_states(rows: Rows, r: int, work: Scratch) -> int:
    """`_load_entries` for the states, which also go into `work.jacobian`."""
    scale_row(work.jacobian, 0, 0.0, work.scales, 0, work.scales)
    count = _load_entries(rows, r, 0, rows.counts[rows.channels[r], 0], work)
    for a in range(count):
        work.jacobian[0, np.uint64(work.indices[a])] = work.weights[a]
    return count


@_helper
def _whiten_row(
    table: Floats, rows: Rows, r: int, first: int, basis: Floats, out: Filtered, work: Scratch
) -> None:
    """Row r against the table, allowing for this epoch's rows from `first` on, which are not in it yet."""
    size, whitened, channel = len(table), out.whitened, rows.channels[r]
    count = _load_states(rows, r, work)
    combine_rows(whitened, r, 0.0, 1.0, table, work.indices, work.weights, count)
    count = _load_entries(rows, r, rows.counts[channel, 0], rows.counts[channel, 1], work)
    variance = dot_rows(whitened, r, work.jacobian, 0, 0, size)
    whitened[r, size] -= rows.residuals[r]
    _add_border(whitened, r, size, basis, work.indices, work.weights, count)
    for a in range(r - first):
        coupling = dot_rows(whitened, first + a, work.jacobian, 0, 0, size)
        work.couplings[a], variance = coupling, variance - coupling * coupling
    out.sigmas[r] = np.sqrt(max(variance, 0.0) + rows.variances[r])
    scale = 1 / out.sigmas[r]
    combine_rows(whitened, r, scale, -scale, whitened[first:], work.first, work.couplings, r - first)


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
                copy_row(out.priors[k], table, i)
            for i in range(3):
                copy_row(out.attitudes[k], table, i)
        first, stop = rows.starts[k], rows.starts[k + 1]
        for r in range(first, stop):
            _whiten_row(table, rows, r, first, basis, out, work)
        own = out.whitened[first:stop]
        for i in range(size):
            combine_rows(table, i, 1.0, -1.0, own, work.first, own[:, i], stop - first)


@_helper
def _undo_row(table: Floats, rows: Rows, r: int, filtered: Filtered, scores: Floats, work: Scratch) -> None:
    size, width, scale, pulled = len(table), table.shape[1], 1 / filtered.sigmas[r], work.rows
    count = _load_states(rows, r, work)
    scale_row(pulled, 0, 1.0, filtered.whitened, r, work.beyond_states)
    combine_rows(pulled, 0, 1.0, 1.0, table, work.first, filtered.whitened[r], size)
    variance = 1 + dot_rows(pulled, 0, filtered.whitened, r, 0, size)
    scores[r, 0] = -pulled[0, size] * scale
    scores[r, 1] = (variance - dot_rows(pulled, 0, pulled, 0, size + 1, width)) * scale * scale
    work.couplings[0] = variance / 2
    add_to_rows(pulled, -scale, work.jacobian, 0, work.first, work.couplings, 1)
    add_to_rows(table, -scale, pulled, 0, work.indices, work.weights, count)
    add_to_rows(table, -scale, work.jacobian, 0, work.first, pulled[0], size)


@_helper
def _leverages(prior: Floats, rows: Rows, r: int, scores: Floats, work: Scratch) -> None:
    """Three rows of the smoothed covariance, times Hᵀ / R. `work.rows` holds the first rows of P N."""
    channel = rows.channels[r]
    count, first = _load_entries(rows, r, 0, rows.counts[channel, 0], work), rows.counts[channel, 2]
    combine_rows(work.product, 0, 0.0, 1 / rows.variances[r], prior, work.indices, work.weights, count)
    for i in range(first, first + 3):
        scores[r, 2 + i - first] = work.product[0, i] - dot_rows(work.rows, i, work.product, 0, 0, len(prior))


@_helper
def _read_off(table: Floats, rows: Rows, k: int, filtered: Filtered, out: Smoothed, work: Scratch) -> None:
    """The smoothed state of epoch k, equation (27), and what the variance components need."""
    size, width, motion, prior = len(table), table.shape[1], out.informations.shape[1], filtered.priors[k]
    for i in range(size):
        out.adjoints[k, i] = table[i, size]
    combine_rows(work.product, 0, 0.0, 1.0, prior, work.first, table[:, size], size)
    for i in range(size):
        out.corrections[k, i] = prior[i, size] + work.product[0, i]
    for i in range(motion):
        for j in range(i + 1):
            information = table[i, j] - dot_rows(table, i, table, j, size + 1, width)
            out.informations[k, i, j] = out.informations[k, j, i] = information
    for i in range(motion, size):
        out.drift_informations[k, i - motion] = table[i, i] - dot_rows(table, i, table, i, size + 1, width)
    wanted = 3
    for r in range(rows.starts[k], rows.starts[k + 1]):
        wanted = max(wanted, rows.counts[rows.channels[r], 2] + 3)
    for i in range(3):
        scale_row(work.rows, i, 1.0, filtered.attitudes[k], i, work.beyond_states)
    for i in range(wanted):
        combine_rows(work.rows, i, 1.0 if i < 3 else 0.0, 1.0, table, work.first, prior[i], size)
    for r in range(rows.starts[k], rows.starts[k + 1]):
        if rows.counts[rows.channels[r], 2] >= 0:
            _leverages(prior, rows, r, out.scores, work)
    for i in range(3):
        for j in range(i + 1):
            covariance = prior[i, j] - dot_rows(work.rows, i, prior, j, 0, size)
            covariance += dot_rows(work.rows, i, work.rows, j, size + 1, width)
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
