"""Packets out of transfer frames.

Each virtual channel is a stream of packets, cut into frames. A frame points to the first packet that
begins in it, so after a lost frame the stream is taken up again there.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import mode
from typing import NamedTuple

from pipeline.ingest.links.frame_headers import AOS, TM, VERSIONS, channel_and_count, spacecraft_number
from pipeline.ingest.links.frames import in_sent_order
from pipeline.ingest.packets.stream import HEADER

_NO_PACKET_BEGINS, _ONLY_IDLE_DATA = -1, -2
_IDLE_CHANNEL = 63
CONTROL_FIELD = 4  # bytes
_LONGEST_MARGIN = 72  # bytes; a security header has at most 64
_SAMPLE = 40  # frames from which a channel's margins are learnt
_PROPOSALS = 12  # margins that are tried, of those that the packets imply
_ENCAPSULATION = 7  # the version number of the packets of CCSDS 133.1-B


class Margins(NamedTuple):
    """The bytes around a frame's packets that its header does not tell of.

    They are the header and the trailer of SDLS (CCSDS 355.0-B), an insert zone, and the header error
    control and the operational control field of AOS.
    """

    before: int = 0
    after: int = 0


class _Zone(NamedTuple):
    """The packet data of one frame."""

    pointer: int
    data: bytes
    stream: int = 0
    """A virtual channel of USLP may carry several streams of packets (MAPs)."""


@dataclass
class Channel:
    """What came out of one virtual channel."""

    packets: list[bytes] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    """For each packet, the frame in which it begins."""
    frames: int = 0
    idle_frames: int = 0
    missing_frames: int = 0
    breaks: int = 0
    """How often the frames' count does not go on."""
    cut_packets: list[bytes] = field(default_factory=list)
    """The beginnings of packets whose rest was lost."""
    agreements: int = 0
    """How often the packets' lengths led to where a frame said that they would."""
    disagreements: int = 0
    spanning: int = 0
    """How many of the packets lie in several frames."""
    margins: Margins = field(default_factory=Margins)

    @property
    def is_readable(self) -> bool:
        return self.agreements >= self.disagreements

    @cached_property
    def evidence(self) -> int:
        """That the frames are rightly understood: lengths that agree, and packets whose counts go on."""
        return self.agreements - 2 * self.disagreements + self._steps().count(1)

    @property
    def loses_packets(self) -> bool:
        """Whether the packets' counts go on within frames, but skip about as often as a packet spans two."""
        steps = self._steps()
        return steps.count(1) >= sum(step > 1 for step in steps) > self.spanning / 2 + self.breaks

    def _steps(self) -> list[int]:
        counts: dict[int, int] = {}
        steps = []
        for packet in self.packets:
            apid, count = (packet[0] & 7) << 8 | packet[1], packet[2] << 8 | packet[3]
            steps.append((count - counts.get(apid, count)) % 16384)
            counts[apid] = count
        return steps


def channels_of(frames: Sequence[bytes]) -> dict[str, Channel]:
    """By name. The frames are whole, and their CRC is off."""
    rows_of: dict[tuple[int, int], list[int]] = {}
    for row, frame in enumerate(frames):
        if (number := channel_and_count(frame)[0]) != _IDLE_CHANNEL:
            rows_of.setdefault((spacecraft_number(frame), number), []).append(row)
    channels, known = {}, [Margins()]
    for key in sorted(rows_of, key=lambda key: -len(rows_of[key])):  # the busiest show their margins best
        rows = rows_of[key]
        _, counts, moduli = zip(*(channel_and_count(frames[row]) for row in rows), strict=True)
        order = in_sent_order(counts, [frames[row] for row in rows], mode(moduli))
        own = [frames[rows[index]] for index in order]
        channels[key] = channel = _extracted(own, _margins(own, known))
        channel.rows = [rows[order[index]] for index in channel.rows]
        if channel.agreements > channel.disagreements:
            known = list(dict.fromkeys([channel.margins, *known]))
    several = len({spacecraft for spacecraft, _ in channels}) > 1
    return {"/".join(map(str, key if several else key[1:])): channels[key] for key in sorted(channels)}


def _zone(frame: bytes, margins: Margins) -> _Zone:
    version, end = VERSIONS[frame[0] >> 4], len(frame) - margins.after
    if version == TM:
        first = 6 + ((frame[6] & 0x3F) + 1 if frame[4] & 0x80 else 0) + margins.before
        pointer = 0x7FE if frame[4] & 0x40 else int.from_bytes(frame[4:6])  # that flag means "not packets"
        end -= CONTROL_FIELD * (frame[1] & 1)
    elif version == AOS:
        first = 8 + margins.before
        pointer = int.from_bytes(frame[first - 2 : first])
    else:
        return _uslp_zone(frame, margins)
    pointer &= 0x7FF
    return _Zone(pointer if pointer < 0x7FE else pointer - 0x800, frame[first : max(end, 0)])


def _uslp_zone(frame: bytes, margins: Margins) -> _Zone:
    first, stream = 7 + (frame[6] & 7) + margins.before, frame[3] >> 1 & 15
    data = frame[first : max(len(frame) - margins.after - CONTROL_FIELD * (frame[6] >> 3 & 1), 0)]
    # The data field begins with a construction rule of three bits and a protocol, which is 0 for packets.
    if data[:1] == b"\x00":  # packets may span frames
        pointer = int.from_bytes(data[1:3])
        return _Zone(_NO_PACKET_BEGINS if pointer == 0xFFFF else pointer, data[3:], stream)
    rules = {b"\xe0": 0, b"\x80": 0, b"\xa0": _NO_PACKET_BEGINS, b"\xc0": _NO_PACKET_BEGINS}
    return _Zone(rules.get(data[:1], _ONLY_IDLE_DATA), data[1:], stream)  # whole packets, or segments of one


def _margins(frames: Sequence[bytes], known: Sequence[Margins]) -> Margins:
    """Only the packets can tell them. `known` has those of other channels, which are tried first."""
    busy = (row for row, frame in enumerate(frames) if _zone(frame, known[0]).pointer != _ONLY_IDLE_DATA)
    sample = frames[next(busy, 0) :][:_SAMPLE]
    tried: dict[Margins, Channel] = {}

    def best_with(options: Iterable[Margins]) -> Margins:
        tried.update((margins, _extracted(sample, margins)) for margins in options if margins not in tried)
        # Among so many options, chance gives some a point or two.
        return max(tried, key=lambda margins: tried[margins].evidence + 2 * (margins in known))

    best = best_with([*known, Margins(0, CONTROL_FIELD)])
    if tried[best].agreements > 4 * tried[best].disagreements and not tried[best].loses_packets:
        return best
    if tried[best].breaks > max(len(sample) * 0.75, 2):  # these are not the frames of a channel
        return best
    reach = range(min(_LONGEST_MARGIN + 1, len(sample[0])))
    votes = Counter(Margins(before, after) for before in reach for after in _implied_trailers(sample, before))
    best = best_with(margins for margins, _ in votes.most_common(_PROPOSALS))
    if tried[best].agreements <= tried[best].disagreements:  # packets with zeros after them imply nothing
        best = best_with(Margins(before, 0) for before in reach)
    if tried[best].evidence <= 2:
        return best
    # Margins that are wrong by the length of a packet agree with the pointers too, but lose that packet.
    best = best_with(Margins(before, best.after) for before in reach)
    return best_with(Margins(best.before, after) for after in reach)


def _implied_trailers(frames: Sequence[bytes], before: int) -> Iterator[int]:
    """Each trailer with which some packet would end where the next packet is said to begin."""
    ends, spanned = list[int](), 0
    for frame in frames:
        zone = _zone(frame, Margins(before))
        spanned += zone.pointer != _ONLY_IDLE_DATA
        if zone.pointer < 0:
            continue
        for end in ends if _stated_size(zone.data, zone.pointer) else ():
            length, rest = divmod(end - zone.pointer, spanned)
            if not rest and 0 <= len(zone.data) - length <= _LONGEST_MARGIN:
                yield len(zone.data) - length
        ends, spanned, at = [], 0, zone.pointer
        while size := _stated_size(zone.data, at):
            ends.append(at := at + size)


def _stated_size(data: bytes, at: int) -> int | None:
    """Counters begin with two zero bytes, and would pass for packets of APID 0."""
    return _length(data, at) if any(data[at : at + 2]) else None


def _extracted(frames: Sequence[bytes], margins: Margins) -> Channel:
    """From one channel's frames, in the order in which they were sent."""
    channel, last_count, is_counted = Channel(frames=len(frames), margins=margins), None, False
    pending: dict[int, tuple[bytes, int]] = {}  # by stream: a packet that is not yet whole, and its frame
    for row, frame in enumerate(frames):
        _, count, modulus = channel_and_count(frame)
        # A count that never moves is one that the spacecraft does not use; the pointers are checked anyway.
        is_counted |= last_count not in (None, count)
        if is_counted and (skipped := (count - (last_count or 0) - 1) % modulus):
            channel.missing_frames += skipped if skipped < modulus / 2 or modulus == 2**8 else 0
            channel.breaks += 1
            channel.cut_packets += [packet for packet, _ in pending.values()]
            pending.clear()
        last_count, zone = count, _zone(frame, margins)
        if zone.pointer == _ONLY_IDLE_DATA:
            channel.idle_frames += 1
            continue
        begins = zone.pointer != _NO_PACKET_BEGINS
        if zone.stream in pending:
            packet, first_row = pending.pop(zone.stream)
            packet += zone.data[: zone.pointer] if begins else zone.data
            length = _length(packet, 0)
            if length == len(packet):
                _keep(channel, packet, first_row)
                channel.agreements += 1
                channel.spanning += 1
            elif not begins and length is not None and (not length or length > len(packet)):
                pending[zone.stream] = packet, first_row
            else:
                channel.cut_packets.append(packet)
                channel.disagreements += 1
        if begins and (rest := _take_packets(channel, zone, row)):
            pending[zone.stream] = rest, row
    channel.cut_packets += [packet for packet, _ in pending.values()]
    return channel


def _take_packets(channel: Channel, zone: _Zone, row: int) -> bytes:
    """Keep the packets that lie wholly in the frame, and return the beginning of one that does not."""
    at = zone.pointer
    while at < len(zone.data):
        length = _length(zone.data, at)
        if not length or at + length > len(zone.data):
            rest = zone.data[at:]
            # Some spacecraft fill a frame with one byte, where the standard has an idle packet.
            is_fill = len(set(rest)) == 1 and (length is None or len(rest) > HEADER)
            channel.disagreements += length is None and not is_fill
            return b"" if is_fill or length is None else rest
        _keep(channel, zone.data[at : at + length], row)
        at += length
    if at == len(zone.data) > zone.pointer:
        channel.agreements += 1
    else:
        channel.disagreements += 1
    return b""


def _keep(channel: Channel, packet: bytes, row: int) -> None:
    if packet[0] >> 5 == 0:
        channel.packets.append(packet)
        channel.rows.append(row)


def _length(data: bytes, at: int) -> int | None:
    """Of the packet that begins here: 0 if its header is not yet whole, and None if it is no packet."""
    header = data[at : at + 8]
    if header[0] >> 5 == _ENCAPSULATION:
        size = 1 << (header[0] & 3)
        if size == 1:  # only an idle packet, whose protocol is 0, may have no length
            return None if header[0] & 0x1C else 1
        if len(header) < size:
            return 0
        length = int.from_bytes(header[size // 2 : size])
        return length if length >= size else None
    if header[0] >> 5 or header[:HEADER] == bytes(HEADER):
        return None
    return int.from_bytes(header[4:HEADER]) + HEADER + 1 if len(header) >= HEADER else 0
