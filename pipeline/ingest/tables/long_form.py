"""Tables with one row for each channel, and vectors whose components come at slightly different times."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.time import SECOND
from pipeline.ingest.table import Column, Table, is_text, matching
from pipeline.ingest.tables.array_cells import with_arrays
from pipeline.ingest.tables.cells import distinct
from pipeline.ingest.tables.unit_labels import unit_column
from pipeline.mission.sources import SourceKeys
from pipeline.reading import CELLS, check_limit

# Components this near in time are one reading. Beyond a third of the period they could be of the next.
_SHARE_OF_PERIOD, _FARTHEST_APART = 1 / 3, SECOND


def channel_names(table: Table, source: SourceKeys) -> tuple[list[str], Ints]:
    """The different channels, and which of them each row is of. Several fields are joined with dots."""
    parts = [_as_text(table.column(field)[1]) for field in source.channel_field or ()]
    texts, rows = distinct(pc.binary_join_element_wise(*parts, "."))
    names, which = np.unique(texts, return_inverse=True)
    return names.tolist(), which[rows]


def pivoted(table: Table, source: SourceKeys, wanted: Sequence[str]) -> tuple[Table, Ints]:
    """A column for each wanted channel, empty but for the channel's own rows, and which rows these are.

    With nothing `wanted`, every channel is taken.
    """
    names, which = channel_names(table, source)
    stems = {stem for field in wanted for stem in (field, re.sub(r"\[\d+\]$|\.\w+$", "", field))}
    asked = {name for stem in stems for name in matching(stem, names)}
    asked |= {
        name
        for name in names
        if not wanted or any(matching(field, [name.rpartition(".")[0]]) for field in wanted)
    }
    selected = np.isin(which, [index for index, name in enumerate(names) if name in asked])
    table, which = table.keep(selected, "not selected"), which[selected]
    check_limit(len(table) * len(asked), CELLS, "cells", table.path)
    value_name, values = table.column(source.value_field or "")
    units = unit_column(table, value_name)
    columns, labels = {}, {}
    for index, name in enumerate(names):
        if name in asked:
            own, cells = which == index, values
            stated = [] if units is None else sorted(set(distinct(units.filter(own))[0]) - {""})
            if units is not None and len(stated) > 1:
                cells = pc.binary_join_element_wise(_as_text(values), units.fill_null(""), " ")
            else:
                labels[name] = next(iter([*stated, *table.labels_of(value_name)]), "")
            columns[name] = _only(cells, own)
    wide = replace(table, columns=columns, labels=labels, has_empty_cells=True, stored={})
    return with_arrays(wide, wanted), np.flatnonzero(selected)


def _as_text(column: Column) -> pa.Array:
    return column if is_text(column) else pa.array(column, from_pandas=True).cast(pa.string())


def _only(column: Column, rows: Mask) -> Column:
    if is_text(column):
        return pc.if_else(rows, column, None)
    return np.where(rows.reshape(-1, *[1] * (column.ndim - 1)), column, np.nan)


def joined(times: Times, components: Floats, sent: Mask) -> tuple[Ints, Times, int]:
    """Which reading each row is part of (-1 for none), the readings' times, and the tolerance in ns.

    `components` is (N, width), NaN where a row lacks one. `sent` has rows that count even with none.
    A reading has each component once, and the time of its earliest.
    """
    present = np.isfinite(components)
    rows = np.flatnonzero(present.any(axis=1) | sent)
    periods = [np.median(np.diff(own)) for column in present.T if len(own := np.unique(times[column])) > 1]
    tolerance = int(min(min(periods, default=np.inf) * _SHARE_OF_PERIOD, _FARTHEST_APART))
    kinds = np.unique(present[rows], axis=0, return_inverse=True)
    bits = [sum(1 << index for index in np.flatnonzero(kind).tolist()) for kind in kinds[0]]
    # Rows of one channel and one tag are repeats or a burst: the first x goes with the first y, and so on.
    copies = _copy_numbers(times[rows], kinds[1].ravel())
    order = np.lexsort((times[rows], copies))
    reading, starts, held, last_copy = np.full(len(times), -1), list[int](), 0, -1
    ordered = (column[order].tolist() for column in (rows, times[rows], kinds[1].ravel(), copies))
    for row, time, kind, copy in zip(*ordered, strict=True):
        if copy != last_copy or time - starts[-1] > tolerance or held & bits[kind]:
            starts.append(time)
            held, last_copy = 0, copy
        held |= bits[kind]
        reading[row] = len(starts) - 1
    by_time = np.argsort(starts, kind="stable")
    reading[rows] = np.argsort(by_time)[reading[rows]]
    return reading, np.array(starts, dtype=np.int64)[by_time], tolerance


def _copy_numbers(times: Times, kinds: Ints) -> Ints:
    order = np.lexsort((times, kinds))
    first = np.r_[True, (np.diff(times[order]) != 0) | (np.diff(kinds[order]) != 0)][: len(order)]
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.arange(len(order)) - np.flatnonzero(first)[np.cumsum(first) - 1]
    return numbers


def sampled_at(times: Times, column: Floats, when: Times, tolerance: int, holds: bool) -> Floats:
    """A column's nearest value within the tolerance or, if it `holds` until changed, its latest one."""
    rows = np.flatnonzero(np.isfinite(column))
    if not len(rows):
        return np.full(len(when), np.nan)
    rows = rows[np.argsort(times[rows], kind="stable")]
    after = np.minimum(np.searchsorted(times[rows], when), len(rows) - 1)
    before = np.maximum(np.searchsorted(times[rows], when, side="right") - 1, 0)
    apart = [np.abs(times[rows[index]] - when) for index in (before, after)]
    nearest, near = np.where(apart[0] <= apart[1], before, after), np.minimum(*apart) <= tolerance
    latest = np.where(holds & (times[rows[before]] <= when), column[rows[before]], np.nan)
    return np.where(near, column[rows[nearest]], latest)
