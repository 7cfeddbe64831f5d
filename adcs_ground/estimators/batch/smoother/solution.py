"""The solution of the linearised problem, with the statistics that the outer loop needs."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc, ArcPosterior, Fit
from adcs_ground.estimators.batch.model.objective import Weighted
from adcs_ground.estimators.batch.model.problem import ARC_UNKNOWNS, Key
from adcs_ground.estimators.batch.model.readings import Layout
from adcs_ground.estimators.batch.smoother.border import BorderStep
from adcs_ground.estimators.batch.smoother.elimination import Smoothed
from adcs_ground.process_noise import PARTS, noise_statistics
from adcs_ground.rotations import apply

_LEAST_REDUNDANCY = 1e-9


@dataclass(frozen=True)
class ArcSolution:
    """For one arc of K epochs."""

    corrections: Floats
    """(K, states)"""
    along_track_s: float
    posterior: ArcPosterior
    motion_statistics: Floats
    """(2, parts, K): the normalised square of each part of the process noise, and its degrees of freedom."""
    drift_statistics: Floats
    """(2, drift terms, K): likewise."""
    pulls: dict[str, Floats]
    """By sensor of attitude, (K, 3): the turn in body axes that its residuals ask for, up to a factor."""
    sources_body: dict[str, Floats]
    """By optical sensor, (K, 3): where its light comes from."""
    leverage: dict[Key, Floats]
    """For each matrix of gains, the (3, 3) matrix L of equation (28)."""

    @classmethod
    def blank(cls, fit: Fit, arc: Arc, border: BorderStep) -> "ArcSolution":
        problem, count, shift = fit.problem, len(arc), ARC_UNKNOWNS - 1
        corrections = np.empty((count, problem.motion_states + problem.drift_count))
        readings = np.empty((3, count, len(fit.noise)))
        motion = np.empty((count, 3, 3)), np.empty((count, 3)), np.zeros((count, 9))
        posterior = ArcPosterior(*motion, *readings, along_track_variance=border.covariance[shift, shift])  # type: ignore[misc]
        statistics = np.zeros((2, PARTS, count)), np.empty((2, len(problem.drift_slots), count))
        return cls(corrections, float(border.step[shift]), posterior, *statistics, {}, {}, {})


@dataclass(frozen=True)
class Solution:
    step: Floats
    """Of the constants."""
    arcs: list[ArcSolution]
    link_statistics: Floats
    """The links' normalised square and degrees of freedom."""
    normal: Floats
    evidence: float
    """Equation (33a), but for its last term."""


def gather(
    fit: Fit, layouts: dict[str, Layout], weighted: Weighted, smoothed: Smoothed, into: ArcSolution
) -> None:
    """Fill in one block's rows."""
    block = weighted.block
    process = weighted.process
    size = fit.problem.motion_states
    posterior = into.posterior
    rows, readings, used, variances = block.rows, block.readings, weighted.used, weighted.variances
    into.corrections[rows], posterior.turn[rows] = smoothed.corrections, smoothed.corrections[:, :3]
    posterior.covariance[rows] = smoothed.covariances
    posterior.process_noise[rows, :size] = apply(process.noises, smoothed.adjoints[:, :size])
    into.motion_statistics[:, : len(process.densities), rows] = noise_statistics(
        block.motion.rates, process.steps_s, process.densities, smoothed.adjoints, smoothed.informations
    )
    if starts := [slot.drifts.start for slot in fit.problem.drift_slots.values()]:
        for kind, moments in enumerate((smoothed.adjoints[:, size:] ** 2, smoothed.drift_informations)):
            into.drift_statistics[kind, :, rows] = np.add.reduceat(
                moments * process.drift_noises, starts, axis=1
            ).T

    by_reading = np.zeros((*used.shape, 5))
    by_reading[used] = smoothed.scores
    residuals = np.where(used, variances * by_reading[..., 0], readings.residuals)
    redundancy = np.where(used, np.clip(variances * by_reading[..., 1], _LEAST_REDUNDANCY, 1), 1.0)
    # Equation (22): left out of the fit, a reading would miss by its residual over its redundancy.
    scores = (
        residuals
        / redundancy
        / np.sqrt(variances * (1 / redundancy - 1) + fit.arcs[block.arc].variances.noise ** 2)
    )
    posterior.residuals[rows], posterior.redundancy[rows] = residuals, redundancy * used
    posterior.scores[rows] = np.where(readings.unmodelled, np.nan, scores)
    for sensor in fit.problem.used_sensors:
        own, layout, blank = readings.sensors[sensor.name], layouts[sensor.name], (len(into.corrections), 3)
        found = by_reading[own.rows, fit.problem.channels[sensor.name]]
        if sensor.senses_attitude:
            pulls = np.nan_to_num(found[:, None, :, 0] @ own.jacobians[:, :, :3], copy=False)[:, 0]
            into.pulls.setdefault(sensor.name, np.zeros(blank))[rows][own.rows] = pulls
        if own.source_body is not None:
            into.sources_body.setdefault(sensor.name, np.zeros(blank))[rows][own.rows] = own.source_body
        if layout.gains:
            by_state = own.jacobians[:, :, layout.multiplied_state :][:, :, :3]
            leverage = np.tensordot(by_state, found[..., 2:], ((0, 2), (0, 2)))
            into.leverage[layout.gains.key] = into.leverage.get(layout.gains.key, 0.0) + leverage
