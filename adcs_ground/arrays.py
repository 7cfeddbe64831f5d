"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Times = NDArray[np.int64]
"""Nanoseconds of TAI since 1970-01-01T00:00:00 TAI. See `adcs_ground.time`."""
