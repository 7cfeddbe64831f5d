"""Where the fit may have chosen wrongly, although its own covariance is small. Terms of equation (39).

That covariance holds only near the solution, and with the weights and the noise levels as they were fitted.
"""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.fitting import bursts, reads_gyro
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.preparation.sensors import is_one_direction
from adcs_ground.rotations import angle_between, apply_inverse, dot, norm, to_matrix, unit
from adcs_ground.sensors.actuators import Magnetorquers
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import STRAY_FIELD, Magnetometer
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.star_tracker import StarTracker
from adcs_ground.time import SECOND

_KICKED = 2.0  # times the running median; the smooth part of a density never changes so much in one step
_REACH = 3  # epochs: one step of the noise, or one reading, bends the attitude most at itself and beside it


def reading_per_radian(problem: Problem, arc: Arc, sensor: Sensor) -> float | None:
    """How much a reading changes when the body turns by a radian across it. None if it shows no angle."""
    if isinstance(sensor, Magnetometer):
        return float(np.median(norm(problem.observations.references.field_gcrf[arc.epochs])))
    if isinstance(sensor, SolarCells):
        return sensor.scale
    return 1.0 if sensor.senses_attitude and sensor.unit == Sensor.unit else None


def spike_angles(problem: Problem, arc: Arc) -> Floats:
    """(K,): the angle by which the fit may have followed a spike in a reading.

    It does so in two ways. A reading that is too far out to be noise can keep some of its weight. Or a kick,
    which is one step of the process noise with a variance of its own, can make the reading look sound. The
    angle also covers the opposite mistake, of taking a manoeuvre for spikes.
    """
    from scipy.ndimage import maximum_filter1d, median_filter

    usual = median_filter(arc.densities, (1, const.STEP_WINDOW), mode="mirror")
    steps_s = np.diff(seconds := problem.course.seconds[arc.epochs], prepend=seconds[0])
    angles = norm(arc.process_noise[:, :3]) + norm(arc.process_noise[:, 3:6]) * steps_s
    angles *= np.any(arc.densities > _KICKED * usual, axis=0)
    for sensor in problem.sensors:
        fit = arc.fits[sensor.name]
        far = np.nonzero(fit.used & (np.abs(fit.scores) > const.ROBUST_KNEE))
        at, left = problem.epochs[sensor.name][fit.samples][far[0]] - arc.epochs.start, fit.redundancy[far]
        # The fit has moved so far towards each reading. The attitude cannot have moved by more of its own
        # sigmas than the fitted reading has (Cauchy and Schwarz).
        moved = np.abs(fit.residuals[far]) * (1 / left - 1)
        fitted_sigma = fit.sigma[far[1]] * np.sqrt((1 - left) / fit.weights[far]) + np.finfo(float).tiny
        turns = arc.sigma[at] * moved / fitted_sigma
        if per_radian := reading_per_radian(problem, arc, sensor):
            turns = np.minimum(turns, moved / per_radian)
        np.maximum.at(angles, at, turns)
    return maximum_filter1d(np.maximum(angles, _unfollowed_stars(problem, arc)), _REACH)


def _unfollowed_stars(problem: Problem, arc: Arc) -> Floats:
    """(K,): the angle by which the fit misses a star tracker's readings that may be right after all.

    With no gyro, nothing tells a sudden manoeuvre from wild readings. A spike stands between two sound
    readings.
    """
    angles = np.zeros(len(arc))
    for sensor in () if reads_gyro(problem, arc) else problem.sensors:
        if isinstance(sensor, StarTracker):
            fit = arc.fits[sensor.name]
            at = problem.epochs[sensor.name][fit.samples] - arc.epochs.start
            rejected = np.r_[True, np.any(np.abs(fit.scores) > const.REJECTED_SIGMAS, axis=1), True]
            in_doubt = rejected[1:-1] & (rejected[:-2] | rejected[2:])
            np.maximum.at(angles, at[in_doubt], norm(fit.residuals[in_doubt]))
    return angles


def other_side(problem: Problem, arc: Arc, cells: SolarCells) -> Floats:
    """(K, 3): the turn about the field to a second attitude in which the cells get the same sunlight, or 0.

    Cells with a narrow view often have the Sun on one face only. The cone around that face meets the cone
    around the field twice. Only a gyro or a free body's dynamics would tell which of the two is meant.
    """
    references, to_gcrf = problem.observations.references[arc.epochs], to_matrix(arc.quaternions)
    sun, field = (unit(apply_inverse(to_gcrf, one)) for one in (references.sun_gcrf, references.field_gcrf))
    cosines = sun @ cells.normals.T
    across = np.nan_to_num(unit(np.cross(field, cells.normals[np.argmax(cosines, axis=1)])))
    mirrored = sun - 2 * dot(sun, across)[:, None] * across
    others = mirrored @ cells.normals.T
    is_seen = np.maximum(cosines, others) > np.cos(cells.edge - const.CELL_EDGE_MARGIN)
    is_told = np.any(is_seen & (np.abs(cosines - others) > const.CELL_GAIN), axis=1)
    angles = angle_between(np.cross(field, sun), np.cross(field, mirrored))
    seconds, lit = problem.course.seconds[arc.epochs], references.sun_visible == 1
    if not lit.any():
        return np.zeros_like(field)
    # The doubt lasts into the Earth's shadow.
    return field * np.interp(seconds, seconds[lit], (angles * ~is_told)[lit])[:, None]


def unchecked_bursts(problem: Problem, arc: Arc) -> Mask:
    """(K,): the epochs of a violent torque in an arc that has one direction and no gyro.

    A fit can invent such a torque to get out of a false solution. If the torque is real, its part about the
    measured direction is not seen.
    """
    is_alone = is_one_direction(problem.seeing(arc.epochs)) and not reads_gyro(problem, arc)
    return bursts(arc) & (arc.densities[1] > const.USUAL_ACCELERATION) & is_alone


def timing_turns(problem: Problem, arc: Arc, mean_square_s2: Floats | float) -> list[Floats]:
    """Two (K, 3) errors of attitude from an error of time: one along the rate, and one along its change."""
    square, seconds = np.reshape(mean_square_s2, (-1, 1)), problem.course.seconds[arc.epochs]
    acceleration = np.gradient(arc.rates, seconds, axis=0) if len(seconds) > 1 else 0.0 * arc.rates
    # The fourth moment of a normal error is three times the square of its second.
    return [arc.rates * np.sqrt(square), acceleration * np.sqrt(3) * square / 2]


def torquer_lag_s(problem: Problem, arc: Arc) -> float:
    """The sigma of the attitude's timing, where the field of the torquers is fitted and nothing checks it.

    A detumbling dipole follows the field's rate of change. So its stray field looks just like a lag of the
    magnetometer, and the readings may belong anywhere within one command.
    """
    seeing = problem.seeing(arc.epochs)
    agree = all(2 * np.count_nonzero(fit.discount > 1) <= len(fit.discount) for fit in arc.fits.values())
    is_checked = reads_gyro(problem, arc) and not is_one_direction(seeing) and agree
    if is_checked or any(one.target is None for one in seeing):
        return 0.0
    names = {slot.term.name for slot in problem.slots}
    periods = [
        np.median(np.diff(one.times)) / SECOND
        for one in problem.observations.of_type(Magnetorquers)
        if STRAY_FIELD + one.name in names and len(one.times) > 1
    ]
    return float(max(periods, default=0.0) / np.sqrt(12))
