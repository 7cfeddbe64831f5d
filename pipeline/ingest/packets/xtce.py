"""XTCE definitions, read by space_packet_parser.

That library decodes one packet at a time. Where a packet's first two bytes settle its whole layout,
as they usually do, the layout is taken from the definition and all the packets are decoded at once.
"""

import io
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adcs_ground.errors import InputError
from pipeline.ingest.packets.definition import Decoded, one_by_one
from pipeline.ingest.packets.field_list import LARGEST_PACKET
from pipeline.ingest.packets.layout import Field, Packets, extract, size_of
from pipeline.ingest.table import Column
from pipeline.reading import NESTING, check_limit, parse_xml

# The library passes over these, which would leave fields at the wrong bits.
_UNSUPPORTED = ("LocationInContainerInBits", "RepeatEntry", "IncludeCondition", "ArrayParameterRefEntry")


class _NotFixed(Exception):
    """The layout depends on more than the first two bytes, or needs the library's own decoding."""


@lru_cache(maxsize=4)  # every source and file of a mission tends to share one
def load_xtce(text: str, path: Path) -> "Xtce":
    return Xtce(text, path)


class Xtce:
    def __init__(self, text: str, path: Path) -> None:
        from space_packet_parser.xtce.definitions import XtcePacketDefinition

        _check_document(text, path)
        try:
            with warnings.catch_warnings(action="ignore"):
                undeclared = re.sub(r"^\s*<\?xml[^>]*>", "", text)
                self._parser = XtcePacketDefinition.from_xtce(io.BytesIO(undeclared.encode()))
        except Exception as error:  # the library raises whatever a faulty document happens to cause
            cause = f"is not XTCE that can be read ({type(error).__name__}: {str(error)[:300]})"
            raise InputError(cause, "Check it against the XTCE schema.", path) from None
        self._path, self._root = path, _root_name(self._parser.containers, path)
        self.units = {
            name: str(one.parameter_type.unit or "") for name, one in self._parser.parameters.items()
        }

    def size(self, apid: int) -> int | None:
        layout = self._layout(0x0800 | apid) or self._layout(apid)
        return size_of(layout) if layout else None

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        words = packets[:, 0].astype(int) << 8 | packets[:, min(1, packets.shape[1] - 1)]
        for word in np.flatnonzero(np.bincount(words)):
            rows, layout = np.flatnonzero(words == word), self._layout(int(word))
            alike = packets if len(rows) == len(packets) else packets[rows]
            if layout and size_of(layout) <= packets.shape[1]:
                yield Decoded(rows, extract(alike, layout))
            else:
                with warnings.catch_warnings(action="ignore"):  # about spare bits, such as a checksum's
                    part = one_by_one(alike, self._parse, self._path)
                yield Decoded(rows[part.rows], part.columns, part.fault)

    def _parse(self, packet: bytes) -> dict[str, Any]:
        values = self._parser.parse_bytes(packet, root_container_name=self._root)
        kinds: tuple[type, ...] = (str, bytes, float, int)
        return {
            name: next(kind(value) for kind in kinds if isinstance(value, kind))
            for name, value in values.items()
        }

    def _layout(self, word: int) -> list[Field] | None:
        containers, fields = self._parser.containers, list[Field]()
        container = containers[self._root]
        try:
            while True:
                _append(container, fields)
                known = {
                    field.name: word >> 16 - field.end & (1 << field.bits) - 1
                    for field in fields
                    if field.end <= 16 and field.kind == "uint" and field.convert is None
                }
                heirs = [name for name in container.inheritors if _applies(containers[name], known)]
                if len(heirs) != 1:
                    return None if heirs or container.abstract else fields
                container = containers[heirs[0]]
        except _NotFixed:
            return None


def _check_document(text: str, path: Path) -> None:
    root = parse_xml(text, path)
    for tag in _UNSUPPORTED:
        if root.find(f".//{tag}") is not None:
            raise InputError(f"uses {tag}, which is not supported", "List each parameter in order.", path)
    # Containers that hold containers can describe an endless packet in a few lines.
    containers = {one.get("name"): one for one in root.iter("SequenceContainer")}
    counts: dict[str | None, int] = {}

    def entries(name: str | None, depth: int) -> int:
        check_limit(depth, NESTING, "levels of containers", path)
        if name not in counts and name in containers:
            inner = [one.get("containerRef") for one in containers[name].iter() if one.get("containerRef")]
            counts[name] = sum(1 for _ in containers[name].iter("ParameterRefEntry")) + sum(
                1 + entries(one, depth + 1) for one in inner
            )
            check_limit(counts[name], 8 * LARGEST_PACKET, "entries in one packet", path)
        return counts.get(name, 0)

    for name in containers:
        entries(name, 1)


def _root_name(containers: dict[str, Any], path: Path) -> str:
    nested = {
        entry.name for one in containers.values() for entry in one.entry_list if hasattr(entry, "entry_list")
    }
    roots = [name for name, one in containers.items() if not one.base_container_name and name not in nested]
    if "CCSDSPacket" not in containers and len(roots) != 1:
        cause = f"has {len(roots)} containers that could start a packet"
        raise InputError(cause, "Name the one that does CCSDSPacket.", path)
    return "CCSDSPacket" if "CCSDSPacket" in containers else roots[0]


def _applies(container: Any, known: dict[str, int]) -> bool:
    verdicts = [
        known[test.referenced_parameter] == int(test.required_value)
        if getattr(test, "referenced_parameter", None) in known
        and test.operator == "=="
        and str(test.required_value).isdecimal()
        else None
        for test in container.restriction_criteria
    ]
    if None in verdicts and False not in verdicts:
        raise _NotFixed
    return all(verdicts)


def _append(container: Any, fields: list[Field]) -> None:
    for entry in container.entry_list:
        if hasattr(entry, "entry_list"):
            _append(entry, fields)
        else:
            fields.append(_field(entry, fields[-1].end if fields else 0))


def _field(parameter: Any, offset: int) -> Field:
    of_type = parameter.parameter_type
    encoding = of_type.encoding
    spelling = getattr(encoding, "encoding", "")
    kinds = {
        "unsigned": "uint",
        "signed": "int",
        "twosComplement": "int",
        "IEEE754": "float",
        "IEEE754_1985": "float",
    }
    if spelling not in kinds or encoding.context_calibrators or not 0 < encoding.size_in_bits <= 64:
        raise _NotFixed
    little_endian = encoding.byte_order == "leastSignificantByteFirst"
    if little_endian and encoding.size_in_bits % 8:
        raise _NotFixed
    convert = None
    if hasattr(of_type, "enumeration"):
        convert = partial(_labelled, of_type.enumeration)
    elif type(of_type).__name__ == "BooleanParameterType":
        convert = partial(np.not_equal, 0)
    elif encoding.default_calibrator:
        convert = partial(_calibrated, encoding.default_calibrator)
    return Field(
        parameter.name, kinds[spelling], offset, encoding.size_in_bits, little_endian, convert=convert
    )


def _labelled(labels: dict[Any, str], raw: np.ndarray) -> Column:
    levels, rows = np.unique(raw, return_inverse=True)
    return pa.array([labels.get(level, str(level)) for level in levels.tolist()], pa.string()).take(rows)


def _calibrated(calibrator: Any, raw: np.ndarray) -> Column:
    if hasattr(calibrator, "coefficients"):
        return calibrator.calibrate(raw.astype(float)) + np.zeros(len(raw))
    from space_packet_parser.exceptions import CalibrationError

    def on_spline(level: float) -> float:
        try:
            last = calibrator.points[-1]  # the library fails on a spline's last point
            return last.calibrated if level == last.raw else calibrator.calibrate(level)
        except (CalibrationError, ArithmeticError):
            return np.nan

    levels, rows = np.unique(raw, return_inverse=True)
    return np.array([on_spline(level) for level in levels.tolist()], dtype=float)[rows]
