"""Find the shape of the inertia, and a magnet, from the motion of a body whose inertia was not given.

Free motion does not show the inertia's size, which only scales the fitted dipole. The result is a first
guess, which the fit refines. It is given only if Euler's equation explains nearly all the changes of the
rate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.dynamics import RigidBody
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.problem import BODY, Problem
from adcs_ground.frames import EARTH_GM
from adcs_ground.rotations import apply_inverse, cross_matrix, norm, to_matrix
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import SYMMETRIC
from adcs_ground.time import SECOND, seconds_since

_SIZE = const.DIPOLE_INERTIA / 3
_SHAPES = np.array([SYMMETRIC[0] - SYMMETRIC[2], SYMMETRIC[1] - SYMMETRIC[2], *SYMMETRIC[3:]])
"""The five ways to change an inertia without changing its trace."""
_INTERVALS = 150  # thirty equations for each unknown, and more
_TURN = 1.0  # rad over an interval: enough for the rate to change well beyond a gyro's noise
_SUBSTEP = 0.5  # rad: Runge-Kutta's error is then under 0.1%
_STEP = 1e-5  # of the finite differences


def for_sparse_gyro(prepared: Sequence[Prepared], body: RigidBody) -> tuple[Sequence[Prepared], RigidBody]:
    """The gyro's bias and the body for the acquisition filter. Between sparse samples, their errors turn the
    attitude further than a filter can follow. The motion of a free body shows both with no attitude."""
    gyros = [first for first in prepared if not first.sensor.senses_attitude and "bias" in first.terms]
    if len(gyros) != 1 or len((gyro := gyros[0]).sensor.times) < const.LEAST_SAMPLES:
        return prepared, body
    turn = np.median(np.diff(gyro.sensor.times)) / SECOND * np.max(gyro.sigmas["bias"])
    if turn < const.LARGEST_TURN or (found := _shape_and_bias(prepared)) is None:
        return prepared, body
    terms = {**gyro.terms, "bias": found[5:] * const.GYRO_BIAS}
    sigmas = {**gyro.sigmas, "bias": gyro.sigmas["bias"] * const.LINEAR_SIGMA / turn}
    refined = [replace(first, terms=terms, sigmas=sigmas) if first is gyro else first for first in prepared]
    return refined, replace(body, inertia=np.trace(body.inertia) / 3 * _inertias(found))


def body_from_gyro(prepared: Sequence[Prepared]) -> RigidBody | None:
    found = _shape_and_bias(prepared)
    return None if found is None else RigidBody(_SIZE * _inertias(found), is_stated=False)


def _shape_and_bias(prepared: Sequence[Prepared]) -> Floats | None:
    """By shooting: Euler's equation must carry each reading to a later one. That works at any sampling
    rate. The bias is in units of its prior."""
    gyros = [first.sensor[~first.wild] for first in prepared if not first.sensor.senses_attitude]
    if (
        not gyros
        or len(gyros[0].times) < const.LEAST_SAMPLES
        or gyros[0].width != 3
        or gyros[0].dead_channels
    ):
        return None
    rates, seconds = gyros[0].values, seconds_since(gyros[0].times, gyros[0].times[0])
    step, speed = float(np.median(np.diff(seconds))), float(np.median(norm(rates)))
    lag = int(np.clip(_TURN / (speed * step + 1e-12), 1, len(rates) // const.LEAST_SAMPLES))
    first = np.flatnonzero(seconds[lag:] - seconds[:-lag] < 1.5 * lag * step)
    first = first[:: 1 + len(first) // _INTERVALS]
    start, end, spans = rates[first], rates[first + lag], seconds[first + lag] - seconds[first]
    # No free body's rate changes by more than the square of that rate. Noise and slews fail this at once.
    turn = speed * lag * step
    if (
        len(first) < const.LEAST_SAMPLES / 2
        or not np.median(norm(end - start))
        or turn > 2 * np.pi
        or np.median(norm(end - start)) > turn * speed
    ):
        return None
    change = float(np.quantile(norm(end - start), const.SETTLED_SHARE))
    # From a sphere, and from a rod and a disc about each axis.
    guesses = np.zeros((7, 8))
    guesses[1:, :2] = np.outer([1, -1], np.array([[2, -1], [-1, 2], [-1, -1]]) / 4).reshape(6, 2)
    substeps = 1 + int(turn / _SUBSTEP)
    for _ in range(const.INERTIA_ITERATIONS):
        trials = guesses[:, None] + _STEP * np.eye(9, 8, -1)
        misses = (
            _shoot(trials * np.r_[np.ones(5), np.full(3, const.GYRO_BIAS)], start, spans, substeps) - end
        ) / change
        left = np.quantile(norm(misses[:, 0]), const.SETTLED_SHARE, axis=-1)
        weights = 1 / (1 + (norm(misses[:, 0]) / left[:, None]) ** 2)[:, None, :, None]
        jacobians = ((misses[:, 1:] - misses[:, :1]) / _STEP * weights).reshape(len(guesses), 8, -1)
        information = jacobians @ jacobians.mT + const.LEAST_SAMPLES * left[:, None, None] ** 2 * np.eye(8)
        steps = np.linalg.solve(
            information, jacobians @ (misses[:, :1] * weights).reshape(len(guesses), -1, 1)
        )[..., 0]
        best, guesses = guesses[np.argmin(left)], _physical(guesses - steps)
    return best if left.min() < const.UNEXPLAINED_MOTION else None


def with_found_body(fit: Fit) -> Fit | None:
    """With an inertia or a magnet that the fitted motion suggests, if it suggests one."""
    problem = fit.problem
    if problem.body is None and not problem.observations.actuators and (body := body_from_motion(fit)):
        return replace(fit, problem=replace(problem, body=body, has_magnet=_is_magnet(body.total_dipole({}))))
    if (
        problem.body
        and not problem.has_magnet
        and fit.prior_factors.get((BODY, "dipole"), 1.0) > const.MAGNET_FACTOR
    ):
        return replace(fit, problem=replace(problem, has_magnet=True))
    return None


def _is_magnet(dipole: Floats) -> bool:
    return bool(norm(dipole) > const.MAGNET_FACTOR * const.DIPOLE_AM2)


def body_from_motion(fit: Fit) -> RigidBody | None:
    """From a fitted attitude and rate, with the torques of gravity and of a magnet.

    I Δω + ∫ (ω × I ω − gravity − m × B) dt = 0 is linear in the inertia I and the dipole m.
    """
    parts = [_integrals(fit.problem, arc) for arc in fit.arcs if len(arc) >= const.LEAST_SAMPLES]
    rows = np.concatenate([np.empty((0, 3, 9)), *parts])
    if len(rows) < const.LEAST_SAMPLES:
        return None
    changes, design = rows[..., 0], rows[..., 1:]
    scales = np.sqrt(np.mean(design**2, axis=(0, 1))) + np.finfo(float).tiny
    scales[:5], weights = np.sqrt(np.mean(changes**2)), np.ones(len(rows))
    for _ in range(const.INERTIA_ITERATIONS):
        weighted = (design / scales * weights[:, None, None]).reshape(-1, 8)
        information = weighted.T @ weighted + const.UNEXPLAINED_MOTION**2 * np.eye(8)
        found = -np.linalg.solve(information, weighted.T @ (changes * weights[:, None]).ravel()) / scales
        left = norm(changes + design @ found)
        weights = 1 / np.sqrt(1 + (left / np.median(left)) ** 2)
    inertia = _inertias(found)
    # In the units of the rate, lest a small moment of inertia hide what is left about its axis.
    left = norm(np.linalg.solve(inertia, (changes + design @ found).T).T)
    explains = np.quantile(left, const.SETTLED_SHARE) < const.WORTH_A_BODY * np.quantile(
        norm(changes), const.SETTLED_SHARE
    )
    is_body = np.linalg.eigvalsh(inertia)[0] > const.LEAST_MOMENT
    return RigidBody(_SIZE * inertia, _SIZE * found[5:], is_stated=False) if explains and is_body else None


def _inertias(terms: Floats) -> Floats:
    return np.eye(3) + np.tensordot(terms[..., :5], _SHAPES, 1)


def _physical(terms: Floats) -> Floats:
    """Move each shape towards a sphere until its least moment is that of a possible body."""
    least = np.linalg.eigvalsh(_inertias(terms))[:, :1]
    terms[:, :5] *= (1 - const.LEAST_MOMENT) / np.maximum(1 - least, 1 - const.LEAST_MOMENT)
    return terms


def _shoot(terms: Floats, readings: Floats, spans: Floats, substeps: int) -> Floats:
    """The gyro's (..., N, 3) readings after `spans`, for (..., 8) `terms`: five of shape, then its bias."""
    inertia, bias, h = _inertias(terms), terms[..., None, 5:], spans[:, None] / substeps
    inverse, rates = np.linalg.inv(inertia), readings - bias

    def acceleration(rate: Floats) -> Floats:
        return np.cross(rate @ inertia, rate) @ inverse

    for _ in range(substeps):
        first = acceleration(rates)
        second = acceleration(rates + h / 2 * first)
        third = acceleration(rates + h / 2 * second)
        rates = np.clip(
            rates + h / 6 * (first + 2 * second + 2 * third + acceleration(rates + h * third)), -1e3, 1e3
        )
    return rates + bias


def _integrals(problem: Problem, arc: Arc) -> Floats:
    """(windows, 3, 9): the equation's left side for a unit sphere, for each of the shapes, and for a
    dipole."""
    references, seconds = problem.observations.references[arc.epochs], problem.course.seconds[arc.epochs]
    to_gcrf, rates = to_matrix(arc.trajectory.quaternions), arc.trajectory.rates
    position = apply_inverse(to_gcrf, references.position_gcrf)
    tide = position * np.sqrt(3 * EARTH_GM / norm(position) ** 5)[:, None]
    torques = [np.cross(rates, rates @ shape) - np.cross(tide, tide @ shape) for shape in _SHAPES]
    torque = np.concatenate(
        [np.stack(torques, axis=-1), cross_matrix(apply_inverse(to_gcrf, references.field_gcrf))], axis=-1
    )
    totals = np.zeros((len(arc), 3, 9))
    totals[1:, :, 1:] = np.cumsum((torque[1:] + torque[:-1]) / 2 * np.diff(seconds)[:, None, None], axis=0)
    totals[:, :, :6] += np.einsum("sij,kj->kis", np.r_[[np.eye(3)], _SHAPES], rates)
    window = min(_TURN / float(np.median(norm(rates)) + 1e-12), const.TORQUE_TIME_S / 3)
    ends = np.unique(np.searchsorted(seconds, np.arange(seconds[0], seconds[-1], window)))
    known = arc.sigma[ends] < const.LINEAR_SIGMA
    return np.diff(totals[ends], axis=0)[known[1:] & known[:-1]]
