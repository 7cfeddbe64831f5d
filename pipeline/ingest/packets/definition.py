"""What turns a packet's bytes into named values, whichever way it was defined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Ints
from adcs_ground.errors import InputError
from pipeline.ingest.packets.layout import Packets
from pipeline.ingest.table import Account, Column, columns_of, flattened, is_text
from pipeline.mission.sources import SourceKeys
from pipeline.reading import CELLS, SUPPORT_BYTES, check_limit, read_text


@dataclass(frozen=True)
class Decoded:
    rows: Ints
    """Which of the packets these are. The rest could not be decoded."""
    columns: dict[str, Column]
    fault: str = ""
    """Why the first of the rest could not be."""


class Definition(Protocol):
    units: dict[str, str]

    def size(self, apid: int) -> int | None:
        """The bytes that it describes of this APID's packets, if that is fixed."""

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        """For packets of one length."""


def load_definition(source: SourceKeys, path: Path, has_primary_header: bool) -> Definition:
    """For the telemetry file at `path`."""
    from pipeline.ingest.packets.decoder import Decoder
    from pipeline.ingest.packets.field_list import FieldList
    from pipeline.ingest.packets.xtce import load_xtce

    if source.decoder:
        return Decoder(source.decoder)
    if source.definition is None:
        remedy = "Set the source's definition (XTCE or a field list) or its decoder."
        raise InputError("holds packets, but nothing says what is in them", remedy, path)
    text = read_text(source.definition, limit=SUPPORT_BYTES)
    if text.lstrip().startswith("<"):
        return load_xtce(text, source.definition)
    return FieldList(text, source.definition, has_primary_header, source)


def one_by_one(packets: Packets, parse: Callable[[bytes], dict[str, Any]], origin: Path) -> Decoded:
    rows, records, fault = [], [], ""
    for row, packet in enumerate(packets):
        try:
            records.append(flattened(parse(packet.tobytes()), origin))
            rows.append(row)
        except Exception as error:  # a parser may raise anything at a damaged packet
            fault = fault or f"{type(error).__name__}: {str(error)[:200]}"
    return Decoded(np.array(rows, dtype=np.int64), columns_of(records, origin), fault)


def decode_all(
    definition: Definition, data: np.ndarray, starts: Ints, sizes: Ints, path: Path, account: Account
) -> Decoded:
    """The packets at `starts` in `data`, of any lengths, in their order."""
    parts = []
    for size in np.flatnonzero(np.bincount(sizes)):
        rows = np.flatnonzero(sizes == size)
        packets = np.lib.stride_tricks.sliding_window_view(data, int(size))[starts[rows]]
        parts += [Decoded(rows[part.rows], part.columns, part.fault) for part in definition.decode(packets)]
    fault = next((part.fault for part in parts if part.fault), "")
    parts = [part for part in parts if len(part.rows)]
    failed = len(starts) - sum(len(part.rows) for part in parts)
    if failed and not parts:
        remedy = "Check the source's definition or decoder, and its apid or headers."
        raise InputError(f"none of its {failed} packet(s) could be decoded ({fault})", remedy, path)
    account.drop("not decoded", failed)
    if failed:
        account.warnings.append(f"{path.name}: {failed} packet(s) could not be decoded ({fault}).")
    if len(parts) < 2:
        return parts[0] if parts else Decoded(np.empty(0, dtype=np.int64), {})
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows)
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return Decoded(rows[order], {name: _joined(name, parts, order, path) for name in names})


def _joined(name: str, parts: list[Decoded], order: Ints, path: Path) -> Column:
    """One column from every part; what a part lacks, or has less of, is missing."""
    columns = [part.columns.get(name, np.full(len(part.rows), np.nan)) for part in parts]
    if any(map(is_text, columns)):
        texts = [
            column
            if is_text(column)
            else pa.array(column.reshape(len(column), -1)[:, 0], from_pandas=True).cast(pa.string())
            for column in columns
        ]
        return pa.concat_arrays(texts).take(order)
    if len({(column.shape[1:], column.dtype.kind == "M") for column in columns}) == 1:
        return np.concatenate(columns)[order]
    flat = [column.reshape(len(column), column[0].size) for column in columns]
    width = max(column.shape[1] for column in flat)
    check_limit(len(order) * width, CELLS, "values", path)
    padded = [
        np.pad(part.astype(float), ((0, 0), (0, width - part.shape[1])), constant_values=np.nan)
        for part in flat
    ]
    return np.concatenate(padded)[order]
