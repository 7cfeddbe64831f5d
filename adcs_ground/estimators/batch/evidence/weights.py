"""The readings' weights. The robust loss, equation (23), is quadratic near zero and level far out."""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.problem import Problem

_FARTHEST = 1e6  # sigmas: any score beyond this counts the same


def robust_weights(problem: Problem, scores: Floats) -> Floats:
    """The loss's derivative over that of a square, for (K, C) scores. A NaN gets the weight 1."""
    sizes = np.fmax(np.abs(scores), const.ROBUST_KNEE)
    for sensor in filter(lambda sensor: sensor.fails_whole, problem.sensors):
        own = sizes[:, problem.channels[sensor.name]]
        own[:] = np.maximum.reduce(list(own.T))[:, None]
    return np.maximum(np.square(np.square(const.ROBUST_KNEE / sizes)), const.LEAST_WEIGHT)


def reweighted(problem: Problem, arc: Arc) -> tuple[Floats, Floats]:
    """New (K, C) weights. Also returns the (2, C) squares and freedoms of each channel's noise."""
    scores, before = np.nan_to_num(arc.posterior.scores).clip(-_FARTHEST, _FARTHEST), arc.variances
    weights = robust_weights(problem, scores)
    counts = weights * arc.posterior.redundancy
    sums = np.array([before.noise**2 * np.einsum("kc,kc,kc->c", counts, scores, scores), counts.sum(axis=0)])
    for sensor in problem.sensors:
        groups, channels = np.array(sensor.noise_groups), problem.channels[sensor.name]
        sums[:, channels] = sums[:, channels] @ (groups[:, None] == groups)
    # A low weight moves only halfway, in the logarithm. Otherwise two readings that disagree would take turns
    # at being rejected.
    return np.where(weights > 0.5, weights, np.sqrt(weights * before.weights)), sums


def screened(fit: Fit, linearisation: Linearisation) -> Fit:
    """Give a new estimate its first weights, from its residuals.

    A reading loses weight only if it stands out among its neighbours, since the estimate is rough.
    """
    from scipy.ndimage import median_filter

    residuals = [np.empty(arc.variances.weights.shape) for arc in fit.arcs]
    for block in linearisation.blocks(fit):
        residuals[block.arc][block.rows] = np.where(
            block.readings.unmodelled, np.nan, block.readings.residuals
        )
    arcs = []
    for arc, own in zip(fit.arcs, residuals, strict=True):
        scores = own / arc.variances.noise
        for channels in fit.problem.channels.values():
            sizes = np.fmax.reduce(np.abs(scores[:, channels]), axis=1)
            if (rows := np.isfinite(sizes)).any():
                usual = median_filter(sizes[rows], const.SCREEN_WINDOW, mode="mirror")
                most = const.ROUGHEST_START * max(np.quantile(usual, const.QUIET_QUANTILE), 1)
                scores[rows, channels] /= usual.clip(1, most)[:, None]
        arcs.append(
            replace(arc, variances=replace(arc.variances, weights=robust_weights(fit.problem, scores)))
        )
    return replace(fit, arcs=tuple(arcs))


def evidence_of(fit: Fit) -> float:
    """Equation (33a): −2 log of the marginal likelihood of the readings, but for arcs that failed."""
    return fit.evidence + fit.outside_evidence + sum(map(robust_cost, fit.arcs)) if fit.arcs else np.inf


def robust_cost(arc: Arc) -> float:
    """Equation (33b): what turns the weighted Gaussian cost of the sweeps into that of the robust loss."""
    posterior, variances, knee = arc.posterior, arc.variances, const.ROBUST_KNEE**2
    squares, weights = np.minimum(posterior.scores**2, _FARTHEST**2), variances.weights
    losses = np.where(squares < knee, squares, 2 * knee - knee**2 / np.maximum(squares, knee))
    log_variance = 2 * np.log(variances.noise)
    # Neighbouring outliers would each be credited with the same misfit, so they get only their own
    # residuals'.
    counted = weights * squares
    counted = np.minimum(counted, np.maximum(2 * knee, counted * posterior.redundancy))
    counted = np.where(posterior.redundancy > 0, counted - np.log(weights), -log_variance)
    # A reading that the model does not describe costs as much as a typical one.
    unmodelled = np.isnan(squares) & np.isfinite(posterior.residuals)
    return float(np.nansum(losses - counted) + np.sum(unmodelled * (1 + log_variance)))
