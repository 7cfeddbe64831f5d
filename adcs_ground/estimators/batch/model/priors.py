"""The priors of the constants, and the solution for the constants under them. Equation (17)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.problem import BODY, ORBIT, Key, Problem
from adcs_ground.estimators.batch.model.quadratic import invert, normal_matrix, prior_matrix
from adcs_ground.estimators.preparation.priors import prior_of

HELD = 1e-5
"""A prior factor that holds a constant at its mean."""


@dataclass(frozen=True)
class Posterior:
    """The constants' step and its covariance."""

    step: Floats
    covariance: Floats
    cost: float
    """−2 log of the normal matrix's evidence under the priors."""


@dataclass(frozen=True)
class Priors:
    means: Floats
    sigmas: Floats
    """Before their factors."""
    places: dict[Key, slice]
    factor_limits: dict[Key, tuple[float, float]]
    """The least and the largest factor of each term whose factor is a variance component."""
    bounded: Floats
    """The weights of each sum of constants that physics bounds."""
    bounds: Floats
    """(2, sums): the least and the most."""

    @classmethod
    def of(cls, problem: Problem) -> "Priors":
        (means, sigmas), limits = np.zeros((2, problem.constant_count)), {}
        bounded, bounds = [np.empty((0, len(means)))], []
        for key, slot in problem.constant_slots.items():
            # The terms of a body that was not stated are relative to this run's guess.
            is_guessed = slot.owner == BODY and problem.body and not problem.body.is_stated
            term, is_shared = slot.term, slot.owner == ORBIT
            mean, sigma = prior_of(
                slot.owner, term, {} if is_shared or is_guessed or slot.since else problem.earlier
            )
            means[slot.constants], sigmas[slot.constants] = mean, sigma
            # A lone magnetometer fits any error across the field, so small residuals do not show its absence.
            is_seen = not (is_shared and problem.sees_one_direction)
            can_narrow = term.optional and not term.drift and not mean.any() and is_seen
            if (most := max(term.widest, term.sigma) / sigma.min()) > 1 or can_narrow:
                limits[key] = HELD if can_narrow else 1.0, max(most, 1.0)
            for weights, *ends in term.bounds:
                bounded.append(np.zeros((1, len(means))))
                bounded[-1][0, slot.constants] = weights
                bounds.append(ends)
        places = {key: slot.constants for key, slot in problem.constant_slots.items()}
        return cls(means, sigmas, places, limits, np.concatenate(bounded), np.reshape(bounds, (-1, 2)).T)

    def scaled(self, factors: Mapping[Key, float]) -> Floats:
        sigmas = self.sigmas.copy()
        for key in factors.keys() & self.places.keys():
            sigmas[self.places[key]] *= factors[key]
        return sigmas

    def cost(self, constants: Floats, factors: Mapping[Key, float]) -> float:
        distances = (constants - self.means) / self.scaled(factors)
        return float(distances @ distances + np.sum((self._excess(constants) / const.BOUND_SIGMA) ** 2))

    def posterior(self, normal: Floats, constants: Floats, factors: Mapping[Key, float]) -> Posterior:
        """The step from `constants` that minimises the quadratic cost `normal` plus `cost`."""
        sigmas, excess = self.scaled(factors), self._excess(constants)
        normal, beyond = normal + prior_matrix(constants - self.means, sigmas), constants
        for _ in range(const.BOUND_ITERATIONS):  # until the same bounds are passed twice
            passed = excess != 0
            misses = (excess + self.bounded @ (constants - beyond))[passed]
            total = normal + normal_matrix(misses, self.bounded[passed]) / const.BOUND_SIGMA**2
            covariance, log_determinant = invert(total[1:, 1:])
            step = -covariance @ total[1:, 0]
            if np.array_equal(passed, (excess := self._excess(beyond := constants + step)) != 0):
                break
        cost = total[0, 0] + total[0, 1:] @ step + log_determinant + 2 * np.log(sigmas).sum()
        return Posterior(step, covariance, float(cost))

    def _excess(self, constants: Floats) -> Floats:
        sums = self.bounded @ constants
        return sums - np.clip(sums, *self.bounds)
