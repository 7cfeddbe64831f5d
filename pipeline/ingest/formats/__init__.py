"""One module for each of `pipeline.mission.sources.FORMATS`.

Each has `read(path, source, wanted) -> Iterable[Table]`. `wanted` holds the fields that the mission
file uses, the time first, for formats that need them to find their way.
"""

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from pipeline.ingest.table import Table
from pipeline.mission.sources import FORMATS, SourceKeys


def format_of(path: Path, source: SourceKeys) -> str:
    by_extension = next((name for name, endings in FORMATS.items() if path.suffix.lower() in endings), None)
    if by_extension in (None, "table") and (source.definition or source.decoder):
        by_extension = "hex" if by_extension else "ccsds"
    return source.format or by_extension or "table"


def read_tables(path: Path, source: SourceKeys, wanted: Sequence[str]) -> Iterable[Table]:
    return import_module(f"{__name__}.{format_of(path, source)}").read(path, source, wanted)
