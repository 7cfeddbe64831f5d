"""Choosing one spacecraft's element sets from files that may hold a whole catalogue."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adcs_ground.environment.elements import TEMPORARY_NUMBERS, ElementSet
from adcs_ground.errors import InputError
from adcs_ground.rotations import angle_between, norm
from adcs_ground.time import DAY, describe

_LISTED = 8
_SAME_PLANE = np.radians(2)
_SAME_MOMENTUM = 0.005  # as a share; 70 km of height in low orbit
_FEW_OBJECTS = 10
_LIST_THEM = "If the spacecraft has had several numbers, list them all."


class OtherObject(InputError):
    """The files are sound, but hold no element set of the spacecraft's numbers."""


class SeveralObjects(InputError):
    """The files hold several objects, and the mission file does not say which is the spacecraft."""

    numbers: Sequence[int] = ()


@dataclass(frozen=True)
class Entry:
    norad_id: int | None
    path: Path
    load: Callable[[], ElementSet]
    """Checks the set as it reads it, so that a fault in another object's set does no harm."""
    notice: str = ""


def one_object(entries: list[Entry], norad_ids: Sequence[int]) -> list[Entry]:
    """The `entries` of the spacecraft that has had these `norad_ids`. With none, there must be one object."""
    numbers = sorted({entry.norad_id for entry in entries if entry.norad_id is not None})
    if not norad_ids and len(numbers) > 1:
        cause = (
            f"holds element sets of {len(numbers)} objects ({_listed(numbers)}), so the orbit is not known"
        )
        remedy = (
            f"Set norad_id under [spacecraft]. {_LIST_THEM} If you do not know which object is yours, "
            "`adcs-ground diagnose` ranks them."
        )
        error = SeveralObjects(cause, remedy, entries[-1].path)
        error.numbers = numbers
        raise error
    chosen = [entry for entry in entries if not norad_ids or not numbers or entry.norad_id in norad_ids]
    if not chosen:
        cause = f"has no element set for norad_id {_listed(norad_ids)}, only for {_listed(numbers)}"
        remedy = f"Check spacecraft.norad_id and orbit.files. {_LIST_THEM}"
        raise OtherObject(cause, remedy, entries[0].path)
    return chosen


def other_numbers(entries: list[Entry], own: Sequence[ElementSet]) -> str:
    """A warning if the `entries` may hold the spacecraft under another number, and otherwise nothing.

    Such a set is on the same orbit as the spacecraft's `own`, and from a time that those do not reach. One of
    the two numbers is temporary, or the sets have the same international designator.
    """
    numbers = {member.norad_id for member in own}
    others = [entry for entry in entries if entry.norad_id is not None and entry.norad_id not in numbers]
    objects = len({entry.norad_id for entry in others})
    is_temporary = all(number in TEMPORARY_NUMBERS for number in numbers)
    margin = DAY * (objects > 1)  # the sets of one launch's objects are issued at different hours
    found = []
    for entry in others:
        may_be_renamed = is_temporary or entry.norad_id in TEMPORARY_NUMBERS
        with suppress(InputError):
            if may_be_renamed or objects <= _FEW_OBJECTS:
                other = entry.load()
                nearest = own[0] if other.epoch < own[0].epoch else own[-1]
                if (
                    not own[0].epoch - margin <= other.epoch <= own[-1].epoch + margin
                    and (may_be_renamed or "" != other.designator == nearest.designator)
                    and _is_same_orbit(nearest, other)
                ):
                    found.append(other)
    if not found:
        return ""
    candidates = sorted({other.norad_id for other in found})
    both = sorted([*numbers, candidates[0]], key=lambda number: number not in TEMPORARY_NUMBERS)
    return (
        f"The element sets of {_listed(sorted(numbers))} run from {describe(own[0].epoch)} to "
        f"{describe(own[-1].epoch)}. Outside that time, the orbit files have sets of {_listed(candidates)} "
        "on the same orbit, which are not used. If the spacecraft has had another number, list both, as in "
        f"norad_id = {both}."
    )


def _is_same_orbit(first: ElementSet, second: ElementSet) -> bool:
    """By the angular momentum, which an error along the track does not change."""
    states = (member.teme_state(np.array([second.epoch]))[0] for member in (first, second))
    momentum, other = (np.cross(state[:3], state[3:]) for state in states)
    is_near = abs(norm(other) / norm(momentum) - 1) < _SAME_MOMENTUM
    return bool(is_near and angle_between(momentum, other) < _SAME_PLANE)


def _listed(numbers: Iterable[int]) -> str:
    words = list(map(str, numbers))
    return ", ".join(words[:_LISTED]) + (", ..." if words[_LISTED:] else "")
