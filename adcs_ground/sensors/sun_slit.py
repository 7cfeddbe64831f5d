"""A spinner's Sun slit."""

from dataclasses import dataclass

from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class SunSlit(Sensor):
    """(N, 1): the Sun's angle from +Z in radians, tagged when its azimuth about +Z was azimuth."""

    azimuth: float
    kind = "sun_slit"
