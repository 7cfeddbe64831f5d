"""`adcs-ground serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.archive import SETTLE_S
from pipeline.cli import terminal
from pipeline.cli.options import Formats, Settle, checked_settle

if TYPE_CHECKING:
    from pipeline.mission import Mission

_INTERVAL_S = 300
_YEAR_S = 366 * 86_400


def command(
    missions: Annotated[list[Path], typer.Argument(metavar="MISSION...", help="One mission file or more.")],
    archives: Annotated[
        list[Path],
        typer.Option(
            "--archive",
            metavar="DIR",
            help="One for each mission, in order; or one for all, which then holds a folder for each.",
        ),
    ],
    interval: Annotated[
        int | None,
        typer.Option(
            metavar="SECONDS", min=1, max=_YEAR_S, help=f"Time between runs; by default {_INTERVAL_S}."
        ),
    ] = None,
    cron: Annotated[str | None, typer.Option(metavar="TEXT", help="A cron schedule in UTC instead.")] = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs may work at once.")] = 2,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="For the local server, started if PREFECT_API_URL is not set."
        ),
    ] = 4200,
    settle: Settle = SETTLE_S,
    formats: Formats = None,
) -> None:
    """Run `update` on a schedule, as a Prefect flow, until stopped."""
    if cron is not None and interval is not None:
        raise InputError("--cron and --interval exclude each other", "Give one of them.")
    from flows.serve import schedule_of, serve
    from pipeline.archive.store import Store
    from pipeline.mission import load_mission
    from pipeline.stages import Job

    schedule = schedule_of(cron, interval or _INTERVAL_S)
    parameters = {"settle_s": checked_settle(settle), "formats": formats or []}
    served = _by_archive([load_mission(path) for path in missions], archives)
    for folder, mission in served.items():
        Job(mission, formats=tuple(formats or ())).check()
        Store(folder).check(mission.spacecraft.name)

    def ready(url: str) -> None:
        when = f"on the schedule {cron} (UTC)" if cron else f"every {interval or _INTERVAL_S} s"
        terminal.say(f"Serving {when}, with Prefect at {url.removesuffix('/api')}. Ctrl-C stops.")
        for folder, mission in served.items():
            terminal.say(f"  {mission.spacecraft.name}: {folder / 'index.html'}")

    terminal.say("Connecting to Prefect...")
    serve(served, schedule, parameters, port=port, jobs=jobs, ready=ready)
    terminal.say("Stopped.")


def _by_archive(missions: list["Mission"], archives: list[Path]) -> dict[Path, "Mission"]:
    from flows.notices import slug

    names = [slug(mission.spacecraft.name) for mission in missions]
    for name, mission in zip(names, missions, strict=True):
        if names.count(name) > 1:
            remedy = "Give each spacecraft a name of its own, with some ASCII letters or digits in it."
            raise InputError(f"two missions would both be served as {name!r}", remedy, mission.path)
    if len(archives) == 1 < len(missions):
        if (archives[0] / "archive.json").exists():
            raise InputError("is the archive of one spacecraft", "Give one --archive for each.", archives[0])
        archives = [archives[0] / name for name in names]
    folders = [folder.resolve() for folder in archives]
    if not len(folders) == len(set(folders)) == len(missions):
        raise InputError(
            "the archives do not match the missions", "Give one --archive for each, all different."
        )
    return dict(zip(folders, missions, strict=True))
