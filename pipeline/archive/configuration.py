"""The part of a day's recipe that every day shares: the mission file and what it refers to."""

from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from adcs_ground.errors import InputError
from pipeline.archive.records import InputFile, digest_of
from pipeline.archive.store import Store
from pipeline.calibration_file import read_calibration
from pipeline.ingest import support_files
from pipeline.ingest.files import relative_name
from pipeline.mission import Mission
from pipeline.staging import content_hash


@dataclass(frozen=True)
class Configuration:
    folder: Path
    files: tuple[InputFile, ...]
    calibration: InputFile | None
    """The mission's own, which every day then starts from."""
    digest: str

    def keep_in(self, store: Store) -> None:
        for file in self.files:
            if not store.keep(self.folder / file.name, file):
                raise InterruptedError(f"{file.name} changed while the run was being planned")


def configuration_of(mission: Mission) -> Configuration:
    support = [_described(mission, path) for path in support_files(mission)]
    calibration = None
    if path := mission.spacecraft.calibration:
        read_calibration(path)  # a bad one is one error now, not one for each day
        support.append(calibration := _described(mission, path))
    # Without defaults, so that a release that adds a key does not make every day look changed.
    keys = mission.model_dump(
        exclude_defaults=True,
        exclude={"alerts": True, "orbit": {"files"}, "sources": {"__all__": {"files"}}},
        serialize_as_any=True,
    )
    if len(numbers := mission.spacecraft.norad_ids) == 1:  # as earlier releases held it
        keys["spacecraft"]["norad_id"] = numbers[0]
    digest = digest_of([_portable(keys, mission.path.parent), sorted(file.sha256 for file in support)])
    return Configuration(
        mission.path.parent, (_described(mission, mission.path), *support), calibration, digest
    )


def _described(mission: Mission, path: Path) -> InputFile:
    if not path.is_file():
        raise InputError("there is no such file", f"Paths are relative to {mission.path.parent}.", path)
    return InputFile(name=relative_name(mission, path), sha256=content_hash(path))


def _portable(value: Any, folder: PurePath) -> Any:
    """With no trace of where the mission's folder stands, or on which system: both may change."""
    if isinstance(value, dict):
        return {key: _portable(item, folder) for key, item in value.items()}
    if not isinstance(value, str | PurePath):
        return value
    path = type(folder)(value).as_posix()
    prefix = f"{folder.as_posix()}/"
    return path.removeprefix(prefix) if path.startswith(prefix) else str(value)
