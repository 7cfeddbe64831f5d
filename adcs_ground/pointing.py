"""Where a line of sight that is fixed in the body points: on the sky, on the ground, and against a target."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.attitude_table import AttitudeTable
from adcs_ground.environment.references import Environment, References
from adcs_ground.environment.sun import sun_position_gcrf
from adcs_ground.errors import InputError
from adcs_ground.frames import EARTH_FLATTENING, EARTH_RADIUS, from_geocentric, itrs_to_gcrf
from adcs_ground.rotations import (
    angle_between,
    apply_inverse,
    cross_matrix,
    dot,
    norm,
    to_matrix,
    unit,
)
from adcs_ground.time import SECOND

COLUMNS = (
    *("ra_deg", "dec_deg", "sigma_deg"),
    *("latitude_deg", "longitude_deg", "ground_sigma_km"),
    *("sun_angle_deg", "nadir_angle_deg", "velocity_angle_deg"),
)
TargetName = Literal["nadir", "zenith", "sun", "velocity", "field"]
Target = TargetName | tuple[float, float]
"""A direction by its name, or a right ascension and a declination in degrees, in GCRF."""

_SEMI_AXES = EARTH_RADIUS * np.array([1, 1, 1 - EARTH_FLATTENING])
_BLOCK = 50_000  # rows at a time, so that the 3×3 matrices of a long history take little memory


@dataclass(frozen=True)
class PointingError:
    """How far a line of sight is from its target. Each is (N,), in degrees, and NaN with no attitude."""

    error_deg: Floats
    sigma_deg: Floats
    """Our own uncertainty of that error: the attitude's across the line of sight, and the orbit's."""


def pointing_of(history: AttitudeTable, boresight: Any) -> dict[str, Floats]:
    """The `COLUMNS`, each (N,), as `AttitudeHistory.pointing` describes them.

    Args:
        history: The attitudes, with or without positions.
        boresight: The line of sight in body axes.
    """
    boresight_body = unit_boresight(boresight)
    table, known = np.full((len(COLUMNS), len(history)), np.nan), np.flatnonzero(history.known)
    for start in range(0, len(known), _BLOCK):
        rows = known[start : start + _BLOCK]
        times, position = history.times[rows], history.position_gcrf[rows]
        body_to_gcrf, to_gcrf = to_matrix(history.quaternions[rows]), itrs_to_gcrf(times)
        sight_gcrf, covariance = body_to_gcrf @ boresight_body, history.covariance[rows]
        # An attitude error e, in body axes, moves the line of sight by e × boresight.
        jacobian_itrs = to_gcrf.mT @ body_to_gcrf @ cross_matrix(-boresight_body)
        to_sun = sun_position_gcrf(times) - np.nan_to_num(position)
        table[:, rows] = (
            _longitude_deg(sight_gcrf) % 360,
            _latitude_deg(sight_gcrf),
            _sigma_across_deg(covariance, boresight_body),
            *_ground_point(
                apply_inverse(to_gcrf, position),
                apply_inverse(to_gcrf, sight_gcrf),
                jacobian_itrs,
                covariance,
            ),
            *(
                np.degrees(angle_between(sight_gcrf, other))
                for other in (to_sun, -position, history.velocity_gcrf[rows])
            ),
        )
    return dict(zip(COLUMNS, table, strict=True))


def pointing_error(
    history: AttitudeTable, boresight: Any, target: Target, environment: Environment
) -> PointingError:
    """The angle from a line of sight to what it should point at.

    Args:
        history: The attitudes.
        boresight: The line of sight in body axes.
        target: What it should point at.
        environment: The orbit and the field. The orbit's expected error along its track moves a target such
            as the nadir, and so is part of the sigma.
    """
    boresight_body, (error, sigma) = unit_boresight(boresight), np.full((2, len(history)), np.nan)
    if (rows := history.known).any():
        times = history.times[rows]
        wanted, a_second_on = (_target_gcrf(target, environment.at(times + lead)) for lead in (0, SECOND))
        by_orbit = angle_between(wanted, a_second_on) * environment.orbit.along_track_sigma(times)
        error[rows] = np.degrees(angle_between(to_matrix(history.quaternions[rows]) @ boresight_body, wanted))
        sigma[rows] = np.hypot(
            _sigma_across_deg(history.covariance[rows], boresight_body), np.degrees(by_orbit)
        )
    return PointingError(error, sigma)


def unit_boresight(boresight: Any) -> Floats:
    """The (3,) unit vector along `boresight`. Raises `InputError` if that is no direction."""
    try:
        vector = np.asarray(boresight, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or not np.isfinite(vector).all() or not vector.any():
        remedy = "Give the line of sight in body axes as three numbers, not all zero, such as 0,0,1."
        raise InputError("it is not a direction", remedy, place="boresight")
    return unit(vector / np.abs(vector).max())


def _sigma_across_deg(covariance: Floats, boresight_body: Floats) -> Floats:
    """A turn about the line of sight does not move it, so that part of the variance is left out."""
    variance = np.einsum("nii->n", covariance) - covariance @ boresight_body @ boresight_body
    return np.degrees(np.sqrt(np.maximum(variance, 0)))


def _ground_point(
    position_itrs: Floats, sight_itrs: Floats, jacobian: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The geodetic latitude and longitude in degrees, and the point's rms error in km. NaN off the Earth."""
    # In units of the semi-axes the ellipsoid is the unit sphere: |start + distance × step|² = 1.
    start, step = position_itrs / _SEMI_AXES, sight_itrs / _SEMI_AXES
    approach, clearance = -dot(start, step), dot(start, start) - 1
    discriminant = approach**2 - dot(step, step) * clearance
    hits = (discriminant > 0) & (approach > 0) & (clearance > 0)
    distance = clearance / (approach + np.sqrt(np.where(hits, discriminant, np.nan)))
    up = unit((start + distance[:, None] * step) / _SEMI_AXES)
    # The moved line is followed, along itself, back to the tangent plane.
    slide = sight_itrs[:, :, None] * (up / dot(up, sight_itrs)[:, None])[:, None, :]
    on_ground = distance[:, None, None] * (jacobian - slide @ jacobian)
    variance = np.einsum("nij,nij->n", on_ground @ covariance, on_ground)
    return _latitude_deg(up), _longitude_deg(up), np.sqrt(np.maximum(variance, 0)) / 1e3


def _target_gcrf(target: Target, references: References) -> Floats:
    """(N, 3), of any length."""
    if not isinstance(target, str):
        right_ascension, declination = np.radians(target)[:, None]
        return from_geocentric(declination, right_ascension, np.ones(len(references.times)))
    return {
        "nadir": -references.position_gcrf,
        "zenith": references.position_gcrf,
        "sun": references.sun_gcrf,
        "velocity": references.velocity_gcrf,
        "field": references.field_gcrf,
    }[target]


def _longitude_deg(vectors: Floats) -> Floats:
    return np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0]))


def _latitude_deg(vectors: Floats) -> Floats:
    return np.degrees(np.arctan2(vectors[:, 2], norm(vectors[:, :2])))
