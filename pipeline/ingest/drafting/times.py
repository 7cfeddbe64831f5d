"""Guessing a source's time."""

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from adcs_ground.time import DAY
from pipeline.ingest.drafting.names import median, numbers, words
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.table import Account, Context, Table, is_text
from pipeline.ingest.tables.time_labels import stated_by, unit_of
from pipeline.ingest.times.clocks import read_times
from pipeline.ingest.times.epochs import FARTHEST_NS, stated_epoch
from pipeline.ingest.times.scales import NO_ZONE
from pipeline.mission.sources import SourceKeys, TimeKeys

_TIME_LIKE = re.compile(
    r"time|date|julian|utc|epoch|rtc|clock|stamp|unix|received|(^|_)(t|ts|met|obt|m?jd|sec(ond)?s?)($|_)"
)
_CALENDAR = {
    "year": "year|yr",
    "month": "month|mon",
    "day": "day|doy",
    "hour": "hour|hr",
    "minute": "min|minute",
    "second": "sec|second",
    "millisecond": "msec|ms|millisecond",
    "microsecond": "usec|us|microsecond",
}
_NUMBER_FORMATS = (
    "unix",
    "unix_ms",
    "unix_us",
    "unix_ns",
    "gps",
    "j2000",
    "cuc",
    "jd",
    "mjd",
    "excel",
    "datenum",
    "gmat_mjd",
)
_EPOCHS: list[dict[str, str]] = [
    {},
    {"epoch": "2000-01-01T00:00:00"},
    {"epoch": "1980-01-06T00:00:00", "scale": "GPS"},
    {"epoch": "1970-01-01T00:00:00", "scale": "UTC"},
    {"epoch": "1980-01-01T00:00:00"},  # the default of cFS
]
_FRACTIONS = {"ms": "ms|msecs?|millis.*", "us": "us|usecs?|micros.*", "ns": "ns|nsecs?|nanos.*"}
_DAYS = {
    r"(19|20)\d{6}": ("%Y%m%d",),
    r"(19|20)\d{5}": ("%Y%j",),
    r"\d{5,6}": ("%y%m%d", "%d%m%y"),  # the second is NMEA's
    r"\d{4}-\d\d-\d\d": ("%Y-%m-%d",),
}
_HOURS = {r"\d{1,6}": ("%H%M%S",), r"\d{1,6}(\.\d+)?": ("%H%M%S.%f",), r"\d\d?:\d\d:\d\d": ("%H:%M:%S",)}
_WHOLE_DATES = {r"(19|20)\d{12}": ("%Y%m%d%H%M%S",), r"(19|20)\d{12}(\.\d+)?": ("%Y%m%d%H%M%S.%f",)}
_YEAR_2001 = 11_323 * DAY  # an uptime taken for J2000 seconds falls in 2000
_NEAR_THE_ORBIT = 1000 * DAY
_ROWS_TRIED = 5000


@dataclass(frozen=True)
class TimeGuess:
    entry: Entry
    fields: list[str]
    times: Times | None = None
    """Of the table's first rows."""


def guess_time(table: Table, orbit_time: int | None) -> TimeGuess:
    """Among the fields that are likeliest to be the time, the format that gives the likeliest dates.

    Those are the nearest to the orbit's or, with no orbit, the latest that are not in the future.
    """
    table = replace(table, account=Account()).rows(np.arange(min(len(table), _ROWS_TRIED)))
    options, doubt, fitting = time_options(table), None, list[tuple[float, TimeGuess]]()
    for keys in options:
        fields = keys.get("fields") or [keys["field"]]
        if not len(table):
            return TimeGuess(
                Entry("time", keys, "from the names alone; check the format, epoch and scale"), fields
            )
        if fitting and fields != fitting[0][1].fields:
            break
        try:
            fitting += _tried(table, keys, fields, orbit_time)
        except InputError as error:
            if "day from the month" in error.cause:
                doubt = doubt or Entry(
                    "time",
                    keys | {"format": "%d/%m/%Y %H:%M:%S"},
                    "the day could be the month; give the pattern",
                    todo=True,
                )
            elif "settle its zone" in error.cause or "say that they are in UTC" in error.cause:
                doubt = doubt or Entry(
                    "time",
                    keys | {"zone": "Europe/Berlin"},
                    "the times are marked as local; give their zone",
                    todo=True,
                )
    if fitting:
        return min(fitting, key=lambda pair: pair[0])[1]
    if doubt:
        return TimeGuess(doubt, [])
    field = next((keys["field"] for keys in options if "field" in keys), "time")
    tick = _tick_s(table, field)
    counter = {
        "field": field,
        "format": "elapsed",
        **({"tick_s": tick} if tick != 1 else {}),
        "epoch": "2026-01-01T00:00:00",
    }
    return TimeGuess(
        Entry("time", counter, "no field holds dates; give the epoch of a counter", todo=True), [field]
    )


def _tried(
    table: Table, keys: dict[str, Any], fields: list[str], orbit_time: int | None
) -> list[tuple[float, TimeGuess]]:
    """The guess and how far off its dates are, or nothing if they are unlikely."""
    trial = replace(table, account=Account())
    context = Context(None if orbit_time is None else (orbit_time, orbit_time))
    times, undated = read_times(trial, SourceKeys(files=("",), time=TimeKeys(**keys)), context)
    known = times[~undated["no time"]]
    if len(known) <= len(times) / 2:
        return []
    middle, now = float(np.percentile(known, 50, method="lower")), time.time_ns()
    if orbit_time is None:
        # Simulated data may lie in the future, but any past date is likelier.
        off, likely = (
            abs(middle - now) + (middle > now + DAY) * 2.0 * now,
            _YEAR_2001 < middle < now + 25 * 365 * DAY,
        )
    else:
        off, likely = abs(middle - orbit_time), abs(middle - orbit_time) < _NEAR_THE_ORBIT
    why = f"this dates the data around {np.datetime64(int(middle), 'ns').astype('datetime64[D]')}"
    if any(NO_ZONE in text for text in trial.account.warnings):
        why += '; it has no zone, so add zone = "UTC" or the one it is in'
    return (
        [(off, TimeGuess(Entry("time", keys, why), fields, times))] if likely or "format" not in keys else []
    )


def _tick_s(table: Table, field: str) -> float:
    named = next(
        (unit for unit, pattern in _FRACTIONS.items() if re.search(f"(^|_)({pattern})$", words(field))), None
    )
    return (unit_of(table, field) or {"ms": 10**6, "us": 10**3, "ns": 1, None: 10**9}[named]) / 10**9


def time_options(table: Table) -> list[dict[str, Any]]:
    """What the source's `time` could be, the likeliest first."""
    names = {
        name: words(name)
        for name, column in table.columns.items()
        if is_text(column) or column.ndim == 1 or (column.shape[1:] == (2,) and name in table.statements)
    }
    likely = [name for name, text in names.items() if _TIME_LIKE.search(text)]
    dated = [name for name in dict.fromkeys([*likely, *names]) if len(table) and holds_dates(table, name)][
        :20
    ]
    dates: list[dict[str, Any]] = [{"field": name} for name in dated]
    pairs = [{"fields": list(pair)} for pair in pairwise(dated)]
    dates = pairs + dates if dated and _holds_days(table, dated[0]) else dates + pairs
    if milliseconds := next(
        (name for name, text in names.items() if re.fullmatch(_FRACTIONS["ms"], text)), None
    ):
        dates[:0] = [{"fields": [name, milliseconds], "fraction": "ms"} for name in dated[:1]]
    counts = [
        {"field": name, "format": kind}
        for name in [name for name in likely if name not in dated][:20]
        for kind in sorted(_NUMBER_FORMATS, key=lambda kind: kind not in names[name])
        if kind == "unix" or "uptime" not in names[name]
    ]

    def is_second_best(keys: dict[str, Any]) -> bool:
        """The time at which a station heard a frame, or the bounds of a query."""
        name = keys.get("field", "")
        is_a_stations = bool(table.stored) and name not in table.stored
        return is_a_stations or bool(
            re.search("receiv|recept|observ|^(start|stop)$", names.get(name, str(keys)))
        )

    segmented = _segmented(table, names)
    coarse = {keys["fields"][0] for keys in segmented}  # its epoch may be stated, but it is only a part
    own = [keys for keys in dates if not is_second_best(keys) and keys.get("field") not in coarse]
    return own + _in_digits(table, names) + segmented + counts + [keys for keys in dates if keys not in own]


def _in_digits(table: Table, names: dict[str, str]) -> list[dict[str, Any]]:
    """Dates and times of day written as numbers, such as 210419 and 174811, in two columns or in one."""

    def patterns(name: str, known: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
        column = table.columns[name][:_ROWS_TRIED]
        cells = {
            str(cell).strip().removesuffix(".0")
            for cell in (column.to_pylist() if is_text(column) else column)
        }
        shapes = (
            form for form in known if sum(bool(re.fullmatch(form, cell)) for cell in cells) > 0.8 * len(cells)
        )
        return known.get(next(shapes, ""), ())

    dates = [name for name, text in names.items() if re.search(r"date|day|ymd|doy", text)][:5]
    clocks = [name for name, text in names.items() if re.search(r"time|utc|hms|hhmm|stamp|epoch", text)][:5]
    pairs: list[dict[str, Any]] = [
        {"fields": [date, clock], "format": f"{day} {hours}"}
        for date, clock in product(dates, clocks)
        if date != clock
        for day, hours in product(patterns(date, _DAYS), patterns(clock, _HOURS))
    ]
    whole = [(name, form) for name in dict.fromkeys(dates + clocks) for form in patterns(name, _WHOLE_DATES)]
    return pairs + [{"field": name, "format": form} for name, form in whole]


def _holds_days(table: Table, name: str) -> bool:
    """Dates with no time of day, which is then in the next column."""
    column = table.columns[name][:20]
    if is_text(column):
        return not any(":" in (cell or "") for cell in column.to_pylist())
    return column.dtype.kind == "M" and bool((column == column.astype("datetime64[D]")).all())


def holds_dates(table: Table, name: str) -> bool:
    column = table.columns[name]
    with suppress(InputError):  # reading the times will say what is wrong with their labels
        stated = stated_by(table, [name])[0]
        if stated.epoch and stated.unit_ns:
            return True
    if not is_text(column):
        return bool(column.dtype.kind == "M")
    return any(re.search(r"\d[:/T]\d|\d-\w+-\d|\d\.\d+\.\d", cell or "") for cell in column[:20].to_pylist())


def _stated_epoch(table: Table, name: str) -> list[dict[str, str]]:
    with suppress(InputError):
        stated = stated_by(table, [name])[0]
        if stated.epoch and abs(epoch := stated_epoch(stated, table)) < FARTHEST_NS:
            return [{"epoch": str(np.datetime64(epoch // 10**6, "ms")), "scale": stated.scale or "UTC"}]
    return []


def _segmented(table: Table, names: dict[str, str]) -> list[dict[str, Any]]:
    """Times in several fields: calendar parts, day and millisecond, week and second, coarse and fine."""

    def first(pattern: str) -> str | None:
        return next((name for name, text in names.items() if re.search(f"({pattern})$", text)), None)

    options: list[dict[str, Any]] = []
    parts = {part: name for part, pattern in _CALENDAR.items() if (name := first(f"(^|_)({pattern})"))}
    if {"year", "day", "second"} <= parts.keys():
        kinds = ["day_of_year" if part == "day" and "month" not in parts else part for part in parts]
        options.append({"format": "calendar", "fields": list(parts.values()), "parts": kinds})
    day, milliseconds, microseconds = first("days?|doy"), first("ms|msec|millis.*"), first("us|usec|micros.*")
    if day and milliseconds:
        options.append(
            {"format": "cds", "fields": [day, milliseconds] + ([microseconds] if microseconds else [])}
        )
    week, seconds, fine = (
        first("week"),
        first("(?<!sub)(?<![mun])(?<!milli)(?<!micro)(?<!nano)sec(ond)?s?|tow|coarse|time_s"),
        first("fine|sub_?sec.*"),
    )
    if week and seconds:
        options.append({"format": "gps", "fields": [week, seconds]})
    if seconds and fine:
        bits = 32 if median(numbers(table, [fine])) >= 2**16 else 16
        if fine in table.stored:
            bits = table.stored[fine].bits
        options += [
            {"format": "cuc", "fields": [seconds, fine], "fine_bits": bits, **epoch}
            for epoch in _stated_epoch(table, seconds) or _EPOCHS
        ]
    for unit, pattern in _FRACTIONS.items():
        if seconds and (fraction := first(f"(^|_)({pattern})")):
            options += [
                {"format": kind, "fields": [seconds, fraction], "fraction": unit}
                for kind in ("unix", "gps", "j2000", "cuc")
            ]
    return options
