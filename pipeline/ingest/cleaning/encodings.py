"""A wrong byte order or sign, told from the readings themselves.

Each test needs evidence that rightly decoded readings do not give, since it stops the run.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.packets.decoded import STORED_PACKETS
from pipeline.ingest.table import Account, Stored, Table
from pipeline.ingest.tables.cells import Cells
from pipeline.mission.keys import Channel
from pipeline.mission.sources import SourceKeys

_FEWEST = 20  # different readings
_CLEARLY = 4  # times smoother or narrower
_OVERRULE = "If it is right as it is, set diagnose = false under [estimator]."
_ORDINARY_SIZES = (1e-12, 1e12)  # a float with its bytes reversed has any exponent, from -38 to 38 or beyond


def check_encodings(table: Table, source: SourceKeys, channel: Channel) -> None:
    """Raises if a field of the channel is plainly read with the wrong byte order or sign."""
    head = replace(table, account=Account()).rows(np.arange(min(len(table), STORED_PACKETS)))
    fields = table.expand(channel.live_fields)
    for field in compress(fields, channel.is_live) if len(fields) == channel.width else fields:
        name = table.column(field)[0]
        stored = table.stored.get(name) or table.stored.get(name.partition("[")[0])
        if stored and _has_wrong_order(stored):
            raise InputError(
                f"'{name}' has the wrong byte order: its readings make sense only with their bytes reversed",
                "Declare it little-endian (or big-endian) in the definition, and check the other fields too. "
                + _OVERRULE,
                table.path,
            )
        # An angle wraps too, and a cell goes from dark to bright, so only vectors can show a wrong sign.
        if channel.clips and not channel.scalars:
            are_counts = stored is not None or channel.rescales
            stored = stored or _as_unsigned_counts(_numbers(head, source, name))
            if stored and _has_wrong_sign(stored, are_counts):
                read, meant = (
                    ("unsigned", "signed") if stored.values.dtype.kind == "u" else ("signed", "unsigned")
                )
                raise InputError(
                    f"'{name}' is read as {read}, but its readings leap between the two ends of "
                    f"{stored.bits} bits, as {meant} ones would",
                    f"Declare it {meant} in the definition, or wherever it was decoded. {_OVERRULE}",
                    table.path,
                )


def _numbers(table: Table, source: SourceKeys, name: str) -> np.ndarray:
    try:
        return Cells(table, source).exact(name)
    except InputError:  # reading the whole column will say what is wrong, if anything is
        return np.full(1, np.nan)


def _as_unsigned_counts(values: np.ndarray) -> Stored | None:
    """A table's column, if it may be counts that were decoded elsewhere."""
    values = values[np.isfinite(values.reshape(len(values), -1)).all(axis=1)]
    if not values.size or values.min() < 0 or values.max() >= 2**32 or np.any(values % 1):
        return None
    return Stored(values.astype(np.uint32), 16 if values.max() < 2**16 else 32)


def _columns(stored: Stored) -> list[np.ndarray]:
    columns = stored.values.reshape(len(stored.values), -1).T[:16]
    return [np.ascontiguousarray(column) for column in columns if len(np.unique(column)) >= _FEWEST]


def _has_wrong_order(stored: Stored) -> bool:
    if stored.bits != 8 * stored.values.itemsize or stored.bits == 8:
        return False
    for column in _columns(stored):
        swapped = column.byteswap()
        if column.dtype.kind == "f":
            if _share_of_odd_sizes(column) > 0.25 and _share_of_odd_sizes(swapped) < 0.02:
                return True
            continue
        if len(np.unique(swapped >> stored.bits - 8)) <= _CLEARLY and stored.bits == 16:
            continue  # the low byte hardly varies, as that of a left-justified reading does
        ours, theirs = column.astype(float), swapped.astype(float)
        is_smoother = _roughness(ours) > _CLEARLY * _roughness(theirs) and _spread(
            theirs
        ) < _CLEARLY * _spread(ours)
        # Samples that are too sparse to be smooth still leave the top of a true reading's range unused.
        is_narrower = _roughness(ours) > 0.5 and _spread(ours) > _CLEARLY * _spread(theirs)
        if is_smoother or is_narrower:
            return True
    return False


def _share_of_odd_sizes(values: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.unique(values[values != 0], equal_nan=False).astype(float))
        return float(np.mean(~((sizes > _ORDINARY_SIZES[0]) & (sizes < _ORDINARY_SIZES[1]))))


def _spread(values: np.ndarray) -> float:
    return float(np.ptp(np.percentile(np.unique(values), [25, 75])))


def _roughness(values: np.ndarray) -> float:
    """The usual step over the spread: about 0.7 for noise, and far less for a signal."""
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) / _spread(values)


def _has_wrong_sign(stored: Stored, are_counts: bool = True) -> bool:
    """Only known counts are judged by their range: two short passes in nT can leave its middle empty."""
    if stored.values.dtype.kind == "f":
        return False
    whole, least = 2.0**stored.bits, 0 if stored.values.dtype.kind == "u" else -(2.0 ** (stored.bits - 1))
    for column in _columns(stored):
        place = (column.astype(float) - least) / whole  # from 0 to 1 across the range
        if min(len(np.unique(place[side])) for side in (place < 0.5, place >= 0.5)) < 5:
            continue  # one end alone may be a fill value
        other = (place + 0.5) % 1
        middle_is_empty = are_counts and np.mean(np.abs(place - 0.5) < 0.25) < 0.01
        leaps = np.abs(np.diff(place)) > 0.75
        if middle_is_empty or (leaps.any() and np.percentile(np.abs(np.diff(other)), 99.5) < 0.1):
            return True
    return False
