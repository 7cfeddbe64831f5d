"""A star tracker."""

from dataclasses import dataclass

from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class StarTracker(Sensor):
    """(N, 4) unit quaternions, scalar last, body to GCRF."""

    kind = "star_tracker"
