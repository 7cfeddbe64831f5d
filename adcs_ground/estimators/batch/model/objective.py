"""The cost that one solve descends. Equation (24c).

It is −2 log of the joint density of the readings and the unknowns, at given weights and variances. Some parts
of the model depend on the estimate in ways that the Jacobians leave out. Those parts are held as they were at
the start of the solve, so that the cost is one fixed function and each Gauss-Newton step points down it.
"""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import parallel
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.model.clock import eclipse_information
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.linearisation import Block, is_long
from adcs_ground.estimators.batch.model.momentum import links_of
from adcs_ground.estimators.batch.model.motion import Process, process_of
from adcs_ground.estimators.batch.model.priors import Priors
from adcs_ground.estimators.batch.model.problem import SHIFT, Key
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.process_noise import normalised_square
from adcs_ground.sensors.model import SYMMETRIC

_ABSURD = 1e9  # sigmas: the square of a larger residual would swamp a sum, whatever its weight
_ROUNDING = 1e-6  # of a drift's usual size: the sigma of a step in which it may not change at all


@dataclass(frozen=True)
class _Held:
    """What a block keeps from the start of the solve."""

    rates: Floats
    drives: dict[Key, Floats]
    used: Mask
    matrices: dict[str, list[Floats]]


@dataclass(frozen=True)
class Weighted:
    """A block with its variances."""

    block: Block
    process: Process
    used: Mask
    """(K, C), like `variances`."""
    variances: Floats

    @property
    def costs(self) -> tuple[float, float]:
        """Of the readings and the drifts, and of the motion."""
        process, size = self.process, self.process.noises.shape[1]
        floor = _ROUNDING**2 * np.maximum(process.drift_noises.max(axis=0), np.finfo(float).tiny ** 0.5)
        with np.errstate(over="ignore", invalid="ignore"):  # such a step is not taken
            readings = np.sum(self.block.readings.misfits**2 / self.variances, where=self.used)
            drifts = np.sum(process.defects[:, size:] ** 2 / np.maximum(process.drift_noises, floor))
        return float(readings + drifts), normalised_square(process.defects, process.noises)


class Objective:
    def __init__(self, fit: Fit, blocks: list[Block]) -> None:
        """`blocks` are about `fit`, which has the hyperparameters for the whole solve."""
        self.priors, self.links = Priors.of(fit.problem), links_of(fit)
        self.outside = Quadratic.at(
            fit.problem,
            fit.constants,
            _with_leverage(fit) + eclipse_information(fit.problem).about(fit.problem, fit.constants),
        )
        self._held = [_held(fit, block) for block in blocks]

    def weighted(self, fit: Fit, blocks: list[Block], number: int) -> Weighted:
        block, held, problem = blocks[number], self._held[number], fit.problem
        arc, readings, motion = fit.arcs[block.arc], block.readings, block.motion
        if motion.rates is not held.rates:  # the block is about a later estimate
            change = np.zeros(readings.residuals.shape)
            for name, matrices in held.matrices.items():
                own = readings.sensors[name]
                for first, (matrix, values) in zip(matrices, own.held, strict=True):
                    change[own.rows, problem.channels[name]] += np.einsum("...k,...k", matrix - first, values)
            readings = replace(
                readings, residuals=readings.residuals + change, misfits=readings.misfits + change
            )
            block = replace(
                block, motion=replace(motion, rates=held.rates, drives=held.drives), readings=readings
            )
        variances = arc.variances
        # A sensor with a matrix of gains has drifts for its correlated errors. Others count for less instead.
        has_drifts = problem.by_channel({sensor.name: sensor.models_drifts for sensor in problem.sensors})
        unweighted = variances.noise**2 * np.where(has_drifts, 1.0, variances.correlation)
        weights = np.maximum(variances.weights[block.rows], const.LEAST_WEIGHT)
        return Weighted(
            block, process_of(fit, arc, block.rows, block.motion), held.used, unweighted / weights
        )

    def costs(self, fit: Fit, blocks: list[Block]) -> Floats:
        """The cost in two parts: all else, and the process noise of the motion."""
        numbers = range(len(blocks))
        parts = parallel.in_order(
            lambda number: self.weighted(fit, blocks, number).costs, numbers, is_long(fit)
        )
        return np.sum([(self.border_cost(fit), 0.0), *parts], axis=0)

    def border_cost(self, fit: Fit) -> float:
        """The rest of the cost: the priors, the links, and what is known from outside."""
        problem, factor = fit.problem, fit.component(SHIFT).value
        cost = self.priors.cost(problem.packed(fit.constants), fit.prior_factors)
        cost += sum(
            (arc.trajectory.along_track_s / factor / arc.variances.orbit_sigma_s) ** 2 for arc in fit.arcs
        )
        for number, link in self.links.items():
            cost += float(np.sum(link.linearised(problem, fit.arcs[number : number + 2])[0] ** 2))
        return cost + float(self.outside.about(problem, fit.constants)[0, 0])


def _held(fit: Fit, block: Block) -> _Held:
    variances, readings = fit.arcs[block.arc].variances, block.readings
    used = readings.informative & (np.abs(readings.residuals) < _ABSURD * variances.noise)
    used &= variances.weights[block.rows] > 2 * const.LEAST_WEIGHT
    used &= fit.problem.trusted[fit.arcs[block.arc].epochs][block.rows]
    for name in fit.problem.left_out:
        used[:, fit.problem.channels[name]] = False
    matrices = {name: [matrix for matrix, _ in own.held] for name, own in readings.sensors.items()}
    return _Held(block.motion.rates, block.motion.drives, used, matrices)


def _with_leverage(fit: Fit) -> Floats:
    """`fit.outside`, plus equation (28). Without that term a gain would grow, because a larger gain explains
    the readings with less motion."""
    matrix = fit.outside.about(fit.problem, fit.constants)
    for key, slot in fit.problem.constant_slots.items():
        if slot.term.multiplies:
            leverage = sum(
                (len(arc) * arc.variances.leverage.get(key, 0.0) for arc in fit.arcs), np.zeros((3, 3))
            )
            gains = np.eye(3) + np.tensordot(fit.constants.get(key, np.zeros(6)), SYMMETRIC, 1)
            gradient = np.einsum("jba,ab->j", SYMMETRIC, np.linalg.solve(gains, leverage))
            matrix[1:, 0][slot.constants] += gradient
            matrix[0, 1:][slot.constants] += gradient
    return matrix
