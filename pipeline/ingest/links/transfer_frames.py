"""CCSDS transfer frames as a link layer: from a recording or from other frames, to the packets in them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.links import frame_sync
from pipeline.ingest.links.frame_headers import SHORTEST_FRAME
from pipeline.ingest.links.frame_readings import Reading, of_frames, of_recording
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.links.guessing import HEAD, likely_framing
from pipeline.ingest.links.virtual_channels import CONTROL_FIELD
from pipeline.ingest.packets.stream import IDLE_APID
from pipeline.ingest.table import Table
from pipeline.mission.sources import SourceKeys

_NOTABLE_LOSS = 0.01  # of the frames
_UNREADABLE = "may be encrypted (SDLS), or hold something other than space packets"


def from_recording(data: bytes, source: SourceKeys, path: Path) -> Frames:
    """The packets in a file of transfer frames."""
    size, prefix = source.frame_bytes or 0, source.prefix_bytes
    if size < SHORTEST_FRAME:
        raise InputError(
            "holds transfer frames, whose length is not given", _remedy(data, size, prefix), path
        )
    reading = of_recording(data, size, prefix, source.checksum is not None)
    if data and (cause := _fault(reading, size, source) or _better_length(data, size, prefix, reading)):
        raise InputError(cause, _remedy(data, size, prefix, source.frame_checksum, reading), path)
    expected = len(frame_sync.markers_in(data)) or -(-len(data) // (size + prefix))
    table = Table(path, {}, np.array(reading.places, dtype=np.int64), "frame at byte")
    return _packets(reading, table, expected, source)


def from_frames(frames: Frames, source: SourceKeys, prefix: int) -> Frames:
    """The packets in the transfer frames that other frames carry."""
    reading, size, expected = of_frames(frames, source.frame_bytes, prefix)
    if len(frames) and (cause := _fault(reading, size, source)):
        remedy = _remedy(b"", size, prefix, source.frame_checksum, reading)
        raise InputError(cause, f"Check the source's headers. {remedy}", frames.table.path)
    return _packets(reading, frames.table.rows(np.array(reading.places, dtype=np.int64)), expected, source)


def _fault(reading: Reading, size: int, source: SourceKeys) -> str | None:
    if reading.has_crc:
        return "its frames end in a CRC" if source.frame_checksum is False else None
    if source.frame_checksum:
        return f"no frame of {size} bytes in it has a right checksum"
    # With a wrong length, packets that span frames would take in foreign bytes.
    if not reading.places or (reading.channels and not reading.readable):
        return f"holds no transfer frames of {size} bytes with packets in them"
    if any(channel.margins.after for channel in reading.readable) and frame_sync.crc_length(reading.sample):
        return f"its transfer frames have a CRC before their byte {size}"
    return None


def _better_length(data: bytes, size: int, prefix: int, reading: Reading) -> str | None:
    """Frames that are taken to be shorter by the length of one packet agree with their pointers too.

    Each then loses a packet, and joins the start of one to the end of another.
    """
    if reading.has_crc or not any(channel.spanning and channel.loses_packets for channel in reading.readable):
        return None
    other = likely_framing(data)
    if other and other.reading.evidence > of_recording(data[:HEAD], size, prefix, False).evidence:
        return f"holds no transfer frames of {size} bytes with whole packets in them"
    return None


def _remedy(
    data: bytes, size: int, prefix: int, has_crc: bool | None = None, read: Reading | None = None
) -> str:
    if read and read.has_crc:
        return "Set the source's frame_checksum = true."
    inner = frame_sync.crc_length(read.sample) if read else None
    found = likely_framing(data)
    likely = (found.frame_bytes, found.prefix_bytes) if found else inner and (inner, prefix)
    about = "Set frame_bytes to a frame's length, with its CRC and without its marker or parity."
    if likely and likely != (size, prefix):
        before = f", after prefix_bytes = {likely[1]}" if likely[1] != prefix else ""
        return f"{about} They seem to have {likely[0]}{before}."
    if has_crc:
        return "If they have no CRC, set frame_checksum = false."
    if size < SHORTEST_FRAME:
        return about
    return (
        f"No other length fits either. The frames {_UNREADABLE}. TM, AOS and USLP frames are read if "
        "they are aligned to bytes and, in a file of frames, all of one length."
    )


def _packets(reading: Reading, table: Table, expected: int, source: SourceKeys) -> Frames:
    """`table` has a row for each sound frame, of the `expected` number."""
    whole, channels = len(reading.places), reading.channels
    damaged, missing = max(expected - whole, 0), sum(channel.missing_frames for channel in channels.values())
    counts = {
        name: {
            "frames": channel.frames,
            "missing": channel.missing_frames,
            "packets": len(channel.packets) * channel.is_readable,
        }
        for name, channel in channels.items()
    }
    table.account.details["frames"] = {"whole": whole, "damaged": damaged, "virtual_channels": counts}
    if max(damaged, missing) > _NOTABLE_LOSS * whole:
        table.warn(
            f"{whole} transfer frames are whole, {damaged} are cut or corrupt, "
            f"and their counts skip {missing}."
        )
    for name, channel in channels.items():
        if not channel.is_readable and channel.frames > 2:
            table.warn(f"the {channel.frames} frames of virtual channel {name} {_UNREADABLE}.")
    if any(channel.margins.after > CONTROL_FIELD and channel.packets for channel in reading.readable):
        table.warn(
            "its transfer frames have a trailer after their packets, such as the security trailer of SDLS. "
            "The trailer was passed over, and no frame was authenticated."
        )
    cut = [packet for channel in reading.readable for packet in channel.cut_packets]
    apids = [int.from_bytes(packet[:2]) & 0x7FF for packet in cut if len(packet) > 1 and packet[0] < 0x20]
    lost = len(apids) - apids.count(IDLE_APID) if source.apid is None else apids.count(source.apid)
    table.account.drop("cut or damaged", lost)
    rows = np.array([row for channel in reading.readable for row in channel.rows], dtype=np.int64)
    packets = Frames.of(
        [packet for channel in reading.readable for packet in channel.packets], table.rows(rows)
    )
    return replace(packets, has_crc=reading.has_crc)
