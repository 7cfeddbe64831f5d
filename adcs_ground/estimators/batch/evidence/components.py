"""The size of every noise, fitted to the residuals. Equations (29) to (31).

Each variance is multiplied by the normalised square of its fitted noise, over the degrees of freedom that
this noise took (MacKay 1992). That climbs to the greatest marginal likelihood. A half-Cauchy prior on the
sigma leaves a noise that the data cannot see at its usual size, or at the largest that they allow. Without
that prior it would fall to zero, and the attitude's sigma would be too small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.evidence.correlation import correlation_factors
from adcs_ground.estimators.batch.evidence.weights import reweighted
from adcs_ground.estimators.batch.model.estimate import Arc, ArcVariances, Component, Fit
from adcs_ground.estimators.batch.model.priors import Priors
from adcs_ground.estimators.batch.model.problem import MOMENTUM_WANDER, SHIFT, SMOOTH_TORQUE, Key, Problem
from adcs_ground.estimators.batch.smoother.solution import ArcSolution, Solution
from adcs_ground.process_noise import SMOOTH, WHITE
from adcs_ground.statistics import running_mean

_LEAST_SHARE = 1e-4  # of the usual sigma: a noise below this has no effect
_MOST_FREEDOM = (
    1e3  # of one epoch. Only a diverging fit has more than 9, and its bins must not fill the memory
)
_POOLING = np.array([0.25, 0.75, 1, 0.75, 0.25])  # a raised cosine over five bins
_DENSITY_RANGE = (1e-24, 1.0)  # rad²/s³: from no effect in a day, to any motion at all within a second
_PROFILE_RANGE = (1e-8, 1e6)  # times the usual variance of a drift


def with_new_variances(fit: Fit, solution: Solution, shared: bool) -> Fit:
    """One update of the weights and of each arc's variances. With `shared`, also of those of all the arcs."""
    problem, pairs = fit.problem, list(zip(fit.arcs, solution.arcs, strict=True))
    weights, sums = zip(*(reweighted(problem, arc) for arc in fit.arcs), strict=True)
    torque_factor = 1.0
    if shared:
        components = {**fit.components, **_drift_sizes(fit, pairs), SHIFT: _along_track(fit)}
        if solution.link_statistics.any():
            components[MOMENTUM_WANDER] = _updated(fit.component(MOMENTUM_WANDER), *solution.link_statistics)
        if problem.motion_states > 6 and fit.arcs[0].variances.updates > 1:
            components[SMOOTH_TORQUE], torque_factor = _smooth_ratio(fit, solution)
        factors, noise = _prior_factors(fit), _shared_noise(fit, np.array(sums))
        fit = replace(fit, components=components, prior_factors=factors, noise=noise)
    arcs = []
    for (arc, own), arc_weights, arc_sums in zip(pairs, weights, sums, strict=True):
        variances, noise = (
            _arc_variances(problem, arc, own, torque_factor),
            _pooled(arc_sums[0], arc_sums[1], fit.noise),
        )
        noise = np.where(noise > const.NOISY_ARC * fit.noise, noise, fit.noise)
        arcs.append(replace(arc, variances=replace(variances, weights=arc_weights, noise=noise)))
    return replace(fit, arcs=tuple(arcs))


def variance_ratio(
    square: ArrayLike, freedom: ArrayLike, variance: Floats | float, usual_variance: float
) -> Floats:
    """The factor of equation (30a), by which a variance should change."""
    return np.add(square, 1) / (np.maximum(freedom, 0.0) + 2 * variance / (variance + usual_variance))


def new_profile(variances: Floats, statistics: Floats, usual: float, updates: int) -> Floats:
    """New (K,) variances for a noise that varies along an arc, equation (31). `usual` is a variance too.

    `statistics` are its (2, K) squares and freedoms. The epochs are pooled over equal amounts of freedom, not
    of time. So a free spinner's whole arc is one pool, and a manoeuvre has many of its own.
    """
    squares, freedoms = np.maximum(statistics[0], 0), np.clip(statistics[1], 1e-12, _MOST_FREEDOM)
    position = (np.cumsum(freedoms) - freedoms / 2) / const.FREEDOM_PER_BIN
    bins = position.astype(np.int64)

    def pooled(values: Floats) -> Floats:
        return np.convolve(np.bincount(bins, values), _POOLING)[2:-2] + np.finfo(float).tiny

    freedom = pooled(freedoms)
    level = np.exp(pooled(np.log(variances) * freedoms) / freedom)
    ratio = variance_ratio(pooled(np.minimum(squares, const.KICK * freedoms)), freedom, level, usual)
    # However much too large a variance is, its ratio stays above a quarter. So low ratios get a longer
    # stride.
    stride = np.interp(ratio, *const.STRIDE_BY_RATIO) * np.interp(updates, *const.STRIDE_BY_UPDATES)
    pools = level * np.clip(ratio**stride, 1 / const.LARGEST_VARIANCE_CHANGE, const.LARGEST_VARIANCE_CHANGE)
    smooth = np.exp(np.interp(position, np.arange(len(pools)) + 0.5, np.log(pools)))
    growth = np.minimum(squares / freedoms / const.KICK, const.LARGEST_VARIANCE_CHANGE)
    return np.maximum(smooth, variances * growth * (freedoms > const.LEAST_KICK_FREEDOM))


def _arc_variances(problem: Problem, arc: Arc, solution: ArcSolution, torque_factor: float) -> ArcVariances:
    before, statistics = arc.variances, solution.motion_statistics[:, :3].copy()
    statistics[:, WHITE] += solution.motion_statistics[:, SMOOTH]
    densities, profiles = before.densities.copy(), {}
    for part in np.flatnonzero(statistics[1].any(axis=1)):
        densities[:, part] = new_profile(
            densities[:, part], statistics[:, part], const.USUAL_ACCELERATION, before.updates
        )
    densities[:, WHITE] = np.maximum(
        densities[:, WHITE] * torque_factor, _missed_torque(problem, arc)[:, None]
    )
    for number, (key, slot) in enumerate(problem.drift_slots.items()):
        if slot.drift.local:
            usual, own = slot.drift.usual**2, solution.drift_statistics[:, number] * (np.arange(len(arc)) > 0)
            profile = new_profile(
                before.profiles.get(key, np.full(len(arc), usual)), own, usual, before.updates
            )
            profiles[key] = np.clip(profile, *usual * np.array(_PROFILE_RANGE))
    return replace(
        before,
        densities=np.clip(densities, *_DENSITY_RANGE),
        profiles=profiles,
        correlation=correlation_factors(problem, arc, solution),
        leverage={key: matrix / len(arc) for key, matrix in solution.leverage.items()},
        updates=before.updates + 1,
    )


def _missed_torque(problem: Problem, arc: Arc) -> Floats:
    """(K,): the density that would let the rate follow a gyro, where a run of its readings all miss one way.

    A small density gives a gentle slew no freedom, so equation (31) alone would never find the slew.
    """
    density, seconds = np.zeros(len(arc)), problem.course.seconds[arc.epochs]
    for gyro in (sensor for sensor in problem.used_sensors if not sensor.senses_attitude):
        channels = problem.channels[gyro.name]
        rows = np.flatnonzero((arc.posterior.redundancy[:, channels] > 0).all(axis=1))
        if len(rows) >= const.LEAST_SAMPLES:
            scores = arc.posterior.scores[rows, channels].clip(-const.ROBUST_KNEE, const.ROBUST_KNEE)
            means = np.abs(running_mean(scores, const.SCREEN_WINDOW)).max(axis=1)
            rates = (
                means
                * (means * const.SCREEN_WINDOW**0.5 > const.REJECTED_SIGMAS)
                * arc.variances.noise[channels].max()
            )
            density[rows] = np.maximum(
                density[rows], rates**2 / (const.SCREEN_WINDOW * np.median(np.diff(seconds[rows])))
            )
    return density


def _updated(component: Component, square: float, freedom: float, balance: float = 1.0) -> Component:
    """Equation (30a), over `balance`. The stride grows while the direction holds, since the plain rule
    creeps."""
    change = float(np.log(variance_ratio(square, freedom, component.value**2, component.usual**2) / balance))
    stride = (
        min(const.STRIDE_GROWTH * component.stride, const.LONGEST_STRIDE)
        if change * component.last_change > 0
        else 1.0
    )
    limit = np.log(const.LARGEST_VARIANCE_CHANGE)
    value = component.value * np.exp(np.clip(stride * change, -limit, limit) / 2)
    value = float(np.clip(value, _LEAST_SHARE * component.usual, component.most))
    return replace(component, value=value, freedom=freedom, stride=stride, last_change=change)


def _drift_sizes(fit: Fit, pairs: Sequence[tuple[Arc, ArcSolution]]) -> dict[Key, Component]:
    """An arc that is much noisier than the rest has no say in them."""
    quiet, sizes = [pair for pair in pairs if np.all(pair[0].variances.noise <= fit.noise)], {}
    for number, (key, slot) in enumerate(fit.problem.drift_slots.items()):
        square = freedom = amplitude = 0.0
        for arc, solution in quiet:
            (squares, freedoms), drift = solution.drift_statistics[:, number], arc.trajectory.drift(slot)
            drift = (
                drift - drift.mean(axis=0) if slot.term.sigma else drift
            )  # that mean belongs to the constant
            square, freedom = square + squares.sum(), freedom + freedoms.sum()
            amplitude += freedoms @ np.einsum("ki,ki->k", drift, drift) / slot.term.size
        if slot.drift.local or np.isinf(slot.drift.time_s):  # these have no one size
            sizes[key] = replace(fit.component(key), freedom=freedom)
            continue
        size = _updated(fit.component(key), const.DRIFT_SMOOTHNESS * square, freedom)
        least = max(
            slot.drift.least * fit.problem.sees_one_direction, np.sqrt(max(amplitude, 0) / max(freedom, 1.0))
        )
        sizes[key] = replace(size, value=min(max(min(size.value, slot.drift.roughest), least), size.most))
    return sizes


def _along_track(fit: Fit) -> Component:
    factor = fit.component(SHIFT)
    variances = np.array([factor.value * arc.variances.orbit_sigma_s for arc in fit.arcs]) ** 2
    values, left = np.array(
        [(arc.trajectory.along_track_s, arc.posterior.along_track_variance) for arc in fit.arcs]
    ).T
    return _updated(factor, np.sum(values**2 / variances), np.sum(1 - left / variances))


def _smooth_ratio(fit: Fit, solution: Solution) -> tuple[Component, float]:
    """Shift the balance of the two torques. Also returns the factor on the densities that keeps their sum."""
    totals = np.sum([arc.motion_statistics.sum(axis=2) for arc in solution.arcs], axis=0)
    white = np.abs(totals[:, WHITE].sum(axis=1))
    smooth = totals[:, SMOOTH].sum(axis=1)
    before = fit.component(SMOOTH_TORQUE)
    ratio = _updated(before, smooth[0], smooth[1], balance=(white[0] + 1) / (white[1] + 1))
    return ratio, (ratio.value / before.value) ** (-2 * smooth[1] / (smooth[1] + white[1] + 1e-9))


def _prior_factors(fit: Fit) -> dict[Key, float]:
    """These need no sweep over the epochs, so they take several updates at once."""
    priors, factors = Priors.of(fit.problem), dict(fit.prior_factors)
    normal, constants = fit.normal, fit.problem.packed(fit.constants)
    for _ in range(const.PRIOR_UPDATES if priors.factor_limits else 0):
        found, sigmas, change = priors.posterior(normal, constants, factors), priors.scaled(factors), 0.0
        squares = ((constants + found.step - priors.means) / sigmas) ** 2
        freedoms = 1 - np.diag(found.covariance) / sigmas**2
        for key, (least, most) in priors.factor_limits.items():
            before, own = factors.get(key, 1.0), priors.places[key]
            ratio = variance_ratio(squares[own].sum(), freedoms[own].sum(), before**2, 1.0)
            factors[key] = min(max(before * float(ratio) ** 0.5, least), most)
            change = max(change, abs(np.log(factors[key] / before)))
        if change < const.SETTLED_SIGMA:
            break
    return factors


def _shared_noise(fit: Fit, sums: Floats) -> Floats:
    """Equation (30b), from the (arcs, 2, C) squares and freedoms."""
    squares, freedoms = sums.swapaxes(0, 1)
    variances = squares / np.maximum(freedoms, np.finfo(float).tiny)
    order = np.argsort(variances, axis=0)
    below = np.cumsum(np.take_along_axis(freedoms, order, 0), axis=0) < 0.4999 * freedoms.sum(axis=0)
    medians = np.take_along_axis(variances, order, 0)[below.sum(axis=0), np.arange(len(fit.noise))]
    usual = variances <= const.NOISY_ARC**2 * medians
    noise = _pooled(np.sum(squares * usual, axis=0), np.sum(freedoms * usual, axis=0), fit.noise)
    stated = fit.problem.by_channel({sensor.name: sensor.sigma or 0.0 for sensor in fit.problem.sensors})
    is_unseen = (freedoms.sum(axis=0) < 1) & (stated > 0)  # as for cells that were never lit
    return np.where(is_unseen, stated, np.maximum(noise, fit.problem.least_noise))


def _pooled(squares: Floats, freedom: Floats, previous: Floats) -> Floats:
    """A sigma from new residuals and the previous figure, which a few readings then cannot upset."""
    return np.sqrt((squares + const.NOISE_MEMORY * previous**2) / (freedom + const.NOISE_MEMORY))
