"""Numbers from cells: decimal commas, grouped digits, units and the many ways to write "missing"."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adcs_ground.arrays import Floats, Mask
from adcs_ground.errors import InputError
from pipeline.ingest.table import Column, Context, Table, as_matrix, is_text
from pipeline.ingest.tables.unit_labels import Written, in_one_unit, odd_suffixes, with_multipliers
from pipeline.mission.sources import SourceKeys

_MISSING = {"", "x", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_CELL = re.compile(r"([-+]?)([\d.,][\d.,' ]*?)([eEdD][-+]?\d+)? ?([^\d\s.,:/+\-'][^\d,.:]*2?)?")
_IN_THOUSANDS = r"^[-+−]?[1-9]\d{0,2}(\.\d{3})+( ?\pL{2}.*)?$"
POINT_IN_DOUBT = "could mark decimals or thousands"
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": ""})
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?")
    for mark, group in ((".", ","), (",", "."))
}


class Cells:
    """Reads one table's columns as numbers."""

    def __init__(self, table: Table, source: SourceKeys, context: Context | None = None) -> None:
        self._table, self._source, self._context = table, source, context or Context()

    def numbers(
        self, fields: Sequence[str], units: Sequence[str | None] = (), may_be_kelvin: bool = False
    ) -> Floats:
        """The fields side by side, NaN where missing.

        `units` has the mission file's unit for each field, if any: what the table says must agree with it.
        A `K` after every number of a column means thousands, unless it `may_be_kelvin`.
        """
        by_unit: dict[str | None, list[tuple[int, Written]]] = {}
        named = [
            (name, unit) for field, unit in zip_longest(fields, units) for name in self._table.expand([field])
        ]
        for index, (name, unit) in enumerate(named):
            by_unit.setdefault(unit, []).append((index, self._written(name, may_be_kelvin)))
        parts: dict[int, np.ndarray] = {}
        for unit, group in by_unit.items():
            indices, columns = zip(*group, strict=True)
            parts |= zip(indices, in_one_unit(columns, unit, self._table, self._context), strict=True)
        with np.errstate(invalid="ignore"):  # a damaged packet can hold a signalling NaN
            values = np.hstack([as_matrix(parts[index]) for index in sorted(parts)]).astype(float)
            # 1e30 and beyond are the usual fill values of floating-point fields.
            values[~(np.abs(values) < 1e30) | np.isin(values, self._source.missing or ())] = np.nan
        return values

    def exact(self, field: str) -> np.ndarray:
        """One field as it is written; integers stay integers."""
        column = self._written(field, may_be_kelvin=False)
        suffixes = () if column.suffixes is None else column.suffixes[np.abs(column.values) > 0]
        if len(set(suffixes) - {""}) > 1:
            raise InputError(f"'{column.name}' mixes units", "Export it in one unit.", self._table.path)
        return column.values

    def _written(self, field: str, may_be_kelvin: bool) -> Written:
        name, column = self._table.column(field)
        if not is_text(column):
            if column.dtype.kind == "M":
                raise InputError(
                    f"'{name}' holds dates, not numbers", "Check the mission file.", self._table.path
                )
            return Written(name, column)
        if self._decimal == ".":
            filled = pc.if_else(pc.equal(column, ""), None, column)
            whole = len(filled) and (filled[0].as_py() or "").isdigit() and not filled.null_count
            for kind in (pa.int64(), pa.float64()) if whole else (pa.float64(),):
                try:
                    return Written(name, filled.cast(kind).to_numpy(zero_copy_only=False))
                except pa.ArrowInvalid:
                    continue
        return self._parsed(name, column, may_be_kelvin)

    def matches(self, field: str, allowed: Sequence[float | str]) -> Mask:
        """Where a field has one of the allowed numbers or labels."""
        column = self._table.column(field)[1]
        if not is_text(column):
            return np.isin(
                as_matrix(column)[:, 0], [value for value in allowed if not isinstance(value, str)]
            )
        wanted = {value.casefold() if isinstance(value, str) else value for value in allowed}
        texts, rows = distinct(column)
        hits = [text.casefold() in wanted or _number(text, self._decimal)[0] in wanted for text in texts]
        return np.array(hits, dtype=bool)[rows]

    def written(self, fields: Sequence[str]) -> Mask:
        """The rows in which any of the fields holds something, even if that is not a number."""
        found = np.zeros(len(self._table), dtype=bool)
        for field in self._table.expand(fields):
            column = self._table.column(field)[1]
            if is_text(column):
                found |= pc.match_substring_regex(column.fill_null(""), r"\S").to_numpy(zero_copy_only=False)
            else:
                found |= (~np.isnan(as_matrix(column))).any(axis=1) | (not self._table.has_empty_cells)
        return found

    def _parsed(self, name: str, column: Column, may_be_kelvin: bool) -> Written:
        texts, rows = distinct(column)
        parsed = [_number(text, self._decimal) for text in texts]
        values = np.array([np.nan if value is None else value for value, _ in parsed])[rows]
        suffixes = np.array([suffix for _, suffix in parsed], dtype=str)[rows]
        written = with_multipliers(Written(name, values, suffixes), self._table, may_be_kelvin)
        unreadable = np.array([value is None for value, _ in parsed], dtype=bool)[rows] | odd_suffixes(
            written
        )
        values = np.where(unreadable, np.nan, written.values)
        if unreadable.any():
            first = int(np.argmax(unreadable))
            example, place = texts[rows[first]][:40], self._table.place(first)
            if unreadable.sum() > max(np.isfinite(values).sum(), 1):
                remedy = "Check the field's name and the source's decimal. Labels need valid_values."
                raise InputError(f"'{name}' holds {example!r}, not a number", remedy, self._table.path, place)
            self._table.warn(
                f"{unreadable.sum()} cell(s) of '{name}' are not numbers and count as missing, "
                f"first {example!r} at {place}."
            )
        return replace(written, values=values)

    @cached_property
    def _decimal(self) -> str:
        """The table's decimal mark, from the cells that can be read only one way."""
        if self._source.decimal:
            return self._source.decimal
        texts = [column for column in self._table.columns.values() if is_text(column)]
        if not any(b"," in column.buffers()[2].to_pybytes() for column in texts if column.buffers()[2]):
            return self._decimal_with_no_comma(texts) if self._table.separator in (";", "\t") else "."
        votes, unsure = {".": 0, ",": 0}, None
        for column in texts:
            marked = column.filter(pc.match_substring_regex(column, "[.,]"))
            for text in marked[:: max(1, len(marked) // 300)].to_pylist():
                fits = [mark for mark in votes if _number(text.strip(), mark)[0] is not None]
                if len(fits) == 1:
                    votes[fits[0]] += 1
                elif fits and "," in text:
                    unsure = text
        if unsure and not any(votes.values()):
            raise InputError(
                f"the comma in {unsure!r} could mark decimals or thousands",
                'Set decimal = "," or decimal = "." in the source.',
                self._table.path,
            )
        return max(votes, key=votes.__getitem__)

    def _decimal_with_no_comma(self, texts: list[Column]) -> str:
        """Where a comma is the decimal mark, whole numbers have none, and `13.130` is thirteen thousand."""
        example, is_grouped = None, False
        for column in texts:
            sample = column[:: max(1, len(column) // 1000)]
            if not _any(sample, r"^[^:]*\d\.\d[^:]*$"):
                continue
            numbers = pa.array([text for text in distinct(sample)[0] if is_number(text)], pa.string())
            pointed = numbers.filter(pc.match_substring(numbers, "."))
            if not len(pointed):
                continue
            if not pc.all(pc.match_substring_regex(pointed, _IN_THOUSANDS)).as_py() or _any(
                numbers, r"\d{4}"
            ):
                return "."
            example = pointed[0].as_py()
            # A writer of decimals that leaves `980` bare would not keep the last zero of `1.030`.
            is_grouped |= _any(numbers, r"^\D*[1-9]\d\d\D*$") and _any(pointed, r"0\D*$")
        if example and not is_grouped:
            self._table.warn(
                f"the point in {example!r} {POINT_IN_DOUBT}, and was read as a decimal point. "
                'Set decimal = "." in the source, or decimal = "," if points mark thousands.'
            )
        return "," if is_grouped else "."


def _any(cells: Column, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def distinct(column: Column) -> tuple[list[str], np.ndarray]:
    """A text column's different cells, trimmed, and which of them each row has."""
    encoded = column.fill_null("").dictionary_encode()
    return [text.strip() for text in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()


def is_number(text: str) -> bool:
    """With either decimal mark, and with or without a unit."""
    return number_in(text) is not None


def number_in(text: str) -> float | None:
    return next((value for mark in ".," if (value := _number(text, mark)[0]) is not None), None)


def _number(text: str, decimal: str) -> tuple[float | None, str]:
    """A cell's value (NaN if missing, None if unreadable) and any unit after it."""
    text = unicodedata.normalize("NFKC", text).translate(_TIDY).strip("\"'= ")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    lower = text.lower()
    if lower in _MISSING or lower in _TRUTH:
        return _TRUTH.get(lower, np.nan), ""
    if re.fullmatch("0x[0-9a-f]{1,16}", lower):
        return float(int(lower, 16)), ""
    found = _CELL.fullmatch(text) if len(text) < 80 else None
    if not found or not _DIGITS[decimal].fullmatch(found[2]) or not found[2].strip(".,"):
        return None, ""
    digits = re.sub(rf"[^\d{decimal}]", "", found[2]).replace(",", ".")
    return float(f"{found[1]}{digits}e{(found[3] or 'e0')[1:]}"), (found[4] or "").strip()
