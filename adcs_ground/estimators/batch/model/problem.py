"""The unknowns of the definitive fit, and the place of each in the solver's vectors. Equation (1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.calibration import Calibration
from adcs_ground.dynamics import Course, RigidBody
from adcs_ground.environment.references import References
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing
from adcs_ground.estimators.preparation.tags import slips_against_the_second
from adcs_ground.findings import ORBIT, SPACECRAFT, FalseRun
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import ALONG_TRACK, FIELD_TERMS, Drift, ShadowEdges, Term
from adcs_ground.sensors.mounting import TAG_ERROR, fitted_terms, frame_sensor
from adcs_ground.statistics import in_blocks
from adcs_ground.time import SECOND

Key = tuple[str, str]
"""A term's owner and its name. The owner is a sensor's name, `BODY` or `ORBIT`."""
Values = Mapping[Key, Floats]
"""The values of terms. A term that is absent is zero."""

BODY = SPACECRAFT
SMOOTH_TORQUE, MOMENTUM_WANDER = (BODY, "smooth_torque"), (BODY, "momentum_wander")
SHIFT = ORBIT, ALONG_TRACK.name
CLOCK_OFFSET = Term("clock_offset", 1, const.CLOCK_OFFSET_S, "s", linear=True, step=const.CLOCK_OFFSET_S)
"""How far the tags are ahead of the true time, in the middle of the data."""
CLOCK_DRIFT = Term("clock_drift", 1, const.CLOCK_DRIFT, "ppm", 1e-6, linear=True)
CLOCK = (ORBIT, CLOCK_OFFSET.name), (ORBIT, CLOCK_DRIFT.name)
ARC_UNKNOWNS = 7
"""Each arc's border begins with its own unknowns: the first attitude and rate, and the along-track error."""


class Suspect(NamedTuple):
    """A term that is in the model only where the data call for it."""

    owner: str
    term: Term
    since: int = 0
    """For a step in a term: the first tag after the step."""

    @property
    def key(self) -> Key:
        return self.owner, f"{self.term.name} since {self.since}" if self.since else self.term.name


@dataclass(frozen=True)
class Slot:
    """A term's place among the constants and among the drifts. Either may be empty."""

    owner: str
    term: Term
    constants: slice
    drifts: slice
    key: Key
    since: int

    @property
    def drift(self) -> Drift:
        """Only for a term that has a drift."""
        assert self.term.drift is not None
        return self.term.drift


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted. It holds no estimate.

    Each component of each sensor is a channel. Arrays of readings have a row for each epoch and a column for
    each of the C channels.
    """

    observations: Observations
    sensors: tuple[Sensor, ...]
    """Those that measure, with the discrete parts of their models as they now stand."""
    body: RigidBody | None
    """None makes the motion a smooth rate."""
    course: Course
    field_rate_gcrf: Floats
    least_noise: Floats
    """(C,): below this, a fit would be taking some of the noise for signal."""
    earlier: Calibration
    model_errors: bool
    edges: ShadowEdges | None
    has_magnet: bool
    """Whether the body has a dipole far beyond the usual residual one, stated or not."""
    spikes: Mapping[str, Times]
    """By sensor: the tags of the single samples that no attitude could explain."""
    false_runs: tuple[FalseRun, ...]
    suspects: tuple[Suspect, ...]
    dropped: frozenset[Key] = frozenset()
    """The optional terms that the data have shown to be absent, and `SMOOTH_TORQUE` if that is."""
    left_out: frozenset[str] = frozenset()
    """The sensors whose readings and terms are not in the fit. They keep their channels."""

    @cached_property
    def used_sensors(self) -> tuple[Sensor, ...]:
        return tuple(sensor for sensor in self.sensors if sensor.name not in self.left_out)

    @cached_property
    def epochs(self) -> dict[str, Ints]:
        """By sensor: the epoch of each sample."""
        return {sensor.name: self.observations.epochs_of(sensor) for sensor in self.sensors}

    @cached_property
    def periods_s(self) -> dict[str, float]:
        """By sensor: the usual time between its samples."""
        steps_s = {name: np.diff(self.course.seconds[epochs]) for name, epochs in self.epochs.items()}
        return {name: float(np.median(own)) if len(own) else 1.0 for name, own in steps_s.items()}

    @cached_property
    def channels(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(sensor.width for sensor in self.sensors)]).tolist()
        return {sensor.name: slice(*ends[n : n + 2]) for n, sensor in enumerate(self.sensors)}

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The field's errors come before the sensors' terms, since the drifts that drive the motion must
        follow it among the states."""
        frame = frame_sensor(self.sensors)
        owned = [(BODY, term) for term in self.body.terms()] if self.body else []
        owned += [
            (ORBIT, term) for term in self.shared_terms if self.model_errors and term is not ALONG_TRACK
        ]
        for sensor in self.used_sensors:
            owned += [(sensor.name, term) for term in fitted_terms(sensor, sensor is frame)]
        if self.fits_clock:
            owned += [(ORBIT, CLOCK_OFFSET), (ORBIT, CLOCK_DRIFT)]
        slots, constants, drifts = [], 0, 0
        for entry in {entry.key: entry for entry in (*starmap(Suspect, owned), *self.suspects)}.values():
            term = entry.term
            if entry.key in self.dropped:
                term = replace(term, drift=None, optional=False) if term.drift else replace(term, sigma=0.0)
            if (term.sigma or term.drift) and entry.owner not in self.left_out:
                own_constants = slice(constants, constants := constants + term.size * (term.sigma > 0))
                own_drifts = slice(drifts, drifts := drifts + term.size * (term.drift is not None))
                slots.append(Slot(entry.owner, term, own_constants, own_drifts, entry.key, entry.since))
        return tuple(slots)

    @cached_property
    def trusted(self) -> Mask:
        """(N, C): False for the readings that stay out, whatever the fit makes of them."""
        times = self.observations.times
        trusted = np.ones((len(times), len(self.least_noise)), dtype=bool)
        for name, tags in self.spikes.items():
            trusted[np.isin(times, tags), self.channels[name]] = False
        for run in self.false_runs:
            trusted[slice(*np.searchsorted(times, [run.start, run.stop + 1])), self.channels[run.sensor]] = (
                False
            )
        return trusted

    @cached_property
    def constant_slots(self) -> dict[Key, Slot]:
        return {slot.key: slot for slot in self.slots if slot.term.sigma}

    @cached_property
    def drift_slots(self) -> dict[Key, Slot]:
        return {slot.key: slot for slot in self.slots if slot.term.drift}

    @cached_property
    def constant_count(self) -> int:
        return sum(slot.term.size for slot in self.constant_slots.values())

    @cached_property
    def drift_count(self) -> int:
        return sum(slot.term.size for slot in self.drift_slots.values())

    @property
    def motion_states(self) -> int:
        """Attitude and rate, and the angular acceleration where the torque is smooth."""
        return 6 if SMOOTH_TORQUE in self.dropped else 9

    @cached_property
    def sees_one_direction(self) -> bool:
        return is_one_direction(self.seeing())

    @cached_property
    def fits_clock(self) -> bool:
        """A clock's error shows only through sensors that see the spacecraft's place along its orbit."""
        sees_orbit = (
            any(ALONG_TRACK in sensor.shared_terms for sensor in self.sensors)
            or self.edges is not None
            or self.feels_field_errors
        )
        return self.observations.fit_clock or (sees_orbit and self.model_errors)

    @cached_property
    def feels_field_errors(self) -> bool:
        """Whether the field's errors act on a magnet or on torquers."""
        is_magnetic = self.has_magnet or (self.body is not None and bool(self.course.forcing[:, 3].any()))
        return is_magnetic and (self.model_errors or self.observations.fit_clock)

    @cached_property
    def shared_terms(self) -> tuple[Term, ...]:
        """The errors of the field model and of the orbit that act on the sensors or on the body."""
        on_sensors = (term for sensor in self.used_sensors for term in sensor.shared_terms)
        return tuple(dict.fromkeys([*FIELD_TERMS * self.feels_field_errors, *on_sensors]))

    @cached_property
    def clock_slots(self) -> list[Slot]:
        """The offset, the drift, and the steps."""
        return [slot for slot in self.slots if (slot.owner, slot.term.name) in CLOCK]

    @cached_property
    def clock_design(self) -> Floats:
        """(N, clock slots): the clock's error at each epoch for one unit of each of its terms."""
        steps = (self.is_after(slot, slice(None)) for slot in self.clock_slots[2:])
        return np.column_stack([np.ones(len(self.clock_seconds)), self.clock_seconds, *steps])

    @cached_property
    def clock_seconds(self) -> Floats:
        """The epochs, in seconds from the middle of the data."""
        return self.course.seconds - self.course.seconds[-1] / 2

    def seeing(self, epochs: slice = slice(None)) -> list[Sensor]:
        return seeing(self.observations, self.used_sensors, epochs)

    def slots_of(self, sensor: Sensor) -> list[Slot]:
        """The terms that the sensor's prediction depends on, but for the along-track error and the clock."""
        shared = {(ORBIT, term.name) for term in (*sensor.shared_terms, TAG_ERROR)}
        return [slot for slot in self.slots if slot.owner == sensor.name or slot.key in shared]

    def blocks_of(self, epochs: slice) -> list[slice]:
        """Short runs of those epochs, with no step of a term inside any of them."""
        steps = np.searchsorted(self.observations.times, [slot.since for slot in self.slots if slot.since])
        ends = sorted({epochs.start, epochs.stop, *steps.clip(epochs.start, epochs.stop).tolist()})
        return [block for pair in pairwise(ends) for block in in_blocks(slice(*pair))]

    def is_after(self, slot: Slot, epochs: int | slice | Ints) -> Mask:
        """Whether the slot's term holds at those epochs."""
        return (self.observations.times[epochs] >= slot.since) | (not slot.since)

    def samples_in(self, sensor: Sensor, epochs: slice) -> slice:
        return slice(*np.searchsorted(self.epochs[sensor.name], [epochs.start, epochs.stop]).tolist())

    def surroundings(self, epochs: Ints) -> tuple[References, Floats]:
        """The references and the field's rate of change at some epochs. Neighbouring epochs need no copy."""
        together = len(epochs) and epochs[-1] - epochs[0] == len(epochs) - 1
        rows = slice(epochs[0], epochs[-1] + 1) if together else epochs
        return self.observations.references[rows], self.field_rate_gcrf[rows]

    def by_channel(self, values: Mapping[str, float]) -> Floats:
        """(C,), from a value for each sensor."""
        return np.concatenate([np.full(sensor.width, values[sensor.name]) for sensor in self.sensors])

    def packed(self, values: Values) -> Floats:
        """The constants as one vector."""
        parts = (values.get(key, np.zeros(slot.term.size)) for key, slot in self.constant_slots.items())
        return np.concatenate([np.empty(0), *parts])

    def unpacked(self, vector: Floats) -> dict[Key, Floats]:
        return {key: vector[slot.constants] for key, slot in self.constant_slots.items()}


def make_problem(
    observations: Observations,
    prepared: list[Prepared],
    body: RigidBody | None,
    course: Course,
    earlier: Calibration,
    model_errors: bool,
) -> Problem:
    sensors, field_rate = tuple(first.sensor for first in prepared), np.zeros((len(observations.times), 3))
    if model_errors or observations.fit_clock:
        field_rate = observations.environment.at(observations.times + SECOND).field_gcrf
        field_rate -= observations.references.field_gcrf
    least_noise = np.concatenate([np.full(first.sensor.width, first.least_noise) for first in prepared])
    seen = (
        sensor.shadow_edges(observations.references[observations.epochs_of(sensor)]) for sensor in sensors
    )
    edges = next(filter(None, seen), None)
    return Problem(
        observations,
        sensors,
        body,
        course,
        field_rate,
        least_noise,
        earlier,
        model_errors,
        edges,
        bool(body and body.has_magnet),
        {first.sensor.name: first.spikes for first in prepared},
        tuple(run for first in prepared for run in first.false_runs),
        (Suspect(ORBIT, TAG_ERROR),) * slips_against_the_second(sensors),
    )
