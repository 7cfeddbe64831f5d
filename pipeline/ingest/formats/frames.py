"""A recording of CCSDS transfer frames, of whose packets a source takes one APID."""

from collections.abc import Iterator, Sequence

from pipeline.ingest.links import decode_frames, transfer_frames
from pipeline.ingest.table import Table
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    yield decode_frames(transfer_frames.from_recording(file.data, source, file.path), source, "frames")
