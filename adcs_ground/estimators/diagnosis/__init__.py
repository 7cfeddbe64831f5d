"""Catch a wrong unit, wrong axes, a wrong orbit or a wrong clock before it becomes a confident, wrong
attitude.

A diagnosis stops a run, with an `InputError`, only where another setting has fitted clearly better than sound
data could by chance. Where nothing fits, it gives a `Doubt`: a warning, and wider sigmas.
"""

from collections.abc import Sequence

from adcs_ground.calibration import Calibration
from adcs_ground.estimators.diagnosis.axes import check_axes
from adcs_ground.estimators.diagnosis.doubt import Doubt
from adcs_ground.estimators.diagnosis.eclipses import check_eclipses
from adcs_ground.estimators.diagnosis.field_strength import check_field_strength, orbit_shift_s
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import Target
from adcs_ground.time import SECOND


def diagnose(observations: Observations, prepared: Sequence[Prepared]) -> list[Doubt]:
    if not observations.diagnose:
        return []
    magnetometers = [one for one in prepared if one.sensor.target is Target.FIELD]
    doubts = [doubt for one in magnetometers if (doubt := check_field_strength(observations, one))]
    if not doubts:
        doubts = [
            doubt
            for cells in (first.sensor for first in prepared if not first.sensor.simple_model)
            if (doubt := check_eclipses(observations, cells))
        ]
    if magnetometers and not doubts:
        check_axes(observations, magnetometers[0], prepared)
    return doubts


def gross_clock_error(observations: Observations, earlier: Calibration) -> int:
    """The nanoseconds by which the tags are ahead, where that is too much for a linear fit of the clock; else
    0."""
    magnetometers = [one for one in prepare(observations, earlier) if one.sensor.target is Target.FIELD]
    return -orbit_shift_s(observations, magnetometers[0]) * SECOND if magnetometers else 0
