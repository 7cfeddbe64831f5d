"""What the time tags show of themselves."""

from collections.abc import Iterable

import numpy as np

from adcs_ground import constants as const
from adcs_ground.sensors.base import Sensor
from adcs_ground.time import SECOND


def has_whole_seconds(sensor: Sensor) -> bool:
    """The tags of a sensor that averages may have been moved to the middle of its window."""
    return len(sensor.times) > const.LEAST_COUNT and not np.any(np.diff(sensor.times) % SECOND)


def slips_against_the_second(sensors: Iterable[Sensor]) -> bool:
    """Whether whole-second tags are now and then one second more or less apart than usual.

    The sampling is then not locked to the second, so the tags were cut or rounded. At the shortest periods a
    slip looks like a lost sample.
    """
    for sensor in filter(has_whole_seconds, sensors):
        steps_s = np.diff(sensor.times) // SECOND
        usual_s = np.quantile(steps_s, 0.5, method="lower")
        if usual_s > 1 and np.count_nonzero(np.abs(steps_s - usual_s) == 1) >= const.LEAST_COUNT:
            return True
    return False
