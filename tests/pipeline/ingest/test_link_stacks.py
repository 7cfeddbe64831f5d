"""Link layers stacked at random, then cut and corrupted. The writers here share nothing with the readers."""

import binascii
import os
import random
import struct
from dataclasses import dataclass, field

import pytest

from pipeline.ingest.formats import read_tables
from pipeline.mission.sources import SourceKeys
from tests.support.frames import MARKER, Link, ax25, csp, csp2, kiss, randomised
from tests.support.telemetry import packet

SEEDS = int(os.environ.get("ADCS_STACK_SEEDS", 60))
HARD_SEEDS = [
    675,  # the first bytes pass for a header whose count has another length
    *(1081, 5269),  # after lost bytes, zeros pass for the headers of another virtual channel
]
APID, COUNT = 100, 40


@dataclass
class Downlink:
    """Each unit has its bytes, and the numbers of the readings that need it."""

    draw: random.Random
    units: list[tuple[bytes, set[int]]]
    keys: dict = field(default_factory=dict)
    headers: list[str] = field(default_factory=list)
    is_checked: bool = False

    def wrap(self, write):
        self.units = [(write(data), owners) for data, owners in self.units]

    def add_checksum(self):
        self.wrap(lambda data: data + binascii.crc32(data).to_bytes(4))
        self.keys["checksum"], self.is_checked = "crc32", True


def payload(number, size, style):
    """The reading's number, and then mostly zeros or counters."""
    words = {
        "zeros": [0] * size,
        "counters": [number * (index % 3) + index for index in range(size)],
        "sparse": [number if index % 7 == 3 else 0 for index in range(size)],
    }[style]
    return struct.pack(f">I{size}I", number, *words)


def in_radio_frames(link):
    name = link.draw.choice([name for name in ("ax25", "csp", "csp2") if name not in link.headers])
    has_checksum = name != "ax25" and "checksum" not in link.keys and link.draw.random() < 0.4
    covers_header = link.draw.random() < 0.5
    if has_checksum and not covers_header:
        link.add_checksum()
    link.wrap({"ax25": ax25, "csp": lambda data: csp(data, 8), "csp2": lambda data: csp2(data, 8)}[name])
    if has_checksum and covers_header:
        link.add_checksum()
    link.headers.insert(0, name)


def in_packets(link, is_innermost):
    draw, has_checksum = link.draw, "checksum" not in link.keys and link.draw.random() < 0.6
    apid, count, units = APID if is_innermost else 300, draw.choice([0, 16_370]), []
    pieces = draw.choice([1, 1, 2, 3]) if is_innermost and not link.headers else 1
    has_others = is_innermost and draw.random() < 0.7
    for number, (data, owners) in enumerate(link.units):
        cuts = [len(data) * index // pieces for index in range(pieces + 1)]
        for index, flag in enumerate([3] if pieces == 1 else [1, *[0] * (pieces - 2), 2]):
            body = data[cuts[index] : cuts[index + 1]]
            whole = (
                struct.pack(">HHH", apid, flag << 14 | count % 16384, len(body) + 4 * has_checksum - 1) + body
            )
            units.append((whole + binascii.crc32(whole).to_bytes(4) * has_checksum, owners))
            count += 1
        if has_others and draw.random() < 0.5:
            units.append((packet(APID + 1, number, bytes(len(data))), set()))
    link.units, link.keys["apid"] = units, APID
    link.headers.insert(0, "ccsds")
    if has_checksum:
        link.keys["checksum"], link.is_checked = "crc32", True


def in_transfer_frames(link):
    draw = link.draw
    version = draw.choice(["TM", "AOS", "USLP"])
    frame = Link(
        aos=version == "AOS",
        uslp=version == "USLP",
        size=draw.choice([98, 128, 223]),
        crc=draw.random() < 0.5,
        control_field=draw.random() < 0.5,
        extra=draw.choice([0, 0, 4]),
        security=draw.choice([(0, 0), (0, 0), (2, 16), (14, 16)]),
        spacecraft=draw.choice([0, 1, 42, 255]),
    )
    frames, spans = frame.frames([data for data, _ in link.units], draw.randrange(7), draw.choice([0, 250]))
    owners = [set() for _ in frames]
    for span, (_, own) in zip(spans, link.units, strict=True):
        for number in span:
            owners[number] |= own
    link.units = list(zip(frames, owners, strict=True))
    for number in range(draw.choice([0, 3, 30])):
        idle = frame.frame(7 if version == "TM" else 63, number, 0x7FE, bytes(frame.zone))
        link.units.insert(draw.randrange(len(link.units)), (idle, set()))
    link.headers.insert(0, "tm")
    link.is_checked |= frame.crc
    return frame


def built(seed):
    """A downlink, how its file writes each unit, and the readings."""
    draw = random.Random(seed)
    size, style = draw.choice([2, 5, 12, 60]), draw.choice(["zeros", "counters", "sparse"])
    sent = [payload(number, size, style) for number in range(COUNT)]
    link = Downlink(draw, [(data, {number}) for number, data in enumerate(sent)])
    kind = draw.choice(["kiss", "satnogs", "hex", "frames", "frames", "ccsds"])
    if draw.random() < 0.2:
        in_radio_frames(link)
    has_frames = kind == "frames" or (kind != "ccsds" and draw.random() < 0.5)
    if has_frames or kind == "ccsds" or draw.random() < 0.8:
        in_packets(link, is_innermost=True)
    frame = in_transfer_frames(link) if has_frames else None
    if frame and kind != "frames" and draw.random() < 0.15:
        in_packets(link, is_innermost=False)
    for _ in range(0 if kind in ("frames", "ccsds") else draw.randrange(3)):
        if {"ax25", "csp", "csp2"} - {*link.headers}:
            in_radio_frames(link)
    if kind == "frames":
        marker, prefix = draw.choice([b"", MARKER]), draw.choice([0, 0, 10])
        if marker and draw.random() < 0.4:
            long = draw.random() < 0.5
            link.wrap(lambda data: randomised(data, long))
        link.wrap(lambda data: bytes(prefix) + marker + data)
        link.keys |= {"frame_bytes": frame.size, "prefix_bytes": prefix}
    writers = {
        "kiss": kiss,
        "satnogs": lambda data: b"2024-03-19 03:00:00|" + data.hex().encode() + b"\n",
        "hex": lambda data: b"%b\n" % data.hex().encode(),
    }
    link.keys |= {"format": kind} | ({"headers": link.headers} if link.headers else {})
    return link, writers.get(kind, bytes), sent


def damaged(link):
    """The units as they arrive, and the readings in the damaged ones. Some damage needs a checksum."""
    draw, units, lost = link.draw, [], set()
    is_delimited = link.keys["format"] not in ("frames", "ccsds")
    kinds = ["drop", "twice", *["cut end", "cut start", "corrupt"] * link.is_checked]
    share = draw.choice([0, 0.05, 0.15])
    for data, owners in link.units:
        kind, at = draw.choice(kinds) if draw.random() < share else None, draw.randrange(1, len(data))
        flipped = data[:at] + bytes([data[at] ^ 1 << draw.randrange(8)]) + data[at + 1 :]
        forms = {
            "drop": [],
            "twice": [data] * 2,
            "cut end": [data[:at]],
            "cut start": [data[at:]],
            "corrupt": [flipped],
        }
        units += forms.get(kind, [data])
        lost |= owners if kind not in (None, "twice") else set()
    is_reversed = is_delimited and draw.random() < 0.2 and "ccsds" not in link.headers[:-1]
    return units[::-1] if is_reversed else units, lost


@pytest.mark.parametrize("batch", range(4))
def test_every_intact_reading_is_recovered_and_nothing_else(tmp_path, batch):
    for seed in [*range(SEEDS), *HARD_SEEDS][batch::4]:
        link, write, sent = built(seed)
        units, lost = damaged(link)
        (tmp_path / "tm").write_bytes(b"".join(map(write, units)))
        (tmp_path / "fields.csv").write_text(f"name,type,bits\nwords,uint({len(sent[0]) // 4}),32")
        keys = {"files": "tm", "time": {"field": "t"}, "definition": tmp_path / "fields.csv"}
        (table,) = read_tables(tmp_path / "tm", SourceKeys(**keys, **link.keys), ())
        found = {row.astype(">u4").tobytes() for row in table.columns["words"]}
        intact = {data for number, data in enumerate(sent) if number not in lost}
        assert intact <= found <= set(sent), (seed, link.keys)
