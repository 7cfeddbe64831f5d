"""A three-axis magnetometer."""

from dataclasses import dataclass

from adcs_ground.arrays import Floats
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Magnetometer(Sensor):
    """Reads M @ field_body + bias: (N, 3), tesla."""

    temperature: Floats | None = None
    """(N,), in any linear unit; NaN where missing."""
    kind = "magnetometer"
    per_sample = ("times", "values", "temperature")
