"""`mekf`: a multiplicative extended Kalman filter, with a backward smoothing pass.

It follows the drifting biases of a gyro and a magnetometer, and the common gain of solar cells. The
magnetometer's stretch comes from the field's strength beforehand. It fits no other calibration and no flaw,
so its sigma allows for them instead.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.calibration import FittedTerm
from adcs_ground.estimators.acquisition.filter import Filter, make_filter
from adcs_ground.estimators.acquisition.tracking import Track, find_tracks
from adcs_ground.estimators.batch.search.judge import Judge
from adcs_ground.estimators.batch.search.loop import Search
from adcs_ground.estimators.diagnosis.consent import accepted, with_offsets_restored
from adcs_ground.estimators.diagnosis.search import Searcher
from adcs_ground.estimators.grading import fits_none
from adcs_ground.estimators.preparation.sensors import split_at_gaps
from adcs_ground.estimators.recursive.mekf_integrity import unchecked_stretches, with_unmodelled_errors
from adcs_ground.estimators.results import (
    Estimates,
    lacks_attitude_sensor,
    published_history,
    stated_body,
    with_centred_tags,
    with_nonlinearity,
)
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, norm, to_matrix
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import AXES, SYMMETRIC_ELEMENTS, Motion
from adcs_ground.sensors.mounting import compare_mounted
from adcs_ground.spacecraft import Spacecraft

_LEFT_OUT = (
    "The readings of {} were left out, because under the simple model of mekf they contradict the other "
    "sensors. The estimator definitive models their shadows and their response, and may be able to use "
    "them."
)


@dataclass(frozen=True)
class Settings:
    smooth: bool = True
    """False gives the forward pass alone."""


@dataclass(frozen=True)
class _Pass:
    """The filter's result, with a row for each epoch."""

    states: Floats
    covariance: Floats
    """(N, 3, 3), of the attitude in body axes."""
    variances: Floats
    """Of all the error states."""
    innovations: Floats
    flags: NDArray[np.uint16]


def lacks(observations: Observations, spacecraft: Spacecraft) -> str | None:
    return lacks_attitude_sensor(observations)


def estimate(given: Observations, spacecraft: Spacecraft, settings: Settings) -> AttitudeHistory:
    diagnosis = Searcher(Judge(Search(spacecraft)), spacecraft.calibration, tries_mirror=False).diagnose(
        with_centred_tags(given)
    )
    observations, prepared, findings = diagnosis.observations, diagnosis.prepared, accepted(diagnosis)
    mekf = make_filter(observations, prepared, stated_body(spacecraft))
    found, separation, warnings = _run(mekf, observations, settings), np.zeros(1), list[str]()
    simple = [one for one in prepared if one.sensor.simple_model]
    if len(simple) < len(prepared) and any(one.sensor.senses_attitude for one in simple):
        plain = make_filter(observations, simple, stated_body(spacecraft))
        turn, sigma = _separation(found, without := _run(plain, observations, settings))
        if (
            np.mean(norm(turn) > np.maximum(const.DISTINCT_SIGMAS * sigma, const.SIMPLE_SIGMA))
            > const.FEW_OUTLIERS
        ):
            warnings = [_LEFT_OUT.format(one.sensor.name) for one in prepared if not one.sensor.simple_model]
            prepared, mekf, found = simple, plain, without
        separation = turn[:, :, None] * turn[:, None] / 4
    biases: dict[str, Floats] = {}
    calibration, residuals = {}, {}
    for owner, (one, followed) in enumerate(mekf.calibrations(observations, found.states)):
        sensor, terms = one.sensor, {**prepared[owner].terms, **followed}
        if "bias" in followed:
            columns = mekf.bias_columns[sensor.name]
            bias = prepared[owner].terms["bias"] + found.states[:, 1:][:, columns]
            biases |= sensor.published_bias({"bias": bias})
            calibration[sensor.name] = _calibration(one, bias, found.variances[:, columns])
        residuals[sensor.name] = _residuals(
            observations, one, found.states, found.innovations[:, mekf.owners == owner], terms
        )
    found.flags[_lost(observations, prepared, residuals, found.flags)] |= np.uint16(Flag.FIT_FAILED)
    covariance = with_unmodelled_errors(observations, mekf, found.covariance, residuals) + separation
    troubles = unchecked_stretches(observations, prepared, found.flags, covariance)
    for stretch in troubles:
        covariance[(observations.times >= stretch.start) & (observations.times <= stretch.stop)] = np.nan
    estimates = Estimates(
        found.states[:, :4],
        found.states[:, 4:7],
        with_nonlinearity(covariance, const.LINEAR_SIGMA),
        found.flags,
        biases,
        FitReport(calibration, residuals, warnings=tuple(warnings), troubles=troubles),
    )
    return with_offsets_restored(published_history(given, observations, estimates, findings), diagnosis)


def _run(mekf: Filter, observations: Observations, settings: Settings) -> _Pass:
    count = len(observations.times)
    states, covariance, innovations, _ = mekf.blank_record(count)
    variances = np.full((count, len(mekf.first_covariance)), np.nan)
    flags = np.full(count, Flag.FIT_FAILED, dtype=np.uint16)
    for track in find_tracks(mekf, split_at_gaps(observations), whole_covariance=True):
        rows, record = track.epochs, track.record
        for solution in (track, *track.alternatives) if settings.smooth else ():
            mekf.smooth(solution.record, rows.start, solution.acceleration)
        states[rows], innovations[rows] = record.states, record.innovations
        variances[rows] = np.einsum("nii->ni", record.covariances)
        covariance[rows], flags[rows] = _body_covariance(track)
        flags[rows.start] |= np.uint16(Flag.ARC_START)
    return _Pass(states, covariance, variances, innovations, flags)


def _body_covariance(track: Track) -> tuple[Floats, int]:
    """In body axes, and wide enough to cover any other hypothesis that fits as well."""
    quaternions = track.record.states[:, :4]
    to_gcrf = to_matrix(quaternions)
    covariance = to_gcrf.mT @ track.record.covariances[:, :3, :3] @ to_gcrf
    close = [other for other in track.alternatives if other.cost < track.cost + const.FILTER_EQUALLY_GOOD]
    for other in close:
        offset = difference(quaternions, other.record.states[:, :4])
        covariance += offset[:, :, None] * offset[:, None] / (1 + len(close))
    return covariance, Flag.AMBIGUOUS if close else 0


def _separation(whole: _Pass, simple: _Pass) -> tuple[Floats, Floats]:
    """The turn to the solution from the sensors with simple models, and that solution's total sigma.

    The turn is zero unless that solution is good and clearly different.
    """
    turn = np.nan_to_num(difference(whole.states[:, :4], simple.states[:, :4]))
    sigma = np.sqrt(np.abs(np.einsum("nii->n", simple.covariance)))
    return turn * ((sigma < const.LINEAR_SIGMA) & (norm(turn) > sigma))[:, None], sigma


def _lost(
    observations: Observations,
    prepared: list[Prepared],
    residuals: dict[str, Residuals],
    flags: NDArray[np.uint16],
) -> Mask:
    senses = [one.sensor for one in prepared if one.sensor.senses_attitude]
    lost = fits_none(observations.times, [residuals[one.name] for one in senses])
    # A magnetometer has bad spells, but any other sensor that disagrees may be the one that is right.
    for one in (one for one in senses if not one.models_drifts):
        lost |= fits_none(observations.times, [residuals[one.name]])
    for track in np.split(lost, np.flatnonzero(flags & Flag.ARC_START)):
        track |= 2 * track.sum() > len(track)  # the few rows of a wrong track that fit do so by chance
    return lost


def _calibration(one: Prepared, bias: Floats, variances: Floats) -> dict[str, FittedTerm]:
    # The filter takes the stretch as known, and puts that error into the bias.
    field = np.median(norm(one.sensor.values - one.terms["bias"]))
    sigma = np.sqrt(np.nanmean(np.abs(variances), axis=0) + np.mean(one.sigmas["stretch"] ** 2) * field**2)
    terms = {"bias": FittedTerm(np.nanmean(bias, axis=0), sigma, *one.sensor.unit, AXES)}
    if "stretch" in one.measured:
        terms["stretch"] = FittedTerm(one.terms["stretch"], one.sigmas["stretch"], labels=SYMMETRIC_ELEMENTS)
    return terms


def _residuals(
    observations: Observations, one: Prepared, states: Floats, innovations: Floats, terms: dict[str, Floats]
) -> Residuals:
    sensor, epochs = one.sensor, observations.epochs_of(one.sensor)
    known = np.isfinite(states[epochs, 0])
    states = np.where(known[:, None], states[epochs, :7], [0, 0, 0, 1, 0, 0, 0])
    still = np.zeros((len(epochs), 3))
    motion = Motion(states[:, :4], states[:, 4:], observations.references[epochs], still)
    values = np.where(
        known[:, None],
        compare_mounted(replace(sensor, sigma=None), motion, np.zeros((1, 3, 2)), terms).residuals,
        np.nan,
    )
    rejected = one.wild | (np.abs(innovations[epochs]) > const.REJECTED_SIGMAS).any(axis=1)
    return Residuals(
        sensor.times, values, sensor.filter_model(one).noise, rejected, *sensor.unit, sensor.residual_names
    )
