"""Tables: delimited text, workbooks, Parquet and JSON Lines, told apart by their content."""

import json
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.delimited import find_header, read_delimited
from pipeline.ingest.table import Account, Table, column_of, columns_of, distinct_names, flattened, from_arrow
from pipeline.mission.keys import suggestion
from pipeline.mission.sources import SourceKeys
from pipeline.reading import CELLS, FILE_BYTES, NESTING, ROWS, check_limit, read_bytes, read_text, split_lines

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = (".jsonl", ".ndjson", ".json")
_SHEET_CELLS = 100_000_000


def read(path: Path, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    mark = read_bytes(path, first=4)
    if mark in _WORKBOOK_MARKS:
        yield from _read_workbook(path, source, wanted)
    elif mark == b"PAR1":
        yield _read_parquet(path)
    else:
        text = read_text(path, source.encoding)
        if path.suffix.lower() in _JSON or "".join(text[:200].split()).startswith(("{", "[{")):
            yield _read_json(path, text)
        else:
            yield read_delimited(path, text, wanted, source.columns)


def _read_workbook(path: Path, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    from python_calamine import CalamineWorkbook

    try:
        _check_expansion(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if source.sheet not in (None, "*", *names):
            raise InputError(f"has no sheet '{source.sheet}'", suggestion(str(source.sheet), names), path)
        for name in names if source.sheet == "*" else [source.sheet or names[0]]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield _sheet_table(path, name, rows, wanted, source.columns)
    except InputError:
        raise
    except Exception as error:  # zipfile and the reader raise whatever a damaged file happens to cause
        raise InputError(
            f"is not a readable workbook ({error})", "Save it again as .xlsx or CSV.", path
        ) from None


def _check_expansion(path: Path) -> None:
    """The reader fills the whole rectangle of a sheet, so one far cell can cost gigabytes."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_limit(
            sum(part.file_size for part in archive.infolist()), FILE_BYTES, "bytes once expanded", path
        )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                letters = max(
                    set(re.findall(rb' r="([A-Z]{1,3})\d', sheet)), key=lambda x: (len(x), x), default=b""
                )
                width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
                height = max(map(int, re.findall(rb'row r="(\d{1,9})"', sheet)), default=0)
                check_limit(width * height, _SHEET_CELLS, "cells in one sheet's rectangle", path)


def _sheet_table(
    path: Path, sheet: str, rows: list[list[Any]], wanted: Sequence[str], columns: Sequence[str] | None
) -> Table:
    place_name = f"sheet '{sheet}', row"
    numbers = [number for number, row in enumerate(rows, 1) if any(cell != "" for cell in row)]
    rows = [rows[number - 1] for number in numbers]
    if not rows:
        return Table(path, {}, np.empty(0, dtype=np.int64), place_name)
    header = -1 if columns else find_header([[str(cell) for cell in row] for row in rows[:200]], wanted)[1]
    names = list(columns or [str(cell).strip() for cell in rows[header]])
    cells = list(zip(*rows[header + 1 :], strict=True))
    if any(cell != "" for column in cells[len(names) :] for cell in column):
        cause = f"columns has {len(names)} names but sheet '{sheet}' has {len(cells)} columns"
        raise InputError(cause, "Name every column.", path)
    named = dict(zip(distinct_names(names), map(column_of, cells), strict=False))
    return Table(path, named, np.array(numbers[header + 1 :], dtype=np.int64), place_name)


def _read_parquet(path: Path) -> Table:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            about = file.metadata
            size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            check_limit(about.num_rows, ROWS, "rows", path)
            check_limit(about.num_rows * about.num_columns, CELLS, "cells", path)
            check_limit(size, FILE_BYTES, "bytes once expanded", path)
            table = file.read(use_threads=False).flatten()
        columns = [from_arrow(column.combine_chunks()) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is not a readable Parquet file ({error})", "Write it again.", path) from None
    named = dict(zip(distinct_names(table.column_names), columns, strict=True))
    return Table(path, named, np.arange(1, table.num_rows + 1))


def _read_json(path: Path, text: str) -> Table:
    """One object on each line, or one array of objects. Nested keys are joined with dots."""
    is_array = text.lstrip().startswith("[")
    account, records, places = Account(), [], []
    items = _loads(text, path) if is_array else split_lines(text, path)
    for number, item in enumerate(items or (), 1):
        if not is_array and not item.strip():
            continue
        record = item if is_array else _loads(item.rstrip(", "), path)
        if isinstance(record, dict):
            records.append(flattened(record, path))
            places.append(number)
        else:
            account.drop("not a JSON object")
    if not records and text.strip():
        raise InputError("holds no JSON object", "Write one whole object on each line.", path)
    return Table(
        path,
        columns_of(records, path),
        np.array(places, dtype=np.int64),
        "item" if is_array else "line",
        account,
    )


def _loads(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None
    except RecursionError:
        raise InputError(f"is nested more than {NESTING} levels deep", "Flatten it.", path) from None
