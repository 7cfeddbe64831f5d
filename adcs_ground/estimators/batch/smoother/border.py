"""Solve for what ties the arcs together: the constants, and the direction of the angular momentum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.momentum import Link
from adcs_ground.estimators.batch.model.priors import Posterior
from adcs_ground.estimators.batch.model.problem import ARC_UNKNOWNS, SHIFT
from adcs_ground.estimators.batch.model.quadratic import invert, normal_matrix, prior_matrix


@dataclass(frozen=True)
class BorderStep:
    """For an arc's border: its own unknowns, then the constants."""

    step: Floats
    covariance: Floats


class Chain:
    """Linked arcs. Their own unknowns are eliminated, which leaves `normal` over the constants."""

    def __init__(
        self, fit: Fit, numbers: range, normals: Sequence[Floats], links: Mapping[int, Link]
    ) -> None:
        """`normals` are those of all the arcs' borders. `links` join each of these `numbers` to the next."""
        self.numbers, self._shared = (
            numbers,
            1 + fit.problem.constant_count,
        )  # the 1 and the constants come first
        total = np.zeros((self._shared + ARC_UNKNOWNS * len(numbers),) * 2)
        for n, number in enumerate(numbers):
            arc, places, own = fit.arcs[number], np.r_[0, self._border(n)], np.r_[0, self._own(n)]
            total[np.ix_(places, places)] += normals[number]
            # The loose priors about the present first attitude and rate only damp the step.
            sigmas = np.r_[
                np.repeat(const.START_SIGMAS, 3), fit.component(SHIFT).value * arc.variances.orbit_sigma_s
            ]
            total[np.ix_(own, own)] += prior_matrix(np.r_[np.zeros(6), arc.trajectory.along_track_s], sigmas)
        self._turns = []
        for n, number in enumerate(numbers[:-1]):
            turn = links[number].linearised(fit.problem, fit.arcs[number : number + 2])
            starts = np.r_[self._own(n)[:6], self._own(n + 1)[:6]]
            total[np.ix_(np.r_[0, starts], np.r_[0, starts])] += normal_matrix(*turn)
            self._turns += [(starts, *turn)] * links[number].holds
        shared, own = slice(self._shared), slice(self._shared, None)
        self._own_covariance, self.log_determinant = invert(total[own, own])
        self._response = -self._own_covariance @ total[own, shared]
        self.normal: Floats = total[shared, shared] + total[shared, own] @ self._response

    def expand(self, constants: Posterior) -> tuple[list[BorderStep], Floats]:
        """From the constants' step to each arc's. Also returns the links' normalised square and freedom."""
        response = np.concatenate([np.eye(self._shared), self._response])
        steps = response @ np.r_[1, constants.step]
        covariances = response[:, 1:] @ constants.covariance @ response[:, 1:].T
        covariances[self._shared :, self._shared :] += self._own_covariance
        statistics = np.zeros(2)
        for starts, miss, jacobian in self._turns:
            explained = np.trace(jacobian @ covariances[np.ix_(starts, starts)] @ jacobian.T)
            statistics += np.sum((miss + jacobian @ steps[starts]) ** 2), len(miss) - explained
        borders = map(self._border, range(len(self.numbers)))
        return [
            BorderStep(steps[places], covariances[np.ix_(places, places)]) for places in borders
        ], statistics

    def _own(self, n: int) -> Ints:
        return self._shared + n * ARC_UNKNOWNS + np.arange(ARC_UNKNOWNS)

    def _border(self, n: int) -> Ints:
        return np.r_[self._own(n), 1 : self._shared]


def chains_of(fit: Fit, normals: Sequence[Floats], links: Mapping[int, Link]) -> list[Chain]:
    stops = [number + 1 for number in range(len(fit.arcs)) if number not in links]
    return [
        Chain(fit, range(start, stop), normals, links)
        for start, stop in zip([0, *stops], stops, strict=False)
    ]
