"""Catch a wrong unit, wrong axes, a wrong orbit or a wrong clock before it becomes a confident, wrong
attitude.

A diagnosis stops a run, with an `InputError`, only where another setting has fitted clearly better than sound
data could by chance. Where nothing fits, it gives a `Finding`: a warning, and wider sigmas.
"""

from collections.abc import Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.calibration import Calibration
from adcs_ground.estimators.diagnosis.axes import check_axes
from adcs_ground.estimators.diagnosis.eclipses import check_eclipses
from adcs_ground.estimators.diagnosis.field_strength import check_field_strength, orbit_shift_s
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.findings import ORBIT, Finding
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import Target
from adcs_ground.time import SECOND


def diagnose(observations: Observations, prepared: Sequence[Prepared]) -> list[Finding]:
    if not observations.diagnose:
        return []
    magnetometers = [one for one in prepared if one.sensor.target is Target.FIELD]
    findings = [finding for one in magnetometers if (finding := check_field_strength(observations, one))]
    if not findings:
        findings = [
            finding
            for cells in (first.sensor for first in prepared if not first.sensor.simple_model)
            if (finding := check_eclipses(observations, cells))
        ]
    if magnetometers and not findings:
        check_axes(observations, magnetometers[0], prepared)
    return findings


def gross_errors_of_time(observations: Observations, earlier: Calibration) -> tuple[int, float]:
    """The nanoseconds by which the tags are ahead, and the seconds by which the spacecraft is ahead of its orbit.

    Each is 0 unless it is too much for a linear fit, and the mission file or the orbit's age shows which of the
    two it is.
    """
    usual_s = (
        const.ALONG_TRACK_MOST * observations.environment.orbit.along_track_sigma(observations.times).max()
    )
    fields = [
        sensor for sensor in observations.sensors if sensor.target is Target.FIELD and len(sensor.times)
    ]
    stated_s = observations.clock_sigma_s
    if not fields or not (observations.fit_clock or stated_s is not None or usual_s > const.LEAST_SHIFT_S):
        return 0, 0.0
    shift_s = orbit_shift_s(observations, prepare(observations.with_sensors(fields[:1]), earlier)[0])
    if abs(shift_s) > const.REJECTED_SIGMAS * stated_s if stated_s is not None else abs(shift_s) < usual_s:
        return 0, float(shift_s)
    return -shift_s * SECOND * observations.fit_clock, 0.0


def shifted_orbit(observations: Observations, shift_s: float) -> Finding:
    speed = float(np.median(norm(observations.references.velocity_gcrf)))
    ground = (
        "the orbit is old enough for that"
        if observations.clock_sigma_s is None
        else "the mission file says so"
    )
    return Finding(
        "moved_orbit",
        ORBIT,
        f"The spacecraft is {abs(shift_s):.1f} s, or {abs(shift_s) * speed / 1e3:.0f} km, "
        f"{'ahead of' if shift_s > 0 else 'behind'} its orbit, and the orbit was moved by that much. This assumes "
        f"that the clock is right, since {ground}. Use a newer orbit, or add {shift_s:.1f} to orbit.shift_s.",
    )
