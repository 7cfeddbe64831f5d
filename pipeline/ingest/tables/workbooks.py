"""Sheets of xlsx, xls and ods workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.table import Account, Table, column_of, distinct_names
from pipeline.ingest.tables.headers import (
    HEADER_WITHIN,
    Row,
    Section,
    filled_width,
    find_header,
    holds_no_data,
    sections,
    stated_time_label,
)
from pipeline.ingest.unpacking import ZIP, Content
from pipeline.mission.keys import suggestion
from pipeline.mission.sources import SourceKeys
from pipeline.reading import check_limit

# The reader fills the whole rectangle from A1 to the last cell, at about 40 bytes for each cell.
_SHEET_CELLS = 100_000_000
_SPARSE_SHEET_CELLS, _CELLS_FOR_ONE_FILLED = 5_000_000, 100
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!</)')
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([ /][^>]*)?>")


def read_workbook(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    """The source's sheets. A sheet with no header goes on from the one before it."""
    from python_calamine import CalamineWorkbook

    try:
        if file.data.startswith(ZIP):
            _check_rectangles(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        chosen, last = _chosen(book.sheet_names, source.sheet, file.path), None
        for name in chosen:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            tables, last = _sheet_tables(file.path, name, rows, wanted, source.columns, last)
            if source.sheet is None and len(book.sheet_names) > 1:
                others = [other for other in book.sheet_names[1:] if book.get_sheet_by_name(other).height]
                if others:
                    tables[0].warn(
                        f"only its first sheet was read, and not {', '.join(map(repr, others[:20]))}. "
                        'Set the source\'s sheet to a name, a list or "*".'
                    )
            yield from (replace(table, is_first_sheet=name == book.sheet_names[0]) for table in tables)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and the reader raise whatever a damaged file happens to cause
        remedy = "Save it again as .xlsx or CSV."
        raise InputError(f"is not a readable workbook ({error})", remedy, file.path) from None


def _chosen(names: list[str], sheet: str | Sequence[str] | None, path: Path) -> Sequence[str]:
    asked = [sheet] if isinstance(sheet, str) else sheet or names[:1]
    for name in asked:
        if name not in ("*", *names):
            raise InputError(f"has no sheet '{name}'", suggestion(name, names), path)
    return names if "*" in asked else asked


def _check_rectangles(file: Content) -> None:
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                _check_rectangle(*_xlsx_extent(archive.read(name)), file.path)
            elif name == "content.xml":
                _check_rectangle(*_ods_extent(archive.read(name)), file.path)


def _check_rectangle(height: int, width: int, filled: int, path: Path) -> None:
    if height * width > max(_SPARSE_SHEET_CELLS, _CELLS_FOR_ONE_FILLED * filled):
        raise InputError(
            f"a sheet reaches to row {height:,} and column {width:,}, which makes {height * width:,} cells "
            f"with only {filled:,} filled, and the limit for so empty a sheet is {_SPARSE_SHEET_CELLS:,}",
            "Delete the cells that lie far from the table, or save the table as CSV.",
            path,
        )
    check_limit(height * width, _SHEET_CELLS, "cells in one sheet's rectangle", path)


def _xlsx_extent(sheet: bytes) -> tuple[int, int, int]:
    """The last row and column that hold a value, and how many cells do."""
    height, letters, filled = 0, b"", 0
    for cell in _FILLED_CELL.finditer(sheet):
        height, filled = max(height, int(cell[2])), filled + 1
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    return height, sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))), filled


def _ods_extent(content: bytes) -> tuple[int, int, int]:
    """The same, over all the sheets. A cell that is written once and repeated counts as one."""
    height = width = filled = row = column = 0
    for part in _ODS_PART.finditer(content):
        repeated = re.search(rb'-repeated="(\d+)"', part[2] or b"")
        count = int(repeated[1]) if repeated else 1
        if part[1] == b"table":
            row = 0
        elif part[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in (part[2] or b""):
                height, width, filled = max(height, row), max(width, column), filled + 1
    return height, width, filled


def _sheet_tables(
    path: Path,
    sheet: str,
    rows: list[list[Any]],
    wanted: Sequence[str],
    columns: Sequence[str] | None,
    earlier: Section | None,
) -> tuple[list[Table], Section | None]:
    """One table for each different header, and the last header."""
    blank = Table(path, {}, np.empty(0, dtype=np.int64), f"sheet '{sheet}', row", sheet=sheet)
    numbers = np.array([number for number, row in enumerate(rows, 1) if any(cell != "" for cell in row)])
    if not len(numbers):
        return [blank], earlier
    rows = [rows[number - 1] for number in numbers.tolist()]
    words = {index: Row([str(cell) for cell in row]) for index, row in enumerate(rows) if holds_no_data(row)}
    head = [[str(cell) for cell in row] for row in rows[:HEADER_WITHIN]]
    score, header = find_header(head, wanted)
    continued = earlier if not columns and not score[0] and header not in words else None
    if given := continued.names if continued else columns:
        header, names = -1, list(given)
        used, named = max(map(filled_width, rows)), filled_width(names)
        if used > len(names) or (continued and used < named):
            origin = "the sheet before" if continued else "columns"
            cause = f"{origin} has {named} names but sheet '{sheet}' has {used} columns"
            raise InputError(cause, "Name every column, or give the sheet a header.", path)
    else:
        names = [str(cell).strip() for cell in rows[header]]
    found = sections(len(rows), rows.__getitem__, words, header, names, wanted, bool(columns))
    if continued and found[0].names == continued.names:
        found[0] = replace(continued, rows=found[0].rows)
    tables, title = [], stated_time_label(head[: max(header, 0)])
    for section in found:
        cells = map(column_of, zip(*(rows[index] for index in section.rows), strict=True))
        own = dict(zip(distinct_names(section.names), cells, strict=False))
        table = replace(blank, columns=own, places=numbers[section.rows], account=Account())
        tables.append(replace(section, time_label=section.time_label or title).describe(table))
    return tables, found[-1]
