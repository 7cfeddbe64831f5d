"""`[instruments.NAME]`: a line of sight in the body, and what it should point at."""

import re
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, Field, field_validator

from adcs_ground.pointing import Target, TargetName
from pipeline.mission.keys import Direction, Keys, suggestion

_MOST_INSTRUMENTS = 32
_SKY = "Write a right ascension and a declination in degrees, as [83.6, 22.0]"


class InstrumentKeys(Keys):
    boresight: Direction
    target: Target | None = None

    @field_validator("target", mode="before")
    @classmethod
    def _is_a_name_or_a_place_on_the_sky(cls, given: Any) -> Any:
        names = get_args(TargetName)
        if isinstance(given, str):
            if given.lower() not in names:
                raise ValueError(f"unknown target '{given}'. {suggestion(given, names)} Or: {_SKY}")
            return given.lower()
        if isinstance(given, dict) and given.keys() == {"ra_deg", "dec_deg"}:
            given = [given["ra_deg"], given["dec_deg"]]
        if (
            not isinstance(given, list | tuple)
            or [type(angle) in (int, float) for angle in given] != [True] * 2
        ):
            raise ValueError(f"it is neither a name nor two angles. {_SKY}, or one of {', '.join(names)}")
        if not (-180 <= given[0] <= 360 and -90 <= given[1] <= 90):
            raise ValueError(f"{list(given)} is no place on the sky. {_SKY}")
        return given


def _names_can_name_columns_and_frames(instruments: dict[str, InstrumentKeys]) -> dict[str, InstrumentKeys]:
    for name in instruments:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
            raise ValueError(f"'{name}' cannot name an instrument. Use up to 40 of A to Z, digits, _ and -")
        if sum(other.upper() == name.upper() for other in instruments) > 1:
            raise ValueError(f"SPICE cannot tell '{name}' from the same name in another case. Rename one")
    return instruments


Instruments = Annotated[
    dict[str, InstrumentKeys],
    Field(max_length=_MOST_INSTRUMENTS),
    AfterValidator(_names_can_name_columns_and_frames),
]
