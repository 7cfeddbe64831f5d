"""The errors that any sensor can have: it is turned a little on the body, and its readings are late or means.

The model is equations (19) and (20).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.rotations import (
    apply,
    apply_inverse,
    cross_matrix,
    dot,
    from_rotvec,
    multiply,
    norm,
    right_jacobian,
    to_matrix,
)
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import DEGREE, Comparison, Drift, Motion, Term, Terms
from adcs_ground.time import SECOND

DELAY = Term("delay", 1, const.DELAY_S, "s", ageing=const.DELAY_S / 100, widest=const.DELAY_WIDEST_S)
"""Positive when a reading describes an earlier moment than its tag."""
TAG_ERROR = Term(
    "tag_error", 1, 0.0, "s", drift=Drift(const.TAG_ERROR_TIME_S, const.TAG_ERROR_S, const.DELAY_WIDEST_S)
)
"""A further delay of each epoch, which all the readings at that epoch share."""
ALIGNMENT = Term(
    "alignment", 3, const.ALIGNMENT_RAD, "deg", DEGREE, widest=const.ALIGNMENT_RAD, step=const.ALIGNMENT_STEP
)
"""The rotation vector m for which the sensor's axes are body ⊗ exp(m)."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # exact to 0.1% for a mean over half a turn


def frame_sensor(sensors: Sequence[Sensor]) -> Sensor:
    """The sensor whose axes are the body frame: the first star tracker, magnetometer, or other."""
    return min((sensor for sensor in sensors if sensor.senses_attitude), key=lambda sensor: sensor.frame_rank)


def fitted_terms(sensor: Sensor, defines_frame: bool) -> tuple[Term, ...]:
    """All the unknowns that belong to this sensor alone."""
    terms = sensor.terms() if sensor.calibrate else ()
    if sensor.calibrate and sensor.fit_alignment and not defines_frame:
        sigma = sensor.alignment_sigma()
        terms += (replace(ALIGNMENT, sigma=sigma, ageing=const.AGEING * sigma), *sensor.alignment_terms())
    return (*(term for term in terms if term.name != DELAY.name), DELAY) if sensor.fit_time_offset else terms


def rate_changes(seconds: Floats, rates: Floats, at_s: Floats, step_s: float) -> Floats:
    """(N, 3, 2): the first two derivatives of a history of `rates`, from its values one step on each side."""
    times = np.clip(at_s + np.array([[-step_s], [0.0], [step_s]]), seconds[0], seconds[-1])
    before, now, after = np.stack([np.interp(times, seconds, axis) for axis in rates.T], axis=-1)
    is_inside = (at_s - step_s >= seconds[0]) & (at_s + step_s <= seconds[-1])
    second = (before - 2 * now + after) * is_inside[:, None] / step_s**2
    return np.stack([(after - before) / (times[2] - times[0])[:, None], second], axis=-1)


def compare_mounted(sensor: Sensor, motion: Motion, changes: Floats, terms: Terms) -> Comparison:
    """`sensor.compare`, with its alignment, delay and averaging.

    `changes` are those of `rate_changes`. For a sensor that averages, the times
    must be the middles of its windows: see `centred`.
    """
    if sensor.averaging_s and sensor.senses_attitude:
        delays = [terms.get("delay", np.zeros(1)) + node * sensor.averaging_s / 2 for node in _NODES]
        parts = [_compare_delayed(sensor, motion, changes, terms, delay) for delay in delays]

        def mean(values: list[Floats]) -> Floats:
            return np.average(np.broadcast_arrays(*values), axis=0, weights=_WEIGHTS)

        jacobians = {name: mean([part.jacobians[name] for part in parts]) for name in parts[0].jacobians}
        residuals = mean([part.residuals for part in parts])
        return replace(parts[1], residuals=residuals, jacobians=jacobians, misfits=None)
    if "delay" in terms or sensor.averaging_s:
        return _compare_delayed(sensor, motion, changes, terms, terms.get("delay", np.zeros(1)))
    return _compare_aligned(sensor, motion, terms)


def compare_pulses(sensor: Sensor, motion: Motion, changes: Floats, terms: Terms) -> Comparison:
    """`compare_mounted`, with the Jacobians taken at the moments at which the pulses are predicted.

    A pulse's noise is in its tag. Jacobians at the tag would share that noise with the residual, and the fit
    would tilt the spin axis in order to make the same errors of timing look smaller.
    """
    at_tags = compare_mounted(sensor, motion, changes, terms)
    change = apply(at_tags.jacobians["attitude"], motion.rates)
    early_s = np.nan_to_num(dot(at_tags.residuals, change)) / (dot(change, change) + np.finfo(float).tiny)
    longest_s = const.LINEAR_TURN / (norm(motion.rates) + 1e-12)
    delay = terms.get("delay", np.zeros(1)) - np.clip(early_s, -longest_s, longest_s)[:, None]
    return replace(at_tags, jacobians=_compare_delayed(sensor, motion, changes, terms, delay).jacobians)


def centred(sensor: Sensor) -> Sensor:
    """A sensor that averages, with each tag moved to the middle of its window."""
    return replace(sensor, times=sensor.times - round(sensor.averaging_s * 1e6 / 2) * (SECOND // 1_000_000))


def corrected(sensor: Sensor, terms: Terms, motion: Motion | None = None) -> Sensor:
    """The sensor with its fitted errors taken out, and nothing left to fit.

    With the `motion` at its samples, the errors that depend on the attitude are taken out too.
    """
    if motion is not None:
        sensor = sensor.without_flaws(in_sensor_axes(motion, terms), terms)
    perfect = sensor.corrected(terms, to_matrix(from_rotvec(terms.get("alignment", np.zeros(3)))))
    delay = round(float(terms.get("delay", np.zeros(1))[0]) * 1e6) * (SECOND // 1_000_000)
    return replace(
        perfect, times=sensor.times - delay, calibrate=False, fit_time_offset=False, averaging_s=0.0
    )


def _compare_delayed(
    sensor: Sensor, motion: Motion, changes: Floats, terms: Terms, delay: Floats
) -> Comparison:
    """Equation (20a). The `changes` come from other epochs, for which a row has no Jacobian."""
    if sensor.senses_attitude:
        rates, factors = motion.rates - changes[..., 0] * delay, delay**2 / 2 * np.array([1.0, 0.0])
        turn = -(motion.rates + rates) / 2 * delay
        earlier = replace(motion, quaternions=multiply(motion.quaternions, from_rotvec(turn)))
        shifted = {**terms, "along_track": terms["along_track"] - delay} if "along_track" in terms else terms
        jacobians = (comparison := _compare_aligned(sensor, earlier, shifted)).jacobians
        by_change = jacobians["attitude"]
        change = apply(by_change, rates) + jacobians.get("along_track", np.zeros(1))[..., 0]
        jacobians["attitude"] = by_change @ to_matrix(from_rotvec(-turn))
        jacobians["rate"] = by_change @ right_jacobian(turn) * -delay[..., None]
    else:
        factors = np.concatenate([-delay, delay**2 / 2 + sensor.averaging_s**2 / 24], axis=-1)
        earlier = replace(motion, rates=motion.rates + apply(changes, factors))
        by_change = (comparison := _compare_aligned(sensor, earlier, terms)).jacobians["rate"]
        change = apply(by_change, changes[..., 0] - changes[..., 1] * delay)
    comparison.jacobians["delay"] = -change[..., None]
    by_element = by_change[..., None] * factors[..., None, None, :]
    held = changes.reshape(-1, 1, 6), by_element.reshape(*by_element.shape[:-2], 6)
    return replace(comparison, held=(*comparison.held, held))


def in_sensor_axes(motion: Motion, terms: Terms) -> Motion:
    if "alignment" not in terms:
        return motion
    sensor_to_body = from_rotvec(terms["alignment"])
    return replace(
        motion,
        quaternions=multiply(motion.quaternions, sensor_to_body),
        rates=apply_inverse(to_matrix(sensor_to_body), motion.rates),
    )


def _compare_aligned(sensor: Sensor, motion: Motion, terms: Terms) -> Comparison:
    turned = in_sensor_axes(motion, terms)
    comparison = sensor.compare(turned, terms)
    if "alignment" not in terms:
        return comparison
    matrix, by_alignment = to_matrix(from_rotvec(terms["alignment"])), right_jacobian(terms["alignment"])
    jacobians = comparison.jacobians
    if (attitude := jacobians.get("attitude")) is not None:
        jacobians["attitude"] = _times(attitude, matrix.T)
        jacobians["alignment"] = _times(attitude, by_alignment)
    else:
        rate = jacobians["rate"]
        jacobians["rate"] = rate @ matrix.T
        jacobians["alignment"] = _times(rate @ cross_matrix(turned.rates), by_alignment)
    return comparison


def _times(stack: Floats, matrix: Floats) -> Floats:
    """`stack @ matrix` as one product, which is ten times as fast as numpy's loop over the stack."""
    return (stack.reshape(-1, 3) @ matrix).reshape(stack.shape)
