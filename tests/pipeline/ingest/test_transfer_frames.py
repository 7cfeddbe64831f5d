import binascii
import os
import random
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adcs_ground.errors import InputError
from pipeline.ingest.links.frame_headers import derandomised
from pipeline.ingest.links.transfer_frames import from_recording
from pipeline.mission.sources import SourceKeys
from tests.support.frames import MARKER, Link, kiss
from tests.support.telemetry import FIELD_LIST, UNIX, body, ingested, packet, seconds_of

EXAMPLES = int(os.environ.get("ADCS_FRAME_EXAMPLES", 40))
SOURCE = UNIX + 'definition = "fields.csv"\n'
LINKS = st.builds(
    Link,
    aos=st.booleans(),
    size=st.sampled_from([64, 223, 1115]),
    control_field=st.booleans(),
    extra=st.sampled_from([0, 2, 7]),
)


def downlink(link, draw):
    """Two virtual channels and idle frames, interleaved; and each packet with the frames that it lies in."""
    queues, owners = [], {}
    for channel in (1, 5):
        sizes = [draw.choice([1, 16, 16, 40, link.size * 2]) for _ in range(40)]
        packets = [packet(100 + channel + n % 2, n, draw.randbytes(size)) for n, size in enumerate(sizes)]
        frames, spans = link.frames(packets, channel, draw.choice([0, 250, 2**24 - 5]))
        queues.append([((channel, number), frame) for number, frame in enumerate(frames)])
        owners |= {
            one: {(channel, number) for number in span} for one, span in zip(packets, spans, strict=True)
        }
    queues.append(
        [(None, link.frame(63 if link.aos else 7, n, 0x7FE, b"\x55" * link.zone)) for n in range(4)]
    )
    order = [queue for queue in queues for _ in queue]
    draw.shuffle(order)
    return [queue.pop(0) for queue in order], owners


def recovered(data, link):
    source = SourceKeys(files="tm", time={"field": "t"}, frame_bytes=link.size, frame_checksum=link.crc)
    packets = from_recording(data, source, Path("tm")).pieces()
    return sorted(found for found in packets if found[:2] != b"\x07\xff")


def assert_exactly_the_whole_packets(link, seed, marker, parity, kinds, share):
    draw = random.Random(seed)
    frames, owners = downlink(link, draw)
    data, lost, kind = b"", set(), None
    for key, frame in frames:
        # With no CRC, the start of one frame and the end of another can make up what looks like a frame.
        spared = kind == "cut end" and not link.crc
        kind, at = (
            draw.choice(kinds) if draw.random() < share and not spared else None,
            draw.randrange(1, link.size - 1),
        )
        unit = marker + frame + draw.randbytes(parity)
        data += {
            None: unit,
            "drop": b"",
            "cut end": marker + frame[:at],
            "cut start": unit[len(marker) + at :],
            "corrupt": marker
            + frame[:at]
            + bytes([frame[at] ^ 1 << draw.randrange(8)])
            + unit[len(marker) + at + 1 :],
            "noise before": draw.randbytes(at) + unit,
            "bad marker": bytes(len(marker)) + unit[len(marker) :],
            "twice": unit + unit,
        }[kind]
        # What follows a cut may happen to supply the very bytes that were lost.
        if kind in ("drop", "cut end", "cut start", "corrupt"):
            lost.add((key, frame))
    lost = {key for key, frame in lost if not (link.crc and frame in data)}
    assert recovered(data, link) == sorted(one for one, lies_in in owners.items() if not lies_in & lost)


@settings(max_examples=EXAMPLES)
@given(LINKS, st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 32]), st.sampled_from([0, 0.05, 0.3]))
def test_with_a_crc_every_packet_in_intact_frames_is_recovered_and_nothing_else(
    link, seed, marked, parity, share
):
    kinds = ["drop", "cut end", "cut start", "corrupt", "noise before", "bad marker", "twice"]
    assert_exactly_the_whole_packets(link, seed, MARKER * marked, parity * marked, kinds, share)


@settings(max_examples=EXAMPLES // 2)
@given(LINKS, st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 32]), st.sampled_from([0, 0.1]))
def test_with_no_crc_the_same_holds_for_the_damage_that_can_be_seen(link, seed, marked, parity, share):
    link = Link(**vars(link) | {"crc": False})
    kinds = ["drop", "twice", *(["cut end", "cut start", "noise before"] if marked else [])]
    assert_exactly_the_whole_packets(link, seed, MARKER * marked, parity * marked, kinds, share)


def read(folder, data, keys):
    return ingested(folder, {"tm.bin": data, "fields.csv": FIELD_LIST}, SOURCE + keys)


def test_a_packet_is_not_joined_across_a_loss_that_leaves_the_count_where_it_was():
    link = Link(size=64)
    packets = [
        packet(100, number, number.to_bytes(2) + bytes([number % 251]) * (link.zone - 8))
        for number in range(300)
    ]
    packets.insert(0, packet(101, 0, bytes(10)))  # so that each of the others spans two frames
    frames, spans = link.frames(packets, 1, 0)
    kept = {*range(10), *range(265, len(frames))}
    whole = [one for one, span in zip(packets, spans, strict=True) if kept >= set(span)]
    assert recovered(b"".join(frames[number] for number in sorted(kept)), link) == sorted(whole)


def test_lost_frames_and_their_packets_are_counted(tmp_path):
    frames, spans = Link().frames([packet(100, n, body(n)) for n in range(60)])
    result = read(
        tmp_path,
        b"".join(MARKER + one for one in frames[:2] + frames[3:]),
        'format = "frames"\nframe_bytes = 223',
    )
    assert seconds_of(result.observations.sensors[0]) == [n for n in range(60) if 2 not in spans[n]]
    assert result.counts["tm"].dropped == {"cut or damaged": 1}
    assert result.counts["tm"].details["frames"]["virtual_channels"]["0"]["missing"] == 1
    assert "their counts skip 1" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('format = "frames"', "They seem to have 223"),
        ('format = "frames"\nframe_bytes = 227\nframe_checksum = true', "right checksum.*seem to have 223"),
        ('format = "frames"\nframe_bytes = 221', "no transfer frames of 221 bytes|seem to have 223"),
        ('format = "frames"\nframe_bytes = 200', "no transfer frames of 200 bytes"),
        ('format = "frames"\nframe_bytes = 223\nframe_checksum = false', "end in a CRC"),
    ],
)
def test_frames_that_are_wrongly_described_are_refused(tmp_path, keys, message):
    frames, _ = Link().frames([packet(100, n, body(n)) for n in range(90)])
    data = b"".join(MARKER + one + b"\x33" * 32 for one in frames)
    if "221" in keys:  # all but the CRC, which is then passed over as parity is
        assert len(read(tmp_path, data, keys).observations.times) == 90
    else:
        with pytest.raises(InputError, match=message):
            read(tmp_path, data, keys)


def segments(number, pieces, secondary=b"", crc=False):
    flags = [1, *[0] * (len(pieces) - 2), 2]
    for index, (flag, piece) in enumerate(zip(flags, pieces, strict=True)):
        data = secondary + piece if index else piece
        word = 100 | (0x0800 if secondary or not index else 0)
        head = struct.pack(
            ">HHH", word, flag << 14 | (3 * number + index + 16_380) % 16384, len(data) + 2 * crc - 1
        )
        yield head + data + (binascii.crc_hqx(head + data, 0xFFFF).to_bytes(2) if crc else b"")


@pytest.mark.parametrize("form", ["plain", "own headers", "own checksums", "in frames"])
def test_segments_are_joined_and_a_packet_that_lost_one_is_counted(tmp_path, form):
    parts = []
    for n in range(12):
        pieces = [body(n)[:6], body(n)[6:11], body(n)[11:]]
        own = list(segments(n, pieces, body(n)[:4] * (form == "own headers"), form == "own checksums"))
        parts += [one for index, one in enumerate(own) if (n, index) not in ((2, 0), (5, 1), (8, 2))]
        parts.append(packet(7, n, b"between"))
    keys = {"own checksums": 'checksum = "crc16"', "in frames": 'format = "frames"\nframe_bytes = 223'}
    data = b"".join(Link().frames(parts)[0] if form == "in frames" else parts)
    result = read(tmp_path, data, "apid = 100\n" + keys.get(form, ""))
    (mag,) = result.observations.sensors
    assert seconds_of(mag) == [0, 1, 3, 4, 6, 7, 9, 10, 11]
    assert (mag.values[:, 2] * 1e9).round().tolist() == [30_000 - 3 * n for n in seconds_of(mag)]
    assert result.counts["tm"].dropped == {"segment missing": 3}


@pytest.mark.parametrize("flags", [[0], [1], [1, 0, 2]])
def test_whole_packets_with_other_sequence_flags_are_not_joined(tmp_path, flags):
    packets = [packet(100, n, body(n)) for n in range(9)]
    data = b"".join(one[:2] + bytes([flags[n % len(flags)] << 6]) + one[3:] for n, one in enumerate(packets))
    assert seconds_of(read(tmp_path, data, "").observations.sensors[0]) == list(range(9))


@pytest.mark.parametrize("prefix", [b"\0\0\0\0", MARKER, b"\x08\x64\xc0\x00\x00\x0f\x11\x22"])
@pytest.mark.parametrize("header", [b"", b"cFE1" + bytes(60) + b"/ram/adcs001.dat".ljust(76, b"\0")])
def test_a_prefix_and_a_file_header_are_passed_over(tmp_path, prefix, header):
    packets = [packet(100, n, body(n) + b"\x07" * (n % 4)) for n in range(30)]
    files = {
        "tm.bin": header + b"".join(prefix + one for one in packets),
        "fields.csv": FIELD_LIST + "rest,uint(expand),8",
    }
    result = ingested(tmp_path, files, SOURCE + f"prefix_bytes = {len(prefix)}")
    assert seconds_of(result.observations.sensors[0]) == list(range(30))
    assert (result.warnings, result.counts["tm"].details["damaged_bytes"]) == ((), 0)


@pytest.mark.parametrize(
    ("link", "before"),
    [
        (Link(), MARKER),
        (Link(), b""),
        (Link(aos=True, crc=False), b""),
        (Link(uslp=True, crc=False), bytes(10)),
    ],
)
def test_frames_in_a_source_that_does_not_say_so_are_read_and_named(tmp_path, link, before):
    frames, _ = link.frames([packet(100, second, body(second)) for second in range(90)])
    result = read(tmp_path, b"".join(before + frame for frame in frames), "")
    assert seconds_of(result.observations.sensors[0]) == list(range(90))
    assert 'had format = "frames", frame_bytes = 223' in result.warnings[0]


def test_the_randomisers_begin_as_the_standard_prints_them():
    assert [derandomised(bytes(5), name).hex() for name in ("short", "long")] == ["ff480ec09a", "1c71b91ba9"]


def test_uslp_frames_of_varying_length_with_no_count(tmp_path):
    packets = [packet(100, second, body(second)) for second in range(12)]
    zones = [b"".join(packets[first:last]) for first, last in ((0, 1), (1, 5), (5, 7), (7, 12))]
    frames = [struct.pack(">IHBB", 12 << 28 | 42 << 12, len(zone) + 7, 0, 0xE0) + zone for zone in zones]
    result = read(tmp_path, b"".join(map(kiss, frames)), 'format = "kiss"\nheaders = "tm"')
    assert seconds_of(result.observations.sensors[0]) == list(range(12))


@pytest.mark.parametrize("crc", [False, True])
def test_encrypted_frames_are_named_and_their_given_length_is_not_advised(tmp_path, crc):
    link, draw = Link(crc=crc), random.Random(0)
    frames = [link.frame(1, count, 7 * count % 22, draw.randbytes(link.zone)) for count in range(30)]
    with pytest.raises(InputError, match=r"encrypted \(SDLS\)") as refusal:
        read(tmp_path, b"".join(frames), 'format = "frames"\nframe_bytes = 223')
    assert "frame_bytes" not in refusal.value.remedy


@pytest.mark.parametrize("fill", [b"\0", b"\x55", b"\xff"])
@pytest.mark.parametrize("keys", ['format = "frames"\nframe_bytes = 1115', ""])
def test_a_capture_that_begins_within_idle_frames_and_fills_frames_with_one_byte(tmp_path, fill, keys):
    link = Link(aos=True, size=1115, crc=False)
    frames = [link.frame(63, count, 0x7FE, bytes(link.zone)) for count in range(70)]
    frames += link.frames([packet(100, second, body(second)) for second in range(300)], 1)[0]
    frames += [
        link.frame(2, count, 0, packet(100, 300 + count, body(300 + count)).ljust(link.zone, fill))
        for count in range(3)
    ]
    result = read(tmp_path, b"".join(frames)[500:], keys)
    assert seconds_of(result.observations.sensors[0]) == list(range(303))
