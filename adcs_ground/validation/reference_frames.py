"""The frames that flight software may use in place of the declared one, and their attitudes at any time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from adcs_ground import frames
from adcs_ground.arrays import Floats, Times
from adcs_ground.conventions import INERTIAL_FRAMES, ORBITAL_FRAMES, frame_to_gcrf
from adcs_ground.environment.orbit import Orbit
from adcs_ground.errors import InputError
from adcs_ground.interpolation import CoarseGrid
from adcs_ground.rotations import dot, from_matrix, unit
from adcs_ground.time import SECOND

TURNING_FRAMES = ("ITRS", *ORBITAL_FRAMES)
_TURN_PER_NODE = 0.075  # rad about the Earth's centre: six such nodes give a position to a metre
_LONGEST_STEP_S = 600
_ECCENTRICITY_SQUARED = frames.EARTH_FLATTENING * (2 - frames.EARTH_FLATTENING)


@dataclass(frozen=True)
class Variant:
    """A frame that is easily taken for another."""

    words: str
    axes: Callable[[Floats, Floats, Floats], Floats] | None = None
    """(N, 3, 3), to GCRF, from the (N, 3) position, velocity and Earth's axis in GCRF."""
    name: str | None = None
    """In a mission file, if the frame can be declared there."""
    differences: int = 1
    """How many separate choices lead to it from the declared frame."""


def variants_of(frame: str) -> tuple[Variant, ...]:
    if frame in INERTIAL_FRAMES:
        other = "J2000" if frame == "TEME" else "TEME"
        return Variant(other, name=other), _ECLIPTIC
    return _TURNING.get(frame, ())


class Frames:
    """The attitudes of frames along one orbit, which is interpolated because a search asks for it often."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit
        step_s = int(np.clip(_TURN_PER_NODE / orbit.fastest_turn(), 1, _LONGEST_STEP_S))
        self._states = CoarseGrid(lambda times: np.hstack(orbit.state(times)), step_s * SECOND, 6)
        self._poles = CoarseGrid(lambda times: frames.itrs_to_gcrf(times)[:, :, 2], 3600 * SECOND, 2)

    def to_gcrf(self, frame: str | Variant, times: Times) -> Floats:
        """(N, 4) quaternions."""
        if isinstance(frame, Variant) and frame.axes:
            return from_matrix(frame.axes(*self._state(times), self._poles(times)))
        name = frame if isinstance(frame, str) else str(frame.name)
        return frame_to_gcrf(name, times, self._state(times) if name in ORBITAL_FRAMES else None)

    def on_trial(self, frame: str | Variant, times: Times) -> Floats:
        """The same, but all NaN if a trial has taken the times beyond the orbit files."""
        try:
            return self.to_gcrf(frame, times)
        except InputError:
            return np.full((len(times), 4), np.nan)

    def _state(self, times: Times) -> tuple[Floats, Floats]:
        states = self._states(times)
        return states[:, :3], states[:, 3:]


def _geodetic_nadir(position: Floats, pole: Floats) -> Floats:
    """The normal of the WGS 84 ellipsoid meets the Earth's axis e² N sin(latitude) beyond the centre.

    Each pass makes the latitude's error about e² times smaller.
    """
    up = unit(position)
    for _ in range(3):
        sine = dot(up, pole)
        beyond = (
            _ECCENTRICITY_SQUARED * frames.EARTH_RADIUS * sine / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
        )
        up = unit(position + beyond[:, None] * pole)
    return -up


def _local_level(
    position: Floats, velocity: Floats, pole: Floats, *, geodetic: bool = False, earth_fixed: bool = False
) -> Floats:
    z = _geodetic_nadir(position, pole) if geodetic else -unit(position)
    y = unit(np.cross(z, velocity - earth_fixed * frames.EARTH_RATE * np.cross(pole, position)))
    return np.stack([np.cross(y, z), y, z], axis=-1)


def _along_velocity(position: Floats, velocity: Floats, pole: Floats) -> Floats:
    x, y = unit(velocity), unit(np.cross(velocity, position))
    return np.stack([x, y, np.cross(x, y)], axis=-1)


def _north_east_down(position: Floats, velocity: Floats, pole: Floats) -> Floats:
    east, down = unit(np.cross(pole, position)), _geodetic_nadir(position, pole)
    return np.stack([np.cross(east, down), east, down], axis=-1)


def _ecliptic(position: Floats, velocity: Floats, pole: Floats) -> Floats:
    from skyfield.framelib import ecliptic_J2000_frame

    return np.broadcast_to(ecliptic_J2000_frame.rotation_at(None).T, (len(position), 3, 3))


_ECLIPTIC = Variant("the ecliptic frame of J2000", _ecliptic)
_TURNING = {
    "LVLH": (
        Variant(
            "geodetic LVLH, with z along the normal of the ellipsoid", partial(_local_level, geodetic=True)
        ),
        Variant("LVLH from the Earth-fixed velocity", partial(_local_level, earth_fixed=True)),
        Variant(
            "geodetic LVLH from the Earth-fixed velocity",
            partial(_local_level, geodetic=True, earth_fixed=True),
            differences=2,
        ),
        Variant("an orbital frame with x exactly along the velocity", _along_velocity),
    ),
    "NEC": (Variant("geodetic north, east and down", _north_east_down),),
}
