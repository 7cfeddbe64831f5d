"""Clocks with too few bits: counters that wrap, GPS weeks that roll over, and fractions of a second."""

import numpy as np

from adcs_ground.arrays import Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, describe
from pipeline.ingest.table import Context, Table

GPS_ROLLOVER = 1024 * 7 * DAY
UPTIME_BITS = (16, 24, 31, 32, 40, 48)
COARSE_TIME_BITS = (16, 24)  # a date in seconds is near 2**31, and its fall to zero is an unset clock
_DAMAGED_SHARE = 0.05  # of packets with no checksum, whose bad fractions are put down to damage


def unwrapped(
    name: str, counts: np.ndarray, widths: tuple[int, ...], table: Table, context: Context
) -> np.ndarray:
    """A counter that goes on rising where it wrapped, in this table or since the one before.

    A fall is a wrap if the counter was about to fill one of the `widths`. Any other fall is a reset.
    """
    rows = np.flatnonzero(np.isfinite(counts))
    if not len(rows):
        return counts
    last, added = context.counter or (float(counts[rows[0]]), 0.0)
    steps = np.diff(np.r_[last, counts[rows].astype(float)])
    usual, wraps = np.median(np.abs(steps)), np.zeros(len(steps))
    for bits in widths:
        # A reset falls by so nearly 2**bits once in a hundred times at most.
        slack = min(max(10 * usual, 2**bits / 100), 2**bits / 4)
        full = (np.abs(steps) <= 2**bits) & (np.abs(steps) >= 2**bits - slack)
        if np.any(full & (steps < 0)) or (full.any() and np.median(steps) < 0):
            wraps[full] = -np.sign(steps[full]) * 2**bits
            table.warn(
                f"the counter '{name}' wraps at {bits} bits, first at {table.place(rows[np.argmax(full)])}, "
                "and was unwrapped. A later file that is read without this one needs a later epoch."
            )
    shifts = added + np.cumsum(wraps)
    if np.median(steps) < 0:  # newest first
        shifts += added - shifts.min()
    latest = np.argmax(counts[rows] + shifts) if np.median(steps) < 0 else -1
    context.counter = float(counts[rows[latest]]), float(shifts[latest])
    if not shifts.any():
        return counts
    result = counts.astype(float if counts.dtype.kind == "f" else np.int64)
    result[rows] += shifts.astype(result.dtype)
    return result


def past_rollovers(
    times: Times, since_epoch: Times, known: Mask, table: Table, context: Context
) -> Times | None:
    """GPS times whose week was sent in ten bits, moved to the orbit's dates. None if nothing dates them."""
    weeks = since_epoch[known] // (7 * DAY)
    if not len(weeks) or np.percentile(weeks, 90) >= 1024 or not weeks.any():
        return times
    if context.era is None:
        table.warn(
            "its GPS week is below 1024, so it has rolled over, and no orbit file tells how often. "
            f"Set offset_s in the source's time to {GPS_ROLLOVER // 10**9:,} for each rollover."
        )
        return None
    turns = np.clip(np.rint((sum(context.era) / 2 - times) / GPS_ROLLOVER), 0, 4).astype(np.int64)
    moved = times + turns * GPS_ROLLOVER
    if turns[known].any():
        table.warn(
            f"its GPS week is below 1024, so it has rolled over. Going by the orbit, the data is from around "
            f"{describe(int(np.median(moved[known])))}."
        )
    return moved


def fraction_fits(name: str, fraction: np.ndarray, counts_in_one: int, table: Table) -> Mask:
    """Where a field that counts parts of a larger unit is in range. Too large a value is an error.

    It means that the field has another unit or width, so that every other value of it is wrong as well.
    """
    with np.errstate(invalid="ignore"):
        wrong = (fraction > counts_in_one) | (fraction < 0)
        # A writer that rounds to the nearest count can give exactly one whole unit.
        rounded_up = fraction == counts_in_one
    tolerated = _DAMAGED_SHARE * len(wrong) if not table.has_empty_cells else 0
    if wrong.sum() > tolerated:
        first = int(np.argmax(wrong))
        raise InputError(
            f"the fraction of a second '{name}' is {fraction[first]:.0f}, too large for a field that "
            f"counts from 0 to {counts_in_one - 1}",
            "Check the time's fields, and its fraction or fine_bits.",
            table.path,
            table.place(first),
        )
    if rounded_up.any():
        table.warn(
            f"the fraction of a second '{name}' reaches {counts_in_one}, one too large for its field. "
            "It was taken to be rounded up."
        )
    if len(np.unique(fraction[:1000])) >= 20 and np.nanmax(fraction[~wrong]) < counts_in_one / 250:
        table.warn(
            f"the fraction of a second '{name}' never passes {np.nanmax(fraction[~wrong]):.0f} of its "
            f"{counts_in_one}. Check the time's fraction or fine_bits."
        )
    return ~wrong
