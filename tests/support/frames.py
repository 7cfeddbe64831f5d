"""CCSDS transfer frames and the headers of radio links, put together from the standards' field tables."""

import binascii
import hashlib
import struct
from dataclasses import dataclass
from functools import cache

MARKER = bytes.fromhex("1ACFFC1D")


@dataclass(frozen=True)
class Link:
    aos: bool = False
    size: int = 223
    crc: bool = True
    control_field: bool = False
    extra: int = 0
    """Bytes of a TM secondary header, or of an AOS insert zone."""
    uslp: bool = False
    security: tuple[int, int] = (0, 0)
    """Bytes of an SDLS header and trailer."""
    spacecraft: int = 42

    @property
    def zone(self):
        header = 12 if self.uslp else 8 if self.aos else 6
        return self.size - header - self.extra - sum(self.security) - 4 * self.control_field - 2 * self.crc

    def frame(self, channel, count, pointer, data):
        secured, trailer = b"\0\5".ljust(self.security[0], b"\x31")[: self.security[0]], self.security[1]
        if self.uslp:
            first = 12 << 28 | self.spacecraft << 12 | channel << 5
            head = struct.pack(">IHBH", first, self.size - 1, self.control_field << 3 | 2, count % 2**16)
            rule = (
                b"\x3f\xff\xff"
                if pointer == 0x7FE
                else struct.pack(">BH", 0, pointer | 0xF800 * (pointer == 0x7FF))
            )
            head += b"\x5a" * self.extra + secured + rule
        elif self.aos:
            head = struct.pack(">H", 1 << 14 | self.spacecraft << 6 | channel)
            head += (
                (count % 2**24).to_bytes(3)
                + b"\0"
                + b"\x5a" * self.extra
                + secured
                + struct.pack(">H", pointer)
            )
        else:
            first = self.spacecraft << 4 | channel << 1 | self.control_field
            head = struct.pack(">HBBH", first, 0, count % 256, bool(self.extra) << 15 | 0x1800 | pointer)
            head += (bytes([self.extra - 1]) + b"\x5a" * (self.extra - 1) if self.extra else b"") + secured
        frame = (
            head
            + data
            + hashlib.sha256(head + data).digest()[:trailer]
            + b"\x01\x00\x00\x07" * self.control_field
        )
        return frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2) if self.crc else frame

    def frames(self, packets, channel=0, first_count=0):
        """The frames of one virtual channel, and for each packet the numbers of those that it lies in."""
        stream, starts = b"", []
        for packet in packets:
            starts.append(len(stream))
            stream += packet
        spans = [
            range(at // self.zone, (at + len(one) - 1) // self.zone + 1)
            for at, one in zip(starts, packets, strict=True)
        ]
        fill = (-len(stream) - 7) % self.zone + 7
        starts.append(len(stream))
        stream += struct.pack(">HHH", 0x7FF, 0xC000, fill - 7) + b"\x55" * (fill - 6)
        frames = []
        for number, low in enumerate(range(0, len(stream), self.zone)):
            pointer = next((at - low for at in starts if low <= at < low + self.zone), 0x7FF)
            frames.append(self.frame(channel, first_count + number, pointer, stream[low : low + self.zone]))
        return frames, spans


def randomised(frame, long=False):
    """By the shift registers that CCSDS 131.0-B draws: x^8 + x^7 + x^5 + x^3 + 1, or x^17 + x^14 + 1."""
    return (int.from_bytes(frame) ^ _sequence(8 * len(frame), long)).to_bytes(len(frame))


@cache
def _sequence(bits, long):
    register, taps, top = (0b11000111000111000, 1 << 14 | 1, 16) if long else (0xFF, 0b10101001, 7)
    sequence = 0
    for _ in range(bits):
        sequence = sequence << 1 | register & 1
        register = register >> 1 | (register & taps).bit_count() % 2 << top
    return sequence


def ax25(payload, *callsigns):
    callsigns = callsigns or ("CQ", "N0CALL")
    addresses = [bytes(ord(letter) << 1 for letter in sign.ljust(6)) + b"\x60" for sign in callsigns]
    return b"".join(addresses)[:-1] + b"\x61\x03\xf0" + payload


def csp(payload, port, priority=2):
    return (priority << 30 | 1 << 25 | 10 << 20 | port << 14 | 33 << 8).to_bytes(4) + payload


def csp2(payload, port):
    return (2 << 46 | 900 << 32 | 5000 << 18 | port << 12 | 33 << 6).to_bytes(6) + payload


def kiss(frame, command=0):
    escaped = frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
    return b"\xc0" + bytes([command]) + escaped + b"\xc0"
