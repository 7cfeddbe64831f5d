"""What `mekf` does not model, and owns up to in its sigma or by giving no attitude."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.acquisition.filter import Filter
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing, split_at_gaps
from adcs_ground.fit import Residuals, Stretch
from adcs_ground.history import Flag
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import Target

_CELLS_ALONE = (
    "With solar cells alone, the turn about the Sun rests on earthshine and on small torques, which mekf "
    "does not model. Use the estimator definitive."
)
_WEAK = "One direction is measured, and the sigma is too large for the filter to be believed. Use definitive."
_LOST_TRACK = (
    "The filter had one direction to go by, and lost the attitude at the end of this stretch, so it may "
    "never have been right. Use the estimator definitive."
)


def with_unmodelled_errors(
    observations: Observations, mekf: Filter, covariance: Floats, residuals: dict[str, Residuals]
) -> Floats:
    """No smoothing averages out a wrong calibration, a flaw of a sensor, or the field model's error.

    Each is an error of a measured direction. The geometry magnifies it about a weak axis as it does the
    noise.
    """
    known, angles = np.isfinite(covariance[:, 0, 0]), [np.zeros(len(covariance))]
    for one in (one for one in mekf.prepared if one.sensor.senses_attitude):
        if one.sensor.target is Target.FIELD:
            own = residuals[one.sensor.name]
            scatter = np.maximum(one.scatter, _local_rms(observations, own))
            unexplained = np.sqrt(np.maximum(scatter**2 - one.noise**2, 0.0) + const.FIELD_ERROR_T**2)
            stretch = np.mean(one.sigmas.get("stretch", 0.0) ** 2)
            angles.append(
                np.sqrt(stretch + (unexplained / np.median(norm(observations.references.field_gcrf))) ** 2)
            )
        if "alignment" in one.sigmas:
            angles.append(np.full(len(known), np.sqrt(np.mean(one.sigmas["alignment"] ** 2)) / 2))
    shape = np.full_like(covariance, np.nan)
    values, vectors = np.linalg.eigh(covariance[known])
    shape[known] = vectors * np.sqrt(np.abs(values / values[:, :1]))[:, None] @ vectors.mT
    coasts = not mekf.has_dynamics and all(one.sensor.senses_attitude for one in mekf.prepared)
    return (
        covariance * (const.UNSEEN_TORQUE if coasts else 1.0)
        + np.max(angles, axis=0)[:, None, None] ** 2 * shape
    )


def _local_rms(observations: Observations, residuals: Residuals) -> Floats:
    """At each epoch: the size of the residuals around it, where it is clearly above the noise. A running
    median passes over spikes, but not over a stray field that lasts."""
    from scipy.ndimage import maximum_filter1d, median_filter

    known = np.isfinite(residuals.values).all(axis=1)
    if not known.any():
        return np.zeros(len(observations.times))
    sizes = median_filter(norm(residuals.values[known]), const.LEAST_SAMPLES, mode="mirror")
    sizes = maximum_filter1d(sizes * (sizes > const.DECISIVE * residuals.sigma), const.LEAST_SAMPLES)
    start = observations.times[0]
    return np.interp(observations.times - start, residuals.times[known] - start, sizes)


def unchecked_stretches(
    observations: Observations, prepared: list[Prepared], flags: NDArray[np.uint16], covariance: Floats
) -> tuple[Stretch, ...]:
    """The stretches in which a single direction may have led the filter to a false attitude."""
    times, sensors, stretches = observations.times, [one.sensor for one in prepared], []
    variances, ends = np.einsum("nii->n", covariance), {run.stop for run in split_at_gaps(observations)}
    for first, following in pairwise([*np.flatnonzero(flags & Flag.ARC_START), len(times)]):
        stop = first + np.count_nonzero(np.isfinite(variances[first:following]))
        if stop == first or not is_one_direction(senses := seeing(observations, sensors, slice(first, stop))):
            continue
        if all(one.senses_attitude for one in sensors) and not any(one.simple_model for one in senses):
            reason = _CELLS_ALONE
        elif np.median(variances[first:stop]) > const.LINEAR_SIGMA**2:
            reason = _WEAK
        elif stop not in ends:
            reason = _LOST_TRACK
        else:
            continue
        stretches.append(Stretch(int(times[first]), int(times[stop - 1]), reason))
    return tuple(stretches)
