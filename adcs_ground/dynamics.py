"""How attitude and rate move from one epoch to the next, and how their errors do.

With an inertia: Euler's equation with gravity gradient, wheels, magnetorquers and a residual dipole.
Without: a constant rate in body axes. These are equations (2) to (4); `process_noise` has all other torque.
The error state is the attitude error in body axes, then the rate error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from adcs_ground import constants as const
from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats
from adcs_ground.frames import EARTH_GM
from adcs_ground.kernels import Matrix, Quaternion, Vector, add, apply, cross, helper, row, scale, subtract
from adcs_ground.observations import Observations
from adcs_ground.sensors.model import SYMMETRIC, Term, Terms
from adcs_ground.time import seconds_since

_INERTIA_BASIS = np.r_[SYMMETRIC[[0, 1, 3, 4, 5]], [np.eye(3)]]
_TURN_PER_SUBSTEP = 0.2  # rad
_LONGEST_SUBSTEP_S = 10.0
_MOST_SUBSTEPS = 1500  # two minutes at 120 °/s


class Body(NamedTuple):
    """For compiled code. Where the inertia is unknown it gets `NO_BODY`, so that one compiled version
    serves."""

    matrices: Floats
    """The inertia, its inverse, its derivatives with respect to the six inertia terms, and the nominal
    inertia."""
    dipole: Floats
    """The dipole, and then the nominal dipole."""


NO_BODY = Body(np.empty((0, 3, 3)), np.empty(0))


class Course(NamedTuple):
    """For compiled code: the epochs, and what acts on the body at each."""

    seconds: Floats
    forcing: Floats
    """(N, 4, 3): position and field in GCRF, wheel momentum, and the torquers' dipole until the next."""

    def part(self, rows: slice) -> "Course":
        return Course(self.seconds[rows], self.forcing[rows])


@dataclass(frozen=True)
class RigidBody:
    """What is known of the body before it is fitted."""

    inertia: Floats
    """(3, 3), kg m², in body axes."""
    dipole: Floats | None = None
    """(3,), A m²: a permanent magnet."""
    is_stated: bool = True
    """False if it was found from the motion, which shows the inertia's shape but not its size."""

    @property
    def has_magnet(self) -> bool:
        return self.dipole is not None and bool(np.any(self.dipole))

    def terms(self) -> tuple[Term, ...]:
        """In the order of `step`'s columns. The ratios are relative changes, with zz held."""
        residual = const.DIPOLE_AM2 * (np.trace(self.inertia) / const.DIPOLE_INERTIA) ** 0.6  # ∝ mass
        magnet = 0.0 if self.dipole is None else float(np.linalg.norm(self.dipole))
        dipole = float(np.hypot(residual, const.STATED_DIPOLE * magnet))
        ratios = const.INERTIA_RATIO if self.is_stated else const.FITTED_INERTIA_RATIO
        ageing = const.AGEING * const.INERTIA_RATIO
        return (
            Term(
                "inertia_ratios",
                5,
                ratios,
                ageing=ageing,
                labels=("xx", "yy", "xy", "xz", "yz"),
                step=const.INERTIA_STEP,
            ),
            Term("inertia_scale", 1, const.INERTIA_SCALE, ageing=ageing),
            Term("dipole", 3, dipole, "A_m2", ageing=dipole / 10, widest=const.FLAW_WIDEST * dipole),
        )

    def compiled(self, terms: Terms) -> Body:
        return make_body(self.inertia, {**terms, "dipole": self.total_dipole(terms)})

    def fitted(self, terms: Terms) -> "RigidBody":
        """A fit that has failed can give an inertia that no body has. The present one is then kept."""
        inertia = self.compiled(terms).matrices[0]
        is_body = np.linalg.eigvalsh(inertia)[0] > 0
        return RigidBody(inertia if is_body else self.inertia, self.total_dipole(terms), self.is_stated)

    def total_dipole(self, terms: Terms) -> Floats:
        return terms.get("dipole", np.zeros(3)) + (0.0 if self.dipole is None else self.dipole)


def make_body(inertia: Floats, terms: Terms) -> Body:
    moments, axes = np.linalg.eigh(inertia)
    root = axes * np.sqrt(moments) @ axes.T
    derivatives = root @ _INERTIA_BASIS @ root
    changes = np.r_[terms.get("inertia_ratios", np.zeros(5)), terms.get("inertia_scale", np.zeros(1))]
    actual = inertia + np.tensordot(changes, derivatives, 1)
    matrices = np.r_[[actual, np.linalg.inv(actual)], derivatives, [actual]]
    return Body(matrices, np.tile(terms.get("dipole", np.zeros(3)), 2).astype(float))


def make_course(observations: Observations) -> Course:
    times, references = observations.times, observations.references
    forcing = np.zeros((len(times), 4, 3))
    forcing[:, 0], forcing[:, 1] = references.position_gcrf, references.field_gcrf
    for actuator in observations.actuators:
        momentum, dipole = actuator.forcing(times)
        forcing[:, 2] += momentum
        forcing[:, 3] += dipole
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
def set_body_terms(body: Body, terms: Floats) -> None:
    """Change the body, in place, from its nominal values by the first nine `terms`."""
    inertia = matrix_at(body.matrices, 8)
    for term in range(6):
        inertia = k3.combine(inertia, matrix_at(body.matrices, 2 + term), terms[term])
    cofactors = cross(inertia[1], inertia[2]), cross(inertia[2], inertia[0]), cross(inertia[0], inertia[1])
    put(body.matrices[0], 0, 0, inertia)
    put(body.matrices[1], 0, 0, k3.combine(k3.ZEROS, cofactors, 1 / k3.dot(inertia[0], cofactors[0])))
    for i in range(3):
        body.dipole[i] = body.dipole[3 + i] + terms[6 + i]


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
def _linearise(rate: Vector, turn: Vector, load: _Load, body: Body, jacobian: Floats) -> None:
    """Fill in d(error)/dt = jacobian @ (error, terms), with the attitude error in the axes before `turn`."""
    inertia, inverse = matrix_at(body.matrices, 0), matrix_at(body.matrices, 1)
    to_start = k3.to_matrix(k3.from_rotvec(turn))
    momentum, acceleration = add(apply(inertia, rate), load.wheels), _acceleration(rate, load, body)
    put(jacobian, 0, 3, to_start)
    for j in range(jacobian.shape[1]):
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
        jacobian[3, j], jacobian[4, j], jacobian[5, j] = apply(inverse, torque)


@njit(cache=True, fastmath=True, error_model="numpy")
def _advance_sensitivity(sensitivity: Floats, work: Floats, h: float, turn: Vector) -> None:
    """One Runge-Kutta step with the Jacobians in work[0:3], then the exact turn into the new body axes."""
    columns = sensitivity.shape[1]
    for i in range(6):
        for j in range(columns):
            work[3, i, j] = work[5, i, j] = sensitivity[i, j]
    for stage in range(4):
        at, weight = (stage + 1) // 2, h / 6 if stage in (0, 3) else h / 3
        for i in range(6):
            for j in range(columns):
                derivative = work[at, i, j] if j >= 6 else 0.0
                for m in range(6):
                    derivative += work[at, i, m] * work[3, m, j]
                work[4, i, j] = derivative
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
    body: Body,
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
    if len(body.matrices):
        return _rigid_step(q, rate, body, course, start, stop, sensitivity, work)
    dt = course.seconds[stop] - course.seconds[start]
    turn = k3.from_rotvec(scale(rate, dt))
    put(sensitivity, 0, 0, k3.to_matrix(k3.conjugate(turn)))
    put(sensitivity, 0, 3, k3.combine(k3.ZEROS, k3.right_jacobian(scale(rate, dt)), dt))
    return k3.normalised(k3.multiply(q, turn)), rate


@njit(cache=True, nogil=True, error_model="numpy")
def linearise_steps(
    quaternions: Floats,
    rates: Floats,
    body: Body,
    course: Course,
    first: int,
    stop: int,
) -> tuple[Floats, Floats]:
    """Linearise the steps into the epochs from `first` up to `stop`. The step into epoch 0 takes no time.

    Returns the (K, 6, 6 or 15) sensitivities of `step`, and the (K, 6) defects: the predicted state
    less the given one.
    """
    count, columns = stop - first, 15 if len(body.matrices) else 6
    sensitivities, defects = np.empty((count, 6, columns)), np.empty((count, 6))
    work = np.zeros((6, 6, columns))
    for n in range(count):
        stop = first + n
        start, sensitivity = max(stop - 1, 0), sensitivities[n]
        q, rate = k3.quaternion_row(quaternions, start), row(rates, start)
        q, rate = step(q, rate, body, course, start, stop, sensitivity, work)
        miss = k3.multiply(k3.conjugate(k3.quaternion_row(quaternions, stop)), q)
        # Into the axes of the given attitude. Otherwise a turn that nothing observes would seem observed.
        to_given = k3.to_matrix(miss)
        for j in range(columns):
            turn = sensitivity[0, j], sensitivity[1, j], sensitivity[2, j]
            sensitivity[0, j], sensitivity[1, j], sensitivity[2, j] = apply(to_given, turn)
        defects[n, 0], defects[n, 1], defects[n, 2] = k3.to_rotvec(miss)
        defects[n, 3], defects[n, 4], defects[n, 5] = subtract(rate, row(rates, stop))
    return sensitivities, defects
