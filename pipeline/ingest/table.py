"""What every format's reader returns: named columns of one length, and an account of what was left out."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Ints, Mask
from adcs_ground.errors import InputError
from pipeline.mission.keys import suggestion
from pipeline.reading import CELLS, NESTING, check_limit

Column = Any
"""A numpy array (numbers or dates, with any further axes), or a pyarrow array of text."""

_UNIT_IN_NAME = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*[^()\[\]\d][^()\[\]]*)[)\]]\s*")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


@dataclass
class Account:
    """Grows as a file goes through the steps of reading."""

    dropped: Counter[str] = field(default_factory=Counter)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int | np.integer = 1) -> None:
        if count:
            self.dropped[reason] += int(count)

    def add(self, other: "Account") -> None:
        self.dropped.update(other.dropped)
        self.warnings += other.warnings
        _merge_details(self.details, other.details)


def _merge_details(total: dict[str, Any], more: dict[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            _merge_details(total.setdefault(key, {}), value)
        else:
            total[key] = total[key] + value if key in total else value


@dataclass
class Context:
    """What is known of a source beyond one table. Reading a table may add to it."""

    era: tuple[int, int] | None = None
    """Times (TAI ns) near which the data must lie: the first and last epochs of the orbit."""
    units: dict[tuple[str, ...], str] = field(default_factory=dict)
    """For fields with no unit in the mission file, the one in which they were first written."""
    counter: tuple[float, float] | None = None
    """The on-board counter's last reading, and what its wraps so far add to it."""


@dataclass(frozen=True)
class Stored:
    """A field's first few values as they lay in the packets, before any calibration."""

    values: np.ndarray
    bits: int


@dataclass(frozen=True)
class Statement:
    """Something that a file says of a column's times, in an attribute, a keyword or a definition."""

    label: str
    """As a heading would put it, such as `TAI`, `s since J2000` or `with leap seconds`."""
    origin: str
    """The file's own words, for messages."""
    is_firm: bool = True
    """False for a description or a definition. Those are often out of date, so they yield to the rest."""


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Column]
    places: Ints
    """Where each row was in the file, in the unit of `place_name`."""
    place_name: str = "row"
    account: Account = field(default_factory=Account)
    scales: dict[str, str] = field(default_factory=dict)
    """The time scale of date columns, where the file itself defines it."""
    units: dict[str, str] = field(default_factory=dict)
    """From a packet definition or a CDF file. They are often wrong, so a contradiction is only a warning."""
    labels: dict[str, str] = field(default_factory=dict)
    """The unit or time scale that the file states for a column, in a row of its own or in an attribute."""
    sheet: str = ""
    is_first_sheet: bool = True
    time_label: str = ""
    """The zone or scale that the file states for all its times."""
    statements: dict[str, tuple[Statement, ...]] = field(default_factory=dict)
    separator: str = ""
    """Of the cells of delimited text."""
    sequence: Ints | None = None
    """Sequence counts of packets that no checksum vouches for."""
    has_empty_cells: bool = True
    """NaN may stand for a cell that was left empty. In a packet or a CDF file it was sent as such."""
    stored: dict[str, Stored] = field(default_factory=dict)
    refused: dict[str, InputError] = field(default_factory=dict)
    """Fields of a definition that cannot be decoded, with the error for anyone who asks for them."""
    conversions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """A gain and an offset that a definition gives for a field, and that are still to be applied."""

    def __len__(self) -> int:
        return len(self.places)

    def rows(self, rows: Ints) -> "Table":
        columns = {
            name: column.take(rows) if is_text(column) else column[rows]
            for name, column in self.columns.items()
        }
        sequence = None if self.sequence is None else self.sequence[rows]
        return replace(self, columns=columns, places=self.places[rows], sequence=sequence)

    def keep(self, wanted: Mask, reason: str) -> "Table":
        self.account.drop(reason, np.count_nonzero(~wanted))
        return self if wanted.all() else self.rows(np.flatnonzero(wanted))

    def place(self, row: int | np.integer) -> str:
        return f"{self.place_name} {self.places[row]}"

    def warn(self, text: str) -> None:
        self.account.warnings.append(f"{self.path.name}: {text}")

    def has(self, wanted: str) -> bool:
        element = _ELEMENT.fullmatch(wanted)
        names = [wanted, element[1]] if element else [wanted]
        return any(matching(name, self.columns) for name in names) or bool(self._members(wanted))

    def find(self, wanted: str) -> str:
        """The name of the column that `wanted` means, whatever its letter case, spaces or unit."""
        matches = matching(wanted, self.columns)
        if len(matches) > 1:
            cause = f"has more than one field that could be '{wanted}': {', '.join(matches)}"
            raise InputError(cause, "Rename one, or name the columns with `columns`.", self.path)
        if matches:
            return matches[0]
        for name, error in self.refused.items():
            if matching(re.sub(r"\[\d+\]$", "", wanted), [name, name.rpartition(".")[0]]):
                raise error
        remedy = suggestion(wanted, self.columns)
        if sum(bool(re.match(r"\W*\d", name)) for name in self.columns) > len(self.columns) / 2:
            remedy = "The table seems to have no header: name its columns with `columns`."
        if not (wanted + "".join(self.columns)).isascii():
            remedy += (
                " If the names look garbled, set the source's encoding, and save the mission file as UTF-8."
            )
        if self.place_name.startswith("sheet"):
            remedy += f" This is {self.place_name.removesuffix(', row')}; the source's sheet names another."
        raise InputError(f"has no field '{wanted}'", remedy, self.path)

    def column(self, wanted: str) -> tuple[str, Column]:
        """A column and its own name. `name[2]` is one component of an array, counted from 0."""
        element = _ELEMENT.fullmatch(wanted)
        arrays = matching(element[1], self.columns) if element and wanted not in self.columns else []
        if element and len(arrays) == 1 and not is_text(array := self.columns[arrays[0]]):
            components = as_matrix(array)
            if int(element[2]) < components.shape[1]:
                return f"{arrays[0]}[{element[2]}]", components[:, int(element[2])]
        name = self.find(wanted)
        return name, self.columns[name]

    def expand(self, fields: Sequence[str]) -> list[str]:
        """With the name of a structure, such as `mag`, replaced by its members: `mag.x`, `mag.y`, `mag.z`."""
        return [name for wanted in fields for name in self._members(wanted) or [wanted]]

    def labels_of(self, name: str) -> list[str]:
        """What the file states of a column, in its heading and elsewhere."""
        whole = name if name in self.columns else re.sub(r"\[\d+\]$", "", name)
        return [label for label in (split_unit(whole)[1], self.labels.get(whole, "")) if label]

    def _members(self, wanted: str) -> list[str]:
        if matching(wanted, self.columns):
            return []
        members = [
            name for name in self.columns if "." in name and matching(wanted, [name.rpartition(".")[0]])
        ]
        axes = sorted(members, key=str.lower)
        return axes if [name[-2:].lower() for name in axes] == [".x", ".y", ".z"] else members


def matching(wanted: str, names: Collection[str]) -> list[str]:
    """The names that `wanted` could mean, by the strictest comparison that finds any."""
    if wanted in names:
        return [wanted]
    target = plain(wanted)
    comparisons: tuple[Callable[[str], bool], ...] = (
        lambda name: plain(name) == target,
        lambda name: plain(split_unit(name)[0]) == target,
        # Yamcs, XTCE and HDF5 put a path before a name, and either side may leave it out.
        lambda name: f"/{plain(name)}".endswith(f"/{target.lstrip('/')}"),
        lambda name: target.startswith("/") and target.endswith(f"/{plain(name)}"),
    )
    return next((found for same in comparisons if (found := list(filter(same, names)))), [])


def is_text(column: Column) -> bool:
    return isinstance(column, pa.Array)


def as_matrix(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


@lru_cache(maxsize=1 << 14)
def plain(name: str) -> str:
    """A name without what re-saving or retyping changes."""
    return re.sub(r"[\s_\-\u200b\"']+", "", unicodedata.normalize("NFKC", name)).casefold()


def split_unit(name: str) -> tuple[str, str]:
    """`mag_x (nT)` as its name and unit."""
    found = _UNIT_IN_NAME.fullmatch(name.translate(_WIDE_BRACKETS)) if len(name) < 200 else None
    return (found[1], found[2]) if found else (name, "")


def distinct_names(names: Sequence[str]) -> list[str]:
    """A repeated name gains a number on every use, so that asking for the bare name is an error."""
    counts = Counter(names)
    return [
        f"column_{index}" if not name else name if counts[name] == 1 else f"{name} (column {index})"
        for index, name in enumerate(names, 1)
    ]


def column_of(cells: Sequence[Any]) -> Column:
    """A column from Python values of any mixture of types. None and empty text are missing."""
    cells = [None if isinstance(cell, str) and not cell else cell for cell in cells]
    try:
        return from_arrow(pa.array(cells))
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return pa.array(map(_text_of, cells), pa.string())


def _text_of(cell: Any) -> str | None:
    """A number among text is written with no decimal mark, since the text may use either."""
    if isinstance(cell, float) and math.isfinite(cell):
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return None if cell is None else str(cell).encode(errors="replace").decode()


def from_arrow(array: pa.Array) -> Column:
    kind = array.type
    if pa.types.is_timestamp(kind):
        return array.to_numpy(zero_copy_only=False)
    if pa.types.is_integer(kind) and not array.null_count:
        return array.to_numpy()
    if pa.types.is_integer(kind) and np.any(np.abs(array.drop_null().to_numpy()) > 2**53):
        return array.cast(pa.string())  # a float would round a count of nanoseconds
    if any(
        test(kind)
        for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null)
    ):
        return array.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if pa.types.is_nested(kind):
        return _vectors(array.to_pylist())
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return pa.array([cell and cell.hex() for cell in array.to_pylist()], pa.string())
    return array.cast(pa.string())


def _vectors(cells: list[Any]) -> Column:
    try:
        shape = np.shape(next(cell for cell in cells if cell is not None))
        return np.array([np.full(shape, np.nan) if cell is None else cell for cell in cells], dtype=float)
    except (StopIteration, TypeError, ValueError):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def flattened(record: dict[str, Any], path: Path, prefix: str = "", depth: int = 1) -> dict[str, Any]:
    check_limit(depth, NESTING, "levels of nesting", path)
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(flattened(value, path, f"{prefix}{key}.", depth + 1))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def columns_of(records: list[dict[str, Any]], path: Path) -> dict[str, Any]:
    names = dict.fromkeys(name for record in records for name in record)
    check_limit(len(names) * len(records), CELLS, "cells", path)
    return {name: column_of([record.get(name) for record in records]) for name in names}
