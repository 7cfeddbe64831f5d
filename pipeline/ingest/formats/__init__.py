"""One module for each of `pipeline.mission.sources.FORMATS`.

Each has `read(file, source, wanted) -> Iterable[Table]`. `file` is already expanded. `wanted` holds the
fields that the mission file uses, the time first, for formats that need them to find their way.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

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
    return marked or source.format or by_extension or "table"


def read_tables(
    path: Path, source: SourceKeys, wanted: Sequence[str], scaled: Collection[str] = ()
) -> Iterator[Table]:
    """Every table in a file. `scaled` are the fields to which the mission file gives a scale or an offset."""
    for file in contents(path):
        yield from tables_of(file, source, wanted, scaled)


def tables_of(
    file: Content, source: SourceKeys, wanted: Sequence[str], scaled: Collection[str] = ()
) -> Iterator[Table]:
    not_arrays = [*(source.time.names if wanted else ()), source.value_field or ""]
    for table in import_module(f"{__name__}.{format_of(file, source)}").read(file, source, wanted):
        yield with_arrays(_converted(table, scaled), wanted, not_arrays)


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
