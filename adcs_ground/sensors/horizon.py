"""A spinning horizon sensor."""

from dataclasses import dataclass

from adcs_ground.arrays import Floats
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class HorizonCrossing(Sensor):
    """One sample for each crossing: (N, 1), +1 Earth-in, -1 Earth-out. sigma is an angle."""

    boresight: Floats
    """Unit vector in body axes."""
    horizon_height: float = 0.0
    """Metres above a sphere of the equatorial radius."""
    kind = "horizon_crossing"
