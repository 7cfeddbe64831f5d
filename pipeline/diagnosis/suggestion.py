"""suggested.toml: the user's own text, with its comments and its layout, and with the edits made."""

import re
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable, Item

from pipeline.diagnosis.edits import Edit, Key, edited
from pipeline.diagnosis.paths import moved_paths, value_at
from pipeline.ingest.drafting.toml import comment

_WIDTH = 108
# The numbers of an earlier diagnosis would point to the wrong causes.
_EARLIER_MARKS = re.compile(r"( *# CHANGED: see \d+ at the top)+$", re.MULTILINE)


def suggested_text(text: str, edits: Sequence[Edit], mission_file: Path, folder: Path) -> str:
    """The `text` of the `mission_file` with the `edits`, for a file in `folder`.

    The changes are listed at the top, with their causes. Each changed line is marked with its numbers there.
    """
    stated, text = tomllib.loads(text), _EARLIER_MARKS.sub("", text.replace("\r\n", "\n"))
    document = tomlkit.parse(text.rstrip("\n") + "\n")
    moved = moved_paths(stated, mission_file.parent, folder)
    values = moved | {key: value for edit in edits for key, value in edit.values.items()}
    for key, value in values.items():
        _set(document, key, value)
    for number, edit in enumerate(edits, 1):
        for key in (key for key in edit.values if values[key] is not None):
            _mark(document, key, f"CHANGED: see {number} at the top")
    lines = [f"This is {mission_file.name}, with the changes that `adcs-ground diagnose` recommends."]
    lines += ["Its paths start from this folder."] * bool(moved)
    for number, edit in enumerate(edits, 1):
        lines += textwrap.wrap(f"{number}. {edit.cause}", _WIDTH, subsequent_indent="   ")
        lines += [f"   {_before(stated, key)}" for key in edit.values]
    body, wanted = tomlkit.dumps(document), edited(stated, [Edit("", values)])
    if not _reads_as(body, wanted):  # tomlkit misplaces a new key in some layouts of dotted keys
        remarks = [line for line in text.splitlines() if "#" in line]
        lines += ["The layout could not be kept. These lines had comments:", *remarks] * bool(remarks)
        body = tomlkit.dumps(wanted)
    return "".join(map(comment, lines)) + "\n" + body


def setting(key: Key, value: Any) -> str:
    """As one line of TOML."""
    return f"{tomlkit.key(key).as_string()} = {tomlkit.item(value).as_string()}"


def _before(stated: Mapping[str, Any], key: Key) -> str:
    value = value_at(dict(stated), key)
    return f"{'.'.join(key)} was not given." if value is None else f"It was: {setting(key, value)}"


def _set(table: Any, key: Key, value: Any) -> None:
    for name in key[:-1]:
        table = table.setdefault(name, {})
    old = table.get(key[-1])
    if isinstance(old, Array) and isinstance(value, list) and len(old) == len(value):
        for index, item in enumerate(value):  # one by one, so that the comments between them stay
            if old[index] != item:
                old[index] = item
    elif value is None:
        del table[key[-1]]
    else:
        table[key[-1]] = value


def _mark(table: Any, key: Key, words: str) -> None:
    """After any comment that the key's line has. An inline table has one line for all its keys."""
    for name in key:
        if isinstance(table := table[name], InlineTable):
            break
    if isinstance(table, Item) and words not in table.trivia.comment:
        table.trivia.comment_ws = table.trivia.comment_ws or "  "
        table.trivia.comment = f"{table.trivia.comment}  # {words}".lstrip()


def _reads_as(text: str, wanted: Mapping[str, Any]) -> bool:
    try:
        return tomllib.loads(text) == wanted
    except tomllib.TOMLDecodeError:
        return False
