"""The result of every estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Times
from adcs_ground.fit import FitReport


class Quality(IntEnum):
    NONE = 0
    DEGRADED = 1
    GOOD = 2


class Flag(IntFlag):
    ECLIPSE = 1
    """Some of the Sun's disc is hidden."""
    OUTLIER = 2
    """A reading at this time was left out."""
    LARGE_RESIDUALS = 4
    """Readings near this time disagree with the attitude by more than their noise."""
    AMBIGUOUS = 8
    """Another attitude fits about as well; the sigma covers both."""
    FIT_FAILED = 16
    ARC_START = 32
    """The first row after a gap or a restart: nothing is known between the row before and this one."""


@dataclass(frozen=True)
class AttitudeHistory:
    """Attitude against time. Where `quality` is NONE, attitude, rate and covariance are NaN."""

    times: Times
    quaternions: Floats
    """(N, 4): Hamilton, scalar last, body to GCRF, with continuous signs."""
    rates: Floats
    """(N, 3), rad/s: of the body relative to GCRF, in body axes."""
    covariance: Floats
    """(N, 3, 3), rad²: of the attitude error, a small rotation in body axes."""
    quality: NDArray[np.uint8]
    flags: NDArray[np.uint16]
    position_gcrf: Floats
    velocity_gcrf: Floats
    biases: Mapping[str, Floats] = field(default_factory=dict)
    """(N, 3) each, under a name that ends in its unit, such as `mag_bias_nT` or `gyro_bias_rad_s`."""
    estimator: str = ""
    fit: FitReport = field(default_factory=FitReport)
