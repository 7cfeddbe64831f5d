"""Guessing how packets and transfer frames lie in a file, and which definition is theirs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.arrays import Ints
from adcs_ground.errors import InputError
from pipeline.ingest.drafting.samples import Sample, source_with, tables_with
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.formats.ccsds import is_framed
from pipeline.ingest.links import guessing, transfer_frames
from pipeline.ingest.links.space_packets import apids_among
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.definition import load_definition
from pipeline.ingest.packets.stream import HEADER, apids_at, find_packets, is_unbroken
from pipeline.ingest.table import Table
from pipeline.ingest.unpacking import Content

Definitions = Sequence[tuple[Path, ...]]
"""The files of each definition that may be the packets', in the order in which to try them."""

_APIDS = 64  # that are looked at
WHY = {
    "frame_bytes": "the frames that hold the data have this length",
    "prefix_bytes": "with these, the packets follow one another",
    "headers": "the frames have these layers",
    "checksum": "the data passes it",
}


def packet_samples(path: Path, file: Content, definitions: Definitions) -> list[Sample]:
    """For a stream of packets, or a recording of transfer frames."""
    keys = _framing(file.data)
    if keys["format"] == "frames":
        apids = transfer_frames.from_recording(file.data, source_with(**keys), path).words(0) & 0x7FF
    else:
        apids = apids_at(file.data, find_packets(file.data, None, prefix=keys.get("prefix_bytes", 0)).starts)
    return apid_samples(path, file, definitions, keys, apids)


def apid_samples(
    path: Path, file: Content, definitions: Definitions, framing: dict[str, Any], found: Ints
) -> list[Sample]:
    """One for each APID that a definition fits. `found` has the APID of each packet."""
    apids = apids_among(found)
    if not apids:
        raise InputError("is neither a table nor CCSDS packets", "See the formats in docs/inputs.md.", path)
    samples, errors = [], list[InputError]()
    for apid in apids[:_APIDS]:
        for definition in definitions:
            try:
                samples.append(
                    _packet_sample(path, file, definition, framing | {"apid": apid}, len(apids) == 1)
                )
                break
            except InputError as error:
                errors.append(error)
    own = [error for error in errors if any(error.file in files for files in definitions)]
    if samples:  # a definition's fault must not hide a packet that the user expects
        notes = [
            Entry(
                "definition",
                str(Path(error.file or "").name),
                f"not all of it is read: {error.place}: {error.cause}",
                todo=True,
                needed=False,
            )
            for error in own[:1]
        ]
        return [replace(samples[0], keys=samples[0].keys + notes), *samples[1:]]
    if own or (len(apids) == 1 and errors):
        raise (own or errors)[0]
    cause = f"holds packets of APID {', '.join(map(str, apids[:30]))}, and no definition given fits them"
    raise InputError(cause, "Give their XTCE or field list too: adcs-ground init PACKETS DEFINITION", path)


def _framing(data: bytes) -> dict[str, Any]:
    """The keys with which most packets are found in sequence."""
    if is_unbroken(data, 0):
        return {"format": "ccsds"}
    framing = guessing.framing_of_a_stream(data, 0)
    if framing and framing.reading.has_crc:
        return framing.keys | {"frame_checksum": True}
    if framing and any(channel.spanning for channel in framing.reading.readable):
        return framing.keys
    prefix = guessing.likely_prefix(data)
    if is_framed(data) or (framing and not is_unbroken(data, prefix)):
        return framing.keys if framing else {"format": "frames"}
    return {"format": "ccsds"} | ({"prefix_bytes": prefix} if prefix else {})


def _packet_sample(
    path: Path, file: Content, definition: tuple[Path, ...], keys: dict[str, Any], is_only: bool
) -> Sample:
    """A definition that describes only the start of the packets is believed if they have one APID."""
    entries = [Entry(key, value, WHY.get(key, "")) for key, value in keys.items()]
    for checksum in (*checksums.TRAILING, None):
        try:
            table = max(tables_with(file, definition=definition, checksum=checksum, **keys), key=len)
        except InputError:
            if checksum is None:
                raise
            continue
        is_partial = any("definition has" in text for text in table.account.warnings)
        if len(table) > table.account.dropped.total() - table.account.dropped["not a packet"] and (
            not is_partial or (is_only and not checksum)
        ):
            entries += [Entry("checksum", checksum, WHY["checksum"])] if checksum else []
            return Sample(f"apid_{keys['apid']}", [path], table, [table], entries, definition)
    raise InputError(
        f"its packets of APID {keys['apid']} do not fit {definition[0].name}", "Check the definition.", path
    )


def samples_of_definition(files: tuple[Path, ...]) -> list[Sample]:
    """With no packets to look at, a packet of zeros gives the names and shapes."""
    path = files[0]
    definition = load_definition(source_with(definition=files), path, has_primary_header=True)
    apids, samples = definition.apids(), []
    for apid in apids or [0]:
        packets = np.zeros((2, max(definition.size(apid) or 4096, HEADER)), dtype=np.uint8)
        packets[:, :3] = [[*(flag | apid).to_bytes(2), 0xC0] for flag in (0x0800, 0)]
        decoded = max(definition.decode(packets), key=lambda part: len(part.columns))
        table = decoded.added_to(Table(path, {}, decoded.rows)).rows(np.empty(0, dtype=np.int64))
        keys = [
            Entry("format", "ccsds", "or frames, kiss, satnogs or hex"),
            Entry("apid", apid) if apids else Entry("apid", apid, "the packets' APID", todo=True),
        ]
        samples.append(Sample(f"apid_{apid}" if apids else "packets", [], table, [table], keys, files))
    return samples
