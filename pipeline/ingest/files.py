"""Which files a mission names."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from adcs_ground.errors import InputError
from pipeline.mission import Mission
from pipeline.mission.schema import OrbitFilesKeys
from pipeline.mission.sources import SourceKeys
from pipeline.staging import content_hash


def source_files(mission: Mission) -> dict[str, list[Path]]:
    """Each source's files as they are now, in name order; an empty list if none has come yet."""
    return {name: _matching(mission, source.files) for name, source in mission.sources.items()}


def orbit_files(mission: Mission) -> list[Path]:
    return _matching(mission, mission.orbit.files) if isinstance(mission.orbit, OrbitFilesKeys) else []


def support_files(mission: Mission) -> list[Path]:
    """Packet definitions, decoders and clock correlation tables."""
    paths: list[Path | None] = []
    for source in mission.sources.values():
        module = (source.decoder or "").rpartition(":")[0]
        paths += [
            *definition_files(source),
            source.time.correlation,
            Path(module) if module.endswith(".py") else None,
        ]
    return sorted({path for path in paths if path})


def definition_files(source: SourceKeys) -> list[Path]:
    """A name or a pattern that matches nothing is left as it is, for its reader to report."""
    paths = []
    for path in source.definition or ():
        # The mission's own folder may have brackets in its name, which are no pattern.
        folder = next(parent for parent in path.absolute().parents if os.path.isdir(parent))  # noqa: PTH112
        paths += _matching_in(folder, [str(path.absolute().relative_to(folder))]) or [path]
    return list(dict.fromkeys(paths))


def required_files(mission: Mission, table: str, patterns: Iterable[str]) -> list[Path]:
    """Like `source_files`, but a plain name must exist and the patterns must match something."""
    absent = [name for name in patterns if not glob.has_magic(name) and not _matching(mission, [name])]
    paths = _matching(mission, patterns)
    if absent or not paths:
        raise InputError(
            f"no file matches {', '.join(map(repr, absent or patterns))}",
            f"Paths are relative to {mission.path.parent}.",
            mission.path,
            f"{table}.files",
        )
    return paths


def relative_name(mission: Mission, path: Path) -> str:
    try:
        return Path(os.path.relpath(path, mission.path.parent)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return path.as_posix()


def hashes(mission: Mission, paths: Iterable[Path]) -> dict[str, str]:
    return {
        relative_name(mission, path): content_hash(path) for path in dict.fromkeys(paths) if path.is_file()
    }


def _matching(mission: Mission, patterns: Iterable[str]) -> list[Path]:
    return _matching_in(mission.path.parent, patterns)


def _matching_in(folder: Path, patterns: Iterable[str]) -> list[Path]:
    found = set()
    for given in patterns:
        pattern = os.path.expanduser(given.replace("\\", "/"))  # noqa: PTH111 (Path's raises on ~$book.xlsx)
        if os.path.isfile(folder / pattern):  # noqa: PTH113 (Path's raises on a name that is too long)
            found.add(folder / pattern)
        else:
            # Unlike Path.glob, this takes absolute patterns and passes over hidden files.
            names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
            found.update(folder / name for name in names if not Path(name).name.startswith("~$"))
    return sorted(path for path in found if path.is_file())
