"""How long a history is, and how fast the spacecraft turned. An archive follows both from day to day."""

from collections.abc import Sequence

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.history import AttitudeHistory, Quality, gaps
from adcs_ground.rotations import norm
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.time import SECOND

_HELD_ROWS = 11  # a rate counts if most of this many rows in succession reach it


def hours_covered(history: AttitudeHistory) -> dict[str, float]:
    """By grade. Each row stands for half of the steps on either side of it, and a gap counts for nothing."""
    halves = np.diff(history.times) * ~gaps(history.times) / (2 * 3600 * SECOND)
    hours = (np.r_[halves, 0] + np.r_[0, halves])[: len(history)]
    return {grade.name.lower(): float(hours[history.quality == grade].sum()) for grade in reversed(Quality)}


def rate_figures(history: AttitudeHistory, gyros: Sequence[Gyro] = ()) -> dict[str, float | None]:
    """The size of the rate, in °/s. Each figure is None where there is nothing to measure.

    A tumble may leave no attitude, so `largest_by_gyro` is what the first of the `gyros` read at such times.
    """
    speeds, unsolved = np.degrees(norm(history.rates)), np.empty(0)
    speeds = speeds[np.isfinite(speeds)]
    if gyros and len(history):
        gyro = gyros[0][(gyros[0].times >= history.times[0]) & (gyros[0].times <= history.times[-1])]
        unsolved = np.degrees(norm(gyro.values[~history.known[np.searchsorted(history.times, gyro.times)]]))
    return {
        "median": float(np.median(speeds)) if len(speeds) else None,
        "largest": _largest_held(speeds),
        "largest_by_gyro": _largest_held(unsolved),
    }


def _largest_held(speeds: Floats) -> float | None:
    if not len(speeds):
        return None
    windows = np.lib.stride_tricks.sliding_window_view(speeds, min(_HELD_ROWS, len(speeds)))
    return float(np.median(windows, axis=1).max())
