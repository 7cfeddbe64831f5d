"""What kind of file each is, and a sample of the fields in it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.formats import format_of, read_tables
from pipeline.ingest.formats.ccsds import apids_in
from pipeline.ingest.formats.hex import frame_column
from pipeline.ingest.orbits import read_orbit_file
from pipeline.ingest.packets.definition import load_definition
from pipeline.ingest.packets.field_list import is_field_list
from pipeline.ingest.table import Table
from pipeline.mission.sources import SourceKeys, TimeKeys
from pipeline.reading import read_bytes, read_text

_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\xcd\xf3", b"\xcd\xf2")
_HEAD = 1 << 16


@dataclass(frozen=True)
class Sample:
    name: str
    paths: list[Path]
    table: Table
    keys: list[Entry]
    definition: Path | None = None


@dataclass
class Survey:
    samples: list[Sample] = field(default_factory=list)
    orbits: list[Path] = field(default_factory=list)
    norad_ids: list[int] = field(default_factory=list)
    orbit_time: int | None = None


def survey(paths: Sequence[Path]) -> Survey:
    found, kinds = Survey(), {path: _kind(path) for path in paths}
    definitions = [path for path, kind in kinds.items() if kind == "definition"]
    used = False
    for path, kind in kinds.items():
        if kind == "orbit":
            _note_orbit(found, path)
        elif kind == "ccsds":
            _add(found, _packet_samples(path, definitions))
        elif kind != "definition":
            _add(found, [_sample(path, kind, definitions)])
        used |= any(sample.definition for sample in found.samples)
    if not used:
        found.samples += [sample for path in definitions for sample in _from_definition(path)]
    if not found.samples:
        raise InputError(
            "there is no telemetry among the files", "Add a table, a CDF file or a packet definition."
        )
    return found


def _source(**keys: Any) -> SourceKeys:
    return SourceKeys.model_construct(files=(), time=TimeKeys(field="time"), **keys)


def _kind(path: Path) -> str:
    head = read_bytes(path, first=_HEAD)
    by_extension = format_of(path, _source())
    if head.startswith(_CONTAINERS) or by_extension in ("kiss", "hex"):
        return by_extension
    if by_extension == "ccsds":
        return by_extension
    try:
        text = read_text(path)[:_HEAD]
    except InputError:
        return "kiss" if head.startswith(b"\xc0") else "ccsds"
    if re.search(r"<(\w+:)?SpaceSystem", text) or is_field_list(text, path):
        return "definition"
    if re.search(r"CCSDS_O[EM]M_VERS|MEAN_ANOMALY|^1 .{60,}\n\s*2 .{60,}", text, re.MULTILINE):
        return "orbit"
    return "satnogs" if re.match(r"[\d :TZ.-]+\|[0-9A-Fa-f]{8}", text) else by_extension


def _note_orbit(found: Survey, path: Path) -> None:
    entries, segments = read_orbit_file(read_text(path), path, path.name)
    found.orbits.append(path)
    found.norad_ids = sorted({*found.norad_ids, *(entry.norad_id for entry in entries if entry.norad_id)})
    found.orbit_time = entries[-1].load().epoch if entries else int(segments[0].times[0])


def _add(found: Survey, samples: list[Sample]) -> None:
    """Files with the same fields are passes of one source."""
    for sample in samples:
        for earlier in found.samples:
            if (list(earlier.table.columns), earlier.keys[:2]) == (
                list(sample.table.columns),
                sample.keys[:2],
            ):
                earlier.paths.extend(sample.paths)
                break
        else:
            found.samples.append(sample)


def _first_table(path: Path, **keys: Any) -> Table:
    return next(iter(read_tables(path, _source(**keys), ())))


def _sample(path: Path, kind: str, definitions: list[Path]) -> Sample:
    if kind in ("table", "cdf", "aem"):
        table = _first_table(path)
        if not len(table):
            raise InputError("has no rows", "Give a file with a header and some telemetry.", path)
        if not definitions or kind != "table" or frame_column(table) is None:
            return Sample("telemetry", [path], table, [])
        kind = "hex"
    if not definitions:
        raise InputError(
            "holds frames", "Give their field list too: adcs-ground init FRAMES FIELDS.csv", path
        )
    table = _first_table(path, format=kind, definition=definitions[0], headers=("ax25",))
    keys = [
        Entry("format", kind),
        Entry("headers", ["ax25"], 'taken off where there is one; add "csp" if it follows'),
    ]
    return Sample("frames", [path], table, keys, definitions[0])


def _packet_samples(path: Path, definitions: list[Path]) -> list[Sample]:
    apids = apids_in(read_bytes(path))
    if not apids:
        raise InputError("is neither a table nor CCSDS packets", "See the formats in docs/inputs.md.", path)
    samples = []
    for apid in apids[:64]:
        for definition in definitions:
            with suppress(InputError):
                samples.append(_packet_sample(path, definition, apid))
                break
    if not samples:
        cause = f"holds packets of APID {', '.join(map(str, apids[:30]))}, and no definition given fits them"
        raise InputError(
            cause, "Give their XTCE or field list too: adcs-ground init PACKETS DEFINITION", path
        )
    return samples


def _packet_sample(path: Path, definition: Path, apid: int) -> Sample:
    keys = [Entry("format", "ccsds"), Entry("apid", apid)]
    for checksum in ("crc16", "sum16", "crc32", "crc32c", None):
        with suppress(InputError):
            table = _first_table(path, format="ccsds", definition=definition, apid=apid, checksum=checksum)
            if len(table) > table.account.dropped.total() and not any(
                "definition has" in text for text in table.account.warnings
            ):
                keys += [Entry("checksum", checksum, "the packets pass it")] if checksum else []
                return Sample(f"apid_{apid}", [path], table, keys, definition)
    raise InputError("does not fit")


def _from_definition(path: Path) -> list[Sample]:
    """With no packets to look at, a packet of zeros gives the names and shapes."""
    definition = load_definition(_source(definition=path), path, has_primary_header=True)
    sizes = {apid: size for apid in range(2047) if (size := definition.size(apid))}
    names_apids = 0 < len(sizes) < 2047
    samples = []
    for apid in sizes if names_apids else [0]:
        packet = np.zeros((1, sizes.get(apid, 4096)), dtype=np.uint8)
        packet[0, :2] = list((0x0800 | apid).to_bytes(2))[: packet.shape[1]]
        columns = next(definition.decode(packet)).columns or {name: np.zeros(1) for name in definition.units}
        table = Table(path, columns, np.zeros(1, dtype=np.int64), units=definition.units)
        keys = [
            Entry("format", "ccsds", "or kiss, satnogs or hex"),
            Entry("apid", apid, "the packets' APID", todo=True),
        ]
        keys[1] = Entry("apid", apid) if names_apids else keys[1]
        sample = Sample("packets", [], table.rows(np.empty(0, dtype=np.int64)), keys, path)
        samples.append(replace(sample, name=f"apid_{apid}") if names_apids else sample)
    return samples
