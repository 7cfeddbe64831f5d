"""Statistics that outliers do not upset."""

import numpy as np

from adcs_ground.arrays import Floats, Mask
from adcs_ground.constants import STEP_WINDOW

_MEDIAN_TO_SIGMA = 1.4826  # 1 / the upper quartile of the standard normal distribution
BLOCK_ROWS = 2048  # enough to hide Python's overhead, and few enough for the processor's cache


def in_blocks(rows: slice) -> list[slice]:
    """Equal parts of at most `BLOCK_ROWS` rows."""
    length = rows.stop - rows.start
    count = -(-length // BLOCK_ROWS)
    return [
        slice(rows.start + length * n // count, rows.start + length * (n + 1) // count) for n in range(count)
    ]


def robust_sigma(values: Floats) -> float:
    """The sigma of normal values with a mean of zero, from the median of their sizes."""
    return _MEDIAN_TO_SIGMA * float(np.median(np.abs(values)))


def running_mean(values: Floats, window: int) -> Floats:
    """The mean of the `window` rows around each row. At the ends the window slides, and does not shrink."""
    sums = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
    window = min(window, len(values))
    low = np.clip(np.arange(len(values)) - window // 2, 0, len(values) - window)
    return (sums[low + window] - sums[low]) / max(window, 1)


def running_median(values: Floats, window: int = STEP_WINDOW) -> Floats:
    """Of each column, over the `window` rows around each row."""
    from scipy.ndimage import median_filter

    columns = [median_filter(column, window, mode="mirror") for column in values.reshape(len(values), -1).T]
    return np.column_stack(columns).reshape(values.shape)


def runs_of(mask: Mask) -> list[slice]:
    """The runs of neighbouring rows where `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
