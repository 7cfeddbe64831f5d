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

__all__ = ["diagnose", "load", "process"]

compiled_cache.choose()

_Path = str | PathLike[str]


def load(
    mission: _Path, *, without: Sequence[str] = (), start: Any = None, stop: Any = None
) -> tuple["Observations", "Spacecraft"]:
    """Read and clean a mission's telemetry.

    Args:
        mission: The path of the mission file.
        without: The names of sensors to leave out.
        start: The first time to read: UTC as ISO 8601 text, a datetime, or a numpy or pandas time; or a
            `Time` of astropy or skyfield.
        stop: The last time to read, in the same form.

    Returns:
        The observations (SI units, body axes) and the spacecraft, to pass to `adcs_ground.estimate`.

    Raises:
        InputError: The mission file, or a file that it names, has a fault.
    """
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
    """Turn a mission's telemetry into products, as `adcs-ground process` does.

    Args:
        mission: The path of the mission file.
        out: The folder for the products. They replace those of an earlier run.
        estimator: An estimator's name, or `FILE.py:NAME` for your own class. By default it is the mission
            file's, or else `definitive`.
        without: The names of sensors to leave out.
        start: The first time to process: UTC as ISO 8601 text, a datetime, or a numpy or pandas time; or a
            `Time` of astropy or skyfield.
        stop: The last time to process, in the same form.
        step_s: Write a row at each multiple of this many seconds, and not at the measurement times.
        formats: Further formats to write: any of `aem`, `aem-xml`, `aem1`, `ck`, `spk` and `cdf`.
        calibration: The path of an earlier run's calibration.json, to start from.

    Returns:
        The contents of summary.json.

    Raises:
        InputError: The input has a fault. No product is written.
    """
    from pipeline import stages

    options = {"estimator": estimator, "step_s": step_s, "formats": tuple(formats)}
    job = _job(
        mission, without, start, stop, calibration=Path(calibration) if calibration else None, **options
    )
    return stages.process(job, Path(out))


def diagnose(
    mission: _Path, out: _Path, *, without: Sequence[str] = (), start: Any = None, stop: Any = None
) -> dict[str, Any]:
    """Search for what is wrong with a mission file or its sensors, as `adcs-ground diagnose` does.

    Args:
        mission: The path of the mission file. It is never changed.
        out: The folder for diagnosis.json, diagnosis.html and, if there is a change to recommend,
            suggested.toml. They replace those of an earlier run.
        without: The names of sensors to leave out.
        start: The first time to use: UTC as ISO 8601 text, a datetime, or a numpy or pandas time; or a
            `Time` of astropy or skyfield.
        stop: The last time to use, in the same form.

    Returns:
        The contents of diagnosis.json. Its `findings` are like those of summary.json.

    Raises:
        InputError: The input has a fault that no search can mend. Nothing is written.
    """
    from pipeline import diagnosis

    return diagnosis.diagnose(_job(mission, without, start, stop), Path(out))


def _job(mission: _Path, without: Sequence[str], start: Any, stop: Any, **options: Any) -> "Job":
    from pipeline.mission import load_mission
    from pipeline.stages import Job

    first, last = _one_time(start, "start"), _one_time(stop, "stop")
    return Job(load_mission(Path(mission)), without=tuple(without), start=first, stop=last, **options)


def _one_time(time: Any, argument: str) -> int | None:
    from adcs_ground.errors import InputError
    from adcs_ground.time import from_utc

    try:
        return None if time is None else int(from_utc(time)[0])
    except InputError as error:
        raise InputError(error.cause, error.remedy, place=argument) from None
    except (ValueError, OverflowError):
        raise InputError(
            f"{time!r} is not a date", "Write it as 2026-03-14T15:09:26Z.", place=argument
        ) from None
