"""The headers of radio links: AX.25, and versions 1 and 2 of the CubeSat Space Protocol (CSP)."""

import re
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Mask
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets.layout import Field, Packets, extract
from pipeline.ingest.table import column_of, matching
from pipeline.mission.sources import SourceKeys

# Two to ten addresses of six characters shifted left by a bit, then the control byte and the PID.
_CALLSIGN = b"[" + re.escape(bytes(range(0x40, 0xF6, 2))) + b"]{6}"
_MORE, _LAST = (b"[" + re.escape(bytes(range(first, 256, 2))) + b"]" for first in (0, 1))
_AX25 = re.compile(
    b"~?%b.(%b)(?:(?:%b%b){1,8}%b|.).." % (_CALLSIGN, _CALLSIGN, _MORE, _CALLSIGN, _LAST), re.DOTALL
)
_CSP_NAMES = ("csp_source", "csp_destination", "csp_destination_port", "csp_source_port")


@dataclass(frozen=True)
class _Csp:
    size: int
    places: tuple[tuple[int, int], ...]
    """The offset and the bits of each of `_CSP_NAMES`."""
    reserved: int
    """The bits of the last byte that no flag uses."""

    def headers(self, frames: Frames) -> Packets:
        return frames.array[frames.starts[:, None] + np.arange(self.size)]

    def fields(self, headers: Packets) -> dict[str, np.ndarray]:
        places = zip(_CSP_NAMES, self.places, strict=True)
        return extract(headers, [Field(name, "uint", *place) for name, place in places])


_CSP = {
    "csp": _Csp(4, ((2, 5), (7, 5), (12, 6), (18, 6)), reserved=0xE0),
    "csp2": _Csp(6, ((16, 14), (2, 14), (30, 6), (36, 6)), reserved=0x20),
}


def without_ax25(frames: Frames) -> Frames:
    """A frame with no AX.25 header is left whole, since some stations take it off."""
    headers = [_AX25.match(frame) for frame in frames.pieces()]
    senders = [bytes(byte >> 1 for byte in found[1]).decode().strip() if found else "" for found in headers]
    sizes = np.array([found.end() if found else 0 for found in headers], dtype=np.int64)
    return frames.after(sizes, {"ax25_source": column_of(senders)})


def without_csp(frames: Frames, version: str) -> Frames:
    csp = _CSP[version]
    frames = frames.keep(frames.sizes >= csp.size, "wrong length")
    return frames.after(csp.size, csp.fields(csp.headers(frames)))


def with_csp_in_order(frames: Frames, version: str, source: SourceKeys) -> Frames:
    """Some radios and ground modems pass the header on with its bytes reversed, and others do not.

    A header is reversed if its priority then stands in the bits that no flag uses. It is reversed too if
    `select` wants it only that way round, and other frames have the same addresses the right way round.
    """
    csp = _CSP[version]
    frames = frames.keep(frames.sizes >= csp.size, "wrong length")
    written = csp.headers(frames)
    ways = written, np.ascontiguousarray(written[:, ::-1])
    fields = [csp.fields(headers) for headers in ways]
    is_odd = [headers[:, -1] & csp.reserved > 0 for headers in ways]
    is_wanted = [_selected(way, source) for way in fields]
    routes = [way["csp_source"].astype(np.int64) << 16 | way["csp_destination"] for way in fields]
    is_known = is_wanted[1] & ~is_wanted[0] & np.isin(routes[1], routes[0][is_wanted[0] & ~is_odd[0]])
    is_reversed = ~is_odd[1] & (is_odd[0] | is_known)
    # A `select` may have been written for the numbers that reversed headers give.
    if not is_reversed.any() or not np.where(is_reversed, is_wanted[1], is_wanted[0]).any():
        return frames
    data = frames.array.copy()
    data[frames.starts[is_reversed, None] + np.arange(csp.size)] = ways[1][is_reversed]
    frames.table.warn(
        f"{is_reversed.sum()} of its {len(frames)} frames have the bytes of their CSP header reversed, "
        "and were read that way."
    )
    return replace(frames, data=data.tobytes())


def _selected(fields: dict[str, np.ndarray], source: SourceKeys) -> Mask:
    wanted = np.ones(len(fields["csp_source"]), dtype=bool)
    for field, allowed in source.select.items():
        for name in matching(field, fields):
            wanted &= np.isin(fields[name], [value for value in allowed if not isinstance(value, str)])
    return wanted
