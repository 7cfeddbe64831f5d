"""One module for each of `pipeline.mission.sources.FORMATS`.

Each has `read(file, source, wanted) -> Iterable[Table]`. `file` is already expanded. `wanted` holds the
fields that the mission file uses, the time first, for formats that need them to find their way.
"""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from pipeline.ingest.formats.hex import has_bare_lines
from pipeline.ingest.formats.table import table_kind
from pipeline.ingest.links.guessing import framing_of_a_stream
from pipeline.ingest.memory import within_memory
from pipeline.ingest.source_keys import with_keys_of_fields, without_unused_keys
from pipeline.ingest.table import Table, matching
from pipeline.ingest.tables.array_cells import with_arrays
from pipeline.ingest.unpacking import Content, contents
from pipeline.mission.sources import FORMATS, SourceKeys

_BY_FIRST_BYTES = {
    rb"MATLAB [57]\.\d MAT-file": "matlab",
    rb"\x89HDF\r\n\x1a\n": "hdf5",
    rb"CDF[\x01\x02]": "netcdf",
    rb"\xcd[\xf2\xf3]..(\x00\x00\xff\xff|\xcc\xcc\x00\x01)": "cdf",
    rb"SIMPLE  = ": "fits",
}


def format_of(file: Content, source: SourceKeys) -> str:
    """The format that names itself in the first bytes, or else the source's, or else the extension's."""
    marked = next(
        (name for mark, name in _BY_FIRST_BYTES.items() if re.match(mark, file.data, re.DOTALL)), None
    )
    by_extension = next((name for name, endings in FORMATS.items() if file.suffix in endings), None)
    if by_extension in ("hdf5", "netcdf", "matlab", "fits") and not marked:
        by_extension = by_extension if b"\0" in file.data[:1024] else None  # MATLAB saves text as .mat too
    if by_extension in (None, "table") and (source.definition or source.decoder):
        by_extension = "hex" if by_extension else "ccsds"
    kind = marked or source.format or by_extension or "table"
    return "frames" if kind == "ccsds" and (source.headers or ())[:1] == ("tm",) else kind


def _unsaid_framing(file: Content, source: SourceKeys) -> dict[str, Any]:
    """For a file that should be a stream of packets but holds transfer frames, the keys that say so.

    Where no packet spans two frames and there is no CRC to check, the stream gives the same packets.
    """
    framing = framing_of_a_stream(file.data, source.prefix_bytes, source.apid)
    if framing and (framing.reading.has_crc or any(channel.spanning for channel in framing.reading.readable)):
        return framing.keys
    return {}


def read_tables(
    path: Path, source: SourceKeys, wanted: Sequence[str], scaled: Collection[str] = ()
) -> Iterator[Table]:
    """Every table in a file. `scaled` are the fields to which the mission file gives a scale or an offset."""
    with within_memory(path):
        for file in contents(path):
            yield from tables_of(file, source, wanted, scaled)


def tables_of(
    file: Content, source: SourceKeys, wanted: Sequence[str], scaled: Collection[str] = ()
) -> Iterator[Table]:
    not_arrays = [*(source.time.names if wanted else ()), source.value_field or ""]
    kind, notes = format_of(file, source), []
    if kind == "ccsds" and (keys := _unsaid_framing(file, source)):
        kind, source = "frames", source.model_copy(update={"prefix_bytes": 0} | keys)
        settings = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
        notes.append(f"holds transfer frames, and was read as if the source had {settings}. Add that.")
    is_table = kind == "table" or (kind == "hex" and not has_bare_lines(file, source))
    source, of_unused_keys = without_unused_keys(source, kind, table_kind(file) if is_table else None)
    for table in import_module(f"{__name__}.{kind}").read(file, source, wanted):
        for note in (*notes, *of_unused_keys):
            table.warn(note)
        yield with_arrays(_converted(with_keys_of_fields(table, source, kind), scaled), wanted, not_arrays)


def _converted(table: Table, scaled: Collection[str]) -> Table:
    """A definition's conversion is not applied to a field that the mission file converts itself."""
    columns = dict(table.columns)
    own = {name for field in scaled for name in matching(field.partition("[")[0], table.conversions)}
    for name, (gain, offset) in table.conversions.items():
        if name in own:
            table.warn(f"the definition's gain and offset of '{name}' give way to those of the mission file.")
        elif name in columns:
            columns[name] = columns[name].astype(float) * gain + offset
    return replace(table, columns=columns, conversions={})
