"""From a clock's readings to TAI, by the zone and the scale that the mission file and the table give."""

import re
from dataclasses import replace
from datetime import UTC, datetime, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from adcs_ground.time import SECOND, TAI_MINUS_GPS, TT_MINUS_TAI, from_unix_ns
from pipeline.ingest.table import Account, Column, Table, is_text
from pipeline.ingest.tables.time_labels import Stated, is_utc, stated_by, zone_in_heading
from pipeline.ingest.times.dates import Labels, from_datetimes, parse_dates
from pipeline.mission.sources import TimeKeys
from pipeline.mission.zones import zone_of

TAI_MINUS = {"TAI": 0, "GPS": TAI_MINUS_GPS, "TT": -TT_MINUS_TAI}
_TAI_MINUS_A1 = -34_381_700  # ns; A.1 is GMAT's own scale (GMAT Mathematical Specifications, Time Systems)
_OUT_OF_ORDER = 60 * SECOND  # a smaller step back is of rows that were logged late, and no change of clocks
_ENDS_IN_UTC = r"(?i)(\dZ| Z|UTC\)?|GMT|\d ?[-+]00:?00)\W*$"
NO_ZONE = "its dates carry no time zone, and were taken as UTC"


def to_tai(labels: Labels, scale: str) -> Times:
    if scale == "UTC":
        return from_unix_ns(labels.ns) + labels.leap * SECOND
    return labels.ns + labels.leap * SECOND + (_TAI_MINUS_A1 if scale == "A1" else TAI_MINUS[scale])


def on_tai(labels: Labels, table: Table, keys: TimeKeys, usual_scale: str = "UTC") -> tuple[Times, Labels]:
    """The times, and the labels less any that name no single moment in their zone.

    What the table states is used where the mission file is silent, and must agree with it elsewhere.
    """
    names = [table.column(name)[0] for name in keys.whole_names]
    if (own := table.scales.get(names[0])) and not (keys.zone and is_text(table.columns[names[0]])):
        if keys.scale not in (None, own):
            table.warn(
                f"the type of '{names[0]}' puts it on {own}, but it was read on the {keys.scale} scale, as "
                "the mission file says. If the file is right, remove scale from the source's time."
            )
        return to_tai(labels, keys.scale or own), labels
    stated, words = stated_by(table, names)
    is_written = keys.is_text and not stated.epoch and is_text(table.columns[names[0]])
    if "scale" in stated.described and is_written and np.all(labels.zoned | ~labels.known):
        stated = replace(stated, scale=None)  # a zone in every cell says more than a description does
    labels = _with_z_settled(labels, stated, words, table, keys)
    plain = _in_zone(labels, zone_of(keys.zone or "UTC"), table)
    plain_times = to_tai(plain, keys.scale or usual_scale)
    if not labels.known.any():
        return plain_times, plain
    zoned = _in_stated_zone(labels, plain, stated, words, table, keys)
    times = to_tai(zoned, _scale(stated, words, table, keys, usual_scale))
    correction = float(np.median((times - plain_times)[zoned.known])) / SECOND if zoned.known.any() else 0.0
    if is_corrected(correction, keys):
        table.warn(f"offset_s already makes the correction that {words} asks for, so it was not made again.")
        return plain_times, plain
    return times, zoned


def is_corrected(correction_s: float, keys: TimeKeys) -> bool:
    """Whether `offset_s` makes most of a correction."""
    return abs(keys.offset_s - correction_s) < abs(correction_s) / 2


def _with_z_settled(labels: Labels, stated: Stated, words: str, table: Table, keys: TimeKeys) -> Labels:
    """Some exports end local times in Z, under a heading that names their zone. Others mean the Z."""
    names, columns = zip(*map(table.column, keys.whole_names), strict=True)
    zone = stated.zone or (zone_of(keys.zone or "") if stated.unknown_zone else None)
    if not (keys.is_text and is_text(columns[-1])) or not (zone or stated.unknown_zone) or keys.offset_s:
        return labels
    says_utc = (
        pc.match_substring_regex(columns[-1], _ENDS_IN_UTC).fill_null(False).to_numpy(zero_copy_only=False)
    )
    local = replace(labels, zoned=labels.zoned & ~says_utc)
    if not says_utc.any() or zone_of(keys.zone or "") is UTC:
        return labels
    if zone and np.array_equal(
        _in_zone(local, zone, replace(table, account=Account())).ns[says_utc], labels.ns[says_utc]
    ):
        return labels
    cause = f"its time is marked {words}, but its cells say that they are in UTC"
    if not zone_in_heading(table, names):
        table.warn(f'{cause}, and were read so. Set zone = "UTC" in the source\'s time if that is right.')
        return labels
    if not keys.zone:
        raise InputError(
            cause, 'Set zone in the source\'s time: "UTC", or the zone that they are in.', table.path
        )
    table.warn(f"{cause}. They were read in the zone {keys.zone}, as the mission file says.")
    return local


def _scale(stated: Stated, words: str, table: Table, keys: TimeKeys, usual: str) -> str:
    own = keys.scale or usual
    if stated.unknown_scale and not (keys.scale or keys.offset_s):
        table.warn(
            f"its time is marked {words}, a scale that is not converted, and was read as {own}. "
            "State the nearest scale in the source's time, and the difference in offset_s."
        )
    if "scale" in stated.described:
        return _described_scale(stated, words, table, keys, own)
    if stated.scale == "UTC" and own != "UTC":  # exporters write UTC over any time, so it proves little
        table.warn(f"its time is marked {words}, but was read on the {own} scale, as the mission file says.")
        return own
    if stated.scale and keys.scale and stated.scale != keys.scale:
        raise InputError(
            f"its time is marked {words}, which is {stated.scale}, but the mission file says {keys.scale}",
            "Remove scale from the source's time, or mend the table.",
            table.path,
        )
    if stated.hinted_scale not in (None, "UTC", own) and not (
        stated.scale or stated.zone or keys.scale or keys.zone
    ):
        table.warn(
            f"its time is marked {words}, which suggests {stated.hinted_scale}, but was read as {own}. "
            "State scale or zone in the source's time."
        )
    return stated.scale or own


def _described_scale(stated: Stated, words: str, table: Table, keys: TimeKeys, own: str) -> str:
    """A scale that is not firmly stated is used only where the mission file has no word on it."""
    if stated.scale in (None, own) or not (keys.is_text or keys.format == "calendar"):  # see `check_origin`
        return own
    scale = keys.scale or stated.scale or own
    table.warn(
        f"its time is marked {words}, which suggests {stated.scale}, and was read as {scale}. "
        "State the right scale in the source's time."
    )
    return scale


def _in_stated_zone(
    labels: Labels, plain: Labels, stated: Stated, words: str, table: Table, keys: TimeKeys
) -> Labels:
    """`plain` is in the mission file's zone."""
    local = labels.known & ~np.asarray(labels.zoned)
    if not local.any():
        if stated.zone not in (None, UTC) and not keys.is_text:
            table.warn(f"its time is marked {words}, but a count in the format '{keys.format}' has no zone.")
        return plain
    remedy = 'Set zone in the source\'s time, such as zone = "Europe/Berlin" or zone = "+01:00".'
    zone = stated.zone or (UTC if stated.scale and "scale" not in stated.described else None)
    if stated.abbreviation and zone and not _is_in_force(stated.abbreviation, zone, labels.ns[local]):
        zone, stated = None, replace(stated, unknown_zone=stated.abbreviation)
    if zone is None or (stated.unknown_zone and stated.zone is None):
        if stated.unknown_zone and not keys.zone and not keys.offset_s:
            raise InputError(
                f"its time is marked {words}, which does not settle its zone", remedy, table.path
            )
        if not (keys.zone or keys.scale or stated.scale or is_utc(stated) or keys.format == "calendar"):
            table.warn(f'{NO_ZONE}. Set zone in the source\'s time, to "UTC" if that is right.')
        return plain
    zoned = _in_zone(labels, zone, table)
    if keys.zone and np.any((zoned.ns != plain.ns) & zoned.known & plain.known):
        raise InputError(
            f"its time is marked {words}, but the mission file says the zone is {keys.zone}",
            "Remove zone from the source's time, or mend the table.",
            table.path,
        )
    return zoned


def _is_in_force(abbreviation: str, zone: tzinfo, local_ns: Times) -> bool:
    ends = (datetime.fromtimestamp(int(ns) // SECOND, UTC) for ns in np.percentile(local_ns, [10, 90]))
    return all(moment.replace(tzinfo=zone).tzname() == abbreviation for moment in ends)


def _in_zone(labels: Labels, zone: tzinfo | None, table: Table) -> Labels:
    """UTC for the labels that carry no zone of their own."""
    local = labels.known & ~np.asarray(labels.zoned)
    if zone is UTC or not local.any():
        return labels
    import pandas as pd

    clock = pd.DatetimeIndex(labels.ns[local].view("datetime64[ns]"))
    summer, winter = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), first), nonexistent="NaT")
        for first in (True, False)
    )
    ns, known = labels.ns.copy(), labels.known.copy()
    utc, usable = summer.asi8.copy(), ~np.asarray(summer.isna())
    # When clocks go back, an hour is written twice. Only one step back among its rows tells the two apart.
    twice = np.flatnonzero(summer.asi8 != winter.asi8)
    backs = np.flatnonzero(np.diff(clock.asi8[twice]) < -_OUT_OF_ORDER)
    if len(backs) == 1:
        utc[twice[backs[0] + 1 :]] = winter.asi8[twice[backs[0] + 1 :]]
    else:
        usable[twice] = False
    if not usable.all():
        table.warn(
            f"{np.count_nonzero(~usable)} date(s) fall in an hour that the clocks of {zone} skip or repeat, "
            "and were left out. Export the times in UTC."
        )
    ns[local], known[local] = np.where(usable, utc, 0), usable
    return replace(labels, ns=ns, known=known)


def read_dates(table: Table, keys: TimeKeys) -> Labels:
    """From one column of dates and times, or one of each."""
    names, columns = zip(*map(table.column, keys.whole_names), strict=True)
    if len(columns) == 1 and not is_text(columns[0]) and columns[0].dtype.kind == "M":
        return from_datetimes(columns[0], zoned=False)
    parts = [_as_text(column, day_only=len(columns) > 1) for column in columns]
    if len(patterns := keys.format.split(" ")) == len(parts):
        parts = list(map(_with_all_digits, parts, patterns))
    text = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, " ")
    pattern = keys.format if "%" in keys.format else None
    labels = parse_dates(text, pattern, table.path, stated_by(table, names)[0].order)
    if labels.known.all():
        return labels
    has_digits = pc.match_substring_regex(text, r"\d").fill_null(False).to_numpy(zero_copy_only=False)
    unreadable = ~labels.known & has_digits
    if unreadable.sum() > labels.known.sum():
        first = int(np.argmax(unreadable))
        raise InputError(
            f"{text[first].as_py()[:60]!r} is not a date and time that can be read",
            'Set format in the source\'s time: "unix", "gps", "elapsed" and others for a number, or a '
            'pattern such as "%d/%m/%Y %H:%M:%S". A time zone in a cell must be UTC or an offset.',
            table.path,
            table.place(first),
        )
    return labels


def _with_all_digits(cells: pa.Array, pattern: str) -> pa.Array:
    """As a number, 01:02:03 is 10203, which `strptime` would read as 10:20:03."""
    whole, _, fraction = pattern.partition(".")
    if not re.fullmatch("(%[YymdjHMS]){2,}", whole) or fraction not in ("", "%f"):
        return cells
    width = sum({"Y": 4, "j": 3}.get(letter, 2) for letter in whole[1::2])
    cells = pc.replace_substring_regex(cells, r"^\s*(\d+)(?:\.0*)?\s*$", r"\1.0" if fraction else r"\1")
    padded = pc.replace_substring_regex(cells, r"^\s*(\d+(\.\d+)?)\s*$", "0" * width + r"\1")
    return pc.replace_substring_regex(padded, rf"^0+(\d{{{width}}}(\.\d+)?)$", r"\1")


def _as_text(column: Column, day_only: bool) -> pa.Array:
    if is_text(column):
        return column
    if column.dtype.kind == "M" and day_only:
        column = column.astype("datetime64[D]")
    cells = column if column.ndim == 1 else np.full(len(column), "1 array")
    if cells.dtype.kind == "f" and np.all(np.isnan(cells) | (cells == np.rint(cells).clip(-(2**53), 2**53))):
        return pa.array(cells, from_pandas=True).cast(pa.int64()).cast(pa.string())  # with no exponent
    return pa.array(cells, from_pandas=True).cast(pa.string())
