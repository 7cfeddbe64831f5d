"""KISS frames, as a TNC or gr-satellites records them."""

from collections.abc import Iterator, Sequence

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.links import decode_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.table import Account, Table
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import ROWS, check_limit

_END = b"\xc0"
_DATA, _TIMESTAMP = 0x0, 0x9  # gr-satellites puts Unix milliseconds before each frame


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    for frames in frames_in(file, source):
        yield decode_frames(frames, source, "kiss")


def is_kiss(data: bytes) -> bool:
    """Whether the frames in its first part have the commands of KISS."""
    commands = [frame[0] for frame in data[: 1 << 14].split(_END)[1:] if frame]
    known = sum(command & 0xF in (_DATA, _TIMESTAMP) for command in commands)
    length = int.from_bytes(data[4:6]) + 1  # if it is a USLP frame, which may begin with the same byte
    is_uslp = data[length : length + 2] == data[:2] and data[length + 4 : length + 6] == data[4:6]
    return data.startswith(_END) and not is_uslp and known > 0.8 * len(commands)


def frames_in(file: Content, source: SourceKeys) -> Iterator[Frames]:
    data, path, account = file.data, file.path, Account()
    if data and _END not in data:
        raise InputError("holds no KISS frame", "Check the source's files and format.", path)
    check_limit(data.count(_END) // 2, ROWS, "frames", path)
    head, *whole, tail = data.split(_END) if data else (b"", b"")
    account.drop("cut or damaged", bool(head) + bool(tail))
    frames: list[bytes] = []
    received: list[int | None] = []
    offsets, stamp, offset = [], None, len(head)
    for escaped in whole:
        frame = escaped.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
        if frame and frame[0] & 0xF == _DATA:
            frames.append(frame[1:])
            offsets.append(offset)
            received.append(stamp)
            stamp = None
        elif len(frame) == 9 and frame[0] == _TIMESTAMP and int.from_bytes(frame[1:]) < 2**42:
            stamp = int.from_bytes(frame[1:])
        elif frame:
            account.drop("not a frame")
        offset += len(escaped) + 1
    columns = {"received": np.array(received, dtype="datetime64[ms]")}
    places = np.array(offsets, dtype=np.int64)
    yield Frames.of(frames, Table(path, columns, places, "byte", account, scales={"received": "UTC"}))
