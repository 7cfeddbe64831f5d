"""Choosing one spacecraft's element sets from files that may hold a whole catalogue."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from adcs_ground.environment.elements import ElementSet
from adcs_ground.errors import InputError


@dataclass(frozen=True)
class Entry:
    norad_id: int | None
    path: Path
    load: Callable[[], ElementSet]
    """Checks the set as it reads it, so that a fault in another object's set does no harm."""
    notice: str = ""


def one_object(entries: list[Entry], norad_id: int | None) -> list[Entry]:
    numbers = sorted({entry.norad_id for entry in entries if entry.norad_id is not None})
    listed = ", ".join(map(str, numbers[:8])) + (", ..." if len(numbers) > 8 else "")
    if norad_id is None and len(numbers) > 1:
        cause = f"holds element sets of {len(numbers)} objects ({listed})"
        raise InputError(cause, "Set norad_id under [spacecraft].", entries[-1].path)
    chosen = [entry for entry in entries if norad_id is None or not numbers or entry.norad_id == norad_id]
    if not chosen:
        cause = f"has no element set for norad_id {norad_id}, only for {listed}"
        raise InputError(cause, "Check spacecraft.norad_id and orbit.files.", entries[0].path)
    return chosen
