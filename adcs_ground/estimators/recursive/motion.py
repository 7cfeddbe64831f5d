"""The step between epochs, for the filters that have the rate in their state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adcs_ground import dynamics
from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats
from adcs_ground.dynamics import Body, Course
from adcs_ground.estimators.recursive.kalman import compiled, inlined
from adcs_ground.estimators.replay.readings import ReplayInput
from adcs_ground.kernels import Quaternion, Vector, helper
from adcs_ground.observations import Observations
from adcs_ground.process_noise import acceleration_noise
from adcs_ground.spacecraft import Spacecraft

_FAR = 1e6  # times the orbit's radius: there the gravity gradient is nothing


class MotionModel(NamedTuple):
    """The body, and what acts on it at each epoch."""

    body: Body
    course: Course

    @classmethod
    def of(cls, readings: ReplayInput, spacecraft: Spacecraft, *, torques: bool = True) -> "MotionModel":
        """Euler's equation or, with no inertia, a rate that only wanders, as that of a free sphere does."""
        observations, inertia = readings.observations, spacecraft.inertia
        course = dynamics.make_course(_with_held_wheels(observations) if readings.past_only else observations)
        if inertia is None or not torques:
            course.forcing[:, 0] *= _FAR
            course.forcing[:, 1:] = 0
        magnet = {} if spacecraft.dipole is None else {"dipole": np.array(spacecraft.dipole, dtype=float)}
        body = dynamics.make_body(np.eye(3) if inertia is None else inertia, magnet)
        return cls(body, course)


def _with_held_wheels(observations: Observations) -> Observations:
    """The wheels' latest sample at each epoch. Before their first sample, that sample is taken."""
    sensors, times = list(observations.sensors), observations.times
    for wheels in (actuator for actuator in observations.actuators if actuator.stores_momentum):
        latest = np.maximum(np.searchsorted(wheels.times, times, side="right") - 1, 0)
        sensors[sensors.index(wheels)] = replace(wheels[latest], times=times)
    return observations.with_sensors(sensors)


@helper
def step_s(motion: MotionModel, k: int) -> float:
    """The time from epoch k − 1 to epoch k."""
    return motion.course.seconds[k] - motion.course.seconds[k - 1]


@helper
def wheel_momentum(motion: MotionModel, k: int, share: float) -> Vector:
    """In N m s and body axes, at this share of the step from epoch k − 1 to epoch k."""
    before, after = k3.row(motion.course.forcing[k - 1], 2), k3.row(motion.course.forcing[k], 2)
    return k3.add(k3.scale(before, 1 - share), k3.scale(after, share))


@compiled
def angular_acceleration(q: Quaternion, rate: Vector, motion: MotionModel, k: int, share: float) -> Vector:
    """Euler's equation, in rad/s² and body axes, at this share of the step from epoch k − 1 to epoch k."""
    load = dynamics._load(q, motion.body, motion.course, k - 1, k, share)
    return dynamics._acceleration(rate, load, motion.body)


@inlined
def advance(
    q: Quaternion, rate: Vector, motion: MotionModel, k: int, walk: float
) -> tuple[Quaternion, Vector, Floats, Floats]:
    """Step from epoch k − 1 to epoch k, with a rate that walks by `walk` rad/s in one second.

    Returns the attitude, the rate, and the (6, 6) matrices Φ and Q for the attitude error and the rate error.
    """
    transition, noise = np.zeros((6, 6)), np.zeros((6, 6))
    step = motion.course.seconds[k] - motion.course.seconds[k - 1]
    acceleration_noise(rate, step, walk * walk, walk * walk, noise)
    q, rate = dynamics.step(q, rate, motion.body, motion.course, k - 1, k, transition, np.zeros((6, 6, 6)))
    return q, rate, transition, noise
