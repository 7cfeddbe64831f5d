"""The paths of a mission file, as a copy of it in another folder must give them."""

import glob
import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from pipeline.diagnosis.edits import Document, Key


def moved_paths(document: Document, old_folder: Path, new_folder: Path) -> dict[Key, Any]:
    """The new value of each key whose paths would not work from the `new_folder`."""
    try:
        way_back = Path(os.path.relpath(old_folder.resolve(), new_folder.resolve())).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        way_back = old_folder.resolve().as_posix()

    def file(given: str, prefix: str = way_back) -> str:
        name = given.replace("\\", "/")
        is_fixed = way_back == "." or Path(os.path.expanduser(name)).is_absolute()  # noqa: PTH111
        return given if is_fixed else str(PurePosixPath(prefix, name))

    def pattern(given: str) -> str:
        """A bracket in a folder's name must not become part of a pattern."""
        return file(given) if os.path.isfile(old_folder / given) else file(given, glob.escape(way_back))  # noqa: PTH113

    def decoder(given: str) -> str:
        module, _, name = given.rpartition(":")
        return f"{file(module)}:{name}" if module.endswith(".py") else given

    def keys() -> Iterator[tuple[Key, Callable[[str], str]]]:
        yield ("spacecraft", "calibration"), file
        yield ("orbit", "files"), pattern
        for name in document["sources"]:
            yield ("sources", name, "files"), pattern
            yield ("sources", name, "definition"), file
            yield ("sources", name, "decoder"), decoder
            yield ("sources", name, "time", "correlation"), file

    moved: dict[Key, Any] = {}
    for key, move in keys():
        if (given := value_at(document, key)) is not None:
            value = list(map(move, given)) if isinstance(given, list) else move(given)
            moved |= {key: value} if value != given else {}
    return moved


def value_at(document: Document, key: Key) -> Any:
    """None if the file does not have that key."""
    value: Any = document
    for name in key:
        value = value.get(name) if isinstance(value, dict) else None
    return value
