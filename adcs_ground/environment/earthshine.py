"""Sunlight that the Earth reflects onto a flat surface."""

import numpy as np
from numba import njit

from adcs_ground.arrays import Floats
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.kernels import Vector, add, cross, dot, length, row, scale, subtract

_RINGS, _SPOKES = 4, 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_RINGS)
# Alternate rings are turned by half a spoke, which halves the error at a surface's own horizon.
_AZIMUTHS = (np.arange(_SPOKES) + 0.25 + 0.5 * (np.arange(_RINGS)[:, None] % 2)) * 2 * np.pi / _SPOKES
_COS, _SIN = np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)


@njit(cache=True, fastmath=True, error_model="numpy")
def earthshine(position_body: Floats, sun_body: Floats, normals: Floats, least_cosine: float) -> Floats:
    """The light that each surface gets from a white Lambertian Earth, as an (N, surfaces, 3) vector.

    Its dot product with the surface's normal is the irradiance, in units of the solar flux, and it
    is also that irradiance's gradient with respect to the normal. A surface sees the directions whose
    cosine from its normal exceeds `least_cosine`. The Earth's disc is summed in 48 patches.
    """
    light = np.zeros((len(position_body), len(normals), 3))
    patches = np.empty((4, _RINGS * _SPOKES))
    for k in range(len(position_body)):
        if not _light_patches(row(position_body, k), row(sun_body, k), patches):
            continue
        for cell in range(len(normals)):
            normal, x, y, z = row(normals, cell), 0.0, 0.0, 0.0
            for j in range(patches.shape[1]):
                facing = normal[0] * patches[0, j] + normal[1] * patches[1, j] + normal[2] * patches[2, j]
                weight = patches[3, j] if facing > least_cosine else 0.0
                x, y, z = x + weight * patches[0, j], y + weight * patches[1, j], z + weight * patches[2, j]
            light[k, cell, 0], light[k, cell, 1], light[k, cell, 2] = x, y, z
    return light


@njit(cache=True, fastmath=True, error_model="numpy")
def _light_patches(position: Vector, sun: Vector, patches: Floats) -> bool:
    """Fill in each patch's direction and brightness. False if all the ground in view is dark."""
    height = max(length(position) / EARTH_RADIUS, 1.0001)
    up = scale(position, 1 / length(position))
    sun_up = dot(sun, up)
    edge = np.sqrt(1 - 1 / height**2)  # cosine of the disc's radius
    if sun_up < -edge:
        return False
    level = subtract(sun, scale(up, sun_up))
    sun_level = length(level)
    if sun_level < 1e-9:
        level = cross(up, (1.0, 0.0, 0.0) if abs(up[0]) < 0.9 else (0.0, 1.0, 0.0))
    sunward = scale(level, 1 / length(level))
    sideways = cross(up, sunward)
    for ring in range(_RINGS):
        cos = edge + (1 - edge) * (1 + _NODES[ring]) / 2
        sin = np.sqrt(1 - cos * cos)
        reach = height * cos - np.sqrt(1 - (height * sin) ** 2)
        solid_angle_over_pi = (1 - edge) * _WEIGHTS[ring] / _SPOKES
        for spoke in range(_SPOKES):
            around = add(scale(sunward, _COS[ring, spoke]), scale(sideways, _SIN[ring, spoke]))
            j = ring * _SPOKES + spoke
            patches[0, j], patches[1, j], patches[2, j] = subtract(scale(around, sin), scale(up, cos))
            sun_height = (height - reach * cos) * sun_up + reach * sin * _COS[ring, spoke] * sun_level
            patches[3, j] = solid_angle_over_pi * max(sun_height, 0.0)
    return True
