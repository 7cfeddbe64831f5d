"""Reference frames. Each `_to_gcrf` function returns (N, 3, 3) matrices with `v_gcrf = matrix @ v_frame`."""

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.interpolation import CoarseGrid
from adcs_ground.rotations import unit
from adcs_ground.time import DAY, SECOND, UNIX_EPOCH_JD, to_skyfield

EARTH_RATE = 7.292115146706979e-5  # rad/s
EARTH_RADIUS = 6_378_137.0  # m, WGS 84 equatorial
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_GM = 3.986004418e14  # m³/s²

CCSDS_FRAMES = {
    "GCRF": "GCRF",
    "ICRF": "GCRF",
    "EME2000": "J2000",
    "J2000": "J2000",
    "TEME": "TEME",
    "ITRF": "ITRS",
}
"""Our names for those of the CCSDS navigation messages."""

_SLOW_STEP = 6 * 3600 * SECOND  # the quickest nutation terms that matter take days


def teme_to_gcrf(times: Times) -> Floats:
    """SGP4's true equator, mean equinox frame (Vallado and others, AIAA 2006-6753)."""
    return CoarseGrid(_teme_matrices, _SLOW_STEP, 4)(times).reshape(-1, 3, 3)


def itrs_to_gcrf(times: Times) -> Floats:
    """The Earth-fixed frame, without polar motion (under 0.6″, or 20 m in low orbit)."""
    from skyfield.sgp4lib import theta_GMST1982

    days, rest = np.divmod(times, DAY)
    ut1_minus_tai = CoarseGrid(_ut1_minus_tai, _SLOW_STEP, 2)(times)[:, 0]
    angle, _ = theta_GMST1982(UNIX_EPOCH_JD + days, rest / DAY + ut1_minus_tai / 86_400)
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    x, y, z = np.moveaxis(teme_to_gcrf(times), -1, 0)
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=-1)


def j2000_to_gcrf(times: Times) -> Floats:
    """The mean equator and equinox of J2000.0: GCRF but for a frame bias of 0.02″ (IERS 2010, 5.5.4)."""
    from skyfield.framelib import ICRS_to_J2000

    return np.broadcast_to(ICRS_to_J2000.T, (len(times), 3, 3))


def lvlh_to_gcrf(position_gcrf: Floats, velocity_gcrf: Floats) -> Floats:
    """z to geocentric nadir, y against the orbit normal, x completing (near the velocity)."""
    z = -unit(position_gcrf)
    y = -unit(np.cross(position_gcrf, velocity_gcrf))
    return np.stack([np.cross(y, z), y, z], axis=-1)


def rtn_to_gcrf(position_gcrf: Floats, velocity_gcrf: Floats) -> Floats:
    """Radial, transverse, normal: x away from the Earth's centre, z along the orbit normal, y completing."""
    x, z = unit(position_gcrf), unit(np.cross(position_gcrf, velocity_gcrf))
    return np.stack([x, np.cross(z, x), z], axis=-1)


def nec_to_gcrf(times: Times, position_gcrf: Floats) -> Floats:
    """North, East, Centre: z to the Earth's centre, y to geographic east, x completing (geocentric north).

    It is the frame of geomagnetic products. Exactly over a pole, east has no direction.
    """
    centre = -unit(position_gcrf)
    east = unit(np.cross(itrs_to_gcrf(times)[:, :, 2], position_gcrf))
    return np.stack([np.cross(east, centre), east, centre], axis=-1)


def from_geocentric(latitude: Floats, longitude: Floats, radius: Floats) -> Floats:
    """(N, 3) Cartesian positions from (N,) angles in radians, in the unit of `radius`."""
    across = np.cos(latitude)
    return radius[:, None] * np.c_[across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]


def from_geodetic(latitude: Floats, longitude: Floats, height: Floats) -> Floats:
    """(N, 3) ITRS positions (m) from (N,) angles in radians and heights (m) above the WGS 84 ellipsoid."""
    eccentricity_squared = EARTH_FLATTENING * (2 - EARTH_FLATTENING)
    normal_radius = EARTH_RADIUS / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    position = from_geocentric(latitude, longitude, normal_radius + height)
    position[:, 2] -= eccentricity_squared * normal_radius * np.sin(latitude)
    return position


def _teme_matrices(times: Times) -> Floats:
    from skyfield.sgp4lib import TEME

    return TEME.rotation_at(to_skyfield(times)).T.reshape(-1, 9)


def _ut1_minus_tai(times: Times) -> Floats:
    return (32.184 - to_skyfield(times).delta_t)[:, None]
