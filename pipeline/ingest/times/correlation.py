"""Dates for an on-board counter, from a table of (clock, time) pairs with a line for each boot."""

from pathlib import Path

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.time import SECOND
from pipeline.ingest.table import plain
from pipeline.ingest.tables.cells import Cells
from pipeline.ingest.tables.delimited import read_delimited
from pipeline.ingest.times.dates import Labels
from pipeline.ingest.times.scales import on_tai, read_dates
from pipeline.ingest.unpacking import support_text
from pipeline.mission.sources import SourceKeys, TimeKeys

_GREATEST_DRIFT = 0.01  # a crystal is good to 1e-4
_TAG_ERROR_S = 2.0
_RATE_BASELINE_S = 3600.0


def boots_in_order(clock: Labels) -> Ints:
    """How many resets precede each row. A reset is a lasting fall, of over 10 s, to below half."""
    rows = np.flatnonzero(clock.known)
    counts = np.zeros(len(clock.ns), dtype=np.int64)
    if len(rows) > 1:
        ns = clock.ns[rows]
        around = np.lib.stride_tricks.sliding_window_view(np.pad(ns, 2, mode="edge"), 5)
        before, after = around[1:, :2].min(axis=1), around[1:, 2:4].max(axis=1)
        counts[rows[1:][(after < before // 2) & (before - after > 10 * SECOND)]] = 1
    return np.cumsum(counts)


def correlate(clock: Labels, boots: Floats | None, keys: TimeKeys, path: Path) -> tuple[Times, Mask]:
    """Each row's time, and whether the table has its boot."""
    pair_boots, pair_clock, pair_times = _read_pairs(keys)
    if boots is None:
        boots, listed = boots_in_order(clock).astype(float), np.unique(pair_boots)
        if len(listed) > 1 and boots.max() + 1 != len(listed):
            raise InputError(
                f"its clock shows {boots.max() + 1:.0f} boot(s) and the correlation table has {len(listed)}",
                "Set boot_field in the source's time, and give the table a boot column.",
                path,
            )
        pair_boots = np.searchsorted(listed, pair_boots).astype(float)
    times, dated = np.zeros(len(boots), dtype=np.int64), np.zeros(len(boots), dtype=bool)
    for boot in np.unique(pair_boots):
        pairs, rows = pair_boots == boot, boots == boot
        times[rows] = _along(clock.ns[rows], pair_clock[pairs], pair_times[pairs], keys)
        dated |= rows
    return times, dated


def _along(clock: Ints, pair_clock: Ints, pair_times: Times, keys: TimeKeys) -> Times:
    """Linear between pairs; beyond them, at the mean rate if they span long enough to show it."""
    offset = pair_times - pair_clock
    x, y = (pair_clock - pair_clock[0]) / SECOND, (offset - offset[0]) / SECOND
    if np.any(np.abs(np.diff(y)) > _TAG_ERROR_S + _GREATEST_DRIFT * np.diff(x)):
        raise InputError(
            f"the clock and the time differ in pace by over {_GREATEST_DRIFT:.0%} within one boot",
            "Check tick_s, and give each boot its own number in a boot column.",
            keys.correlation,
        )
    at = (clock - pair_clock[0]) / SECOND
    drift = y[-1] / x[-1] if x[-1] >= _RATE_BASELINE_S else 0.0
    correction = np.interp(at, x, y) + drift * (at - np.clip(at, 0, x[-1]))
    return clock + offset[0] + np.rint(correction * 1e6).astype(np.int64) * 1000


def _read_pairs(keys: TimeKeys) -> tuple[Floats, Ints, Times]:
    """Boot numbers, clock readings (ns) and times, in order of time."""
    assert keys.correlation is not None
    path = keys.correlation
    table = read_delimited(path, support_text(path), ("time", "clock", "boot"))
    source = SourceKeys(files=(path.name,), time=TimeKeys(field="time"))
    remedy = "Give each row a clock reading, its UTC time and, with boot_field, a boot number."
    if not len(table):
        raise InputError("has no rows", remedy, path)
    times, dates = on_tai(read_dates(table, source.time), table, source.time)
    has_boots = keys.boot_field is not None or "boot" in map(plain, table.columns)
    numbers = Cells(table, source).numbers(["clock", "boot"] if has_boots else ["clock"])
    seconds = numbers[:, 0] * (keys.tick_s or 1)
    bad = ~dates.known | np.isnan(numbers).any(axis=1) | (np.abs(seconds) > 8e9)
    if bad.any():
        raise InputError("a value is missing or out of range", remedy, path, table.place(np.argmax(bad)))
    order = np.argsort(times, kind="stable")
    clock = np.rint(seconds[order] * 1e6).astype(np.int64) * 1000
    boots = numbers[order, 1] if has_boots else np.cumsum(np.r_[0.0, np.diff(clock) < 0])
    return boots, clock, times[order]
