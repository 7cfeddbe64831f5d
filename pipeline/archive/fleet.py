"""The archives of several spacecraft: where each is, and one page for them all."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from adcs_ground.errors import InputError
from pipeline.archive.catalogue import Catalogue
from pipeline.archive.index import render
from pipeline.archive.records import Problem, Record, read_stored
from pipeline.archive.store import Label, Store
from pipeline.archive.trends import headline
from pipeline.mission import Mission
from pipeline.staging import replace_file

_MARK = b'<meta name="generator" content="adcs-ground overview'


@dataclass(frozen=True)
class Standing:
    """What the overview says of one spacecraft."""

    name: str
    folder: Path
    headline: str
    latest: Record | None
    problems: Sequence[Problem]


def slug(name: str) -> str:
    """A spacecraft's name in the letters that Prefect allows in a key."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "spacecraft"


def by_archive(missions: Sequence[Mission], archives: Sequence[Path]) -> dict[Path, Mission]:
    """Each of the `missions` under its archive. A single one of `archives` holds a folder for each."""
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


def standing_of(
    name: str, folder: Path, current: Mapping[str, Record], problems: Sequence[Problem]
) -> Standing:
    """From the `current` version of each day of the archive in `folder`, and its `problems`."""
    latest = next((record for record in reversed(list(current.values())) if record.figures), None)
    return Standing(
        name,
        folder,
        headline(current),
        latest,
        [problem for problem in problems if problem.kind != "running"],
    )


def without_archive(name: str, folder: Path, message: str) -> Standing:
    """For a spacecraft whose archive in `folder` cannot be read, for the reason in `message`."""
    return Standing(
        name, folder, "no archive", None, [Problem(kind="failed", subject="archive", message=message)]
    )


def write_overview(page: Path, given: Sequence[Standing], *, with_neighbours: bool) -> None:
    """Write the page, which must not exist or must be an overview.

    Args:
        page: The HTML file.
        given: The spacecraft as they were just found.
        with_neighbours: Add the other archives in the page's folder, each as its last run left it. Every run
            on one of those archives then renews the page.
    """
    if page.exists() and not _is_overview(page):
        raise InputError(
            "exists, and is not an overview", "Move it away, or give --overview another file.", page
        )
    folder, standings = page.parent.resolve(), {standing.folder.resolve(): standing for standing in given}
    for label in folder.glob("*/archive.json") if with_neighbours else ():
        if label.parent.resolve() not in standings:
            standings[label.parent.resolve()] = _as_left(label.parent)
    rows = [
        (standing, quote(Path(os.path.relpath(standing.folder.resolve(), folder)).as_posix()))
        for standing in sorted(
            standings.values(), key=lambda standing: (not standing.problems, standing.name)
        )
    ]
    replace_file(page, render("overview.html", rows=rows, of_folder=with_neighbours))


def renew_overview(archive: Path) -> None:
    """If the folder above this `archive` has an overview of its archives, bring that up to date."""
    page = archive.parent / "index.html"
    with suppress(OSError):  # such as when two runs renew it at once; the next run mends it
        if _is_overview(page, b' of a folder"'):
            write_overview(page, [], with_neighbours=True)


def _is_overview(page: Path, kind: bytes = b"") -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return _MARK + kind in file.read(1000)


def _as_left(folder: Path) -> Standing:
    try:
        name = read_stored(Label, folder / "archive.json").spacecraft
        with closing(Catalogue(Store(folder))) as catalogue:
            return standing_of(name, folder, catalogue.current(), catalogue.problems())
    except InputError as error:
        return without_archive(folder.name, folder, str(error))
