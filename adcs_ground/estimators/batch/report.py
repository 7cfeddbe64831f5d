"""From the best fit to an estimator's arrays, with the calibration, the residuals and the sensors' health."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import parallel
from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.calibration import FittedTerm
from adcs_ground.estimators.batch.evidence.loop import UNOBSERVABLE
from adcs_ground.estimators.batch.findings import findings_of, warnings_of
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.problem import BODY, CLOCK, ORBIT
from adcs_ground.estimators.batch.uncertainty.covariance import Uncertainty
from adcs_ground.estimators.batch.uncertainty.separation import Separation
from adcs_ground.estimators.batch.uncertainty.timing import Clock
from adcs_ground.estimators.batch.validity import TOO_FEW, UNKNOWN, invalid_rows, is_poor
from adcs_ground.estimators.results import Estimates
from adcs_ground.fit import FitReport, Residuals, SensorHealth, Stretch
from adcs_ground.history import Flag
from adcs_ground.sensors.base import Sensor, end_to_end
from adcs_ground.sensors.model import ALONG_TRACK
from adcs_ground.sensors.mounting import corrected
from adcs_ground.statistics import runs_of


def estimates_of(
    fit: Fit, uncertainty: Uncertainty, separations: Mapping[str, Separation], clock: Clock | None
) -> Estimates:
    problem, times, covariance = fit.problem, fit.problem.observations.times, uncertainty.covariance.copy()
    quaternions, rates = np.full((len(times), 4), np.nan), np.full((len(times), 3), np.nan)
    flags, troubles, valid = np.full(len(times), Flag.FIT_FAILED, dtype=np.uint16), [], []
    with np.errstate(invalid="ignore"):  # a negative variance leaves its row with no attitude
        sigma = np.sqrt(np.einsum("kii->k", covariance))
    for epochs, reason in fit.unsolved:
        flags[epochs] = 0 if reason == UNOBSERVABLE else Flag.FIT_FAILED
        flags[epochs.start] |= np.uint16(Flag.ARC_START)
        troubles.append(
            Stretch(
                int(times[epochs][0]), int(times[epochs][-1]), TOO_FEW if reason == UNOBSERVABLE else reason
            )
        )
    for arc in fit.arcs:
        epochs = arc.epochs
        quaternions[epochs], rates[epochs] = arc.trajectory.quaternions, arc.trajectory.rates
        flags[epochs] = uncertainty.is_ambiguous[epochs] * np.uint16(Flag.AMBIGUOUS)
        flags[epochs.start] |= np.uint16(Flag.ARC_START)
        for invalid in invalid_rows(fit, arc, sigma[epochs]):
            rows = invalid.rows & np.isfinite(quaternions[epochs, 0])
            quaternions[epochs][rows], covariance[epochs][rows] = np.nan, np.nan
            flags[epochs][rows] |= np.uint16(Flag.FIT_FAILED * invalid.has_failed)
            troubles += _stretches(times[epochs], rows, invalid.reason)
        valid += [arc] * bool(
            np.any(np.isfinite(quaternions[epochs, 0]) & (sigma[epochs] < const.UNOBSERVABLE_SIGMA))
        )
    if is_poor(fit):
        troubles = [
            replace(trouble, reason=UNKNOWN) if trouble.reason == TOO_FEW else trouble for trouble in troubles
        ]
    findings = tuple(findings_of(fit, clock)) if valid else ()
    fit, biases, optics = replace(fit, arcs=tuple(valid)), {}, {}
    for sensor in problem.sensors:
        misfit = fit.misfit_of(sensor)
        for name, bias in sensor.published_bias(misfit.terms).items():
            biases[name] = np.column_stack(
                [np.interp(np.arange(len(times)), problem.epochs[sensor.name], axis) for axis in bias.T]
            )
        if valid and (found := sensor.optics(misfit)):
            optics[sensor.name] = found
    residuals = {sensor.name: _residuals(fit, sensor) for sensor in problem.sensors}
    calibrated = [_calibrated(fit, sensor, residuals[sensor.name]) for sensor in problem.sensors if valid]
    report = FitReport(
        calibration=_calibration(fit) if valid else {},
        residuals=residuals,
        calibrated_sensors=(
            *calibrated,
            *(sensor for sensor in problem.observations.sensors if not sensor.measures),
        ),
        warnings=tuple(warnings_of(fit, troubles, separations)),
        findings=findings,
        health={
            sensor.name: _health(fit, sensor, separations.get(sensor.name), covariance)
            for sensor in problem.sensors
        },
        clock=clock.report() if clock and valid else None,
        optics=optics,
        troubles=(
            *troubles,
            *(stretch for pair in uncertainty.widened for stretch in _stretches(times, *pair)),
        ),
    )
    return Estimates(quaternions, rates, covariance, flags, biases, report)


def _stretches(times: Times, rows: Mask, reason: str) -> list[Stretch]:
    return [Stretch(int(times[run][0]), int(times[run][-1]), reason) for run in runs_of(rows)]


def _residuals(fit: Fit, sensor: Sensor) -> Residuals:
    problem, channels = fit.problem, fit.problem.channels[sensor.name]
    values = np.full((len(sensor.times), sensor.width), np.nan)
    rejected = np.zeros(len(sensor.times), dtype=bool)
    for arc in fit.arcs:
        samples = problem.samples_in(sensor, arc.epochs)
        own = problem.epochs[sensor.name][samples] - arc.epochs.start, channels
        values[samples] = np.where(
            np.isnan(scores := arc.posterior.scores[own]) | ~problem.trusted[arc.epochs][own],
            np.nan,
            arc.posterior.residuals[own],
        )
        rejected[samples] = np.any(
            ~problem.trusted[arc.epochs][own] | (np.abs(scores) > const.REJECTED_SIGMAS), axis=1
        )
    sigma, values = float(np.sqrt(np.mean(fit.noise[channels] ** 2))), sensor.published_residuals(values)
    return Residuals(sensor.times, values, sigma, rejected, *sensor.unit, sensor.residual_names)


def _health(fit: Fit, sensor: Sensor, separation: Separation | None, covariance: Floats) -> SensorHealth:
    channels, compared, kept = fit.problem.channels[sensor.name], 0, 0.0
    for arc in fit.arcs:
        compared += int(np.isfinite(arc.posterior.residuals[:, channels]).sum())
        is_kept = np.isfinite(arc.posterior.scores) & (arc.variances.weights > 0.5)
        kept += float(np.sum((is_kept & fit.problem.trusted[arc.epochs])[:, channels]))
    used_share = kept / compared if compared else 0.0
    if separation is None:
        return SensorHealth(used_share)
    variances = np.einsum("kii->k", covariance) + separation.added_variance
    if not np.isfinite(variances).any():
        return SensorHealth(used_share)
    sigma = float(np.sqrt(np.nanmedian(variances)))
    statistics = separation.statistic[np.isfinite(separation.statistic + variances)]
    return SensorHealth(
        used_share,
        float(np.sqrt(np.mean(statistics) / 3)) if len(statistics) else None,
        float(np.mean(statistics > const.SEPARATION_ALARM)) if len(statistics) else None,
        sigma if sigma < const.UNOBSERVABLE_SIGMA else None,
    )


def _calibrated(fit: Fit, sensor: Sensor, residuals: Residuals) -> Sensor:
    """The samples that were kept, as a perfect sensor would have read them."""

    def calibrated(task: tuple[Arc, slice]) -> Sensor:
        motion, terms = fit.inputs_of(sensor, *task)
        return corrected(sensor[task[1]], terms, motion)[~residuals.rejected[task[1]]]

    tasks = [
        (arc, samples)
        for arc in fit.arcs
        for epochs in fit.problem.blocks_of(arc.epochs)
        if (samples := fit.problem.samples_in(sensor, epochs)).stop > samples.start
    ]
    parts = list(parallel.in_order(calibrated, tasks, len(tasks) > len(fit.arcs)))
    return replace(end_to_end(parts[0], parts), sigma=residuals.sigma) if parts else sensor[:0]


def _calibration(fit: Fit) -> dict[str, dict[str, FittedTerm]]:
    """Each term after its last step, with the mean of its drift, and the fitted size of its drift."""
    problem, lengths = fit.problem, list(map(len, fit.arcs))
    covariance, calibration = fit.posterior.covariance, dict[str, dict[str, FittedTerm]]()
    for sensor in filter(lambda sensor: sensor.calibrate, problem.sensors):
        points = sensor.reference_points().items()
        calibration[sensor.name] = {
            name: FittedTerm(np.array([value]), np.zeros(1)) for name, value in points
        }
    for slot in (slot for slot in problem.slots if slot.key not in CLOCK and not slot.since):
        term, terms = slot.term, calibration.setdefault(slot.owner, {})
        drift = (
            np.concatenate([arc.trajectory.drift(slot) for arc in fit.arcs])
            if term.drift
            else np.zeros((1, 1))
        )
        if term.sigma:
            same = [other for other in problem.slots if (other.owner, other.term.name) == slot.key]
            variance = sum(
                np.diag(covariance[first.constants, second.constants]) for first in same for second in same
            )
            value = fit.terms_at(same, -1)[term.name] + drift.mean(axis=0)
            terms[term.name] = FittedTerm(
                value, np.sqrt(variance), term.unit, term.unit_si, term.component_names
            )
        if term.drift:
            component = fit.component(slot.key)
            has_one_size = not term.drift.local and np.isfinite(term.drift.time_s)
            size = np.array([component.value if has_one_size else np.sqrt(np.mean(drift**2))])
            name = f"{term.name}_drift" if term.sigma else term.name
            terms[name] = FittedTerm(
                size, size / np.sqrt(max(component.freedom, 1.0)), term.unit, term.unit_si
            )
    if problem.model_errors and ALONG_TRACK in problem.shared_terms:
        value = np.average([arc.trajectory.along_track_s for arc in fit.arcs], weights=lengths)
        sigma = np.sqrt(np.mean([arc.posterior.along_track_variance for arc in fit.arcs]))
        calibration.setdefault(ORBIT, {})[ALONG_TRACK.name] = FittedTerm(
            np.array([value]), np.array([sigma]), "s"
        )
    if problem.body and not problem.body.is_stated:  # the body's terms are then relative to a guess
        del calibration[BODY]
    return {owner: terms for owner, terms in calibration.items() if terms}
