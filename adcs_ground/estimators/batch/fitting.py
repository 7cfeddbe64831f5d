"""Iterate to convergence, revising the sensors' discrete models on the way, and judge the result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Mask
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.quadratic import Quadratic
from adcs_ground.estimators.batch.solver import DIVERGED, Solver, has_converged
from adcs_ground.estimators.preparation.sensors import is_one_direction
from adcs_ground.process_noise import WHITE
from adcs_ground.rotations import apply_inverse, difference, dot, norm, to_matrix, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Misfit, Motion, Target
from adcs_ground.sensors.mounting import in_sensor_axes


def fit(
    solver: Solver,
    arcs: Sequence[Arc],
    most_iterations: int,
    tolerance: float = 1.0,
    activity: str = "Fitting",
) -> None:
    """Fit everything to the active arcs, until the stopping rule holds at this multiple of its limits."""
    halfway = {arc: arc.quaternions for arc in arcs}
    for arc in arcs:
        arc.unsettled_turn = None
    for iteration in range(1, most_iterations + 1):
        if not (active := [arc for arc in arcs if arc.is_active]):
            return
        progress.report(activity, 1 - 0.8**iteration)
        solver.iterate(active)
        _set_aside_unobservable(solver, active)
        if iteration > 1 and has_converged(arcs, tolerance):
            return
        if iteration.bit_count() == 1:  # 1, 2, 4, 8 ...: often at first, and then seldom enough to converge
            revise_sensors(solver, arcs)
        if iteration == most_iterations // 2:
            halfway = {arc: arc.quaternions for arc in arcs}
    # A fit that is still creeping may have as far to go as it has just come.
    for arc in (one for one in arcs if one.is_active and one.step_size >= tolerance):
        arc.unsettled_turn = difference(arc.quaternions, halfway[arc])


def revise_sensors(solver: Solver, arcs: Sequence[Arc]) -> None:
    """Let each sensor find the discrete parts of its model anew."""
    problem = solver.problem
    sensors = [
        one if type(one).revised is Sensor.revised else one.revised(misfit_of(solver, arcs, one))
        for one in problem.sensors
    ]
    solver.problem = replace(problem, sensors=tuple(sensors))


def misfit_of(solver: Solver, arcs: Sequence[Arc], sensor: Sensor) -> Misfit:
    """What the active arcs have left of all the sensor's readings."""
    problem, count, epochs = solver.problem, len(sensor.times), solver.problem.epochs[sensor.name]
    quaternions, rates = np.tile([0.0, 0, 0, 1], (count, 1)), np.zeros((count, 3))
    residuals, attitude_sigma = np.full((count, sensor.width), np.nan), np.zeros(count)
    slots = [slot for slot in problem.slots if slot.owner == sensor.name]
    terms = {slot.term.name: solver.constants.get(slot.key, np.zeros(slot.term.size)) for slot in slots}
    terms |= {slot.term.name: np.tile(terms[slot.term.name], (count, 1)) for slot in slots if slot.term.drift}
    for arc in (one for one in arcs if one.is_active):
        own = arc.fits[sensor.name]
        samples, rows = own.samples, epochs[own.samples] - arc.epochs.start
        quaternions[samples], rates[samples], attitude_sigma[samples] = (
            arc.quaternions[rows],
            arc.rates[rows],
            arc.sigma[rows],
        )
        residuals[samples] = np.where(own.wild[:, None], np.nan, own.residuals)
        for slot in (one for one in slots if one.term.drift):
            terms[slot.term.name][samples] += arc.drift(slot)[rows]
    motion = in_sensor_axes(Motion(quaternions, rates, *problem.surroundings(epochs)), terms)
    noise = float(solver.components.noise[sensor.name].max())
    return Misfit(attitude_sigma > 0, motion, attitude_sigma, residuals, noise, terms)


def allow_for_unseen_torque(solver: Solver, arcs: Sequence[Arc]) -> None:
    """Solve once more with a larger process noise, where there is no gyro and the body does not move freely.

    The fitted noise is that of the torques which the sensors could see. Torques come in bursts, and a burst
    about a lone measured direction leaves no trace. The change is small wherever two directions are measured.
    """
    if driven := [arc for arc in arcs if coasts(solver.problem, arc)]:
        for arc in driven:
            arc.densities = arc.densities * const.UNSEEN_TORQUE
        settle(solver, arcs)


def reads_gyro(problem: Problem, arc: Arc) -> bool:
    return any(arc.fits[one.name].used.any() for one in problem.sensors if not one.senses_attitude)


def coasts(problem: Problem, arc: Arc) -> bool:
    """Whether little but the process noise ties one epoch's attitude to the next."""
    if reads_gyro(problem, arc):
        return False
    is_driven = np.mean(bursts(arc) | (arc.densities[1] > const.USUAL_ACCELERATION)) > const.FEW_OUTLIERS
    # One direction never shows all the torques, so it cannot show that they are small.
    return (
        bool(is_driven)
        or slews(arc)
        or (problem.body is None and is_one_direction(problem.seeing(arc.epochs)))
    )


def slews(arc: Arc) -> bool:
    """Whether the body at times turns faster than the field does, and far faster than it usually does."""
    usual, fastest = np.quantile(norm(arc.rates), [0.5, 1.0])
    return bool(fastest > max(const.SLEW * usual, const.FIELD_TURN))


def bursts(arc: Arc) -> Mask:
    """The epochs at which the torque noise is far above that of the arc's quiet stretches."""
    torques = arc.densities[WHITE]
    return np.any(
        torques > const.BURST * np.quantile(torques, const.QUIET_QUANTILE, 1, keepdims=True), axis=0
    )


def settle(solver: Solver, arcs: Sequence[Arc]) -> None:
    """Iterate with the weights and the variance components held."""
    for _ in range(const.HYPOTHESIS_ITERATIONS):
        if not (arcs := [arc for arc in arcs if arc.is_active]):
            return
        solver.iterate(arcs, refit=False)
        if all(
            np.quantile(norm(arc.last_turn) / arc.sigma, const.SETTLED_SHARE) < const.SETTLED_TURN
            for arc in arcs
        ):
            return


def judge(solver: Solver, arcs: Sequence[Arc]) -> None:
    """Mark as failed the arcs whose fit cannot be believed."""
    names = [one.name for one in solver.problem.sensors if one.senses_attitude]
    for arc in (one for one in arcs if one.is_active):
        sigma, fits = arc.sigma, [arc.fits[name] for name in names]
        rejected = np.concatenate([(np.abs(one.scores) > const.REJECTED_SIGMAS).ravel() for one in fits])
        # A dark cell agrees with most attitudes, so only the readings that say something are counted.
        telling = rejected | np.concatenate([one.used.ravel() for one in fits])
        unsettled = np.median(norm(arc.last_turn) / (sigma + const.NEGLIGIBLE_TURN)) > const.UNSETTLED_SIGMAS
        seeing = solver.problem.seeing(arc.epochs)
        if not np.isfinite(sigma).all():
            arc.failure = DIVERGED
        elif unsettled and np.median(sigma) < const.UNOBSERVABLE_SIGMA:
            arc.failure = "the fit did not converge"
        elif rejected.sum() > const.MOST_REJECTED * telling.sum():
            arc.failure = "too many readings fit no attitude"
        elif is_one_direction(seeing):
            arc.unobservable = _is_lost(solver.problem, arc, seeing)


def sees_only_the_sun(problem: Problem, arc: Arc) -> bool:
    """The Sun stands still. Only earthshine on solar cells, or the torque on a magnet, shows the turn about
    it."""
    seeing, has_magnet = problem.seeing(arc.epochs), problem.body is not None and problem.body.has_magnet
    return (
        bool(seeing)
        and not has_magnet
        and all(one.target is Target.SUN and one.simple_model for one in seeing)
    )


def _is_lost(problem: Problem, arc: Arc, seeing: Sequence[Sensor]) -> bool:
    """For an arc in which only one direction is measured: whether its sigma may be that of a false
    minimum."""
    # The few epochs that seem known would rest on the unknown ones, where the model is not linear.
    if np.median(arc.sigma) > const.SIMPLE_SIGMA:
        return True
    if sees_only_the_sun(problem, arc):
        return True
    if seeing[0].target is not Target.FIELD or reads_gyro(problem, arc):
        return False
    # With no gyro, a spin about the field itself leaves no trace, so any such spin would fit.
    field = apply_inverse(to_matrix(arc.quaternions), problem.observations.references.field_gcrf[arc.epochs])
    along, across = np.abs(dot(arc.rates, unit(field))), norm(np.cross(arc.rates, unit(field)))
    return bool(np.median(along - const.UNSEEN_SPIN * np.maximum(across, const.FIELD_TURN)) > 0)


def _set_aside_unobservable(solver: Solver, arcs: Sequence[Arc]) -> None:
    """Among many arcs, stop fitting those that determine no attitude, and keep what they say of the
    constants."""
    if len(arcs) <= const.MANY_ARCS:
        return
    # Early sigmas are too large, so the limit falls as the noises are fitted.
    hopeless = [
        arc
        for arc in arcs
        if arc.is_active
        and arc.iterations > 1
        and arc.sigma.min() > const.UNOBSERVABLE_SIGMA * (0.8 + 1 / arc.iterations)
    ]
    matrix = solver.others_matrix()
    for arc in hopeless:
        assert arc.information is not None
        arc.unobservable, matrix = True, matrix + arc.information.about(solver.problem, solver.constants)
    solver.others = Quadratic(solver.problem, solver.problem.packed(solver.constants), matrix)
