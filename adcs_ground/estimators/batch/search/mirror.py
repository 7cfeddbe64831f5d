"""A mirrored magnetometer, where no other sensor of attitude can contradict it.

The field's path through space is nearly flat. So its mirror image gives a confident attitude with small
residuals, which is half a turn wrong about the normal of that plane. Only the evidence of a whole fit tells
the two apart.
"""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.evidence.weights import evidence_of
from adcs_ground.estimators.batch.search.loop import Explored, Search, explore
from adcs_ground.estimators.diagnosis.axes import setting
from adcs_ground.estimators.preparation.sensors import prepare, split_at_gaps
from adcs_ground.findings import OVERRULE, Finding
from adcs_ground.sensors.model import Target
from adcs_ground.time import SECOND


def check_handedness(search: Search, explored: Explored) -> list[Finding]:
    """Fit the mirror image of the longest run of readings, and compare the evidence."""
    observations, senses = explored.start.problem.observations, explored.start.problem.seeing()
    if len(senses) != 1 or (sensor := senses[0]).target is not Target.FIELD:
        return []
    times = max((observations.times[run] for run in split_at_gaps(observations)), key=np.ptp)
    times = times[
        : max(const.MIRROR_EPOCHS, np.searchsorted(times, times[0] + const.MIRROR_SPAN_S * SECOND) + 1)
    ]
    if np.ptp(times) < const.MIRROR_SPAN_S * SECOND:
        return []
    part = observations.between(times[0], times[-1])
    stated = (
        explored if len(times) == len(observations.times) else explore(search, part, prepare(part, {}))
    ).best
    part = part.with_sensors(
        replace(own, values=-own.values) if own.name == sensor.name else own for own in part.sensors
    )
    mirrored = explore(search, part, prepare(part, {}), stated.problem.observations.times).best
    if any(sum(map(len, fit.arcs)) < len(fit.problem.observations.times) for fit in (stated, mirrored)):
        return []
    divisor = max(evidence_divisor(mirrored.problem, arc) for arc in mirrored.arcs)
    if not (evidence_of(stated) - evidence_of(mirrored)) / divisor > const.MIRROR_WARNING:
        return []
    cause = f"the readings of {sensor.name} follow the field along the orbit best as their own mirror image"
    remedy = (
        "Check the sensor's axes against its drawing: one may be reversed, or two swapped, and the data "
        f"cannot tell which. Only if all three are reversed, write {setting(sensor, -np.eye(3))}. {OVERRULE}"
    )
    # It never stops a run: a true fit that is stuck can give any lead, and nothing tells that from a mirror.
    return [
        Finding(
            "axes",
            sensor.name,
            f"No attitude is given, because {cause}, so it could be half a turn wrong. {remedy}",
            added_sigma=np.pi,
        )
    ]
