"""What turns a packet's bytes into named values, whichever way it was defined."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Ints
from adcs_ground.errors import InputError
from pipeline.ingest.files import definition_files
from pipeline.ingest.packets.decoded import Decoded, Definition
from pipeline.ingest.packets.decoder import Decoder
from pipeline.ingest.packets.field_columns import is_field_list
from pipeline.ingest.packets.field_list import FieldList
from pipeline.ingest.packets.xtce import load_xtce
from pipeline.ingest.table import Account, Column, is_text
from pipeline.ingest.unpacking import contents
from pipeline.mission.sources import SourceKeys
from pipeline.reading import CELLS, SUPPORT_BYTES, check_limit

_MIB = ("a table of a SCOS-2000 database (MIB)", "Export the database as XTCE, or write a field list.")
_MIB_TABLE = re.compile(
    r"(pcf|plf|pid|pic|tpcf|vpd|caf|cap|mcf|lgf|txf|txp|vdf|ocf|ocp|cur)\.dat", re.IGNORECASE
)
_OTHER_DEFINITIONS = {
    # Its table of parameters: a name, three texts, the type's two codes, three more cells, and two letters.
    r"\A\w{1,8}(\t[^\t\n]*){3}\t\d\d?\t\d{1,3}(\t[^\t\n]*){3}\t[NST]\t[RDPHSC]\b": _MIB,
    r"(?m)^\s*TELEMETRY\s+\S+.*\s(BIG|LITTLE)_ENDIAN": (
        "a COSMOS (OpenC3) text definition",
        "Export it as XTCE, with COSMOS's `xtce_converter --export`.",
    ),
    r"<(\w+:)?(PackageFile|DataSheet)\b": ("an electronic data sheet (EDS)", "Give XTCE or a field list."),
    r"(?m)^meta:\s*$[\s\S]*^seq:": (
        "a Kaitai Struct description",
        "Compile it, and name its class in decoder.",
    ),
}
"""Kinds that are not read, by their text, with what to do."""


def load_definition(source: SourceKeys, path: Path, has_primary_header: bool) -> Definition:
    """For the telemetry file at `path`."""
    if source.decoder:
        return Decoder(source.decoder)
    if source.definition is None:
        remedy = "Set the source's definition (XTCE or a field list) or its decoder."
        raise InputError("holds packets, but nothing says what is in them", remedy, path)
    files = [file for listed in definition_files(source) for file in contents(listed, SUPPORT_BYTES)]
    check_limit(sum(len(file.data) for file in files), SUPPORT_BYTES, "bytes of definitions", files[-1].path)
    texts = tuple((file.path, file.text()) for file in files)
    for own_path, text in texts:
        if other := other_definition(text, own_path):
            raise InputError(f"is {other[0]}, which is not read", other[1], own_path)
    not_xml = [own_path for own_path, text in texts if not text.lstrip().startswith("<")]
    if not not_xml:
        return load_xtce(texts)
    if len(texts) > 1:
        remedy = "Only XTCE may be in several files. Give each field list a source of its own."
        raise InputError("is not XTCE, and is one of several files of a definition", remedy, not_xml[0])
    return FieldList(texts[0][1], texts[0][0], has_primary_header, source)


def other_definition(text: str, path: Path) -> tuple[str, str] | None:
    """What it is and what to do, if it is a kind of definition that is not read."""
    if _MIB_TABLE.fullmatch(path.name) and "\t" in text[:1000] and not is_field_list(text, path):
        return _MIB
    return next((kind for mark, kind in _OTHER_DEFINITIONS.items() if re.search(mark, text[: 1 << 16])), None)


def decode_all(
    definition: Definition, data: np.ndarray, starts: Ints, sizes: Ints, path: Path, account: Account
) -> Decoded:
    """The packets at `starts` in `data`, of any lengths, in their order."""
    parts = []
    for size in np.flatnonzero(np.bincount(sizes)):
        rows = np.flatnonzero(sizes == size)
        packets = np.lib.stride_tricks.sliding_window_view(data, int(size))[starts[rows]]
        parts += [replace(part, rows=rows[part.rows]) for part in definition.decode(packets)]
    fault = next((part.fault for part in parts if part.fault), "")
    parts = [part for part in parts if len(part.rows)]
    failed = len(starts) - sum(len(part.rows) for part in parts)
    if failed and not parts:
        remedy = "Check the source's definition or decoder, and its apid or headers."
        raise InputError(f"none of its {failed} packet(s) could be decoded ({fault})", remedy, path)
    account.drop("not decoded", failed)
    if failed:
        account.warnings.append(f"{path.name}: {failed} packet(s) could not be decoded ({fault}).")
    refused = {name: error for part in parts for name, error in part.refused.items()}
    account.warnings += [*definition.notes, *dict.fromkeys(note for part in parts for note in part.notes)]
    account.warnings += [
        f"{Path(error.file or '').name}: the {error.place} was left out, since the definition {error.cause}."
        for error in refused.values()
    ]
    if len(parts) < 2:
        return parts[0] if parts else Decoded(np.empty(0, dtype=np.int64), {})
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows)
    names = dict.fromkeys(name for part in parts for name in part.columns)
    by_size = sorted(parts, key=lambda part: len(part.rows))  # where they differ, the largest speaks for all
    return Decoded(
        rows[order],
        {name: _joined(name, parts, order, path) for name in names if name not in refused},
        units={name: unit for part in by_size for name, unit in part.units.items()},
        stored={name: stored for part in by_size for name, stored in part.stored.items()},
        refused=refused,
        conversions=parts[-1].conversions,
        statements={name: said for part in by_size for name, said in part.statements.items()},
    )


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
