"""A look at one source's data, and the keys that were needed to read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.formats import tables_of
from pipeline.ingest.table import Table
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys, TimeKeys


@dataclass(frozen=True)
class Sample:
    name: str
    paths: list[Path]
    timed: Table
    """Where the time is to be found."""
    tables: list[Table]
    """Where the sensors are to be found."""
    keys: list[Entry]
    definition: tuple[Path, ...] = ()
    """Its files."""
    kind: str = "table"
    """The format, where that settles what the fields are."""


def source_with(**keys: Any) -> SourceKeys:
    return SourceKeys.model_construct(files=(), time=TimeKeys(field="time"), **keys)


def tables_in(file: Content, **keys: Any) -> list[Table]:
    """Of every sheet. A column of values may be of many channels, so it is not taken for one array."""
    return [table for table in tables_with(file, sheet="*", value_field="value", **keys) if len(table)]


def tables_with(file: Content, **keys: Any) -> Iterator[Table]:
    return tables_of(file, source_with(**keys), ())
