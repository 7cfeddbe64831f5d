"""The unknowns of the definitive fit, and the place of each in the solver's vectors. Equation (1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.calibration import Calibration
from adcs_ground.dynamics import Course, RigidBody
from adcs_ground.environment.references import References
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing
from adcs_ground.observations import Observations
from adcs_ground.sensors.actuators import Magnetorquers
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.model import ALONG_TRACK, Drift, Term
from adcs_ground.sensors.mounting import fitted_terms, frame_sensor
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.time import SECOND

Key = tuple[str, str]
"""A term's owner and its name. The owner is a sensor's name, `BODY` or `ORBIT`."""
Values = dict[Key, Floats]
"""The values of terms. One that is absent is zero."""

BODY, ORBIT = "spacecraft", "orbit"
SMOOTH_TORQUE = BODY, "smooth_torque"
CLOCK_OFFSET = Term("clock_offset", 1, const.CLOCK_OFFSET_S, "s", linear=True)
"""How far the tags are ahead of the true time, in the middle of the data."""
CLOCK_DRIFT = Term("clock_drift", 1, const.CLOCK_DRIFT, "ppm", 1e-6, linear=True)
CLOCK = (ORBIT, CLOCK_OFFSET.name), (ORBIT, CLOCK_DRIFT.name)
ARC_UNKNOWNS = 7
"""Each arc's border begins with its own unknowns: the first attitude and rate, and the along-track error."""


@dataclass(frozen=True)
class Slot:
    """A term's place among the constants and among the drifts. Either may be empty."""

    owner: str
    term: Term
    constants: slice
    drifts: slice

    @property
    def key(self) -> Key:
        return self.owner, self.term.name

    @property
    def drift(self) -> Drift:
        """Only for a term that has one."""
        assert self.term.drift is not None
        return self.term.drift


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted. It holds no estimate."""

    observations: Observations
    sensors: tuple[Sensor, ...]
    """Those that measure, as they were prepared."""
    epochs: Mapping[str, Ints]
    """By sensor: the epoch of each sample."""
    frame: str
    """The name of the sensor that defines the body frame."""
    body: RigidBody | None
    """None makes the motion a smooth rate."""
    course: Course
    field_rate_gcrf: Floats
    earlier: Calibration
    model_errors: bool
    dropped: frozenset[Key] = frozenset()
    """The optional terms that the data have shown to be absent, and `SMOOTH_TORQUE` if that is."""

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The body's come first, in the order of the dynamics' columns. Then come the field's errors, since
        the drifts that drive the motion must follow it among the states."""
        owned = [(BODY, term) for term in self.body.terms()] if self.body else []
        owned += [
            (ORBIT, term) for term in self.shared_terms if self.model_errors and term is not ALONG_TRACK
        ]
        owned += [
            (one.name, term) for one in self.sensors for term in fitted_terms(one, one.name == self.frame)
        ]
        if self.fits_clock:
            owned += [(ORBIT, CLOCK_OFFSET), (ORBIT, CLOCK_DRIFT)]
        slots, constants, drifts = [], 0, 0
        for owner, term in owned:
            if (owner, term.name) in self.dropped:
                term = replace(term, drift=None, optional=False) if term.drift else replace(term, sigma=0.0)
            if term.sigma or term.drift:
                own_constants = slice(constants, constants := constants + term.size * (term.sigma > 0))
                own_drifts = slice(drifts, drifts := drifts + term.size * (term.drift is not None))
                slots.append(Slot(owner, term, own_constants, own_drifts))
        return tuple(slots)

    @cached_property
    def constant_slots(self) -> tuple[Slot, ...]:
        return tuple(slot for slot in self.slots if slot.term.sigma)

    @cached_property
    def drift_slots(self) -> tuple[Slot, ...]:
        return tuple(slot for slot in self.slots if slot.term.drift)

    @cached_property
    def constant_count(self) -> int:
        return sum(slot.term.size for slot in self.constant_slots)

    @cached_property
    def drift_count(self) -> int:
        return sum(slot.term.size for slot in self.drift_slots)

    @property
    def motion_states(self) -> int:
        """Attitude and rate, and the angular acceleration where the torque is smooth."""
        return 6 if SMOOTH_TORQUE in self.dropped else 9

    def seeing(self, epochs: slice = slice(None)) -> list[Sensor]:
        return seeing(self.observations, self.sensors, epochs)

    @cached_property
    def sees_one_direction(self) -> bool:
        return is_one_direction(self.seeing())

    @cached_property
    def fits_clock(self) -> bool:
        """A clock's error shows only through sensors that see the spacecraft's place along its orbit."""
        sees_orbit = ALONG_TRACK in self.shared_terms or any(
            isinstance(one, SolarCells) for one in self.sensors
        )
        return self.observations.fit_clock or (sees_orbit and self.model_errors)

    @cached_property
    def feels_field_errors(self) -> bool:
        """Whether the field's errors act on a magnet or on torquers. They are modelled only on a spacecraft
        that has a magnetometer, but then also in a solution that leaves it out."""
        is_magnetic = self.body is not None and (
            self.body.has_magnet or bool(self.observations.of_type(Magnetorquers))
        )
        has_errors = self.model_errors or self.observations.fit_clock
        return is_magnetic and has_errors and bool(self.observations.of_type(Magnetometer))

    @cached_property
    def shared_terms(self) -> tuple[Term, ...]:
        """The errors of the field model and of the orbit that act on the sensors or on the body."""
        on_body = Magnetometer.shared_terms * self.feels_field_errors
        return tuple(dict.fromkeys([*on_body, *(term for one in self.sensors for term in one.shared_terms)]))

    @cached_property
    def clock_seconds(self) -> Floats:
        """The epochs, in seconds from the middle of the data."""
        return self.course.seconds - self.course.seconds[-1] / 2

    def slots_of(self, sensor: Sensor) -> list[Slot]:
        """The terms that the sensor's prediction depends on, but for the along-track error and the clock."""
        shared = {(ORBIT, term.name) for term in sensor.shared_terms}
        return [slot for slot in self.slots if slot.owner == sensor.name or slot.key in shared]

    def surroundings(self, epochs: Ints) -> tuple[References, Floats]:
        """The references and the field's rate of change at some epochs. Neighbouring epochs need no copy."""
        together = len(epochs) and epochs[-1] - epochs[0] == len(epochs) - 1
        rows = slice(epochs[0], epochs[-1] + 1) if together else epochs
        return self.observations.references[rows], self.field_rate_gcrf[rows]

    def slot(self, key: Key) -> Slot | None:
        return next((slot for slot in self.slots if slot.key == key), None)

    def packed(self, values: Values) -> Floats:
        """The constants as one vector."""
        parts = (values.get(slot.key, np.zeros(slot.term.size)) for slot in self.constant_slots)
        return np.concatenate([np.empty(0), *parts])

    def unpacked(self, vector: Floats) -> Values:
        return {slot.key: vector[slot.constants] for slot in self.constant_slots}

    def without(self, name: str) -> "Problem":
        return replace(self, sensors=tuple(one for one in self.sensors if one.name != name))


def make_problem(
    observations: Observations,
    sensors: list[Sensor],
    body: RigidBody | None,
    course: Course,
    earlier: Calibration,
    model_errors: bool,
) -> Problem:
    field_rate = np.zeros((len(observations.times), 3))
    if any(ALONG_TRACK in one.shared_terms for one in sensors) and (model_errors or observations.fit_clock):
        field_rate = observations.environment.at(observations.times + SECOND).field_gcrf
        field_rate -= observations.references.field_gcrf
    epochs = {one.name: observations.epochs_of(one) for one in sensors}
    frame = frame_sensor(sensors).name
    return Problem(
        observations, tuple(sensors), epochs, frame, body, course, field_rate, earlier, model_errors
    )
