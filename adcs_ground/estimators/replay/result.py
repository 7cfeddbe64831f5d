"""From an estimator's arrays to a graded history whose sigma can be believed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.grading import graded_history
from adcs_ground.estimators.replay.readings import Readings
from adcs_ground.estimators.replay.sightings import Sightings
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.history import AttitudeHistory, Flag, Quality
from adcs_ground.rotations import apply_inverse, dot, norm, to_matrix
from adcs_ground.sensors.magnetometer import Magnetometer

_WINDOW = 31  # samples over which a misfit is judged
_TOLERATED = 2.0  # a mean square, in sigmas², that chance alone hardly reaches in such a window


class Track(NamedTuple):
    """A row for each epoch; NaN where there is no estimate."""

    quaternions: Floats
    rates: Floats
    covariance: Floats

    @classmethod
    def empty(cls, count: int) -> "Track":
        return cls(np.full((count, 4), np.nan), np.full((count, 3), np.nan), np.full((count, 3, 3), np.nan))


def finished(readings: Readings, track: Track, arc_starts: Ints, advice: str) -> AttitudeHistory:
    """Where readings disagree with the attitude by more than their noise, the covariance grows to match.

    `advice` says when this estimator gives no attitude, for a warning if that is most of the time.
    """
    observations, run = readings.observations, readings.calibration_run
    to_gcrf = to_matrix(track.quaternions)
    misses = [(part, _miss(part, to_gcrf)) for part in readings.sightings]
    factor, excess = np.ones(len(to_gcrf)), np.zeros(len(to_gcrf))
    for part, miss in misses:
        misfit = _running_misfit(part, miss, len(to_gcrf))
        factor = np.maximum(factor, np.where(misfit > _TOLERATED, misfit, 1))
        excess = np.maximum(excess, np.where(misfit > _TOLERATED, misfit - 1, 0) * np.mean(part.sigma) ** 2)
    covariance = track.covariance * factor[:, None, None] + excess[:, None, None] * np.eye(3)
    rows = np.searchsorted(observations.times, readings.asked)
    covariance = covariance[rows]
    flags = np.zeros(len(rows), dtype=np.uint16)
    flags[np.minimum(np.searchsorted(rows, arc_starts), len(rows) - 1)] = Flag.ARC_START
    fit = FitReport()
    if run is not None:
        # What the calibration leaves wrong is no noise, and no filter averages it away.
        covariance, fit = covariance + run.covariance, run.fit
        flags |= run.flags & np.uint16(Flag.OUTLIER | Flag.AMBIGUOUS)
    fit = replace(fit, residuals=_residuals(readings, misses))
    history = graded_history(
        observations.references[rows],
        track.quaternions[rows],
        track.rates[rows],
        covariance,
        flags=flags,
        fit=fit,
    )
    if (share := np.mean(history.quality == Quality.NONE)) > 0.5:
        warning = f"This estimator has no attitude for {share:.0%} of the epochs. {advice} Try definitive."
        return replace(history, fit=replace(fit, warnings=(*fit.warnings, warning)))
    return history


def _miss(part: Sightings, to_gcrf: Floats) -> Floats:
    predicted = apply_inverse(to_gcrf[part.epochs], part.gcrf)
    return (
        part.body - predicted if part.cosine is None else (part.cosine - dot(part.body, predicted))[:, None]
    )


def _running_misfit(part: Sightings, miss: Floats, count: int) -> Floats:
    """At every epoch, the mean square in sigmas² of the nearest samples."""
    squares = dot(miss, miss) / part.sigma**2 / min(miss.shape[1], 2)
    known = np.isfinite(squares)
    if not known.any():
        return np.zeros(count)
    return np.interp(np.arange(count), part.epochs[known], uniform_filter1d(squares[known], _WINDOW), 0, 0)


def _residuals(readings: Readings, misses: list[tuple[Sightings, Floats]]) -> dict[str, Residuals]:
    report, observations = {}, readings.observations
    for sensor in dict.fromkeys(part.sensor for part, _ in misses):
        own = [(part, miss) for part, miss in misses if part.sensor is sensor]
        epochs, width = np.unique(np.concatenate([part.epochs for part, _ in own])), own[0][1].shape[1]
        values = np.full((len(epochs), len(own), width), np.nan)
        for column, (part, miss) in enumerate(own):
            values[np.searchsorted(epochs, part.epochs), column] = miss
        values = values.reshape(len(epochs), -1)
        sigma = float(np.sqrt(np.mean(np.concatenate([part.sigma for part, _ in own]) ** 2)))
        unit = ("deg", np.pi / 180) if width == 3 else ("full_scale", 1.0)
        if isinstance(sensor, Magnetometer) and sensor.sigma:
            values *= norm(observations.references.field_gcrf[epochs])[:, None]
            sigma, unit = sensor.sigma, ("nT", 1e-9)
        report[sensor.name] = Residuals(
            observations.times[epochs], values, sigma, np.zeros(len(epochs), bool), *unit
        )
    return report
