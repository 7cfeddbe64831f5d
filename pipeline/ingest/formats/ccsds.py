"""A stream of CCSDS space packets, of which a source takes one APID."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.formats.kiss import is_kiss
from pipeline.ingest.links import decode_frames, expected_sizes, frame_sync
from pipeline.ingest.links.chain import layers_of
from pipeline.ingest.links.frame_headers import LONGEST_FRAME, MARKER
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.links.space_packets import only_apid
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.definition import load_definition
from pipeline.ingest.packets.stream import Found, apids_at, find_packets, words_of
from pipeline.ingest.table import Account, Table
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys

_OFFSETS_LISTED = 100
_LONGEST_HEADER = 24  # bytes of a primary header and of one more that is inside it


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    data, path, layers = file.data, file.path, layers_of(source, "ccsds")
    definition = load_definition(source, path, has_primary_header=layers[-1] == "ccsds")
    if not source.prefix_bytes and is_framed(data):
        raise InputError(
            "holds transfer frames, with sync markers", 'Set format = "frames" and frame_bytes.', path
        )
    if not source.prefix_bytes and is_kiss(data):
        raise InputError("holds KISS frames", 'Set format = "kiss", and name their layers in headers.', path)
    apid = source.apid if layers.count("ccsds") == 1 else None
    if apid is None:
        apid = only_apid(apids_at(data, find_packets(data, None, prefix=source.prefix_bytes).starts), path)
    intact = partial(_is_intact, source.checksum, len(layers) - 1) if source.checksum else None
    sizes = expected_sizes(definition, apid, source) if len(layers) == 1 else ()
    found = find_packets(data, apid, sizes, intact, source.prefix_bytes)
    if found.damage and not len(found.starts):
        raise InputError(
            "holds no CCSDS packet", "Check the source's files, format, prefix_bytes and apid.", path
        )
    table = Table(path, {}, found.starts, "byte", _damage(found, data, apid, path))
    yield decode_frames(Frames.within(data, found.starts, found.sizes, table), source, "ccsds", definition)


def _is_intact(checksum: str, inner_layers: int, packet: bytes) -> bool:
    """The checksum of an inner layer begins after that layer's header, and the headers outside it."""
    starts = range(0, 1 + inner_layers * _LONGEST_HEADER, 2)
    return any(checksums.holds(checksum, packet[start:]) for start in starts)


def is_framed(data: bytes) -> bool:
    """Read as a plain stream, a packet that spans two frames would take in the bytes between them."""
    head = data[: 8 * LONGEST_FRAME]
    markers = frame_sync.markers_in(head)
    if len(markers) < 3 or np.ptp(np.percentile(np.diff(markers), [25, 75])):
        return False
    # The marker may also come before each packet, or lie within each.
    starts = find_packets(head, None).starts
    has_packets = len(starts) and np.isin(np.diff(markers)[1], np.diff(starts)) and starts[0] < markers[0]
    first_length = int.from_bytes(head[markers[1] + 4 : markers[1] + 6]) + 7
    return not has_packets and markers[1] + first_length + len(MARKER) != markers[2]


def _damage(found: Found, data: bytes, apid: int, path: Path) -> Account:
    account, lost = Account(), sum(length for _, length in found.damage)
    listed = [
        {"file": path.name, "offset": at, "bytes": length} for at, length in found.damage[:_OFFSETS_LISTED]
    ]
    account.details.update(bytes=len(data), padding_bytes=found.padding, damaged_bytes=lost, damage=listed)
    own = tuple(word.to_bytes(2) for word in words_of(apid))
    account.drop("cut or damaged", sum(data.startswith(own, at) for at, _ in found.damage))
    if lost > 0.01 * len(data):
        lengths = [length for _, length in found.damage]
        usual = max(set(lengths), key=lengths.count) if len(lengths) < 10_000 else lengths[len(lengths) // 2]
        is_prefix = lengths.count(usual) > max(len(found.starts) / 2, 2)
        account.warnings.append(
            f"{path.name}: {lost} bytes in {len(found.damage)} place(s) are not whole packets, "
            f"first at offset {found.damage[0][0]}."
            + f" Most are of {usual} bytes: check prefix_bytes."
            * is_prefix
        )
    return account
