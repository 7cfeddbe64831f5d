"""A first mission file, drafted from a look at the user's files. Every guess is marked."""

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.ingest.drafting.attitudes import attitude_of_an_aem
from pipeline.ingest.drafting.positions import guess_positions
from pipeline.ingest.drafting.samples import Sample
from pipeline.ingest.drafting.sensors import guess_channels
from pipeline.ingest.drafting.survey import survey
from pipeline.ingest.drafting.times import TimeGuess, guess_time
from pipeline.ingest.drafting.toml import Entry, Section, comment, render
from pipeline.ingest.table import Table

_HEAD = (
    "# A draft by `adcs-ground init`. Check every line marked GUESS, and fill in every TODO.\n"
    "# The keys are described in docs/mission-file.md.\n"
)


def draft_mission(paths: Sequence[Path], folder: Path) -> str:
    """The text of a mission file that is to be saved in `folder`."""
    found = survey(paths)

    def relative(files: Sequence[Path]) -> str | list[str]:
        names = [Path(os.path.relpath(path, folder)).as_posix() for path in files]
        return names[0] if len(names) == 1 else names

    spacecraft = [
        Entry("name", folder.resolve().name or "spacecraft", "the folder's name"),
        Entry(
            "inertia",
            [0.03, 0.03, 0.007],
            "kg m²; it helps most where there is no gyro",
            todo=True,
            needed=False,
        ),
    ]
    if len(found.norad_ids) > 1:
        spacecraft.append(
            Entry("norad_id", found.norad_ids[0], "the orbit files hold several objects", todo=True)
        )
    sections, fixes = [Section("spacecraft", spacecraft)], None
    for sample in found.samples:
        name = _unused(sample.name, "sources", sections)
        files = (
            Entry("files", relative(sample.paths))
            if sample.paths
            else Entry("files", "passes/*.bin", "where the packets are")
        )
        definition = [Entry("definition", relative(sample.definition))] if sample.definition else []
        if sample.kind == "aem":
            sections.append(Section(f"sources.{name}", [files, Entry("format", "aem")]))
            if all(section.title != "onboard" for section in sections):
                sections.append(
                    Section("onboard", [Entry("source", name), *attitude_of_an_aem(sample.timed)])
                )
            continue
        time = guess_time(sample.timed, found.orbit_time)
        sections.append(Section(f"sources.{name}", [files, *definition, *sample.keys, time.entry]))
        used = list(time.fields)
        for table in sample.tables:
            if not found.orbits and not fixes and (positions := _positions(table, sample, time)):
                fixes = [Entry("source", name), *positions[1]]
                used += positions[0]
        sections += _channels(sample, name, used, sections)
    wanted = Entry(
        "files", "orbit.tle", "a TLE, OMM, OEM, SP3 or STK file from the dates of the data", todo=True
    )
    sections.insert(
        1, Section("orbit", fixes or [Entry("files", relative(found.orbits)) if found.orbits else wanted])
    )
    return _HEAD + "".join(map(render, sections))


def _positions(table: Table, sample: Sample, time: TimeGuess) -> tuple[list[str], list[Entry]] | None:
    if table is sample.timed and time.times is not None:
        return guess_positions(table.rows(np.arange(len(time.times))), time.times)
    return guess_positions(table, None)


def _channels(sample: Sample, source: str, used: list[str], earlier: list[Section]) -> list[Section]:
    """The sensors among the fields that are not `used` yet."""
    sections: list[Section] = []
    for table in sample.tables:
        for title, fields, entries in guess_channels(table, used):
            if title != "onboard":
                title = "sensors." + _unused(title, "sensors", [*earlier, *sections])
            elif any(section.title == title for section in [*earlier, *sections]):
                continue
            sections.append(Section(title, [entries[0], Entry("source", source), *entries[1:]]))
            used = [*used, *fields]
    spare = list(dict.fromkeys(name for table in sample.tables for name in table.columns if name not in used))
    notes = [] if sections else [f"TODO: no sensor was recognised in source '{source}'."]
    if spare:
        listed = ", ".join(spare[:60]) + (f" and {len(spare) - 60} more" if len(spare) > 60 else "")
        notes += textwrap.wrap(f"Fields of '{source}' that are not used: {listed}", 100)
    return [*sections, Section("", [], "".join(map(comment, notes)))] if notes else sections


def _unused(name: str, table: str, sections: list[Section]) -> str:
    taken = {section.title for section in sections}
    options = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(option for option in options if f"{table}.{option}" not in taken)
