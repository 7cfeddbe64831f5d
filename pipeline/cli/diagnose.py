"""`adcs-ground diagnose`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import terminal
from pipeline.cli.options import MissionFile, Start, Stop, Without, parse_time
from pipeline.digest import diagnosis_digest


def command(
    mission: MissionFile,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the evidence and for suggested.toml.")
    ],
    without: Without = None,
    start: Start = None,
    stop: Stop = None,
) -> None:
    """Find what is wrong with a mission file or the sensors, and suggest a file that works."""
    with terminal.progress_bar():
        from pipeline.diagnosis import diagnose
        from pipeline.mission import load_mission
        from pipeline.stages import Job

        job = Job(
            load_mission(mission),
            without=tuple(without or ()),
            start=parse_time(start, "--start"),
            stop=parse_time(stop, "--stop"),
        )
        found = diagnose(job, out)
    terminal.say(diagnosis_digest(found, out))
