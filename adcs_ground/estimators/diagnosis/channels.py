"""Channels that are dead or stuck: they read only noise while their neighbours move."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.diagnosis.changes import Change
from adcs_ground.sensors.base import Sensor
from adcs_ground.statistics import running_median


def flat_channels(sensor: Sensor) -> list[Change]:
    """A sound channel can be flat too, as a cell in the shade is. Only a fit can tell."""
    if (own := sensor.own_readings) is None or len(own) < const.LEAST_SAMPLES or own.shape[1] < 3:
        return []
    low, high = np.quantile(
        running_median(np.nan_to_num(own)), [const.FEW_OUTLIERS / 5, 1 - const.FEW_OUTLIERS / 5], axis=0
    )
    noise = np.quantile(np.abs(np.diff(np.nan_to_num(own), axis=0)), const.SETTLED_SHARE, axis=0)
    span = high - low
    is_flat = span < np.minimum(
        const.FLAT_SHARE * span.max() + 2 * noise, 2 * const.FEW_OUTLIERS * span.max()
    )
    return [
        Change(
            "dead_channel",
            sensor.name,
            f"the channel {name} of {sensor.name} {'reads only noise' if moves else 'is stuck at one value'}",
            f"Name its field in sensors.{sensor.name}.ignore.",
            dead=(name,),
        )
        for name, moves, flat in zip(sensor.channel_names, noise, is_flat, strict=True)
        if flat and name not in sensor.dead_channels
    ]
