"""Coarse to fine. Most rounds go into the calibration and the variances, which few samples can show."""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.dynamics import make_course
from adcs_ground.estimators.batch.model.estimate import Arc, Fit, Trajectory
from adcs_ground.rotations import difference, from_rotvec, multiply, norm


def thinned_times(fit: Fit) -> Times:
    """The epochs that are worth keeping: all of them, if thinning would save little."""
    problem, seconds, times = fit.problem, fit.problem.course.seconds, fit.problem.observations.times
    if sum(map(len, fit.arcs)) < const.COARSE_EPOCHS / const.COARSE_SHARE:
        return times
    step_s = min(
        const.COARSE_STEP_S, sum(np.ptp(seconds[arc.epochs]) for arc in fit.arcs) / const.COARSE_EPOCHS
    )
    per_second = np.full(len(seconds), 1 / step_s)
    for arc in fit.arcs:
        needed = norm(arc.trajectory.rates) / const.COARSE_TURN
        if problem.body is None:  # the rate must then change little between samples too
            needed = np.maximum(
                2 * needed, np.cbrt(arc.variances.densities[:, 0] / 3 / const.COARSE_WANDER**2)
            )
        per_second[arc.epochs] = np.maximum(needed, 1 / step_s)
    # The first sample in each interval, whose ends are offset so that steady samples do not fall on them.
    intervals = np.floor(np.cumsum(per_second * np.diff(seconds, prepend=seconds[0])) + np.pi / len(seconds))
    firsts = [epochs[np.diff(intervals[epochs], prepend=-1) > 0] for epochs in problem.epochs.values()]
    kept = np.unique(np.concatenate(firsts))
    return times[kept] if len(kept) < const.COARSE_SHARE * len(times) else times


def thinned(fit: Fit, times: Times) -> Fit:
    """The same fit with only the samples at these `times`. The ends of the arcs stay among its epochs."""
    problem, given, seconds = fit.problem, fit.problem.observations, fit.problem.course.seconds
    if len(times) == len(given.times):
        return fit
    ends = [end for arc in fit.arcs for end in (arc.epochs.start, arc.epochs.stop - 1)]
    epochs = np.union1d([0, len(seconds) - 1, *ends], np.searchsorted(given.times, times))
    sensors = tuple(sensor[np.isin(sensor.times, given.times[epochs])] for sensor in problem.sensors)
    observations = replace(given, sensors=(*sensors, *given.actuators), extra_times=given.times[epochs])
    course, field_rate = make_course(observations), problem.field_rate_gcrf[epochs]
    coarse = replace(
        problem, observations=observations, sensors=sensors, course=course, field_rate_gcrf=field_rate
    )
    arcs = []
    for arc in fit.arcs:
        own = slice(*np.searchsorted(epochs, [arc.epochs.start, arc.epochs.stop]).tolist())
        rows = epochs[own] - arc.epochs.start
        thin = arc.mapped(lambda values, rows=rows: values[rows])
        # A step of the thinned arc has the process noise of all the steps that it spans.
        steps_s = np.diff(seconds[arc.epochs], prepend=seconds[arc.epochs.start] - 1)[:, None]
        sums = np.add.reduceat(np.c_[arc.variances.densities * steps_s, steps_s], np.r_[0, rows[:-1] + 1])
        arcs.append(
            replace(thin, epochs=own, variances=replace(thin.variances, densities=sums[:, :3] / sums[:, 3:]))
        )
    return replace(fit, problem=coarse, arcs=tuple(arcs), unsolved=())


def refined(fit: Fit, coarse: Fit) -> Fit:
    """Start the whole problem from the fit of its `thinned` copy."""
    if coarse.problem.observations is fit.problem.observations:
        return coarse
    times, seconds = fit.problem.observations.times, fit.problem.course.seconds
    epochs = np.searchsorted(times, coarse.problem.observations.times)
    whole = {arc.epochs.start: arc for arc in fit.arcs}
    sensors = tuple(
        replace(sensor, **{name: getattr(fitted, name) for name in sensor.surveyed})
        for sensor, fitted in zip(fit.problem.sensors, coarse.problem.sensors, strict=True)
    )
    arcs = []
    for thin in coarse.arcs:
        arc = whole[epochs[thin.epochs.start]]
        arcs.append(_refined_arc(arc, thin, seconds[arc.epochs], seconds[epochs[thin.epochs]]))
    unsolved = ((whole[epochs[own.start]].epochs, reason) for own, reason in coarse.unsolved)
    problem = replace(
        fit.problem,
        sensors=sensors,
        body=coarse.problem.body,
        dropped=coarse.problem.dropped,
        suspects=coarse.problem.suspects,
        false_runs=coarse.problem.false_runs,
        has_magnet=coarse.problem.has_magnet,
    )
    return replace(coarse, problem=problem, arcs=tuple(arcs), unsolved=(*fit.unsolved, *unsolved))


def interpolated(arc: Arc, knots: Floats, seconds: Floats) -> tuple[Trajectory, Floats, Ints]:
    """The trajectory and the covariance of an arc whose epochs are at `knots`, at other `seconds`. Also
    returns the row of the knot at the end of each step."""
    if len(knots) < 2:
        return arc.trajectory, arc.posterior.covariance, np.zeros(1, dtype=np.int64)
    after = np.maximum(np.searchsorted(knots, seconds), 1)
    steps_s = (knots[after] - knots[after - 1])[:, None]
    share = (seconds - knots[after - 1])[:, None] / steps_s

    def between(values: Floats) -> Floats:
        first, last = (values[rows].reshape(len(seconds), -1) for rows in (after - 1, after))
        return (first + share * (last - first)).reshape(len(seconds), *values.shape[1:])

    trajectory = arc.trajectory.mapped(between)
    quaternions = _attitudes_between(arc.trajectory, trajectory.rates, after, share, steps_s)
    return replace(trajectory, quaternions=quaternions), between(arc.posterior.covariance), after


def _refined_arc(arc: Arc, thin: Arc, seconds: Floats, knots: Floats) -> Arc:
    trajectory, covariance, after = interpolated(thin, knots, seconds)
    variances = replace(
        thin.variances.mapped(lambda values: values[after]),
        leverage={key: matrix * len(thin) / len(arc) for key, matrix in thin.variances.leverage.items()},
        updates=min(thin.variances.updates, const.STRIDE_BY_UPDATES[0][0]),
    )
    return Arc(arc.epochs, trajectory, variances, replace(arc.posterior, covariance=covariance))


def _attitudes_between(
    knots: Trajectory, rates: Floats, after: Ints, share: Floats, steps_s: Floats
) -> Floats:
    """Carry the attitude in from the knots on both sides, and blend the two."""
    forwards, backwards = (
        multiply(knots.quaternions[rows], from_rotvec((knots.rates[rows] + rates) / 2 * part * steps_s))
        for rows, part in ((after - 1, share), (after, share - 1))
    )
    return multiply(forwards, from_rotvec(difference(forwards, backwards) * share**2 * (3 - 2 * share)))
