"""What the products say of each instrument's pointing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Mask
from adcs_ground.history import AttitudeHistory, Flag, Quality
from adcs_ground.pointing import PointingError, pointing_error, pointing_of
from pipeline.mission.instruments import InstrumentKeys
from pipeline.products.run import Run
from pipeline.products.spice_names import spice_names


@dataclass(frozen=True)
class InstrumentColumns:
    name: str
    keys: InstrumentKeys
    columns: dict[str, Floats]


def instrument_columns(run: Run, rows: AttitudeHistory) -> list[InstrumentColumns]:
    """Each instrument's pointing at these `rows` of the run, and its angle from its target if it has one."""
    result = []
    for name, keys in run.instruments.items():
        columns = pointing_of(rows, keys.boresight)
        if keys.target:
            found = pointing_error(rows, keys.boresight, keys.target, run.observations.environment)
            columns["target_angle_deg"] = found.error_deg
        result.append(InstrumentColumns(name, keys, columns))
    return result


def instrument_figures(run: Run) -> dict[str, dict[str, Any]]:
    """By name. `error` is None for an instrument with no target."""
    frames = spice_names(run.spacecraft.name, run.identity).instrument_frames(run.instruments)
    return {
        name: {
            "boresight": keys.boresight,
            "target": keys.target,
            "spice_frame": frames[name].name,
            "error": _errors(run, run.pointing_errors[name]) if keys.target else None,
        }
        for name, keys in run.instruments.items()
    }


def _errors(run: Run, found: PointingError) -> dict[str, Any]:
    """Over the `good` rows, so that our own error is not blamed on the spacecraft. Failing those, over the
    `degraded` rows."""
    history = run.history
    in_eclipse = history.flags & Flag.ECLIPSE != 0
    parts = {"all": np.ones(len(history), dtype=bool), "sunlight": ~in_eclipse, "eclipse": in_eclipse}
    return {name: _statistics(found, rows, history.quality) for name, rows in parts.items()}


def _statistics(found: PointingError, rows: Mask, quality: NDArray[np.uint8]) -> dict[str, Any] | None:
    grade = Quality(int(quality[rows].max(initial=Quality.NONE)))
    if grade == Quality.NONE:
        return None
    used = rows & (quality == grade)
    error, sigma = found.error_deg[used], found.sigma_deg[used]
    return {
        "median_deg": np.median(error),
        "p95_deg": np.percentile(error, 95),
        "largest_deg": error.max(),
        "median_sigma_deg": np.median(sigma),
        "sigma_at_largest_deg": sigma[error.argmax()],
        "quality": grade.name.lower(),
        "rows": used.sum(),
        "share": used.sum() / rows.sum(),
    }
