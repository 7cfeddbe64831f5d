"""A shift along the orbit, which an error of the clock and an error of the orbit both give. Their priors
share it."""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.calibration import Calibration
from adcs_ground.estimators.diagnosis.changes import Change
from adcs_ground.estimators.diagnosis.field_strength import Strength
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.findings import CLOCK, ORBIT
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.model import Target
from adcs_ground.time import SECOND

_TIME_ZONE_S = 1800  # nearly all time zones are whole or half hours from UTC


def shift_changes(observations: Observations, name: str, shift_s: int) -> list[Change]:
    """For the shift that the magnetometer `name` shows: the orbit's change, the clock's, or else both as
    alternatives."""
    zone_s = round(shift_s / _TIME_ZONE_S) * _TIME_ZONE_S
    is_zone = zone_s and abs(shift_s - zone_s) < const.LEAST_SHIFT_S
    cause = (
        f"the field strength that {name} reads is that of the orbit about {abs(shift_s)} s "
        f"{'later' if shift_s > 0 else 'earlier'}"
    )
    clock = Change(
        "shift",
        CLOCK,
        cause,
        f"If the orbit is right, the clock is off: add {zone_s if is_zone else shift_s} to the source's "
        "time.offset_s. "
        + (
            "That is a time zone. If the clock is right, the element set is stale or another object's."
            if is_zone
            else "That figure is rough, so take it from the clock's record if there is one."
        ),
        shift_s=zone_s if is_zone else shift_s,
    )
    if not shift_s or (_is_the_orbits(observations, shift_s) and not is_zone):
        return [orbit_change(observations, shift_s)] * bool(shift_s)
    if is_zone or const.STALE_ORBIT * _orbit_sigma_s(observations) < min(abs(shift_s), const.LEAST_SHIFT_S):
        return [clock]
    remedy = (
        "If the clock is right, the element set is stale or another object's: check orbit.files and "
        "norad_id, or say how well the clock is kept with time.sigma_s."
    )
    return [clock, Change("shift", ORBIT, cause, remedy, shift_s=shift_s)]


def orbit_change(observations: Observations, shift_s: float) -> Change:
    speed = float(np.median(norm(observations.references.velocity_gcrf)))
    ground = (
        "the orbit is old enough to be that far out"
        if observations.clock_sigma_s is None
        else "time.sigma_s says so"
    )
    return Change(
        "shift",
        ORBIT,
        f"the spacecraft is {abs(shift_s):.1f} s, or {abs(shift_s) * speed / 1e3:.0f} km, "
        f"{'ahead of' if shift_s > 0 else 'behind'} its orbit. This assumes that the clock is right, since "
        f"{ground}",
        f"Use a newer orbit, or add {shift_s:.1f} to orbit.shift_s.",
        shift_s=shift_s,
    )


def gross_clock_error(observations: Observations, earlier: Calibration) -> int:
    """The nanoseconds by which the tags are ahead, where that is too much for a linear fit of the clock; else
    0."""
    fields = [
        sensor for sensor in observations.sensors if sensor.target is Target.FIELD and len(sensor.times)
    ]
    if not fields or fields[0].dead_channels:
        return 0
    first = prepare(observations.with_sensors(fields[:1]), earlier)[0]
    shift_s = (
        Strength(observations, replace(first, terms={})).shift_s() or Strength(observations, first).shift_s()
    )
    return 0 if _is_the_orbits(observations, shift_s) else -shift_s * SECOND


def _orbit_sigma_s(observations: Observations) -> float:
    return float(observations.environment.orbit.along_track_sigma(observations.times).max())


def _is_the_orbits(observations: Observations, shift_s: float) -> bool:
    if observations.clock_sigma_s is not None:
        return abs(shift_s) > const.REJECTED_SIGMAS * observations.clock_sigma_s
    return abs(shift_s) < const.ALONG_TRACK_MOST * _orbit_sigma_s(observations)
