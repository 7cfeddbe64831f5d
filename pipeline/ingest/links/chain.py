"""The link layers as one chain. Each layer takes frames and gives frames, so they stack in any order."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from pipeline.ingest.links import radio, space_packets, transfer_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.stream import HEADER, IDLE_APID
from pipeline.ingest.table import Account
from pipeline.ingest.tables.cells import Cells
from pipeline.mission.sources import SourceKeys

OWN_LAYERS = {"frames": ("tm", "ccsds"), "ccsds": ("ccsds",)}
"""By format: the layers that its files always have, and in which it finds the packets itself."""


def layers_of(source: SourceKeys, kind: str) -> tuple[str, ...]:
    """The layers of a file in the format `kind`, with those that the mission file need not name."""
    named: tuple[str, ...] = source.headers or ()
    layers = list(OWN_LAYERS.get(kind, ()))
    for own in layers:
        named = named[1:] if named[:1] == (own,) else named
    for name in named:
        layers += ["ccsds", name] if layers[-1:] == ["tm"] and name != "ccsds" else [name]
    if layers[-1:] == ["tm"] or is_implied_by_apid(source, kind):
        layers.append("ccsds")
    return tuple(layers)


def is_implied_by_apid(source: SourceKeys, kind: str) -> bool:
    """Whether only the source's `apid` says that its frames hold space packets."""
    return (
        source.apid is not None and kind not in OWN_LAYERS and not {"tm", "ccsds"} & {*(source.headers or ())}
    )


def lacks_implied_packets(frames: Frames, source: SourceKeys, kind: str) -> bool:
    """Whether only the source's `apid` says that these frames hold space packets, and they hold none."""
    if not is_implied_by_apid(source, kind):
        return False
    trial = replace(frames, table=replace(frames.table, account=Account()))
    inside = _selected(unwrapped(trial, source.model_copy(update={"apid": None}), kind, lambda _: ()), source)
    return len(inside) > 0 and not space_packets.holds_packets(inside.after(source.prefix_bytes))


def unwrapped(
    frames: Frames, source: SourceKeys, kind: str, sizes_of: Callable[[int], Collection[int]]
) -> Frames:
    """What is inside all the layers. If the last layer is space packets, they keep their primary header.

    `sizes_of` gives the sizes that the definition allows for the packets of an APID.
    """
    layers, own = layers_of(source, kind), len(OWN_LAYERS.get(kind, ()))
    prefix = 0 if own else source.prefix_bytes
    for index, layer in enumerate(layers):
        inner = layers[index + 1 :]
        is_cut_out = index < own or (layer == "ccsds" and layers[index - 1 : index] == ("tm",))
        if layer == "ax25":
            frames = radio.without_ax25(verified(frames, source))
        elif layer in ("csp", "csp2"):
            in_order = radio.with_csp_in_order(verified(frames, source), layer, source)
            frames = radio.without_csp(verified(in_order, source), layer)
        elif layer == "tm" and not is_cut_out:
            frames, prefix = _out_of_transfer_frames(_selected(frames, source), source, prefix), 0
        elif layer == "ccsds":
            if not is_cut_out:
                carriers = verified(_selected(frames, source), source).after(prefix)
                frames, prefix = space_packets.packets_in(carriers), 0
            frames = _whole_packets(frames, source, inner, sizes_of)
    return frames


def verified(frames: Frames, source: SourceKeys) -> Frames:
    """The source's checksum may belong to any layer, so it is tried at each, on the frames as they are."""
    if source.checksum is None:
        return frames
    rows = np.flatnonzero(~frames.verified)
    where = frames.data, frames.starts[rows], frames.sizes[rows]
    if not checksums.is_carried(source.checksum, *where):
        return frames
    passed = frames.verified.copy()
    passed[rows] = checksums.holding(source.checksum, *where)
    return replace(frames, verified=passed, trailer=checksums.trailer_bytes(source.checksum))


def _selected(frames: Frames, source: SourceKeys) -> Frames:
    """By the headers that are off already, so that another sender's frames are never joined to ours."""
    for field, allowed in source.select.items():
        if len(frames) and frames.table.has(field):
            frames = frames.keep(Cells(frames.table, source).matches(field, allowed), "not selected")
    return frames


def _out_of_transfer_frames(frames: Frames, source: SourceKeys, prefix: int) -> Frames:
    # A transfer frame's own CRC is a crc16 too, and says nothing of the checksums of its packets.
    frames = frames if source.checksum == "crc16" else verified(frames, source)
    if not frames.verified.any():
        return transfer_frames.from_frames(frames, source, prefix)
    packets = transfer_frames.from_frames(frames.keep(frames.verified, "bad checksum"), source, prefix)
    return replace(packets, verified=np.ones(len(packets), dtype=bool))


def _whole_packets(
    packets: Frames, source: SourceKeys, inner: tuple[str, ...], sizes_of: Callable[[int], Collection[int]]
) -> Frames:
    """`apid` selects in the innermost layer of packets. `inner` has the layers inside this one."""
    if not len(packets):
        return packets
    if "ccsds" in inner:
        busy = packets.rows(np.flatnonzero(packets.words(0) & 0x7FF != IDLE_APID))
        packets = space_packets.whole(busy, (), source.checksum)
    else:
        apid = source.apid
        if apid is None:
            apid = space_packets.only_apid(packets.words(0) & 0x7FF, packets.table.path)
        packets = space_packets.of_apid(packets, apid, () if inner else sizes_of(apid), source.checksum)
    return verified(packets, source).after(HEADER) if inner else packets
