"""The errors that any sensor can have: it is turned a little on the body, and its readings are late."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import apply, cross_matrix, from_rotvec, multiply, right_jacobian, to_matrix
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import DEGREE, Comparison, Motion, Term, Terms
from adcs_ground.time import SECOND

ALIGNMENT = Term("alignment", 3, 1.5 * DEGREE, "deg", DEGREE, ageing=0.05 * DEGREE)
"""The rotation vector m for which the sensor's axes are body ⊗ exp(m)."""
DELAY = Term("delay", 1, 0.5, "s", ageing=0.005)
"""Positive when a reading describes an earlier moment than its tag."""


def frame_sensor(sensors: Sequence[Sensor]) -> Sensor:
    """The sensor whose axes are the body frame: the first star tracker, magnetometer, or other."""
    preference = {"star_tracker": 0, "magnetometer": 1}
    return min((one for one in sensors if one.senses_attitude), key=lambda one: preference.get(one.kind, 2))


def fitted_terms(sensor: Sensor, defines_frame: bool) -> tuple[Term, ...]:
    terms = sensor.terms() if sensor.calibrate else ()
    if sensor.calibrate and sensor.fit_alignment and not defines_frame:
        terms += (ALIGNMENT,)
    return (*terms, DELAY) if sensor.fit_time_offset else terms


def compare_mounted(sensor: Sensor, motion: Motion, acceleration: Floats, terms: Terms) -> Comparison:
    """`sensor.compare`, with alignment and delay where they are among the terms."""
    if "delay" not in terms:
        return _compare_aligned(sensor, motion, terms)
    delay = terms["delay"]
    turn, shifted = -motion.rates * delay, dict(terms)
    earlier = replace(
        motion,
        quaternions=multiply(motion.quaternions, from_rotvec(turn)),
        rates=motion.rates - acceleration * delay,
    )
    if "along_track" in terms:
        shifted["along_track"] = terms["along_track"] - delay
    comparison = _compare_aligned(sensor, earlier, shifted)
    jacobians = comparison.jacobians
    change = jacobians.get("along_track", np.zeros(1))[..., 0]
    if "rate" in jacobians:
        change = change + apply(jacobians["rate"], acceleration)
    if (attitude := jacobians.get("attitude")) is not None:
        change = change + apply(attitude, motion.rates)
        jacobians["attitude"] = attitude @ to_matrix(from_rotvec(-turn))
        jacobians["rate"] = attitude @ right_jacobian(turn) * -delay
    jacobians["delay"] = -change[..., None]
    return comparison


def corrected(sensor: Sensor, terms: Terms) -> Sensor:
    """The sensor with all its fitted errors taken out, and nothing left to fit."""
    perfect = sensor.corrected(terms, to_matrix(from_rotvec(terms.get("alignment", np.zeros(3)))))
    delay = round(float(terms.get("delay", np.zeros(1))[0]) * 1e6) * (SECOND // 1_000_000)
    return replace(perfect, times=sensor.times - delay, calibrate=False, fit_time_offset=False)


def _compare_aligned(sensor: Sensor, motion: Motion, terms: Terms) -> Comparison:
    if "alignment" not in terms:
        return sensor.compare(motion, terms)
    sensor_to_body = from_rotvec(terms["alignment"])
    matrix, slope = to_matrix(sensor_to_body), right_jacobian(terms["alignment"])
    turned = replace(
        motion, quaternions=multiply(motion.quaternions, sensor_to_body), rates=motion.rates @ matrix
    )
    comparison = sensor.compare(turned, terms)
    jacobians = comparison.jacobians
    if (attitude := jacobians.get("attitude")) is not None:
        jacobians["attitude"], jacobians["alignment"] = _times(attitude, matrix.T), _times(attitude, slope)
    else:
        rate = jacobians["rate"]
        jacobians["rate"] = rate @ matrix.T
        jacobians["alignment"] = _times(rate @ cross_matrix(turned.rates), slope)
    return comparison


def _times(stack: Floats, matrix: Floats) -> Floats:
    """`stack @ matrix` as one product, which is ten times as fast as numpy's loop over the stack."""
    return (stack.reshape(-1, 3) @ matrix).reshape(stack.shape)
