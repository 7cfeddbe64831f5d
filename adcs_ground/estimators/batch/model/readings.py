"""The measurement model: the readings against an estimate, with their Jacobians. Equation (24b)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.problem import ARC_UNKNOWNS, CLOCK, Problem, Slot
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import ALONG_TRACK, Comparison
from adcs_ground.sensors.mounting import DELAY, TAG_ERROR, compare_mounted, compare_pulses, rate_changes

_FIRST_STATE = {"attitude": 0, "rate": 3}


@dataclass(frozen=True)
class Layout:
    """Where the entries of one sensor's Jacobian belong. A row holds only those that can be non-zero."""

    columns: list[tuple[str, int, slice]]
    """Each with its name in `Comparison.jacobians`, and the tag from which it holds, or 0. The states come
    first, and then the border."""
    places: Ints
    """(m, entries): the numbers of those states, and of those unknowns of the border."""
    state_count: int
    gains: Slot | None
    """Its matrix of gains, if that is fitted."""

    @property
    def multiplied_state(self) -> int:
        """The first of the three states that the gains multiply, or −1."""
        return _FIRST_STATE[self.gains.term.multiplies] if self.gains else -1


@dataclass(frozen=True)
class SensorRows:
    """One sensor's n samples among the K epochs."""

    rows: Ints
    jacobians: NDArray[np.float32]
    """(n, m, entries): a part of `Readings.jacobians`."""
    source_body: Floats | None
    held: tuple[tuple[NDArray[Any], Floats], ...]
    """As in `Comparison`."""


@dataclass(frozen=True)
class Readings:
    """The readings at K epochs. The arrays are (K, C), but for the last. It has no variances in it."""

    sensors: dict[str, SensorRows]
    residuals: Floats
    misfits: Floats
    """Their squares are the readings' costs, before the variances."""
    informative: Mask
    unmodelled: Mask
    offsets: Ints
    """Where each reading's entries begin in `jacobians`."""
    jacobians: NDArray[np.float32]


def layout_of(problem: Problem, sensor: Sensor) -> Layout:
    def places(slot: Slot, span: slice, first: int) -> tuple[str, int, Ints]:
        numbers = first + np.arange(span.start, span.stop)
        return slot.term.name, slot.since, numbers.reshape(sensor.width if slot.term.per_channel else 1, -1)

    slots = problem.slots_of(sensor)
    states = [(name, 0, first + np.arange(3)[None]) for name, first in _FIRST_STATE.items()]
    states += [places(slot, slot.drifts, problem.motion_states) for slot in slots if slot.term.drift]
    border = [places(slot, slot.constants, ARC_UNKNOWNS) for slot in slots if slot.term.sigma]
    if ALONG_TRACK in sensor.shared_terms and problem.fits_clock:
        border += [places(slot, slot.constants, ARC_UNKNOWNS) for slot in problem.clock_slots]
        border += [(ALONG_TRACK.name, 0, np.array([[ARC_UNKNOWNS - 1]]))] * problem.model_errors
    ends = np.cumsum([0, *(numbers.shape[1] for *_, numbers in states + border)]).tolist()
    table, columns = np.empty((sensor.width, ends[-1]), dtype=np.int64), []
    for (name, since, numbers), start, stop in zip(states + border, ends, ends[1:], strict=False):
        table[:, start:stop] = numbers
        columns.append((name, since, slice(start, stop)))
    return Layout(
        columns, table, ends[len(states)], next((slot for slot in slots if slot.term.multiplies), None)
    )


def linearise_readings(fit: Fit, layouts: dict[str, Layout], arc: Arc, rows: slice) -> Readings:
    problem, shape = fit.problem, (rows.stop - rows.start, len(fit.noise))
    epochs = slice(arc.epochs.start + rows.start, arc.epochs.start + rows.stop)
    spans = {sensor.name: problem.samples_in(sensor, epochs) for sensor in problem.used_sensors}
    ends = np.cumsum(
        [0, *((span.stop - span.start) * layouts[name].places.size for name, span in spans.items())]
    )
    residuals, misfits = np.full((2, *shape), np.nan)
    informative, unmodelled = np.zeros((2, *shape), bool)
    offsets, packed, sensors = np.zeros(shape, dtype=np.int64), np.zeros(ends[-1], dtype=np.float32), {}
    for sensor, start, stop in zip(problem.used_sensors, ends, ends[1:], strict=False):
        layout = layouts[sensor.name]
        own_rows = problem.epochs[sensor.name][spans[sensor.name]] - epochs.start
        comparison = _compare(fit, sensor, arc, spans[sensor.name])
        known, jacobians = comparison.jacobians, packed[start:stop].reshape(-1, *layout.places.shape)
        if ALONG_TRACK.name in known:  # equation (21)
            known[CLOCK[0][1]] = -known[ALONG_TRACK.name]
            known[CLOCK[1][1]] = known[CLOCK[0][1]] * problem.clock_seconds[epochs][own_rows, None, None]
        known[TAG_ERROR.name] = known.get(DELAY.name, np.zeros(1))
        for name, since, columns in layout.columns:
            if name in known and (not since or problem.observations.times[epochs.start] >= since):
                jacobians[:, :, columns] = known[name]
        own = slice(None) if len(own_rows) == shape[0] else own_rows, problem.channels[sensor.name]
        residuals[own] = comparison.residuals
        misfits[own] = comparison.residuals if comparison.misfits is None else comparison.misfits
        informative[own] = True if comparison.informative is None else comparison.informative
        unmodelled[own] = False if comparison.unmodelled is None else comparison.unmodelled
        offsets[own] = np.arange(start, stop, layout.places.shape[1]).reshape(-1, sensor.width)
        held = tuple((matrix.astype(np.float32), values) for matrix, values in comparison.held)
        sensors[sensor.name] = SensorRows(own_rows, jacobians, comparison.source_body, held)
    informative &= np.isfinite(residuals) & ~unmodelled
    return Readings(sensors, residuals, misfits, informative, unmodelled, offsets, packed)


def _compare(fit: Fit, sensor: Sensor, arc: Arc, samples: slice) -> Comparison:
    (motion, terms), problem, changes = fit.inputs_of(sensor, arc, samples), fit.problem, np.zeros((1, 3, 2))
    if TAG_ERROR.name in terms:
        terms[DELAY.name] = terms.get(DELAY.name, 0.0) + terms[TAG_ERROR.name]
    if (DELAY.name in terms or sensor.averaging_s) and len(arc) > 1:
        seconds = problem.course.seconds
        at_s = seconds[problem.epochs[sensor.name][samples]]
        changes = rate_changes(
            seconds[arc.epochs], arc.trajectory.rates, at_s, problem.periods_s[sensor.name]
        )
    part = replace(sensor[samples], sigma=float(arc.variances.noise[problem.channels[sensor.name]].max()))
    method = compare_pulses if sensor.pulsed and sensor.senses_attitude else compare_mounted
    return method(part, motion, changes, terms)
