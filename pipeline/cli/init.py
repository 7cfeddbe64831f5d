"""`adcs-ground init`."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.cli import terminal


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Telemetry, packet definitions and orbit files.", show_default=False
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the draft here. By default it is printed.")
    ] = None,
) -> None:
    """Draft a mission file from telemetry, with every guess marked."""
    from pipeline.ingest.drafting import draft_mission
    from pipeline.staging import staged

    if out is None:
        terminal.say(draft_mission(files, Path()).rstrip())
        return
    if out.exists():
        raise InputError("exists already", "Choose another --out, or remove it.", out)
    draft = draft_mission(files, out.parent)
    with staged(out.parent) as scratch:
        (scratch / out.name).write_text(draft, encoding="utf-8")
    terminal.say(
        f"Wrote {out}, with {draft.count('# GUESS:')} line(s) marked GUESS to check and "
        f"{draft.count('# TODO:')} marked TODO to fill in. Then run:\n  adcs-ground process {out} --out out"
    )
