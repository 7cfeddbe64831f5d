"""The process model: how the states pass from each epoch to the next. Equations (3) to (8) and (24a)."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import NO_BODY, linearise_steps
from adcs_ground.environment.aurora import auroral_axes
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.problem import BODY, ORBIT, SHIFT, SMOOTH_TORQUE, Key, Slot
from adcs_ground.process_noise import WHITE, with_noise
from adcs_ground.rotations import apply, cross_matrix, to_matrix
from adcs_ground.sensors.model import AURORAL_ERROR, FIELD_ERROR, RING_CURRENT

_INSTANT_S = 1e-4  # of a finite difference


@dataclass(frozen=True)
class MotionJacobians:
    """The dynamics about a trajectory, for the steps into K of its epochs. It has no variances in it."""

    sensitivities: Floats
    """(K, 6, 6), or (K, 6, 15) with the body's terms."""
    misses: Floats
    """(K, 6): the predicted attitude and rate less the present ones."""
    rates: Floats
    """(K, 3): at the start of each step. They give the process noise its axes."""
    by_constant: dict[Key, Floats]
    """(K, 6, size) each: the Jacobians for the terms of the body, and for the steps of the clock."""
    drives: dict[Key, Floats]
    """(K, 6, size) each: the Jacobians for the errors of the field, in which the motion is linear."""


@dataclass(frozen=True)
class Process:
    """Equation (24a) for K steps. The m states of the motion come first, and then the drifts."""

    steps_s: Floats
    densities: Floats
    """(parts, K), of `process_noise`."""
    transitions: Floats
    noises: Floats
    """(K, m, m), like `transitions`."""
    decays: Floats
    drift_noises: Floats
    """(K, drifts), like `decays`."""
    defects: Floats
    """(K, states): the predicted states less the present ones."""


def linearise_motion(fit: Fit, arc: Arc, rows: slice) -> MotionJacobians:
    problem, trajectory, before = fit.problem, arc.trajectory, _rows_before(rows)
    start, course = arc.epochs.start + rows.start, problem.course.part(arc.epochs)
    own = [slot for slot in problem.slots if slot.owner == BODY]
    body = problem.body.compiled(fit.terms_at(own, start)) if problem.body else NO_BODY
    for slot in problem.clock_slots[2:]:  # a step of the clock is no time that has passed
        jump_s = fit.constants.get(slot.key, 0.0) * problem.is_after(slot, arc.epochs)
        course = course._replace(seconds=course.seconds - jump_s)
    states = trajectory.quaternions, trajectory.rates, body
    sensitivities, misses = linearise_steps(*states, course, rows.start, rows.stop)
    columns = {
        slot.term.name: sensitivities[:, :, 6:][:, :, slot.constants] for slot in own if not slot.since
    }
    by_constant = {slot.key: columns[slot.term.name] for slot in own if problem.is_after(slot, start)}
    for slot in problem.clock_slots[2:]:
        if rows.start and problem.is_after(slot, start) and not problem.is_after(slot, start - 1):
            sooner = course._replace(seconds=course.seconds - _INSTANT_S * problem.is_after(slot, arc.epochs))
            change = linearise_steps(*states, sooner, rows.start, rows.start + 1)[1] - misses[0]
            by_constant[slot.key] = np.eye(len(misses), 1)[..., None] * change[..., None] / _INSTANT_S
    drives = {}
    if problem.feels_field_errors:
        # Equation (3c). A good gyro measures the magnetic torque, and with it the field's direction. Without
        # these terms it would be a magnetometer that believes IGRF and the clock exactly.
        torque = body.matrices[1] @ cross_matrix(body.dipole[:3] + course.forcing[before, 3])
        first, last = (torque @ to_matrix(trajectory.quaternions[ends]).mT for ends in (before, rows))
        by_field, epochs = sensitivities[:, :, 3:6] @ first, arc.epochs.start + before
        by_field[:, 3:] += last
        by_field *= (course.seconds[rows] - course.seconds[before])[:, None, None] / 2
        by_shift = by_field @ problem.field_rate_gcrf[epochs, :, None]
        drives = {
            (ORBIT, FIELD_ERROR.name): by_field,
            (ORBIT, RING_CURRENT.name): by_field,
            (ORBIT, AURORAL_ERROR.name): by_field @ auroral_axes(problem.observations.references[epochs]),
            SHIFT: by_shift * problem.model_errors,
        }
        for slot, errors in zip(problem.clock_slots, problem.clock_design[epochs].T, strict=True):
            drives[slot.key] = -by_shift * errors[:, None, None]
    return MotionJacobians(sensitivities, misses, trajectory.rates[before], by_constant, drives)


def process_of(fit: Fit, arc: Arc, rows: slice, jacobians: MotionJacobians) -> Process:
    """The process model with the fit's variances."""
    problem = fit.problem
    trajectory = arc.trajectory
    before = _rows_before(rows)
    size = fit.problem.motion_states
    seconds, densities = problem.course.seconds[arc.epochs], arc.variances.densities[rows].T
    if size > 6:
        densities = np.concatenate([densities, densities[WHITE] * fit.component(SMOOTH_TORQUE).value ** 2])
    steps_s, densities = seconds[rows] - seconds[before], np.ascontiguousarray(densities)
    transitions, noises = with_noise(jacobians.sensitivities, jacobians.rates, steps_s, densities)
    defects = np.zeros((len(before), size + problem.drift_count))
    defects[:, :6] = jacobians.misses
    if size > 6:
        defects[:, :size] += apply(transitions[:, :, 6:], trajectory.accelerations[before])
        defects[:, 6:size] -= trajectory.accelerations[rows]
    for key, drive in jacobians.drives.items():
        if key in problem.drift_slots:
            defects[:, :6] += apply(drive, trajectory.drift(problem.drift_slots[key])[before])
        elif key in fit.constants or key == SHIFT:
            defects[:, :6] += drive @ fit.constants.get(key, [trajectory.along_track_s])
    decays, drift_noises = np.empty((2, len(before), problem.drift_count))
    for slot in problem.drift_slots.values():
        decay, noise = _drift_steps(fit, arc, slot, rows, steps_s)
        decays[:, slot.drifts], drift_noises[:, slot.drifts] = decay[:, None], noise[:, None]
        drift = trajectory.drift(slot)
        defects[:, size:][:, slot.drifts] = decay[:, None] * drift[before] - drift[rows]
    return Process(steps_s, densities, transitions, noises, decays, drift_noises, defects)


def _rows_before(rows: slice) -> Ints:
    """The step into an arc's first epoch starts there too, and takes no time."""
    return np.maximum(np.arange(rows.start, rows.stop) - 1, 0)


def _drift_steps(fit: Fit, arc: Arc, slot: Slot, rows: slice, steps_s: Floats) -> tuple[Floats, Floats]:
    """The (K,) decay and noise variance of one drift, equation (8). Each arc begins its drifts anew."""
    drift = slot.drift
    decay = np.exp(-steps_s / drift.time_s) * (steps_s > 0)
    if np.isinf(drift.time_s):
        sensor = next(sensor for sensor in fit.problem.sensors if sensor.name == slot.owner)
        times = fit.problem.observations.times[arc.epochs][np.r_[max(rows.start - 1, 0), rows]]
        jumps = np.diff(np.searchsorted(sensor.step_times, times, "right")) > 0
        return decay, drift.usual**2 * (jumps | ((steps_s == 0) & (arc.epochs.start > 0)))
    if not drift.local:
        return decay, (1 - decay**2) * fit.component(slot.key).value ** 2
    variance = (
        arc.variances.profiles[slot.key][rows] if slot.key in arc.variances.profiles else drift.usual**2
    )
    return decay, np.where(steps_s > 0, (1 - decay**2) * variance, drift.usual**2)
