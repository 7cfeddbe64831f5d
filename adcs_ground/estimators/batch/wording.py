"""The definitive fit's warnings, and its reasons for the stretches that are not good."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Times
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.uncertainty.separation import Separation
from adcs_ground.fit import ClockError, Stretch
from adcs_ground.rotations import norm
from adcs_ground.statistics import runs_of
from adcs_ground.time import describe

_UNDERSTATED = 1.3  # times the stated noise; less than this is not worth an edit of the mission file
_MISALIGNED = 5.0  # prior sigmas


def warnings_of(
    fit: Fit, troubles: Sequence[Stretch], separations: Mapping[str, Separation]
) -> Iterator[str]:
    for sensor in fit.problem.sensors:
        if (
            sensor.sigma
            and (noise := fit.noise[fit.problem.channels[sensor.name]].min()) > _UNDERSTATED * sensor.sigma
        ):
            yield (
                f"The noise of {sensor.name} is {noise / sensor.sigma:.1f} times its stated sigma, so the larger "
                f"figure was used. Raise sensors.{sensor.name}.sigma, or leave it out."
            )
        if (
            angle := norm(fit.constants.get((sensor.name, "alignment"), np.zeros(3)))
        ) > _MISALIGNED * const.ALIGNMENT_RAD:
            yield (
                f"The sensor {sensor.name} fits only when it is turned by {np.degrees(angle):.0f}° from its stated "
                "mounting. Check its axes, and whether a sensor has moved: the body frame itself may be that far out."
            )
    for reason in dict.fromkeys(trouble.reason for trouble in troubles):
        starts = [trouble.start for trouble in troubles if trouble.reason == reason]
        stretches = "one stretch (from" if len(starts) == 1 else f"{len(starts)} stretches (the first from"
        yield f"In {stretches} {describe(min(starts))}) {reason[0].lower()}{reason[1:]}"
    for name, separation in separations.items():
        if (share := separation.disagrees.mean()) > const.FEW_OUTLIERS:
            yield (
                f"The solutions with and without the sensor {name} disagree for {share:.0%} of the time, and the "
                "sigma there covers both. The fault may be in that sensor or in another: see their health in the "
                "report."
            )


def disagreements(times: Times, separations: Mapping[str, Separation]) -> Iterator[Stretch]:
    for name, separation in separations.items():
        reason = f"The sensor {name} disagrees with the others, and the sigma covers both. Check that sensor."
        yield from (
            Stretch(int(times[run][0]), int(times[run][-1]), reason) for run in runs_of(separation.disagrees)
        )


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
