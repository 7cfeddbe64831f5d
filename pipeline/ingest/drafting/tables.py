"""Guessing how a table is laid out: its sheets, a missing header, and one row for each channel."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.ingest.drafting.names import words
from pipeline.ingest.drafting.samples import Sample, source_with, tables_in
from pipeline.ingest.drafting.times import holds_dates, time_options
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.formats.table import read as read_as_written
from pipeline.ingest.table import Account, Column, Table, is_text
from pipeline.ingest.tables.cells import distinct
from pipeline.ingest.tables.headers import STARTS_LIKE_DATA
from pipeline.ingest.tables.long_form import channel_names, pivoted
from pipeline.ingest.unpacking import Content

_VALUE = re.compile(r"((eng|engineering|converted|calibrated|raw)_?)?(value|val|reading)")
_CHANNEL = re.compile(
    r"(.*_)?(field|name|channel|parameter|param|mnemonic|item|key|series|metric|variable|point|id)"
)
_GROUP = re.compile(r"measurement|sensor|packet|component|subsystem")
_ROWS_OF_A_CHANNEL, _CHANNELS = 40, 1000  # that are looked at


def table_samples(path: Path, file: Content, tables: list[Table]) -> list[Sample]:
    """One for each kind of sheet, or for each time column of a file's tables."""
    keys = []
    if _has_no_header(tables[0]):
        as_written = next(table for table in read_as_written(file, source_with(sheet="*"), ()) if len(table))
        keys = [Entry("columns", _names_by_content(as_written), "the table has no header; name what you use")]
        tables = tables_in(file, columns=keys[0].value)
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    groups: dict[object, list[Table]] = {}
    for table in [table for table in tables if time_options(table)] or tables[:1]:
        kind = frozenset(table.columns) if len(sheets) > 1 else str(time_options(table)[:1])
        groups.setdefault(kind, []).append(table)
    samples = []
    for group in groups.values():
        own, name = list(dict.fromkeys(table.sheet for table in group)), "telemetry"
        chosen = [Entry("sheet", "*" if own == sheets else own[0] if len(own) == 1 else own)]
        if len(groups) > 1 and own[0]:
            name = words(own[0])[:40] or name
        sample = Sample(
            name,
            [path],
            group[0],
            group,
            [*keys, *(chosen if own[0] and (len(sheets) > 1 or not group[0].is_first_sheet) else ())],
        )
        samples.append(_in_long_form(sample) or sample)
    return samples


def _has_no_header(table: Table) -> bool:
    return (
        table.place_name != "record"
        and sum(map(bool, map(STARTS_LIKE_DATA.match, table.columns))) > len(table.columns) / 2
    )


def _names_by_content(table: Table) -> list[str]:
    """As in F Prime's channel log: a date, a channel's name, and last its value."""
    headings = list(table.columns)
    names = [f"column_{number}" for number in range(1, len(headings) + 1)]
    names[next((index for index, name in enumerate(headings) if holds_dates(table, name)), 0)] = "time"
    channels = [
        index
        for index, name in enumerate(headings[:-1])
        if names[index] != "time" and _names_channels(table, name)
    ]
    if channels and len(headings) <= 6:
        names[channels[0]], names[-1] = "channel", "value"
    return names


def _names_channels(table: Table, name: str) -> bool:
    if not is_text(table.columns[name]):
        return False
    texts = distinct(table.columns[name])[0]
    return len(texts) <= len(table) / 2 and all(re.match(r"[A-Za-z_/]|$", text) for text in texts)


def _in_long_form(sample: Sample) -> Sample | None:
    table = sample.timed
    names = {name: words(name) for name in table.columns}
    values = sorted(
        (name for name, text in names.items() if _VALUE.fullmatch(text)),
        key=lambda name: "raw" in names[name],
    )
    labels = [name for name in names if name not in values and _names_channels(table, name)]
    # InfluxDB's `_field` comes before a tag such as `host_name`.
    channels = sorted(
        (name for name in labels if _CHANNEL.fullmatch(names[name])),
        key=lambda name: len(names[name].split("_")),
    )
    channel = next(
        iter(channels or [name for name in labels if len(distinct(table.columns[name])[0]) > 2]), None
    )
    if not values or channel is None:
        return None
    fields = [channel]
    for group in (name for name in labels if _GROUP.fullmatch(names[name])):
        pairs, alone = (
            channel_names(table, source_with(channel_field=keys))[0]
            for keys in ((group, channel), (channel,))
        )
        if len(pairs) > len(alone) or all(len(name) <= 2 for name in alone):
            fields = [group, channel]
    keys = [
        Entry("channel_field", fields[0] if len(fields) == 1 else fields, "each row is one channel"),
        Entry("value_field", values[0]),
    ]
    tables = [
        _side_by_side(table, fields, values[0])
        for table in sample.tables
        if set(table.columns) >= {*fields, values[0]}
    ]
    return replace(sample, tables=tables, keys=[*sample.keys, *keys])


def _side_by_side(table: Table, channel_fields: list[str], value_field: str) -> Table:
    """Each channel's first few values as a column. The rows of different channels need not share a time."""
    source = source_with(channel_field=tuple(channel_fields), value_field=value_field)
    names, which = channel_names(table, source)
    rows = [
        np.flatnonzero(which == index)[:_ROWS_OF_A_CHANNEL] for index in range(min(len(names), _CHANNELS))
    ]
    rows.sort(key=lambda own: own[0])  # in the file's order
    return as_one([pivoted(replace(table, account=Account()).rows(own), source, ())[0] for own in rows])


def as_one(tables: list[Table]) -> Table:
    """The columns of all the tables, the shorter ones repeated to the length of the longest."""
    length, columns, labels = max(map(len, tables)), dict[str, Column](), dict[str, str]()
    for table in tables:
        columns |= table.rows(np.resize(np.arange(len(table)), length)).columns
        labels |= table.labels
    return Table(tables[0].path, columns, np.arange(length), labels=labels)
