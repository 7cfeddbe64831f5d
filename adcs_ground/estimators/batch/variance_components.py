"""The size of every noise, fitted to the residuals. Equations (29) to (31).

Each variance is multiplied by the normalised square of its fitted noise, over the degrees of freedom that
this noise took (MacKay 1992). That climbs to the greatest marginal likelihood. A half-Cauchy prior on the
sigma leaves a noise that the data cannot see at its usual size, or at the largest that they allow. Without
that prior it would fall to zero, and the attitude's sigma would be too small.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.problem import Key, Slot

_LEAST_SHARE = 1e-4  # of the usual sigma: a noise below this has no effect
_MOST_FREEDOM = (
    1e3  # of one epoch. Only a diverging fit has more than 9, and its bins must not fill the memory
)
_POOLING = np.array([0.25, 0.75, 1, 0.75, 0.25])  # a raised cosine over five bins


def variance_ratio(
    square: ArrayLike, freedom: ArrayLike, variance: Floats | float, usual_variance: float
) -> Floats:
    """The factor of equation (30), by which a variance should change."""
    return np.add(square, 1) / (np.maximum(freedom, 0.0) + 2 * variance / (variance + usual_variance))


@dataclass
class VarianceComponent:
    """One sigma that is being fitted."""

    value: float
    usual: float
    most: float = np.inf
    freedom: float = 1.0
    _stride: float = 1.0
    _last_change: float = 0.0

    @property
    def sigma(self) -> float:
        """The approximate uncertainty of `value`."""
        return self.value / np.sqrt(max(self.freedom, 1.0))

    def update(self, square: float, freedom: float) -> None:
        self.freedom = freedom
        self.scale(float(variance_ratio(square, freedom, self.value**2, self.usual**2)))

    def scale(self, ratio: float) -> None:
        """Multiply the variance by `ratio`, and by more while the direction holds: the plain rule creeps."""
        change = float(np.log(ratio))
        holds = change * self._last_change > 0
        self._stride = min(const.STRIDE_GROWTH * self._stride, const.LONGEST_STRIDE) if holds else 1.0
        self._last_change, limit = change, np.log(const.LARGEST_VARIANCE_CHANGE)
        value = self.value * np.exp(np.clip(self._stride * change, -limit, limit) / 2)
        self.value = float(np.clip(value, _LEAST_SHARE * self.usual, self.most))


@dataclass
class VarianceComponents:
    """Those that all the arcs share."""

    noise: dict[str, Floats]
    """By sensor: the (m,) sigmas of its readings."""
    least_noise: dict[str, float]
    drifts: dict[Key, VarianceComponent] = field(default_factory=dict)
    prior_factors: dict[Key, float] = field(default_factory=dict)
    """On the prior sigmas of the constants; 1 where absent."""
    smooth_ratio: VarianceComponent = field(
        default_factory=lambda: VarianceComponent(
            const.SMOOTH_TORQUE_RATIO, const.SMOOTH_TORQUE_RATIO, const.MOST_SMOOTH_RATIO
        )
    )
    """In 1/s: the root of the smooth torque's density over the white torque's."""
    along_track: VarianceComponent = field(
        default_factory=lambda: VarianceComponent(1.0, 1.0, const.ALONG_TRACK_MOST)
    )
    """A factor on the orbit's own sigma."""
    momentum_wander: VarianceComponent = field(
        default_factory=lambda: VarianceComponent(3 * const.MOMENTUM_WANDER, const.MOMENTUM_WANDER)
    )

    def drift(self, slot: Slot) -> VarianceComponent:
        drift = slot.drift
        return self.drifts.setdefault(slot.key, VarianceComponent(drift.usual, drift.usual, drift.most))


def refit_profile(
    variances: Floats, squares: Floats, freedoms: Floats, usual: float, iteration: int
) -> Floats:
    """New (K,) variances for a noise that varies along an arc, equation (31). `usual` is a variance too.

    The epochs are pooled over equal amounts of freedom, not of time. So a free spinner's whole arc is one
    pool, and a manoeuvre has many of its own.
    """
    freedoms, squares = np.clip(freedoms, 1e-12, _MOST_FREEDOM), np.maximum(squares, 0)
    position = (np.cumsum(freedoms) - freedoms / 2) / const.FREEDOM_PER_BIN
    bins = position.astype(np.int64)

    def pooled(values: Floats) -> Floats:
        return np.convolve(np.bincount(bins, values), _POOLING)[2:-2] + np.finfo(float).tiny

    freedom = pooled(freedoms)
    level = np.exp(pooled(np.log(variances) * freedoms) / freedom)
    ratio = variance_ratio(pooled(np.minimum(squares, const.KICK * freedoms)), freedom, level, usual)
    # However much too large a variance is, its ratio stays above a quarter. So low ratios get a longer
    # stride.
    stride = np.interp(ratio, [0.4, 0.8], [2, 1]) * np.interp(iteration, [4, 8, 16], [1.5, 1.2, 0.6])
    pools = level * np.clip(ratio**stride, 1 / const.LARGEST_VARIANCE_CHANGE, const.LARGEST_VARIANCE_CHANGE)
    smooth = np.exp(np.interp(position, np.arange(len(pools)) + 0.5, np.log(pools)))
    growth = np.minimum(squares / freedoms / const.KICK, const.LARGEST_VARIANCE_CHANGE)
    return np.maximum(smooth, variances * growth * (freedoms > const.LEAST_KICK_FREEDOM))
