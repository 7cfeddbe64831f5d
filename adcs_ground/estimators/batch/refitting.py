"""Between iterations: new robust weights, and new variance components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc, SensorFit
from adcs_ground.estimators.batch.border import LinkMiss
from adcs_ground.estimators.batch.correlation import correlation_factor
from adcs_ground.estimators.batch.linearisation import rate_scale_slot
from adcs_ground.estimators.batch.problem import Problem, Slot
from adcs_ground.estimators.batch.robust import robust_loss, robust_weights
from adcs_ground.estimators.batch.smoother import ArcSolution, SensorSolution
from adcs_ground.estimators.batch.variance_components import VarianceComponents, refit_profile, variance_ratio
from adcs_ground.process_noise import SMOOTH, WHITE
from adcs_ground.sensors.base import Sensor

_DENSITY_RANGE = (1e-24, 1.0)  # rad²/s³: from no effect in a day, to any motion at all within a second
_PROFILE_RANGE = (1e-8, 1e6)  # times the usual variance of a drift


@dataclass(frozen=True)
class Statistics:
    """What one arc says of the shared variance components: normalised squares, then degrees of freedom."""

    arc: Arc
    noise: dict[str, Floats]
    """By sensor, (2, m). Here the squares are in the readings' own unit."""
    drifts: Floats
    """(3, drift terms). The third row is the mean square of the drift itself, times its freedom."""
    torques: Floats
    """(2, 2): for the white torque and the smooth."""


def refit_arc(problem: Problem, arc: Arc, solution: ArcSolution) -> Statistics:
    """Set the arc's weights, and the variances that vary along it."""
    noise, scale = {}, rate_scale_slot(problem)
    for sensor in problem.sensors:
        fit, own = arc.fits[sensor.name], solution.sensors[sensor.name]
        noise[sensor.name] = _reweigh(sensor, fit, own)
        fit.correlation = correlation_factor(problem, arc, sensor, own)
        fit.leverage = own.leverage - (solution.motion_freedom if scale and scale.owner == sensor.name else 0)
    statistics = solution.motion_statistics
    white, smooth = statistics[:, WHITE], statistics[:, SMOOTH]
    smooth = smooth if smooth.size else np.zeros_like(white)
    parts, before = np.concatenate([white + smooth, statistics[:, 2:3]], 1), arc.densities.copy()
    for part, (squares, freedoms) in enumerate(parts.swapaxes(0, 1)):
        if freedoms.any():
            refitted = refit_profile(
                arc.densities[part], squares, freedoms, const.USUAL_ACCELERATION, arc.iterations
            )
            arc.densities[part] = np.clip(refitted, *_DENSITY_RANGE)
    arc.noise_change = float(np.average(np.log(arc.densities / before), weights=np.abs(parts[1]) + 1e-12))
    for slot, (squares, freedoms) in zip(
        problem.drift_slots, solution.drift_statistics.swapaxes(0, 1), strict=True
    ):
        if slot.drift.local:
            usual = slot.drift.usual**2
            squares[0] = freedoms[0] = 0.0  # the first epoch has the usual variance
            profile = arc.profiles.get(slot.key, np.full(len(arc), usual))
            refitted = refit_profile(profile, squares, freedoms, usual, arc.iterations)
            arc.profiles[slot.key] = np.clip(refitted, *usual * np.array(_PROFILE_RANGE))
    torques = np.stack([white.sum(axis=(1, 2)), smooth.sum(axis=(1, 2))], axis=1)
    amplitudes = [
        freedoms @ np.mean(_varying(arc, slot) ** 2, axis=1)
        for slot, freedoms in zip(problem.drift_slots, solution.drift_statistics[1], strict=True)
    ]
    return Statistics(arc, noise, np.vstack([solution.drift_statistics.sum(axis=2), [amplitudes]]), torques)


def _varying(arc: Arc, slot: Slot) -> Floats:
    """A drift, less its mean if the term has a constant part, which is where that mean belongs."""
    drift = arc.drift(slot)
    return drift - drift.mean(axis=0) if slot.term.sigma else drift


def refit_shared(
    problem: Problem, components: VarianceComponents, arcs: Sequence[Statistics], misses: Sequence[LinkMiss]
) -> None:
    # An arc that is much noisier than the rest has no say in the sizes of the drifts.
    quiet = [
        one
        for one in arcs
        if all(np.all(one.arc.fits[name].sigma <= components.noise[name]) for name in one.noise)
    ]
    totals = sum((one.drifts for one in quiet), np.zeros((3, len(problem.drift_slots))))
    for slot, (square, freedom, amplitude) in zip(problem.drift_slots, totals.T, strict=True):
        size = components.drift(slot)
        size.update(const.DRIFT_SMOOTHNESS * square, freedom)
        size.value = min(
            max(
                min(size.value, slot.drift.roughest),
                slot.drift.least * problem.sees_one_direction,
                np.sqrt(amplitude / max(freedom, 1.0)),
            ),
            size.most,
        )
    if problem.motion_states > 6 and arcs[0].arc.iterations > 2:
        _refit_smooth_ratio(components, arcs)
    if problem.model_errors:
        variances = np.array([components.along_track.value * one.arc.orbit_sigma_s for one in arcs]) ** 2
        values, left = np.array([(one.arc.along_track_s, one.arc.along_track_variance) for one in arcs]).T
        components.along_track.update(np.sum(values**2 / variances), np.sum(1 - left / variances))
    if held := [(miss.square, miss.freedom) for miss in misses if miss.link.holds]:
        components.momentum_wander.update(*np.sum(held, axis=0))
    for sensor in problem.sensors:
        _refit_noise(sensor, components, np.array([one.noise[sensor.name] for one in arcs]))


def set_arc_noise(components: VarianceComponents, statistics: Statistics) -> None:
    """An arc has the shared noise, unless it is much noisier."""
    for name, (square, freedom) in statistics.noise.items():
        usual = components.noise[name]
        own = _pooled(square, freedom, usual)
        statistics.arc.fits[name].sigma = np.where(own > const.NOISY_ARC * usual, own, usual)


def robust_cost(arc: Arc, solution: ArcSolution) -> float:
    """What turns the weighted Gaussian cost of the sweeps into that of the robust loss, over every
    reading."""
    total = 0.0
    for name, own in solution.sensors.items():
        fit, seen = arc.fits[name], np.isfinite(own.scores)
        scores = np.clip(own.scores, -1e6, 1e6)
        counted = np.where(
            own.redundancy > 0, fit.weights * scores**2 - np.log(fit.weights), -2 * np.log(fit.sigma)
        )
        total += float(np.sum((robust_loss(scores) - counted)[seen]))
        # A reading that the model does not describe costs as much as a typical one.
        unmodelled = ~seen & np.isfinite(own.residuals)
        total += float(np.sum(unmodelled * (1 + 2 * np.log(fit.sigma))))
    return total


def _reweigh(sensor: Sensor, fit: SensorFit, solution: SensorSolution) -> Floats:
    """Set the robust weights. Returns the (2, m) squares and freedoms of each residual's noise group."""
    fit.residuals, fit.scores, fit.redundancy = solution.residuals, solution.scores, solution.redundancy
    scores = np.fmin(np.abs(solution.scores), np.where(np.isnan(solution.scores), 0.0, 1e6))
    worst = np.where(fit.wild[:, None], np.inf, scores)
    weights = robust_weights(worst.max(axis=1, keepdims=True) if sensor.fails_whole else worst)
    # A low weight moves only halfway, in the logarithm. Otherwise two readings that disagree would take turns
    # at being rejected.
    fit.weights = np.where(weights > 0.5, weights, np.sqrt(weights * fit.weights))
    counts = weights * solution.redundancy
    sums = np.array([fit.sigma**2 * np.einsum("nm,nm,nm->m", counts, scores, scores), counts.sum(axis=0)])
    groups = np.array(sensor.noise_groups)
    return sums @ (groups[:, None] == groups)


def _refit_smooth_ratio(components: VarianceComponents, arcs: Sequence[Statistics]) -> None:
    """Shift the balance between the two torques, and keep the sum of their effects."""
    squares, freedoms = np.sum([one.torques for one in arcs], axis=0)
    before, white = components.smooth_ratio.value, (abs(squares[0]) + 1) / (abs(freedoms[0]) + 1)
    smooth = float(variance_ratio(squares[1], freedoms[1], before**2, components.smooth_ratio.usual**2))
    components.smooth_ratio.freedom = float(freedoms[1])
    components.smooth_ratio.scale(smooth / white)
    for one in arcs:
        one.arc.densities[WHITE] *= (components.smooth_ratio.value / before) ** (
            -2 * freedoms[1] / (freedoms.sum() + 1e-9)
        )


def _refit_noise(sensor: Sensor, components: VarianceComponents, sums: Floats) -> None:
    """`sums` is (arcs, 2, m)."""
    noise = components.noise[sensor.name].copy()
    for channel, (squares, freedoms) in enumerate(sums.T):
        variances = squares / np.maximum(freedoms, np.finfo(float).tiny)
        order = np.argsort(variances)
        median = variances[order][np.searchsorted(np.cumsum(freedoms[order]), freedoms.sum() * 0.4999)]
        usual = variances <= const.NOISY_ARC**2 * median
        pooled = _pooled(squares[usual].sum(), freedoms[usual].sum(), noise[channel])
        unseen = sensor.sigma if freedoms.sum() < 1 else None  # as for cells that were never lit
        noise[channel] = unseen or max(float(pooled), components.least_noise[sensor.name])
    components.noise[sensor.name] = noise


def _pooled(squares: Floats, freedom: Floats, previous: Floats) -> Floats:
    """A sigma from new residuals and the previous figure, which a few readings then cannot upset."""
    return np.sqrt((squares + const.NOISE_MEMORY * previous**2) / (freedom + const.NOISE_MEMORY))
