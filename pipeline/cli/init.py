"""`adcs-ground init`."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.cli import terminal

_NEXT = "Then test the guesses against the data:"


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
        terminal.say(
            f"\n# Save this as mission.toml. {_NEXT}\n#   adcs-ground diagnose mission.toml --out diagnosis"
        )
        return
    if out.exists():
        raise InputError("exists already", "Choose another --out, or remove it.", out)
    draft = draft_mission(files, out.parent)
    with staged(out.parent) as scratch:
        (scratch / out.name).write_text(draft, encoding="utf-8")
    terminal.say(
        f"Wrote {out}, with {draft.count('# GUESS:')} line(s) marked GUESS to check and "
        f"{draft.count('# TODO:')} marked TODO to fill in. {_NEXT}\n"
        f"  adcs-ground diagnose {_as_an_argument(out)} --out diagnosis"
    )


def _as_an_argument(path: Path) -> str:
    text = f"./{path}" if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)
