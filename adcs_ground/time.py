"""One continuous time scale: int64 nanoseconds of TAI since 1970-01-01T00:00:00 TAI.

UTC exists only where data enters or leaves. Leap seconds come from skyfield's built-in table.
"""

import sys
from datetime import date
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from skyfield.timelib import Time, Timescale

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
UNIX_EPOCH_JD = 2440587.5
TT_MINUS_TAI = 32_184_000_000
TAI_MINUS_GPS = 19 * SECOND
NO_TIME = np.iinfo(np.int64).max
"""Stands for a missing time: nothing is known at it."""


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
    """TAI from one time or N times, each a date in UTC or a time that knows its own scale.

    Args:
        dates: ISO 8601 text (23:59:60 included), datetimes, or numpy or pandas times, which are UTC unless
            they carry a zone; or the `Time` of astropy or skyfield, in any scale.

    Raises:
        ValueError: A time is missing, cannot be read, or is of another type.
    """
    times = from_dates(dates)
    if np.any(times == NO_TIME):
        raise ValueError("a date is missing")
    return times


def from_dates(dates: Any) -> Times:
    """As `from_utc`, but a missing time becomes `NO_TIME`."""
    import pandas as pd

    if isinstance(dates, _scaled_types()):
        return _from_scaled(dates)
    if has_scaled_times(dates):
        return np.concatenate([from_dates(part) for part in dates])
    index = pd.Index(dates if np.ndim(dates) else np.atleast_1d(dates))
    times = np.full(len(index), NO_TIME)
    times[index.notna()] = _from_calendar(index.dropna())
    return times


def has_scaled_times(values: Any) -> bool:
    """Whether this is a `Time` of astropy or skyfield, or a sequence that holds one."""
    is_array = getattr(values, "dtype", None) is np.dtype(object) and np.ndim(values)
    kinds = set(map(type, values)) if is_array or isinstance(values, list | tuple) else {type(values)}
    return any(issubclass(kind, _scaled_types()) for kind in kinds)


def _scaled_types() -> tuple[type, ...]:
    """A library that was never imported has made no time, so it need not be imported or installed."""
    modules = map(sys.modules.get, ("astropy.time", "skyfield.timelib"))
    return tuple(module.Time for module in modules if module and hasattr(module, "Time"))


def _from_scaled(time: Any) -> Times:
    """Both libraries hold a Julian date in two parts, which together are exact to a nanosecond."""
    if not hasattr(time, "scale"):  # skyfield's
        parts = time.whole, time.tai_fraction, False
    elif time.scale == "local":
        raise InputError("an astropy Time on the local scale is no known moment", "Give it its true scale.")
    else:
        parts = time.tai.jd1, time.tai.jd2, time.mask
    whole, fraction, missing = map(np.ravel, np.broadcast_arrays(*map(np.asarray, parts)))
    missing = missing | ~np.isfinite(whole + fraction)
    days, rest = np.divmod(np.where(missing, 0, whole - UNIX_EPOCH_JD), 1)
    rest += np.where(missing, 0, fraction)
    if np.any(np.abs(days + rest) >= NO_TIME // DAY):
        raise InputError("a time is outside the years 1678 to 2261", "Check its format and its unit.")
    return np.where(missing, NO_TIME, days.astype(np.int64) * DAY + np.rint(rest * DAY).astype(np.int64))


def _from_calendar(index: "pd.Index") -> Times:
    import pandas as pd

    if len(index) and pd.api.types.is_numeric_dtype(index):
        raise ValueError("a bare number is not a date")
    leap = np.zeros(len(index), dtype=bool)
    if index.inferred_type == "string":
        leap = np.asarray(index.str.contains(r"\d\d:\d\d:60"), dtype=bool)
        index = index.str.replace(r"(\d\d:\d\d):60", r"\1:59", regex=True)
    elif index.dtype.kind != "M":
        # pandas reads any other object by its text, which need not be in UTC.
        for stranger in (value for value in index if not isinstance(value, str | date | np.datetime64)):
            raise InputError(
                f"a value of type {type(stranger).__name__} is not a date whose time scale is known",
                "Give ISO 8601 text, a datetime, a numpy or pandas time, or a Time of astropy or skyfield.",
            )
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
