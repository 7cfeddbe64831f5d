"""`adcs-ground reprocess`."""

from datetime import date
from importlib.util import find_spec
from typing import Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.archive import SETTLE_S
from pipeline.cli import terminal
from pipeline.cli.options import ArchiveFolder, ForgetMissing, Formats, MissionFile, Settle, checked_settle
from pipeline.cli.update import conclude


def command(
    mission: MissionFile,
    archive: ArchiveFolder,
    start: Annotated[str | None, typer.Option(metavar="DAY", help="First UTC day, as 2026-03-14.")] = None,
    stop: Annotated[str | None, typer.Option(metavar="DAY", help="Last UTC day, which is included.")] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=256, help="Processes of a local cluster; by default 1."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use an existing Dask cluster instead.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also redo the days that are up to date.")] = False,
    settle: Settle = SETTLE_S,
    formats: Formats = None,
    forget_missing: ForgetMissing = False,
) -> None:
    """Bring a range of days up to date, in parallel on Dask. It resumes where it stopped."""
    first, last = _day(start, "--start", date.min), _day(stop, "--stop", date.max)
    if first > last:
        raise InputError("it is later than --stop", "Swap them.", place="--start")
    if workers and scheduler:
        raise InputError("--workers and --scheduler exclude each other", "Give one of them.")
    if find_spec("prefect_dask") is None:
        raise InputError("reprocess needs prefect-dask", "Install it with: pip install 'adcs-ground[dask]'")
    with terminal.progress_bar():
        from flows.reprocess import reprocess
        from pipeline.archive.planning import Request
        from pipeline.mission import load_mission

        request = Request(
            reprocess=True,
            force=force,
            first_day=first,
            last_day=last,
            forget_missing=forget_missing,
            settle_s=checked_settle(settle),
            formats=tuple(formats or ()),
        )
        run = reprocess(load_mission(mission), archive, request, workers=workers or 1, scheduler=scheduler)
    conclude(run)


def _day(text: str | None, option: str, default: date) -> str:
    try:
        return (default if text is None else date.fromisoformat(text)).isoformat()
    except ValueError:
        raise InputError(f"{text!r} is not a day", "Write it as 2026-03-14.", place=option) from None
