"""The published covariance, equation (39): the formal one, the consider parameters, the other hypotheses, and
solution separation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.geometry import (
    burst_density,
    bursts,
    has_gyro,
    has_two_directions,
    is_read,
    slews,
)
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.estimators.batch.uncertainty.separation import Separation, covariance_factor
from adcs_ground.estimators.batch.uncertainty.timing import Clock, squared_time_error
from adcs_ground.estimators.preparation.sensors import is_one_direction
from adcs_ground.estimators.results import with_nonlinearity
from adcs_ground.rotations import apply, difference, dot, norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Target

_MISTIMED = (
    "The time of the readings is uncertain, and the sigma covers the turn in that time. Check the clock "
    "and the tags."
)


@dataclass(frozen=True)
class Uncertainty:
    """The arrays have a row for each of the problem's epochs."""

    covariance: Floats
    """(N, 3, 3), rad², in body axes. NaN outside the arcs."""
    is_ambiguous: Mask
    widened: list[tuple[Mask, str]]
    """The rows whose sigma is mostly for one reason, each with that reason."""


def published_covariance(
    fit: Fit,
    linearisation: Linearisation,
    close: Sequence[Arc],
    separations: Mapping[str, Separation],
    clock: Clock | None,
) -> Uncertainty:
    problem, count = fit.problem, len(fit.problem.observations.times)
    covariance, is_ambiguous = np.full((count, 3, 3), np.nan), np.zeros(count, dtype=bool)
    quaternions = np.full((count, 4), np.nan)
    has_field = any(sensor.target is Target.FIELD for sensor in problem.sensors)
    squares, timing = squared_time_error(fit, clock), np.zeros((count, 3, 3))
    for arc, formal in zip(fit.arcs, _with_unseen_torque(fit, linearisation), strict=True):
        own = with_nonlinearity(
            formal * covariance_factor(problem, arc),
            const.NONLINEAR_FIELD_SIGMA if has_field else const.NONLINEAR_SIGMA,
        )
        tails = np.where(bursts(arc) & has_gyro(problem, arc), const.BURST_TAILS, 1.0)
        own *= np.maximum(_local_misfit(fit, arc), tails)[:, None, None]
        covariance[arc.epochs] = own + _outer(arc.posterior.turn) + _unresolved(arc) + _contested(fit, arc)
        timing[arc.epochs] = _timing_covariance(fit, arc, squares[arc.epochs, None, None])
        quaternions[arc.epochs] = arc.trajectory.quaternions
    for sensor in problem.used_sensors:
        covariance += _considered(fit, sensor, separations.get(sensor.name))
    # Each of these may or may not be the truth, and counts by half.
    for other in close:
        turn = difference(quaternions[other.epochs], other.trajectory.quaternions)
        covariance[other.epochs] += _outer(turn / 2)
        is_ambiguous[other.epochs] |= norm(turn) > const.DISTINCT_ANGLE
    widened = [(np.einsum("kii->k", timing - covariance) > 0, _MISTIMED)]
    for name, separation in separations.items():
        reason = f"The sensor {name} disagrees with the others, and the sigma covers both. Check that sensor."
        widened.append((separation.disagrees, reason))
        covariance[separation.disagrees] += _outer(separation.turn[separation.disagrees] / 2)
    return Uncertainty(covariance + timing, is_ambiguous, widened)


def _considered(fit: Fit, sensor: Sensor, separation: Separation | None) -> Floats | float:
    """(N, 3, 3): what the flaws that the sensor's model lacks may do to the attitude."""
    problem, count, turns = (
        fit.problem,
        len(fit.problem.observations.times),
        sensor.consider_errors(fit.misfit_of(sensor)),
    )
    if not turns and (sensor.simple_model or not separation):
        return 0.0
    added = (
        const.DOUBTFUL * (not sensor.simple_model) * separation.share
        if separation
        else np.zeros((count, 3, 3))
    )
    for turn in turns:
        turn = turn[np.minimum(np.searchsorted(problem.epochs[sensor.name], np.arange(count)), len(turn) - 1)]
        added += _outer(apply(separation.gain, turn) if separation else turn)
    for arc in fit.arcs:  # where the sensor is blind, the attitude is no surer than where it last saw
        if len(rows := np.flatnonzero(is_read(problem, arc, sensor))):
            nearest = np.rint(np.interp(np.arange(len(arc)), rows, np.arange(len(rows)))).astype(int)
            kept, growth = added[arc.epochs][rows[nearest]], arc.sigma**2 - arc.sigma[rows[nearest]] ** 2
            share = np.clip(1 - growth / (np.einsum("kii->k", kept) + 1e-30), 0, 1)
            added[arc.epochs] = kept * share[:, None, None]
    return added


def _outer(turns: Floats) -> Floats:
    return turns[:, :, None] * turns[:, None]


def _unresolved(arc: Arc) -> Floats:
    """A turn that the dynamics did not predict, and that the next step undoes, may be that of one false
    reading."""
    into = arc.posterior.process_noise[:, :3]
    out = np.r_[into[1:], -into[-1:]]
    return _outer(into) * np.clip(-dot(into, out) / (dot(into, into) + 1e-30), 0, 1)[:, None, None] ** 2 / 4


def _contested(fit: Fit, arc: Arc) -> Floats:
    """Where a sensor's readings are rejected in a cluster, they may be the true ones and their neighbours
    false. The turn that the nearest of them ask for then counts by half."""
    from scipy.ndimage import maximum_filter1d, rank_filter

    problem, angles = fit.problem, np.zeros(len(arc))
    for sensor in (
        sensor for sensor in problem.used_sensors if sensor.simple_model and sensor.target is not Target.FIELD
    ):
        channels, scale = (
            problem.channels[sensor.name],
            sensor.reading_per_radian(problem.observations.references),
        )
        rows = np.flatnonzero(
            (np.isfinite(arc.posterior.scores) & problem.trusted[arc.epochs])[:, channels].all(axis=1)
        )
        if scale and len(rows) >= const.SCREEN_WINDOW:
            is_rejected = np.abs(arc.posterior.scores[rows, channels]).max(axis=1) > const.REJECTED_SIGMAS
            misses = norm(arc.posterior.residuals[rows, channels]) * is_rejected / scale
            misses = maximum_filter1d(
                rank_filter(misses, -const.LEAST_COUNT, const.SCREEN_WINDOW, mode="constant"),
                const.SCREEN_WINDOW,
            )
            angles = np.maximum(angles, np.interp(np.arange(len(arc)), rows, misses, 0, 0))
    return np.eye(3) * (angles[:, None, None] / 2) ** 2


def _local_misfit(fit: Fit, arc: Arc) -> Floats:
    """(K,): a factor on the covariance where two sensors miss at once. The motion is then the likely cause,
    as in a slew that falls between the samples."""
    from scipy.ndimage import maximum_filter1d

    squares = np.nan_to_num(arc.posterior.scores**2).clip(max=const.EVENT_SIGMAS**2)
    worst = [maximum_filter1d(squares[:, own].max(axis=1), 3) for own in fit.problem.channels.values()]
    return np.maximum(np.sort([0 * worst[0], *worst], axis=0)[-2] / const.KICK, 1.0)


def _timing_covariance(fit: Fit, arc: Arc, square: Floats) -> Floats:
    """An error of time turns the attitude along the rate, and along the rate's change."""
    rates, seconds = arc.trajectory.rates, fit.problem.course.seconds[arc.epochs]
    acceleration = np.gradient(rates, seconds, axis=0) if len(arc) > 1 else 0.0 * rates
    # The fourth moment of a normal error is three times the square of its second.
    return _outer(rates) * square + _outer(acceleration) * 3 * square**2 / 4


def _with_unseen_torque(fit: Fit, linearisation: Linearisation) -> list[Floats]:
    """Each arc's formal covariance, with a larger process noise where the sensors could miss a torque.

    The fitted noise is that of the torques which the sensors saw. But torques come in bursts, and a burst
    about a lone measured direction leaves no trace.
    """
    arcs = tuple(_with_more_noise(fit, arc) for arc in fit.arcs)
    if arcs != fit.arcs:
        blocks, wider = linearisation.blocks(fit), replace(fit, arcs=arcs)
        if (reduction := Reduction(Objective(wider, blocks), wider, blocks)).is_finite.all():
            return [solution.posterior.covariance for solution in reduction.solution().arcs]
    return [arc.posterior.covariance for arc in fit.arcs]


def _with_more_noise(fit: Fit, arc: Arc) -> Arc:
    problem, densities = fit.problem, arc.variances.densities
    is_driven = np.mean(
        bursts(arc) | (densities[:, 1] > const.USUAL_ACCELERATION)
    ) > const.FEW_OUTLIERS or slews(arc)
    # One direction never shows all the torques, so it cannot show that they are small.
    is_driven |= problem.body is None and is_one_direction(problem.seeing(arc.epochs))
    if (gyro := has_gyro(problem, arc)).mean() < 0.5:
        densities = densities * const.UNSEEN_TORQUE if is_driven else densities
    elif is_driven:
        # A noisy gyro misses a gentle slew too, where the fit takes the mean of many of its readings.
        channels = (
            problem.by_channel({sensor.name: not sensor.senses_attitude for sensor in problem.sensors}) > 0
        )
        is_smoothed = gyro & (arc.posterior.redundancy[:, channels].max(axis=1) > const.SMOOTHED_GYRO)
        if (rows := is_smoothed & ~has_two_directions(problem, arc)).mean() > const.FEW_OUTLIERS:
            densities = densities + burst_density(arc) * np.outer(rows, [1, 1, 0])
    return (
        arc
        if densities is arc.variances.densities
        else replace(arc, variances=replace(arc.variances, densities=densities))
    )
