"""What an estimator learned besides the attitude."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.calibration import Calibration
from adcs_ground.findings import Finding
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import CellOptics


@dataclass(frozen=True)
class Residuals:
    """One sensor's readings less their predictions: (N, m), SI, NaN where there was nothing to compare."""

    times: Times
    values: Floats
    sigma: float
    """The expected size of one of them."""
    rejected: Mask
    """(N,): samples left out, wholly or in part, as outliers."""
    unit: str
    unit_si: float
    """They are published in `unit`, which is `unit_si` in SI."""
    labels: tuple[str, ...] = ()
    """The names of the m columns."""

    @property
    def rms(self) -> float:
        """Over the samples that were kept; NaN if none was."""
        kept = self.values[~self.rejected]
        kept = kept[np.isfinite(kept)]
        return float(np.sqrt(np.mean(kept**2))) if len(kept) else float("nan")


@dataclass(frozen=True)
class SensorHealth:
    """One sensor against the solution from all the others."""

    used_share: float
    """Of its readings that could be compared with the attitude, those that kept most of their weight."""
    agreement: float | None = None
    """The rms difference of the solutions with it and without it, in sigmas: about 1 or less for a sound
    sensor. None if the other sensors alone do not determine the attitude, like the next two."""
    disagreeing_share: float | None = None
    """Of the epochs at which that difference could be tested. None too for a gyro, and for a sensor that only
    solar cells could contradict."""
    median_sigma_without: float | None = None
    """The median total sigma of the attitude without this sensor, in radians."""


@dataclass(frozen=True)
class ClockError:
    """How far the time tags are ahead of the true time: offset + drift × (time − start)."""

    start: int
    offset_s: float
    offset_sigma_s: float
    drift: float
    """In seconds for each second."""
    drift_sigma: float
    is_significant: bool
    is_corrected: bool
    """Whether the history's times have had this error taken out."""
    steps: tuple[tuple[int, float], ...] = ()
    """The first tag after each jump of the clock, and the seconds that the jump adds to the error."""

    def true_times(self, tags: Times) -> Times:
        """To the microsecond."""
        ahead = self.offset_s + self.drift * (tags - self.start) / 1e9
        ahead += sum(step_s * (tags >= since) for since, step_s in self.steps)
        return tags - np.rint(ahead * 1e6).astype(np.int64) * 1000


@dataclass(frozen=True)
class Stretch:
    """A span of time, both ends included, and why its attitude is not good."""

    start: int
    stop: int
    reason: str


@dataclass(frozen=True)
class FitReport:
    calibration: Calibration = field(default_factory=dict)
    residuals: Mapping[str, Residuals] = field(default_factory=dict)
    calibrated_sensors: tuple[Sensor, ...] = ()
    """The sensors with their fitted errors taken out of the readings, and `sigma` filled in."""
    warnings: tuple[str, ...] = ()
    """Whole sentences, each with what to do about it."""
    diagnoses: tuple[str, ...] = ()
    """Those of the warnings that doubt a unit, the axes, the orbit or the clock."""
    health: Mapping[str, SensorHealth] = field(default_factory=dict)
    clock: ClockError | None = None
    optics: Mapping[str, CellOptics] = field(default_factory=dict)
    troubles: tuple[Stretch, ...] = ()
    """Reasons that the estimator knows, and that the rows' flags and sigmas do not show."""
    findings: tuple[Finding, ...] = ()
    """Each of their messages is among the warnings too."""
