"""From an estimator's arrays to a graded history whose sigma can be believed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.grading import graded_history
from adcs_ground.estimators.replay import inflation
from adcs_ground.estimators.replay.cross_check import cross_check
from adcs_ground.estimators.replay.inflation import VectorResiduals
from adcs_ground.estimators.replay.readings import ReplayInput
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.history import AttitudeHistory, Flag, Quality
from adcs_ground.rotations import to_matrix
from adcs_ground.sensors.base import Sensor

_MOSTLY = 0.5  # of the epochs: with no attitude for more than this share, the estimator was a poor choice
_NO_CALIBRATION = (
    "This estimator has no attitude, because it needs the calibration of definitive, and definitive finds no "
    "attitude. Run definitive to see why."
)


class AttitudeSeries(NamedTuple):
    """An estimator's raw result, with a row for each of N epochs. NaN where there is no estimate."""

    quaternions: Floats
    """(N, 4): scalar last, body to GCRF."""
    rates: Floats
    """(N, 3): rad/s, in body axes."""
    covariance: Floats
    """(N, 3, 3): of the attitude error, a small rotation in body axes, in rad²."""

    @classmethod
    def empty(cls, count: int) -> "AttitudeSeries":
        return cls(np.full((count, 4), np.nan), np.full((count, 3), np.nan), np.full((count, 3, 3), np.nan))


def with_inflation(readings: ReplayInput, series: AttitudeSeries) -> AttitudeSeries:
    """The series, with its covariance inflated wherever the readings disagree with its attitude."""
    body_to_gcrf = to_matrix(series.quaternions)
    residuals = [VectorResiduals.of(part, body_to_gcrf) for part in readings.usable]
    covariance = inflation.inflated(series.covariance, residuals, body_to_gcrf, readings.past_only)
    return series._replace(covariance=covariance)


def finished(
    readings: ReplayInput,
    series: AttitudeSeries,
    arc_starts: Mask,
    used: Iterable[Sensor] | None,
    advice: str,
    warnings: Iterable[str] = (),
) -> AttitudeHistory:
    """Grade the series at the epochs that were asked for, and add the residuals and the warnings.

    `arc_starts` is (N,). `used` are the sensors that the estimator took in, and every other one gets a
    warning. It is None if the estimator could not run. `advice` says when this estimator has no attitude, for
    a warning if that is most of the time.
    """
    observations, run = readings.observations, readings.calibration_run
    body_to_gcrf = to_matrix(series.quaternions)
    residuals = [VectorResiduals.of(part, body_to_gcrf) for part in readings.usable]
    rows = np.searchsorted(observations.times, readings.asked)
    quaternions, rates, covariance = (column[rows] for column in series)
    flags = np.zeros(len(rows), dtype=np.uint16)
    flags[np.minimum(np.searchsorted(rows, np.flatnonzero(arc_starts)), len(rows) - 1)] = Flag.ARC_START
    fit = FitReport()
    if run is not None:
        # What the calibration leaves wrong is no noise, and no filter averages it away.
        checked = cross_check(quaternions, covariance + run.covariance, run.at(readings.asked))
        covariance, warnings = checked.covariance, (*checked.warnings, *warnings)
        flags |= run.flags & np.uint16(Flag.OUTLIER | Flag.AMBIGUOUS)
        flags[checked.lost] |= np.uint16(Flag.FIT_FAILED)
        # These rows keep their tags, so the report must not say that the clock was corrected.
        clock = None if run.fit.clock and run.fit.clock.is_corrected else run.fit.clock
        fit = replace(run.fit, clock=clock, troubles=(*checked.troubles, *run.fit.troubles))
    fit = replace(fit, residuals=_reported(readings, residuals))
    if readings.past_only:
        flags[inflation.large_so_far(residuals, len(arc_starts))[rows]] |= np.uint16(Flag.LARGE_RESIDUALS)
    judged = None if readings.past_only else fit
    history = graded_history(
        observations.references[rows], quaternions, rates, covariance, flags=flags, fit=judged
    )
    notes = [*fit.warnings, *warnings]
    empty = history.quality == Quality.NONE
    if run is not None and not run.known.any():
        return replace(history, fit=replace(fit, warnings=(*notes, _NO_CALIBRATION)))
    if np.mean(empty & (flags & Flag.FIT_FAILED == 0)) > _MOSTLY:  # the cross-check explains its own rows
        notes.append(
            f"This estimator has no attitude for {empty.mean():.0%} of the epochs. {advice} Try definitive."
        )
    notes += [] if used is None else _unused(readings, used)
    return replace(history, fit=replace(fit, warnings=tuple(notes)))


def _unused(readings: ReplayInput, used: Iterable[Sensor]) -> list[str]:
    """A warning for each sensor that was given with readings and had no part in the result."""
    used_names = {sensor.name for sensor in used}
    rate_sensors = {one.name for one in readings.observations.sensors if not one.senses_attitude}
    observed, whole = (
        {part.sensor.name for part in parts} for parts in (readings.observed, readings.vectors)
    )
    warnings = []
    for name in readings.sensor_names:
        if name in used_names:
            continue
        if name in rate_sensors and used_names & rate_sensors:
            cause = "it takes only one gyro"
        elif name in rate_sensors:
            cause = "it has no use for this sensor's rates"
        elif name in whole:
            cause = "other sensors always gave the two directions that it takes"
        elif name in observed:
            cause = "it needs whole directions, and this sensor's readings never determine one"
        else:
            cause = "no reading of this sensor gave a direction that it could use"
        warnings.append(
            f"This estimator did not use the sensor {name}, because {cause}. "
            "The estimators definitive and mekf use every sensor."
        )
    return warnings


def _reported(readings: ReplayInput, residuals: list[VectorResiduals]) -> dict[str, Residuals]:
    """Each sensor's residuals side by side, in the sensor's unit or, with none, as a share of full scale."""
    report = {}
    for sensor in dict.fromkeys(one.observed.sensor for one in residuals):
        own = [one for one in residuals if one.observed.sensor is sensor]
        epochs = np.unique(np.concatenate([one.observed.epochs for one in own]))
        blocks = []
        for one in own:
            block = np.full((len(epochs), one.values.shape[1]), np.nan)
            block[np.searchsorted(epochs, one.observed.epochs)] = one.values * one.observed.magnitude[:, None]
            blocks.append(block)
        sigmas = np.concatenate([one.observed.sigma * one.observed.magnitude for one in own])
        unit = sensor.unit if sensor.unit[0] else ("full_scale", 1.0)
        times, rejected = readings.observations.times[epochs], np.zeros(len(epochs), dtype=bool)
        report[sensor.name] = Residuals(
            times, np.hstack(blocks), float(np.sqrt(np.mean(sigmas**2))), rejected, *unit
        )
    return report
