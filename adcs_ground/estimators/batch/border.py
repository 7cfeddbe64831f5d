"""Solve for what ties the arcs together: the constants, and the direction of the angular momentum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.momentum import Link

# Loose priors about the current first attitude (rad) and rate (rad/s). They damp the step in directions
# that nothing observes, and leave such a direction a sigma well past any limit of quality.
_START_SIGMAS = np.array([1.5, 1.5, 1.5, 1.0, 1.0, 1.0])


@dataclass(frozen=True)
class ArcStep:
    step: Floats
    """For the arc's border: its first attitude and rate, then its own constants."""
    covariance: Floats
    deviation_step: Floats
    deviation_variance: Floats
    """For the constants that vary between arcs."""


@dataclass(frozen=True)
class Border:
    step: Floats
    covariance: Floats
    arcs: list[ArcStep]
    link_misses: list[tuple[Link, float, float]]
    """Each link, its squared miss in sigmas, and what that should be."""
    cost: float
    """−2 log of the evidence, less the arcs' offsets and what all solutions have in common."""


def penalty(slopes: Floats, misses: Floats) -> Floats:
    """The gram matrix of |slopes x + misses|²."""
    rows = np.c_[slopes, misses]
    return rows.T @ rows


def shifted(gram: Floats, step: Floats) -> Floats:
    """The same cost, as a function of what is left to go after `step`."""
    shift = np.eye(len(gram))
    shift[:-1, -1] = step
    return shift.T @ gram @ shift


def invert(information: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, whatever the units and whatever rounding has done."""
    scale = np.sqrt(np.abs(np.diag(information)))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    values = np.maximum(values, 1e-15)
    factors = vectors / np.sqrt(values) / scale[:, None]
    return factors @ factors.T, float(np.log(values).sum() + 2 * np.log(scale).sum())


def square_root(covariance: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


class Chain:
    """Linked arcs. Their own unknowns are eliminated, which leaves `gram` over the shared constants."""

    def __init__(
        self,
        arcs: Sequence[Arc],
        grams: Sequence[Floats],
        links: Sequence[Link],
        varying: Ints,
        sigmas: Floats,
    ) -> None:
        constants, self._each, self._links = len(arcs[0].deviation), 6 + len(varying), links
        own = self._each * len(arcs)
        total, self._maps = np.zeros((own + constants + 1,) * 2), []
        for n, (arc, gram) in enumerate(zip(arcs, grams, strict=True)):
            mine = n * self._each + np.arange(self._each)
            to_border = np.zeros((7 + constants, len(total)))
            to_border[np.r_[np.arange(6), 6 + varying], mine] = 1
            to_border[6:, own:] = np.eye(constants + 1)
            total += to_border.T @ gram @ to_border
            spread = np.r_[_START_SIGMAS, sigmas * arc.deviation_scale[varying]]
            places = np.ix_(np.r_[mine, -1], np.r_[mine, -1])
            total[places] += penalty(np.diag(1 / spread), np.r_[np.zeros(6), arc.deviation[varying]] / spread)
            self._maps.append(to_border[:-1, :-1])
        for n, link in enumerate(links):
            places = np.ix_(*[np.r_[self._starts(n), -1]] * 2)
            total[places] += penalty(link.slopes, link.miss) / link.variance
        self._own_covariance, self.log_determinant = invert(total[:own, :own])
        self._response = -self._own_covariance @ total[:own, own:]
        self.gram: Floats = total[own:, own:] + total[own:, :own] @ self._response

    def expand(
        self, step: Floats, covariance: Floats
    ) -> tuple[list[ArcStep], list[tuple[Link, float, float]]]:
        """From the shared constants' step and covariance to each arc's."""
        own, response = len(self._response), np.r_[self._response[:, :-1], np.eye(len(step))]
        whole_step, whole = np.r_[self._response @ np.r_[step, 1], step], response @ covariance @ response.T
        whole[:own, :own] += self._own_covariance
        arcs, misses = [], []
        for n, to_border in enumerate(self._maps):
            deviation = slice(n * self._each + 6, (n + 1) * self._each)
            border = to_border @ whole_step, to_border @ whole @ to_border.T
            arcs.append(ArcStep(*border, whole_step[deviation], np.diag(whole)[deviation]))
        for n, link in enumerate(self._links):
            starts = self._starts(n)
            miss = link.miss + link.slopes @ whole_step[starts]
            explained = np.trace(link.slopes @ whole[np.ix_(starts, starts)] @ link.slopes.T)
            misses.append((link, float(miss @ miss / link.variance), float(2 - explained / link.variance)))
        return arcs, misses

    def _starts(self, link: int) -> Ints:
        return (np.array([[link], [link + 1]]) * self._each + np.arange(6)).ravel()


def solve_border(chains: Sequence[Chain], prior: Floats, damping: Floats) -> Border:
    """`prior` is a gram matrix over the shared constants' step. `damping` shortens the step alone."""
    gram = prior + sum(chain.gram for chain in chains)
    covariance, log_determinant = invert(gram[:-1, :-1])
    step = -invert(gram[:-1, :-1] + np.diag(damping))[0] @ gram[:-1, -1]
    cost = shifted(gram, step)[-1, -1] + log_determinant + sum(chain.log_determinant for chain in chains)
    expanded = [chain.expand(step, covariance) for chain in chains]
    arcs, misses = (
        [one for some, _ in expanded for one in some],
        [one for _, some in expanded for one in some],
    )
    return Border(step, covariance, arcs, misses, float(cost))
