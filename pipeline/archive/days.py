"""UTC days, named YYYY-MM-DD, and the overlap with which each is fitted."""

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.time import DAY, SECOND, from_unix_ns, to_unix_ns

OVERLAP_S = 1800
"""A day is fitted with this much of each neighbour, so that midnight is not the edge of a fit."""


def span(day: str, margin_s: int = 0) -> tuple[int, int]:
    """The first and last TAI nanosecond. A day with a leap second is a second longer."""
    midnight = np.datetime64(day, "ns").astype(np.int64)
    start, after = from_unix_ns([midnight, midnight + DAY]).tolist()
    return start - margin_s * SECOND, after - 1 + margin_s * SECOND


def days_of(times: Times, margin_s: int = 0) -> list[str]:
    """The days that hold any of these times, each day widened by a margin."""
    shifted = np.concatenate([times - margin_s * SECOND, times + margin_s * SECOND])
    return [str(day) for day in np.unique(to_unix_ns(shifted) // DAY).astype("datetime64[D]")]
