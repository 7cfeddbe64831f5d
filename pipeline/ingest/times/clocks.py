"""From a source's time fields to TAI."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Ints, Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, SECOND, from_utc, to_unix_ns
from pipeline.ingest.table import Context, Table, as_matrix, is_text
from pipeline.ingest.tables.cells import Cells, distinct
from pipeline.ingest.tables.time_labels import Stated, stated_by, unit_of
from pipeline.ingest.times.correlation import boots_in_order, correlate
from pipeline.ingest.times.counters import (
    COARSE_TIME_BITS,
    GPS_ROLLOVER,
    UPTIME_BITS,
    fraction_fits,
    past_rollovers,
    unwrapped,
)
from pipeline.ingest.times.dates import Labels
from pipeline.ingest.times.epochs import FARTHEST_NS, Origin, check_origin, stated_epoch, with_leap_seconds
from pipeline.ingest.times.scales import on_tai, read_dates, to_tai
from pipeline.mission.sources import SourceKeys, TimeKeys


@dataclass(frozen=True)
class _Count:
    """A format that counts from an epoch."""

    unit_ns: float
    epoch: str = "1970-01-01"
    scale: str = "UTC"
    zero: float = 0.0
    """The count at the epoch."""
    zoned: bool = True
    """False if it is as often a count of local days."""


_COUNTS = {
    "unix": _Count(SECOND),
    "unix_ms": _Count(1e6),
    "unix_us": _Count(1e3),
    "unix_ns": _Count(1),
    "gps": _Count(SECOND, "1980-01-06", "GPS"),
    "j2000": _Count(SECOND, "2000-01-01T12:00:00", "TT"),
    "jd": _Count(DAY, zero=2440587.5),
    "mjd": _Count(DAY, zero=40587),
    "excel": _Count(DAY, zero=25569, zoned=False),
    "datenum": _Count(DAY, zero=719529, zoned=False),
    "gmat_mjd": _Count(DAY, zero=2440587.5 - 2430000),
    "cds": _Count(DAY, "1958-01-01"),
    "cuc": _Count(SECOND, "1958-01-01", "TAI"),
    "elapsed": _Count(SECOND),
}
_FRACTION_NS = {"ms": 10**6, "us": 10**3, "ns": 1}
_PART_NS = {
    "hour": 3600 * SECOND,
    "minute": 60 * SECOND,
    "second": SECOND,
    "millisecond": 1e6,
    "microsecond": 1e3,
}


def read_times(
    table: Table, source: SourceKeys, context: Context | None = None
) -> tuple[Times, dict[str, Mask]]:
    """Each row's time (TAI ns), and the rows that have none, by reason."""
    keys, cells, context = source.time, Cells(table, source), context or Context()
    names = [table.column(name)[0] for name in keys.whole_names]
    stated, words = stated_by(table, names)
    fraction, fits = _fractions(table, cells, keys)
    undated = {"fraction too large": ~fits}
    if (
        keys.format == "dates"
        and stated.epoch
        and stated.unit_ns
        and not _holds_dates(table, names[0], stated)
    ):
        times, labels = _from_stated_epoch(cells.exact(names[0]), stated, words, table, keys)
    elif keys.is_text:
        times, labels = on_tai(read_dates(table, keys), table, keys)
    elif keys.format == "calendar":
        fields = [_numbers(table, cells, name) for name in names]
        times, labels = on_tai(_calendar(dict(zip(keys.parts or (), fields, strict=True))), table, keys)
    else:
        _check_unit(stated, words, table, keys)
        times, labels, more = _counted_times(table, cells, keys, context)
        undated |= more
    if keys.fraction and np.any(labels.ns[labels.known] % SECOND) and not (keys.tick_s or keys.fine_bits):
        raise InputError(
            f"'{names[-1]}' has a fraction of a second already, and '{keys.names[-1]}' would add another",
            "Remove fraction and its field from the source's time.",
            table.path,
        )
    times = times + fraction.ns + round(keys.offset_s * SECOND)
    return times, undated | {"no time": ~(labels.known & fraction.known)}


def _numbers(table: Table, cells: Cells, name: str) -> np.ndarray:
    values = cells.exact(name)
    if values.ndim > 1:
        raise InputError("a time field is an array", "Name one component, as in name[0].", table.path)
    return values


def _fractions(table: Table, cells: Cells, keys: TimeKeys) -> tuple[Labels, Mask]:
    """What a `fraction` field adds to each time, and the rows in which every fraction of a second fits."""
    counts_in_one: dict[str, int] = {}
    if keys.fraction:
        counts_in_one[keys.names[-1]] = SECOND // _FRACTION_NS[keys.fraction]
    if keys.fine_bits:
        counts_in_one[keys.names[1]] = 2**keys.fine_bits
    if keys.format == "cds" and len(keys.names) == 3:
        counts_in_one[keys.names[2]] = 1000
    parts = dict(zip(keys.parts or (), keys.names, strict=False))
    if "millisecond" in parts and "second" in parts:
        counts_in_one[parts["millisecond"]] = 1000
    if "microsecond" in parts and parts.keys() & {"second", "millisecond"}:
        counts_in_one[parts["microsecond"]] = 1000 if "millisecond" in parts else 10**6
    fits = np.ones(len(table), dtype=bool)
    for name, limit in counts_in_one.items():
        fits &= fraction_fits(name, _numbers(table, cells, name), limit, table)
    if not keys.fraction:
        return Labels(np.zeros(1, dtype=np.int64), np.ones(1, dtype=bool)), fits
    name, unit = table.column(keys.names[-1])[0], _FRACTION_NS[keys.fraction]
    if unit_of(table, name) not in (None, unit):
        cause = f"'{name}' is marked {table.labels_of(name)[0]}, but the time's fraction is {keys.fraction}"
        raise InputError(cause, "Mend the source's time.", table.path)
    return Labels(*_sum_ns([(_numbers(table, cells, name), unit)])), fits


def _holds_dates(table: Table, name: str, stated: Stated) -> bool:
    """A description may tell of the count from which a column of dates was made."""
    column = table.column(name)[1]
    is_dates = ":" in "".join(distinct(column[:20])[0]) if is_text(column) else column.dtype.kind == "M"
    return is_dates and "epoch" in stated.described


def _from_stated_epoch(
    counts: np.ndarray, stated: Stated, words: str, table: Table, keys: TimeKeys
) -> tuple[Times, Labels]:
    """A count may be in two parts that add up, as FITS allows for precision."""
    if counts.shape[1:] not in ((), (2,)):
        raise InputError("a time field is an array", "Name one component, as in name[0].", table.path)
    unit, epoch, parts = stated.unit_ns or SECOND, stated_epoch(stated, table), list(as_matrix(counts).T)
    if stated.zone or stated.unknown_zone:  # the epoch is local, but the count knows no summer time
        local = Labels(np.array([epoch]), np.ones(1, dtype=bool), zoned=False)
        epoch = int(on_tai(local, table, keys)[1].ns[0])
    skipped = -epoch // unit if abs(epoch) > FARTHEST_NS / 2 else 0  # a Julian date's epoch is beyond 64 bits
    since, known = _sum_ns(
        [(parts[0] - float(skipped) if skipped else parts[0], unit), *((part, unit) for part in parts[1:])]
    )
    times, labels = on_tai(Labels(epoch + skipped * unit + since, known), table, keys)
    return with_leap_seconds(times, labels, epoch, stated, words, table, keys), labels


def _check_unit(stated: Stated, words: str, table: Table, keys: TimeKeys) -> None:
    """The unit that the table states must be that of the mission file's format."""
    unit_ns = keys.tick_s * SECOND if keys.tick_s else _COUNTS[keys.format].unit_ns
    if not stated.unit_ns or _has_weeks(keys) or np.isclose(stated.unit_ns, unit_ns, rtol=0.01, atol=0):
        return
    cause = f"its time is marked {words}, but format '{keys.format}' counts {unit_ns / SECOND:g} s"
    if "unit_ns" not in stated.described:
        remedy = "Mend the format or tick_s. For a label with 'since' and a date, give no format."
        raise InputError(cause, remedy, table.path)
    table.warn(f"{cause}. The mission file was followed.")


def _check_origin(since: Labels, epoch_ns: int, table: Table, keys: TimeKeys) -> None:
    stated, words = stated_by(table, [table.column(name)[0] for name in keys.whole_names])
    count, is_elapsed = _COUNTS[keys.format], keys.format == "elapsed"
    if count.zero or _has_weeks(keys):  # the field is not itself the time since `epoch_ns`
        stated = replace(stated, epoch=None, counts_leap_seconds=None)
    firm = None if is_elapsed or "scale" in stated.described or stated.scale == "UTC" else stated.scale
    if since.known.any():
        own = Origin(epoch_ns, keys.scale or firm or count.scale, is_elapsed)
        check_origin(own, int(np.median(since.ns[since.known][:1000])), stated, words, table, keys)


def _has_weeks(keys: TimeKeys) -> bool:
    return keys.format == "gps" and len(keys.whole_names) == 2


def _sum_ns(terms: list[tuple[np.ndarray, float]]) -> tuple[Ints, Mask]:
    """The sum of counts times their units, exact for whole counts, and where it is a usable number."""
    with np.errstate(invalid="ignore", over="ignore"):
        known = sum(np.abs(count.astype(float)) * unit for count, unit in terms) < FARTHEST_NS
    total = np.zeros(len(terms[0][0]), dtype=np.int64)
    for count, unit in terms:
        count = np.where(known, count, 0)
        if count.dtype.kind != "f" and unit == int(unit):
            total += count.astype(np.int64) * int(unit)
        elif unit == int(unit):
            # A float's last digits are noise: 1.7e9 s is resolved to 0.2 µs, a Julian date to 40 µs.
            whole = np.floor(count.astype(float))
            grain = 1e5 if unit == DAY else 1e3
            total += whole.astype(np.int64) * int(unit)
            total += (np.rint((count - whole) * unit / grain) * grain).astype(np.int64)
        else:
            total += np.rint(count * float(unit)).astype(np.int64)
    return total, np.asarray(known)


def _since_epoch(fields: list[np.ndarray], keys: TimeKeys) -> Labels:
    """Nanoseconds since the format's epoch."""
    count = _COUNTS[keys.format]
    units = [keys.tick_s * SECOND if keys.tick_s else count.unit_ns]
    if keys.format == "cds":
        units += [1e6, 1e3]
    elif keys.format == "cuc":
        units += [SECOND / 2 ** (keys.fine_bits or 0)]
    elif keys.format == "gps" and len(fields) == 2:
        units = [7 * DAY, SECOND]
    fields = [fields[0].astype(float) - count.zero, *fields[1:]] if count.zero else fields
    ns, known = _sum_ns(list(zip(fields, units, strict=False)))
    if keys.format != "cds":
        return Labels(ns, known, zoned=count.zoned)
    leap = fields[1] >= 86_400_000
    return Labels(ns - leap * SECOND, known & (fields[1] >= 0) & (fields[1] < 86_401_000), leap)


def _counted_times(
    table: Table, cells: Cells, keys: TimeKeys, context: Context
) -> tuple[Times, Labels, dict[str, Mask]]:
    """For a format that counts from an epoch: the times, which are known, and those that cannot be dated."""
    count, fields = _COUNTS[keys.format], [_numbers(table, cells, name) for name in keys.whole_names]
    if keys.format in ("elapsed", "cuc") and not keys.correlation:  # with a table, a wrap is one more boot
        widths = UPTIME_BITS if keys.format == "elapsed" else COARSE_TIME_BITS
        fields[0] = unwrapped(keys.names[0], fields[0], widths, table, context)
    since = _since_epoch(fields, keys)
    if keys.correlation:
        boots = cells.numbers([keys.boot_field])[:, 0] if keys.boot_field else None
        times, dated = correlate(since, boots, keys, table.path)
        return times, since, {"no clock correlation": since.known & ~dated}
    epoch = to_unix_ns(from_utc(keys.epoch or count.epoch))
    _check_origin(since, int(epoch[0]), table, keys)
    if keys.format == "elapsed":
        times = to_tai(Labels(epoch, since.known), keys.scale or count.scale) + since.ns
        return times, since, {"after a clock reset": since.known & (boots_in_order(since) > 0)}
    times, labels = on_tai(replace(since, ns=epoch + since.ns), table, keys, count.scale)
    if keys.format != "gps" or abs(keys.offset_s) * SECOND > GPS_ROLLOVER / 2:
        return times, labels, {}
    moved = past_rollovers(times, since.ns, since.known, table, context)
    return (times, labels, {"GPS week rolled over": labels.known}) if moved is None else (moved, labels, {})


def _calendar(parts: dict[str, np.ndarray]) -> Labels:
    with np.errstate(invalid="ignore"):
        number = {name: part.astype(float) for name, part in parts.items()}
    ones = np.ones(len(number["year"]))
    year = np.where(number["year"] < 100, number["year"] + 2000, number["year"])
    month, day = number.get("month", ones), number.get("day", number.get("day_of_year", ones))
    known = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months_since_1970 = np.where(known, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = (
        (months_since_1970 + step).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
        for step in (0, 1 if "month" in parts else 12)
    )
    known &= day < end - start + 1
    clock, larger = [(day - 1, float(DAY))], DAY
    for name, unit in _PART_NS.items():
        if name in number:
            # The largest part that is given may run to the end of the day, as "second of day" does.
            # A leap second, and a fraction that was rounded up, go one count further.
            spare = SECOND if name == "second" else unit if unit < SECOND else 0
            known &= (number[name] >= 0) & (number[name] * unit < larger + spare)
            clock.append((number[name], unit))
            larger = int(unit)
    ns, usable = _sum_ns(clock)
    leap = number.get("second", ones) >= (60 if "minute" in parts else 86_400)
    return Labels(start * DAY + ns - leap * SECOND, known & usable, leap, zoned=False)
