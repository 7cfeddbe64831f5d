"""Warnings of one kind, merged, so that many small ones cannot hide one that matters."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

_SUBJECTS_NAMED = 20
_SUBJECT = re.compile(r"([^:]{1,200}?\.\w+): ")  # a file, or a table of the mission file
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'|\"[^\"]*\"|\d[\d.,:TZ-]*")


def merged(warnings: Iterable[str]) -> list[str]:
    """One warning of each kind, in order, which names the other files or sensors that it holds for.

    Warnings are of one kind if they differ only in their subject, their numbers and their quoted names.
    """
    kinds: dict[str, list[str]] = {}
    for text in dict.fromkeys(warnings):
        kinds.setdefault(_PARTICULARS.sub("", text.removeprefix(f"{_subject(text)}: ")), []).append(text)
    return [_one_for_all(texts) for texts in kinds.values()]


def other_warnings(summary: Mapping[str, Any]) -> list[str]:
    """The warnings that are not also findings. A summary of an earlier release has no findings."""
    found = {finding["message"] for finding in summary.get("findings", ())}
    return [text for text in summary["warnings"] if text not in found]


def _subject(text: str) -> str:
    found = _SUBJECT.match(text)
    return found[1] if found else ""


def _one_for_all(texts: list[str]) -> str:
    if len(texts) == 1:
        return texts[0]
    for part in (_subject, _first_quoted):
        if others := [name for name in dict.fromkeys(map(part, texts)) if name and name != part(texts[0])]:
            break
    unnamed = len(others) - _SUBJECTS_NAMED
    named = ", ".join(others[:_SUBJECTS_NAMED]) + (f" and {unnamed} more" if unnamed > 0 else "")
    return f"{texts[0]} ({len(texts) - 1} more like this{', for ' if named else ''}{named}.)"


def _first_quoted(text: str) -> str:
    found = re.search(r"(?<!\w)'[^']*'", text)
    return found[0] if found else ""
