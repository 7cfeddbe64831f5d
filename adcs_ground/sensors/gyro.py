"""A three-axis rate gyro."""

from dataclasses import dataclass

from adcs_ground.arrays import Floats
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Gyro(Sensor):
    """Reads M @ rate + bias, at the instant of its tag: (N, 3), rad/s."""

    temperature: Floats | None = None
    kind = "gyro"
    per_sample = ("times", "values", "temperature")
