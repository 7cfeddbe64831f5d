"""Costs that are quadratic in their unknowns.

A normal matrix G stands for the cost [1, x]ᵀ G [1, x] of a step x. So G[1:, 1:] is the information matrix,
and G[1:, 0] is half of the gradient.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.problem import Key, Problem, Slot, Values

_ROUNDING = 1e-15


def normal_matrix(misses: Floats, jacobian: Floats) -> Floats:
    """Of the cost |misses + jacobian x|²."""
    rows = np.column_stack([misses, jacobian])
    return rows.T @ rows


def prior_matrix(distances: Floats, sigmas: Floats) -> Floats:
    """Of independent priors, for unknowns that now stand at these `distances` from their means."""
    matrix = np.diag(np.r_[np.sum((distances / sigmas) ** 2), sigmas**-2.0])
    matrix[0, 1:] = matrix[1:, 0] = distances / sigmas**2
    return matrix


def invert(information: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, whatever the units and whatever rounding has done."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scaled = information / np.outer(scale, scale)
    try:
        root = np.linalg.cholesky(scaled)
        factors, values = np.linalg.inv(root).T, np.diag(root) ** 2
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        values = np.maximum(values, _ROUNDING)
        factors = vectors / np.sqrt(values)
    factors /= scale[:, None]
    return factors @ factors.T, float(np.log(values).sum() + 2 * np.log(scale).sum())


def square_root(covariance: Floats) -> Floats:
    """A matrix whose product with its own transpose is the covariance."""
    scale = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    scaled = covariance / np.outer(scale, scale)
    try:
        return scale[:, None] * np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True)
class Quadratic:
    """A normal matrix over the constants in `slots`, for a step from `point`."""

    slots: Mapping[Key, Slot]
    point: Floats
    matrix: Floats

    @classmethod
    def at(cls, problem: Problem, constants: Values, matrix: Floats) -> "Quadratic":
        return cls(problem.constant_slots, problem.packed(constants), matrix)

    def about(self, problem: Problem, constants: Values) -> Floats:
        """The same cost for a step from `constants` in another problem. Terms that it lacks are held."""
        change = np.zeros((len(self.matrix), 1 + problem.constant_count))
        change[0, 0], change[1:, 0] = 1, -self.point
        for key, slot in self.slots.items():
            change[1:, 0][slot.constants] += constants.get(key, 0.0)
            if same := problem.constant_slots.get(key):
                change[1:, 1:][slot.constants, same.constants] = np.eye(slot.term.size)
        return change.T @ self.matrix @ change
