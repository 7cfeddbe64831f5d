"""The torque that the dynamics leave out, as noise in the angular acceleration. Equations (5) to (7).

The states are the attitude error, the rate error and, where the torque is smooth, an angular acceleration.
The noise is a sum of five parts, each with a density of its own at every epoch:

0, 1. White acceleration about the spin axis and across it, in rad²/s³.
2.    A wander of the spin axis in space, in rad²/s. A steady torque on a spinner causes it, and hardly shows
      in the body's rate.
3, 4. White changes of the acceleration, about the spin axis and across it, in rad²/s⁵.

A slow body has no spin axis to speak of. Parts 1 and 4 then act about every axis, and the others vanish.
"""

import math

import numpy as np
from numba import njit

from adcs_ground import constants as const
from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats
from adcs_ground.kernels import Vector, helper, row

PARTS, WANDER = 5, 2
WHITE, SMOOTH = slice(0, 2), slice(3, 5)
_ROUNDING = 1e-11  # relative, and in SI units: a defect is not known better than this
_SERIES_BELOW = 0.03  # rad: the closed forms lose digits, and the series is exact to 1e-9


@helper
def _spin_axis(rate: Vector) -> Vector:
    speed = k3.length(rate)
    return k3.scale(rate, 1 / speed) if speed > 1e-12 else (1.0, 0.0, 0.0)


@helper
def acceleration_noise(rate: Vector, dt: float, along: float, across: float, noise: Floats) -> None:
    """Fill the first 6 × 6 of `noise` with the covariance that white angular acceleration adds in `dt`.

    `along` and `across` are its densities, in rad²/s³, about the spin axis and square to it. The result is
    exact for a constant rate.
    """
    axis, angle = _spin_axis(rate), k3.length(rate) * dt
    skew = k3.cross_matrix(axis)
    if abs(angle) < _SERIES_BELOW:
        first, second = 0.5 - angle * angle / 24, 1 / 6 - angle * angle / 120
    else:
        first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    for i in range(3):
        for j in range(3):
            axial = along * abs(dt) * axis[i] * axis[j]
            square = across * abs(dt) * ((1.0 if i == j else 0.0) - axis[i] * axis[j])
            coupling = axial / 2 + square * first - across * abs(dt) * second * angle * skew[i][j]
            noise[i, j] = dt * dt * (axial / 3 + 2 * second * square)
            noise[i, 3 + j] = noise[3 + j, i] = dt * coupling
            noise[3 + i, 3 + j] = axial + square


@njit(cache=True, error_model="numpy")
def _unit_noise(part: int, rate: Vector, dt: float, model: tuple[float, float], noise: Floats) -> int:
    """Fill `noise` with one part at a density of 1. Returns how many rows and columns that has filled.

    `model` is the slowest spin and the acceleration's correlation time.
    """
    spinning = min(max(k3.length(rate) / model[0] - 1, 0.0), 1.0)
    along, across = (1 - spinning, 1.0) if part in (1, 4) else (spinning, 0.0)
    if along + across == 0:
        return 0
    if part < WANDER:
        acceleration_noise(rate, dt, along, across, noise)
        return 6
    axis = _spin_axis(rate)
    # The integrals of (dt − s)^n / n!, for n of 2, 1 and 0, are in this proportion.
    integrals, stationary = (dt * dt / 2, dt, 1.0), model[1] / 2 if dt == 0 else 0.0
    for i in range(3):
        for j in range(3):
            square = (1.0 if i == j else 0.0) - axis[i] * axis[j]
            if part == WANDER:
                noise[i, j] = spinning * square * dt
                continue
            density = along * axis[i] * axis[j] + across * square
            for a in range(3):
                for b in range(3):
                    noise[3 * a + i, 3 * b + j] = density * integrals[a] * integrals[b] * dt / (5 - a - b)
            noise[6 + i, 6 + j] += density * stationary  # at the start of an arc
    return 3 if part == WANDER else 9


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_steps(
    rates: Floats, steps_s: Floats, densities: Floats, model: tuple[float, float], out: tuple[Floats, Floats]
) -> None:
    (transitions, noises), one = out, np.zeros((9, 9))
    for k in range(len(steps_s)):
        rate, dt = row(rates, k), steps_s[k]
        for part in range(len(densities)):
            size = _unit_noise(part, rate, dt, model, one)
            for i in range(size):
                for j in range(size):
                    noises[k, i, j] += densities[part, k] * one[i, j]
        if transitions.shape[1] > 6 and dt > 0:
            acceleration_noise(rate, dt, 1.0, 1.0, one)  # its coupling is the turn by a steady acceleration
            for i in range(3):
                for j in range(3):
                    transitions[k, i, 6 + j] = one[i, 3 + j]
                transitions[k, 3 + i, 6 + i], transitions[k, 6 + i, 6 + i] = dt, math.exp(-dt / model[1])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fill_statistics(
    rates: Floats,
    steps_s: Floats,
    densities: Floats,
    model: tuple[float, float],
    adjoints: Floats,
    informations: Floats,
    out: Floats,
) -> None:
    one = np.zeros((9, 9))
    for k in range(len(steps_s)):
        for part in range(len(densities)):
            size, square, freedom = _unit_noise(part, row(rates, k), steps_s[k], model, one), 0.0, 0.0
            for i in range(size):
                for j in range(size):
                    square += one[i, j] * adjoints[k, i] * adjoints[k, j]
                    freedom += one[i, j] * informations[k, i, j]
            out[0, part, k], out[1, part, k] = densities[part, k] * square, densities[part, k] * freedom


def with_noise(
    sensitivities: Floats, rates: Floats, steps_s: Floats, densities: Floats
) -> tuple[Floats, Floats]:
    """The transition matrices and the process noise of K steps, both (K, m, m).

    `sensitivities` are those of `dynamics.step`, and `rates` the (K, 3) rates at the start of each step.
    `densities` is (3, K), which makes m 6, or (5, K), which makes it 9.
    """
    size = 9 if len(densities) == PARTS else 6
    transitions, noises = np.zeros((len(steps_s), size, size)), np.zeros((len(steps_s), size, size))
    transitions[:, :6, :6] = sensitivities[:, :, :6]
    _fill_steps(rates, steps_s, densities, (const.SLOW_SPIN, const.TORQUE_TIME_S), (transitions, noises))
    return transitions, noises


def noise_statistics(
    rates: Floats, steps_s: Floats, densities: Floats, adjoints: Floats, informations: Floats
) -> Floats:
    """(2, parts, K): each part's normalised square and its degrees of freedom, equation (29).

    `adjoints` (K, m or more) and `informations` (K, m, m) are the smoother's λ and N.
    """
    out, model = np.empty((2, *densities.shape)), (const.SLOW_SPIN, const.TORQUE_TIME_S)
    _fill_statistics(rates, steps_s, densities, model, adjoints, informations, out)
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def normalised_square(defects: Floats, noises: Floats) -> float:
    """The sum over K steps of dᵀ Q⁻¹ d, for (K, m or more) `defects` and (K, m, m) `noises`, by Cholesky."""
    size, total = noises.shape[1], 0.0
    root, whitened = np.zeros((size, size)), np.zeros(size)
    for k in range(len(noises)):
        for i in range(size):
            pivot, left = noises[k, i, i] * (1 + _ROUNDING) + _ROUNDING**2, defects[k, i]
            for j in range(i):
                product = noises[k, i, j]
                for a in range(j):
                    product -= root[i, a] * root[j, a]
                root[i, j] = product * root[j, j]  # the diagonal holds its inverse
                pivot, left = pivot - root[i, j] ** 2, left - root[i, j] * whitened[j]
            root[i, i] = 1 / math.sqrt(pivot)
            whitened[i] = left * root[i, i]
            total += whitened[i] ** 2
    return total
