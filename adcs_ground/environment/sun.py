"""The Sun's position, and the Earth's shadow."""

from contextlib import closing
from importlib.resources import files

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.errors import InputError
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.interpolation import CoarseGrid
from adcs_ground.rotations import dot, norm
from adcs_ground.time import SECOND, describe, to_skyfield

ASTRONOMICAL_UNIT = 149_597_870_700.0  # m
SUN_RADIUS = 695_700_000.0  # m


def sun_position_gcrf(times: Times) -> Floats:
    """The geocentric apparent position in metres, from DE421."""
    return CoarseGrid(_apparent_sun, 6 * 3600 * SECOND, 4)(times)


def visible_share(position_gcrf: Floats, to_sun_gcrf: Floats) -> Floats:
    """How much of the Sun's disc a spherical, airless Earth leaves in view: 0 in umbra, 1 in sunlight."""
    height, distance = norm(position_gcrf), norm(to_sun_gcrf)
    earth = np.arcsin(np.minimum(EARTH_RADIUS / height, 1))
    sun = np.arcsin(SUN_RADIUS / distance)
    apart = np.arccos(np.clip(-dot(position_gcrf, to_sun_gcrf) / (height * distance), -1, 1))
    share = (apart >= earth + sun).astype(float)
    partial = (apart < earth + sun) & (apart > earth - sun)
    a, b, c = sun[partial], earth[partial], np.maximum(apart[partial], 1e-12)
    chord = (c * c + a * a - b * b) / (2 * c)  # from the Sun's centre to the discs' common chord
    hidden = (
        a * a * np.arccos(np.clip(chord / a, -1, 1))
        + b * b * np.arccos(np.clip((c - chord) / b, -1, 1))
        - c * np.sqrt(np.maximum(a * a - chord * chord, 0))
    )
    share[partial] = np.clip(1 - hidden / (np.pi * a * a), 0, 1)
    return share


def _apparent_sun(times: Times) -> Floats:
    from skyfield.errors import EphemerisRangeError
    from skyfield.jpllib import SpiceKernel

    # skyfield-data's own path helper warns about its expired Earth-orientation table, which is not used.
    with closing(SpiceKernel(str(files("skyfield_data") / "data" / "de421.bsp"))) as planets:
        try:
            seen = planets["earth"].at(to_skyfield(times)).observe(planets["sun"])
        except EphemerisRangeError:
            raise InputError(
                f"the Sun's ephemeris ends in 2053, and the data run to {describe(times.max())}",
                "Check the source's time format and epoch.",
            ) from None
        return seen.apparent(deflectors=()).position.m.T
