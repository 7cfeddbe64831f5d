"""Delimited text as people save it: any separator, a title above the header, comments and blank rows."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from adcs_ground.errors import InputError
from pipeline.ingest.table import Account, Table, distinct_names
from pipeline.ingest.tables.headers import (
    HEADER_WITHIN,
    STARTS_LIKE_DATA,
    Row,
    find_header,
    holds_no_data,
    sections,
    stated_time_label,
)
from pipeline.reading import CELLS, check_limit, split_lines

_SPACES, _ALIGNED, _SPACES_BUT_IN_DATES = " ", "  ", " t"
_BY_SPACES = (_SPACES, _ALIGNED, _SPACES_BUT_IN_DATES)
_SEPARATORS = ("\t", ";", ",", "|", *_BY_SPACES)
_COMMENT = ("#", "%", "//")
_DATE_OR_WORD = re.compile(
    r"(?:\d\d? [A-Za-z]{3} \d{4}|\d+[-/.]\w+[-/.]\d+) +\d\d?:\d\d\S*(?: [AP]M| UTC)?|\S+"
)
_OPENS, _CLOSES = "[{(", "]})"


def read_delimited(path: Path, text: str, wanted: Sequence[str] = (), one_header: bool = False) -> Table:
    """A file that must hold one table. With `one_header`, rows of words are data, as in a field list."""
    first, *others = read_delimited_tables(path, text, wanted, one_header=one_header)
    if others:
        raise InputError("holds tables with different headers", "Keep one.", path, others[0].place(0))
    return first


def read_delimited_tables(
    path: Path,
    text: str,
    wanted: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    one_header: bool = False,
) -> list[Table]:
    """One table for each different header, with every column as text.

    `wanted` names help to find the header; `columns` stands in for one.
    """
    lines = split_lines(text, path)
    numbers = np.array([number for number, line in enumerate(lines, 1) if line and not line.isspace()])
    if not len(numbers):
        return [Table(path, {}, np.empty(0, dtype=np.int64), "line")]
    lines = [lines[number - 1] for number in numbers.tolist()]
    head = lines[:HEADER_WITHIN]
    separator, header, names = _given_names(head, columns) if columns else _found_names(head, wanted)
    words = {
        number: row
        for number, row in _rows_of_words(lines, separator).items()
        if row.is_comment or not one_header
    }
    found = sections(
        len(lines), lambda row: split(lines[row], separator), words, header, names, wanted, bool(columns)
    )
    check_limit(sum(len(section.rows) * len(section.names) for section in found), CELLS, "cells", path)
    title = stated_time_label([line] for line in head[: max(header, 0)])
    tables = []
    for section in found:
        body, places = [lines[row] for row in section.rows], numbers[section.rows]
        table = _regular(path, body, places, separator, section.names)
        table = table if table is not None else _ragged(path, body, places, separator, section.names)
        table = replace(table, separator=separator)
        tables.append(replace(section, time_label=section.time_label or title).describe(table))
    return tables


def split(line: str, separator: str) -> list[str]:
    """One line's cells. A quote cannot reach past the end of its line, so one stray quote costs one row."""
    if separator in _BY_SPACES:
        line = line.replace("\t", _ALIGNED).strip()
    if separator == _ALIGNED:
        return [cell.strip('"') for cell in re.split(" {2,}", line)]
    if separator == _SPACES_BUT_IN_DATES:
        cells = _DATE_OR_WORD.findall(line)
    elif '"' not in line:
        cells = line.split(None if separator == _SPACES else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return _with_whole_brackets(cells, separator[0]) if any(mark in line for mark in _OPENS) else cells


def _with_whole_brackets(cells: list[str], separator: str) -> list[str]:
    """An array that was written with no quotes is one cell, and so is a name with its `(unit)`."""
    joined: list[str] = []
    depth = 0
    for cell in cells:
        opens = cell.lstrip()[:1] in tuple(_OPENS)
        follows_name = separator == " " and opens and joined and joined[-1][:1].isalpha()
        if depth > 0 or (follows_name and not STARTS_LIKE_DATA.match(cell)):
            joined[-1] += separator + cell
        else:
            joined.append(cell)
        if depth > 0 or opens:
            depth = max(depth + sum(map(cell.count, _OPENS)) - sum(map(cell.count, _CLOSES)), 0)
    return cells if depth else joined


def _uncommented(line: str) -> str:
    return line.lstrip("#%/ ") if line.startswith(_COMMENT) and not re.match(r"/\w", line) else line


def _rows_of_words(lines: list[str], separator: str) -> dict[int, Row]:
    """Comments, and lines that hold no data. Only lines that may be such are split."""
    has_date = re.compile(r"\d:\d\d|\d{4}").search
    has_number = re.compile(f"(?:^|{re.escape(separator[0])}){STARTS_LIKE_DATA.pattern}").search
    rows = {
        number: Row(split(_uncommented(line), separator) or [""], line.startswith(_COMMENT))
        for number, line in enumerate(lines)
        if not line[0].isdigit() and (line.startswith(_COMMENT) or not has_date(line) or not has_number(line))
    }
    return {number: row for number, row in rows.items() if row.is_comment or holds_no_data(row.cells)}


def _found_names(head: list[str], wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    uncommented = [_uncommented(line) for line in head]
    options = []
    for separator in _SEPARATORS:
        if any(separator[0] in line for line in head) or separator == ",":
            rows = [split(line, separator) for line in uncommented]
            (named, words, exact), header = find_header(rows, wanted)
            # Single spaces split dates and names too, and can then give equal widths by chance.
            whole = separator != _SPACES and exact
            rank = (named, words > 0, separator not in _BY_SPACES, whole, exact, words, len(rows[header]) > 1)
            options.append((rank, separator, header, [cell.strip() for cell in rows[header]]))
    return max(options, key=lambda option: option[0])[1:]


def _given_names(head: list[str], columns: Sequence[str]) -> tuple[str, int, list[str]]:
    def fit(separator: str) -> tuple[int, int]:
        widths = [len(split(line, separator)) for line in head]
        return widths.count(len(columns)), sum(width > 1 for width in widths)

    return max(_SEPARATORS, key=fit), -1, list(columns)


def _regular(
    path: Path, body: list[str], places: np.ndarray, separator: str, names: list[str]
) -> Table | None:
    """The quick way, for rows that all have one cell for each name."""
    names = distinct_names(names)
    if separator in _BY_SPACES or not body or len(set(names)) < len(names):
        return None
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader("\n".join([*body, ""]).encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 << 20),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if cells.num_rows != len(body):
        return None
    return Table(path, {name: cells[name].combine_chunks() for name in names}, places, "line")


def _ragged(path: Path, body: list[str], places: np.ndarray, separator: str, names: list[str]) -> Table:
    while len(names) > 1 and not names[-1]:
        names = names[:-1]
    width = len(names)
    rows = [split(line, separator) for line in body]
    lengths = np.array([len(row) for row in rows], dtype=np.int64)
    long = np.array([any(cell.strip() for cell in row[width:]) for row in rows], dtype=bool)
    short = lengths < width
    # Some writers leave out a row's last separators when its last cells are empty.
    ends_empty = any(not row[width - 1].strip() for row in rows if len(row) >= width)
    trimmed = separator not in _BY_SPACES and not ends_empty and short[:-1].sum() > 1 and not short.all()
    if trimmed:
        short[:-1] = False
    # A remark has any number of words, and shows nothing of the table's width.
    remarks = np.zeros(len(rows), dtype=bool)
    remarks[long | short] = [holds_no_data(rows[row]) for row in np.flatnonzero(long | short)]
    remarks &= np.count_nonzero(~(long | short)) > 0
    for wrong, share in ((long & ~remarks, 0.1), (short & ~remarks, 0.5)):
        if wrong.sum() > share * len(rows):
            first = np.flatnonzero(wrong)[0]
            raise InputError(
                f"the header has {width} names but this row has {lengths[first]} cells",
                "Mend the header, or name every column with `columns`. "
                "Decimal commas need another separator, or quotes.",
                path,
                f"line {places[first]}",
            )
    good = ~(long | short)
    padded = [(row + [""] * width)[:width] for row, keep in zip(rows, good, strict=True) if keep]
    columns = {
        name: pa.array([row[index] for row in padded], pa.string())
        for index, name in enumerate(distinct_names(names))
    }
    table = Table(path, columns, places[good], "line", Account())
    table.account.drop("wrong number of cells", np.count_nonzero(~good))
    if not good.all():
        table.warn(
            f"{np.count_nonzero(~good)} row(s) do not have {width} cells, first at line {places[~good][0]}."
        )
    return table
