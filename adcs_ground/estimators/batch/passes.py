"""The two passes over an arc in each iteration: reduce it to its border, and substitute back."""

from dataclasses import dataclass, field

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc, robust_loss
from adcs_ground.estimators.batch.elimination import Adjoints, Sweep, sweep_backward, sweep_forward
from adcs_ground.estimators.batch.linearise import Block, Linearisation, blocks_of
from adcs_ground.rotations import apply, dot


@dataclass(frozen=True)
class Reduction:
    """An arc's cost as a function of its border x: [x, 1] gram [x, 1] + offset."""

    gram: Floats
    offset: float
    checkpoints: list[tuple[Floats, Floats]]
    """The mean and covariance before each block."""


@dataclass(frozen=True)
class SensorFit:
    """(samples, width) each, unless it says otherwise."""

    residuals: Floats
    scores: Floats
    redundancy: Floats
    """The share of a reading that the fit did not use up; 0 for one it did not use."""
    pull: Floats
    """(samples, 3): the turn, in body axes, that the residuals ask for, up to a factor."""
    source_body: Floats
    """(samples, 3), as in `Comparison`; zeros for a sensor that has none."""
    leverage: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """As in `Readout`."""


@dataclass(frozen=True)
class Substitution:
    corrections: Floats
    covariance: Floats
    sensors: list[SensorFit]
    acceleration_evidence: Floats
    """(3, 2, epochs): for each part of the noise, its normalised square and what that should be."""
    drift_evidence: Floats
    """(2, drifts): likewise, summed over the arc."""


def reduce(arc: Arc, slopes: Linearisation) -> Reduction:
    size, columns = 6 + arc.drifts.shape[1], 7 + len(arc.deviation)
    mean, covariance = np.zeros((size, columns)), np.zeros((size, size))
    mean[:6, :6] = np.eye(6)
    gram, offset, checkpoints = np.zeros((columns, columns)), 0.0, []
    for epochs in blocks_of(arc):
        checkpoints.append((mean.copy(), covariance.copy()))
        sweep = _forward(mean, covariance, slopes.block(arc, epochs), keep=False)
        whitened = sweep.innovations
        whitened /= np.sqrt(sweep.spreads)[:, None]
        gram += whitened.T @ whitened
        offset += float(np.log(sweep.spreads).sum())
    return Reduction(gram, offset, checkpoints)


def substitute(
    arc: Arc, slopes: Linearisation, reduction: Reduction, step: Floats, factors: Floats
) -> Substitution:
    """Given the border's `step`, and `factors` whose product with their transpose is its covariance."""
    columns = np.block([[factors, step[:, None]], [np.zeros(factors.shape[1]), 1.0]])
    size = 6 + arc.drifts.shape[1]
    adjoint, information = np.zeros((size, columns.shape[1])), np.zeros((size, size))
    result = Substitution(
        np.empty((len(arc), size)),
        np.empty((len(arc), 3, 3)),
        [
            SensorFit(*(np.empty_like(one.weights) for _ in range(3)), *np.zeros((2, len(one.weights), 3)))
            for one in arc.readouts
        ],
        np.empty((3, 2, len(arc))),
        np.zeros((2, size - 6)),
    )
    for epochs, (mean, covariance) in reversed(list(zip(blocks_of(arc), reduction.checkpoints, strict=True))):
        block = slopes.block(arc, epochs).transformed(columns)
        sweep = _forward(mean @ columns, covariance.copy(), block, keep=True)
        back = Adjoints(
            np.empty_like(sweep.means),
            np.empty_like(sweep.covariances),
            np.zeros((len(block.rows.variances), 2)),
        )
        sweep_backward(adjoint, information, block.steps, block.rows, sweep, back)
        _gather_states(block, sweep, back, result)
        _gather_steps(block, back, result)
        _gather_rows(arc, block, back.row_scores, result)
        _gather_leverage(block, sweep, back, result)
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


def _gather_states(block: Block, sweep: Sweep, back: Adjoints, result: Substitution) -> None:
    result.corrections[block.epochs] = sweep.means[:, :, -1] + apply(
        sweep.covariances, back.adjoints[:, :, -1].copy()
    )
    attitude = sweep.covariances[:, :3]
    factors = (sweep.means[:, :3] + attitude @ back.adjoints)[:, :, :-1]
    explained = attitude @ back.informations @ attitude.mT
    result.covariance[block.epochs] = (
        attitude[:, :, :3] - explained + np.einsum("kim,kjm->kij", factors, factors)
    )


def _gather_steps(block: Block, back: Adjoints, result: Substitution) -> None:
    scores, factors = back.adjoints[:, :, -1], back.adjoints[:, :, :-1]
    motion = back.informations[:, :6, :6] - factors[:, :6] @ factors[:, :6].copy().mT
    drift = np.einsum("kii->ki", back.informations)[:, 6:] - dot(factors[:, 6:], factors[:, 6:])
    for kind, moments in enumerate((scores[:, :6, None] * scores[:, None, :6], motion)):
        result.acceleration_evidence[:, kind, block.epochs] = np.einsum("ckij,kij->ck", block.noises, moments)
    for kind, moments in enumerate((scores[:, 6:] ** 2, drift)):
        result.drift_evidence[kind] += dot(block.steps.drift_noise.T, moments.T)


def _gather_leverage(block: Block, sweep: Sweep, back: Adjoints, result: Substitution) -> None:
    for part, fit in zip(block.sensors, result.sensors, strict=True):
        if part.stretched is None or not len(part.epochs):
            continue
        some = slice(None, None, 1 + len(part.epochs) // 128)  # a sample of the samples is near enough
        at, slopes = part.epochs[some], block.rows.slopes[part.rows].reshape(len(part.epochs), 3, -1)[some]
        weighted = (slopes / block.rows.variances[part.rows].reshape(-1, 3, 1)[some]).mT
        reach = (slopes * part.stretched) @ sweep.covariances[at]
        smoothed = reach - reach @ back.informations[at] @ sweep.covariances[at]
        fit.leverage[:] += (smoothed @ weighted).mean(axis=0) * len(part.epochs)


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
        if part.source_body is not None:
            fit.source_body[part.samples] = part.source_body
        fit.pull[part.samples] = np.einsum(
            "nm,nmi->ni", score, block.rows.slopes[part.rows, :3].reshape(*shape, 3)
        )
