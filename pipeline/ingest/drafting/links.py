"""Guessing the layers of radio frames, and which definition is theirs."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.drafting.packets import WHY, Definitions, apid_samples
from pipeline.ingest.drafting.samples import Sample, source_with, tables_with
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.links import chain, guessing, radio, space_packets, transfer_frames
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.decoded import Definition
from pipeline.ingest.packets.definition import load_definition
from pipeline.ingest.packets.field_list import FieldList
from pipeline.ingest.unpacking import Content

_CSP = ((), ("csp",), ("csp2",))


def frame_samples(path: Path, file: Content, kind: str, definitions: Definitions) -> list[Sample]:
    if not definitions:
        raise InputError(
            "holds frames", "Give their field list too: adcs-ground init FRAMES FIELDS.csv", path
        )
    found = import_module(f"pipeline.ingest.formats.{kind}").frames_in(file, source_with())
    frames = max(found, key=len)
    inside = radio.without_ax25(frames)
    outer = ("ax25",) if np.any(inside.sizes < frames.sizes) else ()
    inner: tuple[str, ...]
    for csp in _CSP:
        payloads = radio.without_csp(inside, csp[0]) if csp else inside
        if space_packets.holds_packets(payloads):
            # Where only `apid` says that there are packets, a field list may begin with their header.
            inner = () if _lists_the_header(definitions, path) else ("ccsds",)
            packets = space_packets.packets_in(payloads)
        elif guessing.holds_transfer_frames(payloads):
            inner, packets = ("tm",), transfer_frames.from_frames(payloads, source_with(), 0)
        else:
            continue
        layers = {"headers": (*outer, *csp, *inner)} if outer or csp or inner else {}
        return apid_samples(path, file, definitions, {"format": kind} | layers, packets.words(0) & 0x7FF)
    keys, definition = _plain_layers(inside, definitions, path)
    keys = {"format": kind} | keys | {"headers": (*outer, *keys["headers"]) or None}
    keys = {key: value for key, value in keys.items() if value}
    table = max(tables_with(file, definition=definition, **keys), key=len)
    entries = [Entry(key, value, WHY.get(key, "")) for key, value in keys.items()]
    return [Sample("frames", [path], table, [table], entries, definition)]


def _loaded(files: Sequence[Path], path: Path) -> Definition:
    return load_definition(source_with(definition=files), path, has_primary_header=False)


def _lists_the_header(definitions: Definitions, path: Path) -> bool:
    with suppress(InputError):  # trying the definition on the packets will say what is wrong with it
        first = _loaded(definitions[0], path)
        return isinstance(first, FieldList) and first.lists_a_primary_header
    return False


def _plain_layers(
    frames: Frames, definitions: Definitions, path: Path
) -> tuple[dict[str, Any], tuple[Path, ...]]:
    """The CSP header and the checksum that leave most frames with the length of a definition."""
    sizes = {files: _loaded(files, path).size(0) for files in definitions}
    options = []
    for csp, checksum in product(_CSP, (None, *checksums.TRAILING)):
        source = source_with(checksum=checksum)
        payloads = chain.verified(frames, source)
        payloads = chain.verified(radio.without_csp(payloads, csp[0]), source) if csp else payloads
        for files, size in sizes.items():
            for length in (size, size + checksums.trailer_bytes(checksum)) if size else (None,):
                is_fitting = payloads.sizes == length if length else payloads.sizes > 0
                fitting = np.count_nonzero(is_fitting)
                if checksum and np.count_nonzero(is_fitting & payloads.verified) <= fitting / 2:
                    continue
                keys: dict[str, Any] = {"headers": csp, "checksum": checksum}
                keys |= {"frame_bytes": length} if 0 < fitting < len(payloads) else {}
                options.append(((fitting, checksum is not None), keys, files))
    return max(options, key=lambda option: option[0])[1:]
