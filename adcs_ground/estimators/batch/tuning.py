"""Fit the size of every noise to the residuals.

Each variance is multiplied by the normalised square of its fitted noise over the degrees of freedom
that this noise took (MacKay 1992), which climbs to the greatest marginal likelihood. One is added
above, and a half-Cauchy prior below: a noise that the data cannot see is then left at the largest
size that they allow, not at zero, which would make the sigmas too small.
"""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc, Readout, robust_weights
from adcs_ground.estimators.batch.passes import SensorFit, Substitution
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.rotations import apply, to_matrix
from adcs_ground.sensors.base import Sensor

_USUAL_ACCELERATION = 1e-7  # rad²/s³
_FREEDOM_PER_BIN = 12.0
_KICK = 9.0  # normalised square; a thruster's kick is beyond it, and keeps a density of its own
_PATCHES = 3  # to a radian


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

    def update(self, square: float, freedom: float) -> None:
        freedom = max(freedom, 0.0) + 2 * self.value**2 / (self.value**2 + self.usual**2)
        change = float(np.log((square + 1) / freedom))
        # The plain rule creeps, so the stride grows for as long as the direction holds.
        self._stride = min(1.6 * self._stride, 5.0) if change * self._last > 0 else 1.0
        before, self._last, self._freedom = self.value, change, freedom
        self.value = float(
            np.clip(before * np.exp(np.clip(self._stride * change, -3, 3) / 2), self.usual / 1e4, self.most)
        )


def retune_arc(problem: Problem, arc: Arc, found: Substitution) -> Floats:
    """Set an arc's weights and torque noise. Returns each sensor's noise variance and its freedom."""
    noise, body_to_gcrf = [], to_matrix(arc.quaternions)
    for sensor, at, readout, fit in zip(
        problem.sensors, problem.sensor_epochs, arc.readouts, found.sensors, strict=True
    ):
        noise.append(_reweigh(readout, sensor, fit))
        pull_gcrf = apply(body_to_gcrf[at[readout.samples] - arc.epochs.start], fit.pull)
        readout.correlation = max(_correlation(pull_gcrf), _repetition(fit, readout.weights))
        readout.leverage = fit.leverage
    stride = float(np.interp(arc.iterations, [4, 8, 16], [1.5, 1.2, 0.6]))  # bold at first, then steady
    for part, (squares, freedoms) in enumerate(found.acceleration_evidence):
        arc.acceleration[part] = _retune_acceleration(arc.acceleration[part], squares, freedoms, stride)
    return np.array(noise)


def _retune_acceleration(densities: Floats, squares: Floats, freedoms: Floats, stride: float) -> Floats:
    """New densities for each epoch. A `stride` of 1 is the plain rule.

    They are pooled over equal amounts of freedom, not of time: a free spinner's whole arc is one
    pool, and a manoeuvre has many of its own.
    """
    freedoms, squares = np.maximum(freedoms, 1e-12), np.maximum(squares, 0)
    position = (np.cumsum(freedoms) - freedoms / 2) / _FREEDOM_PER_BIN
    bins = position.astype(np.int64)

    def pooled(values: Floats) -> Floats:
        return np.convolve(np.bincount(bins, values), [0.25, 0.75, 1, 0.75, 0.25])[2:-2] + 1e-300

    level = np.exp(pooled(np.log(densities) * freedoms) / pooled(freedoms))
    prior = 2 * level / (level + _USUAL_ACCELERATION)
    ratio = (pooled(np.minimum(squares, _KICK * freedoms)) + 1) / (pooled(freedoms) + prior)
    # Far too large a density leaves a ratio of a quarter to a half, however large it is.
    pools = level * np.clip(ratio ** (np.interp(ratio, [0.4, 0.8], [2, 1]) * stride), 1 / 50, 50)
    smooth = np.exp(np.interp(position, np.arange(len(pools)) + 0.5, np.log(pools)))
    kicks = densities * np.minimum(squares / freedoms / _KICK, 30) * (freedoms > 0.01)
    return np.clip(np.maximum(smooth, kicks), 1e-22, 1.0)


def _reweigh(readout: Readout, sensor: Sensor, fit: SensorFit) -> tuple[float, float]:
    """Set the robust weights. Returns the noise variance that the residuals show, and its freedom."""
    readout.residuals, readout.scores = fit.residuals, fit.scores
    scores = np.where(readout.wild[:, None], np.inf, np.abs(np.nan_to_num(fit.scores)))
    if sensor.fails_whole:
        scores = np.broadcast_to(scores.max(axis=1, keepdims=True), scores.shape)
    # Halfway, in the logarithm, lest two readings that contradict each other take turns at being rejected.
    weights = robust_weights(scores)
    readout.weights = np.where(weights > 0.5, weights, np.sqrt(weights * readout.weights))
    counts = weights * fit.redundancy
    freedom = float(counts.sum())
    ratio = float(np.sum(counts * np.nan_to_num(fit.scores) ** 2)) / freedom if freedom else 1.0
    return readout.sigma**2 * ratio, freedom


def _correlation(pull_gcrf: Floats) -> float:
    """How many times more a run of residuals pulls one way than white noise would (batch means)."""
    pull = pull_gcrf[np.any(pull_gcrf != 0, axis=1)]
    most = 1.0
    for length in (8, 32, 128, 512):
        if (runs := len(pull) // length) >= 4:
            sums = pull[: runs * length].reshape(runs, length, 3).sum(axis=1)
            most = max(most, float(np.sum(sums**2) / np.sum(pull**2)) / (1 + 2 / np.sqrt(runs)))
    return most


def _repetition(fit: SensorFit, weights: Floats) -> float:
    """Like `_correlation`, for residuals that are alike whenever the source is at one place in the body.

    A shadow or a glint comes back at every turn, and a thousand turns do not average it out.
    """
    residuals = np.where(fit.redundancy > 0, fit.residuals, 0) * weights
    rows = residuals.any(axis=1) & fit.source_body.any(axis=1)
    patches = np.rint(_PATCHES * (fit.source_body[rows] + 1)).astype(np.int64) @ (
        2 * _PATCHES + 1
    ) ** np.arange(3)
    if (count := len(np.unique(patches))) < 4:
        return 1.0
    sums = np.array([np.bincount(patches, column) for column in residuals[rows].T])
    return max(1.0, float(np.sum(sums**2) / np.sum(residuals[rows] ** 2)) / (1 + 3 / np.sqrt(count)))
