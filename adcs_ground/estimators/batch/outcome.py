"""From the solver's state to a graded history, its calibration and its warnings."""

from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.calibration import FittedTerm
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.linearise import compare
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.rivals import Choice
from adcs_ground.estimators.batch.solver import HOPELESS_SIGMA, Solver
from adcs_ground.estimators.diagnosis.field_strength import Doubt
from adcs_ground.estimators.grading import DEGRADED_SIGMA_DEG, graded_history
from adcs_ground.estimators.results import published_bias, reference_points
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.rotations import difference, norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.mounting import ALIGNMENT, corrected
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.triad import Triad
from adcs_ground.time import describe

_REJECTED = 4.5  # sigmas
_UNDERSTATED = 1.3


def judge(problem: Problem, arc: Arc) -> None:
    """Mark an arc as failed if its fit cannot be believed."""
    if not arc.is_active:
        return
    sigma = arc.sigma
    if not np.isfinite(sigma).all():
        arc.failure = "the fit diverged"
    elif (
        np.median(sigma) < HOPELESS_SIGMA and np.median(norm(arc.last_turn) / (sigma + np.radians(0.02))) > 3
    ):
        arc.failure = "the fit did not settle"
    else:
        senses = [
            one for one, sensor in zip(arc.readouts, problem.sensors, strict=True) if sensor.senses_attitude
        ]
        scores = np.concatenate([np.abs(one.scores[np.isfinite(one.scores)]) for one in senses])
        if len(scores) and np.mean(scores > _REJECTED) > 0.4:
            arc.failure = "too many readings fit no attitude"


def history_of(solver: Solver, choices: list[Choice], doubts: list[Doubt]) -> AttitudeHistory:
    problem, count = solver.problem, len(solver.problem.observations.times)
    quaternions, rates, drifts = (np.full((count, width), np.nan) for width in (4, 3, problem.drifts))
    covariance, flags = np.full((count, 3, 3), np.nan), np.full(count, Flag.FIT_FAILED, dtype=np.uint16)
    arcs = [choice.best for choice in choices if choice.best.is_active]
    for choice in choices:
        arc, rows = choice.best, choice.best.epochs
        if arc.hopeless:
            flags[rows] = 0
        elif not arc.failure:
            quaternions[rows], rates[rows], drifts[rows] = arc.quaternions, arc.rates, arc.drifts
            covariance[rows], flags[rows] = (
                _covariance(problem, choice),
                Flag.AMBIGUOUS if choice.close else 0,
            )
        flags[rows.start] |= np.uint16(Flag.ARC_START)
    covariance += sum(doubt.sigma**2 for doubt in doubts) * np.eye(3)
    biases = {}
    for sensor in problem.sensors:
        if isinstance(sensor, Triad) and sensor.calibrate:
            biases |= published_bias(sensor, _bias_history(solver, sensor, drifts))
    residuals = {sensor.name: _residuals(solver, arcs, index) for index, sensor in enumerate(problem.sensors)}
    sensors = [
        _calibrated(solver, arcs, n, residuals[one.name]) for n, one in enumerate(problem.sensors) if arcs
    ]
    fit = FitReport(
        calibration=_calibration(solver, arcs) if arcs else {},
        residuals=residuals,
        calibrated_sensors=(*sensors, *(one for one in problem.observations.sensors if not one.measures)),
        warnings=(
            *(doubt.warning for doubt in doubts),
            *_noise_warnings(solver), *_alignment_warnings(solver),
            *_arc_warnings(problem, choices),
        ),
    )
    return graded_history(
        problem.observations.references, quaternions, rates, covariance, flags=flags, biases=biases, fit=fit
    )


def _covariance(problem: Problem, choice: Choice) -> Floats:
    """Widened for correlated residuals, for what the last step left undone, and to cover close rivals."""
    arc = choice.best
    triads = [
        one.correlation
        for one, sensor in zip(arc.readouts, problem.sensors, strict=True)
        if isinstance(sensor, Triad)
    ]
    offsets = [arc.last_turn, *(difference(arc.quaternions, rival.quaternions) / 2 for rival in choice.close)]
    return arc.covariance * max([1.0, *triads]) + sum(one[:, :, None] * one[:, None] for one in offsets)


def _bias_history(solver: Solver, sensor: Triad, drifts: Floats) -> Floats:
    terms = solver.problem.values_of(sensor, solver.constants, drifts)
    if "bias_per_degree" not in terms:
        return terms["bias"]
    warmth = sensor.total_bias({"bias_per_degree": terms["bias_per_degree"]})
    at = solver.problem.observations.epochs_of(sensor)
    return terms["bias"] + np.stack(
        [np.interp(np.arange(len(drifts)), at, axis) for axis in warmth.T], axis=1
    )


def _residuals(solver: Solver, arcs: list[Arc], index: int) -> Residuals:
    sensor = solver.problem.sensors[index]
    values, rejected = (
        np.full((len(sensor.times), sensor.width), np.nan),
        np.zeros(len(sensor.times), dtype=bool),
    )
    for readout in (arc.readouts[index] for arc in arcs):
        values[readout.samples] = readout.residuals
        rejected[readout.samples] = readout.wild | (np.abs(readout.scores) > _REJECTED).any(axis=1)
    return Residuals(sensor.times, values, float(solver.sizes.noise[index]), rejected, *sensor.unit)


def _calibrated(solver: Solver, arcs: list[Arc], index: int, residuals: Residuals) -> Sensor:
    problem, sensor = solver.problem, solver.problem.sensors[index]
    parts = []
    for arc in arcs:
        samples, constants = arc.readouts[index].samples, solver.constants + arc.deviation
        part, at = sensor[samples], problem.sensor_epochs[index][samples] - arc.epochs.start
        if isinstance(part, SolarCells) and part.albedo:
            dark = compare(problem, arc, index, samples, constants, albedo=0.0).residuals
            earthshine = np.nan_to_num(dark - compare(problem, arc, index, samples, constants).residuals)
            part = replace(part, values=part.values - earthshine, albedo=0.0)
        if len(at):
            parts.append(
                corrected(part, problem.values_of(sensor, constants, arc.drifts[at]))[
                    ~residuals.rejected[samples]
                ]
            )
    if not parts:
        return sensor[:0]
    columns = [name for name in sensor.per_sample if getattr(sensor, name) is not None]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in columns}
    return replace(parts[0], sigma=residuals.sigma, **joined)  # type: ignore[arg-type]


def _calibration(solver: Solver, arcs: list[Arc]) -> dict[str, dict[str, FittedTerm]]:
    """Each term's mean over the span, and the fitted size of its drift."""
    problem, lengths = solver.problem, [len(arc) for arc in arcs]
    values = solver.constants + np.average([arc.deviation for arc in arcs], axis=0, weights=lengths)
    drifts = np.concatenate([arc.drifts for arc in arcs]).mean(axis=0)
    of_arcs = np.mean([np.diag(step.covariance)[6:] for step in solver.border.arcs], axis=0)
    calibration = {sensor.name: reference_points(sensor) for sensor in problem.sensors if sensor.calibrate}
    for slot in problem.slots:
        term, terms = slot.term, calibration.setdefault(slot.owner, {})
        if term.sigma:
            variance = (of_arcs if slot.varies else np.diag(solver.border.covariance))[slot.constant]
            value = values[slot.constant] + (drifts[slot.drift] if term.drift else 0.0)
            terms[term.name] = FittedTerm(value, np.sqrt(variance), term.unit, term.unit_si)
        if term.drift:
            size = solver.sizes.drifts[slot]
            name = f"{term.name}_drift" if term.sigma else term.name
            terms[name] = FittedTerm(np.array([size.value]), np.array([size.sigma]), term.unit, term.unit_si)
    return {owner: terms for owner, terms in calibration.items() if terms}


def _noise_warnings(solver: Solver) -> list[str]:
    return [
        f"The noise of {sensor.name} is {noise / sensor.sigma:.1f} times its stated sigma, so the larger "
        f"figure was used. Raise sensors.{sensor.name}.sigma, or leave it out."
        for sensor, noise in zip(solver.problem.sensors, solver.sizes.noise, strict=True)
        if sensor.sigma and noise > _UNDERSTATED * sensor.sigma
    ]


def _alignment_warnings(solver: Solver) -> list[str]:
    slots = [slot for slot in solver.problem.slots if slot.term is ALIGNMENT]
    return [
        f"{slot.owner} fits only when turned by {np.degrees(angle):.0f}° from its stated mounting. Check its "
        "axes, and whether a sensor has moved: the body frame itself may be that far out."
        for slot in slots
        if (angle := norm(solver.constants[slot.constant])) > 5 * ALIGNMENT.sigma
    ]


def _arc_warnings(problem: Problem, choices: list[Choice]) -> list[str]:
    troubles: dict[str, list[Arc]] = {}
    for choice in choices:
        if choice.best.failure:
            troubles.setdefault(f"no attitude is given, because {choice.best.failure}", []).append(
                choice.best
            )
        elif choice.best.hopeless or choice.best.sigma.min() > np.radians(DEGRADED_SIGMA_DEG):
            trouble = "the readings are too few to fix an attitude; a longer pass, a second sensor or an earlier run's calibration would help"
            troubles.setdefault(trouble, []).append(choice.best)
        elif choice.close:
            trouble = "two attitudes fit equally well, and the sigma covers both; more data would decide"
            troubles.setdefault(trouble, []).append(choice.best)
    times = problem.observations.times
    return [
        f"In {len(arcs)} of {len(choices)} arcs (the first from {describe(times[arcs[0].epochs.start])}) {trouble}."
        for trouble, arcs in troubles.items()
    ]
