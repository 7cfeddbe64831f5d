"""`adcs-ground status`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from adcs_ground.errors import InputError
from pipeline.cli import terminal
from pipeline.cli.options import ArchiveFolders, MissionFiles


def command(
    missions: MissionFiles,
    archives: ArchiveFolders,
    days: Annotated[int, typer.Option(metavar="N", min=1, help="How many of the latest days to list.")] = 14,
    trends: Annotated[
        bool, typer.Option("--trends", help="Also list every figure and calibration term over the mission.")
    ] = False,
    overview: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="One page for all the missions. By default, index.html in an --archive that they share.",
        ),
    ] = None,
) -> None:
    """Show what needs attention in each archive, and its latest days. It changes no archive."""
    from pipeline.archive import fleet
    from pipeline.archive.catalogue import Catalogue
    from pipeline.archive.status import describe_archive, problems_now
    from pipeline.archive.store import Store
    from pipeline.mission import load_mission

    standings, errors = [], []
    for folder, mission in fleet.by_archive([load_mission(path) for path in missions], archives).items():
        name, store = mission.spacecraft.name, Store(folder)
        try:
            if not store.check(name):
                raise InputError("there is no archive here", "`adcs-ground update` makes one.", folder)
            with closing(Catalogue(store)) as catalogue:
                current, problems = catalogue.current(), problems_now(store, catalogue, mission)
        except InputError as error:  # the other spacecraft are still shown
            errors.append(error)
            standings.append(fleet.without_archive(name, folder, str(error)))
            continue
        standings.append(fleet.standing_of(name, folder, current, problems))
        terminal.say(
            "\n" * (len(standings) > 1) + describe_archive(store, mission, current, problems, days, trends)
        )
    is_shared = len(archives) == 1 < len(missions)
    if (page := overview or (archives[0] / "index.html" if is_shared else None)) and len(errors) < len(
        missions
    ):
        try:
            fleet.write_overview(page, standings, with_neighbours=overview is None)
            terminal.say(f"\nOverview: {page}")
        except OSError as error:  # a reader may have no right to write there
            terminal.warn(f"{page} cannot be written ({error.strerror}). Give --overview another file.")
    elif len(missions) > 1 and not errors:
        terminal.say("\nFor one page of them all, add --overview FILE.")
    for earlier in errors[:-1]:
        terminal.complain(str(earlier))
    if errors:
        raise errors[-1]
