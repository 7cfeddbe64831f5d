"""The tables of a FITS file. Needs the `fits` extra."""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.table import Table, matching
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import check_expansion

_MJD_OF_1970 = 40587


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    """Each table that has the time column or, if `sheet` names extensions, each of those."""
    sheets = {
        name.upper() for name in ([source.sheet] if isinstance(source.sheet, str) else source.sheet or "*")
    }
    tables = []
    with reading_as("FITS", file, extra="fits"), warnings.catch_warnings(action="ignore"):
        from astropy.io import fits

        with fits.open(io.BytesIO(file.data), disable_image_compression=True) as units:
            found = [one for one in units if isinstance(one, fits.BinTableHDU | fits.TableHDU)]
            found = [one for one in found if sheets & {"*", one.name.upper()}]
            if not found:
                raise InputError("holds no such FITS table", "Check the source's files and sheet.", file.path)
            timed = [one for one in found if not wanted or matching(wanted[0], one.columns.names)]
            for unit in timed or found[:1]:
                check_expansion(unit.size, len(file.data), file.path)
                header = {**units[0].header, **unit.header}
                for table in tables_by_time(file, _variables(unit, header), wanted, header):
                    tables.append(replace(table, place_name=f"extension '{unit.name}', row"))
    yield from tables


def _variables(unit: Any, header: dict[str, Any]) -> dict[str, Variable]:
    variables = {}
    for column in unit.columns:
        values, attributes = unit.data[column.name], {"units": column.unit or ""}
        if column.null is not None and isinstance(column.null, int):
            attributes["missing_value"] = column.null * (column.bscale or 1) + (column.bzero or 0)
        if column.name.upper() == "TIME" and (epoch := _reference_time(header)):
            attributes["units"] = f"{column.unit or header.get('TIMEUNIT', 's')} since {epoch}"
        dimensions = tuple(f"axis {axis}" for axis in range(values.ndim))
        variables[column.name] = Variable(
            values.shape, values.itemsize, partial(np.array, values), attributes, dimensions
        )
    return variables


def _reference_time(header: dict[str, Any]) -> str | None:
    """What TIME counts from, on the scale of TIMESYS (FITS Standard 4.0, section 9.2.2)."""
    if "MJDREFI" in header or "MJDREF" in header:
        days, rest = (
            (header["MJDREFI"], header.get("MJDREFF", 0))
            if "MJDREFI" in header
            else divmod(header["MJDREF"], 1)
        )
        start = np.datetime64(int(days) - _MJD_OF_1970, "D") + np.timedelta64(round(rest * 86_400e6), "us")
    elif "DATEREF" in header:
        start = np.datetime64(header["DATEREF"], "us")
    else:
        return None
    offset_s = header.get("TIMEOFFS", header.get("TIMEZERO", 0)) * (
        86_400 if header.get("TIMEUNIT") == "d" else 1
    )
    return str(start + np.timedelta64(round(offset_s * 1e6), "us"))
