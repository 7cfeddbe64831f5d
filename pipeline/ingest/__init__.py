"""From the files that a mission names to clean samples: bytes, frames, fields, times, readings."""

from pipeline.ingest.assembly import Ingested, NoData, ingest
from pipeline.ingest.cleaning import SourceCount
from pipeline.ingest.files import orbit_files, source_files, support_files

__all__ = [
    "Ingested",
    "NoData",
    "SourceCount",
    "ingest",
    "orbit_files",
    "source_files",
    "support_files",
]
