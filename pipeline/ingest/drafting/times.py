"""Guessing a source's time."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from adcs_ground.time import DAY
from pipeline.ingest.clocks import read_times
from pipeline.ingest.drafting.names import median, numbers, words
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.table import Table, is_text
from pipeline.mission.sources import SourceKeys, TimeKeys

_TIME_LIKE = re.compile(
    r"time|date|utc|epoch|rtc|clock|stamp|unix|received|(^|_)(t|ts|met|obt|m?jd|sec(ond)?s?)($|_)"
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
_NUMBER_FORMATS = ("unix", "unix_ms", "unix_us", "unix_ns", "gps", "j2000", "cuc", "jd", "mjd", "excel")
_YEARS_2001_TO_2050 = (11_323 * DAY, 29_220 * DAY)  # an uptime taken for J2000 seconds falls in 2000


def guess_time(table: Table, orbit_time: int | None) -> tuple[Entry, list[str]]:
    """The `time` entry, and the fields that it uses. A guess stands if it gives likely dates."""
    low, high = (
        _YEARS_2001_TO_2050 if orbit_time is None else (orbit_time - 1000 * DAY, orbit_time + 1000 * DAY)
    )
    options, doubt = _options(table), None
    for keys in options:
        fields = keys.get("fields") or [keys["field"]]
        if not len(table):
            return Entry("time", keys, "from the names alone; check the format, epoch and scale"), fields
        try:
            times, undated = read_times(table, SourceKeys(files=("",), time=TimeKeys(**keys)))
        except InputError as error:
            if "day from the month" in error.cause:
                doubt = doubt or keys
            continue
        known = times[~undated["no time"]]
        if len(known) > len(times) / 2 and ("format" not in keys or low < np.median(known) < high):
            middle = np.datetime64(int(np.median(known)), "ns").astype("datetime64[D]")
            return Entry("time", keys, f"this dates the data around {middle}"), fields
    if doubt:
        keys = doubt | {"format": "%d/%m/%Y %H:%M:%S"}
        return Entry("time", keys, "the day could be the month; give the pattern", todo=True), []
    field = next((keys["field"] for keys in options if "field" in keys), "time")
    counter = {"field": field, "format": "elapsed", "epoch": "2026-01-01T00:00:00"}
    return Entry("time", counter, "no field holds dates; give the epoch of a counter", todo=True), [field]


def _options(table: Table) -> list[dict[str, Any]]:
    names = {
        name: words(name) for name, column in table.columns.items() if is_text(column) or column.ndim == 1
    }
    likely = [name for name, text in names.items() if _TIME_LIKE.search(text)]
    dated = [name for name in dict.fromkeys([*likely, *names]) if len(table) and _holds_dates(table, name)]
    dates: list[dict[str, Any]] = [{"field": name} for name in dated[:20]]
    dates += [{"fields": list(pair)} for pair in pairwise(dated[:20])]
    counts = [
        {"field": name, "format": kind}
        for name in [name for name in likely if name not in dated][:20]
        for kind in sorted(_NUMBER_FORMATS, key=lambda kind: kind not in names[name])
    ]
    # A frame's own clock is better than the time at which a station heard it.
    heard = [keys for keys in dates if re.search("receiv|observ", str(keys))]
    return [keys for keys in dates if keys not in heard] + _segmented(table, names) + counts + heard


def _holds_dates(table: Table, name: str) -> bool:
    column = table.columns[name]
    if not is_text(column):
        return bool(column.dtype.kind == "M")
    return any(re.search(r"\d[:/T]\d|\d-\w+-\d|\d\.\d+\.\d", cell or "") for cell in column[:20].to_pylist())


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
        first("(?<!sub)(?<![mu])sec(ond)?s?|tow|coarse"),
        first("fine|sub_?sec.*"),
    )
    if week and seconds:
        options.append({"format": "gps", "fields": [week, seconds]})
    if seconds and fine:
        bits = 32 if median(numbers(table, [fine])) >= 2**16 else 16
        epochs = [{}, {"epoch": "2000-01-01T00:00:00"}, {"epoch": "1980-01-06T00:00:00", "scale": "GPS"}]
        epochs.append({"epoch": "1970-01-01T00:00:00", "scale": "UTC"})
        options += [
            {"format": "cuc", "fields": [seconds, fine], "fine_bits": bits, **epoch} for epoch in epochs
        ]
    return options
