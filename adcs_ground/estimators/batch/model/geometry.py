"""What holds an arc's attitude at each epoch: a gyro, a second direction, or only the process noise."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Mask
from adcs_ground.estimators.batch.model.estimate import Arc
from adcs_ground.estimators.batch.model.problem import Problem
from adcs_ground.process_noise import WHITE
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Motion, Target


def is_read(problem: Problem, arc: Arc, sensor: Sensor) -> Mask:
    """(K,): the epochs within two usual steps of a reading that the fit used, and that saw its target."""
    samples, channels = problem.samples_in(sensor, arc.epochs), problem.channels[sensor.name]
    rows = (epochs := problem.epochs[sensor.name][samples]) - arc.epochs.start
    motion = Motion(
        arc.trajectory.quaternions[rows], arc.trajectory.rates[rows], *problem.surroundings(epochs)
    )
    is_used = (arc.posterior.redundancy[rows, channels] > 0) & (arc.variances.weights[rows, channels] > 0.5)
    seconds = problem.course.seconds[arc.epochs]
    if len(read_s := seconds[rows[is_used.any(axis=1) & sensor[samples].sees_target(motion)]]) < 2:
        return np.zeros(len(arc), dtype=bool)
    after = np.clip(np.searchsorted(read_s, seconds), 1, len(read_s) - 1)
    return np.minimum(np.abs(seconds - read_s[after - 1]), np.abs(read_s[after] - seconds)) <= 2 * np.median(
        np.diff(read_s)
    )


def has_gyro(problem: Problem, arc: Arc) -> Mask:
    gyros = (is_read(problem, arc, sensor) for sensor in problem.used_sensors if not sensor.senses_attitude)
    return np.any([np.zeros(len(arc), dtype=bool), *gyros], axis=0)


def has_two_directions(problem: Problem, arc: Arc) -> Mask:
    """(K,): whether the sensors that are being read see two different things, or the stars."""
    seen: dict[Target | None, Mask] = {}
    for sensor in filter(lambda sensor: sensor.senses_attitude, problem.used_sensors):
        seen[sensor.target] = is_read(problem, arc, sensor) | seen.get(sensor.target, False)
    return np.sum([*seen.values()], axis=0) + seen.get(None, 0) > 1


def bursts(arc: Arc) -> Mask:
    """(K,): where the torque noise is far above that of the arc's quiet stretches."""
    torques = arc.variances.densities[:, WHITE]
    return np.any(torques > const.BURST * np.quantile(torques, const.QUIET_QUANTILE, 0), axis=1)


def burst_density(arc: Arc) -> float:
    """The torque noise of the bursts, spread over the whole arc."""
    return float(np.mean(arc.variances.densities[:, 1] * bursts(arc)))


def jumps(arc: Arc) -> Mask:
    """(K,): where the process noise turns the attitude so far in one step that the motion is not resolved."""
    return norm(arc.posterior.process_noise[:, :3]) > const.LINEAR_SIGMA


def slews(arc: Arc) -> bool:
    """Whether the body at times turns faster than the field does, and far faster than it usually does."""
    usual, fastest = np.quantile(norm(arc.trajectory.rates), [0.5, 1.0])
    return bool(fastest > max(const.SLEW * usual, const.FIELD_TURN))
