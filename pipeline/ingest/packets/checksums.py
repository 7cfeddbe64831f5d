"""Checksums. Each but `udp` is big-endian in a packet's last bytes, and covers all the bytes before it."""

import binascii
from collections.abc import Callable
from functools import cache

import numpy as np

from adcs_ground.arrays import Ints, Mask

_SAMPLE = 200  # packets


@cache
def _castagnoli_table() -> list[int]:
    table = np.arange(256)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0x82F63B78
    return table.tolist()


def _crc32c(data: bytes) -> int:
    table, crc = _castagnoli_table(), 0xFFFFFFFF
    for byte in data:
        crc = table[(crc ^ byte) & 0xFF] ^ crc >> 8
    return crc ^ 0xFFFFFFFF


TRAILING: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "crc16": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "sum16": (2, lambda data: sum(data) & 0xFFFF),
    "crc32": (4, binascii.crc32),
    "crc32c": (4, _crc32c),
}


def trailer_bytes(name: str | None) -> int:
    return TRAILING[name][0] if name in TRAILING else 0


def holds(name: str, packet: bytes) -> bool:
    if name == "udp":
        return _udp_holds(packet)
    size, function = TRAILING[name]
    return len(packet) > size and function(packet[:-size]) == int.from_bytes(packet[-size:])


def holding(name: str, data: bytes, starts: Ints, sizes: Ints) -> Mask:
    """Which of the packets in `data` have a right checksum."""
    size, function = TRAILING.get(name, (0, _udp_holds))
    ends = np.maximum(starts + sizes - size, 0)
    found = np.array(
        [function(data[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)],
        dtype=np.int64,
    )
    stated = np.zeros(len(ends), dtype=np.int64)
    for byte in range(size):
        stated = stated << 8 | np.frombuffer(data, np.uint8).take(ends + byte, mode="clip")
    return (found == stated) & (sizes > size) if size else found == 1


def is_carried(name: str, data: bytes, starts: Ints, sizes: Ints) -> bool:
    """Whether these packets carry the checksum: it holds for two in a sample, which chance seldom gives."""
    sample = np.flatnonzero(sizes)[:: len(starts) // _SAMPLE + 1]
    return bool(
        len(sample) and holding(name, data, starts[sample], sizes[sample]).sum() >= min(len(sample), 2)
    )


def _udp_holds(packet: bytes) -> bool:
    """For a UDP datagram in IPv4 (RFC 768). Zero means that the sender computed none."""
    if len(packet) < 28 or packet[0] >> 4 != 4 or packet[9] != 17:
        return False
    datagram = packet[4 * (packet[0] & 15) : int.from_bytes(packet[2:4])]
    covered = packet[12:20] + b"\0\x11" + datagram[4:6] + datagram + b"\0" * (len(datagram) % 2)
    # A ones' complement sum of 16-bit words is the whole number modulo 65535.
    return datagram[6:8] == b"\0\0" or int.from_bytes(covered) % 0xFFFF == 0
