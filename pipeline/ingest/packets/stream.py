"""Finding CCSDS space packets (CCSDS 133.0-B) in bytes that may be cut, padded or corrupt.

A packet has no sync marker, but its first two bytes and its length make a signature that chance
seldom forges. So every place with a known signature is found first, wherever it is, and damage costs
only the packets that it touches. The stretches between them are then walked header by header.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from adcs_ground.arrays import Ints

HEADER = 6
IDLE_APID = 2047
_SAMPLE = 1 << 15  # bytes from which the signatures of other APIDs are learnt
_CHAIN = 4  # headers in a row that vouch for an unfamiliar one
_LONG_CHAIN = 12  # that vouch for a place with nothing else to go by
_CFS_FILE, _CFS_HEADER = b"cFE1", 64  # a cFS file's first bytes, and the part of its header that is fixed
_LONGEST_FILE_HEADER = 4096
_BLOCK = 1 << 22
_ZEROS = re.compile(b"\0*")

Signature = tuple[int, int]
"""A packet's first two bytes, and its size."""


@dataclass(frozen=True)
class Found:
    starts: Ints
    sizes: Ints
    damage: list[tuple[int, int]]
    """The offset and length of each stretch that is neither packets nor zeros."""
    padding: int


@dataclass(frozen=True)
class _Stream:
    data: bytes
    tail: int
    """Bytes after each packet that are not its own."""


@dataclass
class _Walk:
    packets: list[int] = field(default_factory=list)
    damage: list[tuple[int, int]] = field(default_factory=list)
    padding: int = 0


def words_of(apid: int) -> list[int]:
    """The first two bytes of its packets, with either type and with or without a secondary header."""
    return [flags << 11 | apid for flags in range(4)]


def find_packets(
    data: bytes,
    apid: int | None,
    sizes: Collection[int] = (),
    intact: Callable[[bytes], bool] | None = None,
    prefix: int = 0,
) -> Found:
    """Packets of every APID, each after `prefix` bytes of something else.

    `sizes` are those that `apid` should have, and `intact` checks its checksum.
    """
    lead = _file_header(data, prefix, must_search=apid is None)
    # Each packet is searched for with the next one's prefix as its tail, so the last is lent one.
    body = data[lead + prefix :] + bytes(prefix) if lead or prefix else data
    words = set() if apid is None else set(words_of(apid))
    known = {(word, size) for word in words for size in sizes}
    sample = _search(_Stream(body[:_SAMPLE], prefix), known, words, None)
    firsts = _word(np.frombuffer(body, np.uint8), sample.starts)
    seen = Counter(zip(firsts.tolist(), sample.sizes.tolist(), strict=True))
    known = _signatures(seen, known, words)

    def vouched(packet: bytes) -> bool | None:
        return intact(packet) if intact and int.from_bytes(packet[:2]) in words else None

    found = _search(_Stream(body, prefix), known, words | {word for word, _ in seen}, vouched)
    if not lead and not prefix:
        return found
    damage = [(0, lead)] * (lead > 0 and not data.startswith(_CFS_FILE))
    damage += [(at + lead + prefix, length) for at, length in found.damage]
    return replace(found, starts=found.starts + lead + prefix, damage=damage)


def apids_at(data: bytes, starts: Ints) -> Ints:
    return _word(np.frombuffer(data, np.uint8), starts) & 0x7FF


def is_unbroken(data: bytes, prefix: int) -> bool:
    """Whether the file begins with packets that follow one another, and of which some count on."""
    stream, at, counts, in_sequence = _Stream(data[:_SAMPLE], prefix), prefix, dict[int, int](), 0
    while at + HEADER < len(stream.data) and (size := _size(stream, at, len(stream.data) + prefix)):
        apid, count = int.from_bytes(data[at : at + 2]) & 0x7FF, int.from_bytes(data[at + 2 : at + 4])
        in_sequence += (count - counts.get(apid, count)) % 16384 == 1
        counts[apid], at = count, at + size
    return in_sequence > 0 and at >= min(len(data), _SAMPLE // 2)


def _file_header(data: bytes, prefix: int, must_search: bool) -> int:
    """The bytes before the first packet, in a cFS file or where no APID is known to search for."""
    is_cfs = data.startswith(_CFS_FILE)
    stream = _Stream(data + bytes(prefix) if prefix else data, prefix)
    if not is_cfs and (not must_search or _chain(stream, prefix)[1]):
        return 0
    for at in range(_CFS_HEADER if is_cfs else 1, min(len(data), _LONGEST_FILE_HEADER)):
        if all(_chain(stream, at + prefix)):
            return at
    return 0


def _chain(stream: "_Stream", at: int) -> tuple[bool, bool]:
    """Whether the first packet's APID comes again with the next count, and whether the headers lead on."""
    data, first, counts_on = stream.data, stream.data[at : at + 4], False
    for _ in range(_LONG_CHAIN):
        size = _size(stream, at, len(data))
        if not size:
            return counts_on, _after_zeros(data, at, len(data)) > at + HEADER
        at += size
        if at == len(data):
            return True, True
        counts_on |= (
            data[at : at + 2] == first[:2]
            and (int.from_bytes(data[at + 2 : at + 4]) - int.from_bytes(first[2:])) % 16384 == 1
        )
    return counts_on, True


def sequence_gaps(counts: Ints) -> tuple[int, int]:
    """How many gaps one APID's sequence counts have, and how many packets those hold."""
    steps = (np.diff(counts) + 8192) % 16384 - 8192
    if np.any(steps < 0):
        steps = np.diff(np.sort(np.cumsum(np.r_[0, steps])))
    return int(np.count_nonzero(steps > 1)), int((steps[steps > 1] - 1).sum())


def _signatures(seen: Counter[Signature], expected: set[Signature], words: set[int]) -> set[Signature]:
    """Those worth searching for: the fewer there are, the fewer lookalikes."""
    own = Counter({header: times for header, times in seen.items() if header[0] in words})
    # A pattern of fill bytes reads as headers whose length equals their first two bytes.
    usual = {(word, size) for (word, size), times in seen.items() if times > 1 and size - 7 != word}
    others = usual - own.keys()
    if expected & own.keys():
        return others | {max(expected, key=own.__getitem__)}
    return (
        others | expected | {header for header in usual - others if header[0] == own.most_common(1)[0][0][0]}
    )


def _word(array: np.ndarray, at: Ints) -> Ints:
    return array[at].astype(np.int64) << 8 | array[at + 1]


def _search(
    stream: _Stream, known: set[Signature], words: set[int], vouched: Callable[[bytes], bool | None] | None
) -> Found:
    data, array = stream.data, np.frombuffer(stream.data, np.uint8)
    starts = _candidates(array, known)
    ends = starts + _word(array, starts + 4) + 7 + stream.tail
    starts, ends = _without_overlaps(stream, starts[ends <= len(data)], ends[ends <= len(data)], vouched)
    walk = _Walk()
    familiar = re.compile(b"|".join(re.escape(word.to_bytes(2)) for word in words - {0}) or b"(?!)")
    lows, highs = np.r_[0, ends], np.r_[starts, len(data)]
    for low, high in zip(lows[lows < highs].tolist(), highs[lows < highs].tolist(), strict=True):
        _walk(stream, low, high, familiar, walk)
    if walk.packets:
        starts = np.sort(np.r_[starts, walk.packets])
    return Found(starts, _word(array, starts + 4) + 7, walk.damage, walk.padding)


def _candidates(array: np.ndarray, known: set[Signature]) -> Ints:
    keys = np.array([word << 17 | size for word, size in known], dtype=np.int64)
    seconds = {word & 0xFF for word, _ in known}
    found = [np.empty(0, dtype=np.int64)]
    for low in range(0, len(array) - HEADER, _BLOCK):
        block = array[low + 1 : min(low + _BLOCK, len(array) - HEADER) + 1]
        hits = np.zeros(len(block), dtype=bool)
        for byte in seconds:
            hits |= block == byte
        at = low + np.flatnonzero(hits)
        found.append(at[np.isin(_word(array, at) << 17 | _word(array, at + 4) + 7, keys)])
    return np.concatenate(found)


def _without_overlaps(
    stream: _Stream, starts: Ints, ends: Ints, vouched: Callable[[bytes], bool | None] | None
) -> tuple[Ints, Ints]:
    """Of two that overlap, either the first was cut short or the second is a lookalike inside it."""
    crowded = np.flatnonzero(starts[1:] < np.maximum.accumulate(ends)[:-1]) + 1
    if not len(crowded):
        return starts, ends
    followed = np.r_[starts, len(stream.data)][np.searchsorted(starts, ends)] == ends

    def credit(index: int) -> tuple[int, bool]:
        verdict = vouched(stream.data[starts[index] : ends[index] - stream.tail]) if vouched else None
        return {True: 1, None: 0, False: -1}[verdict], bool(followed[index])

    keep, holder = np.ones(len(starts), dtype=bool), 0
    for index in crowded.tolist():
        holder = index - 1 if keep[index - 1] else holder
        if starts[index] < ends[holder]:
            first, second = credit(holder), credit(index)
            # Between equals, a lookalike's chain runs past the first's end; a true packet's meets it.
            lookalike = first > second or (
                first == second and followed[holder] and ends[index] > ends[holder]
            )
            keep[index if lookalike else holder] = False
    return starts[keep], ends[keep]


def _size(stream: _Stream, at: int, high: int) -> int:
    """Of the packet that may start here, with its tail, or 0."""
    data = stream.data
    if at + HEADER >= high or data[at] >> 5 or not (data[at] or data[at + 1]):
        return 0
    size = (data[at + 4] << 8 | data[at + 5]) + 7 + stream.tail
    return size if at + size <= high else 0


def _after_zeros(data: bytes, at: int, high: int) -> int:
    return _ZEROS.match(data, at, high).end()  # type: ignore[union-attr]


def _leads_on(stream: _Stream, at: int, high: int, familiar: re.Pattern[bytes]) -> bool:
    """Whether headers chain from here to a familiar one, to the end of the stretch, or far enough."""
    data = stream.data
    for _ in range(_CHAIN):
        size = _size(stream, at, high)
        if not size:
            return False
        at += size
        beyond = _after_zeros(data, at, high)
        if beyond == high or familiar.match(data, at) or familiar.match(data, beyond):
            return True
    return True


def _walk(stream: _Stream, at: int, high: int, familiar: re.Pattern[bytes], walk: _Walk) -> None:
    data = stream.data
    while at < high:
        in_step = familiar.match(data, at) and _size(stream, at, high)
        if in_step or _leads_on(stream, at, high, familiar):
            walk.packets.append(at)
            at += _size(stream, at, high)
        elif (beyond := _after_zeros(data, at, high)) > at:
            # The last zero may be the first byte of a header.
            beyond -= beyond - 1 > at and bool(familiar.match(data, beyond - 1, high))
            walk.padding += beyond - at
            at = beyond
        else:
            starts = (found.start() for found in familiar.finditer(data, at + 1, high))
            resumed = next((start for start in starts if _leads_on(stream, start, high, familiar)), high)
            walk.damage.append((at, resumed - at))
            at = resumed
