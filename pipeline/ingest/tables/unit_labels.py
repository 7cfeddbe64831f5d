"""The units that a table states, in its headings and its cells: each is used or checked."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from adcs_ground.arrays import Mask
from adcs_ground.errors import InputError
from pipeline.ingest.table import Column, Context, Table, is_text, plain
from pipeline.mission.units import Measure, known_unit, measure_of

_MULTIPLIERS = {"K": 1e3, "k": 1e3, "M": 1e6, "Mil": 1e6, "B": 1e9, "Bil": 1e9, "Tri": 1e12}
"""What dashboards write after a number that they have shortened to below 1,000."""
_UNIT_ENDING = re.compile(
    r"[ _/,.]([nuµμm]T|mG|[a-z]*(?:gauss|tesla)|dps|rpm|m?(?:deg|rad)(?:/|_|_?per_?|p)?s(?:ec)?|km)$",
    re.IGNORECASE,
)
_COUNTS = re.compile(r"counts?|lsb|adc|dn", re.IGNORECASE)
_UNIT_COLUMN = r"(eng(ineering)?)?units?|eu"
# What headings put in brackets besides a unit.
_DESCRIBES = re.compile(
    r"[xyz]|axis|body|sensor|frame|in|cal|calibrated|measured|mean|avg|last|float|double",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Written:
    """A column's numbers as they stand in the table."""

    name: str
    values: np.ndarray
    suffixes: np.ndarray | None = None
    """The text after each number, if any cell may have some."""


def with_multipliers(column: Written, table: Table, may_be_kelvin: bool) -> Written:
    """`3.18 K` as 3180, in a column whose plain numbers are all below 1,000, as a dashboard leaves them."""
    assert column.suffixes is not None
    shortened = np.isin(column.suffixes, list(_MULTIPLIERS))
    plain = (column.suffixes == "") & np.isfinite(column.values)
    if not shortened.any() or np.any(np.abs(column.values[plain]) > 1000):
        return column
    if may_be_kelvin and not plain.any():
        return column
    factors = np.ones(len(shortened))
    factors[shortened] = [_MULTIPLIERS[suffix] for suffix in column.suffixes[shortened]]
    example = str(column.suffixes[shortened][0])
    table.warn(
        f"the suffix {example} in '{column.name}' was read as times {_MULTIPLIERS[example]:,.0f}. "
        "Such numbers are rounded for display, so export the raw values if you can."
    )
    return Written(column.name, column.values * factors, np.where(shortened, "", column.suffixes))


def odd_suffixes(column: Written) -> Mask:
    """Cells with a suffix that is no unit, and that few others have. It may change the number's meaning."""
    assert column.suffixes is not None
    counts = Counter(column.suffixes[np.isfinite(column.values)].tolist())
    usual = max(counts, key=counts.__getitem__, default="")
    odd = [suffix for suffix in counts if suffix not in ("", usual) and not measure_of(suffix)]
    return np.isin(column.suffixes, odd)


def in_one_unit(
    columns: Sequence[Written], unit: str | None, table: Table, context: Context
) -> list[np.ndarray]:
    """The values of one sensor's columns, in the mission file's `unit` or, with none, in their commonest.

    Cells that mix units are converted one by one. A single unit that is not `unit` is an error.
    """
    used: Counter[str] = Counter()
    for column in columns:
        if unit:
            _check_heading(column.name, unit, table)
        if column.suffixes is not None:  # a dashboard writes zero with no prefix
            used.update(column.suffixes[np.abs(column.values) > 0].tolist())
    measures = {suffix: measure for suffix, _ in used.most_common() if (measure := measure_of(suffix))}
    if unit and (unknown := [suffix for suffix in used if suffix and suffix not in measures]):
        _warn_unknown(columns[0].name, unknown[0], unit, table)
    if not measures:
        return [column.values if unit else _as_first_headed(column, table, context) for column in columns]
    names = tuple(column.name for column in columns)
    target = unit or context.units.setdefault(names, next(iter(measures)))
    wanted = measure_of(target)
    assert wanted is not None
    others = {suffix: measure for suffix, measure in measures.items() if not measure.equals(wanted)}
    is_mixed = len({measure.factor for measure in measures.values()}) > 1
    for suffix, measure in others.items():
        if unit and (not is_mixed or measure.quantity != wanted.quantity):
            name, row = next(
                (column.name, int(np.argmax(column.suffixes == suffix)))
                for column in columns
                if column.suffixes is not None and suffix in column.suffixes
            )
            _contradiction(name, suffix, unit, table, table.place(row))
    others = {suffix: measure for suffix, measure in others.items() if measure.quantity == wanted.quantity}
    if others:
        table.warn(
            f"the cells of '{names[0]}' and the fields beside it mix {', '.join(others)} with {target}. "
            f"Each was converted to {target}."
        )
    return [_converted(column, others, wanted) for column in columns]


def _converted(column: Written, measures: dict[str, Measure], wanted: Measure) -> np.ndarray:
    values = column.values
    if column.suffixes is not None:
        for suffix, measure in measures.items():
            values = np.where(column.suffixes == suffix, values * (measure.factor / wanted.factor), values)
    return values


def _as_first_headed(column: Written, table: Table, context: Context) -> np.ndarray:
    """A column with no unit in the mission file, in the unit that its heading had in the first table."""
    label = next(filter(measure_of, table.labels_of(column.name)), None)
    if label is None:
        return column.values
    first = context.units.setdefault((column.name.replace(label, ""), "heading"), label)
    own, wanted = measure_of(label), measure_of(first)
    if not own or not wanted or own.equals(wanted) or own.quantity != wanted.quantity:
        return column.values
    table.warn(f"'{column.name}' is in {label}, and was converted to the {first} of an earlier table.")
    return column.values * (own.factor / wanted.factor)


def unit_in_name(name: str) -> str:
    """The unit at the end of a name such as `gyro_x_rad_s`, or empty."""
    ending = _UNIT_ENDING.search(name)
    return re.sub(r"(?i)(deg|rad)_?(per_?|p)?s", r"\1/s", ending[1]) if ending else ""


def unit_column(table: Table, name: str) -> Column | None:
    """The column that gives each row's unit of the column `name`: `NAME_unit`, or else `unit`."""
    texts = {plain(heading): column for heading, column in table.columns.items() if is_text(column)}
    for pattern in (f"{re.escape(plain(name))}\\.?({_UNIT_COLUMN})", _UNIT_COLUMN):
        for heading, column in texts.items():
            if re.fullmatch(pattern, heading):
                return column
    return None


def _without_description(label: str) -> str:
    """`rad/s, body frame` as `rad/s`."""
    if re.fullmatch(r"column \d+", label):  # as `distinct_names` marks a repeated heading
        return ""
    return " ".join(word for word in re.split(r"[\s,;]+", label) if not _DESCRIBES.fullmatch(word))


def _warn_unknown(name: str, label: str, unit: str, table: Table) -> None:
    table.warn(
        f"'{name}' is marked '{label}', which is not a known unit, and was read in the mission file's "
        f"{unit}. Check that it needs no scale."
    )


def _check_heading(name: str, unit: str, table: Table) -> None:
    wanted = measure_of(unit)
    assert wanted is not None
    for label in filter(None, map(_without_description, table.labels_of(name))):
        measure = measure_of(label)
        if (measure and not measure.equals(wanted)) or _COUNTS.fullmatch(label):
            _contradiction(name, label, unit, table, None)
        elif not measure:
            _warn_unknown(name, label, unit, table)
    if (units := unit_column(table, name)) is not None:  # it may be of another sensor in the same row
        for label in pc.unique(units.drop_null()).to_pylist():
            measure = measure_of(label)
            if measure and measure.quantity == wanted.quantity and not measure.equals(wanted):
                _contradiction(name, label, unit, table, None)
    # Names and definitions outlive the units that they were written for, so these only warn.
    for label, where in (
        (unit_in_name(name), "name"),
        (table.units.get(name.partition("[")[0], ""), "definition"),
    ):
        if (measure := measure_of(label)) and not measure.equals(wanted):
            table.warn(f"the {where} of '{name}' says {label}, but it was read in the mission file's {unit}.")


def _contradiction(name: str, label: str, unit: str, table: Table, place: str | None) -> None:
    """An error, unless the label is of something that a sensor's raw output may be."""
    cause, measure, wanted = (
        f"'{name}' is marked {label}, but the mission file says {unit}",
        measure_of(label),
        measure_of(unit),
    )
    if found := known_unit(label):
        remedy = f'Set unit = "{found}", or export the whole column in one unit.'
    elif measure and wanted and measure.quantity == wanted.quantity:
        remedy = f"Set scale = {measure.factor / wanted.factor:g}."
    else:
        table.warn(f"{cause}. Check that it needs no scale.")
        return
    raise InputError(cause, remedy, table.path, place)
