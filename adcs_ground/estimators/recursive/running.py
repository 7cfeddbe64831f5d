"""How each of the papers' filters is run: arc by arc, at the process noise that the data favour."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from adcs_ground import progress
from adcs_ground.arrays import Floats
from adcs_ground.errors import InputError
from adcs_ground.estimators.recursive import starting
from adcs_ground.estimators.recursive.starting import Start
from adcs_ground.estimators.replay import readings as replayed
from adcs_ground.estimators.replay.readings import Positive, Readings
from adcs_ground.estimators.replay.result import Track, finished
from adcs_ground.estimators.replay.sightings import count_directions
from adcs_ground.history import AttitudeHistory, gaps
from adcs_ground.observations import Observations
from adcs_ground.rotations import unit
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.spacecraft import Spacecraft

Bounded = Annotated[float, Ge(-1e3), Le(1e3)]
Span = tuple[int, int, int]
"""The epoch that the state describes, then the first epoch to take in and the one before which to stop."""


@dataclass(frozen=True)
class Settings(replayed.Settings):
    initial_attitude: tuple[Bounded, Bounded, Bounded, Bounded] | None = None
    """At the first epoch: xyzw, body to GCRF, taken as a wild guess. By default it is found from the data."""
    initial_rate_deg_s: tuple[Bounded, Bounded, Bounded] = (0.0, 0.0, 0.0)
    """Used with `initial_attitude`, by filters that have no gyro."""


@dataclass(frozen=True)
class GyroSettings(Settings):
    """For a filter that the gyro moves."""

    gyro_noise_factor: Positive | None = None
    """The process noise is the gyro's sigma times this. By default the likeliest of 1 to 1000."""

    def noises(self) -> tuple[float, ...]:
        """Those to try, led by the one to use when there is no trying."""
        return (self.gyro_noise_factor,) if self.gyro_noise_factor else (1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)


@dataclass(frozen=True)
class DynamicSettings(Settings):
    """For a filter that has the rate in its state."""

    rate_walk_deg_s: Positive | None = None
    """Process noise: the rate's unmodelled rms change in a second. By default the likeliest."""

    def noises(self) -> tuple[float, ...]:
        walks = [self.rate_walk_deg_s] if self.rate_walk_deg_s else [1e-3, 2e-5, 2e-4, 5e-3, 0.02, 0.1, 0.5]
        return tuple(np.radians(walks).tolist())


@dataclass(frozen=True)
class Filter:
    inputs: Callable[[Readings, Spacecraft, Any], tuple]
    begin: Callable[[Start], tuple[Floats, ...]]
    """The state, as arrays that `run` changes in place."""
    run: Callable[..., float]
    """run(*inputs, *state, noise, span, track) fills in the track, and returns −2 log likelihood."""
    uses_gyro: bool

    def start(self, readings: Readings, settings: Settings, first: int, last: int) -> Start | None:
        turning = readings.turning if self.uses_gyro else None
        if self.uses_gyro and (turning is None or np.isnan(turning.rates[first, 0])):
            return None
        if settings.initial_attitude is not None and first == 0:
            if not np.any(settings.initial_attitude):
                raise InputError("it is all zeros", "Give a quaternion.", place="estimator.initial_attitude")
            rate = turning.rates[0] if turning else np.radians(settings.initial_rate_deg_s)
            return Start(unit(np.array(settings.initial_attitude, dtype=float)), rate, sigma=1.0)
        return (starting.by_gyro if self.uses_gyro else starting.by_spin)(readings, first, last)

    def replay(
        self, readings: Readings, spacecraft: Spacecraft, settings: GyroSettings | DynamicSettings
    ) -> AttitudeHistory:
        count = len(readings.seconds)
        breaks = np.r_[True, gaps(readings.observations.times)]
        if self.uses_gyro and readings.turning:
            breaks |= ~readings.turning.known
        arcs = list(pairwise([*np.flatnonzero(breaks).tolist(), count]))
        starts = {arc: start for arc in arcs if (start := self.start(readings, settings, *arc))}
        best, least_cost, noises = Track.empty(count), np.inf, settings.noises() if starts else ()
        inputs = self.inputs(readings, spacecraft, settings) if starts else ()
        for tried, noise in enumerate(noises):
            progress.report("Filtering", tried / len(noises))
            track, cost = Track.empty(count), 0.0
            for (first, last), start in starts.items():
                cost += self.run(*inputs, *self.begin(start), noise, (first, first, last), track)
            if cost < least_cost or not np.isfinite(least_cost):
                best, least_cost = track, cost
        advice = "The filter needs directions that change, or a second one, to find where to start."
        return finished(readings, best, np.flatnonzero(breaks), advice)


def lacks_gyro(observations: Observations, spacecraft: Spacecraft) -> str | None:
    if not observations.of_type(Gyro):
        return "a gyro"
    return (
        None if count_directions(observations) else "a magnetometer, or another sensor of a whole direction"
    )
