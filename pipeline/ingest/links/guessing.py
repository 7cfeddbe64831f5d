"""Telling from the bytes alone whether they are transfer frames, and of what length."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.arrays import Ints
from pipeline.ingest.links import frame_sync
from pipeline.ingest.links.frame_headers import LONGEST_FRAME, MARKER, RANDOMISERS, SHORTEST_FRAME
from pipeline.ingest.links.frame_readings import Reading, of_frames, of_recording, plain_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.links.space_packets import in_sequence
from pipeline.ingest.packets.stream import find_packets, is_unbroken
from pipeline.ingest.table import Table

HEAD, _FAR_HEAD = 1 << 16, 1 << 24  # bytes from which the frames' length is guessed
_LONGEST_PREFIX = 32
_PAIRS, _GRIDS = 300, 6  # that are ranked, and that are tried


@dataclass(frozen=True)
class Framing:
    frame_bytes: int
    prefix_bytes: int
    reading: Reading
    """Of the file's first part."""

    @property
    def keys(self) -> dict[str, Any]:
        prefix = {"prefix_bytes": self.prefix_bytes} if self.prefix_bytes else {}
        return {"format": "frames", "frame_bytes": self.frame_bytes, **prefix}


def likely_framing(data: bytes) -> Framing | None:
    """How a recording gives its packets, if it holds transfer frames."""
    head, found = data[:HEAD], []
    is_marked = bool(frame_sync.markers_in(head))
    for size, prefix in dict.fromkeys(_framings(head)):
        if SHORTEST_FRAME <= size <= len(head) / 2:
            part, reading = head, of_recording(head, size, prefix, keeps_doubtful=False)
            if reading.is_idle and len(data) > HEAD:  # a pass often begins with nothing to send
                part = data[:_FAR_HEAD]
                reading = of_recording(part, size, prefix, keeps_doubtful=False)
            framing = Framing(size, prefix, reading)
            if reading.is_convincing and reading.has_crc:
                return framing
            is_whole = len(reading.places) * (size + prefix) > 0.7 * len(part)
            if is_whole and (reading.is_convincing or (is_marked and reading.evidence > 2)):
                found.append(framing)

    def merit(framing: Framing) -> tuple[int, int]:
        return framing.reading.evidence, -sum(sum(channel.margins) for channel in framing.reading.readable)

    return max(found, key=merit, default=None)


def framing_of_a_stream(data: bytes, prefix: int, apid: int | None = None) -> Framing | None:
    """The same for a file that may be a stream of packets, whose regular layout can look like frames."""
    if is_unbroken(data, prefix):
        return None
    packets = _as_a_stream(data, prefix, apid)
    gaps = packets.starts[1:] - packets.starts[:-1] - packets.sizes[:-1] - prefix
    usual = sum(count for _, count in Counter(gaps[gaps > 0].tolist()).most_common(2))
    # The bytes between frames would leave many gaps of one length among the packets. Damage does not.
    if packets.sizes.sum() > len(data[:HEAD]) / 2 and usual < max(np.count_nonzero(gaps) / 3, 3):
        return None
    framing = likely_framing(data)
    if framing is None or framing.reading.has_crc:
        return framing
    pieces = [packet for channel in framing.reading.readable for packet in channel.packets]
    framed = Frames.of(pieces, Table(Path(), {}, np.arange(len(pieces))))
    return framing if in_sequence(framed) >= 0.9 * in_sequence(packets) else None


def likely_prefix(data: bytes) -> int:
    """The bytes before each packet of a stream with which most packets are found in sequence."""
    counts = [in_sequence(_as_a_stream(data, size, None)) for size in range(_LONGEST_PREFIX + 1)]
    return int(np.argmax(counts)) if max(counts) > 2 * counts[0] else 0


def _as_a_stream(data: bytes, prefix: int, apid: int | None) -> Frames:
    found = find_packets(data[:HEAD], apid, prefix=prefix)
    return Frames.within(data, found.starts, found.sizes, Table(Path(), {}, found.starts))


def holds_transfer_frames(frames: Frames) -> bool:
    head = frames.rows(np.arange(min(len(frames), frame_sync.SAMPLE)))
    return of_frames(head, None, 0)[0].is_convincing


def _framings(data: bytes) -> Iterator[tuple[int, int]]:
    markers = frame_sync.markers_in(data)
    if len(markers) > 1:
        rooms = Counter(later - earlier - len(MARKER) for earlier, later in pairwise(markers))
        room = rooms.most_common(1)[0][0]
        frames = [data[at : at + room] for at in markers[:6]]
        for randomiser in (None, *RANDOMISERS):
            if size := frame_sync.crc_length(plain_frames(frames, randomiser)):
                yield size, 0
        yield from ((room - prefix, 0) for prefix in (markers[0] - len(MARKER), 0))
        return
    for stride, phase in _grids(data):
        size = frame_sync.crc_length([data[at : at + stride] for at in range(phase, len(data), stride)[:6]])
        if size:
            yield size, stride - size
        elif phase <= _LONGEST_PREFIX:  # a station's bytes come first, or the file begins within a frame
            yield stride - phase, phase
        yield stride, 0


def _grids(data: bytes) -> list[tuple[int, int]]:
    """The likeliest strides and phases at which there are headers that count on."""
    keys = frame_sync.header_keys(data)
    places = np.flatnonzero(keys >= 0)
    by_key = np.sort(keys[places] << 32 | places)
    nexts = np.r_[by_key, -1][np.searchsorted(by_key, keys[places] + 1 << 32 | places)]
    distances = (nexts & 0xFFFFFFFF) - places  # to the next place that has the next count
    is_pair = (nexts >> 32 == keys[places] + 1) & (distances >= SHORTEST_FRAME)
    places, distances = places[is_pair], distances[is_pair]
    pairs = Counter(zip(distances.tolist(), (places % distances).tolist(), strict=True))
    shares = {}
    for (distance, phase), _ in pairs.most_common(_PAIRS):
        for stride in (distance // parts for parts in range(1, 9) if distance % parts == 0):
            at = phase % stride
            is_packet = data[at] < 0x20 and stride == int.from_bytes(data[at + 4 : at + 6]) + 7
            if SHORTEST_FRAME <= stride <= 2 * LONGEST_FRAME and not is_packet:
                shares[stride, at] = _share_counting(keys[at::stride])
    # A counter in the packets may count on as steadily, but only a header is at the start of the file too.
    ranks = {
        grid: share + 0.2 * (grid[1] <= _LONGEST_PREFIX) + 0.1 * (grid[1] == 0)
        for grid, share in shares.items()
    }
    likely = [grid for grid, share in shares.items() if share > 0.3]
    return sorted(likely, key=ranks.__getitem__, reverse=True)[:_GRIDS]


def _share_counting(keys: Ints) -> float:
    """The share of these headers whose count follows that of another."""
    return float(np.mean(np.isin(keys, keys + 1) & (keys >= 0)))
