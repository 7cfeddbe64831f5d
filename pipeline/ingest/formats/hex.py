"""Frames in hexadecimal: a column of any table, or one on each line of a file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.formats import table as tables
from pipeline.ingest.links import decode_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.table import Table, is_text
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import split_lines

_HEX = re.compile(r"(0x)?([0-9a-f]{2} ?){8,}", re.IGNORECASE)


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    for frames in frames_in(file, source):
        yield decode_frames(frames, source, "hex") if len(frames) else frames.table


def has_bare_lines(file: Content, source: SourceKeys) -> bool:
    start = file.data[: 1 << 16].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")
    return source.frame_field is None and bool(re.match(rb"[0-9a-fA-F ]+(\r|\n|$)", start))


def frames_in(file: Content, source: SourceKeys) -> Iterator[Frames]:
    if has_bare_lines(file, source):
        found = iter([_bare_lines(file, source)])
    else:
        found = tables.read(file, source, [source.frame_field] if source.frame_field else [])
    for table in found:
        if not len(table):
            yield Frames.of([], table)
            continue
        name = table.find(source.frame_field) if source.frame_field else frame_column(table)
        if name is None or not is_text(table.columns[name]):
            raise InputError(
                "has no one column of frames in hexadecimal", "Set the source's frame_field.", file.path
            )
        others = {key: column for key, column in table.columns.items() if key != name}
        yield from_hex(replace(table, columns=others), table.columns[name].to_pylist())


def from_hex(table: Table, cells: list[str | None]) -> Frames:
    """`table` has a row for each cell, with what the station recorded of its frame."""
    frames = []
    for cell in cells:
        try:
            frames.append(bytes.fromhex(re.sub(r"0[xX]|[:,\-]", "", cell or "")))
        except ValueError:
            frames.append(b"")
    if len(frames) > 1 and not any(frames):
        remedy = "Check the source's format and frame_field."
        raise InputError(
            f"{(cells[0] or '')[:40]!r} is not a frame in hexadecimal", remedy, table.path, table.place(0)
        )
    found = Frames.of(frames, table)
    return found.keep(found.sizes > 0, "not a frame")


def frame_column(table: Table) -> str | None:
    """The one column that is mostly hexadecimal, if there is one."""
    if len(table.columns) == 1:
        return next(iter(table.columns))
    samples = {name: column[:50].to_pylist() for name, column in table.columns.items() if is_text(column)}
    names = [
        name
        for name, cells in samples.items()
        if sum(bool(cell and _HEX.fullmatch(cell.strip()) and not cell.isdecimal()) for cell in cells)
        > len(cells) / 2
    ]
    return names[0] if len(names) == 1 else None


def _bare_lines(file: Content, source: SourceKeys) -> Table:
    lines = split_lines(file.text(source.encoding), file.path)
    numbers = [number for number, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    frames = pa.array([lines[number - 1] for number in numbers], pa.string())
    return Table(file.path, {"frame": frames}, np.array(numbers, dtype=np.int64), "line")
