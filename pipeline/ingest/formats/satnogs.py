"""A SatNOGS export: `timestamp|hex` on each line, and in newer ones further cells that are passed over."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.ingest.packets.frames import decode_frames, from_hex
from pipeline.ingest.table import Table
from pipeline.mission.sources import SourceKeys
from pipeline.reading import read_text, split_lines


def read(path: Path, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    lines = split_lines(read_text(path, source.encoding), path)
    rows = {number: [*line.strip('"').split("|"), ""] for number, line in enumerate(lines, 1) if line.strip()}
    received = pa.array([row[0].strip() for row in rows.values()], pa.string())
    table = Table(path, {"received": received}, np.array(list(rows), dtype=np.int64), "line")
    yield decode_frames(table, from_hex(table, [row[1] for row in rows.values()]), source)
