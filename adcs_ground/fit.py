"""What an estimator learned besides the attitude."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.calibration import Calibration
from adcs_ground.sensors.base import Sensor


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

    @property
    def rms(self) -> float:
        """Over the samples that were kept; NaN if none was."""
        kept = self.values[~self.rejected]
        kept = kept[np.isfinite(kept)]
        return float(np.sqrt(np.mean(kept**2))) if len(kept) else float("nan")


@dataclass(frozen=True)
class FitReport:
    calibration: Calibration = field(default_factory=dict)
    residuals: Mapping[str, Residuals] = field(default_factory=dict)
    calibrated_sensors: tuple[Sensor, ...] = ()
    """The sensors with their fitted errors taken out of the readings, and `sigma` filled in."""
    warnings: tuple[str, ...] = ()
    """Whole sentences, each with what to do about it."""
