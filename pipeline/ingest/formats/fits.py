"""The tables of a FITS file. Needs the `fits` extra."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from adcs_ground.time import UNIX_EPOCH_JD
from pipeline.ingest.table import Statement, Table, matching
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import check_expansion

_JD_OF_MJD = Fraction("2400000.5")
_FIRST_LEAP_JD = Fraction("2441317.5")  # 1972, since when UTC has had leap seconds
_EARLIEST_DATE_JD = 2_400_000
_UNITS_S = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_SCALE = re.compile(r"(TAI|IAT|TT|TDT|ET|TDB|TC[GB]|UTC|GMT|UT1?|GPS|LOCAL)(\(.*\))?")
_ON_THE_REFERENCE = re.compile(r"t|(\w+_)?(time|met|obt)(_\w+)?|t?(start|stop)", re.IGNORECASE)


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    """Each table that has the time column or, if `sheet` names extensions, each of those."""
    sheets = {
        name.upper() for name in ([source.sheet] if isinstance(source.sheet, str) else source.sheet or "*")
    }
    tables = []
    with reading_as("FITS", file, extra="fits"), warnings.catch_warnings(action="ignore"):
        from astropy.io import fits

        with fits.open(io.BytesIO(file.data), disable_image_compression=True) as units:
            found = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
            found = [unit for unit in found if sheets & {"*", unit.name.upper()}]
            if not found:
                raise InputError("holds no such FITS table", "Check the source's files and sheet.", file.path)
            timed = [unit for unit in found if not wanted or matching(wanted[0], unit.columns.names)]
            for unit in timed or found[:1]:
                check_expansion(unit.size, len(file.data), file.path)
                header = {**units[0].header, **unit.header}
                for table in tables_by_time(file, _variables(unit, header, wanted), wanted, {}):
                    tables.append(replace(table, place_name=f"extension '{unit.name}', row"))
    yield from tables


def _variables(unit: Any, header: dict[str, Any], wanted: Sequence[str]) -> dict[str, Variable]:
    variables = {}
    for column in unit.columns:
        values, attributes = unit.data[column.name], {"units": column.unit or ""}
        if column.null is not None and isinstance(column.null, int):
            attributes["missing_value"] = column.null * (column.bscale or 1) + (column.bzero or 0)
        statements: tuple[Statement, ...] = ()
        is_coordinate = _SCALE.fullmatch(column.coord_type or "") or column.coord_type == "TIME"
        is_wanted = wanted and matching(wanted[0].partition("[")[0], [column.name])
        if is_coordinate or is_wanted or _ON_THE_REFERENCE.fullmatch(column.name):
            statements = tuple(_statements(column, header, bool(is_coordinate)))
        if is_coordinate and (column.coord_ref_value or column.coord_ref_point or column.coord_inc):
            step = column.coord_inc or 1.0
            start = (column.coord_ref_value or 0.0) - step * (column.coord_ref_point or 0.0)
            attributes |= {"scale_factor": step, "add_offset": start, "units": column.coord_unit or ""}
        dimensions = tuple(f"axis {axis}" for axis in range(values.ndim))
        variables[column.name] = Variable(
            values.shape, values.itemsize, partial(np.array, values), attributes, dimensions, (), statements
        )
    return variables


def _statements(column: Any, header: dict[str, Any], is_coordinate: bool) -> Iterator[Statement]:
    """What the keywords say of a column of times (FITS Standard 4.0, section 9). Its own come first."""
    key, scale = ("TCTYP", column.coord_type)
    if not _SCALE.fullmatch(scale or ""):
        key, scale = "TIMESYS", str(header.get("TIMESYS", "")).strip()
    if scale:
        yield Statement({"ET": "TT"}.get(scale, scale.partition("(")[0]), f"{key} = {scale}")
    unit = str(column.coord_unit or column.unit or header.get("TIMEUNIT", "s")).strip()
    reference, origin = _reference_jd(header) or (_JD_OF_MJD if is_coordinate else None, "no MJDREF")
    if reference is None or column.format.endswith("A") or column.format.startswith("A"):
        return
    offset = _sum_of(header, "TIMEOFFS") or _sum_of(header, "TIMEZERO", "TIMEZERI", "TIMEZERF") or 0
    epoch = reference + offset * _UNITS_S.get(str(header.get("TIMEUNIT", "s")).strip(), 1) / Fraction(86_400)
    if epoch < _EARLIEST_DATE_JD:
        date = f"JD {float(epoch):.11f}"
    else:
        date = str(np.datetime64(round((epoch - Fraction(UNIX_EPOCH_JD)) * 86_400 * 10**6), "us"))
    # Only of these columns does the standard say that they count from the reference.
    yield Statement(f"{unit} since {date}", origin, is_firm=is_coordinate or column.name.upper() == "TIME")
    if scale.partition("(")[0] in ("", "UTC", "GMT") and epoch >= _FIRST_LEAP_JD:
        yield Statement("with leap seconds", "time elapsed in UTC", is_firm=False)


def _reference_jd(header: dict[str, Any]) -> tuple[Fraction, str] | None:
    """What times count from, on their own scale, and the keyword that says so."""
    for key, zero in (("MJDREF", _JD_OF_MJD), ("JDREF", 0), ("BJDREF", 0)):
        if (days := _sum_of(header, key, f"{key}I", f"{key}F")) is not None:
            return zero + days, f"{key} = {float(days):.12g}"
    if "DATEREF" not in header:
        return None
    microseconds = int(np.datetime64(header["DATEREF"].removesuffix("Z"), "us").astype(np.int64))
    return Fraction(UNIX_EPOCH_JD) + Fraction(microseconds, 86_400 * 10**6), f"DATEREF = {header['DATEREF']}"


def _sum_of(header: dict[str, Any], key: str, *parts: str) -> Fraction | None:
    """A keyword's value. One that is given in a whole and a fractional part has precedence."""
    given = [part for part in parts if part in header] or [key] * (key in header)
    return sum((Fraction(header[part]) for part in given), Fraction()) if given else None
