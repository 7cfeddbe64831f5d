"""The two passes over the arcs in each iteration: reduce each arc to its border, then substitute back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

import numpy as np

from adcs_ground import parallel
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.arc import Arc, SensorFit
from adcs_ground.estimators.batch.border import ArcStep
from adcs_ground.estimators.batch.elimination import (
    Filtered,
    Smoothed,
    scratch_for,
    sweep_backward,
    sweep_forward,
)
from adcs_ground.estimators.batch.linearisation import Block, Linearisation, blocks_of
from adcs_ground.estimators.batch.problem import ARC_UNKNOWNS, Problem
from adcs_ground.estimators.batch.quadratic import square_root
from adcs_ground.estimators.batch.vector_rows import aligned, aligned_copy, padded_width, whole_lines
from adcs_ground.process_noise import noise_statistics

_KEPT_BYTES = 60e6  # of blocks that wait for the second pass; the rest are made again
_LONG_IN_ALL, _LONG_EACH = 1024, 256  # epochs; with fewer, the threads only queue for Python's lock
_ROOMS: SimpleQueue[Floats] = SimpleQueue()
"""Memory for the forward sweeps, a block's worth for each thread. Fresh memory takes as long to map as to
fill."""


@dataclass
class Reduction:
    """An arc's cost as a function of its border, with all its states at their best."""

    normal: Floats
    """As in `quadratic`."""
    log_determinant: float = 0.0
    """Of the innovations' covariance."""
    checkpoints: list[tuple[slice, Floats, Block | None]] = field(default_factory=list)
    """For each block: its epochs, the table before it, and the block itself if it was kept."""


@dataclass(frozen=True)
class SensorSolution:
    """The arrays have a row for each sample."""

    residuals: Floats
    scores: Floats
    """Equation (22)."""
    redundancy: Floats
    """The share of a reading that the fit did not use up; 0 for a reading that it did not use."""
    pull: Floats
    """(n, 3): the turn, in body axes, that the residuals ask for, up to a factor."""
    source_body: Floats
    leverage: Floats
    """(3, 3): the matrix L of equation (28)."""


@dataclass(frozen=True)
class ArcSolution:
    """The solution of the linearised problem for one arc of K epochs."""

    corrections: Floats
    """(K, states)"""
    covariance: Floats
    """(K, 3, 3), of the attitude."""
    sensors: dict[str, SensorSolution]
    process_noise: Floats
    """(K, 9): the estimate of the noise in the motion."""
    motion_statistics: Floats
    """(2, parts, K): the normalised square of each part of the process noise, and its degrees of freedom."""
    drift_statistics: Floats
    """(2, drift terms, K): likewise."""
    motion_freedom: Floats
    """(3, 3): the matrix F of equation (28)."""


def reduce_arcs(linearisation: Linearisation, arcs: Sequence[Arc], keep: bool = True) -> list[Reduction]:
    """The first pass. `keep` is False if no second pass will follow."""
    problem, allowance = linearisation.problem, _KEPT_BYTES * keep
    size, columns, width = _shape(problem)
    reductions, no_basis = (
        {arc: Reduction(np.zeros((columns, columns))) for arc in arcs},
        np.empty((0, width)),
    )
    work = [(arc, epochs) for arc in arcs for epochs in blocks_of(arc)]
    table = np.empty(0)
    for block in parallel.in_order(lambda task: linearisation.block(*task), work, _is_long(arcs)):
        if block.epochs.start == 0:
            table = aligned(size, width)
            table[:6, size + 1 : size + 7] = np.eye(6)
        reduction, allowance = reductions[block.arc], allowance - block.bytes
        reduction.checkpoints.append((block.epochs, table.copy(), block if allowance > 0 else None))
        filtered, room = _forward(table, block, no_basis, False)
        innovations = filtered.whitened[:, size : size + columns]
        with np.errstate(over="ignore", invalid="ignore"):  # the solver reports an arc that has diverged
            reduction.normal += innovations.T @ innovations
        reduction.log_determinant += 2 * float(np.log(filtered.sigmas).sum())
        _ROOMS.put(room)
    return list(reductions.values())


def substitute(
    linearisation: Linearisation,
    arcs: Sequence[Arc],
    reductions: Sequence[Reduction],
    steps: Sequence[ArcStep],
) -> Iterator[ArcSolution]:
    """The second pass, given each border's step and covariance. It yields the arcs' solutions in order."""
    problem = linearisation.problem
    size, columns, width = _shape(problem)

    def tasks() -> Iterator[tuple[Arc, Floats, slice, Floats, Block | None]]:
        for arc, reduction, step in zip(arcs, reductions, steps, strict=True):
            basis = aligned(columns - 1, width)
            basis[:, size], basis[:, size + 1 : size + columns] = step.step, square_root(step.covariance)
            while reduction.checkpoints:
                yield arc, basis, *reduction.checkpoints.pop()

    def filter_again(task: tuple[Arc, Floats, slice, Floats, Block | None]) -> tuple[Block, Filtered, Floats]:
        arc, basis, epochs, checkpoint, block = task
        table = aligned_copy(checkpoint[:, size + 1 : size + columns] @ basis)
        table[:, : size + 1] += checkpoint[:, : size + 1]
        block = block or linearisation.block(arc, epochs)
        return block, *_forward(table, block, basis, True)

    for block, filtered, room in parallel.in_order(filter_again, tasks(), _is_long(arcs)):
        if block.epochs.stop == len(block.arc):
            table, solution = aligned(size, width), _blank_solution(problem, block)
        smoothed = _backward(table, block, filtered)
        _ROOMS.put(room)
        _gather_states(problem, block, smoothed, solution)
        for name, own in solution.sensors.items():
            _gather_sensor(block, name, smoothed.scores, own)
        if block.epochs.start == 0:
            yield solution


def _is_long(arcs: Sequence[Arc]) -> bool:
    """Whether the compiled work is enough to be worth a second thread."""
    return sum(map(len, arcs)) > max(_LONG_IN_ALL, len(arcs) * _LONG_EACH)


def _shape(problem: Problem) -> tuple[int, int, int]:
    """The number of states, the columns of the mean and the border, and the tables' width."""
    size, columns = problem.motion_states + problem.drift_count, 1 + ARC_UNKNOWNS + problem.constant_count
    return size, columns, padded_width(size + columns)


def _forward(table: Floats, block: Block, basis: Floats, keep: bool) -> tuple[Filtered, Floats]:
    """Also returns the memory that the result is in, which goes back to `_ROOMS` when it has been used."""
    (size, width), rows, kept = table.shape, len(block.rows.residuals), len(block.steps_s) * keep
    shapes = (rows, width), (kept, 3, width), (kept, size, whole_lines(size + 1)), (rows,)
    ends = np.cumsum([0, *map(math.prod, shapes)])
    try:
        room = _ROOMS.get_nowait()
    except Empty:
        room = np.empty(0)
    if len(room) < ends[-1]:
        room = aligned(ends[-1] + ends[-1] // 4)
    whitened, attitudes, priors, sigmas = (
        room[start:stop].reshape(shape) for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
    )
    filtered = Filtered(whitened, sigmas, priors, attitudes)
    sweep_forward(table, block.steps, block.rows, basis, filtered, scratch_for(table, block.rows))
    return filtered, room


def _backward(table: Floats, block: Block, filtered: Filtered) -> Smoothed:
    count, size, motion = len(block.steps_s), len(table), block.steps.noises.shape[1]
    shapes = (count, size), (count, 3, 3), (count, size), (count, motion, motion), (count, size - motion)
    # One more row of scores, all zeros, stands for the readings that are left out.
    smoothed = Smoothed(*map(np.empty, shapes), np.zeros((len(filtered.sigmas) + 1, 5)))  # type: ignore[call-arg]
    sweep_backward(table, block.steps, block.rows, filtered, smoothed, scratch_for(table, block.rows))
    return smoothed


def _blank_solution(problem: Problem, block: Block) -> ArcSolution:
    count, sensors = len(block.arc), {}
    for name, part in block.sensors.items():
        shape, sources = block.arc.fits[name].weights.shape, 0 if part.source_body is None else 3
        shapes = shape, shape, shape, (shape[0], 3), (shape[0], sources), (3, 3)
        sensors[name] = SensorSolution(*map(np.zeros, shapes))
    return ArcSolution(
        np.empty((count, block.steps.defects.shape[1])),
        np.empty((count, 3, 3)),
        sensors,
        np.zeros((count, 9)),
        np.empty((2, len(block.densities), count)),
        np.empty((2, len(problem.drift_slots), count)),
        np.zeros((3, 3)),
    )


def _gather_states(problem: Problem, block: Block, smoothed: Smoothed, solution: ArcSolution) -> None:
    epochs, motion, noises = block.epochs, problem.motion_states, block.steps.noises
    solution.corrections[epochs], solution.covariance[epochs] = smoothed.corrections, smoothed.covariances
    solution.process_noise[epochs, :motion] = np.einsum("kij,kj->ki", noises, smoothed.adjoints[:, :motion])
    solution.motion_statistics[:, :, epochs] = noise_statistics(
        block.rates, block.steps_s, block.densities, smoothed.adjoints, smoothed.informations
    )
    product = noises.reshape(-1, motion).T @ smoothed.informations.reshape(-1, motion)  # Σ Q N
    solution.motion_freedom[:] += sum(product[n : n + 3, n : n + 3] for n in range(0, motion, 3))
    if starts := [slot.drifts.start for slot in problem.drift_slots]:
        for kind, moments in enumerate((smoothed.adjoints[:, motion:] ** 2, smoothed.drift_informations)):
            sums = np.add.reduceat(moments * block.steps.drift_noises, starts, axis=1)
            solution.drift_statistics[kind, :, epochs] = sums.T


def _gather_sensor(block: Block, name: str, row_scores: Floats, solution: SensorSolution) -> None:
    part, fit = block.sensors[name], block.arc.fits[name]
    used, own = part.rows >= 0, row_scores.take(part.rows, axis=0)
    redundancy = np.clip(part.variances * own[..., 1], 1e-9, 1)
    residuals = np.where(used, part.variances * own[..., 0], part.residuals)
    solution.residuals[part.samples], solution.redundancy[part.samples] = residuals, redundancy * used
    solution.scores[part.samples] = _scores(residuals, redundancy, part.variances, used, fit)
    if part.unmodelled is not None:
        solution.scores[part.samples][part.unmodelled] = np.nan
    if part.source_body is not None:
        solution.source_body[part.samples] = part.source_body
    solution.pull[part.samples] = (own[:, None, :, 0] @ np.where(used[..., None], part.by_attitude, 0.0))[
        :, 0
    ]
    if part.by_state is not None:
        solution.leverage[:] += np.tensordot(part.by_state, own[..., 2:], ((0, 2), (0, 2)))


def _scores(residuals: Floats, redundancy: Floats, variances: Floats, used: Mask, fit: SensorFit) -> Floats:
    """Equation (22): left out of the fit, a reading would miss by its residual over its redundancy."""
    redundancy = np.where(used, redundancy, 1.0)
    return residuals / redundancy / np.sqrt(variances * (1 / redundancy - 1) + fit.sigma**2)
