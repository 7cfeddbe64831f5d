"""What kind of file each is, and a sample of the fields in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from adcs_ground.errors import InputError
from pipeline.ingest.drafting.links import frame_samples
from pipeline.ingest.drafting.packets import Definitions, packet_samples, samples_of_definition
from pipeline.ingest.drafting.samples import Sample, source_with, tables_in
from pipeline.ingest.drafting.tables import as_one, table_samples
from pipeline.ingest.formats import format_of
from pipeline.ingest.formats.hex import frame_column
from pipeline.ingest.formats.kiss import is_kiss
from pipeline.ingest.formats.table import PARQUET_MARK, WORKBOOK_MARKS
from pipeline.ingest.memory import within_memory
from pipeline.ingest.orbits import NOT_READ, read_orbit_file
from pipeline.ingest.orbits.sp3 import is_sp3
from pipeline.ingest.orbits.stk import is_stk
from pipeline.ingest.packets.definition import other_definition
from pipeline.ingest.packets.field_columns import is_field_list
from pipeline.ingest.unpacking import Content, contents

_HEAD = 1 << 16
_ORBIT = re.compile(
    "|".join([r"CCSDS_O[EM]M_VERS|MEAN_ANOMALY|\b1 [ \w]{5}[A-Z ] .{8} \d\d[ \d]{3}\.\d{8} ", *NOT_READ])
)
_XTCE = re.compile(r"<(\w+:)?SpaceSystem")


@dataclass
class Survey:
    samples: list[Sample] = field(default_factory=list)
    orbits: list[Path] = field(default_factory=list)
    norad_ids: list[int] = field(default_factory=list)
    orbit_time: int | None = None


def survey(paths: Sequence[Path]) -> Survey:
    found, kinds = Survey(), {}
    for path in paths:
        with within_memory(path):
            kinds[path] = _kind(next(contents(path)))
    alone = [(path,) for path, kind in kinds.items() if kind in ("definition", "xtce")]
    xtce = tuple(path for path, kind in kinds.items() if kind == "xtce")
    definitions = [xtce, *alone] if len(xtce) > 1 else alone  # XTCE files may be the parts of one definition
    for path, kind in kinds.items():
        if (path,) not in alone:
            with within_memory(path):
                _look_at(found, path, kind, definitions)
    if not any(sample.definition for sample in found.samples):
        whole = [files for files in definitions if files == xtce or files[0] not in xtce]
        found.samples += [sample for files in whole for sample in samples_of_definition(files)]
    if not found.samples:
        raise InputError(
            "there is no telemetry among the files", "Add a table, a CDF file or a packet definition."
        )
    return found


def _look_at(found: Survey, path: Path, kind: str, definitions: Definitions) -> None:
    for file in contents(path):
        own = _kind(file)
        if own != kind and {own, kind} & {"orbit", "definition", "xtce"}:
            raise InputError("holds files of several kinds", "Unpack it, and give each file.", path)
        if kind == "orbit":
            _note_orbit(found, path, file)
        else:
            _add(found, _samples(path, file, own, definitions))


def _kind(file: Content) -> str:
    by_name = format_of(file, source_with())
    if by_name in ("table", "ccsds") and is_kiss(file.data):
        return "kiss"
    if by_name != "table" or file.data.startswith((*WORKBOOK_MARKS, PARQUET_MARK)):
        return by_name
    try:
        text = file.text()[:_HEAD]
    except InputError:
        return "ccsds"
    if _XTCE.search(text):
        return "xtce"
    if other_definition(text, file.path) or is_field_list(text, file.path):
        return "definition"
    if _ORBIT.search(text) or is_sp3(text) or is_stk(text):
        return "orbit"
    return "satnogs" if re.match(r"[\d :TZ.-]+\|[0-9A-Fa-f]{8}", text) else by_name


def _note_orbit(found: Survey, path: Path, file: Content) -> None:
    entries, segments, _ = read_orbit_file(file.text(), path, path.name)
    found.orbits.append(path)
    found.norad_ids = sorted({*found.norad_ids, *(entry.norad_id for entry in entries if entry.norad_id)})
    found.orbit_time = entries[-1].load().epoch if entries else int(segments[0].times[0])


def _samples(path: Path, file: Content, kind: str, definitions: Definitions) -> list[Sample]:
    if kind in ("ccsds", "frames"):
        return packet_samples(path, file, definitions)
    if kind in ("kiss", "hex", "satnogs"):
        return frame_samples(path, file, kind, definitions)
    tables = tables_in(file)
    if not tables:
        raise InputError("has no rows", "Give a file with a header and some telemetry.", file.path)
    if definitions and kind == "table" and frame_column(tables[0]):
        return frame_samples(path, file, "hex", definitions)
    return [replace(sample, kind=kind) for sample in table_samples(path, file, tables)]


def _add(found: Survey, samples: list[Sample]) -> None:
    """Files with the same fields are passes of one source."""

    def identity(sample: Sample) -> object:
        keys = [entry for entry in sample.keys if entry.key != "checksum"]
        return set(sample.timed.columns), keys

    for sample in samples:
        earlier = next((other for other in found.samples if identity(other) == identity(sample)), None)
        if earlier is None:
            found.samples.append(sample)
        else:
            earlier.paths.extend(path for path in sample.paths if path not in earlier.paths)
            known = [set(table.columns) for table in earlier.tables]
            earlier.tables.extend(table for table in sample.tables if set(table.columns) not in known)
            if any(entry.key == "channel_field" for entry in sample.keys):  # a file for each component
                earlier.tables[:] = [as_one(earlier.tables)]
