"""What every type of sensor has in common."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from adcs_ground.arrays import Floats, Ints, Mask, Times


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensor:
    """One sensor's readings: SI, in body axes, at strictly increasing times."""

    name: str
    times: Times
    values: Floats
    """(N, m). A sample of a vector is all there or dropped; a solar cell's missing reading is NaN."""
    sigma: float | None = None
    """One reading's noise (SI; radians per axis for a direction). None has it estimated."""
    calibrate: bool = True
    """False holds biases, gains and alignment at their nominal values."""
    fit_alignment: bool = True
    """With `calibrate`, fit a small rotation from the sensor that defines the body frame."""
    fit_time_offset: bool = False
    """Fit a constant delay of this sensor against its time tags."""
    stated_unit: str = ""
    """The unit that the user declared, only so that a diagnosis can name a likelier one."""
    stated_to_body: Floats | None = None
    """Likewise the declared `to_body`, which has been applied already."""

    kind: ClassVar[str]
    """The mission file's `type`."""
    measures: ClassVar[bool] = True
    """False for an actuator, whose readings drive the dynamics."""
    per_sample: ClassVar[tuple[str, ...]] = ("times", "values")

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        columns = {name: getattr(self, name) for name in self.per_sample}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})
