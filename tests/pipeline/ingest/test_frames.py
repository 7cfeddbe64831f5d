import binascii
import struct

import pytest
from numpy.testing import assert_allclose

from adcs_ground.errors import InputError
from tests.support.frames import Link, ax25, csp, kiss
from tests.support.telemetry import FIELD_LIST, START_UNIX, UNIX, body, ingested, iso, packet, seconds_of

SECONDS = [0, 16, 43, 50]  # the tags of 16 and 43 hold the two bytes that KISS escapes
DEFINED = 'definition = "fields.csv"\n'
RECEIVED = 'time = { field = "received" }\n'


def read(folder, name, content, keys, **more):
    return ingested(folder, {name: content, "fields.csv": FIELD_LIST} | more, keys)


def assert_all_there(result, dropped):
    (mag,) = result.observations.sensors
    assert seconds_of(mag) == SECONDS
    assert_allclose(mag.values[:, 0] * 1e9, [1000.5 + 7 * second for second in SECONDS])
    assert result.counts["tm"].dropped == dropped


@pytest.mark.parametrize("time", [UNIX, RECEIVED])
def test_kiss_with_escapes_timestamps_and_a_cut_frame(tmp_path, time):
    assert (body(16)[3], body(43)[3]) == (0xC0, 0xDB)
    data = b"".join(kiss(((START_UNIX + n) * 1000).to_bytes(8), 9) + kiss(ax25(body(n))) for n in SECONDS)
    result = read(tmp_path, "tm.kss", data + kiss(ax25(body(60)))[:-4], time + DEFINED + 'headers = "ax25"')
    assert_all_there(result, {"cut or damaged": 1})


def test_satnogs_with_csp_inside_ax25_and_other_traffic(tmp_path):
    frames = [ax25(csp(body(n), 8), "CQ", "N0CALL", "RELAY") for n in SECONDS]
    frames += [ax25(csp(body(7), 9)), ax25(csp(body(8), 8), "CQ", "OTHER"), ax25(b"hello")]
    lines = [f"{iso(99)[:-1].replace('T', ' ')}|{frame.hex().upper()}|123|station" for frame in frames]
    keys = 'format = "satnogs"\nheaders = ["ax25", "csp"]\nframe_bytes = 16\n'
    keys += 'select = { csp_destination_port = 8, csp_source = 1, ax25_source = "N0CALL" }'
    result = read(tmp_path, "tm.csv", "\n".join([*lines, "2024-03-19 03:00:00|0xZZ"]), UNIX + DEFINED + keys)
    assert_all_there(result, {"not a frame": 1, "wrong length": 1, "not selected": 2})


def test_a_version_2_csp_header(tmp_path):
    lines = [
        ((900 << 32 | 5000 << 18 | port << 12).to_bytes(6) + body(n)).hex(" ")
        for n in SECONDS
        for port in (3, 4)
    ]
    keys = 'headers = "csp2"\nselect = { csp_destination = 900, csp_source = 5000, csp_destination_port = 3 }'
    assert_all_there(read(tmp_path, "tm.hex", "\n".join(lines), UNIX + DEFINED + keys), {"not selected": 4})


def test_a_hex_column_keeps_the_columns_beside_it(tmp_path):
    rows = [f"{iso(n)};{body(n).hex()}" for n in SECONDS] + [
        f"{iso(5)};{'00' * 16}",
        f"{iso(6)};{body(6)[:9].hex()}",
    ]
    keys = RECEIVED + DEFINED + 'starts_with = "65 ??"'
    result = read(tmp_path, "tm.csv", "\n".join(["received;frame", *rows]), keys)
    assert_all_there(result, {"not selected": 1, "not decoded": 1})


def test_a_udp_checksum_finds_a_changed_byte(tmp_path):
    def datagram(payload):
        addresses, header = (
            bytes([10, 0, 0, 1, 10, 0, 0, 2]),
            struct.pack(">HHH", 50_000, 2, 8 + len(payload)),
        )
        total = sum(struct.unpack(">17H", addresses + b"\0\x11" + header[4:] + header + payload))
        while total >> 16:
            total = (total & 0xFFFF) + (total >> 16)
        ip = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(payload), 0, 1, 17, 0) + addresses
        return ip + header + (total ^ 0xFFFF).to_bytes(2) + payload

    frames = [*(datagram(body(n)) for n in SECONDS), datagram(body(7))[:-1] + b"\x01"]
    fields = {"fields.csv": FIELD_LIST.replace("\nt,", "\nheaders,fill,224\nt,")}
    result = read(
        tmp_path, "tm.hex", "\n".join(map(bytes.hex, frames)), UNIX + DEFINED + 'checksum = "udp"', **fields
    )
    assert_all_there(result, {"bad checksum": 1})


FUNCTION = """
import struct

def beacon(frame):
    t, *field = struct.unpack(">Ifff", frame)
    return {"t": t, **dict(zip(("bx", "by", "bz"), field))}
"""

# Shaped as the Kaitai Struct compiler writes: nested types, and instances as properties.
KAITAI = """
from kaitaistruct import KaitaiStruct

class beacon(KaitaiStruct):
    def __init__(self, _io, _parent=None, _root=None):
        self._io, self._parent, self._root = _io, _parent, _root or self
        self.header = beacon.Header(_io, self, self._root)
        self.bx, self.by, self.bz = (_io.read_f4be() for _ in range(3))

    @property
    def t(self):
        return self.header.clock

    class Header(KaitaiStruct):
        def __init__(self, _io, _parent=None, _root=None):
            self._io, self._parent, self._root = _io, _parent, _root
            self.clock = _io.read_u4be()
"""


@pytest.mark.parametrize(
    ("code", "field"),
    [(FUNCTION, "t"), (KAITAI, "t"), (KAITAI, "header.clock")],
    ids=["function", "instance", "nested"],
)
def test_a_users_decoder(tmp_path, code, field):
    if code is KAITAI:
        pytest.importorskip("kaitaistruct")
    lines = "\n".join([*(body(n).hex() for n in SECONDS), "abcd"])
    keys = UNIX.replace('"t"', f'"{field}"') + 'decoder = "mine.py:beacon"'
    result = read(tmp_path, "tm.hex", lines, keys, **{"mine.py": code})
    assert_all_there(result, {"not decoded": 1})
    assert "mine.py" in result.inputs


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def beacon(:", "cannot be loaded .SyntaxError"),
        ("import not_installed", "provides not_installed"),
        ("x = 1", "no function or class 'beacon'"),
        ("def beacon(frame): return 1 / 0", "could be decoded .ZeroDivisionError"),
    ],
)
def test_a_faulty_decoder_is_the_users_to_mend(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "tm.hex", body(0).hex(), UNIX + 'decoder = "mine.py:beacon"', **{"mine.py": code})


OURS = [packet(100, count, body(second)) for count, second in enumerate(SECONDS)]
OTHER = packet(101, 0, body(7))


@pytest.mark.parametrize(
    ("keys", "header"),
    [('headers = ["ax25", "ccsds"]', ""), ('headers = "ax25"', ""), ('headers = "ax25"', "header,fill,48\n")],
    ids=["named", "implied", "implied, and in the field list"],
)
def test_apid_selects_among_the_packets_in_radio_frames(tmp_path, keys, header):
    frames = [
        OURS[0] + OTHER + OURS[1],
        OTHER,
        b"Hello from orbit",
        OURS[2] + bytes(9),
        OURS[3] + b"\x12\x34",
    ]
    fields = {"fields.csv": FIELD_LIST.replace("\nt,", f"\n{header}t,")}
    data = b"".join(kiss(ax25(frame)) for frame in frames)
    result = read(tmp_path, "tm.kiss", data, f"{UNIX}{DEFINED}apid = 100\n{keys}", **fields)
    assert_all_there(result, {"not a packet": 1})
    assert result.counts["tm"].details["apids"]["101"]["packets"] == 2


def test_another_senders_frames_are_left_out_before_packets_are_joined(tmp_path):
    ours, theirs = (
        Link(size=40).frames(
            [packet(100, count, body(second + shift)) for count, second in enumerate(SECONDS)]
        )[0]
        for shift in (0, 1)
    )
    data = b"".join(
        kiss(ax25(own)) + kiss(ax25(other, "CQ", "OTHER")) for own, other in zip(ours, theirs, strict=True)
    )
    keys = 'headers = ["ax25", "tm"]\nselect = { ax25_source = "N0CALL" }'
    assert_all_there(read(tmp_path, "tm.kiss", data, UNIX + DEFINED + keys), {"not selected": len(theirs)})


@pytest.mark.parametrize("priority", [2, 0])
def test_a_csp_header_with_its_bytes_reversed_is_read(tmp_path, priority):
    frames = [csp(body(second), 8, priority) for second in SECONDS] + [csp(body(7), 9, priority)]
    frames[1::3] = [frame[3::-1] + frame[4:] for frame in frames[1::3]]
    keys = 'headers = "csp"\nselect = { csp_destination_port = 8 }'
    result = read(tmp_path, "tm.kiss", b"".join(map(kiss, frames)), UNIX + DEFINED + keys)
    assert_all_there(result, {"not selected": 1})
    assert "CSP header reversed" in result.warnings[0]


def test_a_csp_checksum_may_cover_the_header_in_some_frames_and_not_in_others(tmp_path):
    frames = [csp(body(second), 8) for second in [*SECONDS, 7]]
    frames = [frame + binascii.crc32(frame[4 * (row % 2) :]).to_bytes(4) for row, frame in enumerate(frames)]
    frames[-1] = frames[-1][:9] + b"\xff" + frames[-1][10:]
    keys = 'headers = "csp"\nchecksum = "crc32"'
    assert_all_there(
        read(tmp_path, "tm.kiss", b"".join(map(kiss, frames)), UNIX + DEFINED + keys), {"bad checksum": 1}
    )


@pytest.mark.parametrize(
    ("name", "inner", "keys", "message"),
    [
        ("tm.kiss", "tm", "apid = 100", 'transfer frames. Add "tm"'),
        ("tm.kiss", "tm", "", 'Add "tm" to the source\'s headers'),
        ("tm.kiss", "ccsds", "", 'add "ccsds" to the source\'s headers'),
        ("tm.bin", "ccsds", "", "holds KISS frames"),
    ],
)
def test_a_layer_that_the_source_does_not_name_is_named(tmp_path, name, inner, keys, message):
    packets = [packet(100, second, body(second)) for second in range(60)]
    data = b"".join(map(kiss, Link().frames(packets)[0] if inner == "tm" else packets))
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, data, UNIX + DEFINED + keys)
