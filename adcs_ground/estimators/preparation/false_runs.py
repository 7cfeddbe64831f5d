"""Runs of readings that are false together: a tracker's false lock, the Earth in a Sun sensor, or a sensor
that is settling. Robust weights cannot find these, because each reading agrees with its neighbours.

The tests here need no attitude. They only decide what the fit starts without, and it takes back a run that
fits.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.estimators.preparation.angles import angles_to_field, calibrated_field
from adcs_ground.findings import FalseRun
from adcs_ground.observations import Observations
from adcs_ground.rotations import angle_between, norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import Target
from adcs_ground.statistics import running_median, runs_of
from adcs_ground.time import SECOND, seconds_since

_GYRO_TERMS = 7  # for each part of a reading: three of the turn, three of the rate's change, and a constant


def with_false_runs(observations: Observations, prepared: Sequence[Prepared]) -> list[Prepared]:
    field, marked = calibrated_field(prepared), []
    for first in prepared:
        sensor, wild = first.sensor, first.wild.copy()
        runs = [run for run in runs_of(wild) if run.stop - run.start >= const.LEAST_COUNT]
        is_direction = sensor.senses_attitude and sensor.simple_model and sensor.target is not Target.FIELD
        if is_direction and not sensor.pulsed and len(sensor.times) >= const.LEAST_SAMPLES:
            runs += _false_directions(observations, field, sensor)
        for run in runs:
            wild[run] = True
        spans = (FalseRun(sensor.name, *sensor.times[run][[0, -1]].tolist()) for run in runs)
        marked.append(replace(first, wild=wild, false_runs=tuple(spans)))
    return marked


def _false_directions(observations: Observations, field: Sensor | None, sensor: Sensor) -> list[slice]:
    """The field is believed only if some of the segments agree with it well. Otherwise the sensor has another
    fault, or the magnetometer has."""
    steps = np.diff(sensor.times)
    is_gap = np.abs(steps / np.median(steps) - 1) > const.FEW_OUTLIERS
    segments = partial(_false_segments, sensor.times, is_gap, _jumps(observations, sensor, is_gap))
    if field is not None and (angles := angles_to_field(observations, field, sensor)):
        errors = np.abs(angle_between(angles.measured, angles.field_body) - angles.expected).max(axis=0)
        false, kept = segments(errors), errors.copy()
        for segment in false:
            kept[segment] = np.nan
        agreeing = np.count_nonzero(kept < const.FALSE_ANGLE / const.DECISIVE)
        if agreeing > max(np.isfinite(kept).sum() / 2, 2 * const.FEW_OUTLIERS * np.isfinite(errors).sum()):
            return false
    return segments(np.full(len(sensor.times), np.nan))


def _false_segments(times: Times, is_gap: Mask, jumps: Floats, angle_errors: Floats) -> list[slice]:
    """The readings are cut into spans at the gaps, and those into segments at the jumps. A segment is false
    if the field contradicts it, or if it is brief and most of its span does not agree with it. A span's first
    segment counts for less."""
    false = []
    is_known, is_far = np.isfinite(angle_errors), angle_errors > const.FALSE_ANGLE
    for first, stop in pairwise([0, *(np.flatnonzero(is_gap) + 1).tolist(), len(times)]):
        starts = np.r_[first, first + np.flatnonzero(jumps[first:stop].any(axis=1))]
        if len(starts) == 1 and not is_far[first:stop].any():
            continue
        segments = [slice(*pair) for pair in pairwise([*starts.tolist(), stop])]
        is_false = np.array([2 * is_far[own].sum() > is_known[own].sum() for own in segments])
        is_brief = np.array([np.ptp(times[own]) < const.LONGEST_LOCK_S * SECOND for own in segments])
        is_false |= _outvoted(jumps[starts], np.diff(starts, append=stop) * ~is_false) & is_brief
        false += [segment for segment, own in zip(segments, is_false, strict=True) if own]
    return false


def _outvoted(jumps: Floats, lengths: Ints) -> Mask:
    """For the segments of one span. A jump that cancels an earlier one leads back to the level from before
    that."""
    levels, open_jumps = np.arange(len(jumps)), list[int]()
    for number, jump in enumerate(jumps[1:], 1):
        cancelled = [earlier for earlier in open_jumps if norm(jump + jumps[earlier]) < norm(jump) / 2]
        if cancelled:
            levels[number], open_jumps = (
                levels[cancelled[-1] - 1],
                open_jumps[: open_jumps.index(cancelled[-1])],
            )
        else:
            open_jumps.append(number)
    votes = np.bincount(levels, np.r_[const.FIRST_RUN_SHARE * lengths[0], lengths[1:]])
    return (levels != np.argmax(votes)) | (votes.max() < const.MAJORITY * votes.sum())


def _jumps(observations: Observations, sensor: Sensor, is_gap: Mask) -> Floats:
    """(N, m): the lasting jump before each sample, where there is one. A spike jumps back."""
    readings, rows = sensor.smooth_readings(), np.flatnonzero(~is_gap)
    changes, jumps = np.diff(readings, axis=0)[rows], np.zeros(readings.shape)
    if len(changes) < const.LEAST_SAMPLES:
        return jumps
    sudden, usual = _sudden(changes)
    for gyro in (gyro for gyro in observations.sensors if gyro.measures and not gyro.senses_attitude):
        if min(len(gyro.times), len(changes)) >= const.LEAST_COUNT * _GYRO_TERMS * readings.shape[1]:
            other, less = _sudden(
                _beside_gyro(changes, (readings[rows] + readings[rows + 1]) / 2, sensor.times, rows, gyro)
            )
            sudden, usual = np.where((less < usual)[:, None], other, sudden), np.minimum(less, usual)
    least = const.LEAST_JUMP * (sensor.reading_per_radian(observations.references) or 1.0)
    is_jump = norm(sudden) > np.maximum(const.DECISIVE * usual, least)
    for shift in (-1, 1):
        is_jump &= norm(sudden + np.roll(sudden, shift, axis=0)) > norm(sudden) / 2
    jumps[1 + rows[is_jump]] = sudden[is_jump]
    return jumps


def _sudden(changes: Floats) -> tuple[Floats, Floats]:
    """What is left of the changes without a steady rate and a steady acceleration, and its usual size
    nearby."""
    changes = changes - np.cumsum(running_median(np.diff(changes, axis=0, prepend=changes[:1])), axis=0)
    usual = running_median(norm(np.diff(changes, axis=0, prepend=changes[:1])), const.SCREEN_WINDOW)
    return changes - running_median(changes), np.maximum(usual, np.median(usual))


def _beside_gyro(changes: Floats, middles: Floats, times: Times, rows: Ints, gyro: Sensor) -> Floats:
    """What a gyro leaves of the changes. They are linear in the reading times the turn, whatever the gyro's
    calibration, and a lag adds the change of the rate."""
    seconds, at = (seconds_since(own, times[0]) for own in (gyro.times, times))
    rates = running_median(gyro.values, 3)
    angles = np.cumsum(
        (rates + np.roll(rates, 1, axis=0)) / 2 * np.diff(seconds, prepend=seconds[0])[:, None], axis=0
    )
    turns = np.column_stack([np.diff(np.interp(at, seconds, axis))[rows] for axis in np.c_[angles, rates].T])
    design, weights = (
        (middles[:, :, None] * np.c_[turns, np.ones(len(rows))][:, None]).reshape(len(rows), -1),
        np.ones((len(rows), 1)),
    )
    for _ in range(const.LEAST_COUNT):
        left = changes - design @ np.linalg.lstsq(design * weights, changes * weights, rcond=1e-6)[0]
        weights = 1 / np.hypot(1, norm(left) / (np.median(norm(left)) + 1e-12))[:, None]
    return left
