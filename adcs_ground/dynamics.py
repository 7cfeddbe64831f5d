"""How attitude and rate move from one epoch to the next, and how their errors do.

With an inertia: Euler's equation with gravity gradient, wheels, magnetorquers and a residual dipole.
Without: a constant rate in body axes. Whatever else acts is white noise in the angular acceleration.
The error state is the attitude error in body axes, then the rate error.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats
from adcs_ground.frames import EARTH_GM
from adcs_ground.kernels import Matrix, Quaternion, Vector, add, apply, cross, helper, row, scale, subtract
from adcs_ground.observations import Observations
from adcs_ground.sensors.actuators import Magnetorquers, Wheels
from adcs_ground.sensors.model import SYMMETRIC, Term, Terms
from adcs_ground.time import seconds_since

FASTEST_RATE = 20.0  # rad/s; an estimator that believes in more has diverged
_INERTIA_BASIS = np.r_[SYMMETRIC[[0, 1, 3, 4, 5]], [np.eye(3)]]
_TURN_PER_SUBSTEP = 0.2  # rad
_LONGEST_SUBSTEP_S = 10.0
_MOST_SUBSTEPS = 1500  # two minutes at 120 °/s
_SLOW_SPIN = 0.08  # rad/s; at twice this a body counts wholly as a spinner


class Body(NamedTuple):
    """For compiled code. Where the inertia is unknown it gets None, and Euler's equation is not compiled."""

    matrices: Floats
    """The inertia, its inverse, then its derivatives with respect to the six inertia terms."""
    dipole: Floats


class Course(NamedTuple):
    """For compiled code: the epochs, and what acts on the body at each."""

    seconds: Floats
    forcing: Floats
    """(N, 4, 3): position and field in GCRF, wheel momentum, and the torquers' dipole until the next."""

    def part(self, rows: slice) -> "Course":
        return Course(self.seconds[rows], self.forcing[rows])


def body_terms(inertia: Floats | None, is_stated: bool) -> tuple[Term, ...]:
    """In the order of `step`'s columns. The ratios are relative changes: xx, yy, xy, xz, yz, with zz held."""
    if inertia is None:
        return ()
    dipole = 0.05 * (np.trace(inertia) / 0.03) ** 0.6  # 0.05 A m² for a 2U, growing with the mass
    return (
        Term("inertia_ratios", 5, 0.03 if is_stated else 0.1, ageing=0.001),
        Term("inertia_scale", 1, 0.05, ageing=0.001),
        Term("dipole", 3, dipole, "A_m2", ageing=dipole / 10),
    )


def make_body(inertia: Floats | None, terms: Terms) -> Body | None:
    if inertia is None:
        return None
    moments, axes = np.linalg.eigh(inertia)
    root = axes * np.sqrt(moments) @ axes.T
    slopes = root @ _INERTIA_BASIS @ root
    changes = np.r_[terms.get("inertia_ratios", np.zeros(5)), terms.get("inertia_scale", np.zeros(1))]
    actual = inertia + np.tensordot(changes, slopes, 1)
    return Body(np.r_[[actual, np.linalg.inv(actual)], slopes], np.array(terms.get("dipole", np.zeros(3))))


def make_course(observations: Observations) -> Course:
    times, references = observations.times, observations.references
    forcing = np.zeros((len(times), 4, 3))
    forcing[:, 0], forcing[:, 1] = references.position_gcrf, references.field_gcrf
    for wheels in observations.of_type(Wheels):
        forcing[:, 2] += wheels.momentum_at(times)
    for torquers in observations.of_type(Magnetorquers):
        forcing[:, 3] += torquers.mean_dipole_after(times)
    return Course(seconds_since(times, times[0]), forcing)


@helper
def matrix_at(stack: Floats, i: int) -> Matrix:
    return (
        (stack[i, 0, 0], stack[i, 0, 1], stack[i, 0, 2]),
        (stack[i, 1, 0], stack[i, 1, 1], stack[i, 1, 2]),
        (stack[i, 2, 0], stack[i, 2, 1], stack[i, 2, 2]),
    )


@helper
def put(array: Floats, top: int, left: int, block: Matrix) -> None:
    for i in range(3):
        array[top + i, left], array[top + i, left + 1], array[top + i, left + 2] = block[i]


@helper
def _between(forcing: Floats, start: int, stop: int, which: int, share: float) -> Vector:
    first = forcing[start, which, 0], forcing[start, which, 1], forcing[start, which, 2]
    last = forcing[stop, which, 0], forcing[stop, which, 1], forcing[stop, which, 2]
    return add(first, scale(subtract(last, first), share))


class _Load(NamedTuple):
    """What acts on the body at one instant, in body axes."""

    tide: Vector
    """Towards the Earth or away, of length √(3 GM / r³)."""
    field: Vector
    wheels: Vector
    wheel_torque: Vector
    dipole: Vector


@helper
def _load(q: Quaternion, body: Body, course: Course, start: int, stop: int, share: float) -> _Load:
    forcing, to_body = course.forcing, k3.to_matrix(k3.conjugate(q))
    position = _between(forcing, start, stop, 0, share)
    spun_up = subtract(_between(forcing, start, stop, 2, 1.0), _between(forcing, start, stop, 2, 0.0))
    torquers = _between(forcing, min(start, stop), stop, 3, 0.0)
    return _Load(
        scale(apply(to_body, position), math.sqrt(3 * EARTH_GM / k3.length(position) ** 5)),
        apply(to_body, _between(forcing, start, stop, 1, share)),
        _between(forcing, start, stop, 2, share),
        scale(spun_up, -1 / (course.seconds[stop] - course.seconds[start])),
        add(torquers, (body.dipole[0], body.dipole[1], body.dipole[2])),
    )


@helper
def _acceleration(rate: Vector, load: _Load, body: Body) -> Vector:
    """Euler's equation."""
    inertia = matrix_at(body.matrices, 0)
    torque = add(cross(load.tide, apply(inertia, load.tide)), cross(load.dipole, load.field))
    gyroscopic = cross(add(apply(inertia, rate), load.wheels), rate)
    return apply(matrix_at(body.matrices, 1), add(add(torque, load.wheel_torque), gyroscopic))


@njit(cache=True, error_model="numpy")
def _linearise(rate: Vector, turn: Vector, load: _Load, body: Body, slopes: Floats) -> None:
    """Fill in d(error)/dt = slopes @ (error, terms), with the attitude error in the axes before `turn`."""
    inertia, inverse = matrix_at(body.matrices, 0), matrix_at(body.matrices, 1)
    to_start = k3.to_matrix(k3.from_rotvec(turn))
    momentum, acceleration = add(apply(inertia, rate), load.wheels), _acceleration(rate, load, body)
    put(slopes, 0, 3, to_start)
    for j in range(slopes.shape[1]):
        if j < 3:
            tide, field = cross(load.tide, to_start[j]), cross(load.field, to_start[j])
            gravity = add(cross(tide, apply(inertia, load.tide)), cross(load.tide, apply(inertia, tide)))
            torque = add(gravity, cross(load.dipole, field))
        elif j < 6:
            axis = k3.IDENTITY[j - 3]
            torque = add(cross(apply(inertia, axis), rate), cross(momentum, axis))
        elif j < 12:
            change = matrix_at(body.matrices, j - 4)
            torque = add(cross(load.tide, apply(change, load.tide)), cross(apply(change, rate), rate))
            torque = subtract(torque, apply(change, acceleration))
        else:
            torque = cross(k3.IDENTITY[j - 12], load.field)
        slopes[3, j], slopes[4, j], slopes[5, j] = apply(inverse, torque)


@njit(cache=True, fastmath=True, error_model="numpy")
def _advance_sensitivity(sensitivity: Floats, work: Floats, h: float, turn: Vector) -> None:
    """One Runge-Kutta step with the slopes in work[0:3], then the exact turn into the new body axes."""
    columns = sensitivity.shape[1]
    for i in range(6):
        for j in range(columns):
            work[3, i, j] = work[5, i, j] = sensitivity[i, j]
    for stage in range(4):
        at, weight = (stage + 1) // 2, h / 6 if stage in (0, 3) else h / 3
        for i in range(6):
            for j in range(columns):
                slope = work[at, i, j] if j >= 6 else 0.0
                for m in range(6):
                    slope += work[at, i, m] * work[3, m, j]
                work[4, i, j] = slope
        for i in range(6):
            for j in range(columns):
                work[5, i, j] += weight * work[4, i, j]
                work[3, i, j] = sensitivity[i, j] + (h / 2 if stage < 2 else h) * work[4, i, j]
    to_end = k3.to_matrix(k3.from_rotvec(scale(turn, -1.0)))
    for j in range(columns):
        error = apply(to_end, (work[5, 0, j], work[5, 1, j], work[5, 2, j]))
        for i in range(3):
            sensitivity[i, j], sensitivity[3 + i, j] = error[i], work[5, 3 + i, j]


@njit(cache=True, error_model="numpy")
def _rigid_step(
    q: Quaternion,
    rate: Vector,
    body: Body,
    course: Course,
    start: int,
    stop: int,
    sensitivity: Floats,
    work: Floats,
) -> tuple[Quaternion, Vector]:
    """Runge-Kutta for the rate and a fourth-order Magnus rotation for the attitude, in short substeps."""
    dt = course.seconds[stop] - course.seconds[start]
    wheels = apply(matrix_at(body.matrices, 1), _between(course.forcing, start, stop, 2, 0.0))
    per_second = max((k3.length(rate) + k3.length(wheels)) / _TURN_PER_SUBSTEP, 1 / _LONGEST_SUBSTEP_S)
    count = 1 + int(abs(dt) * per_second) if abs(dt) * per_second < _MOST_SUBSTEPS else _MOST_SUBSTEPS
    h = dt / count
    for substep in range(count):
        first = _load(q, body, course, start, stop, substep / count)
        a1 = _acceleration(rate, first, body)
        half_turn = scale(add(rate, scale(a1, h / 4)), h / 2)
        middle = _load(k3.turned(q, half_turn), body, course, start, stop, (substep + 0.5) / count)
        a2 = _acceleration(add(rate, scale(a1, h / 2)), middle, body)
        a3 = _acceleration(add(rate, scale(a2, h / 2)), middle, body)
        guess = add(rate, scale(a3, h))
        turn = add(
            scale(add(rate, scale(add(add(a1, a2), a3), h / 6)), h), scale(cross(rate, guess), h * h / 12)
        )
        q = k3.turned(q, turn)
        last = _load(q, body, course, start, stop, (substep + 1) / count)
        a4 = _acceleration(guess, last, body)
        new_rate = add(rate, scale(add(add(a1, a4), scale(add(a2, a3), 2.0)), h / 6))
        halfway = add(scale(add(rate, new_rate), 0.5), scale(subtract(a1, a4), h / 8))
        _linearise(rate, k3.ZERO, first, body, work[0])
        _linearise(halfway, half_turn, middle, body, work[1])
        _linearise(new_rate, turn, last, body, work[2])
        _advance_sensitivity(sensitivity, work, h, turn)
        rate = new_rate
    return q, rate


@helper
def step(
    q: Quaternion,
    rate: Vector,
    body: Body | None,
    course: Course,
    start: int,
    stop: int,
    sensitivity: Floats,
    work: Floats,
) -> tuple[Quaternion, Vector]:
    """Move from epoch `start` to its neighbour `stop`, forwards or backwards.

    Fills `sensitivity` (6 × 6, or 6 × 15 with the body's terms) with the derivatives of the new error
    state. `work` is zeros of shape (6, 6, columns) on the first call.
    """
    for i in range(6):
        for j in range(sensitivity.shape[1]):
            sensitivity[i, j] = 1.0 if i == j else 0.0
    if start == stop:
        return q, rate
    if body is not None:
        return _rigid_step(q, rate, body, course, start, stop, sensitivity, work)
    dt = course.seconds[stop] - course.seconds[start]
    turn = k3.from_rotvec(scale(rate, dt))
    put(sensitivity, 0, 0, k3.to_matrix(k3.conjugate(turn)))
    put(sensitivity, 0, 3, k3.combine(k3.ZEROS, k3.right_jacobian(scale(rate, dt)), dt))
    return k3.normalised(k3.multiply(q, turn)), rate


@helper
def acceleration_noise(rate: Vector, dt: float, along: float, across: float, noise: Floats) -> None:
    """Fill in the covariance that white angular acceleration adds in `dt`, exactly for a constant rate.

    `along` and `across` are its densities, in rad²/s³, about the spin axis and square to it.
    """
    speed = k3.length(rate)
    axis = scale(rate, 1 / speed) if speed > 1e-12 else (1.0, 0.0, 0.0)
    angle, skew = speed * dt, k3.cross_matrix(axis)
    if abs(angle) < 0.03:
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
def linearise_steps(
    quaternions: Floats,
    rates: Floats,
    body: Body | None,
    course: Course,
    first: int,
    count: int,
    columns: int,
) -> tuple[Floats, Floats, Floats]:
    """For the steps into `count` epochs from `first` on; the step into epoch 0 takes no time.

    Returns the sensitivities, the defects (predicted less given state), and three noise covariances of unit
    density: acceleration about the spin axis, acceleration across it, and a wander of the spin axis in
    space. A steady torque causes that wander, and hardly shows in the body's rate.
    """
    sensitivities, defects = np.empty((count, 6, columns)), np.empty((count, 6))
    noises, work = np.zeros((3, count, 6, 6)), np.zeros((6, 6, columns))
    for n in range(count):
        stop = first + n
        start = max(stop - 1, 0)
        rate = row(rates, start)
        q, new_rate = step(
            k3.quaternion_row(quaternions, start), rate, body, course, start, stop, sensitivities[n], work
        )
        miss = k3.multiply(k3.conjugate(k3.quaternion_row(quaternions, stop)), q)
        # Into the axes of the given attitude. Otherwise a turn that nothing observes would seem observed.
        slopes, to_given = sensitivities[n], k3.to_matrix(miss)
        for j in range(columns):
            slopes[0, j], slopes[1, j], slopes[2, j] = apply(
                to_given, (slopes[0, j], slopes[1, j], slopes[2, j])
            )
        defects[n, 0], defects[n, 1], defects[n, 2] = k3.to_rotvec(miss)
        defects[n, 3], defects[n, 4], defects[n, 5] = subtract(new_rate, row(rates, stop))
        # In a slow turn there is no spin axis to speak of, and the second density acts all round.
        spinning = min(max(k3.length(rate) / _SLOW_SPIN - 1, 0.0), 1.0)
        dt = course.seconds[stop] - course.seconds[start]
        for part in range(2):
            acceleration_noise(rate, dt, 1 - spinning if part else spinning, float(part), noises[part, n])
        skew = k3.cross_matrix(rate)
        put(
            noises[2, n],
            0,
            0,
            k3.combine(k3.ZEROS, k3.product(skew, skew), -dt * spinning / (k3.dot(rate, rate) + 1e-12)),
        )
    return sensitivities, defects, noises
