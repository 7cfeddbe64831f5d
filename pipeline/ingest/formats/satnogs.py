"""A SatNOGS export: `timestamp|hex` on each line, and in newer ones further cells that are passed over."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from pipeline.ingest.formats.hex import from_hex
from pipeline.ingest.links import decode_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.table import Table
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import split_lines


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    for frames in frames_in(file, source):
        yield decode_frames(frames, source, "satnogs")


def frames_in(file: Content, source: SourceKeys) -> Iterator[Frames]:
    lines = split_lines(file.text(source.encoding), file.path)
    rows = {number: [*line.strip('"').split("|"), ""] for number, line in enumerate(lines, 1) if line.strip()}
    received = pa.array([row[0].strip() for row in rows.values()], pa.string())
    table = Table(
        file.path,
        {"received": received},
        np.array(list(rows), dtype=np.int64),
        "line",
        scales={"received": "UTC"},
    )
    yield from_hex(table, [row[1] for row in rows.values()])
