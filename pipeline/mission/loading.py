"""From a TOML file to a checked `Mission`, or to one message that says what to mend."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adcs_ground.errors import InputError
from pipeline.mission.schema import FORMAT_VERSION, Mission
from pipeline.reading import MISSION_BYTES, read_text

_GUIDE = "See docs/mission-file.md."


def load_mission(path: str | os.PathLike[str]) -> Mission:
    """Read and check a mission file. The files that it names are not opened."""
    path = Path(path)
    return mission_of(_parse(path), path)


def mission_of(document: dict[str, Any], path: Path) -> Mission:
    """Check the tables of a mission file, whose paths start from the folder of `path`."""
    version = document.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, newer than this release reads", "Upgrade adcs-ground.", path
        )
    whole = path.absolute()
    try:
        return Mission.model_validate(document, context={"path": whole, "folder": whole.parent})
    except ValidationError as error:
        raise _explained(error.errors()[0], path) from None


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, limit=MISSION_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply to be a mission file", _GUIDE, path) from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        if re.search("[“”‘’]", line):
            remedy = 'Use straight quotes (").'
        elif "\\" in line:
            remedy = "Write paths with / in place of \\, and save the file as UTF-8."
        elif re.search(r"[^\S \t]", line):
            remedy = "Retype the spaces on that line: one is not a plain space."
        else:
            remedy = f"Mend this line: {line.strip()[:100]}" if line.strip() else _GUIDE
        raise InputError(f"is not valid TOML: {error}", remedy, path) from None


def _explained(problem: Any, path: Path) -> InputError:
    steps = [step for step in problem["loc"] if step not in ("float", "str")]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    if problem["type"] == "value_error":
        cause, _, remedy = str(problem["ctx"]["error"]).partition(". ")
        remedy += "." if remedy and remedy[-1] not in ".?" else ""
        return InputError(cause, remedy or _GUIDE, path, place)
    if problem["type"] == "missing":
        return InputError("is missing", f"Add it: it has no default. {_GUIDE}", path, place)
    cause = re.sub(r"^\w+ should", "should", problem["msg"]).replace("a valid tuple", "a list")
    cause = re.sub(r"a valid dictionary.*", "a table", cause).replace(" after validation", "")
    return InputError(f"{cause} (it is {str(problem['input'])[:60]!r})", _GUIDE, path, place)
