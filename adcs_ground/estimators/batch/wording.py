"""The definitive fit's warnings, and its reasons for the stretches that are not good."""

from collections.abc import Iterator

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Mask
from adcs_ground.estimators.batch.covariance_terms import spike_angles, torquer_lag_s
from adcs_ground.estimators.batch.fitting import sees_only_the_sun
from adcs_ground.estimators.batch.hypotheses import Choice
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.separation import Separations, disagreeing_share
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.grading import DEGRADED_SIGMA_DEG, GOOD_SIGMA_DEG
from adcs_ground.fit import ClockError, Stretch
from adcs_ground.rotations import norm
from adcs_ground.statistics import runs_of
from adcs_ground.time import describe

_UNDERSTATED = 1.3  # times the stated noise; less than this is not worth an edit of the mission file
_MISALIGNED = 5.0  # prior sigmas
_TORQUERS = (
    "The field of the torquers cannot be told from a lag of the magnetometer, and the spacecraft turns far "
    "in that time. It takes a gyro, and a second direction that agrees with the field, to check that."
)
_JUMP = (
    "The attitude jumps between two arcs with no gap, and the sigma covers both. Look for a fast manoeuvre "
    "or a faulty sensor there."
)
_ADRIFT = (
    "The turn about one direction is too uncertain here, and an unseen slew or a false turn could hide in "
    "it. A second well measured direction at these times would check it."
)
_SPIKE = (
    "The fit may have followed a spike in a reading, or taken a sudden manoeuvre for spikes. The sigma "
    "covers that. See the residuals there."
)


def warnings_of(solver: Solver, choices: list[Choice], separations: Separations) -> list[str]:
    arcs = _arc_warnings(solver.problem, choices)
    return [*_noise_warnings(solver), *_alignment_warnings(solver), *arcs, *_separation_warnings(separations)]


def clock_warnings(clock: ClockError, is_suspect: bool) -> list[str]:
    if clock.is_corrected or not is_suspect:
        return []
    if not clock.is_significant:
        return [
            f"Either a sensor or the clock is wrong. The time tags seem to start {abs(clock.offset_s):.1f} "
            f"s out and to gain {clock.drift * 1e6:.0f} ppm, but the readings also fit badly in other ways. "
            "The sigmas include the turn that the spacecraft makes in that time. See the sensors' health "
            "in the report first."
        ]
    return [
        "The clock seems to be wrong. Against the field and the eclipses, the time tags start "
        f"{abs(clock.offset_s):.1f} ± {clock.offset_sigma_s:.1f} s "
        f"{'ahead' if clock.offset_s > 0 else 'behind'}, and gain {clock.drift * 1e6:.0f} ± "
        f"{clock.drift_sigma * 1e6:.0f} ppm. The sigmas include the turn that the spacecraft makes in that "
        "time. If the orbit is right, write fit_clock = true in the source's time table. If the clock is "
        "right, use a better orbit."
    ]


def troubles_of(
    problem: Problem, choices: list[Choice], separations: Separations, is_adrift: Mask
) -> Iterator[Stretch]:
    times = problem.observations.times
    yield from (Stretch(int(times[run][0]), int(times[run][-1]), _ADRIFT) for run in runs_of(is_adrift))
    for choice in choices:
        if (trouble := _trouble(problem, choice)) and not choice.close:
            own = times[choice.best.epochs]
            yield Stretch(int(own[0]), int(own[-1]), f"{trouble[0].upper()}{trouble[1:]}.")
    for arc in (choice.best for choice in choices if choice.best.is_active):
        own = times[arc.epochs]
        for reason, angles in (
            (_TORQUERS, norm(arc.rates) * torquer_lag_s(problem, arc)),
            (_JUMP, np.broadcast_to(arc.jump_angles, len(arc))),
            (_SPIKE, spike_angles(problem, arc) / 2),
        ):
            # Only where it is the larger part of the sigma.
            runs = runs_of(angles > np.maximum(arc.sigma, np.radians(GOOD_SIGMA_DEG) / np.sqrt(2)))
            yield from (Stretch(int(own[run][0]), int(own[run][-1]), reason) for run in runs)
    for name, by_arc in separations.items():
        reason = f"The sensor {name} disagrees with the others, and the sigma covers both. Check that sensor."
        for arc, separation in by_arc.items():
            own = times[arc.epochs]
            yield from (
                Stretch(int(own[run][0]), int(own[run][-1]), reason) for run in runs_of(separation.disagrees)
            )


def _noise_warnings(solver: Solver) -> list[str]:
    return [
        f"The noise of {sensor.name} is {noise / sensor.sigma:.1f} times its stated sigma, so the larger "
        f"figure was used. Raise sensors.{sensor.name}.sigma, or leave it out."
        for sensor in solver.problem.sensors
        if sensor.sigma
        and (noise := solver.components.noise[sensor.name].min()) > _UNDERSTATED * sensor.sigma
    ]


def _alignment_warnings(solver: Solver) -> list[str]:
    return [
        f"The sensor {owner} fits only when it is turned by {np.degrees(angle):.0f}° from its stated "
        "mounting. Check its axes, and whether a sensor has moved: the body frame itself may be that far "
        "out."
        for (owner, name), value in solver.constants.items()
        if name == "alignment" and (angle := norm(value)) > _MISALIGNED * const.ALIGNMENT_RAD
    ]


def _separation_warnings(separations: Separations) -> Iterator[str]:
    for name, by_arc in separations.items():
        if (share := disagreeing_share(by_arc)) > const.FEW_OUTLIERS:
            yield (
                f"The solutions with and without the sensor {name} disagree for {share:.0%} of the time, "
                "and the sigma there covers both. The fault may be in that sensor or in another: see their "
                "health in the report."
            )


def _arc_warnings(problem: Problem, choices: list[Choice]) -> list[str]:
    starts: dict[str, list[int]] = {}
    for choice in choices:
        if trouble := _trouble(problem, choice):
            starts.setdefault(trouble, []).append(problem.observations.times[choice.best.epochs.start])
    return [
        f"In {len(times)} of {len(choices)} arcs (the first from {describe(times[0])}) {trouble}."
        for trouble, times in starts.items()
    ]


def _trouble(problem: Problem, choice: Choice) -> str:
    if choice.best.failure:
        return f"no attitude is given, because {choice.best.failure}. Check the axes and the clock"
    if choice.best.unobservable and sees_only_the_sun(problem, choice.best):
        return "only the Sun is measured, so the turn about it is unknown. Add a sensor of another direction"
    if choice.best.unobservable or choice.best.sigma.min() > np.radians(DEGRADED_SIGMA_DEG):
        return (
            "the measured directions are too few to fix an attitude. A longer pass, a second sensor or an "
            "earlier run's calibration would help"
        )
    if choice.close:
        return "two attitudes fit equally well, and the sigma covers both. More data would decide"
    return ""
