"""One number, label or text of an XTCE type: from its bits to its raw value, and on to its calibrated one."""

from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa

from pipeline.ingest.packets.layout import Field, Packets, extract
from pipeline.ingest.packets.xtce.document import (
    Item,
    Unsupported,
    attribute,
    bit_count,
    check_honoured,
    is_true,
    number,
)
from pipeline.ingest.packets.xtce.expressions import Values, calibrated, for_each_element
from pipeline.ingest.table import Column

_DEFAULT_BITS = {"IntegerDataEncoding": 8, "FloatDataEncoding": 32}
_ENCODINGS = (*_DEFAULT_BITS, "StringDataEncoding", "BinaryDataEncoding")
_RANGE_ENDS = {
    "minInclusive": np.less,
    "minExclusive": np.less_equal,
    "maxInclusive": np.greater,
    "maxExclusive": np.greater_equal,
}


@dataclass(frozen=True)
class Placed:
    """A scalar, or an array of numbers, at its place in some packets."""

    type: Item
    """With all that it inherits from its base types."""
    offset: int
    bits: int
    shape: tuple[int, ...] = ()

    @property
    def end(self) -> int:
        return self.offset + self.bits * int(np.prod(self.shape, dtype=object))


def encoding_of(of_type: Item) -> Element:
    holder = of_type.element.find("Encoding")  # of a time
    for child in of_type.element if holder is None else holder:
        if child.tag in _ENCODINGS:
            return child
    raise Unsupported.fault(f"the type '{of_type.name}' has no data encoding")


def bits_of_a_number(of_type: Item) -> int | None:
    """None for text and binary data."""
    encoding = encoding_of(of_type)
    if encoding.tag not in _DEFAULT_BITS:
        return None
    return bit_count(encoding, "sizeInBits", _DEFAULT_BITS[encoding.tag])


def unit_of(of_type: Item) -> str:
    """Of the calibrated value, or empty if it is not one plain unit."""
    units = [
        unit
        for unit in of_type.element.iterfind("UnitSet/Unit")
        if unit.get("form", "calibrated") == "calibrated"
    ]
    if any(unit.get("factor", "1") not in ("1", "1.0") for unit in units):
        return ""
    signs = {"1": "", "1.0": "", "-1": "/", "-1.0": "/"}
    return "".join(signs.get(unit.get("power", "1"), "?") + (unit.text or "").strip() for unit in units)


def raw_values(placed: Placed, packets: Packets) -> np.ndarray:
    """(N, *shape) numbers, or (N,) texts; binary data is given in hexadecimal."""
    check_honoured(placed.type.element)
    encoding = encoding_of(placed.type)
    if encoding.get("bitOrder", "mostSignificantBitFirst") != "mostSignificantBitFirst":
        raise Unsupported.use_of(f'bitOrder="{encoding.get("bitOrder")}"')
    if encoding.tag not in _DEFAULT_BITS:
        return _texts(placed, encoding, packets)
    if placed.bits > 64:
        raise Unsupported.use_of(f"a number of {placed.bits} bits")
    field = _in_byte_order(
        Field("", "uint", placed.offset, placed.bits, shape=placed.shape), placed.type, encoding
    )

    def read(kind: str) -> np.ndarray:
        return extract(packets, [replace(field, kind=kind)])[""]

    default = "unsigned" if encoding.tag == "IntegerDataEncoding" else "IEEE754"
    spelling = encoding.get("encoding", default).replace("Compliment", "Complement")  # as XTCE 1.1 spells it
    if spelling in ("unsigned", "twosComplement", "signed"):
        return read("uint" if spelling == "unsigned" else "int")
    if spelling in ("IEEE754", "IEEE754_1985") and placed.bits in (16, 32, 64):
        return read("float")
    if spelling in ("onesComplement", "signMagnitude"):
        value = read("int").astype(np.int64)
        return np.where(
            value >= 0,
            value,
            value + 1 if spelling == "onesComplement" else -(2 ** (placed.bits - 1)) - value,
        )
    if spelling == "MILSTD_1750A" and placed.bits == 32:  # a 24-bit fraction, then an 8-bit exponent
        value = read("int")
        return np.ldexp((value >> 8).astype(float), value.astype(np.int8).astype(np.int32) - 23)
    if spelling in ("BCD", "packedBCD") and placed.bits % (step := 8 if spelling == "BCD" else 4) == 0:
        digits = (
            read("uint").astype(np.uint64)[..., None] >> np.arange(0, placed.bits, step, dtype=np.uint64)
        ) % 2**step
        return np.where((digits > 9).any(axis=-1), np.nan, digits @ 10.0 ** np.arange(digits.shape[-1]))
    raise Unsupported.use_of(f'encoding="{spelling}" with {placed.bits} bits')


def _in_byte_order(field: Field, of_type: Item, encoding: Element) -> Field:
    """A list gives each byte's significance, in the order sent. COSMOS puts it beside the encoding."""
    listed = [*encoding.iterfind("ByteOrderList/Byte")] or [*of_type.element.iterfind("ByteOrderList/Byte")]
    stated, size = encoding.get("byteOrder", "mostSignificantByteFirst"), -(-field.bits // 8)
    if listed:
        order = [attribute(byte, "byteSignificance") for byte in listed]
    elif stated in ("mostSignificantByteFirst", "leastSignificantByteFirst"):
        order = sorted(range(size), reverse=stated.startswith("most"))
    else:
        order = [number(part, "byteOrder") for part in stated.split(",")]
    if size == 1 or order == sorted(range(size), reverse=True):
        return field
    if field.bits % 8 or sorted(order) != list(range(size)):
        raise Unsupported.use_of(f"a byte order of {order} for {field.bits} bits")
    return (
        replace(field, little_endian=True)
        if order == sorted(order)
        else replace(field, byte_significance=tuple(map(int, order)))
    )


def bit_order_matters(placed: Placed, packets: Packets) -> bool:
    """Whether a little-endian field within a byte has other values if bits count from the least significant.

    The schema's `bitOrder` is apart from its `byteOrder`, and Yamcs's manual counts from the most significant
    bit as we do. Yamcs's decoder (`BitBuffer`) counts the bits of a little-endian field from the other end.
    """
    is_whole_bytes = placed.offset % 8 == placed.bits % 8 == 0
    if is_whole_bytes or encoding_of(placed.type).get("byteOrder") != "leastSignificantByteFirst":
        return False
    if placed.shape or placed.offset % 8 + placed.bits > 8:
        return True
    octets, before, mask = packets[:, placed.offset // 8], placed.offset % 8, 2**placed.bits - 1
    return bool(np.any(octets >> before & mask != octets >> 8 - before - placed.bits & mask))


def _texts(placed: Placed, encoding: Element, packets: Packets) -> np.ndarray:
    size, spare = divmod(placed.bits, 8)
    octets = extract(packets, [Field("", "uint", placed.offset + spare, 8, shape=(size,))])[""]
    if spare:
        octets = np.c_[extract(packets, [Field("", "uint", placed.offset, spare)])[""], octets]
    cells = [row.tobytes() for row in octets]
    texts = {
        cell: cell.hex() if encoding.tag == "BinaryDataEncoding" else _text(cell, encoding)
        for cell in set(cells)
    }
    return np.array([texts[cell] for cell in cells], dtype=object)


def _text(data: bytes, encoding: Element) -> str:
    codec = encoding.get("encoding", "UTF-8")
    if codec in ("UTF-16", "UTF-32"):
        codec += "LE" if encoding.get("byteOrder") == "leastSignificantByteFirst" else "BE"
    if (leading := encoding.find("*/LeadingSize")) is not None:
        tag = bit_count(leading, "sizeInBitsOfSizeTag", 16) // 8
        data = data[tag:][: int.from_bytes(data[:tag])]
    try:
        end = bytes.fromhex(encoding.findtext("*/TerminationChar") or "").decode(codec) or "\0"
        return data.decode(codec, errors="replace").partition(end)[0].rstrip("\0")
    except (LookupError, ValueError):
        raise Unsupported.use_of(f'a string with encoding="{codec}" and its TerminationChar') from None


def calibrated_values(of_type: Item, raw: np.ndarray, values: Values) -> np.ndarray:
    """Labels for an enumeration, and NaN for a number outside its valid range."""
    element = of_type.element
    if element.tag == "EnumeratedParameterType":
        levels, rows = np.unique(raw, return_inverse=True)
        return np.array([_label(element, level) for level in levels.tolist()], dtype=object)[rows].reshape(
            raw.shape
        )
    if raw.dtype == object:
        return raw
    if element.tag == "BooleanParameterType":
        return raw != 0
    with np.errstate(all="ignore"):  # damaged bytes can be any number
        result = calibrated(raw, encoding_of(of_type), values, of_type.system)
        if (time := element.find("Encoding")) is not None and time.attrib.keys() & {"scale", "offset"}:
            result = result.astype(float) * attribute(time, "scale", 1) + attribute(time, "offset", 0)
        if (valid := element.find("ValidRange")) is not None:
            checked = result if is_true(valid, "validRangeAppliesToCalibrated", True) else raw
            outside = [
                beyond(checked, attribute(valid, end))
                for end, beyond in _RANGE_ENDS.items()
                if end in valid.attrib
            ]
            result = without(result, np.any(outside, axis=0))
    return result


def without(values: np.ndarray, invalid: np.ndarray) -> np.ndarray:
    """`invalid` is for each value, or for each packet."""
    if not invalid.any():
        return values
    invalid = invalid if invalid.shape == values.shape else for_each_element(invalid, values)
    blank: Any = None if values.dtype == object else np.nan
    return np.where(invalid, blank, values)


def _label(of_type: Element, level: Any) -> str:
    """A value that is not listed stands for itself, so that its packet is kept."""
    for entry in of_type.iterfind("EnumerationList/Enumeration"):
        if isinstance(level, str):
            listed = entry.get("value") == level
        else:
            listed = (
                attribute(entry, "value")
                <= level
                <= attribute(entry, "maxValue" if "maxValue" in entry.attrib else "value")
            )
        if listed:
            return entry.get("label", "")
    return str(level)


def comparable(of_type: Item, text: str) -> tuple[bool, Any]:
    """A value that is written for this type, and whether it is to be compared with the calibrated one."""
    element = of_type.element
    if element.tag == "BooleanParameterType":
        words = {
            "true": True,
            "false": False,
            element.get("oneStringValue", "").lower(): True,
            element.get("zeroStringValue", "").lower(): False,
        }
        return True, words[text.lower()] if text.lower() in words else number(text, "a Boolean's value") != 0
    if any(entry.get("label") == text for entry in element.iterfind("EnumerationList/Enumeration")):
        return True, text
    if bits_of_a_number(of_type) is None:
        return True, text.lower().removeprefix("0x") if encoding_of(
            of_type
        ).tag == "BinaryDataEncoding" else text
    # COSMOS compares an enumeration with its number.
    return element.tag != "EnumeratedParameterType", number(text, f"a value of '{of_type.name}'")


def as_columns(name: str, values: np.ndarray) -> dict[str, Column]:
    """An array of labels or texts becomes a column for each."""
    if values.dtype != object:
        return {name: values}
    if values.ndim == 1:
        return {name: pa.array(values, pa.string())}
    flat = values.reshape(len(values), -1).T
    return {f"{name}[{index}]": pa.array(column, pa.string()) for index, column in enumerate(flat)}
