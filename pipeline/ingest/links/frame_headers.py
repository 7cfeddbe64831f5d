"""The primary headers of TM (CCSDS 132.0-B), AOS (CCSDS 732.0-B) and USLP (CCSDS 732.1-B) frames."""

import binascii
from functools import cache

import numpy as np

TM, AOS, USLP = "TM", "AOS", "USLP"
SHORTEST_FRAME, LONGEST_FRAME = 16, 2048  # the longest that the coding standards allow for TM and AOS
MARKER = b"\x1a\xcf\xfc\x1d"
CRC_BYTES = 2
SPACECRAFT_BITS = {TM: 0xFFF00000, AOS: 0xFFC00000, USLP: 0xFFFFF000}
"""Which bits of the first four bytes hold the version and the spacecraft's number."""
VERSIONS = (*[TM] * 4, *[AOS] * 4, *[None] * 4, USLP, *[None] * 3)
"""By the first four bits."""

# The two pseudo-random sequences of CCSDS 131.0-B, section 10: the first bits, and the earlier bits whose
# sum is the next bit, counted from the first.
_RANDOMISERS = {"short": ("11111111", (0, 3, 5, 7)), "long": ("00011100011100011", (0, 14))}
RANDOMISERS = tuple(_RANDOMISERS)


def spacecraft_at(data: bytes, at: int) -> int | None:
    """The first four bytes with only the version and the spacecraft's number. None if it is no header."""
    if at + 4 > len(data) or (version := VERSIONS[data[at] >> 4]) is None:
        return None
    return int.from_bytes(data[at : at + 4]) & SPACECRAFT_BITS[version]


def channel_and_count(frame: bytes) -> tuple[int, int, int]:
    """The virtual channel, the frame's count on that channel, and the modulus of that count."""
    version = VERSIONS[frame[0] >> 4]
    if version == TM:
        return frame[1] >> 1 & 7, frame[3], 2**8
    if version == AOS:
        return frame[1] & 0x3F, int.from_bytes(frame[2:5]), 2**24
    length = frame[6] & 7
    return (
        int.from_bytes(frame[2:4]) >> 5 & 0x3F,
        int.from_bytes(frame[7 : 7 + length]),
        256 ** max(length, 1),
    )


def spacecraft_number(frame: bytes) -> int:
    shift, bits = {TM: (20, 10), AOS: (22, 8), USLP: (12, 16)}[VERSIONS[frame[0] >> 4] or TM]
    return (int.from_bytes(frame[:4]) >> shift) % 2**bits


def crc_holds(frame: bytes) -> bool:
    """CRC-16/CCITT-FALSE, which leaves zero when it is run over its own value too."""
    return binascii.crc_hqx(frame, 0xFFFF) == 0


def derandomised(frame: bytes, randomiser: str) -> bytes:
    sequence = _sequence(randomiser, 1 << len(frame).bit_length())[: len(frame)]
    return (int.from_bytes(frame) ^ int.from_bytes(sequence)).to_bytes(len(frame))


@cache
def _sequence(randomiser: str, size: int) -> bytes:
    first, taps = _RANDOMISERS[randomiser]
    bits = list(map(int, first))
    for start in range(min(8 * size, 2 ** len(first) - 1)):
        bits.append(sum(bits[start + tap] for tap in taps) % 2)
    return np.packbits(np.resize(bits[: 2 ** len(first) - 1], 8 * size)).tobytes()
