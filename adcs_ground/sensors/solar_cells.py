"""Solar cells as coarse Sun sensors."""

from dataclasses import dataclass

from adcs_ground.arrays import Floats
from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class SolarCells(Sensor):
    """(N, cells), in the unit of full_scale, as is sigma."""

    normals: Floats
    full_scale: float | None = None
    albedo: float = 0.3
    half_field_of_view: float = 1.5707963267948966
    kind = "solar_cells"
