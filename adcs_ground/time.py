"""One continuous time scale: int64 nanoseconds of TAI since 1970-01-01T00:00:00 TAI.

UTC exists only where data enters or leaves. Leap seconds come from skyfield's built-in table.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adcs_ground.arrays import Floats, Mask, Times

if TYPE_CHECKING:
    from skyfield.timelib import Time, Timescale

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
UNIX_EPOCH_JD = 2440587.5
TT_MINUS_TAI = 32_184_000_000
TAI_MINUS_GPS = 19 * SECOND


@cache
def timescale() -> "Timescale":
    from skyfield.api import load

    return load.timescale(builtin=True)


@cache
def leap_table() -> tuple[Times, Times]:
    """The Unix nanoseconds that end each leap second, and TAI − UTC before the first and after each."""
    scale = timescale()
    ends = np.rint(scale.leap_dates - UNIX_EPOCH_JD).astype(np.int64) * DAY
    offsets = np.r_[scale.leap_offsets[0] - 1, scale.leap_offsets].astype(np.int64) * SECOND
    return ends, offsets


def from_unix_ns(unix_ns: ArrayLike) -> Times:
    """TAI from a UTC count that, like Unix time and numpy's dates, has 86,400 s in every day."""
    unix = np.asarray(unix_ns, dtype=np.int64)
    ends, offsets = leap_table()
    return unix + offsets[np.searchsorted(ends, unix, side="right")]


def to_unix_ns(times: ArrayLike) -> Times:
    """The inverse of `from_unix_ns`. A leap second has no Unix name, and repeats 23:59:59."""
    tai = np.asarray(times, dtype=np.int64)
    ends, offsets = leap_table()
    return tai - offsets[np.searchsorted(ends + offsets[:-1], tai, side="right")]


def in_leap_second(times: ArrayLike) -> Mask:
    return from_unix_ns(to_unix_ns(times)) != np.asarray(times)


def from_utc(dates: Any) -> Times:
    """TAI from ISO 8601 text (23:59:60 included), datetimes or pandas times. No time zone means UTC."""
    import pandas as pd

    index = dates if isinstance(dates, pd.Index) else pd.Index(np.atleast_1d(dates))
    leap = np.zeros(len(index), dtype=bool)
    if index.inferred_type == "string":
        leap = np.asarray(index.str.contains(r"\d\d:\d\d:60"), dtype=bool)
        index = index.str.replace(r"(\d\d:\d\d):60", r"\1:59", regex=True)
    elif len(index) and pd.api.types.is_numeric_dtype(index):
        raise ValueError("a bare number is not a date")
    parsed = pd.to_datetime(index, utc=True, format="ISO8601").tz_localize(None).as_unit("ns")
    if parsed.hasnans:
        raise ValueError("a date is missing")
    return from_unix_ns(parsed.to_numpy().view(np.int64)) + leap * SECOND


def to_iso(times: ArrayLike) -> NDArray[np.str_]:
    """ISO 8601 UTC with `Z`: microseconds, or nanoseconds if any of the times needs them."""
    tai = np.atleast_1d(np.asarray(times, dtype=np.int64))
    dates = to_unix_ns(tai).view("datetime64[ns]")
    text = np.datetime_as_string(dates, unit="ns" if np.any(tai % 1000) else "us", timezone="UTC")
    for row in np.flatnonzero(in_leap_second(tai)):
        text[row] = text[row].replace("23:59:59", "23:59:60")
    return text


def describe(time: int | np.integer) -> str:
    """One time, to the second, for a message."""
    return str(to_iso(time)[0])[:19] + "Z"


def seconds_since(times: ArrayLike, origin: int | np.integer) -> Floats:
    return (np.asarray(times, dtype=np.int64) - origin) / SECOND


def to_skyfield(times: Times) -> "Time":
    days, rest = np.divmod(times, DAY)
    return timescale().tai_jd(UNIX_EPOCH_JD + days, rest / DAY)
