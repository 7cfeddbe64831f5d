"""Evaluate a costly, smooth function of time on a coarse grid, and interpolate it."""

from collections.abc import Callable
from functools import cache

import numpy as np

from adcs_ground.arrays import Floats, Times


class CoarseGrid:
    """Local polynomial interpolation of `function`, which maps N times to an (N, k) array.

    The nodes are whole multiples of `step_ns`, so a value never depends on which other times were
    asked for. Only nodes near the requested times are evaluated, each once.
    """

    def __init__(self, function: Callable[[Times], Floats], step_ns: int, points: int) -> None:
        self._function, self._step, self._points = function, step_ns, points
        self._known: tuple[Times, Floats] | None = None

    def __call__(self, times: Times) -> Floats:
        if len(times) == 0:
            raise ValueError("no times to evaluate")
        cells, rest = np.divmod(times, self._step)
        offsets = np.arange(self._points) - (self._points // 2 - 1)
        nodes, values = self._covering(np.unique(np.unique(cells)[:, None] + offsets))
        first = np.searchsorted(nodes, cells + offsets[0])
        weights = np.vander(rest / self._step, self._points, increasing=True) @ _lagrange_basis(self._points)
        windows = np.lib.stride_tricks.sliding_window_view(values, self._points, axis=0)
        result = np.empty((len(times), values.shape[1]))
        for start in range(0, len(times), 4096):  # a part at a time stays in the processor's cache
            part = slice(start, start + 4096)
            np.einsum("nkp,np->nk", windows[first[part]], weights[part], out=result[part])
        return result

    def _covering(self, wanted: Times) -> tuple[Times, Floats]:
        if self._known is None:
            self._known = wanted, self._function(wanted * self._step)
        nodes, values = self._known
        missing = np.setdiff1d(wanted, nodes, assume_unique=True)
        if len(missing):
            places = np.searchsorted(nodes, missing)
            nodes = np.insert(nodes, places, missing)
            values = np.insert(values, places, self._function(missing * self._step), axis=0)
            self._known = nodes, values
        return nodes, values


@cache
def _lagrange_basis(points: int) -> Floats:
    return np.linalg.inv(np.vander(np.arange(points) - (points // 2 - 1.0), increasing=True))
