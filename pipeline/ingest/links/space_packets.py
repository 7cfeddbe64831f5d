"""CCSDS space packets (CCSDS 133.0-B) as a link layer: out of frames, and chosen by their APID."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Ints
from adcs_ground.errors import InputError
from pipeline.ingest.links import segments
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets.stream import HEADER, IDLE_APID, sequence_gaps

_LONGEST_TRAILER = 6  # bytes after a frame's last packet, such as the checksums of CSP and AX.25


def packets_in(frames: Frames) -> Frames:
    """Each frame holds whole packets, one after another, and then perhaps padding or a checksum."""
    account, rows = frames.table.account, np.arange(len(frames))
    parts = [(np.empty(0, dtype=np.int64),) * 3]
    rest = replace(frames, table=replace(frames.table, columns={}))
    while len(rest):
        sizes = _first_sizes(rest)
        is_whole = (sizes > 0) & (sizes <= rest.sizes)
        if len(parts) == 1:
            account.drop("not a packet", np.count_nonzero(sizes == 0))
        account.drop("cut or damaged", np.count_nonzero(sizes > rest.sizes))
        rows, sizes, rest = rows[is_whole], sizes[is_whole], rest.rows(np.flatnonzero(is_whole))
        parts.append((rows, rest.starts, sizes))
        rest = rest.after(sizes)
    rows, starts, sizes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(rows, kind="stable")
    packets = replace(frames.rows(rows[order]), starts=starts[order], sizes=sizes[order], trailer=0)
    # A frame that is one packet passed that packet's own checksum, which is still on it.
    return replace(packets, verified=packets.verified & (packets.sizes < frames.sizes[rows[order]]))


def holds_packets(frames: Frames) -> bool:
    """Whether enough of the frames begin with a packet that chance cannot be the cause."""
    sizes = _first_sizes(frames)
    fits = (sizes > 0) & (sizes <= frames.sizes)
    if np.count_nonzero(fits & (frames.sizes - sizes <= _LONGEST_TRAILER)) > len(frames) / 4:
        return True
    return in_sequence(frames.rows(np.flatnonzero(fits))) > max(len(frames) / 20, 2)


def in_sequence(packets: Frames) -> int:
    """How many packets have a count beside that of the last packet of their APID."""
    apids, counts = packets.words(0) & 0x7FF, packets.words(2)
    order = np.argsort(apids, kind="stable")
    is_next = np.isin(np.diff(counts[order]) % 16384, (1, 16383))
    return int(np.count_nonzero((np.diff(apids[order]) == 0) & is_next))


def _first_sizes(frames: Frames) -> Ints:
    """The stated size of the packet with which each frame begins, or 0 if it begins with none."""
    rows, sizes = np.flatnonzero(frames.sizes > HEADER), np.zeros(len(frames), dtype=np.int64)
    long = replace(frames, starts=frames.starts[rows])
    first, length = long.words(0), long.words(4)
    sizes[rows] = np.where((first >> 13 == 0) & (first | long.words(2) | length > 0), length + HEADER + 1, 0)
    return sizes


def apids_among(apids: Ints) -> list[int]:
    return [apid for apid in np.flatnonzero(np.bincount(apids)).tolist() if apid != IDLE_APID]


def only_apid(apids: Ints, path: Path) -> int:
    found = apids_among(apids)
    if len(found) != 1:
        cause = (
            f"holds the APIDs {', '.join(map(str, found[:30]))}" if found else "does not start with a packet"
        )
        raise InputError(
            cause, "Set the source's apid, and prefix_bytes if bytes come before each packet.", path
        )
    return found[0]


def of_apid(packets: Frames, apid: int, expected: Collection[int], checksum: str | None) -> Frames:
    """The whole packets of one APID. `expected` has the sizes that their definition allows."""
    apids, counts, account = packets.words(0) & 0x7FF, packets.words(2) & 0x3FFF, packets.table.account
    by_apid = account.details["apids"] = {}
    for seen in np.flatnonzero(np.bincount(apids)):
        own = counts[apids == seen]
        gaps, missing = (0, 0) if seen == IDLE_APID else sequence_gaps(own)
        by_apid[str(seen)] = {"packets": len(own), "sequence_gaps": gaps, "missing": missing}
    if len(packets) and str(apid) not in by_apid:
        packets.table.warn(f"no packet of APID {apid}, only of {', '.join(list(by_apid)[:30])}.")
    by_apid.setdefault(str(apid), {"packets": 0, "sequence_gaps": 0, "missing": 0})
    packets = replace(packets, table=replace(packets.table, sequence=counts))
    return whole(
        packets if len(by_apid) == 1 else packets.rows(np.flatnonzero(apids == apid)), expected, checksum
    )


def whole(packets: Frames, expected: Collection[int], checksum: str | None) -> Frames:
    return (
        segments.joined(packets, expected, checksum) if segments.is_segmented(packets, expected) else packets
    )
