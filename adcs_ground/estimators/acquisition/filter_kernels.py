"""The compiled loops of the multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982).

The error state is the attitude error, the rate error, the body's nine terms if they are estimated, and then
the sensors' biases. A state is the same with a quaternion in place of the attitude error, so it is one
longer.

A gyro is one more measurement of the rate, so the same filter flies without one. The attitude error is kept
in GCRF. There, the turn about a lone reference vector stays unknown whatever the filter's own corrections
are. In body axes they would seem to reveal it (Barrau and Bonnabel 2017).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from adcs_ground import constants as const
from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import Body, Course, put, set_body_terms, step
from adcs_ground.estimators.scalar_update import scalar_update
from adcs_ground.kernels import Matrix, Quaternion, Vector, apply, cross, dot, helper, row
from adcs_ground.process_noise import acceleration_noise
from adcs_ground.sensors.model import Reads

_VECTOR, _RATE, _LIGHT = int(Reads.VECTOR), int(Reads.RATE), int(Reads.LIGHT)
_FASTEST_RATE = const.FASTEST_RATE
_KNEE, _SHADOW_ODDS, _LEAST_GAIN = const.ROBUST_KNEE, const.SHADOW_ODDS, const.DEEPEST_THROTTLING


class Channels(NamedTuple):
    """All the sensors' readings as scalars. See `sensors.model.Projections`."""

    values: Floats
    """(epochs, channels); NaN where there is none."""
    references: Floats
    """(epochs, groups, 3)"""
    glow: Floats
    """(epochs, 3): the nadir, times the light that a white Earth sends up."""
    links: Ints
    """(channels, 3): what each reads, its reference's group, and its bias in the error state or −1."""
    axes: Floats
    variances: Floats
    albedos: Floats


class FilterNoise(NamedTuple):
    acceleration: Floats
    """(epochs,): its density in rad²/s³ on the way to each epoch."""
    bias_walk: Floats
    """For each error state, the variance that it gains in a second."""
    bias_coupling: Floats
    """The same as a share of `acceleration`: a gyro's unknown scale is like a bias that follows the rate."""
    body_terms: int
    """9 if the body's terms are states, else 0."""
    manoeuvre: float
    """The miss of a vector, in radians, from which a manoeuvre is taken to have happened. It may be
    infinite."""


class Record(NamedTuple):
    """Where a pass writes, with a row for each epoch that it visits. An array with no rows is skipped."""

    states: Floats
    covariances: Floats
    innovations: Floats
    """(epochs, channels), in sigmas."""
    kicks: Floats
    """(epochs,): the further density of acceleration that a manoeuvre was allowed."""


@helper
def _attitude(state: Floats) -> Quaternion:
    return state[0], state[1], state[2], state[3]


@helper
def _correct(state: Floats, error: Floats) -> None:
    turn = k3.from_rotvec((error[0], error[1], error[2]))
    state[0], state[1], state[2], state[3] = k3.normalised(k3.multiply(turn, _attitude(state)))
    for i in range(3, len(error)):
        state[i + 1] += error[i]


@helper
def _block(array: Floats, top: int, left: int) -> Matrix:
    return (
        (array[top, left], array[top, left + 1], array[top, left + 2]),
        (array[top + 1, left], array[top + 1, left + 1], array[top + 1, left + 2]),
        (array[top + 2, left], array[top + 2, left + 1], array[top + 2, left + 2]),
    )


@njit(cache=True, fastmath=True, error_model="numpy")
def _transform(matrix: Floats, transition: Floats, work: Floats) -> None:
    """matrix ← F matrix, where `transition` is the first six rows of F and the rest is the identity."""
    for i in range(6):
        for j in range(len(matrix)):
            work[i, j] = 0.0
        for a in range(transition.shape[1]):
            weight = transition[i, a]
            if weight != 0:
                for j in range(len(matrix)):
                    work[i, j] += weight * matrix[a, j]
    for i in range(6):
        for j in range(len(matrix)):
            matrix[i, j] = work[i, j]


@njit(cache=True, error_model="numpy")
def _predict(
    state: Floats,
    covariance: Floats,
    body: Body,
    course: Course,
    noise: FilterNoise,
    epochs: tuple[int, int],
    work: tuple[Floats, Floats],
) -> None:
    """From the first of the `epochs` to the second. It leaves F's first six rows in `work[0][6]`."""
    (start, stop), rate, transition, added = epochs, (state[4], state[5], state[6]), work[0][6], work[0][7]
    if noise.body_terms:
        set_body_terms(body, state[7:])
    before, dt = k3.to_matrix(_attitude(state)), course.seconds[stop] - course.seconds[start]
    q, new_rate = step(_attitude(state), rate, body, course, start, stop, transition, work[0])
    state[0], state[1], state[2], state[3] = q
    state[4], state[5], state[6] = new_rate
    to_gcrf = k3.to_matrix(q)
    for left in range(3, transition.shape[1], 3):
        put(transition, 0, left, k3.product(to_gcrf, _block(transition, 0, left)))
    if not len(body.matrices):
        put(transition, 0, 0, k3.IDENTITY)
    else:
        put(transition, 0, 0, k3.product(k3.product(to_gcrf, _block(transition, 0, 0)), k3.transpose(before)))
        put(transition, 3, 0, k3.product(_block(transition, 3, 0), k3.transpose(before)))
    _transform(covariance, transition, work[1])
    density = noise.acceleration[max(start, stop)]
    acceleration_noise(rate, dt, density, density, added)
    put(added, 0, 3, k3.product(to_gcrf, _block(added, 0, 3)))
    put(added, 0, 0, k3.product(k3.product(to_gcrf, _block(added, 0, 0)), k3.transpose(to_gcrf)))
    for i in range(6):  # F P Fᵀ + Q, from the rows of F P that `_transform` left in its work
        for j in range(i, 6):
            total = added[i, j]
            for a in range(transition.shape[1]):
                total += work[1][i, a] * transition[j, a]
            covariance[i, j] = covariance[j, i] = total
    for i in range(6, len(covariance)):
        for j in range(6):
            covariance[i, j] = covariance[j, i]
        covariance[i, i] += (noise.bias_walk[i] + noise.bias_coupling[i] * density) * abs(dt)


@helper
def _curvature_variance(covariance: Floats, reference: Vector) -> float:
    """The second-order error of predicting a vector, ½ e × (e × r), which matters while the attitude is
    rough."""
    total = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
    across = total * dot(reference, reference) - dot(reference, apply(_block(covariance, 0, 0), reference))
    return 0.25 * min(total, 1.0) * max(across, 0.0)


@helper
def _measurement(
    state: Floats, to_gcrf: Matrix, covariance: Floats, channels: Channels, k: int, channel: int
) -> tuple[float, Vector, int, float, float]:
    """One channel's model at epoch k.

    Returns the prediction without the bias; its gradient; the first error state that the gradient is for; the
    noise's variance; and the derivative for the bias, which for cells is a relative error of their common
    gain.
    """
    axis = row(channels.axes, channel)
    variance = channels.variances[channel]
    reads = channels.links[channel, 0]
    if reads == _RATE:
        return dot(axis, (state[4], state[5], state[6])), axis, 3, variance, 1.0
    reference, axis = row(channels.references[k], channels.links[channel, 1]), apply(to_gcrf, axis)
    predicted, gradient = dot(axis, reference), cross(axis, reference)
    variance += _curvature_variance(covariance, reference)
    if reads != _LIGHT:
        return predicted, gradient, 0, variance, 1.0
    # Earthshine from a rough view factor. It errs the same way for minutes, so all of it counts as noise.
    glow = k3.scale(row(channels.glow, k), channels.albedos[channel])
    brightest = k3.length(glow) + 1e-12
    facing = (1 + dot(axis, glow) / brightest) / 2
    earthshine = brightest * facing * (0.25 + 0.75 * facing)
    variance += (earthshine + 0.05 * brightest) ** 2
    if predicted < 0 and channels.values[k, channel] < earthshine + 3 * math.sqrt(variance):
        predicted, gradient = 0.0, k3.ZERO
    bias, predicted = channels.links[channel, 2], predicted + earthshine
    gain = max(1 + state[bias + 1], _LEAST_GAIN) if bias >= 0 else 1.0
    return predicted, k3.scale(gradient, gain), 0, variance, predicted


@njit(cache=True, fastmath={"contract", "arcp"}, error_model="numpy")
def _update(
    state: Floats, covariance: Floats, channels: Channels, k: int, innovations: Floats, work: Floats
) -> tuple[float, float]:
    """Take in one epoch's readings, a scalar at a time. Returns −2 log of their probability, and the square
    of the angle by which the vectors are beyond their sigmas. That is NaN if no vector was read."""
    miss = math.nan
    size, error, cross_covariance, cost, product = len(covariance), work[0], work[1], 0.0, 1.0
    to_gcrf = k3.to_matrix(_attitude(state))
    for i in range(size):
        error[i] = 0.0
    for channel in range(len(channels.links)):
        innovations[channel] = value = channels.values[k, channel]
        if math.isnan(value):
            continue
        predicted, gradient, at, variance, by_bias = _measurement(
            state, to_gcrf, covariance, channels, k, channel
        )
        bias = channels.links[channel, 2]
        for i in range(size):
            cross_covariance[i] = dot(
                gradient, (covariance[at, i], covariance[at + 1, i], covariance[at + 2, i])
            )
        innovation = value - predicted - dot(gradient, (error[at], error[at + 1], error[at + 2]))
        if bias >= 0:
            for i in range(size):
                cross_covariance[i] += by_bias * covariance[bias, i]
            innovation -= by_bias * (state[bias + 1] + error[bias])
            variance += by_bias * cross_covariance[bias]
        variance += dot(gradient, (cross_covariance[at], cross_covariance[at + 1], cross_covariance[at + 2]))
        square = innovation * innovation / variance
        innovations[channel] = math.copysign(math.sqrt(square), innovation)
        if channels.links[channel, 0] == _VECTOR:
            reference = row(channels.references[k], channels.links[channel, 1])
            excess = innovation * innovation / dot(reference, reference) * (square > _KNEE**2)
            miss = excess if math.isnan(miss) else miss + excess
        density, weight = (
            1 / (1 + square / 6) ** 3,
            min(1.0, (_KNEE**2 / (square + 1e-30)) ** 2),
        )  # Student's t
        if channels.links[channel, 0] == _LIGHT and innovation < 0 and bias >= 0:
            # A reading that is too low may be in a shadow, or beyond the edge of the cell's view.
            shadow = _SHADOW_ODDS * min(square, 1.0) / max(predicted / math.sqrt(variance), 1.0)
            density, weight = density + shadow, weight * density / (density + shadow)
        product *= variance / channels.variances[channel] / density**2
        if product > 1e100:  # logarithms are slow, so they are taken of many factors at once
            cost, product = cost + math.log(product), 1.0
        scalar_update(error, covariance, cross_covariance, innovation, weight / variance)
    _correct(state, error)
    return cost + math.log(product), miss


@helper
def _allow_manoeuvre(covariance: Floats, miss: float, seconds: float) -> float:
    """Widen the covariance by the change of rate that gives such a squared `miss` in that time. Returns the
    density of acceleration that would have done so."""
    turn = min(miss, 1.0)
    for i in range(3):
        covariance[i, i] += turn
        covariance[3 + i, 3 + i] += 4 * turn / seconds**2
    return 4 * turn / seconds**3


@njit(cache=True, nogil=True, error_model="numpy")
def run_filter(
    state: Floats,
    covariance: Floats,
    channels: Channels,
    body: Body,
    course: Course,
    noise: FilterNoise,
    epochs: tuple[int, int, int],
    record: Record,
) -> float:
    """Carry a state, in place, through `epochs`: where it stands, the first to take in, and the last.

    It runs backwards in time if they fall. Returns the cost, which is infinite if the filter diverged.
    """
    previous, first, last = epochs
    direction = 1 if last >= first else -1
    work = np.zeros((8, 6, 6 + noise.body_terms)), np.zeros((6, len(covariance)))
    innovations, cost = np.zeros(len(channels.links)), 0.0
    agreed, misses = previous, 0
    for n in range(abs(last - first) + 1):
        k = first + direction * n
        _predict(state, covariance, body, course, noise, (previous, k), work)
        own_cost, miss = _update(state, covariance, channels, k, innovations, work[1])
        cost, kick = cost + own_cost, 0.0
        if miss == 0:
            agreed, misses = k, 0
        elif miss > 0:
            misses += 1
        if misses > 1 and miss > noise.manoeuvre**2:  # one miss may be a spike
            kick = _allow_manoeuvre(covariance, miss, abs(course.seconds[k] - course.seconds[agreed]))
            agreed, misses = k, 1
        if not (cost < np.inf and abs(state[4]) + abs(state[5]) + abs(state[6]) < _FASTEST_RATE):
            return np.inf
        previous = k
        if len(record.states):
            record.kicks[n] = kick
            for i in range(len(state)):
                record.states[n, i] = state[i]
            for i in range(len(innovations)):
                record.innovations[n, i] = innovations[i]
            for i in range(record.covariances.shape[1]):
                for j in range(record.covariances.shape[1]):
                    record.covariances[n, i, j] = covariance[i, j]
    return cost


@njit(cache=True, error_model="numpy")
def predict_each(
    states: Floats, covariances: Floats, body: Body, course: Course, noise: FilterNoise
) -> tuple[Floats, Floats, Floats]:
    """From each filtered epoch to the next: the state, its covariance, and F P, for the smoother."""
    states, ahead, carried = states.copy(), covariances.copy(), covariances.copy()
    work = np.zeros((8, 6, 6 + noise.body_terms)), np.zeros((6, covariances.shape[1]))
    for n in range(len(states)):
        _predict(states[n], ahead[n], body, course, noise, (n, n + 1), work)
        _transform(carried[n], work[0][6], work[1])
    return states, ahead, carried


@njit(cache=True, error_model="numpy")
def smooth_backwards(
    states: Floats, covariances: Floats, predicted: Floats, ahead: Floats, gains: Floats
) -> None:
    """Rauch, Tung and Striebel's smoother, in place. The last of `states` is smoothed already."""
    size = covariances.shape[1]
    change, error, half = np.empty(size), np.empty(size), np.empty((size, size))
    for n in range(len(states) - 2, -1, -1):
        miss = k3.multiply(_attitude(states[n + 1]), k3.conjugate(_attitude(predicted[n])))
        change[0], change[1], change[2] = k3.to_rotvec(miss)
        for i in range(3, size):
            change[i] = states[n + 1, i + 1] - predicted[n, i + 1]
        for i in range(size):
            error[i] = 0.0
            for j in range(size):
                error[i] += gains[n, i, j] * change[j]
                half[i, j] = 0.0
                for m in range(size):
                    half[i, j] += gains[n, i, m] * (covariances[n + 1, m, j] - ahead[n, m, j])
        _correct(states[n], error)
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    covariances[n, i, j] += half[i, m] * gains[n, j, m]
