"""Everything that the sensors are compared with, at any times."""

from dataclasses import dataclass, fields

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.environment.field import field_gcrf, field_warnings
from adcs_ground.environment.orbit import Orbit
from adcs_ground.environment.sun import ASTRONOMICAL_UNIT, sun_position_gcrf, visible_share
from adcs_ground.interpolation import CoarseGrid
from adcs_ground.rotations import norm, unit
from adcs_ground.time import SECOND

_TURN_PER_NODE = 0.075  # rad about the Earth's centre, at perigee
_LONGEST_STEP_S = 60


@dataclass(frozen=True)
class References:
    """One row for each time. SI units."""

    times: Times
    position_gcrf: Floats
    velocity_gcrf: Floats
    field_gcrf: Floats
    sun_gcrf: Floats
    """Unit vector from the spacecraft to the Sun."""
    sun_visible: Floats
    """The share of the Sun's disc in view."""
    solar_flux: Floats
    """Relative to that at 1 AU, before the Earth's shadow."""

    @property
    def nadir_gcrf(self) -> Floats:
        return -unit(self.position_gcrf)

    @property
    def sunlight(self) -> Floats:
        """Direct light, relative to full Sun at 1 AU."""
        return self.sun_visible * self.solar_flux

    def __getitem__(self, rows: Ints | Mask | slice) -> "References":
        return References(*(getattr(self, field.name)[rows] for field in fields(self)))


class Environment:
    """References along an orbit, within 1 nT, 1 m and 1″ of evaluating the models at every sample."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit
        step_s = int(np.clip(_TURN_PER_NODE / orbit.fastest_turn(), 1, _LONGEST_STEP_S))
        self._grid = CoarseGrid(self._evaluate, step_s * SECOND, 6)

    def at(self, times: Times) -> References:
        position, velocity, field, sun = (part.copy() for part in np.hsplit(self._grid(times), 4))
        to_sun = sun - position
        distance = norm(to_sun)
        return References(
            times=times,
            position_gcrf=position,
            velocity_gcrf=velocity,
            field_gcrf=field,
            sun_gcrf=to_sun / distance[:, None],
            sun_visible=visible_share(position, to_sun),
            solar_flux=(ASTRONOMICAL_UNIT / distance) ** 2,
        )

    def check(self, times: Times) -> list[str]:
        """Warnings about the models at these times. Raises `InputError` where they cannot be used."""
        return self.orbit.check(times) + field_warnings(times)

    def _evaluate(self, times: Times) -> Floats:
        position, velocity = self.orbit.state(times)
        return np.c_[position, velocity, field_gcrf(times, position), sun_position_gcrf(times)]
