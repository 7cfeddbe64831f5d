"""A table from the named arrays of an HDF5, netCDF, MATLAB or FITS file: those as long as its time."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.table import Column, Statement, Table, matching
from pipeline.ingest.tables.time_statements import ORDINARY_CALENDARS, statements_in, text_of
from pipeline.ingest.unpacking import Content
from pipeline.mission.keys import suggestion
from pipeline.reading import CELLS, ROWS, check_expansion, check_limit

_TIME_LIKE = re.compile(r"time|date|epoch|utc|^t$", re.IGNORECASE)
_SMALL_FILE = 1 << 20


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    item_bytes: int
    load: Callable[[], np.ndarray]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """The names of its axes, if the file has any."""
    around: tuple[Mapping[str, Any], ...] = ()
    """The attributes of the groups that it is in, the nearest first."""
    statements: tuple[Statement, ...] = ()
    """Of its times, from elsewhere than attributes."""
    is_utc: bool = False
    """It holds dates whose type says that they are in UTC."""

    def text(self, *keys: str) -> str:
        return text_attribute(self.attributes, *keys)


def text_attribute(attributes: Mapping[str, Any], *keys: str) -> str:
    """The first of these attributes, in any letter case, that is there."""
    lower = {key.lower(): value for key, value in attributes.items()}
    return text_of(next((lower[key] for key in keys if key in lower), ""))


@contextmanager
def reading_as(kind: str, file: Content, extra: str | None = None) -> Iterator[None]:
    """Turns what a library raises into an error that says what to do."""
    try:
        yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        remedy = f"Install it with: pip install 'adcs-ground[{extra}]'"
        raise InputError(f"is in the {kind} format, which needs {error.name}", remedy, file.path) from None
    except Exception as error:  # the libraries raise whatever a damaged file happens to cause
        if isinstance(error, MemoryError) and len(file.data) > _SMALL_FILE:
            raise  # the machine's fault, where in a small file it is a damaged size
        raise InputError(
            f"is not a readable {kind} file ({error})", "Get the file again.", file.path
        ) from None


def tables_by_time(
    file: Content, variables: Mapping[str, Variable], wanted: Sequence[str], about: Mapping[str, Any]
) -> Iterator[Table]:
    """The table of the time `wanted[0]` or, with nothing wanted, of each likely time.

    `about` has the attributes of the whole file.
    """
    series = {
        name: variable
        for name, variable in variables.items()
        if math.prod(variable.shape) == max(variable.shape, default=0)
    }
    if wanted:
        times = matching(wanted[0], series) or matching(wanted[0].partition("[")[0], variables)
        if len(times) > 1:
            cause = f"has more than one variable that could be '{wanted[0]}': {', '.join(times)}"
            raise InputError(cause, "Give its whole path.", file.path)
        if not times:
            raise InputError(f"has no variable '{wanted[0]}'", suggestion(wanted[0], variables), file.path)
    else:
        usual = Counter(max(variable.shape, default=0) for variable in variables.values()).most_common(1)
        times = [
            name
            for name, variable in variables.items()
            if variable.statements or (name in series and _is_like_a_time(name, variable))
        ]
        times = (
            times
            or [
                name
                for name, variable in {**series, **variables}.items()
                if max(variable.shape, default=0) == usual[0][0]
            ][:1]
        )
    for time in times:
        yield _table(file, variables, time, about)


def _is_like_a_time(name: str, variable: Variable) -> bool:
    return bool(_TIME_LIKE.search(name.rpartition("/")[2])) or " since " in variable.text("units")


def _table(file: Content, variables: Mapping[str, Variable], time: str, about: Mapping[str, Any]) -> Table:
    clock = variables[time]
    rows = max(clock.shape, default=0)
    check_limit(rows, ROWS, "records", file.path)
    if (calendar := clock.text("calendar")).lower() not in ORDINARY_CALENDARS:
        raise InputError(f"'{time}' is on the {calendar} calendar", "Export real dates.", file.path)
    axes = {name: axis for name in variables if (axis := _time_axis(name, variables, time, rows)) is not None}
    check_limit(sum(math.prod(variables[name].shape) for name in axes), CELLS, "values", file.path)
    size = sum(math.prod(variables[name].shape) * max(variables[name].item_bytes, 8) for name in axes)
    check_expansion(size, len(file.data), file.path)
    columns = {name: _column(variables[name], axis) for name, axis in axes.items()}
    labels = {name: label for name in axes if (label := variables[name].text("units", "unit"))}
    return Table(
        file.path,
        {name: column for name, column in columns.items() if column is not None},
        np.arange(rows),
        "record",
        labels=labels,
        scales={name: "UTC" for name in axes if variables[name].is_utc},
        statements={time: clock.statements + statements_in(clock.attributes, [*clock.around, about])},
        has_empty_cells=False,
    )


def _time_axis(name: str, variables: Mapping[str, Variable], time: str, rows: int) -> int | None:
    """Which axis of a variable runs along the time. None if it has none, or belongs to another time."""
    variable, clock = variables[name], variables[time]
    if variable.dimensions and len(clock.dimensions) == 1:
        return (
            variable.dimensions.index(clock.dimensions[0])
            if clock.dimensions[0] in variable.dimensions
            else None
        )
    group, (own_group, _, leaf) = name.rpartition("/")[0], time.rpartition("/")
    if group != own_group and f"{group}/{leaf}".lstrip("/") in variables:
        return None
    return variable.shape.index(rows) if rows in variable.shape else None


def _column(variable: Variable, axis: int) -> Column | None:
    """With the CF conventions' fill values, scale and offset applied. None if not numbers or text."""
    values = np.moveaxis(np.asarray(variable.load()), axis, 0)
    values = values.reshape(len(values), *(size for size in values.shape[1:] if size != 1))
    if values.dtype.kind in "SUO":
        cells = [np.ravel(row).tolist() for row in values]
        if not all(isinstance(part, str | bytes) for cell in cells for part in cell):
            return None
        texts = (
            "".join(part.decode(errors="replace") if isinstance(part, bytes) else part for part in cell)
            for cell in cells
        )
        return pa.array([text.strip("\0 ") for text in texts], pa.string())
    if values.dtype.kind not in "biuf":
        return values if values.dtype.kind == "M" else None
    values = values.astype(values.dtype.newbyteorder("="))
    numbers = {key.lower(): np.ravel(value) for key, value in variable.attributes.items()}
    numbers = {key: value for key, value in numbers.items() if value.dtype.kind in "iuf" and len(value)}
    missing = np.zeros(values.shape, dtype=bool)
    for key in numbers.keys() & {"_fillvalue", "missing_value", "fillval"}:
        missing |= np.isin(
            values, numbers[key].astype(values.dtype) if values.dtype.kind == "f" else numbers[key]
        )
    if variable.text("_unsigned").lower() == "true" and values.dtype.kind == "i":
        values = values.view(f"u{values.itemsize}")
    low, high = numbers.get("valid_range", [-np.inf, np.inf])[0], numbers.get("valid_range", [np.inf])[-1]
    missing |= (values < numbers.get("valid_min", [low])[0]) | (values > numbers.get("valid_max", [high])[0])
    if numbers.keys() & {"scale_factor", "add_offset"}:
        values = (
            values.astype(float) * numbers.get("scale_factor", [1])[0] + numbers.get("add_offset", [0])[0]
        )
    return np.where(missing, np.nan, values) if missing.any() else values
