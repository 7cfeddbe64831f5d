"""TOML with comments. A name from the user's file stays inside its string or its comment."""

import json
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    key: str
    value: Any
    why: str = ""
    """Makes it a guess."""
    todo: bool = False
    """The value is only an example, so the line is commented out."""
    needed: bool = True


Guess = tuple[str, list[str], list[Entry]]
"""The table's name, the fields that it uses, and its entries."""


@dataclass(frozen=True)
class Section:
    title: str
    entries: list[Entry]
    text: str = ""


def render(section: Section) -> str:
    lines = [f"[{section.title}]\n"] if section.title else []
    for entry in section.entries:
        line = f"{entry.key} = {_value(entry.value)}"
        mark = "GUESS" if not entry.todo else "TODO" if entry.needed else "optional"
        lines.append(
            "# " * entry.todo + line + ("  " + comment(f"{mark}: {entry.why}") if entry.why else "\n")
        )
    return "\n" + "".join(lines) + section.text


def comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
