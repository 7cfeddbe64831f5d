"""Packets that were sent in segments (the sequence flags of CCSDS 133.0-B, 4.1.3.4)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pipeline.ingest.links.frames import Frames, in_sent_order
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.layout import LARGEST_PACKET
from pipeline.ingest.packets.stream import HEADER

_CONTINUATION, _FIRST, _LAST, _WHOLE = range(4)
_COUNTS = 1 << 14


def is_segmented(packets: Frames, expected: Collection[int]) -> bool:
    """Some spacecraft leave the flags at zero, or use them to group packets that are each whole."""
    flags = packets.array[packets.starts + 2] >> 6
    return bool(
        np.any(flags == _FIRST)
        and np.any(flags == _LAST)
        and np.isin(packets.sizes[flags != _WHOLE], list(expected)).mean() < 0.5
    )


def joined(segments: Frames, expected: Collection[int], checksum: str | None) -> Frames:
    """Whole packets. `expected` has the sizes that their definition allows."""
    segments = _without_own_checksums(segments, checksum)
    pieces, account = segments.pieces(), segments.table.account
    apids, counts = segments.words(0) & 0x7FF, segments.words(2) % _COUNTS
    packets, firsts, verified = [], [], []
    for apid in np.unique(apids):
        rows = np.flatnonzero(apids == apid)
        order = rows[in_sent_order(counts[rows].tolist(), [pieces[row] for row in rows], _COUNTS)]
        account.drop("repeated", len(rows) - len(order))
        for group in _groups([pieces[row][2] >> 6 for row in order], counts[order].tolist()):
            packet = _packet([pieces[row] for row in order[group]], expected) if group else None
            if packet is None:
                account.drop("segment missing")
                continue
            packets.append(packet)
            firsts.append(order[group[0]])
            verified.append(segments.verified[order[group]].all())
    table = replace(segments.table, sequence=None)  # the counts are of segments
    whole = Frames.of(packets, table.rows(np.array(firsts, dtype=np.int64)))
    return replace(whole, verified=np.array(verified, dtype=bool), has_crc=segments.has_crc)


def _without_own_checksums(segments: Frames, checksum: str | None) -> Frames:
    """The checksum may be on each segment, or only on the whole packet."""
    if checksum is None:
        return segments
    parts = segments.rows(np.flatnonzero(segments.words(2) >> 14 != _WHOLE))
    if not checksums.is_carried(checksum, parts.data, parts.starts, parts.sizes):
        return segments
    trailer = checksums.trailer_bytes(checksum)
    holds = checksums.holding(checksum, segments.data, segments.starts, segments.sizes)
    sound = replace(segments, verified=holds).keep(
        holds & (segments.sizes > HEADER + trailer), "bad checksum"
    )
    return replace(sound, sizes=sound.sizes - trailer)


def _groups(flags: list[int], counts: list[int]) -> Iterator[list[int]]:
    """The segments of each packet, or an empty list for a packet that has lost one."""
    steps = [(later - earlier) % _COUNTS for earlier, later in pairwise(counts)]
    inner = [step for step, flag in zip(steps, flags, strict=False) if flag in (_FIRST, _CONTINUATION)]
    # The first issues of the standard gave every segment of a packet the same count.
    usual_step = int(inner.count(1) >= inner.count(0))
    group: list[int] = []
    is_sound = False
    for index, flag in enumerate(flags):
        begins = flag in (_FIRST, _WHOLE)
        if begins and group:
            yield []
        is_sound = begins or (bool(group) and is_sound and steps[index - 1] == usual_step)
        group = [] if begins else group
        group.append(index)
        if flag in (_LAST, _WHOLE):
            yield group if is_sound else []
            group = []
    if group:
        yield []


def _packet(group: list[bytes], expected: Collection[int]) -> bytes | None:
    size, repeated = HEADER + sum(len(segment) - HEADER for segment in group), 0
    if len(group) > 1 and size not in expected and all(segment[0] & 0x08 for segment in group):
        # Each segment has its own secondary header, whose length only the definition's size can tell.
        extras = [divmod(size - whole, len(group) - 1) for whole in sorted(expected)]
        repeated = next(
            (extra for extra, rest in extras if not rest and 0 < extra < len(group[-1]) - HEADER), 0
        )
    body = group[0][HEADER:] + b"".join(segment[HEADER + repeated :] for segment in group[1:])
    if not 0 < len(body) <= LARGEST_PACKET - HEADER:
        return None
    return group[0][:2] + bytes([group[0][2] | 0xC0, group[0][3]]) + (len(body) - 1).to_bytes(2) + body
