"""A CSV list of a packet's fields: ccsdspy's columns, or a table of byte offsets."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.delimited import read_delimited
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.definition import Decoded
from pipeline.ingest.packets.layout import Field, Packets, extract, size_of
from pipeline.ingest.table import plain
from pipeline.mission.sources import SourceKeys

LARGEST_PACKET = 65_542
_HEADINGS = {
    "name": "name|mnemonic",
    "type": "(data)?type",
    "bits": "bitlength|datasize|bits",
    "bit": "bitoffset|startbit",
    "byte": "(byte)?offset.*|startbyte",
    "order": "byteorder",
    "scale": "scale",
    "unit": "units?",
}
_KINDS = {"u": "uint", "s": "int", "i": "int", "f": "float"}
_PRIMARY_HEADER = (Field("CCSDS_APID", "uint", 5, 11), Field("CCSDS_SEQUENCE_COUNT", "uint", 18, 14))
_VARIABLE = (0,)


class FieldList:
    def __init__(self, text: str, path: Path, has_primary_header: bool, source: SourceKeys) -> None:
        self._source, self._fields = source, []
        self.units: dict[str, str] = {}
        position = 48 if has_primary_header else 0
        for place, row in _rows(text, path):
            try:
                field = _field(row, position)
                if field.kind != "fill" and field.name in self.units:
                    raise ValueError("the name is used twice")
            except ValueError as error:
                remedy = "See the field lists in docs/inputs.md."
                raise InputError(f"field '{row['name']}': {error}", remedy, path, place) from None
            self._fields.append(field)
            self.units[field.name], position = row.get("unit", ""), field.end
        self._variable = [field for field in self._fields if field.shape == _VARIABLE]
        if len(self._variable) > 1:
            raise InputError("has more than one array of varying length", "Use XTCE or a decoder.", path)
        self._size = size_of(self._fields)
        if has_primary_header and min(field.offset for field in self._fields) >= 48:
            self._fields[:0] = _PRIMARY_HEADER

    def size(self, apid: int) -> int | None:
        return None if self._variable else self._size

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        length = packets.shape[1]
        if length < self._size:
            fault = f"{length} bytes long, where the field list needs {self._size}"
            yield Decoded(np.empty(0, dtype=np.int64), {}, fault)
            return
        columns = extract(packets, (field for field in self._at_length(length) if field.kind != "fill"))
        samples = self._source.samples
        if samples and self._variable and (values := columns.get(self._variable[0].name)) is not None:
            spare = max(samples.count - values.shape[1], 0)
            ends = (spare, 0) if samples.tagged == "last" else (0, spare)
            columns[self._variable[0].name] = np.pad(
                values.astype(float), ((0, 0), ends), constant_values=np.nan
            )
        yield Decoded(np.arange(len(packets)), columns)

    def _at_length(self, length: int) -> list[Field]:
        """An array of varying length takes the room that the other fields and the checksum leave."""
        if not self._variable:
            return self._fields
        array = self._variable[0]
        index = self._fields.index(array)
        after = self._fields[index + 1 :]
        trailer = 0 if after else checksums.trailer_bytes(self._source.checksum)
        count = max((length - self._size - trailer) * 8 // array.bits, 0)
        moved = [replace(field, offset=field.offset + count * array.bits) for field in after]
        return [*self._fields[:index], replace(array, shape=(count,)), *moved]


def is_field_list(text: str, path: Path) -> bool:
    try:
        FieldList(text, path, False, SourceKeys.model_construct())
    except InputError:
        return False
    return True


def _rows(text: str, path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    table = read_delimited(path, text, ("name", "mnemonic", "type", "data_type"))
    columns: dict[str, list[str]] = {}
    for heading, column in table.columns.items():
        for role, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, plain(heading)):
                columns.setdefault(role, column.to_pylist())
    if not len(table) or not {"name", "type"} <= columns.keys():
        remedy = "A field list has the columns name, data_type and bit_length, and a row for each field."
        raise InputError("is neither XTCE nor a field list", remedy, path)
    if table.account.warnings:
        raise InputError(
            table.account.warnings[0].partition(": ")[2], 'Quote a type such as "int(4, 3)".', path
        )
    for index in range(len(table)):
        row = {role: cells[index].strip() for role, cells in columns.items()}
        if any(row.values()):
            yield table.place(index), row


def _field(row: dict[str, str], position: int) -> Field:
    found = re.fullmatch(r"([a-z]+)(\d*)(a|b|le|be)?\s*(?:\((.*)\))?", row["type"].lower())
    if not found or found[1] not in {*_KINDS, "p", "uint", "int", "float", "str", "fill"}:
        raise ValueError(f"unknown type '{row['type']}'")
    word, digits, suffix, shape = found.groups(default="")
    bits = int(row.get("bits") or digits or 0)
    if row.get("byte") or row.get("bit"):
        position = 8 * int(row.get("byte") or 0) + int(row.get("bit") or 0)
    order = row.get("order", "").lower()
    if order not in ("", "big", "little"):
        raise ValueError("byte_order is big or little")
    if row.get("bits") and digits and int(digits) != bits:  # I1234 and U21 spell out the order of the bytes
        if digits not in ("12345678"[: len(digits)], "87654321"[-len(digits) :]):
            raise ValueError(f"type '{row['type']}' has neither the length given nor a plain byte order")
        order = "big" if digits[0] == "1" else "little"
    scale = float(row.get("scale") or 1)
    field = Field(
        row["name"],
        _KINDS.get(word, word),
        position,
        bits,
        little_endian=order == "little" or suffix == "le",
        shape=_shape(shape),
        convert=None if scale == 1 or word == "str" else partial(np.multiply, scale, dtype=float),
    )
    if word == "p" and bits == 12 and suffix in ("a", "b") and not shape:
        second = suffix == "b"
        field = replace(
            field, kind="int", offset=position + 8 * second, low_nibble_at=position + 16 + 4 * second
        )
    _check(field)
    return field


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[\d\s,]*", text):  # "expand", or the name of the field that holds the count
        return _VARIABLE
    return tuple(int(part) for part in re.findall(r"\d+", text))


def _check(field: Field) -> None:
    whole_bytes = field.bits % 8 == 0
    if field.kind == "p":
        raise ValueError("the packed types are p12a and p12b")
    if field.bits <= 0 or (field.bits > 64 and field.kind not in ("str", "fill")):
        raise ValueError("its length must be 1 to 64 bits")
    if field.kind == "float" and field.bits not in (16, 32, 64):
        raise ValueError("a float has 16, 32 or 64 bits")
    if field.kind == "str" and (field.offset % 8 or not whole_bytes or field.shape):
        raise ValueError("text must be whole bytes, and not an array")
    if field.little_endian and field.bits > 8 and not whole_bytes:
        raise ValueError("a little-endian field must be whole bytes")
    if field.offset < 0 or field.end > 8 * LARGEST_PACKET:
        raise ValueError(f"it lies outside the largest packet, of {LARGEST_PACKET:,} bytes")
