"""Seeded noise."""

from collections.abc import Callable
from zlib import crc32

import numpy as np
from scipy.interpolate import CubicSpline

from adcs_ground.arrays import Floats


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Each purpose has its own draws, so that adding a sensor changes no other's readings."""
    return np.random.default_rng([seed, crc32(purpose.encode())])


def wander(
    rng: np.random.Generator, duration_s: float, over_s: float, width: int
) -> Callable[[Floats], Floats]:
    """A smooth random function of the seconds, of about unit rms, that forgets itself in `over_s`."""
    knots = np.arange(-120 - over_s, duration_s + 120 + 2 * over_s, over_s)
    return CubicSpline(knots, rng.normal(size=(len(knots), width)))


def directions(rng: np.random.Generator, count: int, width: int = 3) -> Floats:
    vectors = rng.normal(size=(count, width))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
