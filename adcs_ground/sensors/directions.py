"""Sensors that measure a direction."""

from dataclasses import dataclass

from adcs_ground.arrays import Floats
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class SunVector(Sensor):
    """(N, 3) unit vectors."""

    kind = "sun_vector"


@dataclass(frozen=True, kw_only=True, eq=False)
class NadirVector(Sensor):
    kind = "nadir_vector"


@dataclass(frozen=True, kw_only=True, eq=False)
class StarVector(Sensor):
    star_gcrf: Floats
    """(N, 3) unit vectors."""
    kind = "star_vector"
    per_sample = ("times", "values", "star_gcrf")
