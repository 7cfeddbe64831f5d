"""The input of every estimator: time-tagged sensor readings, and the environment they were made in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.environment.orbit import shifted
from adcs_ground.environment.references import Environment, References
from adcs_ground.findings import Finding
from adcs_ground.sensors.base import Sensor

S = TypeVar("S", bound=Sensor)


@dataclass(frozen=True)
class OnboardEstimate:
    """The spacecraft's own attitude as it was sent, with the convention declared for it."""

    times: Times
    values: Floats
    """(N, 4), in the order of the mission file's `fields`; finite and not all zero, but not normalised."""
    order: str
    frame: str
    rotates: str
    rates: Floats | None = None
    """(N, 3), rad/s, of the body relative to GCRF in body axes; NaN where missing."""
    sigmas: Floats | None = None
    """(N, 3), rad; NaN where missing."""
    unusable_times: Times = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """When an estimate was sent that is flagged invalid, all zeros, a fill value or not a number.

    A row whose cells for the estimate are empty is not among them: nothing was sent there.
    """
    limits: Mapping[str, float] = field(default_factory=dict)
    """Those that the mission file states under `onboard.limits`."""
    has_order: bool = True
    """False if `values` were made from three numbers, so that the user has no `order` to correct."""


@dataclass(frozen=True)
class Observations:
    sensors: tuple[Sensor, ...]
    environment: Environment
    onboard: OnboardEstimate | None = None
    fit_clock: bool = False
    """Fit an offset and a drift of the clock that tagged the readings, and correct the tags by them."""
    diagnose: bool = True
    """False takes the units, the axes and the orbit as they were stated."""
    extra_times: Times | None = None
    """Further times at which the attitude is wanted."""
    clock_sigma_s: float | None = None
    """How well the tags are known to follow their time scale, if that is stated."""
    findings: tuple[Finding, ...] = ()
    """What was found wrong while the readings were read."""

    @cached_property
    def times(self) -> Times:
        """The epochs: every distinct measurement time, in order."""
        stamps = [sensor.times for sensor in self.sensors if sensor.measures]
        extra = np.empty(0, dtype=np.int64) if self.extra_times is None else self.extra_times
        return np.unique(np.concatenate([extra, *stamps]))

    @cached_property
    def references(self) -> References:
        """At the epochs."""
        return self.environment.at(self.times)

    def epochs_of(self, sensor: Sensor) -> Ints:
        """Where each of the sensor's samples stands in `times`."""
        return np.searchsorted(self.times, sensor.times)

    @property
    def actuators(self) -> list[Sensor]:
        """Those that have readings."""
        return [sensor for sensor in self.sensors if not sensor.measures and len(sensor.times)]

    def of_type(self, kind: type[S]) -> list[S]:
        return [sensor for sensor in self.sensors if isinstance(sensor, kind) and len(sensor.times)]

    def with_sensors(self, sensors: Iterable[Sensor]) -> "Observations":
        return replace(self, sensors=tuple(sensors))

    def shifted(self, nanoseconds: int) -> "Observations":
        """With every sensor's tags that much later."""
        if not nanoseconds:
            return self
        return self.with_sensors(replace(one, times=one.times + nanoseconds) for one in self.sensors)

    def with_orbit_shift(self, shift_s: float) -> "Observations":
        """With the spacecraft that far ahead of its orbit, which stays as uncertain as it was."""
        return (
            replace(self, environment=Environment(shifted(self.environment.orbit, shift_s, np.inf)))
            if shift_s
            else self
        )

    def between(self, start: int, stop: int) -> "Observations":
        """The samples from `start` to `stop`, both included. A sensor may be left with none."""

        def rows(times: Times) -> slice:
            return slice(np.searchsorted(times, start), np.searchsorted(times, stop, side="right"))

        if (extra := self.extra_times) is not None:
            extra = extra[(extra >= start) & (extra <= stop)]
        return replace(self, sensors=tuple(one[rows(one.times)] for one in self.sensors), extra_times=extra)
