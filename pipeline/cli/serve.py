"""`adcs-ground serve`."""

from typing import Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.archive import SETTLE_S
from pipeline.cli import terminal
from pipeline.cli.options import ArchiveFolders, Formats, MissionFiles, Settle, checked_settle

_INTERVAL_S = 300
_YEAR_S = 366 * 86_400


def command(
    missions: MissionFiles,
    archives: ArchiveFolders,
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
    from pipeline.archive import fleet
    from pipeline.archive.store import Store
    from pipeline.mission import load_mission
    from pipeline.stages import Job

    schedule = schedule_of(cron, interval or _INTERVAL_S)
    parameters = {"settle_s": checked_settle(settle), "formats": formats or []}
    served = fleet.by_archive([load_mission(path) for path in missions], archives)
    for folder, mission in served.items():
        Job(mission, formats=tuple(formats or ())).check()
        Store(folder).check(mission.spacecraft.name)
    overview = archives[0] / "index.html" if len(archives) == 1 < len(missions) else None
    if overview and not overview.exists():  # each run then renews it
        overview.parent.mkdir(parents=True, exist_ok=True)
        fleet.write_overview(overview, [], with_neighbours=True)

    def ready(url: str) -> None:
        when = f"on the schedule {cron} (UTC)" if cron else f"every {interval or _INTERVAL_S} s"
        terminal.say(f"Serving {when}, with Prefect at {url.removesuffix('/api')}. Ctrl-C stops.")
        for folder, mission in served.items():
            terminal.say(f"  {mission.spacecraft.name}: {folder / 'index.html'}")
        if overview:
            terminal.say(f"  Overview: {overview}")

    terminal.say("Connecting to Prefect...")
    serve(served, schedule, parameters, port=port, jobs=jobs, ready=ready)
    terminal.say("Stopped.")
