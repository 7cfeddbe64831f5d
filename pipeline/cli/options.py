"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ground.errors import InputError

MissionFile = Annotated[Path, typer.Argument(metavar="MISSION", help="The mission file.", show_default=False)]


def parse_time(text: str | None, option: str) -> int | None:
    """TAI nanoseconds from an option's ISO 8601 UTC."""
    from adcs_ground.time import from_utc

    if text is None:
        return None
    try:
        return int(from_utc(text)[0])
    except (ValueError, OverflowError):
        remedy = "Write it as 2026-03-14T15:09:26Z."
        raise InputError(f"{text!r} is not an ISO 8601 time", remedy, place=option) from None
