"""Delimited text as people save it: any separator, a title above the header, comments and blank rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from adcs_ground.errors import InputError
from pipeline.ingest.table import Account, Table, distinct_names, plain, split_unit
from pipeline.reading import CELLS, check_limit, split_lines

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 200  # lines that are not blank
_COMMENT = ("#", "%", "//")
_STARTS_LIKE_DATA = re.compile(r"\s*[-+−]?[.,]?\d")


def read_delimited(
    path: Path, text: str, wanted: Sequence[str] = (), columns: Sequence[str] | None = None
) -> Table:
    """Every column as text. `wanted` names help to find the header; `columns` stands in for one."""
    lines = split_lines(text, path)
    numbers = [number for number, line in enumerate(lines) if line and not line.isspace()]
    if not numbers:
        return Table(path, {}, np.empty(0, dtype=np.int64), "line")
    head = [lines[number] for number in numbers[:_HEADER_WITHIN]]
    separator, header, names = _given_names(head, columns) if columns else _found_names(head, wanted)
    numbers = [number for number in numbers[header + 1 :] if not lines[number].startswith(_COMMENT)]
    check_limit(len(numbers) * len(names), CELLS, "cells", path)
    body, places = [lines[number] for number in numbers], np.array(numbers, dtype=np.int64) + 1
    table = _regular(path, body, places, separator, names)
    return table if table is not None else _ragged(path, body, places, separator, names)


def split(line: str, separator: str) -> list[str]:
    """One line's cells. A quote cannot reach past the end of its line, so one stray quote costs one row."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_header(rows: list[list[str]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """How well the best row serves as a header, and which it is.

    It is the row with most of the wanted names. Failing that, it is the first row of words that is
    about as wide as the data.
    """
    targets = {plain(name) for name in wanted}
    widths = Counter(len(row) for row in rows if any(map(_STARTS_LIKE_DATA.match, row)))
    width = widths.most_common(1)[0][0] if widths else 0
    scores = []
    for row in rows:
        words = [cell for cell in row[:5000] if cell.strip() and not _STARTS_LIKE_DATA.match(cell)]
        cells = row[:5000] if words else []
        names = {plain(name) for cell in cells for name in (cell, split_unit(cell)[0])}
        fits = width > 1 and abs(len(row) - width) <= 1 and len(words) > width / 2
        scores.append((len(targets & names), len(row) if fits else 0))
    best = max(range(len(rows)), key=scores.__getitem__)
    return scores[best], best


def _found_names(head: list[str], wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    uncommented = [line.lstrip("#%/ ") if line.startswith(_COMMENT) else line for line in head]
    options = []
    for separator in _SEPARATORS:
        if any(separator in line for line in head) or separator == ",":
            rows = [split(line, separator) for line in uncommented]
            (named, width), header = find_header(rows, wanted)
            rank = (named, width > 0, separator != " ", width)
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
    if separator == " " or not body or len(set(names)) < len(names):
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
    trimmed = separator != " " and not ends_empty and short[:-1].sum() > 1 and not short.all()
    if trimmed:
        short[:-1] = False
    for wrong, share in ((long, 0.1), (short, 0.5)):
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
