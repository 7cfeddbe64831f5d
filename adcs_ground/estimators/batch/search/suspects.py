"""Terms that most spacecraft do not need: a late sensor, scattered tags, and a step in any constant.

They are all tried in one linear solution about the present fit, and the evidence picks among them. Equation
(40).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Block, Linearisation, linearise
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.problem import ORBIT, Problem, Suspect
from adcs_ground.estimators.batch.model.quadratic import invert
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.estimators.batch.uncertainty.timing import has_cut_tags, lags_of
from adcs_ground.findings import FalseRun
from adcs_ground.rotations import apply, norm
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.mounting import ALIGNMENT, DELAY, TAG_ERROR, frame_sensor
from adcs_ground.statistics import running_mean, runs_of
from adcs_ground.time import SECOND


def with_suspects(fit: Fit, linearisation: Linearisation) -> Fit | None:
    """With the further terms that the data call for, if there are any."""
    problem, (pulls, scatter) = fit.problem, _pulls(fit, linearisation.blocks(fit))
    if scatter > const.SCATTERED_TAGS and (ORBIT, TAG_ERROR.name) not in problem.drift_slots:
        return _adopted(fit, [Suspect(ORBIT, TAG_ERROR)])
    frame, times = frame_sensor(problem.sensors), _event_times(fit, pulls)
    delays = [
        Suspect(sensor.name, DELAY)
        for sensor in problem.sensors
        if not (sensor is frame or sensor.pulsed or sensor.fit_time_offset)
    ]
    delays = [delay for delay in delays if delay not in problem.suspects]
    suspects = [delay for delay in delays if delay.key not in problem.constant_slots]
    suspects += [step for time in times for step in _steps(problem, time)]
    if has_cut_tags(fit):  # where the sampling slips by a second, the tags jump without a gap
        suspects = [
            suspect for suspect in suspects if suspect.owner != ORBIT or _follows_gap(problem, suspect.since)
        ]
    blocks = linearise(wide := _adopted(fit, suspects))
    divisor = float(np.median([evidence_divisor(problem, arc) for arc in fit.arcs]))
    # The process noise has taken up any jump of the attitude, and the drifts any step. Both would hide the
    # cause.
    trials, sizes = (
        [wide, quiet := _quiet(wide, times)],
        {key: fit.component(key) for key in problem.drift_slots},
    )
    if large := {
        key: replace(size, value=size.usual)
        for key, size in sizes.items()
        if size.value > const.DECISIVE * size.usual
    }:
        trials.append(replace(quiet, components={**fit.components, **large}))
    results = [(*_chosen(trial, blocks, suspects, divisor), trial) for trial in trials]
    _, chosen, best = min(results, key=lambda result: result[0])
    for time in times:  # if every sensor seems to have turned, the attitude has jumped instead
        turned = [own for own in chosen if own.since == time and own.term.name == ALIGNMENT.name]
        if len(turned) == len(problem.sensors) > 2:
            chosen = [own for own in chosen if own not in turned]
    # Only the delays of all the sensors show which of them is the late one.
    if set(chosen) & set(delays) or any(lag.stands_out(const.EVENT_SIGMAS) for lag in lags_of(fit)):
        chosen = list(dict.fromkeys([*chosen, *delays]))
    return _adopted(replace(best, problem=problem), chosen) if chosen else None


def _adopted(fit: Fit, suspects: Sequence[Suspect]) -> Fit:
    return replace(fit, problem=replace(fit.problem, suspects=(*fit.problem.suspects, *suspects)))


def _steps(problem: Problem, time: int) -> Iterator[Suspect]:
    """The body frame is that of the sensor which defines it before any step, so that sensor can turn too."""
    terms = {slot.key: slot.term for slot in problem.slots if slot.term.step and not slot.since}
    terms |= {(sensor.name, ALIGNMENT.name): ALIGNMENT for sensor in problem.sensors if sensor.calibrate}
    for (owner, _), term in terms.items():
        step = Suspect(owner, replace(term, sigma=term.step, drift=None, widest=0.0), time)
        yield from [step] * (step.key not in problem.constant_slots)


def _follows_gap(problem: Problem, time: int) -> bool:
    steps = np.diff(times := problem.observations.times)
    return bool(steps[np.searchsorted(times, time) - 1] > 2 * np.quantile(steps, const.SETTLED_SHARE))


def _chosen(
    fit: Fit, blocks: list[Block], suspects: Sequence[Suspect], divisor: float
) -> tuple[float, list[Suspect]]:
    """Take the suspects one by one while the evidence for one is decisive. Also returns the cost of that
    choice.

    A suspect that would have served about as well as the one that was taken is taken too, so that the
    covariance covers both.
    """
    if not suspects or not (reduction := Reduction(Objective(fit, blocks), fit, blocks)).is_finite.all():
        return np.inf, []
    places = {suspect: np.r_[fit.problem.constant_slots[suspect.key].constants] for suspect in suspects}
    every = np.concatenate(list(places.values()))
    sigmas = np.concatenate([np.full(suspect.term.size, suspect.term.sigma) for suspect in suspects])
    information = invert(reduction.posterior.covariance[np.ix_(every, every)] / np.outer(sigmas, sigmas))[0]
    gradient = information @ (reduction.posterior.step[every] / sigmas)

    def cost(some: Sequence[Suspect]) -> float:
        own = np.isin(every, np.concatenate([every[:0], *(places[suspect] for suspect in some)]))
        covariance, log_determinant = invert(information[np.ix_(own, own)])
        return (log_determinant - gradient[own] @ covariance @ gradient[own]) / divisor

    chosen, tied = list[Suspect](), list[Suspect]()
    while costs := {suspect: cost([*chosen, suspect]) for suspect in suspects if suspect not in chosen}:
        if costs[best := min(costs, key=costs.__getitem__)] > cost(chosen) - const.EQUALLY_GOOD:
            break
        tied += [
            other
            for other in costs
            if other.since == best.since and costs[other] < costs[best] + const.EQUALLY_GOOD
        ]
        chosen.append(best)
    total = reduction.evidence / divisor - cost(suspects) + cost(chosen) + const.TERM_EVIDENCE * len(chosen)
    return total, list(dict.fromkeys(tied))


def _pulls(fit: Fit, blocks: list[Block]) -> tuple[list[Floats], float]:
    """For each sensor of attitude, the (N, 3) turns that its residuals ask for, times their information.

    Also returns how many times more the residuals scatter along the motion than their noise explains.
    """
    problem, count = fit.problem, len(fit.problem.observations.times)
    pulls = {sensor.name: np.zeros((count, 3)) for sensor in problem.sensors if sensor.senses_attitude}
    along, expected = np.zeros((2, count))
    for block in blocks:
        arc = fit.arcs[block.arc]
        for sensor in filter(lambda sensor: sensor.senses_attitude, problem.sensors):
            name, pull = sensor.name, pulls[sensor.name]
            own, channels = block.readings.sensors[name], problem.channels[name]
            at = (rows := block.rows.start + own.rows), channels
            weights = (
                arc.variances.weights[at]
                / arc.variances.noise[channels] ** 2
                * (arc.posterior.redundancy[at] > 0)
            )
            weighted, epochs = np.nan_to_num(arc.posterior.residuals[at]) * weights, arc.epochs.start + rows
            by_turn = np.nan_to_num(own.jacobians[:, :, :3].astype(float))
            pull[epochs], by_time = apply(by_turn.mT, weighted), apply(by_turn, arc.trajectory.rates[rows])
            along[epochs] += np.sum(by_time * weighted, axis=1) * sensor.simple_model
            expected[epochs] += (
                np.sum(by_time**2 * weights * arc.posterior.redundancy[at], axis=1) * sensor.simple_model
            )
    ratios = along[expected > 0] ** 2 / expected[expected > 0]
    margin = const.REJECTED_SIGMAS * np.sqrt(2 / max(len(ratios), 1))
    return list(pulls.values()), float(np.sum(ratios.clip(max=const.KICK)) / max(len(ratios), 1) - margin)


def _event_times(fit: Fit, pulls: Sequence[Floats]) -> list[int]:
    """The tags just after the likeliest moments of a step. The sharper signs come first, and stand for any
    others that are near them."""
    problem, times = fit.problem, fit.problem.observations.times
    gaps, kicks = np.zeros((2, len(times)))
    for arc in fit.arcs:
        steps = np.diff(times[arc.epochs], prepend=times[arc.epochs.start])
        gaps[arc.epochs] = steps / max(np.quantile(steps, const.SETTLED_SHARE), 1)
        kicks[arc.epochs] = arc.variances.densities[:, 1] / _usual_densities(arc)[:, 1]
    epochs = [int(np.argmax(gaps))] * bool(gaps.max() > 2)
    if len(fit.arcs) > 1:  # between arcs, only the references show a step of the clock
        shifts = [[arc.trajectory.along_track_s / arc.variances.orbit_sigma_s] for arc in fit.arcs]
        epochs.append(fit.arcs[_change_point(np.array(shifts))[1]].epochs.start)
    found = times[epochs].tolist()
    for sensor in problem.sensors:
        for slot in (
            slot for slot in problem.slots_of(sensor) if slot.term.drift and np.isinf(slot.drift.time_s)
        ):
            levels = fit.misfit_of(sensor).terms[slot.term.name]
            found.append(int(sensor.times[1 + np.argmax(norm(np.diff(levels, axis=0)))]))
    found += [int(times[np.argmax(kicks)])] * bool(kicks.max() > const.BURST)
    found.append(int(times[max(map(_change_point, pulls))[1]]))
    known = [suspect.since for suspect in problem.suspects if suspect.since]
    near = const.EVENT_EPOCHS * np.median(np.diff(times)) if len(times) > 1 else SECOND
    for number, time in enumerate(found):
        found[number] = next((other for other in known if abs(other - time) <= near), time)
        known.append(found[number])
    inner = times[const.LEAST_COUNT : -const.LEAST_COUNT]
    return [time for time in dict.fromkeys(found) if len(inner) and inner[0] <= time <= inner[-1]]


def _change_point(values: Floats) -> tuple[float, int]:
    """The cumulative sum test on (N, m) values: its statistic, and the first row after the likeliest
    change."""
    values = values - values.mean(axis=0)
    shares = np.arange(1, len(values) + 1)[:-1] / len(values)
    squares = np.sum(np.cumsum(values, axis=0)[:-1] ** 2, axis=1) / (shares * (1 - shares))
    return max(
        zip(squares / (np.sum(values**2) + 1e-300), range(1, len(values)), strict=True), default=(0.0, 0)
    )


def _usual_densities(arc: Arc) -> Floats:
    """(K, 3): those of each epoch's surroundings."""
    return np.exp(running_mean(np.log(arc.variances.densities), const.LEAST_SAMPLES * const.EVENT_EPOCHS))


def _quiet(fit: Fit, times: Sequence[int]) -> Fit:
    """With no more process noise near those times than around them."""
    is_near, arcs = np.zeros(len(fit.problem.observations.times), dtype=bool), []
    for epoch in np.searchsorted(fit.problem.observations.times, times):
        is_near[max(epoch - const.EVENT_EPOCHS, 0) : epoch + const.EVENT_EPOCHS + 1] = True
    for arc in fit.arcs:
        most = np.where(is_near[arc.epochs, None], _usual_densities(arc), np.inf)
        arcs.append(
            replace(
                arc, variances=replace(arc.variances, densities=np.minimum(arc.variances.densities, most))
            )
        )
    return replace(fit, arcs=tuple(arcs))


def with_runs_taken_back(fit: Fit) -> Fit | None:
    """Take back the runs of readings that were left out but fit. None if nothing changes.

    A sensor that has given false runs may have given more. They are left out too, if a gyro holds the
    attitude.
    """
    problem, misses, found = fit.problem, dict[FalseRun, float](), list[FalseRun]()
    has_gyro = not all(sensor.senses_attitude for sensor in problem.sensors)
    for sensor in problem.sensors:
        scale = sensor.reading_per_radian(problem.observations.references) or 0.0
        sizes, sigmas = np.full((2, len(problem.observations.times)), np.nan)
        for arc in fit.arcs:
            sigmas[arc.epochs] = np.hypot(
                arc.variances.noise[problem.channels[sensor.name]].max(), scale * arc.sigma
            )
            sizes[arc.epochs] = (
                norm(arc.posterior.residuals[:, problem.channels[sensor.name]]) / sigmas[arc.epochs]
            )
        for run in (run for run in problem.false_runs if run.sensor == sensor.name):
            epochs = np.arange(*np.searchsorted(problem.observations.times, [run.start, run.stop + 1]))
            epochs = epochs[np.isfinite(sizes[epochs])]
            best_known = epochs[np.argsort(sigmas[epochs])[: const.LEAST_COUNT]]
            misses[run] = (
                max(np.median(sizes[epochs]), np.median(sizes[best_known])) if len(epochs) else np.inf
            )
        if (
            has_gyro
            and sensor.target is not Target.FIELD
            and any(run.sensor == sensor.name for run in misses)
        ):
            epochs = problem.epochs[sensor.name]
            is_far = (sizes[epochs] > const.EVENT_SIGMAS) & problem.trusted[
                epochs, problem.channels[sensor.name].start
            ]
            runs = (run for run in runs_of(is_far) if run.stop - run.start >= const.LEAST_COUNT)
            found += [FalseRun(sensor.name, *sensor.times[run][[0, -1]].tolist()) for run in runs]
    taken = list[FalseRun]()
    for run in sorted(misses, key=misses.__getitem__):
        # Two runs with a jump between them cannot both be true.
        near = 2 * problem.periods_s[run.sensor] * SECOND
        others = (other for other in taken if other.sensor == run.sensor)
        if misses[run] < const.DECISIVE and all(
            max(run.start - other.stop, other.start - run.stop) > near for other in others
        ):
            taken.append(run)
    kept = tuple(run for run in problem.false_runs if run not in taken)
    return replace(fit, problem=replace(problem, false_runs=(*kept, *found))) if taken or found else None
