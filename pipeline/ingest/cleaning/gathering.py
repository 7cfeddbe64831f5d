"""The numbers that a source's channels need, from all its files, with a believable time for each row."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.time import describe
from pipeline.ingest.cleaning.encodings import check_encodings
from pipeline.ingest.files import relative_name
from pipeline.ingest.rows import dated_rows
from pipeline.ingest.table import Account, Context, Table
from pipeline.ingest.tables import long_form
from pipeline.ingest.tables.cells import Cells
from pipeline.ingest.times import tags
from pipeline.ingest.times.tags import Span
from pipeline.mission import Mission
from pipeline.mission.keys import Channel, suggestion
from pipeline.reading import ROWS, check_limit

OUTSIDE = "outside the span"
ORDINARY = {"repeated", "not selected", "missing value", "flagged invalid", "stale", OUTSIDE}
"""Reasons for dropping a row that are no sign of trouble."""
SENT = "sent"
"""Beside a channel's keys in a row: zero where a reading was sent, usable or not, and else NaN."""
_HELD_UNTIL_CHANGED = ("valid_field", "temperature_field", "disturbance_fields")

Layout = dict[tuple[str, str], slice]
"""Where the numbers of each channel's keys are in a row."""


class ChannelMissing(InputError):
    """The files lack a channel that a reading needs."""


@dataclass(frozen=True)
class Gathered:
    times: Times
    values: Floats
    layout: Layout
    extent: Span | None
    """Of the plausible times, within the span or not."""


class Gatherer:
    """Reads one source, and adds what it leaves out to `account`."""

    def __init__(
        self, mission: Mission, name: str, channels: dict[str, Channel], era: Span | None, account: Account
    ) -> None:
        self._mission, self._name, self._channels, self._account = mission, name, channels, account
        self._source, self._context = mission.sources[name], Context(era)
        self._groups = {
            (owner, key): group
            for owner, channel in channels.items()
            for key, group in _field_groups(channel).items()
        }
        ends = np.cumsum([width for _, width in self._groups.values()]).tolist()
        self._layout = {
            key: slice(end - width, end)
            for (key, (_, width)), end in zip(self._groups.items(), ends, strict=True)
        }
        self._width = ends[-1]
        self._fields = list(dict.fromkeys(field for fields, _ in self._groups.values() for field in fields))
        self._channels_seen: set[str] = set()
        self._fields_seen: set[str] = set()

    def gather(self, paths: Sequence[Path], span: Span) -> Gathered:
        """With each reading's components in one row."""
        rows = self.as_written(paths, span)
        if self._source.channel_field:
            self._check_channels()
        elif not any(self._is_scattered(name, rows.values) for name in self._channels):
            return rows
        times, values = self._joined(rows.times, rows.values)
        return replace(rows, times=times, values=values)

    def as_written(self, paths: Sequence[Path], span: Span) -> Gathered:
        """The files' own rows, each of which may hold only one component of a reading."""
        all_times, all_values, ends = [np.empty(0, dtype=np.int64)], [np.empty((0, self._width))], list[int]()
        names = Counter(path.name for path in paths)
        for path in paths:
            label = path.name if names[path.name] == 1 else relative_name(self._mission, path)
            for times, values in self._of_file(path, label):
                ends += [int(times.min()), int(times.max())] if len(times) else []
                inside = (times >= span[0]) & (times <= span[1])
                self._account.drop(OUTSIDE, np.count_nonzero(~inside))
                all_times.append(times[inside])
                all_values.append(values[inside])
                check_limit(sum(map(len, all_times)), ROWS, "rows with the files before it", path)
        times, values = np.concatenate(all_times), np.concatenate(all_values)
        return Gathered(times, values, self._layout, (min(ends), max(ends)) if ends else None)

    def _of_file(self, path: Path, label: str) -> Iterator[tuple[Times, Floats]]:
        dated = list(dated_rows(self._mission, self._name, path, self._context))
        filled = [table for table, _, _ in dated if len(table)]
        if filled and not self._source.channel_field:
            for field in self._fields:
                if not any(table.has(field) for table in filled):
                    filled[0].column(field)  # raises, with the nearest name
        account, rows, usable = Account(), 0, 0
        diagnose = self._mission.estimator.settings.get("diagnose") is not False
        for table, times, undated in dated:
            if len(table) and not self._source.channel_field and diagnose:
                for channel in self._channels.values():
                    if all(map(table.has, channel.live_fields)):
                        check_encodings(table, self._source, channel)
            table, times = _plausible(table, times, undated, self._context.era)
            if len(table):
                times, values = self._numbers(table, times)
                rows, usable = rows + len(times), usable + int(np.isfinite(values).any(axis=1).sum())
                yield times, values
            account.add(table.account)
        _note_file(account, label, self._name, rows, usable)
        self._account.add(account)

    def _numbers(self, table: Table, times: Times) -> tuple[Times, Floats]:
        if not self._source.channel_field:
            return _placed(times, self._values(table), table.account, table.path.name)
        self._channels_seen.update(long_form.channel_names(table, self._source)[0])
        table, rows = long_form.pivoted(table, self._source, self._fields)
        self._fields_seen.update(filter(table.has, self._fields))
        return times[rows], self._values(table)

    def _values(self, table: Table) -> Floats:
        """A field that only another table has is empty here."""
        absent = {field: pa.nulls(len(table), pa.string()) for field in self._fields if not table.has(field)}
        cells = Cells(replace(table, columns=table.columns | absent), self._source, self._context)
        values = np.full((len(table), self._width), np.nan)
        for (name, key), (fields, width) in self._groups.items():
            channel = self._channels[name]
            if key == SENT:
                sent = cells.written(fields)
                if channel.valid_field:
                    sent |= values[:, self._layout[name, "valid_field"]][:, 0] == 0
                part = np.where(sent, 0.0, np.nan)[:, None]
            elif absent.keys() >= set(fields):
                continue
            elif key == "valid_field" and channel.valid_values:
                part = np.where(
                    cells.written(fields), cells.matches(fields[0], channel.valid_values), np.nan
                )[:, None]
            else:
                part = cells.numbers(fields, channel.units_of(key), may_be_kelvin=key == "temperature_field")
            if key == "fields" and len(channel.fields) != channel.width:  # arrays, which are read whole
                width = channel.width
            if part.shape[1] != width:
                raise InputError(
                    f"{width} number(s) are needed, but the fields hold {part.shape[1]} in {table.path.name}",
                    "Name one field for each component, normal or axis, or one array of them all.",
                    self._mission.path,
                    f"{name}.{key}",
                )
            is_whole = key == "fields" and width > sum(channel.is_live)
            values[:, self._layout[name, key]] = part[:, channel.is_live] if is_whole else part
        return values

    def _check_channels(self) -> None:
        """A pass may lack a whole sensor, but one component or every sensor is a wrong name."""
        for (name, key), (fields, _) in self._groups.items():
            absent = [field for field in fields if field not in self._fields_seen]
            if not absent or not self._channels_seen or key == SENT:
                continue
            cause, remedy = (
                f"no row is of the channel '{absent[0]}'",
                suggestion(absent[0], sorted(self._channels_seen)),
            )
            if len(absent) < len(fields) or not self._fields_seen:
                raise ChannelMissing(cause, remedy, self._mission.path, f"{name}.{key}")
            self._account.warnings.append(f"{name}.{key}: {cause}. {remedy}")

    def _is_scattered(self, name: str, values: Floats) -> bool:
        """Whether a vector's components are in rows of their own, as a dashboard exports separate series."""
        present = np.isfinite(values[:, self._layout[name, "fields"]])
        counts = present.sum(axis=0)
        return (
            not self._channels[name].scalars
            and counts.min() > 0
            and present.all(axis=1).sum() < counts.min() / 2
        )

    def _joined(self, times: Times, values: Floats) -> tuple[Times, Floats]:
        """One row for each reading of each channel."""
        parts, used = [], np.zeros(len(times), dtype=bool)
        for name in self._channels:
            own = {key: part for (owner, key), part in self._layout.items() if owner == name}
            sent = (
                np.isfinite(values[:, own[SENT]][:, 0]) if SENT in own else np.zeros(len(times), dtype=bool)
            )
            reading, when, tolerance = long_form.joined(times, values[:, own["fields"]], sent)
            rows, joined = reading >= 0, np.full((len(when), self._width), np.nan)
            for key, part in own.items():
                for column in range(part.start, part.stop):
                    if key in ("fields", SENT):
                        np.fmax.at(joined[:, column], reading[rows], values[rows, column])
                    else:
                        holds = key in _HELD_UNTIL_CHANGED
                        joined[:, column] = long_form.sampled_at(
                            times, values[:, column], when, tolerance, holds
                        )
                used |= np.isfinite(values[:, part]).any(axis=1)
            parts.append(_placed(when, joined, self._account, name))
        self._account.drop("missing value", np.count_nonzero(~used))
        self._account.details["joined_rows"] = int(used.sum())
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _field_groups(channel: Channel) -> dict[str, tuple[tuple[str, ...], int]]:
    valid = (channel.valid_field,) if channel.valid_field else None
    live = channel.live_fields, sum(channel.is_live)
    groups = {"fields": live, **channel.side_fields, "valid_field": (valid, 1)}
    groups[SENT] = (channel.fields if channel.reports_unusable else None, 1)
    return {key: (fields, width) for key, (fields, width) in groups.items() if fields}


def _plausible(table: Table, times: Times, undated: dict[str, Mask], era: Span | None) -> tuple[Table, Times]:
    """The rows whose tags can be believed; the others are counted."""
    keep = np.ones(len(times), dtype=bool)
    for reason, rows in undated.items():
        table.account.drop(reason, np.count_nonzero(rows & keep))
        keep &= ~rows
    for reason, test in (("unset clock", lambda t: tags.unset_clock(t, era)), ("stray time", tags.strays)):
        wrong = np.flatnonzero(keep)[test(times[keep])]
        table.account.drop(reason, len(wrong))
        keep[wrong] = False
        if len(wrong):
            table.account.details.setdefault("examples", {})[reason] = [describe(times[wrong[0]])]
    return (table, times) if keep.all() else (table.rows(np.flatnonzero(keep)), times[keep])


def _placed(times: Times, values: Floats, account: Account, subject: str) -> tuple[Times, Floats]:
    """Gives samples that share a whole-second tag times of their own."""
    if not tags.shares_seconds(times, values):
        return times, values
    first = tags.first_copies(times, values)
    times, placed, rate = tags.spread(times[first])
    account.drop("repeated", len(values) - len(first))
    account.drop("no place within its second", np.count_nonzero(~placed))
    account.warnings.append(
        f"{subject}: about {rate:.1f} rows share each whole-second tag. They were spread evenly through the "
        f"second, so their times may be {1 / rate:.2f} s off, which no sigma includes."
    )
    return times[placed], values[first][placed]


def _note_file(account: Account, file: str, source: str, rows: int, usable: int) -> None:
    """Count one file, and report it by name if it gave nothing, or lost more than it gave."""
    account.details["files"] = {file: {"read": rows + account.dropped.total(), "usable": usable}}
    lost = sum(count for reason, count in account.dropped.items() if reason not in ORDINARY)
    if usable > lost:
        return
    reasons = account.dropped + Counter({"missing value": rows - usable})
    listed = ", ".join(f"{reason}: {count}" for reason, count in reasons.items()) or "no rows"
    gave = f"only {usable} of its {rows + account.dropped.total()} rows" if usable else "nothing in it"
    account.warnings.append(
        f"{file}: {gave} could be used by source '{source}' ({listed}). "
        "`adcs-ground decode` shows what it holds."
    )
