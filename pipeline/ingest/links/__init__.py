"""From a file's frames to a table: the link layers are taken off, and a definition decodes the rest."""

import re
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Mask
from adcs_ground.errors import InputError
from pipeline.ingest.links import chain, guessing, space_packets
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.decoded import Definition
from pipeline.ingest.packets.definition import decode_all, load_definition
from pipeline.ingest.packets.field_list import FieldList
from pipeline.ingest.packets.stream import sequence_gaps
from pipeline.ingest.table import Table
from pipeline.mission.sources import SourceKeys
from pipeline.reading import ROWS, check_limit

_FROM_THE_FIRST_BYTE = (
    "its frames seem to be space packets, but the field list was read from their first byte. "
    'If it begins after their primary header, add "ccsds" to the source\'s headers.'
)


def decode_frames(
    frames: Frames, source: SourceKeys, kind: str, definition: Definition | None = None
) -> Table:
    """A row for each wanted frame of a file in the format `kind`. Some formats give packets as `frames`."""
    if chain.lacks_implied_packets(frames, source, kind):
        table = decode_frames(frames, source.model_copy(update={"apid": None}), kind)
        table.warn(
            "the source's apid has no effect on frames that are not space packets, so every frame was read. "
            "Remove apid, or say what comes before each packet in headers or prefix_bytes."
        )
        return table
    layers, path = chain.layers_of(source, kind), frames.table.path
    are_packets = layers[-1:] == ("ccsds",)
    defined = definition or load_definition(source, path, has_primary_header=are_packets)
    frames = chain.unwrapped(frames, source, kind, lambda apid: expected_sizes(defined, apid, source))
    check_limit(len(frames), ROWS, "packets", path)
    if source.frame_bytes and kind != "ccsds" and "tm" not in layers:
        frames = frames.keep(frames.sizes == source.frame_bytes, "wrong length")
    frames = frames.keep(frames.sizes > 0, "wrong length")
    if source.starts_with:
        pattern = re.compile(source.starts_with.replace(" ", "").lower().replace("?", "."))
        wanted = [bool(pattern.match(frame.hex())) for frame in frames.pieces()]
        frames = frames.keep(np.array(wanted, dtype=bool), "not selected")
    if isinstance(defined, FieldList) and len(frames):
        defined = _fitted(defined, frames, source, kind)
    if are_packets and len(frames):
        apid = int(frames.rows(np.arange(1)).words(0)[0]) & 0x7FF
        frames = frames.keep(
            _right_length(frames, expected_sizes(defined, apid, source), apid), "wrong length"
        )
    elif "ccsds" not in layers and len(frames) and not source.decoder:
        _warn_of_unnamed_layers(frames, defined, source)
    if source.checksum:
        frames = frames.keep(_passing(frames, source.checksum), "bad checksum")
    if are_packets and len(frames) and frames.table.sequence is not None:  # a damaged packet is a gap too
        gaps, missing = sequence_gaps(frames.table.sequence)
        frames.table.account.details["apids"][str(apid)].update(sequence_gaps=gaps, missing=missing)
    decoded = decode_all(defined, frames.array, frames.starts, frames.sizes, path, frames.table.account)
    table = frames.table if len(decoded.rows) == len(frames) else frames.table.rows(decoded.rows)
    return decoded.added_to(replace(table, sequence=None) if source.checksum or frames.has_crc else table)


def expected_sizes(definition: Definition, apid: int, source: SourceKeys) -> set[int]:
    """A definition may or may not include the checksum."""
    size = definition.size(apid)
    return {size, size + checksums.trailer_bytes(source.checksum)} if size else set()


def _fitted(fields: FieldList, frames: Frames, source: SourceKeys, kind: str) -> FieldList:
    """The list, with what only the frames can tell: where it begins, and whether they end in a checksum."""
    if chain.is_implied_by_apid(source, kind) and not _fills(fields, frames, source):
        fields = fields.from_the_first_byte()
        if not (fields.lists_a_primary_header or _fills(fields, frames, source)):
            frames.table.warn(_FROM_THE_FIRST_BYTE)
    return fields.without_checksum() if frames.verified.any() and not frames.trailer else fields


def _fills(definition: Definition, frames: Frames, source: SourceKeys) -> bool:
    return int(np.bincount(frames.sizes).argmax()) in expected_sizes(definition, source.apid or 0, source)


def _right_length(packets: Frames, expected: set[int], apid: int) -> Mask:
    right = np.isin(packets.sizes, list(expected)) | (not expected)
    if right.any() or len(packets) < 2:
        return right
    usual, defined = int(np.bincount(packets.sizes).argmax()), min(expected)
    cause = f"packets of APID {apid} have {usual} bytes, and their definition has {defined}"
    if usual < defined:
        raise InputError(cause, "Check the source's definition and apid.", packets.table.path)
    packets.table.warn(f"{cause}. The rest of each is not read.")
    return packets.sizes == usual


def _passing(frames: Frames, checksum: str) -> Mask:
    passed, rows = frames.verified.copy(), np.flatnonzero(~frames.verified)
    passed[rows] = checksums.holding(checksum, frames.data, frames.starts[rows], frames.sizes[rows])
    if len(passed) >= 5 and not passed.any():
        raise InputError(
            f"none of its {len(passed)} packets has a right {checksum} checksum",
            "Set the source's checksum to the kind they carry, or remove it.",
            frames.table.path,
        )
    return passed


def _warn_of_unnamed_layers(frames: Frames, definition: Definition, source: SourceKeys) -> None:
    """A definition that is shorter than the frames would read another layer's header as its fields."""
    if _fills(definition, frames, source):
        return
    if space_packets.holds_packets(frames):
        if isinstance(definition, FieldList) and not definition.lists_a_primary_header:
            frames.table.warn(_FROM_THE_FIRST_BYTE)
    elif guessing.holds_transfer_frames(frames):
        frames.table.warn('its frames are CCSDS transfer frames. Add "tm" to the source\'s headers.')
