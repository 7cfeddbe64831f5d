"""One source's files to clean readings for each of its channels, with every row accounted for."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.arrays import Mask, Times
from adcs_ground.errors import InputError
from adcs_ground.findings import Finding
from adcs_ground.time import describe
from pipeline.ingest.cleaning.gathering import ORDINARY, OUTSIDE, SENT, Gatherer, Layout
from pipeline.ingest.cleaning.merging import Merged, merge
from pipeline.ingest.cleaning.repeats import frozen_spans
from pipeline.ingest.cleaning.screening import Screened, screen
from pipeline.ingest.memory import within_memory
from pipeline.ingest.table import Account
from pipeline.ingest.times.tags import ALL_TIME, Span
from pipeline.mission import Mission
from pipeline.mission.keys import Channel
from pipeline.mission.sensors import Readings

_SATURATED_SHARE = 0.01  # of a sensor's values
_SATURATED_READINGS = 10  # of a vector, which is lost whole when one axis saturates


@dataclass(frozen=True)
class SourceCount:
    """`read` is `kept` plus all of `dropped`. A row is kept if any of its readings is.

    `details["files"]` has, by file name, the rows `read` and those that are `usable`: that have a
    believable time and a number in a wanted field, whether or not they are within the span.
    """

    read: int
    kept: int
    dropped: dict[str, int]
    details: dict[str, Any]

    @property
    def lost(self) -> int:
        """The dropped rows that sound telemetry would not have had."""
        return sum(rows for reason, rows in self.dropped.items() if reason not in ORDINARY)


@dataclass(frozen=True)
class CleanSource:
    readings: dict[str, Readings]
    count: SourceCount
    warnings: list[str]
    extent: Span | None
    """Of its plausible times, within the span or not."""
    unusable: dict[str, Times]
    """For each channel that reports it, the times at which a reading was sent that cannot be used."""
    findings: tuple[Finding, ...] = ()


def clean_source(
    mission: Mission,
    name: str,
    paths: Sequence[Path],
    channels: dict[str, Channel],
    orbit_span: Span | None,
    span: Span = ALL_TIME,
) -> CleanSource:
    """Tags over a year from `orbit_span` are put down to an unset clock. Only rows within `span` are kept."""
    account = Account()
    with within_memory(mission.path, f"sources.{name}"):
        gathered = Gatherer(mission, name, channels, orbit_span, account).gather(paths, span)
        merged = merge(gathered.times, gathered.values)
        _check_conflicts(mission, name, merged)
        account.drop("repeated", merged.repeats)
        account.drop("conflicting repeat", merged.conflicts)
        readings, unusable, findings, kept = _screened(merged, channels, gathered.layout, account)
    count = SourceCount(kept + account.dropped.total(), kept, dict(account.dropped), account.details)
    warnings = account.warnings + _loss_warnings(name, count)
    return CleanSource(readings, count, warnings, gathered.extent, unusable, tuple(findings))


def parts_of_readings(
    mission: Mission, name: str, path: Path, channels: dict[str, Channel], orbit_span: Span | None
) -> dict[str, Readings]:
    """What one file holds for each channel, uncleaned, where the other components are in other files."""
    rows = Gatherer(mission, name, channels, orbit_span, Account()).as_written([path], ALL_TIME)
    order, parts = np.argsort(rows.times, kind="stable"), {}
    for channel in channels:
        values = np.hstack([rows.values[:, part] for key, part in rows.layout.items() if key[0] == channel])
        own = order[np.isfinite(values[order]).any(axis=1)]
        parts[channel] = Readings(rows.times[own], values[own], {})
    return parts


def _check_conflicts(mission: Mission, name: str, merged: Merged) -> None:
    if merged.conflicts > max(0.5 * len(merged.times), 5):
        raise InputError(
            f"{merged.conflicts} rows share a time with another row but differ from it, "
            f"among {len(merged.times)} distinct times",
            "Export the times with all their digits (a spreadsheet may round them), "
            "use select to take one kind of row, or set channel_field if each row is one channel.",
            mission.path,
            f"sources.{name}",
        )


def _screened(
    merged: Merged, channels: dict[str, Channel], layout: Layout, account: Account
) -> tuple[dict[str, Readings], dict[str, Times], list[Finding], int]:
    """Each channel's readings, the times of its unusable ones, the findings, and the number of rows that gave
    any reading."""
    findings: list[Finding] = []
    readings: dict[str, Readings] = {}
    unusable: dict[str, Times] = {}
    losses: list[tuple[str, Mask]] = []
    used = np.zeros(len(merged.times), dtype=bool)
    # Zeros in every field are a frame that was never filled in, even where one sensor could read zero.
    unfilled = (merged.values == 0).all(axis=1) & any(
        channel.zero_is_missing for channel in channels.values()
    )
    for name, channel in channels.items():
        sides = {key: merged.values[:, part] for (owner, key), part in layout.items() if owner == name}
        raw, sent, reasons = sides.pop("fields"), sides.pop(SENT, None), {"all zeros": unfilled}
        if channel.valid_field:
            reasons["flagged invalid"] = np.nan_to_num(sides.pop("valid_field")[:, 0]) == 0
        if channel.needs_sides and sides:
            reasons["missing value"] = ~(np.abs(np.hstack(list(sides.values()))).sum(axis=1) > 0)
        screened = screen(channel, merged.times, raw, reasons)
        values, lost = screened.values, screened.lost
        good = np.asarray(~np.isnan(values).all(axis=1))
        if sent is not None:
            unusable[name] = merged.times[~good & (sent[:, 0] == 0)]
        readings[name] = Readings(
            merged.times[good],
            channel.in_unit(values[good]),
            {key: side[good] for key, side in sides.items()},
        )
        counts = {reason: int(rows.sum()) for reason, rows in lost.items() if rows.any()}
        account.details.setdefault("readings", {})[name.removeprefix("sensors.")] = {
            "kept": int(good.sum()),
            **counts,
        }
        account.warnings += _sensor_warnings(name, merged.times, good, screened)
        findings += _saturation(name, channel, merged.times, screened)
        used |= good
        losses += lost.items()
    unexplained = ~used
    for reason, rows in sorted(losses, key=lambda loss: loss[0] == "missing value"):
        account.drop(reason, merged.rows[rows & unexplained].sum())
        unexplained &= ~rows
    return readings, unusable, findings, int(merged.rows[used].sum())


def _saturation(name: str, channel: Channel, times: Times, screened: Screened) -> list[Finding]:
    count, when = int(screened.saturated.sum()), times[screened.saturated.any(axis=1)]
    is_much = count > _SATURATED_SHARE * screened.values.size
    if not is_much and (channel.scalars or len(when) < _SATURATED_READINGS):
        return []
    message = (
        f"{name}: {count} values are saturated, and count as missing. They lie between {describe(when[0])} "
        f"and {describe(when[-1])}. If they are true readings, set saturation to the end of the "
        "sensor's range."
    )
    return [Finding("saturated", name.removeprefix("sensors."), message, int(when[0]), int(when[-1]))]


def _sensor_warnings(name: str, times: Times, good: Mask, screened: Screened) -> list[str]:
    warnings = []
    repeats = screened.lost.get("stale", np.zeros(len(times), dtype=bool))
    if spans := frozen_spans(times[good | repeats], repeats[good | repeats]):
        first, last = max(spans, key=lambda span: span[1] - span[0])
        others = f", the longest of {len(spans)} such spans" if len(spans) > 1 else ""
        warnings.append(
            f"{name} was frozen from {describe(first)} to {describe(last)}{others}. "
            "It repeated one reading exactly, and the repeats were left out."
        )
    return warnings


def _loss_warnings(name: str, count: SourceCount) -> list[str]:
    notable = {reason: rows for reason, rows in count.dropped.items() if reason not in ORDINARY}
    if sum(notable.values()) <= 0.01 * (count.read - count.dropped.get(OUTSIDE, 0)):
        return []
    listed = ", ".join(f"{reason}: {rows}" for reason, rows in notable.items())
    return [f"Source '{name}': {sum(notable.values())} of {count.read} rows were set aside ({listed})."]
