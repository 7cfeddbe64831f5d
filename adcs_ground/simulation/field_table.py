"""SwissCube's on-board field model: a table over latitude and longitude (Martin Benet, §6.3.1)."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from adcs_ground.arrays import Floats, Times
from adcs_ground.environment.field import field_gcrf
from adcs_ground.frames import itrs_to_gcrf
from adcs_ground.rotations import apply, apply_inverse, norm

_STEP_DEG = 5


def tabulated_field_gcrf(times: Times, position_gcrf: Floats) -> Floats:
    """Bilinear in a table made for the first date and the mean radius, and scaled as a dipole for height."""
    to_gcrf, radius = itrs_to_gcrf(times), norm(position_gcrf)
    latitudes, longitudes = (np.radians(np.arange(-end, end + 1, _STEP_DEG)) for end in (90, 180))
    latitude, longitude = np.meshgrid(latitudes, longitudes, indexing="ij")
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )
    nodes_gcrf = radius.mean() * up.reshape(-1, 3) @ to_gcrf[0].T
    table_itrs = field_gcrf(np.full(len(nodes_gcrf), times[0]), nodes_gcrf) @ to_gcrf[0]
    x, y, z = apply_inverse(to_gcrf, position_gcrf).T
    table = RegularGridInterpolator((latitudes, longitudes), table_itrs.reshape(up.shape))
    field_itrs = table(np.c_[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return apply(to_gcrf, field_itrs) * (radius.mean() / radius[:, None]) ** 3
