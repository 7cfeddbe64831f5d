"""What the definitive fit has found wrong, in words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.problem import BODY, Slot
from adcs_ground.estimators.batch.uncertainty.separation import Separation
from adcs_ground.estimators.batch.uncertainty.timing import (
    Clock,
    established_lags,
    has_cut_tags,
    is_settled,
    tag_scatter_s,
)
from adcs_ground.findings import CLOCK, ORBIT, Finding
from adcs_ground.fit import Stretch
from adcs_ground.rotations import norm
from adcs_ground.sensors.mounting import ALIGNMENT, frame_sensor
from adcs_ground.time import SECOND, describe

_UNDERSTATED = 1.3  # times the stated noise; less than this is not worth an edit of the mission file
_COVERED = "The sigmas include the turn that the spacecraft makes in that time."


def findings_of(fit: Fit, clock: Clock | None) -> Iterator[Finding]:
    if clock:
        yield from _of_the_clock(clock)
    if scatter_s := tag_scatter_s(fit):
        cause = (
            f"The time tags scatter by {scatter_s:.2f} s about the moments of their readings. That was "
            "fitted."
        )
        if has_cut_tags(fit):
            cause = (
                "The time tags are whole seconds, but the readings were taken between the seconds. Nothing "
                "shows whether the tags were cut or rounded, so they may be half a second early on "
                f"average. {_COVERED}"
            )
        yield Finding("coarse_tags", CLOCK, f"{cause} Finer tags would remove this error.")
    yield from _of_lags(fit)
    yield from filter(None, (_of_a_step(fit, slot) for slot in fit.problem.slots if slot.since))
    for sensor in fit.problem.sensors:
        if (angle := norm(fit.constants.get((sensor.name, ALIGNMENT.name), np.zeros(3)))) > const.MISALIGNED:
            yield Finding(
                "alignment",
                sensor.name,
                f"The sensor {sensor.name} fits only when it is turned by {np.degrees(angle):.0f}° from its "
                "stated mounting. Check its axes, and whether a sensor has moved: the body frame itself "
                "may be that far out.",
            )
        runs = [run for run in fit.problem.false_runs if run.sensor == sensor.name]
        counts = [np.ptp(np.searchsorted(sensor.times, [run.start, run.stop + 1])) for run in runs]
        if max(counts, default=0) >= 2 * const.LEAST_COUNT:
            longest = max(runs, key=lambda run: run.stop - run.start)
            yield Finding(
                "false_readings",
                sensor.name,
                f"The sensor {sensor.name} gave {sum(counts)} readings that fit no attitude, in "
                f"{'one run' if len(runs) == 1 else f'{len(runs)} runs'}, and they were left out. The "
                f"longest run lasts {(longest.stop - longest.start) / SECOND:.0f} s from "
                f"{describe(longest.start)}. {sensor.false_readings_hint}".rstrip(),
                min(run.start for run in runs),
                max(run.stop for run in runs),
            )


def _of_the_clock(clock: Clock) -> Iterator[Finding]:
    error = clock.report()
    figures = (
        f"Against the field and the eclipses, the time tags start {abs(error.offset_s):.1f} ± "
        f"{error.offset_sigma_s:.1f} s {'ahead' if error.offset_s > 0 else 'behind'}, and gain "
        f"{error.drift * 1e6:.0f} ± {error.drift_sigma * 1e6:.0f} ppm."
    )
    if clock.blames_orbit:
        advice = (
            "The mission file says that the clock is better than that, so the orbit is wrong. Use a newer "
            "one."
        )
        yield Finding("shift", ORBIT, f"The orbit seems to be wrong. {figures} {advice}")
    elif clock.is_suspect and not error.is_corrected:
        cause, advice = (
            "The clock seems to be wrong.",
            (
                "If the orbit is right, write fit_clock = true in the source's time table. If the clock is "
                "right, say how well it is kept with sigma_s in that table, or use a better orbit."
            ),
        )
        if not error.is_significant:
            cause = "Either a sensor or the clock is wrong."
            advice = (
                "The readings also fit badly in other ways, so see the sensors' health in the report first."
            )
        yield Finding("shift", CLOCK, f"{cause} {figures} {_COVERED} {advice}")
    if (
        (error.is_significant or clock.was_gross)
        and clock.may_be_the_orbit
        and (not error.is_corrected or abs(clock.offset_s) > const.LINEAR_SHIFT_S)
    ):
        message = (
            f"The clock's error could instead be an orbit that is {abs(clock.offset_s):.1f} s "
            f"{'ahead of' if clock.offset_s > 0 else 'behind'} the spacecraft. The readings cannot tell the "
            "two apart. "
        )
        advice = (
            "The times were corrected, which assumes that the orbit is right. If it is, put the error in "
            "time.offset_s."
        )
        yield Finding(
            "shift_or_clock",
            ORBIT,
            message + (advice if error.is_corrected else "A newer orbit would decide."),
        )


def _of_lags(fit: Fit) -> Iterator[Finding]:
    lags, frame = established_lags(fit), frame_sensor(fit.problem.sensors).name
    for lag in filter(lambda lag: lag.stands_out(), lags):
        name, delay_s, is_sure = lag.sensor.name, lag.delay_s, is_settled(lag, lags)
        # A reading is more often late than early.
        subject = name if is_sure or delay_s > 0 else frame
        message = (
            f"The readings of {name} describe a moment {abs(delay_s):.2f} s "
            f"{'before' if delay_s > 0 else 'after'} those of {frame} with the same tag. That was fitted, "
            f"and the rows follow {frame}."
        )
        if not is_sure:
            message += (
                f" Either sensor may be the one that is out of step. {_COVERED} Write fit_time_offset = "
                "true for the sensor that is."
            )
        yield Finding("delay", subject, message)


def _of_a_step(fit: Fit, slot: Slot) -> Finding | None:
    term, step = slot.term, fit.constants.get(slot.key, np.zeros(slot.term.size))
    own = fit.problem.constant_slots[slot.key].constants
    square = step @ np.linalg.solve(fit.posterior.covariance[own, own], step)
    divisor = np.median([evidence_divisor(fit.problem, arc) for arc in fit.arcs])
    if (
        square / divisor < const.EVENT_SIGMAS**2 and slot.owner != ORBIT
    ):  # the clock's widens the sigma in any case
        return None
    subject, when = slot.owner, f"At about {describe(slot.since)},"
    if slot.owner == ORBIT:
        subject, done = (
            CLOCK,
            "The times were corrected."
            if fit.problem.observations.fit_clock
            else (
                f"The rows stay at their tags. {_COVERED} Write fit_clock = true in the source's time table "
                "to correct them."
            ),
        )
        message = (
            f"{when} the clock jumped {'forwards' if step[0] > 0 else 'back'} by {abs(step[0]):.2f} s. {done}"
        )
    elif slot.owner == BODY:
        message = f"{when} the inertia changed, as it does when something is deployed. The change was fitted."
    else:
        size = f"{norm(step) / term.unit_si:.3g} {term.unit.replace('_', '/')}"
        message = f"{when} the {term.name} of {slot.owner} changed by {size}. The change was fitted."
        message += " The body frame is the one from before it." * (term.name == ALIGNMENT.name)
    return Finding("step", subject, message, slot.since, slot.since)


def warnings_of(
    fit: Fit, troubles: Sequence[Stretch], separations: Mapping[str, Separation]
) -> Iterator[str]:
    for sensor in fit.problem.sensors:
        noise = fit.noise[fit.problem.channels[sensor.name]].min()
        if sensor.sigma and noise > _UNDERSTATED * sensor.sigma:
            yield (
                f"The noise of {sensor.name} is {noise / sensor.sigma:.1f} times its stated sigma, so the "
                f"larger figure was used. Raise sensors.{sensor.name}.sigma, or leave it out."
            )
    for reason in dict.fromkeys(trouble.reason for trouble in troubles):
        starts = [trouble.start for trouble in troubles if trouble.reason == reason]
        stretches = "one stretch (from" if len(starts) == 1 else f"{len(starts)} stretches (the first from"
        yield f"In {stretches} {describe(min(starts))}) {reason[0].lower()}{reason[1:]}"
    for name, separation in separations.items():
        if (share := separation.disagrees.mean()) > const.FEW_OUTLIERS:
            yield (
                f"The solutions with and without the sensor {name} disagree for {share:.0%} of the time, "
                "and the sigma there covers both. The fault may be in that sensor or in another: see their "
                "health in the report."
            )
