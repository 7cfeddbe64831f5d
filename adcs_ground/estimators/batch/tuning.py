"""Fit the size of every noise to the residuals.

Each variance is multiplied by the normalised square of its fitted noise over the degrees of freedom
that this noise took (MacKay 1992), which climbs to the greatest marginal likelihood. One is added
above, and a half-Cauchy prior below: a noise that the data cannot see is then left at the largest
size that they allow, not at zero, which would make the sigmas too small.
"""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Readout, robust_weights
from adcs_ground.estimators.batch.passes import SensorFit
from adcs_ground.sensors.base import Sensor

_USUAL_ACCELERATION = 1e-7  # rad²/s³
_FREEDOM_PER_BIN = 12.0


@dataclass
class Size:
    """One sigma being fitted."""

    value: float
    usual: float
    most: float = np.inf
    _freedom: float = 1.0
    _stride: float = 1.0
    _last: float = 0.0

    @property
    def sigma(self) -> float:
        """Of `value`, roughly."""
        return self.value / np.sqrt(max(self._freedom, 1.0))

    def update(self, square: float, freedom: float) -> float:
        """Returns how much the evidence still had to gain, roughly, in −2 log likelihood."""
        freedom = max(freedom, 0.0) + 2 * self.value**2 / (self.value**2 + self.usual**2)
        change = float(np.log((square + 1) / freedom))
        # The plain rule creeps, so the stride grows for as long as the direction holds.
        self._stride = min(1.6 * self._stride, 5.0) if change * self._last > 0 else 1.0
        before, self._last, self._freedom = self.value, change, freedom
        self.value = float(np.clip(before * np.exp(np.clip(self._stride * change, -3, 3) / 2), self.usual / 1e4, self.most))
        return 0.0 if self.value == before else freedom * change**2


def retune_acceleration(densities: Floats, squares: Floats, freedoms: Floats) -> tuple[Floats, float]:
    """New densities for each epoch, and the gain as in `Size.update`, for a typical stretch.

    They are pooled over equal amounts of freedom, not of time: a free spinner's whole arc is one
    pool, and a manoeuvre has many of its own.
    """
    freedoms, squares = np.maximum(freedoms, 1e-12), np.maximum(squares, 0)
    position = (np.cumsum(freedoms) - freedoms / 2) / _FREEDOM_PER_BIN
    bins = position.astype(np.int64)

    def pooled(values: Floats) -> Floats:
        return np.convolve(np.bincount(bins, values), [0.25, 0.75, 1, 0.75, 0.25])[2:-2] + 1e-300

    freedom, square = pooled(freedoms), pooled(squares)
    level = pooled(densities * freedoms) / freedom
    freedom += 2 * level / (level + _USUAL_ACCELERATION)
    ratio = (square + 1) / freedom
    pools = (pooled(densities * squares) + level) / freedom * np.where(ratio < 0.7, ratio, np.sqrt(ratio))
    pools = np.clip(pools, level / 30, level * 30)
    smooth = np.exp(np.interp(position, np.arange(len(pools)) + 0.5, np.log(pools)))
    # A thruster's kick is far outside any pool's level, and keeps a density of its own.
    kicks = np.minimum(densities * squares / freedoms / 12, 30 * densities) * (freedoms > 0.01)
    return np.clip(np.maximum(smooth, kicks), 1e-22, 1.0), float(np.median(freedom * np.log(ratio) ** 2))


def reweigh(readout: Readout, sensor: Sensor, fit: SensorFit) -> tuple[float, float]:
    """Set the robust weights. Returns the noise variance that the residuals show, and its freedom."""
    readout.residuals, readout.scores = fit.residuals, fit.scores
    scores = np.abs(np.nan_to_num(fit.scores))
    if sensor.fails_whole:
        scores = np.broadcast_to(scores.max(axis=1, keepdims=True), scores.shape)
    # Halfway, in the logarithm, lest two readings that contradict each other take turns at being rejected.
    weights = robust_weights(scores)
    readout.weights = np.where(weights > 0.5, weights, np.sqrt(weights * readout.weights))
    counts = weights * fit.redundancy
    freedom = float(counts.sum())
    ratio = float(np.sum(counts * np.nan_to_num(fit.scores) ** 2)) / freedom if freedom else 1.0
    return readout.sigma**2 * ratio, freedom


def correlation(pull_gcrf: Floats) -> float:
    """How many times more a run of residuals pulls one way than white noise would (batch means)."""
    pull = pull_gcrf[np.any(pull_gcrf != 0, axis=1)]
    most = 1.0
    for length in (8, 32, 128, 512):
        if (runs := len(pull) // length) >= 4:
            sums = pull[: runs * length].reshape(runs, length, 3).sum(axis=1)
            most = max(most, float(np.sum(sums**2) / np.sum(pull**2)) / (1 + 2 / np.sqrt(runs)))
    return most


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
