"""Finding the whole CCSDS transfer frames in a recording that may be cut or corrupt.

A frame begins with its version and spacecraft number, may follow a sync marker (CCSDS 131.0-B), and may
end in a CRC. With a CRC, every place that begins like a frame is checked, so damage costs only the
frames that it touches. Without one, a frame is believed if the next one begins where it should.
"""

import binascii
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from adcs_ground.arrays import Ints
from pipeline.ingest.links.frame_headers import (
    LONGEST_FRAME,
    MARKER,
    SHORTEST_FRAME,
    SPACECRAFT_BITS,
    TM,
    VERSIONS,
    channel_and_count,
    crc_holds,
    spacecraft_at,
)

SAMPLE = 64  # frames from which a recording's habits are learnt
FEW_FRAMES = 8
_HYPOTHESES = 4  # kinds of header that are tried, beside the one with which the file begins
_SEARCHED_BYTES = SAMPLE * LONGEST_FRAME**2  # over which the CRC is run in search of a first frame
_INTERLEAVED = 8  # frames of other channels that may lie between two frames of one channel


def markers_in(data: bytes) -> list[int]:
    """Where a frame follows a sync marker. A few chance markers in a recording that has none do not count."""
    found = [match.end() for match in re.finditer(MARKER, data)]
    return found if data.startswith(MARKER) or len(found) > max(len(data) / LONGEST_FRAME / 4, 1) else []


def by_crc(data: bytes, size: int, expected: Sequence[int]) -> list[int]:
    """The frames whose CRC holds, wherever they are. `expected` has places at which frames should begin."""
    places = sorted(
        at for spacecraft in _checked_spacecraft(data, size, expected) for at in _places_of(data, spacecraft)
    )
    starts: list[int] = []
    for at in places:
        if (not starts or at >= starts[-1] + size) and _has_crc(data, at, size):
            starts.append(at)
    return starts


def by_markers(data: bytes, size: int, markers: Sequence[int], keeps_doubtful: bool) -> list[int]:
    """The frames that have room before the next marker. They may be randomised."""
    # The first ten bits are the same in all the frames of a spacecraft, whatever their version.
    firsts = [int.from_bytes(data[at : at + 2]) >> 6 for at in markers]
    usual_first = Counter(firsts).most_common(1)[0][0]
    starts = [at for at, first in zip(markers, firsts, strict=True) if first == usual_first]
    rooms = [later - earlier - len(MARKER) for earlier, later in pairwise([*starts, len(data) + len(MARKER)])]
    # Where the room is always the same, a frame with less has lost bytes, though they may be only parity.
    usual, count = Counter(rooms).most_common(1)[0]
    needed = max(usual, size) if count > len(rooms) / 2 and not keeps_doubtful else size
    return [
        at for at, room in zip(starts, rooms, strict=True) if room >= (size if at == starts[-1] else needed)
    ]


def by_spacing(data: bytes, size: int, prefix: int, keeps_doubtful: bool) -> Iterator[list[int]]:
    """With neither markers nor a CRC: the frames, under each hypothesis of what their headers look like.

    Zeros, counters and packets' own headers can all look like headers that count on, so only the packets
    inside can choose among the hypotheses. A frame is doubtful if the header after it is lost, since its
    own end may be lost too.
    """
    examples = [prefix, *counting_headers(data, size + prefix)]
    kinds = {_kind(data, at): at for at in reversed(examples) if spacecraft_at(data, at) is not None}
    for example in islice(sorted(kinds.values(), key=examples.index), _HYPOTHESES + 1):
        yield _Spacing(data, size, prefix, example).starts(keeps_doubtful)


def counting_headers(data: bytes, stride: int) -> list[int]:
    """Headers whose count goes on a few strides later. First are those that recur most in step."""
    keys = header_keys(data[: max(SAMPLE * stride, 1 << 15)])
    counts_on = np.zeros(len(keys), dtype=bool)
    for step in range(stride, min((_INTERLEAVED + 1) * stride, len(keys)), stride):
        counts_on[:-step] |= (keys[step:] == keys[:-step] + 1) & (keys[:-step] >= 0)
    places = np.flatnonzero(counts_on)
    _, firsts, votes = np.unique(
        (keys[places] >> 8) * stride + places % stride, return_index=True, return_counts=True
    )
    return places[firsts[np.argsort(-votes, kind="stable")]].tolist()


def header_keys(data: bytes) -> Ints:
    """For each place, the first two bytes and the last byte of the count. Negative if it is no header."""
    array = np.frombuffer(data + bytes(SHORTEST_FRAME), np.uint8).astype(np.int64)
    places, first = np.arange(len(data)), array[: len(data)]
    count_at = np.select([first < 0x40, first < 0x80], [3, 4], 6 + (array[places + 6] & 7))
    keys = first << 16 | array[places + 1] << 8 | array[places + count_at]
    return np.where((first < 0x80) | (first >> 4 == 0xC), keys, -2)


def crc_length(frames: Sequence[bytes]) -> int | None:
    """The length at which the CRC of several of these holds, where other bytes may follow it."""
    lengths: Counter[int] = Counter()
    for frame in frames[:6]:
        crc = binascii.crc_hqx(frame[: SHORTEST_FRAME - 1], 0xFFFF)
        for length in range(SHORTEST_FRAME, min(len(frame), LONGEST_FRAME) + 1):
            if (crc := binascii.crc_hqx(frame[length - 1 : length], crc)) == 0:
                lengths[length] += 1
    # Zeros after a CRC leave it right, so of several lengths the least is the frame's.
    length = min(lengths, key=lambda length: (-lengths[length], length), default=0)
    return length if lengths[length] >= 2 else None


def _has_crc(data: bytes, at: int, size: int) -> bool:
    return at + size <= len(data) and crc_holds(data[at : at + size])


def _checked_spacecraft(data: bytes, size: int, expected: Sequence[int]) -> set[int]:
    """Chance passes one check in 65,536, so two frames of a spacecraft, or the first of a few, are proof."""
    counts = Counter(spacecraft_at(data, at) for at in expected[: 100 * SAMPLE] if _has_crc(data, at, size))
    if 0 < len(expected) <= FEW_FRAMES and _has_crc(data, expected[0], size):
        counts[spacecraft_at(data, expected[0])] += 1
    if max(counts.values(), default=0) < 2:  # the recording may begin within a frame
        searched = min(SAMPLE * size, _SEARCHED_BYTES // size)
        places = np.flatnonzero(header_keys(data[:searched]) >= 0).tolist()
        # A set, since bytes that pass by chance may come again.
        frames = {data[at : at + size] for at in places if _has_crc(data, at, size)}
        counts = Counter(spacecraft_at(frame, 0) for frame in frames)
    return {spacecraft for spacecraft, count in counts.items() if spacecraft is not None and count >= 2}


def _places_of(data: bytes, spacecraft: int) -> list[int]:
    array = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(array[: 1 - SHORTEST_FRAME] == spacecraft >> 24)
    bits = SPACECRAFT_BITS[VERSIONS[spacecraft >> 28] or TM]
    for index in (1, 2):
        shift = 24 - 8 * index
        places = places[array[places + index] & (bits >> shift & 0xFF) == spacecraft >> shift & 0xFF]
    if spacecraft == 0:
        places = places[np.any([array[places + index] for index in range(6)], axis=0)]
    return places.tolist()


def _kind(data: bytes, at: int) -> tuple[int | None, int]:
    """The spacecraft and, of a TM frame, the two status bits that the standard fixes for packets."""
    return spacecraft_at(data, at), int.from_bytes(data[at + 4 : at + 5]) & 0x18 * (data[at] < 0x40)


class _Spacing:
    """Follows the frames whose headers are of the kind of an `example`, through bytes lost or added."""

    def __init__(self, data: bytes, size: int, prefix: int, example: int) -> None:
        self._data, self._size, self._prefix, self._stride = data, size, prefix, size + prefix
        self._kind = _kind(data, example)
        self._places = _places_of(data, self._kind[0] or 0)
        if data[example] == 0:  # such a spacecraft's number alone would match many a counter
            self._places = [at for at in self._places if _kind(data, at) == self._kind]
        self._is_place = set(self._places)
        self._last_counts: dict[int, int] = {}

    def starts(self, keeps_doubtful: bool) -> list[int]:
        starts: list[int] = []
        last = self._prefix - self._stride
        for at in self._places:
            is_in_step = (at - last) % self._stride == 0
            if not is_in_step and (last + self._stride in self._is_place or not self._is_header(at)):
                continue
            if last >= 0 and (is_in_step or (keeps_doubtful and last + self._size <= len(self._data))):
                starts.append(last)
            last, (channel, count, _) = at, self._counted(at)
            self._last_counts[channel] = count
        rest = len(self._data) - last - self._size
        if (
            last >= 0
            and rest >= 0
            and (keeps_doubtful or rest % self._stride < self._prefix + SHORTEST_FRAME)
        ):
            starts.append(last)
        return starts

    def _counted(self, at: int) -> tuple[int, int, int]:
        return channel_and_count(self._data[at : at + SHORTEST_FRAME])

    def _is_header(self, at: int) -> bool:
        """For a place that is out of step with the frame before it."""
        if _kind(self._data, at) != self._kind:
            return False
        channel, count, modulus = self._counted(at)
        if (
            channel in self._last_counts
            and 0 < (count - self._last_counts[channel]) % modulus <= _INTERLEAVED
        ):
            return True
        later = range(at + self._stride, at + (_INTERLEAVED + 1) * self._stride, self._stride)
        # Zeros in a payload pass for the headers of a new channel, so a new channel's count must go on.
        is_familiar = channel in self._last_counts or not self._last_counts
        if is_familiar and later[0] in self._is_place and _kind(self._data, later[0]) == self._kind:
            return True
        following = (self._counted(place)[:2] for place in later if place in self._is_place)
        return (channel, (count + 1) % modulus) in following or at + self._size == len(self._data)
