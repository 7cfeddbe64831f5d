"""The residuals and Jacobians of the whole model, for one block of an arc's epochs at a time. Equation (24).

An arc's border is its own unknowns, and then the constants.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.dynamics import linearise_steps
from adcs_ground.estimators.batch.arc import Arc, samples_in
from adcs_ground.estimators.batch.elimination import Rows, Steps
from adcs_ground.estimators.batch.field_torque import with_field_errors
from adcs_ground.estimators.batch.problem import ARC_UNKNOWNS, BODY, CLOCK, Problem, Slot, Values
from adcs_ground.estimators.batch.robust import LEAST_WEIGHT
from adcs_ground.estimators.batch.variance_components import VarianceComponents
from adcs_ground.process_noise import WHITE, with_noise
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import ALONG_TRACK, SYMMETRIC, Comparison
from adcs_ground.sensors.mounting import DELAY, compare_mounted, compare_pulses
from adcs_ground.sensors.three_axis import ThreeAxisSensor
from adcs_ground.statistics import in_blocks

_ABSURD = 1e9  # sigmas: the square of a larger residual would swamp a sum, whatever its weight
_FIRST_STATE = {"attitude": 0, "rate": 3}


@dataclass(frozen=True)
class SensorRows:
    """One sensor's n samples in a block."""

    samples: slice
    """Within its `SensorFit`."""
    rows: Ints
    """(n, m): each reading's row, or −1 if it is left out."""
    residuals: Floats
    variances: Floats
    unmodelled: Mask | None
    source_body: Floats | None
    by_attitude: Floats
    """(n, m, 3)"""
    by_state: Floats | None
    """(n, 3, 3), for a three-axis sensor with a fitted stretch: the Jacobian for the state that it
    measures."""


@dataclass(frozen=True)
class Block:
    arc: Arc
    epochs: slice
    """Within the arc."""
    steps: Steps
    rows: Rows
    sensors: dict[str, SensorRows]
    rates: Floats
    """(K, 3): at the start of each step."""
    steps_s: Floats
    densities: Floats
    """Of the parts of `process_noise`."""

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (*self.steps, *self.rows))


class _Entries(NamedTuple):
    """Where a sensor's Jacobians go in its rows, in the terms of `elimination.Rows`."""

    columns: list[tuple[str, slice]]
    places: Ints
    counts: tuple[int, int, int]


def blocks_of(arc: Arc) -> list[slice]:
    return in_blocks(slice(0, len(arc)))


def has_leverage(problem: Problem, sensor: Sensor) -> bool:
    """Whether equation (28) applies: the sensor's stretch multiplies a quantity that is fitted too."""
    return isinstance(sensor, ThreeAxisSensor) and problem.slot((sensor.name, "stretch")) is not None


def rate_scale_slot(problem: Problem) -> Slot | None:
    """The stretch of the first gyro, in whose units the process noise is measured. See equation (28)."""
    gyros = [one for one in problem.sensors if not one.senses_attitude]
    return problem.slot((gyros[0].name, "stretch")) if gyros else None


class Linearisation:
    """The model about the present estimate. It makes blocks on demand, so memory does not grow with the
    data."""

    def __init__(self, problem: Problem, constants: Values, components: VarianceComponents) -> None:
        self.problem, self._constants, self._components = problem, constants, components
        body_terms = {name: value for (owner, name), value in constants.items() if owner == BODY}
        self._body = problem.body.compiled(body_terms) if problem.body else None
        self._entries = [_entries(problem, sensor) for sensor in problem.sensors]
        longest = max(entries.counts[1] for entries in self._entries)
        self._places = np.concatenate(
            [np.pad(one.places, ((0, 0), (0, longest - one.counts[1]))) for one in self._entries]
        )
        self._counts = np.array([one.counts for one in self._entries for _ in one.places])

    def block(self, arc: Arc, epochs: slice) -> Block:
        before = np.maximum(np.arange(epochs.start, epochs.stop) - 1, 0)
        seconds = self.problem.course.seconds[arc.epochs]
        rates, steps_s, densities = (
            arc.rates[before],
            seconds[epochs] - seconds[before],
            arc.densities[:, epochs],
        )
        if self.problem.motion_states > 6:
            densities = np.concatenate([densities, densities[WHITE] * self._components.smooth_ratio.value**2])
        densities = np.ascontiguousarray(densities)
        steps = self._steps(arc, epochs, before, (rates, steps_s, densities))
        if self._body is not None and self.problem.feels_field_errors:
            steps = with_field_errors(steps, self.problem, self._constants, self._body, arc, epochs)
        return Block(arc, epochs, steps, *self._rows(arc, epochs), rates, steps_s, densities)

    def _steps(self, arc: Arc, epochs: slice, before: Ints, process: tuple[Floats, Floats, Floats]) -> Steps:
        problem, count, motion = self.problem, len(before), self.problem.motion_states
        course, columns = problem.course.part(arc.epochs), 6 if self._body is None else 15
        sensitivities, misses = linearise_steps(
            arc.quaternions, arc.rates, self._body, course, epochs.start, count, columns
        )
        transitions, noises = with_noise(sensitivities, *process)
        defects = np.zeros((count, motion + problem.drift_count))
        defects[:, :6] = misses
        if motion > 6:
            defects[:, :motion] += np.einsum("kij,kj->ki", transitions[:, :, 6:], arc.accelerations[before])
            defects[:, 6:motion] -= arc.accelerations[epochs]
        decays, drift_noises = np.empty((2, count, problem.drift_count))
        for slot in problem.drift_slots:
            decay, noise = self._drift_steps(arc, slot, epochs, process[1])
            decays[:, slot.drifts], drift_noises[:, slot.drifts] = decay[:, None], noise[:, None]
            drift = arc.drift(slot)
            defects[:, motion:][:, slot.drifts] = decay[:, None] * drift[before] - drift[epochs]
        pushed_by, scale = np.arange(columns - 6), rate_scale_slot(problem)
        pushes = np.zeros((count, motion, columns - 6 + (6 if scale else 0)))
        pushes[:, :6, : columns - 6] = sensitivities[:, :, 6:]
        if scale:
            by_stretch = arc.process_noise[epochs, :motion].reshape(-1, 3) @ SYMMETRIC.T.reshape(3, 18)
            pushes[:, :, -6:] = -by_stretch.reshape(count, motion, 6)
            pushed_by = np.r_[pushed_by, scale.constants]
        return Steps(transitions, noises, decays, drift_noises, defects, pushes, ARC_UNKNOWNS + pushed_by)

    def _drift_steps(self, arc: Arc, slot: Slot, epochs: slice, steps_s: Floats) -> tuple[Floats, Floats]:
        """The (K,) decay and noise variance of one drift, equation (8). Each arc begins its drifts anew."""
        drift = slot.drift
        decay = np.exp(-steps_s / drift.time_s) * (steps_s > 0)
        if np.isinf(drift.time_s):
            sensor = next(one for one in self.problem.sensors if one.name == slot.owner)
            times = self.problem.observations.times[arc.epochs]
            jumps = (
                np.diff(
                    np.searchsorted(
                        sensor.step_times, times[np.r_[max(epochs.start - 1, 0), epochs]], "right"
                    )
                )
                > 0
            )
            return decay, drift.usual**2 * (jumps | ((steps_s == 0) & (arc.epochs.start > 0)))
        if not drift.local:
            return decay, (1 - decay**2) * self._components.drift(slot).value ** 2
        variance = arc.profiles[slot.key][epochs] if slot.key in arc.profiles else drift.usual**2
        return decay, np.where(steps_s > 0, (1 - decay**2) * variance, drift.usual**2)

    def _rows(self, arc: Arc, epochs: slice) -> tuple[Rows, dict[str, SensorRows]]:
        problem, first = self.problem, arc.epochs.start + epochs.start
        within = slice(first, arc.epochs.start + epochs.stop)
        spans = [samples_in(problem, sensor.name, within) for sensor in problem.sensors]
        sizes = [
            (span.stop - span.start) * one.places.size for span, one in zip(spans, self._entries, strict=True)
        ]
        jacobians, ends = np.zeros(sum(sizes), dtype=np.float32), np.cumsum([0, *sizes])
        sensors, columns, channel = {}, [], 0
        for sensor, span, entries, start in zip(problem.sensors, spans, self._entries, ends, strict=False):
            shape = (span.stop - span.start, *entries.places.shape)
            own = jacobians[start : start + np.prod(shape)].reshape(shape)
            sensors[sensor.name], used = self._sensor_rows(arc, sensor, span, entries, own)
            part, readings = sensors[sensor.name], np.flatnonzero(used)
            samples, channels = np.divmod(readings, sensor.width)
            columns.append(
                (
                    problem.epochs[sensor.name][span][samples] - first,
                    part.residuals.ravel()[readings],
                    part.variances.ravel()[readings],
                    channel + channels,
                    start + readings * shape[2],
                )
            )
            channel += sensor.width
        row_epochs, *values = map(np.concatenate, zip(*columns, strict=True))
        order = np.argsort(row_epochs, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        for part in sensors.values():
            count = np.count_nonzero(used := part.rows >= 0)
            part.rows[used], places = places[:count], places[count:]
        starts = np.r_[0, np.cumsum(np.bincount(row_epochs, minlength=epochs.stop - epochs.start))]
        residuals, variances, channels, offsets = (column[order] for column in values)
        return Rows(
            starts, residuals, variances, channels, offsets, jacobians, self._places, self._counts
        ), sensors

    def _sensor_rows(
        self, arc: Arc, sensor: Sensor, span: slice, entries: _Entries, jacobians: Floats
    ) -> tuple[SensorRows, Mask]:
        """Fill in the (n, m, entries) `jacobians`. Also returns which readings are used."""
        fit = arc.fits[sensor.name]
        samples = slice(span.start - fit.samples.start, span.stop - fit.samples.start)
        comparison = self.compare(arc, sensor, span)
        known = comparison.jacobians
        if ALONG_TRACK.name in known:  # equation (21)
            seconds = self.problem.clock_seconds[self.problem.epochs[sensor.name][span], None, None]
            known[CLOCK[0][1]], known[CLOCK[1][1]] = (
                -known[ALONG_TRACK.name],
                -known[ALONG_TRACK.name] * seconds,
            )
        for name, columns in entries.columns:
            if name in known:
                jacobians[:, :, columns] = known[name]
        used = (np.abs(comparison.residuals) < _ABSURD * fit.sigma) & (
            fit.weights[samples] > 2 * LEAST_WEIGHT
        )
        if comparison.informative is not None:
            used &= comparison.informative
        if comparison.unmodelled is not None:
            used &= ~comparison.unmodelled
        # A three-axis sensor has drifts for its correlated errors. Any other sensor counts for less instead.
        correlation = 1.0 if isinstance(sensor, ThreeAxisSensor) else fit.correlation
        variances = fit.sigma**2 * (correlation * fit.discount[samples, None]) / fit.weights[samples]
        state = entries.counts[2]
        rows = SensorRows(
            samples,
            used - 1,
            comparison.residuals,
            variances,
            comparison.unmodelled,
            comparison.source_body,
            jacobians[:, :, :3],
            jacobians[:, :, state : state + 3] if state >= 0 else None,
        )
        return rows, used

    def compare(self, arc: Arc, sensor: Sensor, samples: slice) -> Comparison:
        """Some of a sensor's samples against the arc."""
        problem, motion = self.problem, arc.motion_at(self.problem, sensor, samples)
        acceleration = np.zeros((1, 3))
        if problem.slot((sensor.name, DELAY.name)) and len(arc) > 1:
            within, seconds = (
                problem.epochs[sensor.name][samples] - arc.epochs.start,
                problem.course.seconds[arc.epochs],
            )
            before, after = np.maximum(within - 1, 0), np.minimum(within + 1, len(arc) - 1)
            acceleration = (arc.rates[after] - arc.rates[before]) / (seconds[after] - seconds[before])[
                :, None
            ]
        part = replace(sensor[samples], sigma=float(arc.fits[sensor.name].sigma.max()))
        compare = compare_pulses if sensor.pulsed and sensor.senses_attitude else compare_mounted
        return compare(part, motion, acceleration, arc.terms_at(problem, self._constants, sensor, samples))


def _entries(problem: Problem, sensor: Sensor) -> _Entries:
    def places(slot: Slot, span: slice, first: int) -> tuple[str, Ints]:
        numbers = first + np.r_[span]
        return slot.term.name, numbers.reshape(sensor.width if slot.term.per_channel else 1, -1)

    slots = problem.slots_of(sensor)
    states = [(name, first + np.arange(3)[None]) for name, first in _FIRST_STATE.items()]
    states += [places(slot, slot.drifts, problem.motion_states) for slot in slots if slot.term.drift]
    border = [places(slot, slot.constants, ARC_UNKNOWNS) for slot in slots if slot.term.sigma]
    if ALONG_TRACK in sensor.shared_terms and problem.fits_clock:
        border += [places(slot, slot.constants, ARC_UNKNOWNS) for slot in problem.slots if slot.key in CLOCK]
        border += [(ALONG_TRACK.name, np.array([[ARC_UNKNOWNS - 1]]))] * problem.model_errors
    ends = np.cumsum([0, *(numbers.shape[1] for _, numbers in states + border)]).tolist()
    table = np.empty((sensor.width, ends[-1]), dtype=np.int64)
    columns = []
    for (name, numbers), start, stop in zip(states + border, ends, ends[1:], strict=False):
        table[:, start:stop] = numbers
        columns.append((name, slice(start, stop)))
    measured = _FIRST_STATE[sensor.measured_state] if has_leverage(problem, sensor) else -1  # type: ignore[attr-defined]
    return _Entries(columns, table, (ends[len(states)], ends[-1], measured))
