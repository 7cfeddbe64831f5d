"""The files: a mission file in, products out.

The names in `__all__` are public, and keep working in later releases. docs/api.md describes them.
"""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline import compiled_cache

if TYPE_CHECKING:
    from adcs_ground.observations import Observations
    from adcs_ground.spacecraft import Spacecraft
    from pipeline.stages import Job

__all__ = ["load", "process"]

compiled_cache.choose()

_Path = str | PathLike[str]


def load(
    mission: _Path, *, without: Sequence[str] = (), start: Any = None, stop: Any = None
) -> tuple["Observations", "Spacecraft"]:
    """A mission's clean readings and its spacecraft, for `adcs_ground.estimate`. Times are UTC."""
    from pipeline import stages

    data = stages.references(stages.ingest(_job(mission, without, start, stop)))
    return data.observations, data.spacecraft


def process(
    mission: _Path,
    out: _Path,
    *,
    estimator: str | None = None,
    without: Sequence[str] = (),
    start: Any = None,
    stop: Any = None,
    step_s: float | None = None,
    formats: Sequence[str] = (),
    calibration: _Path | None = None,
) -> dict[str, Any]:
    """What `adcs-ground process` does. Returns the contents of summary.json."""
    from pipeline import stages

    options = {"estimator": estimator, "step_s": step_s, "formats": tuple(formats)}
    job = _job(
        mission, without, start, stop, calibration=Path(calibration) if calibration else None, **options
    )
    return stages.process(job, Path(out))


def _job(mission: _Path, without: Sequence[str], start: Any, stop: Any, **options: Any) -> "Job":
    from adcs_ground.time import from_utc
    from pipeline.mission import load_mission
    from pipeline.stages import Job

    first, last = (None if time is None else int(from_utc(time)[0]) for time in (start, stop))
    return Job(load_mission(Path(mission)), without=tuple(without), start=first, stop=last, **options)
