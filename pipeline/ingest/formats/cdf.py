"""NASA's Common Data Format: the variables that vary with the source's time variable."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.table import Column, Statement, Table, plain
from pipeline.ingest.tables.time_labels import stated_by
from pipeline.ingest.tables.time_statements import statements_in
from pipeline.ingest.tables.variables import reading_as
from pipeline.ingest.unpacking import Content
from pipeline.mission.keys import suggestion
from pipeline.mission.sources import SourceKeys
from pipeline.reading import CELLS, ROWS, check_expansion, check_limit

_J2000_NS = 946_728_000 * 10**9  # noon of 1 January 2000, on the calendar of TT
_YEAR_0_TO_1970_S = 62_167_219_200


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    with reading_as("CDF", file), file.on_disk() as path:
        _check_compressed_size(file)
        tables = list(_tables(path, len(file.data), wanted[0] if wanted else None))
    yield from (replace(table, path=file.path) for table in tables)


def _check_compressed_size(file: Content) -> None:
    """A file that is compressed as a whole states its size in its first record (the CCR)."""
    if file.data[4:8] == b"\xcc\xcc\x00\x01":
        size = file.data[28:36] if file.data.startswith(b"\xcd\xf3") else file.data[20:24]
        check_expansion(int.from_bytes(size), len(file.data), file.path)


def _tables(path: Path, stored_bytes: int, time_field: str | None) -> Iterator[Table]:
    """The table of one time or, with none given, of each time that other variables depend on."""
    import cdflib

    file = cdflib.CDF(path)  # a Path, since cdflib would fetch a string that looks like an address
    info = file.cdf_info()
    about = {name: file.varinq(name) for name in [*info.zVariables, *info.rVariables]}
    attributes = {name: file.varattsget(name) for name in about}
    filled = [name for name, variable in about.items() if variable.Last_Rec >= 0]
    # In the files of THEMIS, DEPEND_0 names an epoch with no records, and DEPEND_TIME the real time.
    times_of = {
        name: [str(own[key]) for key in ("DEPEND_0", "DEPEND_TIME") if key in own]
        for name, own in attributes.items()
    }
    firsts = [next((time for time in times if time in filled), None) for times in times_of.values()]
    likely = (
        list(dict.fromkeys(filter(None, firsts))) or [name for name in about if _is_date(about[name])][:1]
    )
    if time_field is not None:
        named = [name for name in about if plain(name) == plain(time_field)][:1]
        if not named:
            raise InputError(f"has no variable '{time_field}'", suggestion(time_field, likely or about), path)
        real = [
            times[1] for times in times_of.values() if times[:1] == named and times[1:] and times[1] in filled
        ]
        if real and named[0] not in filled:
            raise InputError(
                f"'{named[0]}' has no records", f"Use '{real[0]}', which DEPEND_TIME names.", path
            )
        likely = named
    for time in likely or [name for name in filled if "time" in name.lower()][:1]:
        rows = about[time].Last_Rec + 1
        check_limit(rows, ROWS, "records", path)
        names = [
            name
            for name, variable in about.items()
            if rows and variable.Rec_Vary and variable.Last_Rec + 1 == rows
            if name == time or time in (times_of[name] or [time])
        ]
        count = sum(rows * int(np.prod(about[name].Dim_Sizes or 1)) for name in names)
        check_limit(count, CELLS, "values", path)
        check_expansion(8 * count, stored_bytes, path)
        columns = {name: _column(file.varget(name), rows, about[name], attributes[name]) for name in names}
        units = {name: str(attributes[name].get("UNITS", "")) for name in names}
        table = Table(path, columns, np.arange(rows), "record", units=units, has_empty_cells=False)
        yield _with_scales(table, time, about, attributes[time], file.globalattsget())


def _is_date(variable: Any) -> bool:
    return bool(variable.Data_Type_Description.startswith(("CDF_EPOCH", "CDF_TIME")))


def _column(stored: Any, rows: int, variable: Any, attributes: dict[str, Any]) -> Column:
    values = np.asarray(stored)
    values = values.reshape(rows, -1) if values.size > rows else values.reshape(rows)
    return (
        _dates(values, variable.Data_Type_Description) if _is_date(variable) else _values(values, attributes)
    )


def _with_scales(
    table: Table, time: str, about: dict[str, Any], own: dict[str, Any], of_the_file: dict[str, Any]
) -> Table:
    """TT2000 defines its scale. The other dates are in UTC, unless an attribute gives another scale."""
    kinds = {name: about[name].Data_Type_Description for name in table.columns if _is_date(about[name])}
    scales = {name: "TT" if kind == "CDF_TIME_TT2000" else "UTC" for name, kind in kinds.items()}
    if scales.get(time) == "TT":
        return replace(table, scales=scales)
    unit = Statement(table.units.get(time, ""), f'UNITS = "{table.units.get(time)}"', is_firm=False)
    table = replace(table, statements={time: (*statements_in(own, [of_the_file]), unit)})
    if stated_by(table, [time])[0].scale not in (None, "UTC"):
        scales.pop(time, None)
    return replace(table, scales=scales)


def _dates(values: np.ndarray, kind: str) -> Column:
    if kind == "CDF_TIME_TT2000":
        known = np.abs(values.astype(float)) < 7e18
        ns = np.where(known, values, 0) + _J2000_NS
    else:
        seconds, rest = (
            (values.real, values.imag / 1e3) if kind == "CDF_EPOCH16" else (values // 1e3, values % 1e3 * 1e6)
        )
        known = np.abs(seconds - _YEAR_0_TO_1970_S) < 7e9
        ns = np.where(known, seconds - _YEAR_0_TO_1970_S, 0).astype(np.int64) * 10**9
        ns += np.rint(np.where(known, rest, 0)).astype(np.int64)
    return np.where(known, ns.view("datetime64[ns]"), np.datetime64("NaT", "ns"))


def _values(values: np.ndarray, attributes: dict[str, Any]) -> Column:
    if values.dtype.kind in "US":
        return pa.array([" ".join(np.atleast_1d(cell).astype(str)) for cell in values], pa.string())
    fill = np.asarray(attributes.get("FILLVAL", np.nan))
    if fill.dtype.kind not in "iuf":
        return values
    filled = np.isin(values, fill.astype(values.dtype) if values.dtype.kind == "f" else fill)
    return np.where(filled, np.nan, values) if filled.any() else values
