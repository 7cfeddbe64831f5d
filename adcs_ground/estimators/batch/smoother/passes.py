"""The two passes of a linear solution: reduce each arc to its border, and then substitute back."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from queue import Empty, SimpleQueue

import numpy as np

from adcs_ground import parallel
from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.linearisation import Block, is_long
from adcs_ground.estimators.batch.model.objective import Objective, Weighted
from adcs_ground.estimators.batch.model.priors import Posterior
from adcs_ground.estimators.batch.model.problem import ARC_UNKNOWNS, SHIFT, Problem
from adcs_ground.estimators.batch.model.quadratic import square_root
from adcs_ground.estimators.batch.model.readings import Layout, layout_of
from adcs_ground.estimators.batch.smoother.border import Chain, chains_of
from adcs_ground.estimators.batch.smoother.elimination import (
    Filtered,
    Rows,
    Smoothed,
    Steps,
    scratch_for,
    sweep_backward,
    sweep_forward,
)
from adcs_ground.estimators.batch.smoother.solution import ArcSolution, Solution, gather
from adcs_ground.estimators.batch.smoother.vector_rows import aligned, aligned_copy, padded_width, whole_lines
from adcs_ground.memory import release_freed

_KEPT_EPOCHS = 10_000  # of weighted blocks that wait for the second pass, at 3 kB each
_IMPOSSIBLE = -1e6  # only rounding gives such a least cost, in a fit that has diverged
_ROOMS: SimpleQueue[Floats] = SimpleQueue()
"""Memory for the forward sweeps, a block's worth for each thread. Fresh memory takes as long to map as to
fill."""
_System = tuple[Weighted, Steps, Rows]


def release_rooms() -> None:
    """Before a problem of another size."""
    with suppress(Empty):
        while True:
            _ROOMS.get_nowait()
    release_freed()


class Reduction:
    """The first pass: the linearised cost as a function of the constants, with all else at its best."""

    def __init__(self, objective: Objective, fit: Fit, blocks: list[Block]) -> None:
        self._objective, self._fit, self._blocks, problem = objective, fit, blocks, fit.problem
        self._layouts = {sensor.name: layout_of(problem, sensor) for sensor in problem.used_sensors}
        self._places, self._counts = _channel_tables(problem, self._layouts)
        size, columns = problem.motion_states + problem.drift_count, 1 + ARC_UNKNOWNS + problem.constant_count
        self._shape = size, padded_width(size + columns)
        self._border = slice(size + 1, size + columns)
        self._checkpoints = list[tuple[Floats, _System | None]]()
        self._normals = np.zeros((len(fit.arcs), columns, columns))
        self.arc_costs = np.zeros((len(fit.arcs), 2))
        self._log_determinant, table, keeps = 0.0, np.empty(0), sum(map(len, fit.arcs)) < _KEPT_EPOCHS
        for system in parallel.in_order(self._system, range(len(blocks)), is_long(fit)):
            block = system[0].block
            if block.rows.start == 0:
                table = aligned(*self._shape)
                table[:6, size + 1 : size + 7] = np.eye(6)
            self._checkpoints.append((table.copy(), system if keeps else None))
            filtered, room = _forward(table, *system[1:], np.empty((0, self._shape[1])))
            innovations = filtered.whitened[:, size : size + columns]
            with np.errstate(over="ignore", invalid="ignore"):  # see `is_finite`
                self._normals[block.arc] += innovations.T @ innovations
                self._log_determinant += 2 * float(np.log(filtered.sigmas).sum())
            self.arc_costs[block.arc] += system[0].costs
            _ROOMS.put(room)
        self.is_finite = np.isfinite(self._normals.sum(axis=(1, 2)) + self.arc_costs.sum(axis=1))
        """For each arc. Nothing else may be asked for unless all are finite."""

    @cached_property
    def chains(self) -> list[Chain]:
        return chains_of(self._fit, list(self._normals), self._objective.links)

    @cached_property
    def normal(self) -> Floats:
        """Over the constants, without their priors."""
        outside = self._objective.outside.about(self._fit.problem, self._fit.constants)
        return sum((chain.normal for chain in self.chains), outside)

    @cached_property
    def posterior(self) -> Posterior:
        fit = self._fit
        return self._objective.priors.posterior(
            self.normal, fit.problem.packed(fit.constants), fit.prior_factors
        )

    @property
    def log_determinant(self) -> float:
        return self._log_determinant + sum(chain.log_determinant for chain in self.chains)

    @property
    def evidence(self) -> float:
        """Equation (33a), but for its last term."""
        return self.posterior.cost + self.log_determinant if self.posterior.cost > _IMPOSSIBLE else np.inf

    def normal_of(self, number: int) -> Floats:
        """What one arc alone says of the constants."""
        return Chain(self._fit, range(number, number + 1), list(self._normals), {}).normal

    def solution(self) -> Solution:
        """The second pass."""
        fit, (size, width), border = self._fit, self._shape, self._border
        expanded = [chain.expand(self.posterior) for chain in self.chains]
        steps = [step for chain_steps, _ in expanded for step in chain_steps]

        def tasks() -> Iterator[tuple[int, Floats]]:
            for number, block in reversed(list(enumerate(self._blocks))):
                if block.rows.stop == len(fit.arcs[block.arc]):
                    step, basis = steps[block.arc], aligned(border.stop - border.start, width)
                    basis[:, size], basis[:, border] = step.step, square_root(step.covariance)
                yield number, basis

        def filter_again(task: tuple[int, Floats]) -> tuple[_System, Filtered, Floats]:
            (checkpoint, system), basis = self._checkpoints[task[0]], task[1]
            table = aligned_copy(checkpoint[:, border] @ basis)
            table[:, : size + 1] += checkpoint[:, : size + 1]
            system = system or self._system(task[0])
            return system, *_forward(table, *system[1:], basis)

        arcs, table = list[ArcSolution](), np.empty(0)
        for (weighted, own_steps, rows), filtered, room in parallel.in_order(
            filter_again, tasks(), is_long(fit)
        ):
            block, arc = weighted.block, fit.arcs[weighted.block.arc]
            if block.rows.stop == len(arc):
                table = aligned(size, width)
                arcs.append(ArcSolution.blank(fit, arc, steps[block.arc]))
            gather(fit, self._layouts, weighted, _backward(table, own_steps, rows, filtered), arcs[-1])
            _ROOMS.put(room)
        links = np.sum([statistics for _, statistics in expanded], axis=0)
        return Solution(self.posterior.step, arcs[::-1], links, self.normal, self.evidence)

    def _system(self, number: int) -> _System:
        weighted = self._objective.weighted(self._fit, self._blocks, number)
        readings, used = weighted.block.readings, np.flatnonzero(weighted.used)
        starts = np.searchsorted(used, np.arange(len(weighted.used) + 1) * len(self._counts))
        residuals, variances = readings.residuals.take(used), weighted.variances.take(used)
        tables = readings.jacobians, self._places, self._counts
        rows = Rows(
            starts, residuals, variances, used % len(self._counts), readings.offsets.take(used), *tables
        )
        return weighted, _steps(self._fit.problem, weighted), rows


def _channel_tables(problem: Problem, layouts: dict[str, Layout]) -> tuple[Ints, Ints]:
    """`Rows.places` and `Rows.counts`."""
    count, longest = len(problem.least_noise), max(layout.places.shape[1] for layout in layouts.values())
    places, counts = np.zeros((count, longest), dtype=np.int64), np.zeros((count, 3), dtype=np.int64)
    for name, layout in layouts.items():
        places[problem.channels[name], : layout.places.shape[1]] = layout.places
        counts[problem.channels[name]] = layout.state_count, layout.places.shape[1], layout.multiplied_state
    return places, counts


def _steps(problem: Problem, weighted: Weighted) -> Steps:
    process, motion, size = weighted.process, weighted.block.motion, problem.motion_states
    transitions = process.transitions
    driving = [problem.drift_slots[key] for key in motion.drives if key in problem.drift_slots]
    if driving:
        count = max(slot.drifts.stop for slot in driving)
        transitions, own = np.pad(transitions, ((0, 0), (0, count), (0, count))), size + np.arange(count)
        transitions[:, own, own] = process.decays[:, :count]
        for slot in driving:
            transitions[:, :6, size:][:, :, slot.drifts] = motion.drives[slot.key]
    columns, places = [np.empty((len(transitions), 6, 0))], [np.arange(0)]
    for key, drive in (*motion.by_constant.items(), *motion.drives.items()):
        if key == SHIFT or key in problem.constant_slots:
            columns.append(drive)
            places.append(ARC_UNKNOWNS + np.r_[-1 if key == SHIFT else problem.constant_slots[key].constants])
    pushes = np.zeros((len(transitions), size, sum(map(len, places))))
    pushes[:, :6] = np.concatenate(columns, axis=2)
    noises = process.noises, process.decays, process.drift_noises
    return Steps(transitions, *noises, process.defects, pushes, np.concatenate(places))


def _forward(table: Floats, steps: Steps, rows: Rows, basis: Floats) -> tuple[Filtered, Floats]:
    """Also returns the memory that the result is in, which goes back to `_ROOMS` when it has been used. With
    no `basis`, nothing is kept for a backward sweep."""
    (size, width), count, kept = table.shape, len(rows.residuals), len(steps.defects) * bool(len(basis))
    shapes = (count, width), (kept, 3, width), (kept, size, whole_lines(size + 1)), (count,)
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
    sweep_forward(table, steps, rows, basis, filtered, scratch_for(table, rows))
    return filtered, room


def _backward(table: Floats, steps: Steps, rows: Rows, filtered: Filtered) -> Smoothed:
    count, size, motion = len(steps.defects), len(table), steps.noises.shape[1]
    shapes = (count, size), (count, 3, 3), (count, size), (count, motion, motion), (count, size - motion)
    smoothed = Smoothed(*map(np.empty, shapes), np.zeros((len(filtered.sigmas), 5)))  # type: ignore[call-arg]
    sweep_backward(table, steps, rows, filtered, smoothed, scratch_for(table, rows))
    return smoothed
