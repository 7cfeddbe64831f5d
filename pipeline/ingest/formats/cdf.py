"""NASA's Common Data Format: the variables that vary with the source's time variable."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.table import Column, Table, plain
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
        table = _read(path, len(file.data), wanted[0] if wanted else None)
    yield replace(table, path=file.path)


def _check_compressed_size(file: Content) -> None:
    """A file that is compressed as a whole states its size in its first record (the CCR)."""
    if file.data[4:8] == b"\xcc\xcc\x00\x01":
        size = file.data[28:36] if file.data.startswith(b"\xcd\xf3") else file.data[20:24]
        check_expansion(int.from_bytes(size), len(file.data), file.path)


def _read(path: Path, stored_bytes: int, time_field: str | None) -> Table:
    import cdflib

    file = cdflib.CDF(path)  # a Path, since cdflib would fetch a string that looks like an address
    info = file.cdf_info()
    about = {name: file.varinq(name) for name in [*info.zVariables, *info.rVariables]}
    dates = [
        name for name, one in about.items() if one.Data_Type_Description.startswith(("CDF_EPOCH", "CDF_TIME"))
    ]
    time = next((name for name in about if plain(name) == plain(time_field or dates[0])), None)
    if time is None:
        raise InputError(f"has no variable '{time_field}'", suggestion(str(time_field), dates or about), path)
    rows = about[time].Last_Rec + 1
    check_limit(rows, ROWS, "records", path)
    attributes = {
        name: file.varattsget(name)
        for name, one in about.items()
        if rows and one.Rec_Vary and one.Last_Rec + 1 == rows
    }
    names = [name for name, own in attributes.items() if name == time or own.get("DEPEND_0", time) == time]
    count = sum(rows * int(np.prod(about[name].Dim_Sizes or 1)) for name in names)
    check_limit(count, CELLS, "values", path)
    check_expansion(8 * count, stored_bytes, path)
    columns, scales = {}, {}
    for name in names:
        values, kind = np.asarray(file.varget(name)), about[name].Data_Type_Description
        values = values.reshape(rows, -1) if values.size > rows else values.reshape(rows)
        columns[name] = _dates(values, kind) if name in dates else _values(values, attributes[name])
        if name in dates:
            scales[name] = "TT" if kind == "CDF_TIME_TT2000" else "UTC"
    units = {name: str(attributes[name].get("UNITS", "")) for name in names}
    return Table(path, columns, np.arange(rows), "record", scales=scales, units=units, has_empty_cells=False)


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
