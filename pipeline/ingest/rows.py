"""One file as dated rows: read, selected, with the samples of a packet one below another."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.time import SECOND
from pipeline.ingest.formats import read_tables
from pipeline.ingest.table import Context, Table, is_text
from pipeline.ingest.tables.cells import Cells
from pipeline.ingest.times.clocks import read_times
from pipeline.mission import Mission
from pipeline.mission.sources import SamplesKeys
from pipeline.reading import CELLS, ROWS, check_limit

_NUMBERED = re.compile(r"(.+?)(?:_(\d+)|\[(\d+)\])")


def dated_rows(
    mission: Mission, name: str, path: Path, context: Context | None = None
) -> Iterator[tuple[Table, Times, dict[str, Mask]]]:
    """For each table in the file: its rows, their times, and the rows that have no time, by reason."""
    source = mission.sources[name]
    channels = [channel for channel in mission.channels.values() if channel.source == name]
    wanted = [field for channel in channels for field in channel.live_fields]
    scaled = [field for channel in channels if channel.rescales for field in channel.live_fields]
    if source.channel_field:
        wanted = [*source.channel_field, source.value_field or ""]
    tables = list(read_tables(path, source, [*source.time.names, *wanted], scaled))
    needed = [*source.time.names, *source.select, *(wanted if source.channel_field else ())]
    any_fits = any(len(table) and all(map(table.has, needed)) for table in tables)
    for table in tables:
        if not len(table) and not table.account.details and not table.account.dropped and not any_fits:
            table.warn("has no rows.")
        if len(table) and any_fits and (absent := [field for field in needed if not table.has(field)]):
            table.warn(f"the table at {table.place(0)} has no field '{absent[0]}', and was passed over.")
            table = table.keep(np.zeros(len(table), dtype=bool), "not selected")
        for field, allowed in source.select.items():
            if len(table):
                table = table.keep(Cells(table, source).matches(field, allowed), "not selected")
        if not len(table):
            yield table, np.empty(0, dtype=np.int64), {}
            continue
        times, undated = read_times(table, source, context)
        if table.sequence is not None:
            undated["time out of sequence"] = _out_of_sequence(times, table.sequence)
        if source.samples:
            count = source.samples.count
            table, times = _one_row_a_sample(table, times, source.samples)
            undated = {reason: np.repeat(rows, count) for reason, rows in undated.items()}
        yield table, times, undated


def _out_of_sequence(times: Times, sequence: np.ndarray) -> Mask:
    """Packets whose tag is damaged, going by the packets sent just before and after them."""
    wrong = np.zeros(len(times), dtype=bool)
    if len(times) < 4:
        return wrong
    steps, follows = np.diff(times.astype(float)), np.diff(sequence) % 16384 == 1
    across = steps[:-1] + steps[1:]
    wrong[1:-1] = follows[:-1] & follows[1:] & (across >= 0) & (np.minimum(steps[:-1], steps[1:]) < 0)
    # Beside a lost packet or an end of the file, all that shows is a tag far from every neighbour.
    usual = np.percentile(np.abs(steps), 75)
    near = np.abs(steps) <= max(20 * usual, SECOND)
    lonely = ~np.r_[False, near] & ~np.r_[near, False]
    return wrong | (lonely & (np.r_[False, follows] != np.r_[follows, False]))


def _one_row_a_sample(table: Table, times: Times, samples: SamplesKeys) -> tuple[Table, Times]:
    count = samples.count
    check_limit(len(table) * count, ROWS, "samples", table.path)
    series = {
        name: column
        for name, column in table.columns.items()
        if not is_text(column) and column.shape[1:2] == (count,)
    }
    numbered: dict[str, dict[int, str]] = {}
    for name, column in table.columns.items():
        if (found := _NUMBERED.fullmatch(name)) and not is_text(column):
            numbered.setdefault(found[1], {})[int(found[2] or found[3])] = name
    others = {name: column for name, column in table.columns.items() if name not in series}
    for stem, names in numbered.items():
        if len(names) == count:
            series[stem] = np.stack([table.columns[names[index]] for index in sorted(names)], axis=1)
            others = {name: column for name, column in others.items() if name not in names.values()}
    if not series:
        raise InputError(
            f"has no array of {count} values and no fields numbered NAME_0 to NAME_{count - 1}",
            "Check samples.count against the definition.",
            table.path,
        )
    check_limit(len(table) * count * len(others), CELLS, "cells", table.path)
    repeated = replace(table, columns=others).rows(np.repeat(np.arange(len(table)), count))
    stacked = {name: column.reshape(-1, *column.shape[2:]) for name, column in series.items()}
    steps = np.arange(count) - (count - 1 if samples.tagged == "last" else 0)
    offsets = np.rint(steps * samples.period_s * SECOND).astype(np.int64)
    return replace(repeated, columns=repeated.columns | stacked), (times[:, None] + offsets).ravel()
