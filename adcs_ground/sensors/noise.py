"""A sensor's white noise, measured from its readings alone."""

from math import comb

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.statistics import robust_sigma, running_median

_ORDER = 4  # differences of this order leave little of any smooth signal
_SPIKE = 4.0  # times the usual difference; for Gaussian noise that is over seven sigmas
_ROUNDING_SAMPLES = 5000  # enough to hold a sensor's smallest step


def persistence(residuals: Floats) -> float:
    """How many residuals make one independent one: (1 + ρ) / (1 − ρ), from the correlation of neighbours."""
    values = np.nan_to_num(residuals)
    limit = np.quantile(np.abs(values), 0.98) if len(values) > const.LEAST_SAMPLES else 0.0
    values = np.clip(values, -limit, limit)
    neighbours = float(np.sum(values[1:] * values[:-1]) / (np.sum(values**2) + np.finfo(float).tiny))
    return max(1.0, (1 + neighbours) / (1 - min(neighbours, 0.95)))


def white_noise(sensor: Sensor) -> float:
    """An upper estimate: fast motion and uneven sampling count as noise. A fit corrects it either way."""
    differences = np.diff(sensor.smooth_readings(), _ORDER, axis=0) / np.sqrt(comb(2 * _ORDER, _ORDER))
    differences = differences[np.isfinite(differences)]
    if len(differences) < const.LEAST_SAMPLES:
        return sensor.typical_noise
    return min(max(robust_sigma(differences), least_noise(sensor)), noisiest(sensor))


def noise_floor(sensor: Sensor) -> float:
    """The least that the white noise can be. Differences of a higher order shrink motion, but not noise."""
    usual, higher = (_difference_sigma(sensor, order) for order in (_ORDER, 2 * _ORDER))
    is_white = 0 < const.WHITE_SHARE * usual < higher < noisiest(sensor)
    return max(const.WHITE_SHARE * min(usual, higher) * is_white, least_noise(sensor))


def _difference_sigma(sensor: Sensor, order: int) -> float:
    """0 if there are too few samples."""
    differences = np.diff(sensor.smooth_readings(), order, axis=0) / np.sqrt(comb(2 * order, order))
    differences = differences[np.isfinite(differences)]
    return robust_sigma(differences) if len(differences) >= const.LEAST_SAMPLES else 0.0


def noisiest(sensor: Sensor) -> float:
    """Above this, it is the motion that `white_noise` has measured."""
    return const.NOISE_RANGE[1] * sensor.typical_noise


def spikes(values: Floats) -> Mask:
    """The samples of an (N, m) series that lie far off the curve through their four neighbours."""
    from scipy.ndimage import maximum_filter1d, median_filter

    if len(values) < const.LEAST_SAMPLES:
        return np.zeros(len(values), dtype=bool)
    misses = norm(differences := _centred_differences(values))
    usual = np.maximum(median_filter(misses, 41, mode="mirror"), np.quantile(misses, 0.7))
    limit, own_weight = np.where(usual > 0, _SPIKE * usual, np.inf), comb(_ORDER, _ORDER // 2)
    worst = (misses > limit) & (misses == maximum_filter1d(misses, _ORDER + 1))
    # A second spike close by still shows when the first is mended. The sharp start of a manoeuvre shows too,
    # but its samples stay on the running median.
    left = norm(_centred_differences(values - worst[:, None] * differences / own_weight))
    off_median = own_weight * norm(values - median_filter(values, (_ORDER + 1, 1), mode="nearest"))
    worst |= np.minimum(left, off_median) > limit
    # The two samples at each end are judged by their second difference, whose noise is √(6/70) times as
    # large.
    for end, rows in ((slice(2), slice(3)), (slice(-2, None), slice(-3, None))):
        worst[end] |= norm(np.diff(values[rows], 2, axis=0)) > limit[end] * np.sqrt(6 / 70)
    return worst


def lone_spikes(values: Floats) -> Mask:
    """Those `spikes` whose neighbours show nothing of them."""
    off = np.pad(norm(values - running_median(values)), 1)
    return spikes(values) & (off[1:-1] > 2 * _SPIKE * np.maximum(off[:-2], off[2:]))


def _centred_differences(values: Floats) -> Floats:
    return np.pad(np.diff(values, _ORDER, axis=0), ((_ORDER // 2,) * 2, (0, 0)))


def least_noise(sensor: Sensor) -> float:
    """The rounding error of quantised readings, which a steady signal would otherwise hide."""
    steps = np.abs(np.diff(sensor.values[:_ROUNDING_SAMPLES], axis=0))
    moved, usual = steps[steps > 0], sensor.typical_noise
    rounding = float(np.quantile(moved, 0.01)) / np.sqrt(12) if len(moved) and np.any(steps == 0) else 0.0
    return max(min(rounding, usual), const.NOISE_RANGE[0] * usual)
