"""The two passes over an arc in each iteration: reduce it to its border, and substitute back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc, robust_loss
from adcs_ground.estimators.batch.elimination import Smoothed, Sweep, sweep_backward, sweep_forward
from adcs_ground.estimators.batch.linearise import Block, blocks_of
from adcs_ground.rotations import dot


@dataclass(frozen=True)
class Reduction:
    """An arc's cost as a function of its border x: [x, 1] gram [x, 1] + offset."""

    gram: Floats
    offset: float
    checkpoints: list[tuple[Floats, Floats]]
    """The mean and covariance before each block."""


@dataclass(frozen=True)
class SensorFit:
    """(samples, width) each, but for `pull`."""

    residuals: Floats
    scores: Floats
    redundancy: Floats
    """The share of a reading that the fit did not use up; 0 for one it did not use."""
    pull: Floats
    """(samples, 3): the turn, in body axes, that the residuals ask for, up to a factor."""


@dataclass(frozen=True)
class Substitution:
    corrections: Floats
    covariance: Floats
    sensors: list[SensorFit]
    acceleration_evidence: Floats
    """(2, 2, epochs): for each part of the noise, its normalised square and what that should be."""
    drift_evidence: Floats
    """(2, drifts): likewise, summed over the arc."""


def reduce(arc: Arc, block_at: Callable[[slice], Block]) -> Reduction:
    size, columns = 6 + arc.drifts.shape[1], 7 + len(arc.deviation)
    mean, covariance = np.zeros((size, columns)), np.zeros((size, size))
    mean[:6, :6] = np.eye(6)
    gram, offset, checkpoints = np.zeros((columns, columns)), 0.0, []
    for epochs in blocks_of(arc):
        checkpoints.append((mean.copy(), covariance.copy()))
        sweep = _forward(mean, covariance, block_at(epochs), keep=False)
        whitened = sweep.innovations
        whitened /= np.sqrt(sweep.spreads)[:, None]
        gram += whitened.T @ whitened
        offset += float(np.log(sweep.spreads).sum())
    return Reduction(gram, offset, checkpoints)


def substitute(arc: Arc, block_at: Callable[[slice], Block], reduction: Reduction, step: Floats, factors: Floats) -> Substitution:
    """Given the border's `step`, and `factors` whose product with their transpose is its covariance."""
    columns = np.block([[factors, step[:, None]], [np.zeros(factors.shape[1]), 1.0]])
    size = 6 + arc.drifts.shape[1]
    adjoint, information = np.zeros((size, columns.shape[1])), np.zeros((size, size))
    result = Substitution(
        np.empty((len(arc), size)),
        np.empty((len(arc), 3, 3)),
        [SensorFit(*(np.empty_like(one.weights) for _ in range(3)), np.empty((len(one.weights), 3))) for one in arc.readouts],
        np.empty((2, 2, len(arc))),
        np.zeros((2, size - 6)),
    )
    for epochs, (mean, covariance) in reversed(list(zip(blocks_of(arc), reduction.checkpoints, strict=True))):
        block, count = block_at(epochs).transformed(columns), epochs.stop - epochs.start
        sweep = _forward(mean @ columns, covariance.copy(), block, keep=True)
        row_scores = np.zeros((len(block.rows.variances), 2))
        scores = np.empty((count, size)), np.empty((count, 6, 6)), np.empty((count, size - 6))
        smoothed = Smoothed(result.corrections[epochs], result.covariance[epochs], row_scores, *scores)
        sweep_backward(adjoint, information, block.steps, block.rows, sweep, smoothed)
        _gather_steps(block, smoothed, result)
        _gather_rows(arc, block, row_scores, result)
    return result


def robust_offset(arc: Arc, fits: list[SensorFit]) -> float:
    """What turns a `Reduction`'s Gaussian cost into that of the robust loss, over every reading."""
    total = 0.0
    for readout, fit in zip(arc.readouts, fits, strict=True):
        seen = np.isfinite(fit.residuals)
        scores, weights, used = fit.scores[seen], readout.weights[seen], fit.redundancy[seen] > 0
        counted = np.where(used, weights * scores**2 - np.log(weights), -2 * np.log(readout.sigma))
        total += float(np.sum(robust_loss(scores) - counted))
    return total


def _forward(mean: Floats, covariance: Floats, block: Block, keep: bool) -> Sweep:
    rows, kept = len(block.rows.order), len(block.steps.transition) if keep else 0
    shapes = (rows, mean.shape[1]), rows, (rows, len(mean)), (kept, *mean.shape), (kept, *covariance.shape)
    sweep = Sweep(*(np.empty(shape) for shape in shapes))
    sweep_forward(mean, covariance, block.steps, block.rows, sweep)
    return sweep


def _gather_steps(block: Block, smoothed: Smoothed, result: Substitution) -> None:
    motion, drift = smoothed.step_scores[:, :6], smoothed.step_scores[:, 6:]
    for kind, moments in enumerate((motion[:, :, None] * motion[:, None], smoothed.step_information)):
        result.acceleration_evidence[:, kind, block.epochs] = np.einsum("ckij,kij->ck", block.noises, moments)
    for kind, moments in enumerate((drift**2, smoothed.drift_information)):
        result.drift_evidence[kind] += dot(block.steps.drift_noise.T, moments.T)


def _gather_rows(arc: Arc, block: Block, row_scores: Floats, result: Substitution) -> None:
    for readout, part, fit in zip(arc.readouts, block.sensors, result.sensors, strict=True):
        shape = part.used.shape
        variance = block.rows.variances[part.rows].reshape(shape)
        score, information = (row_scores[part.rows, column].reshape(shape) for column in range(2))
        redundancy = np.clip(variance * information, 1e-9, 1)
        residuals = np.where(part.used, variance * score, part.residuals)
        # Left out of the fit, a reading would miss by its residual over its redundancy.
        left_out = residuals / redundancy / np.sqrt(variance * (1 / redundancy - 1) + readout.sigma**2)
        fit.residuals[part.samples] = residuals
        fit.scores[part.samples] = np.where(part.used, left_out, residuals / readout.sigma)
        fit.redundancy[part.samples] = redundancy * part.used
        fit.pull[part.samples] = np.einsum("nm,nmi->ni", score, block.rows.slopes[part.rows, :3].reshape(*shape, 3))
