"""The numbers and names by which other people's tools know the spacecraft."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from adcs_ground.environment.elements import TEMPORARY_NUMBERS, ElementHistory
from adcs_ground.environment.ephemeris import Ephemeris
from adcs_ground.environment.orbit import Orbit, ShiftedOrbit
from pipeline.mission.schema import SpacecraftKeys

T = TypeVar("T")


@dataclass(frozen=True)
class Identity:
    """Each is None if nothing states it."""

    norad_id: int | None = None
    international_designator: str | None = None
    """As 2019-036AC."""
    naif_id: int | None = None
    spice_frame: str | None = None


def identity_of(keys: SpacecraftKeys, orbit: Orbit) -> Identity:
    """What the mission file states, completed by what all the orbit files agree on.

    Of several catalogue numbers, the last that is permanent counts.
    """
    orbit = orbit.stated if isinstance(orbit, ShiftedOrbit) else orbit
    sets = orbit.sets if isinstance(orbit, ElementHistory) else []
    numbers = [one.norad_id for one in sets if one.norad_id not in TEMPORARY_NUMBERS]
    designators = orbit.designators if isinstance(orbit, Ephemeris) else [one.designator for one in sets]
    permanent = [number for number in keys.norad_ids if number not in TEMPORARY_NUMBERS]
    return Identity(
        norad_id=(permanent or keys.norad_ids or [0])[-1] or _agreed(numbers),
        international_designator=keys.international_designator or _agreed(designators),
        naif_id=keys.naif_id,
        spice_frame=keys.spice_frame,
    )


def _agreed(values: Iterable[T]) -> T | None:
    """The one value that is given, if there is exactly one. Zero and empty text are not given."""
    distinct = set(filter(None, values))
    return distinct.pop() if len(distinct) == 1 else None
