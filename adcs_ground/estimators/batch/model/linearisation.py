"""The whole model about an estimate, in blocks of epochs."""

from dataclasses import dataclass

from adcs_ground import parallel
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.motion import MotionJacobians, linearise_motion
from adcs_ground.estimators.batch.model.readings import Readings, layout_of, linearise_readings

_LONG_IN_ALL, _LONG_EACH = 1024, 256  # epochs; with fewer, the threads only queue for Python's lock


@dataclass(frozen=True)
class Block:
    arc: int
    """Its place among the fit's arcs."""
    rows: slice
    """Within that arc."""
    motion: MotionJacobians
    readings: Readings


class Linearisation:
    """Keeps the blocks of the latest estimate. They hold for any weights and variances, so the step that one
    solve has tested also starts the next solve."""

    def __init__(self) -> None:
        self._of: list[object] = []
        self._blocks: list[Block] = []

    def blocks(self, fit: Fit) -> list[Block]:
        values = [fit.problem, fit.constants, *(arc.trajectory for arc in fit.arcs)]
        if list(map(id, values)) != list(map(id, self._of)):
            self._of, self._blocks = [], []  # two sets of blocks would take twice the memory
            self._of, self._blocks = values, linearise(fit)
        return self._blocks


def linearise(fit: Fit) -> list[Block]:
    layouts = {sensor.name: layout_of(fit.problem, sensor) for sensor in fit.problem.used_sensors}

    def block(task: tuple[int, slice]) -> Block:
        arc, rows = fit.arcs[task[0]], task[1]
        return Block(*task, linearise_motion(fit, arc, rows), linearise_readings(fit, layouts, arc, rows))

    tasks = [
        (number, arc.rows_of(epochs))
        for number, arc in enumerate(fit.arcs)
        for epochs in fit.problem.blocks_of(arc.epochs)
    ]
    return list(parallel.in_order(block, tasks, is_long(fit)))


def is_long(fit: Fit) -> bool:
    """Whether the compiled work is enough to be worth a second thread."""
    return sum(map(len, fit.arcs)) > max(_LONG_IN_ALL, len(fit.arcs) * _LONG_EACH)
