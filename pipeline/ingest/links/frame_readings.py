"""The ways to read transfer frames of a known length, and the choice among them.

No header says whether frames are randomised, or whether they end in a CRC. Each way to read them is a
hypothesis, and the packets that come out are the evidence.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.ingest.links import frame_sync
from pipeline.ingest.links.frame_headers import (
    CRC_BYTES,
    MARKER,
    RANDOMISERS,
    SHORTEST_FRAME,
    USLP,
    VERSIONS,
    crc_holds,
    derandomised,
    spacecraft_at,
)
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.links.virtual_channels import Channel, channels_of


@dataclass(frozen=True)
class Reading:
    """The packets that one hypothesis gives."""

    places: list[int] = field(default_factory=list)
    """Of each sound frame: its offset in a recording, or the row of the frame that carried it."""
    channels: dict[str, Channel] = field(default_factory=dict)
    has_crc: bool = False
    sample: Sequence[bytes] = ()
    """The first few frames."""

    @property
    def readable(self) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.is_readable]

    @property
    def evidence(self) -> int:
        return sum(channel.evidence for channel in self.readable)

    @property
    def is_idle(self) -> bool:
        """Whether nearly all the frames say that they hold nothing."""
        return (
            sum(channel.frames - channel.idle_frames for channel in self.channels.values())
            < len(self.places) / 4
        )

    @property
    def is_convincing(self) -> bool:
        """Whether the evidence is far more than chance gives, so that no other hypothesis need be tried."""
        busy = [channel for channel in self.channels.values() if channel.packets]
        frames, agreements, disagreements = (
            sum(getattr(channel, name) for channel in busy)
            for name in ("frames", "agreements", "disagreements")
        )
        breaks = sum(channel.breaks for channel in busy)
        return agreements > max(frames / 10, 2, 3 * disagreements) and breaks < frames / 2


def of_recording(data: bytes, size: int, prefix: int, keeps_doubtful: bool) -> Reading:
    """`keeps_doubtful` keeps a frame that may have lost its end, for packets with checksums of their own."""
    return _best(_readings_of_recording(data, size, prefix, keeps_doubtful))


def _readings_of_recording(data: bytes, size: int, prefix: int, keeps_doubtful: bool) -> Iterator[Reading]:
    def read(starts: Sequence[int], randomiser: str | None = None) -> Reading:
        return _read([data[at : at + size] for at in starts], starts, randomiser)

    markers, in_step = frame_sync.markers_in(data), range(prefix, len(data) - size + 1, size + prefix)
    checked = frame_sync.by_crc(data, size, markers or in_step)
    # Among many frames that are mostly zeros, chance can make one or two pass.
    if checked and (
        len(checked) > 2 or len(data) <= frame_sync.FEW_FRAMES * 2 * size or read(checked).evidence > 0
    ):
        yield read(checked)
    elif markers:
        for shift in dict.fromkeys((0, prefix)):  # a station's bytes may come before the marker, or after it
            starts = frame_sync.by_markers(data, size, [at + shift for at in markers], keeps_doubtful)
            for randomiser in (None, *RANDOMISERS):
                reading = read(starts, randomiser)
                if reading.has_crc:  # which can vouch for a frame that has too little room after it
                    reading = read(
                        [at + shift for at in markers if at + shift + size <= len(data)], randomiser
                    )
                yield reading
    else:
        yield from map(read, frame_sync.by_spacing(data, size, prefix, keeps_doubtful))
        yield from (read(in_step, randomiser) for randomiser in RANDOMISERS)


def of_frames(frames: Frames, size: int | None, prefix: int) -> tuple[Reading, int, int]:
    """The best reading, the transfer frames' usual length, and how many there should be."""
    pieces = replace(frames, sizes=np.maximum(frames.sizes - frames.trailer, 0)).after(prefix).pieces()
    pieces = [piece.removeprefix(MARKER) for piece in pieces]
    lengths = Counter(len(piece) for piece in pieces if len(piece) >= SHORTEST_FRAME)
    usual = max(lengths, key=lambda length: length * lengths[length], default=SHORTEST_FRAME)
    typical = [piece for piece in pieces if len(piece) == usual]
    randomisers = (None, *RANDOMISERS)
    checked = (frame_sync.crc_length(plain_frames(typical[:6], randomiser)) for randomiser in randomisers)
    size = max(size or next(filter(None, checked), usual), SHORTEST_FRAME)
    units, rows, cut = [], [], 0
    for row, piece in enumerate(pieces):
        stated = int.from_bytes(piece[4:6]) + 1  # the length of USLP frames may vary
        if piece and VERSIONS[piece[0] >> 4] == USLP and SHORTEST_FRAME <= stated == len(piece):
            own = [piece]
        elif len(piece) % size in (0, usual % size):
            own = [piece[at : at + size] for at in range(0, len(piece) - size + 1, size)]
        else:
            own = []
        units += own
        rows += [row] * len(own)
        cut += not own
    return _best(_read(units, rows, randomiser) for randomiser in randomisers), size, len(units) + cut


def plain_frames(frames: Sequence[bytes], randomiser: str | None) -> Sequence[bytes]:
    return [derandomised(frame, randomiser) for frame in frames] if randomiser else frames


def _read(frames: Sequence[bytes], places: Sequence[int], randomiser: str | None) -> Reading:
    frames = plain_frames(frames, randomiser)
    senders = [spacecraft_at(frame, 0) for frame in frames]
    rows = [row for row, frame in enumerate(frames) if senders[row] is not None and crc_holds(frame)]
    # Chance passes one check in 65,536.
    has_crc = len(rows) > max(len(frames) / 1000, 1) or (
        rows[:1] == [0] and len(frames) <= frame_sync.FEW_FRAMES
    )
    if not has_crc:
        usual, count = next(iter(Counter(senders).most_common(1)), (None, 0))
        is_known = usual is not None and count > len(frames) / 4
        rows = [row for row, sender in enumerate(senders) if is_known and sender == usual]
    sound = [frames[row][:-CRC_BYTES] if has_crc else frames[row] for row in rows]
    return Reading([places[row] for row in rows], channels_of(sound), has_crc, sound[:6])


def _best(readings: Iterable[Reading]) -> Reading:
    tried = []
    for reading in readings:
        if reading.has_crc or reading.is_convincing:
            return reading
        tried.append(reading)
    # Chance gives some hypothesis a point or two, so the plainest hypothesis that finds frames is ahead.
    tried = [reading for reading in tried if reading.places]

    def merit(
        reading: Reading,
    ) -> tuple[int, bool]:  # idle frames give no packets, but say that they are idle
        return reading.evidence + 2 * (reading is tried[0] or reading.is_idle), reading.is_idle

    return max(tried, key=merit, default=Reading())
