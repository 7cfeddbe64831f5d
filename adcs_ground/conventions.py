"""Other people's quaternion conventions and frames, converted to ours."""

import re

import numpy as np

from adcs_ground import frames
from adcs_ground.arrays import Floats, Times
from adcs_ground.environment.orbit import Orbit
from adcs_ground.errors import InputError
from adcs_ground.rotations import apply, conjugate, continuous, from_matrix, multiply, unit

ORDERS = ("xyzw", "wxyz")
DIRECTIONS = ("body_to_frame", "frame_to_body")
INERTIAL_FRAMES = ("GCRF", "J2000", "TEME")
ORBITAL_FRAMES = ("LVLH", "NEC", "RTN")
"""Those that move with the spacecraft, and so need its orbit."""
DECLARED_FRAMES = (*INERTIAL_FRAMES, "ITRS", *ORBITAL_FRAMES, "GSE", "GSM")
"""Those that the time and the orbit define, so that telemetry can be given in them."""
DESPUN = "DSL"
"""A spinner's despun frame, which only its attitude history defines. See `adcs_ground.spin`."""
FRAMES = (*DECLARED_FRAMES, DESPUN)
EULER_SEQUENCE = re.compile(r"(?!.*(.)\1)([xyz]{3}|[XYZ]{3})")
_LONGEST_VECTOR_PART = 1.01  # rounding to eight bits can make it this long


def to_body_to_gcrf(
    values: Floats, times: Times, *, order: str, frame: str, rotates: str, orbit: Orbit | None = None
) -> Floats:
    """Our unit quaternions from (N, 4) `values` in a declared convention. All zeros give NaN.

    Only the `ORBITAL_FRAMES` need the `orbit`.
    """
    if len(times) == 0:
        return np.empty((0, 4))
    state = orbit.state(times) if orbit is not None and frame in ORBITAL_FRAMES else None
    body_to_frame = to_body_to_frame(values, order=order, rotates=rotates)
    return continuous(multiply(frame_to_gcrf(frame, times, state), body_to_frame))


def to_body_to_frame(values: Floats, *, order: str, rotates: str) -> Floats:
    """Scalar last, of unit length, from the body to the frame."""
    if order not in ORDERS or rotates not in DIRECTIONS:
        raise InputError(
            f"order = {order!r} with rotates = {rotates!r} is no quaternion convention",
            f"The order is {' or '.join(ORDERS)}, and it rotates {' or '.join(DIRECTIONS)}.",
        )
    quaternions = unit(values[:, [order.index(part) for part in "xyzw"]])
    return quaternions if rotates == "body_to_frame" else conjugate(quaternions)


def from_euler_angles(angles: Floats, sequence: str) -> Floats:
    """Quaternions, scalar last, from (N, 3) angles in radians, in the order of one of scipy's sequences."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler(sequence, angles).as_quat() if len(angles) else np.empty((0, 4))


def with_scalar(vector_parts: Floats) -> Floats:
    """Quaternions, scalar last and not negative, from (N, 3) vector parts. NaN if a part is too long."""
    squares = np.sum(vector_parts**2, axis=1)
    scalars = np.where(squares <= _LONGEST_VECTOR_PART**2, np.sqrt(np.maximum(1 - squares, 0)), np.nan)
    return np.c_[vector_parts, scalars]


def frame_to_gcrf(frame: str, times: Times, state: tuple[Floats, Floats] | None = None) -> Floats:
    """(N, 4) quaternions of one of the `DECLARED_FRAMES`.

    The `ORBITAL_FRAMES` need the `state` (GCRF position and velocity), and are NaN where that is.
    """
    if frame not in DECLARED_FRAMES:
        raise InputError(f"there is no frame {frame!r}", f"Use one of {', '.join(FRAMES)}.")
    if frame == "GCRF" or len(times) == 0:
        return np.tile([0.0, 0.0, 0.0, 1.0], (len(times), 1))
    if frame in ORBITAL_FRAMES:
        if state is None:
            remedy = "Of a product's files, only attitude.parquet has it. Read that, or use another frame."
            raise InputError(f"{frame} needs the spacecraft's orbit", remedy)
        if frame == "NEC":
            return from_matrix(frames.nec_to_gcrf(times, state[0]))
        return from_matrix((frames.lvlh_to_gcrf if frame == "LVLH" else frames.rtn_to_gcrf)(*state))
    matrices = {
        "J2000": frames.j2000_to_gcrf,
        "TEME": frames.teme_to_gcrf,
        "ITRS": frames.itrs_to_gcrf,
        "GSE": _gse_to_gcrf,
        "GSM": _gsm_to_gcrf,
    }
    return from_matrix(matrices[frame](times))


def _gse_to_gcrf(times: Times) -> Floats:
    """Geocentric solar ecliptic: x to the apparent Sun, z to the pole of the ecliptic of date."""
    from skyfield.framelib import ecliptic_frame

    from adcs_ground.interpolation import CoarseGrid
    from adcs_ground.time import DAY, to_skyfield

    pole = CoarseGrid(lambda nodes: ecliptic_frame.rotation_at(to_skyfield(nodes))[2].T, DAY, 2)(times)
    return _sunward_to_gcrf(times, pole)


def _gsm_to_gcrf(times: Times) -> Floats:
    """Geocentric solar magnetospheric: x to the apparent Sun, z towards IGRF's northern dipole axis."""
    from adcs_ground.environment.field import dipole_axis_itrs

    return _sunward_to_gcrf(times, apply(frames.itrs_to_gcrf(times), dipole_axis_itrs(times)))


def _sunward_to_gcrf(times: Times, pole_gcrf: Floats) -> Floats:
    """x exactly to the Sun, and the pole in the plane of x and z."""
    from adcs_ground.environment.sun import sun_position_gcrf

    x = unit(sun_position_gcrf(times))
    y = unit(np.cross(pole_gcrf, x))
    return np.stack([x, y, np.cross(x, y)], axis=-1)
