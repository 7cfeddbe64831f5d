"""A CSV list of a packet's fields: ccsdspy's columns, or a table of byte offsets."""

import copy
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.packets import checksums
from pipeline.ingest.packets.decoded import STORED_PACKETS, Decoded
from pipeline.ingest.packets.field_columns import ListedRows, Row, listed_rows
from pipeline.ingest.packets.layout import LARGEST_PACKET, Field, Packets, extract, size_of
from pipeline.ingest.table import Stored, plain
from pipeline.mission.sources import SourceKeys

_ORDERS = {
    "big": "|big|bigendian|be|msb|msbfirst|>|network",
    "little": "little|littleendian|le|lsb|lsbfirst|<",
}
_C_TYPES = {"double": "float64", "single": "float32", "unsigned": "uint", "signed": "int", "integer": "int"}
_C_TYPES |= {
    "string": "str",
    "bool": "uint",
    "boolean": "uint",
    "spare": "fill",
    "pad": "fill",
    "padding": "fill",
}
_KINDS = {"u": "uint", "s": "int", "i": "int", "f": "float"}
_PRIMARY_HEADER = (Field("CCSDS_APID", "uint", 5, 11), Field("CCSDS_SEQUENCE_COUNT", "uint", 18, 14))
_IN_A_HEADER = re.compile(r"apid|header|hdr|ccsds|(packet|pkt|stream)_?id", re.IGNORECASE)
_VARIABLE = (0,)
_GUIDE = "See the field lists in docs/packets.md."


class FieldList:
    def __init__(self, text: str, path: Path, has_primary_header: bool, source: SourceKeys) -> None:
        listed, start = listed_rows(text, path), 48 if has_primary_header else 0
        if listed.has_bare_offset:
            listed = _with_offset_settled(listed, path, start)
        self._text, self._path, self._source = text, path, source
        self._fields, self.notes = _fields(listed, path, start), listed.notes
        self._units = {row["name"]: row.get("unit", "") for row in listed.rows.values()}
        self._scales, self._conversions = _calibrations(listed, path)
        self._trailer = checksums.trailer_bytes(source.checksum)
        self._variable = [field for field in self._fields if field.shape == _VARIABLE]
        if len(self._variable) > 1:
            raise InputError("has more than one array of varying length", "Use XTCE or a decoder.", path)
        self._size = size_of(self._fields)
        first = [field for field in self._fields if field.offset < 48]
        self.lists_a_primary_header = not first or any(
            _IN_A_HEADER.search(field.name) or (field.kind == "fill" and field.bits > 16) for field in first
        )
        """Whether its first six bytes are a packet's header, going by their names, or are left out."""
        if has_primary_header and not first:
            self._fields[:0] = _PRIMARY_HEADER

    def from_the_first_byte(self) -> "FieldList":
        return FieldList(self._text, self._path, False, self._source)

    def without_checksum(self) -> "FieldList":
        """For packets whose checksum was that of an outer layer."""
        other = copy.copy(self)
        other._trailer = 0
        return other

    def size(self, apid: int) -> int | None:
        return None if self._variable else self._size

    def apids(self) -> list[int]:
        return []

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        length = packets.shape[1]
        if length < self._size:
            fault = f"{length} bytes long, where the field list needs {self._size}"
            yield Decoded(np.empty(0, dtype=np.int64), {}, fault)
            return
        columns = extract(packets, (field for field in self._at_length(length) if field.kind != "fill"))
        stored = {
            field.name: Stored(columns[field.name][:STORED_PACKETS], field.bits)
            for field in self._fields
            if field.kind not in ("str", "fill")
        }
        with np.errstate(invalid="ignore", over="ignore"):  # damaged bytes can be any number
            columns |= {
                name: np.multiply(scale, columns[name], dtype=float)
                for name, scale in self._scales.items()
                if name in stored
            }
        samples = self._source.samples
        if samples and self._variable and (values := columns.get(self._variable[0].name)) is not None:
            spare = max(samples.count - values.shape[1], 0)
            ends = (spare, 0) if samples.tagged == "last" else (0, spare)
            columns[self._variable[0].name] = np.pad(
                values.astype(float), ((0, 0), ends), constant_values=np.nan
            )
        conversions = {name: line for name, line in self._conversions.items() if name in stored}
        yield Decoded(
            np.arange(len(packets)), columns, units=self._units, stored=stored, conversions=conversions
        )

    def _at_length(self, length: int) -> list[Field]:
        """An array of varying length takes the room that the other fields and the checksum leave."""
        if not self._variable:
            return self._fields
        array = self._variable[0]
        index = self._fields.index(array)
        after = self._fields[index + 1 :]
        trailer = 0 if after else self._trailer
        count = max((length - self._size - trailer) * 8 // array.bits, 0)
        moved = [replace(field, offset=field.offset + count * array.bits) for field in after]
        return [*self._fields[:index], replace(array, shape=(count,)), *moved]


def _fields(listed: ListedRows, path: Path, position: int) -> list[Field]:
    fields, names = list[Field](), set[str]()
    for place, row in listed.rows.items():
        try:
            field = _field(row, position)
            if field.kind != "fill" and field.name in names:
                raise ValueError("the name is used twice")
        except ValueError as error:
            raise InputError(f"field '{row['name']}': {error}", _GUIDE, path, place) from None
        fields.append(field)
        names.add(field.name)
        position = field.end
    return fields


def _with_offset_settled(listed: ListedRows, path: Path, start: int) -> ListedRows:
    """A column headed only `offset` gives places in bytes or, if it cannot, a calibration's offsets."""
    given = [row["byte"] for row in listed.rows.values() if row["byte"]]
    overlap = None
    if all(re.fullmatch(r"\d+|0x[0-9a-fA-F]+", text) for text in given):
        packed = {row["name"] for row in listed.rows.values() if row["type"].lower().startswith("p12")}
        fields = sorted(
            (field for field in _fields(listed, path, start) if field.name not in packed),
            key=lambda field: field.offset,
        )
        overlap = next(
            (
                f"'{field.name}' would overlap '{other.name}'"
                for field, other in pairwise(fields)
                if other.offset < field.end
            ),
            None,
        )
        if overlap is None:
            return listed
        if len(given) == len(listed.rows) and len(set(given)) > len(given) / 2:
            return replace(listed, notes=(*listed.notes, f"{path.name}: by its offsets in bytes, {overlap}."))
    why = overlap or "they are not whole numbers of bytes"
    if not any(row.keys() & {"scale", "gain"} for row in listed.rows.values()):
        remedy = "Head the column byte_offset, bit_offset or calibration_offset."
        raise InputError(f"its offsets cannot be places in the packet, since {why}", remedy, path)
    rows = {place: row | {"byte": "", "bias": row["byte"]} for place, row in listed.rows.items()}
    note = f"{path.name}: its column 'offset' is added after the scale. As places in the packet, {why}."
    return replace(listed, rows=rows, notes=(*listed.notes, note))


def _calibrations(listed: ListedRows, path: Path) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    """Each field's `scale`, and its further gain and offset, which give way to the mission file's."""
    scales, conversions = {}, {}
    for place, row in listed.rows.items():
        try:
            scale, gain, bias = (
                float(row.get(role) or usual) for role, usual in (("scale", 1), ("gain", 1), ("bias", 0))
            )
        except ValueError as error:
            raise InputError(f"field '{row['name']}': {error}", _GUIDE, path, place) from None
        if scale != 1:
            scales[row["name"]] = scale
        if (gain, bias) != (1, 0):
            conversions[row["name"]] = gain, bias
    return scales, conversions


def _whole(text: str | None) -> int:
    value = int(text, 16) if text and text.lower().startswith("0x") else float(text or 0)
    if value % 1:  # as it is for NaN and infinity
        raise ValueError(f"'{text}' is not a whole number")
    return int(value)


def _field(row: Row, position: int) -> Field:
    spelling = re.sub(r"_t\b|_(?=[lb]e\b)", "", row["type"].lower())
    spelling = re.sub(r"^[a-z]+", lambda word: _C_TYPES.get(word[0], word[0]), spelling)
    found = re.fullmatch(r"([a-z]+)(\d*)(a|b|le|be)?\s*(?:[(\[](.*)[)\]])?", spelling)
    if not found or found[1] not in {*_KINDS, "p", "uint", "int", "float", "str", "fill"}:
        raise ValueError(f"unknown type '{row['type']}'")
    word, digits, suffix, shape = found.groups(default="")
    stated_bits = _whole(row.get("bits")) or 8 * _whole(row.get("bytes"))
    bits = stated_bits or int(digits or 0)
    if row.get("byte") or row.get("bit"):
        position = 8 * _whole(row.get("byte")) + _whole(row.get("bit"))
    order = next(
        (name for name, pattern in _ORDERS.items() if re.fullmatch(pattern, plain(row.get("order", "")))),
        None,
    )
    if order is None:
        raise ValueError("the byte order is big or little")
    if signed := plain(row.get("signed", "")):
        is_signed = signed in ("true", "yes", "y", "1", "signed")
        if word in ("u", "uint") and is_signed:
            raise ValueError(f"it is marked signed, but its type is '{row['type']}'")
        word = "uint" if word in ("i", "int") and not is_signed else word
    if not shape and _whole(row.get("count")) > 1:
        shape = row["count"]
    if stated_bits and digits and int(digits) != bits:  # I1234 and U21 spell out the order of the bytes
        if digits not in ("12345678"[: len(digits)], "87654321"[-len(digits) :]):
            raise ValueError(f"type '{row['type']}' has neither the length given nor a plain byte order")
        order = "big" if digits[0] == "1" else "little"
    field = Field(
        row["name"],
        _KINDS.get(word, word),
        position,
        bits,
        little_endian=order == "little" or suffix == "le",
        shape=_shape(shape),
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
