"""From the solver's estimate to a graded history, with its calibration and its warnings."""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import parallel
from adcs_ground.arrays import Floats
from adcs_ground.calibration import FittedTerm
from adcs_ground.estimators.batch.anchors import weakest_link
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.clock import clock_of
from adcs_ground.estimators.batch.covariance import published_covariance
from adcs_ground.estimators.batch.fitting import misfit_of
from adcs_ground.estimators.batch.problem import BODY, CLOCK, ORBIT
from adcs_ground.estimators.batch.schedule import Solution
from adcs_ground.estimators.batch.separation import Separations, variance_inflation
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.batch.wording import clock_warnings, troubles_of, warnings_of
from adcs_ground.estimators.results import Estimates, published_bias
from adcs_ground.fit import CellOptics, FitReport, Residuals, SensorHealth
from adcs_ground.history import Flag
from adcs_ground.rotations import difference, norm
from adcs_ground.sensors.base import Sensor, end_to_end
from adcs_ground.sensors.cell_optics import response
from adcs_ground.sensors.cell_survey import shadow_map
from adcs_ground.sensors.model import ALONG_TRACK, Misfit
from adcs_ground.sensors.mounting import corrected
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.three_axis import ThreeAxisSensor
from adcs_ground.statistics import in_blocks


def estimates_of(solution: Solution, separations: Separations) -> Estimates:
    solver, arcs = solution.solver, solution.arcs
    clock = clock_of(solver, arcs, variance_inflation(separations))
    problem, count = solver.problem, len(solver.problem.observations.times)
    quaternions, rates, covariance = (np.full((count, *shape), np.nan) for shape in ((4,), (3,), (3, 3)))
    flags, is_adrift = np.full(count, Flag.FIT_FAILED, dtype=np.uint16), np.zeros(count, dtype=bool)
    for choice in solution.choices:
        arc, rows = choice.best, choice.best.epochs
        if arc.is_active:
            own = {name: by_arc[arc] for name, by_arc in separations.items() if arc in by_arc}
            quaternions[rows], rates[rows] = arc.quaternions, arc.rates
            covariance[rows] = published_covariance(problem, arc, own, clock)
        if not arc.failure:
            flags[rows] = 0
        for other in choice.close:
            offsets = difference(quaternions[other.epochs], other.quaternions)
            covariance[other.epochs] += offsets[:, :, None] * offsets[:, None] / 4
            flags[other.epochs][norm(offsets) > const.DISTINCT_ANGLE] |= np.uint16(Flag.AMBIGUOUS)
        if arc.is_active:
            with np.errstate(invalid="ignore"):  # a negative variance leaves its row with no attitude
                sigma = np.sqrt(np.einsum("kii->k", covariance[rows]))
            reach, is_adrift[rows] = weakest_link(problem, arc, sigma)
            covariance[rows] *= (reach / sigma)[:, None, None] ** 2
        flags[rows.start] |= np.uint16(Flag.ARC_START)
    biases: dict[str, Floats] = {}
    residuals, optics = {}, {}
    for sensor in problem.sensors:
        misfit = misfit_of(solver, arcs, sensor)
        residuals[sensor.name] = _residuals(solver, arcs, sensor)
        if isinstance(sensor, ThreeAxisSensor) and sensor.calibrate:
            at, bias = problem.epochs[sensor.name], sensor.total_bias(misfit.terms)
            biases |= published_bias(
                sensor, np.column_stack([np.interp(np.arange(count), at, axis) for axis in bias.T])
            )
        if isinstance(sensor, SolarCells) and sensor.calibrate and arcs:
            optics[sensor.name] = _optics(sensor, misfit)
    calibrated = [_calibrated(solver, arcs, one, residuals[one.name]) for one in problem.sensors if arcs]
    diagnoses = clock_warnings(clock.report(), clock.is_suspect) if clock else []
    report = FitReport(
        calibration=_calibration(solver, arcs) if arcs else {},
        residuals=residuals,
        calibrated_sensors=(*calibrated, *(one for one in problem.observations.sensors if not one.measures)),
        warnings=(*diagnoses, *warnings_of(solver, solution.choices, separations)),
        diagnoses=tuple(diagnoses),
        health={one.name: _health(arcs, separations, one, covariance) for one in problem.sensors},
        clock=clock.report() if clock else None,
        optics=optics,
        troubles=tuple(troubles_of(problem, solution.choices, separations, is_adrift)),
    )
    return Estimates(quaternions, rates, covariance, flags, biases, report)


def _residuals(solver: Solver, arcs: list[Arc], sensor: Sensor) -> Residuals:
    values, rejected = (
        np.full((len(sensor.times), sensor.width), np.nan),
        np.zeros(len(sensor.times), dtype=bool),
    )
    for fit in (arc.fits[sensor.name] for arc in arcs):
        values[fit.samples] = np.where(np.isnan(fit.scores), np.nan, fit.residuals)
        rejected[fit.samples] = fit.wild | (np.abs(fit.scores) > const.REJECTED_SIGMAS).any(axis=1)
    sigma = float(np.sqrt(np.mean(solver.components.noise[sensor.name] ** 2)))
    return Residuals(
        sensor.times, sensor.published_residuals(values), sigma, rejected, *sensor.unit, sensor.residual_names
    )


def _optics(cells: SolarCells, misfit: Misfit) -> CellOptics:
    light, incidences = cells.direct_light(misfit), np.radians(np.arange(91.0))
    curve = response(np.cos(incidences), cells.edge, misfit.terms.get("response")).value.clip(min=0)
    return CellOptics(
        cells.names, cells.edge, incidences, curve, *shadow_map(light, cells.edge, cells.shadowed)
    )


def _health(arcs: list[Arc], every: Separations, sensor: Sensor, covariance: Floats) -> SensorHealth:
    fits = [arc.fits[sensor.name] for arc in arcs]
    compared = sum(np.count_nonzero(np.isfinite(fit.residuals)) for fit in fits)
    kept = sum(
        np.sum((np.isfinite(fit.scores) & (fit.weights > 0.5)) / fit.discount[:, None]) for fit in fits
    )
    used_share = float(kept / compared) if compared else 0.0
    if not (by_arc := {arc: one for arc, one in every.get(sensor.name, {}).items() if arc.is_active}):
        return SensorHealth(used_share)
    separations = list(by_arc.values())
    statistics = np.concatenate([one.statistic[np.isfinite(one.statistic)] for one in separations])
    variances = [
        np.einsum("kii->k", covariance[arc.epochs]) + one.added_variance for arc, one in by_arc.items()
    ]
    sigma = float(np.sqrt(np.median(np.concatenate(variances))))
    tested = len(statistics) > 0
    return SensorHealth(
        used_share,
        float(np.sqrt(np.mean(statistics) / 3)) if tested else None,
        float(np.mean(statistics > const.SEPARATION_ALARM)) if tested and separations[0].can_alarm else None,
        sigma if sigma < const.UNOBSERVABLE_SIGMA else None,
    )


def _calibrated(solver: Solver, arcs: list[Arc], sensor: Sensor, residuals: Residuals) -> Sensor:
    """The samples that were kept, as a perfect sensor would have read them."""
    problem = solver.problem

    def calibrated(task: tuple[Arc, slice]) -> Sensor:
        arc, samples = task
        terms = arc.terms_at(problem, solver.constants, sensor, samples)
        part = corrected(sensor[samples], terms, arc.motion_at(problem, sensor, samples))
        return part[~residuals.rejected[samples]]

    tasks = [(arc, samples) for arc in arcs for samples in in_blocks(arc.fits[sensor.name].samples)]
    parts = list(parallel.in_order(calibrated, tasks, len(tasks) > len(arcs)))
    return replace(end_to_end(parts[0], parts), sigma=residuals.sigma) if parts else sensor[:0]


def _calibration(solver: Solver, arcs: list[Arc]) -> dict[str, dict[str, FittedTerm]]:
    """Each term's mean over the span, and the fitted size of its drift."""
    assert solver.latest is not None
    problem, lengths = solver.problem, [len(arc) for arc in arcs]
    sigmas = np.sqrt(np.diag(solver.posterior(solver.latest.about(problem, solver.constants)).covariance))
    calibration = {
        one.name: {
            name: FittedTerm(np.array([value]), np.zeros(1)) for name, value in one.reference_points().items()
        }
        for one in problem.sensors
        if one.calibrate
    }
    for slot in (one for one in problem.slots if one.key not in CLOCK):
        term, terms = slot.term, calibration.setdefault(slot.owner, {})
        if term.sigma:
            value = solver.constants.get(slot.key, np.zeros(term.size))
            if term.drift:
                value = value + np.average(
                    [arc.drift(slot).mean(axis=0) for arc in arcs], axis=0, weights=lengths
                )
            terms[term.name] = FittedTerm(
                value, sigmas[slot.constants], term.unit, term.unit_si, term.component_names
            )
        if term.drift:
            size, sigma = solver.components.drift(slot).value, solver.components.drift(slot).sigma
            if term.drift.local or np.isinf(term.drift.time_s):  # these have no one size, so give their rms
                rms = np.sqrt(np.mean(np.concatenate([arc.drift(slot) for arc in arcs]) ** 2))
                size, sigma = rms, rms * sigma / size
            name = f"{term.name}_drift" if term.sigma else term.name
            terms[name] = FittedTerm(np.array([size]), np.array([sigma]), term.unit, term.unit_si)
    if problem.model_errors and any(ALONG_TRACK in one.shared_terms for one in problem.sensors):
        value = np.average([arc.along_track_s for arc in arcs], weights=lengths)
        sigma = np.sqrt(np.mean([arc.along_track_variance for arc in arcs]))
        calibration.setdefault(ORBIT, {})[ALONG_TRACK.name] = FittedTerm(
            np.array([value]), np.array([sigma]), "s"
        )
    if problem.body and not problem.body.is_stated:  # the body's terms are then relative to a guess
        del calibration[BODY]
    return {owner: terms for owner, terms in calibration.items() if terms}
