"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ground.errors import InputError

OWN_ESTIMATOR = "FILE.py:CLASS is your own estimator; naming a file runs its code."
MissionFile = Annotated[Path, typer.Argument(metavar="MISSION", help="The mission file.", show_default=False)]
ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, or babcock, bar-itzhack, kinatas, swisscube or swisscube-loop.",
        show_default=False,
    ),
]
Product = Annotated[
    Path, typer.Argument(help="A product folder or file, an AEM, or an archive.", show_default=False)
]
TimeColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The table's time column, if not `time`.")
]
CsvFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file, in place of the terminal.")]
MissionFiles = Annotated[list[Path], typer.Argument(metavar="MISSION...", help="One mission file or more.")]
ArchiveFolders = Annotated[
    list[Path],
    typer.Option(
        "--archive",
        metavar="DIR",
        help="One for each mission, in order; or one for all, which then holds a folder for each.",
    ),
]
ArchiveFolder = Annotated[Path, typer.Option("--archive", metavar="DIR", help="The archive's folder.")]
Without = Annotated[
    list[str] | None, typer.Option(metavar="SENSOR", help="Leave a sensor out. May be repeated.")
]
Start = Annotated[str | None, typer.Option(metavar="T", help="First time to use, ISO 8601 UTC.")]
Stop = Annotated[str | None, typer.Option(metavar="T", help="Last time to use, ISO 8601 UTC.")]
Formats = Annotated[
    list[str] | None,
    typer.Option(
        "--format", metavar="NAME", help="Also write aem, aem-xml, aem1, ck, spk or cdf. May be repeated."
    ),
]
Settle = Annotated[
    float, typer.Option(metavar="SECONDS", help="A new file must stay unchanged this long, or it waits.")
]
ForgetMissing = Annotated[
    bool,
    typer.Option(
        "--forget-missing",
        help="Redo days without the files that were removed. By default their copies are used.",
    ),
]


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


def checked_settle(seconds: float) -> float:
    if not 0 <= seconds <= 3600:
        raise InputError(f"{seconds:g} is out of range", "Give 0 to 3600 seconds.", place="--settle")
    return seconds
