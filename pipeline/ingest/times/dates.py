"""Dates written as text."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Ints, Mask
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, SECOND
from pipeline.ingest.tables.cells import distinct

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNIX_ORDINAL = date(1970, 1, 1).toordinal()
_CLOCK = re.compile(
    r"(?<!\d)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?![:\d])"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:utc|gmt|ut|z)? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?: ?\(?utc\)?)?"
)
_COMPACT = re.compile(r"^(\d{4})-?(\d\d)-?(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)(?!\d)")
_ORDINAL = re.compile(r"^(\d{4})[-:/ ](\d{3})[t:/ -]")
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|of)\b|(?<=\d)(st|nd|rd|th|t)\b|[年月日]")
_SAYS_UTC = re.compile("(?<!%)Z$|UTC|GMT|%Z")

_Reading = tuple[int, bool, bool]
"""Nanoseconds since 1970, and whether the text is in a leap second and has a zone."""


@dataclass(frozen=True)
class Labels:
    """Readings of a calendar in which every day has 86,400 s, as nanoseconds since 1970."""

    ns: Ints
    known: Mask
    leap: Mask | bool = False
    """Read in second 60, which `ns` holds as second 59."""
    zoned: Mask | bool = True
    """False where the reading may be of a local clock, since it carries no time zone."""


def parse_dates(column: pa.Array, pattern: str | None, path: Path, order: str | None = None) -> Labels:
    """`pattern` is for `strptime`; without one, any spelling that can be read only one way.

    `order`, such as `dmy`, settles the day and the month.
    """
    if pattern is None:
        for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
            try:
                column[:1].cast(kind)  # a cast that fails on every row is slow
                return from_datetimes(column.cast(kind).to_numpy(zero_copy_only=False), kind.tz is not None)
            except pa.ArrowInvalid:
                continue
    texts, rows = distinct(column)
    readings = (
        [_by_pattern(text, pattern) for text in texts] if pattern else _by_inspection(texts, path, order)
    )
    known = np.array([reading is not None and abs(reading[0]) < 9e18 for reading in readings], dtype=bool)
    pairs = [reading if good else (0, False, False) for reading, good in zip(readings, known, strict=True)]
    ns, leap, zoned = np.array(pairs, dtype=np.int64).reshape(-1, 3).T
    return Labels(ns[rows], known[rows], leap[rows] == 1, zoned[rows] == 1)


def from_datetimes(dates: np.ndarray, zoned: bool) -> Labels:
    known = np.abs(dates.astype("datetime64[Y]").view(np.int64).astype(float)) < 250
    return Labels(np.where(known, dates.astype("datetime64[ns]").view(np.int64), 0), known, zoned=zoned)


def _by_pattern(text: str, pattern: str) -> _Reading | None:
    text, leap = re.subn(r"(:59):60", r"\1:59", text)
    try:
        moment = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return (
        since // timedelta(microseconds=1) * 1000,
        leap > 0,
        moment.tzinfo is not None or bool(_SAYS_UTC.search(pattern)),
    )


def _by_inspection(texts: list[str], path: Path, order: str | None) -> list[_Reading | None]:
    parts = [_day_and_clock(text) for text in texts]
    days = _days({part[0] for part in parts if part}, path, order)
    return [
        (days[part[0]] * DAY + part[1], *part[2:]) if part and part[0] in days else None for part in parts
    ]


def _day_and_clock(text: str) -> tuple[str, int, bool, bool] | None:
    """The text of the day, the nanoseconds into it in UTC, and if it is in a leap second and has a zone."""
    text = " ".join(text[:100].lower().strip("\"'=").replace("−", "-").split())
    text = _ORDINAL.sub(r"\1-\2 ", _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text))
    clock = _CLOCK.search(text)
    if not clock:
        return None
    hour, minute, second = (int(clock[name] or 0) for name in "hms")
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 60:
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone = (int(clock["zh"] or 0) * 60 + int(clock["zm"] or 0)) * (-1 if clock["sign"] == "-" else 1)
    seconds = (hour * 60 + minute - zone) * 60 + min(second, 59)
    fraction = int((clock["f"] or "")[:9].ljust(9, "0"))
    zoned = bool(clock["sign"] or re.search("utc?|gmt|z", clock[0]))
    return f"{text[: clock.start()]} {text[clock.end() :]}", seconds * SECOND + fraction, second == 60, zoned


def _days(texts: set[str], path: Path, stated: str | None) -> dict[str, int]:
    """Days since 1970. One order of day, month and year must serve the whole column."""
    tokens = {text: re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text)) for text in texts}
    options = [
        {text: day for text, words in tokens.items() if (day := _day(words, order)) is not None}
        for order in ([stated] if stated else ["dmy", "mdy", "ymd"])
    ]
    best = max(options, key=len)
    for other in options:
        differing = [text for text in other if other[text] != best.get(text)]
        mixed = [text for text in differing if text not in best]
        if mixed or (differing and len(other) == len(best)):
            raise InputError(
                f"nothing tells the day from the month and year in '{min(mixed or differing).strip()}'",
                'Give the order in the source\'s time, such as format = "%d/%m/%Y %H:%M:%S".',
                path,
            )
    return best


def _day(words: list[str], order: str) -> int | None:
    names = [word for word in words if not word.isdecimal()]
    numbers = [word for word in words if word.isdecimal()]
    lengths = [len(number) for number in numbers]
    try:
        if not names and lengths == [4, 3]:
            day = date(int(numbers[0]), 1, 1) + timedelta(int(numbers[1]) - 1)
            return day.toordinal() - _UNIX_ORDINAL if day.year == int(numbers[0]) else None
        if not names and lengths == [8]:
            numbers, lengths = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]], [4, 2, 2]
        if len(names) == 1 and len(numbers) == 2:
            numbers.insert(1, str(_MONTHS.index(names[0][:3]) + 1))
            order = "dmy"
        elif names or len(numbers) != 3:
            return None
        if lengths[0] == 4:
            order = "ymd"
        elif lengths[-1] == 4 and order == "ymd":
            return None
        year, month, day_of_month = (int(numbers[order.index(part)]) for part in "ymd")
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        return date(year, month, day_of_month).toordinal() - _UNIX_ORDINAL
    except (ValueError, OverflowError):
        return None
