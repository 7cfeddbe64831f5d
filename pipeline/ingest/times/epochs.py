"""Counts from an epoch that the file itself states, and the check of a mission file's count against it."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, SECOND, UNIX_EPOCH_JD
from pipeline.ingest.table import Table
from pipeline.ingest.tables.time_labels import Stated
from pipeline.ingest.times.dates import Labels, parse_dates
from pipeline.ingest.times.scales import is_corrected, to_tai
from pipeline.mission.sources import TimeKeys

_SAME_EPOCH_S = 100  # the scales differ by about a minute
_SAME_TIME_S = 1e-3
FARTHEST_NS = 8 * 10**18  # int64 holds 9.2e18


@dataclass(frozen=True)
class Origin:
    """What a count is counted from, and how."""

    epoch_ns: int
    """On the calendar of `scale`, since 1970."""
    scale: str
    counts_leap_seconds: bool

    def time_of(self, since_ns: int) -> int:
        before, after = (0, since_ns) if self.counts_leap_seconds else (since_ns, 0)
        label = np.array([min(max(self.epoch_ns + before, -FARTHEST_NS), FARTHEST_NS)])
        return int(to_tai(Labels(label, np.ones(1, dtype=bool)), self.scale)[0]) + after


def stated_epoch(stated: Stated, table: Table) -> int:
    """Nanoseconds since 1970. A Julian date may be too early for 64 bits."""
    text = stated.epoch or ""
    if text.startswith("JD "):
        return round((Fraction(text[3:]) - Fraction(UNIX_EPOCH_JD)) * DAY)
    # CF files may leave out the time of day, or write it as 0:0:0.
    whole = re.sub(r"^([\d-]{8,10})(?![\dT]| \d)", r"\1 00:00", re.sub(r":(\d)(?!\d)", r":0\1", text))
    epoch = parse_dates(pa.array([whole]), None, table.path)
    if not epoch.known[0]:
        raise InputError(
            f"its time counts from '{text}', which cannot be used", "Give it a format.", table.path
        )
    return int(epoch.ns[0])


def with_leap_seconds(
    times: Times, labels: Labels, epoch_ns: int, stated: Stated, words: str, table: Table, keys: TimeKeys
) -> Times:
    """`times` are from a count that was read with no leap seconds in it, which gave the `labels`."""
    if not (stated.counts_leap_seconds or stated.mentions_leap_seconds) or not labels.known.any():
        return times
    if (keys.scale or stated.scale or "UTC") != "UTC" or abs(epoch_ns) > FARTHEST_NS:
        return times
    elapsed = labels.ns - epoch_ns + Origin(epoch_ns, "UTC", True).time_of(0)
    leaps = round(float(np.median((times - elapsed)[labels.known])) / SECOND)
    if not leaps or is_corrected(-leaps, keys):
        return times
    if not stated.counts_leap_seconds:
        table.warn(
            f"its time is marked {words}. The count was taken to leave out the {leaps} leap second(s) since "
            f"its epoch, as in the CF conventions. If it includes them, set offset_s = {-leaps} in the "
            "source's time."
        )
        return times
    if "counts_leap_seconds" in stated.described and not is_corrected(leaps, keys):
        table.warn(
            f"its time is marked {words}, so the count was taken to include the {leaps} leap second(s) since "
            f"its epoch. If it leaves them out, set offset_s = {leaps} in the source's time."
        )
    return elapsed


def check_origin(
    own: Origin, since_ns: int, stated: Stated, words: str, table: Table, keys: TimeKeys
) -> None:
    """A count of `since_ns` must give the same time from the mission file's origin as from the table's."""
    theirs = own
    if stated.epoch:
        try:
            theirs = replace(theirs, epoch_ns=stated_epoch(stated, table))
        except InputError:
            if "epoch" not in stated.described:
                raise
    # Elsewhere a scale that is firmly stated has been used, or has given a message, already.
    if stated.scale and ("scale" in stated.described or keys.format == "elapsed"):
        theirs = replace(theirs, scale=stated.scale)
    if stated.counts_leap_seconds is not None:
        theirs = replace(theirs, counts_leap_seconds=stated.counts_leap_seconds)
    later_s = (theirs.time_of(since_ns) - own.time_of(since_ns)) / SECOND
    if abs(later_s - keys.offset_s) > _SAME_EPOCH_S and stated.epoch and "epoch" not in stated.described:
        start = np.datetime64(own.epoch_ns // SECOND, "s").astype(str).removesuffix("T00:00:00")
        raise InputError(
            f"its time is marked {words}, but format '{keys.format}' counts from {start}",
            "Mend the format or the epoch. For a label with 'since' and a date, give no format.",
            table.path,
        )
    if abs(later_s) > _SAME_TIME_S and not is_corrected(later_s, keys):
        table.warn(
            f"its time is marked {words}, which makes it {abs(later_s):,.3f} s "
            f"{'later' if later_s > 0 else 'earlier'} than the mission file does. The mission file was "
            "followed. If that is wrong, mend the format, epoch or scale of the source's time."
        )
