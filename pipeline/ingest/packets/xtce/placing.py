"""Following a container's entries through packets of one length, to find where each parameter lies."""

import copy
import math
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pipeline.ingest.packets.layout import LARGEST_PACKET, Field, Packets, extract
from pipeline.ingest.packets.xtce import scalars
from pipeline.ingest.packets.xtce.document import (
    Document,
    Item,
    Unsupported,
    attribute,
    bit_count,
    check_honoured,
    children,
    is_true,
    number,
)
from pipeline.ingest.packets.xtce.expressions import Absent, Undecided, holds, whole_numbers
from pipeline.ingest.packets.xtce.scalars import Placed
from pipeline.reading import NESTING, check_limit

_MOST_BITS = 8 * LARGEST_PACKET


class Differ(Exception):
    """The packets do not share one layout. Those with the same one of `keys` may."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys = keys


class Misfit(Exception):
    """The packets' own contents give a size or a place that cannot be."""


class Cursor:
    """What has been placed so far, and the values that conditions and sizes ask for.

    With `header_only`, only the packets' first two bytes are known, and nothing of their length.
    """

    def __init__(self, document: Document, packets: Packets, header_only: bool = False) -> None:
        self.document, self.packets, self._header_only = document, packets, header_only
        self.placed: dict[str, list[Placed]] = {}
        """By whole name. The members of an array of structures, and repeated entries, have several."""
        self.parameters: dict[str, Item] = {}
        self.refused: dict[str, Unsupported] = {}
        """Parameters whose place is not known, where that does not move the others."""
        self.position: int | None = 0
        self.end = 0
        self._repeating = self._steps = 0
        self._calibrating: list[str] = []

    def __len__(self) -> int:
        return len(self.packets)

    def branch(self) -> "Cursor":
        other = copy.copy(self)
        other.placed, other.parameters, other.refused = (
            dict(self.placed),
            dict(self.parameters),
            dict(self.refused),
        )
        return other

    def alike(self, values: np.ndarray) -> Any:
        """The one value that all the packets have."""
        if len(values) > 1 and len(np.unique(values)) > 1:
            raise Differ(values)
        return values[0]

    # The values of parameters

    def raw(self, placed: Placed) -> np.ndarray:
        if placed.end > 8 * self.packets.shape[1]:
            raise Undecided if self._header_only else Absent.fault("the packet is too short for it")
        return scalars.raw_values(placed, self.packets)

    def calibrated(self, path: str, placed: Placed, raw: np.ndarray) -> np.ndarray:
        if path in self._calibrating:  # a context that depends on the parameter itself means its raw value
            return raw
        self._calibrating.append(path)
        try:
            check_limit(len(self._calibrating), NESTING, "levels of calibrators", self.document.path)
            return scalars.calibrated_values(placed.type, raw, self)
        finally:
            self._calibrating.pop()

    def value(self, reference: Element, system: str) -> np.ndarray:
        path, placed = self._named(reference, system)
        raw = self.raw(placed)
        return self.calibrated(path, placed, raw) if is_true(reference, "useCalibratedValue", True) else raw

    def literal(self, reference: Element, system: str, text: str) -> tuple[np.ndarray, Any]:
        path, placed = self._named(reference, system)
        raw = self.raw(placed)
        if raw.dtype != object and not is_true(reference, "useCalibratedValue", True):
            return raw, number(text, f"a raw value of '{path}'")
        is_calibrated, value = scalars.comparable(placed.type, text)
        return self.calibrated(path, placed, raw) if is_calibrated else raw, value

    def _named(self, reference: Element, system: str) -> tuple[str, Placed]:
        check_honoured(reference)
        if attribute(reference, "instance", 0):
            raise Unsupported.use_of("an instance of a parameter from another packet")
        path = self.document.parameter_path(reference.get("parameterRef"), system)
        if path not in self.placed:
            raise self.refused.get(path) or Absent.use_of(
                f"'{reference.get('parameterRef')}' from another packet"
            )
        if self.placed[path][-1].shape:
            raise Unsupported.use_of(f"the array '{path}' as one value")
        return path, self.placed[path][-1]

    def _count(self, element: Element | None, system: str) -> int:
        value = self.alike(whole_numbers(element, self, system))
        if not abs(value) <= _MOST_BITS:
            raise Misfit(f"it gives a size or a place of {value:g}")
        return int(value)

    # Entries

    def enter(self, container: Item, start: int = 0, depth: int = 0) -> None:
        """Place a container's own entries. `start` is what `containerStart` means within it."""
        check_limit(depth, NESTING, "levels of containers", self.document.path)
        check_honoured(container.element, but=("EntryList", "BaseContainer"))
        for entry in container.element.iterfind("EntryList/*"):
            check_honoured(entry)
            condition = entry.find("IncludeCondition")
            if condition is not None and not self.alike(holds(condition, self, container.system)):
                continue
            if self._locate(entry, container.system, start):
                self._repeat(entry, container.system, depth)
        if (size := container.element.find("BinaryEncoding/SizeInBits")) is not None:
            self._move_to(start + self._count(size, container.system))

    def _move_to(self, position: int) -> None:
        if not 0 <= position <= _MOST_BITS:
            raise Misfit(f"it has an entry at bit {position:,}, outside the largest packet")
        self.position, self.end = position, max(self.end, position)

    def _here(self) -> int:
        if self.position is None:
            raise next(reversed(self.refused.values()))
        return self.position

    def _locate(self, entry: Element, system: str, start: int) -> bool:
        """Go to where the entry begins. False if that is not known."""
        location = entry.find("LocationInContainerInBits")
        if location is None:
            return True
        reference = location.get("referenceLocation", "previousEntry")
        if reference in ("previousEntry", "containerStart"):
            self._move_to(
                (start if reference == "containerStart" else self._here()) + self._count(location, system)
            )
            return True
        # The schema counts back to the entry's end and COSMOS to its start, and the file does not say which.
        refusal = Unsupported.use_of(f'LocationInContainerInBits with referenceLocation="{reference}"')
        if "parameterRef" not in entry.attrib:
            raise refusal
        self.refused[self.document.parameter_path(entry.get("parameterRef"), system)], self.position = (
            refusal,
            None,
        )
        return False

    def _repeat(self, entry: Element, system: str, depth: int) -> None:
        repeat, count = entry.find("RepeatEntry"), 1
        if repeat is not None:
            if repeat.find("Count") is None:
                raise Unsupported("uses RepeatEntry, which is not supported without a Count")
            if repeat.find("Offset") is not None and self._count(repeat.find("Offset"), system):
                raise Unsupported.use_of("the Offset of a RepeatEntry")
            count = self._count(repeat.find("Count"), system)
        self._repeating += repeat is not None
        for _ in range(count):
            self._step()
            if entry.tag == "ContainerRefEntry":
                inner = self.document.resolve("container", entry.get("containerRef"), system)
                if inner.element.find("BaseContainer") is not None:
                    raise Unsupported.use_of(
                        f"a ContainerRefEntry of '{inner.name}', which has a BaseContainer"
                    )
                self.enter(inner, self._here(), depth + 1)
            else:
                parameter = self.document.resolve("parameter", entry.get("parameterRef"), system)
                of_type = self.document.resolve(
                    "type", parameter.element.get("parameterTypeRef"), parameter.system
                )
                self.parameters[parameter.path] = parameter
                self._place(parameter.path, of_type, self._shape(entry, system), depth)
        self._repeating -= repeat is not None

    def _step(self) -> None:
        """Containers that hold containers can describe an endless packet in a few lines."""
        self._steps += 1
        check_limit(self._steps, _MOST_BITS, "entries in one packet", self.document.path)

    def _shape(self, holder: Element, system: str) -> tuple[int, ...]:
        shape = []
        for dimension in holder.iterfind("DimensionList/Dimension"):
            if self._count(dimension.find("StartingIndex"), system):
                raise Unsupported.use_of("a StartingIndex other than 0")
            shape.append(max(self._count(dimension.find("EndingIndex"), system) + 1, 0))
        return tuple(shape)

    def _place(self, path: str, of_type: Item, shape: Sequence[int], depth: int) -> None:
        """`shape` is from the entry, and takes the place of an array type's own."""
        self._step()
        check_limit(depth, NESTING, "levels of types", self.document.path)
        of_type = self.document.with_inherited(of_type)
        element, system = of_type.element, of_type.system
        if element.tag == "AggregateParameterType":
            check_honoured(element)
            for member in element.iterfind("MemberList/Member"):
                inner = self.document.resolve("type", member.get("typeRef"), system)
                self._place(f"{path}.{member.get('name')}", inner, (), depth + 1)
        elif element.tag == "ArrayParameterType":
            check_honoured(element)
            inner = self.document.resolve("type", element.get("arrayTypeRef"), system)
            self._place_array(
                path, self.document.with_inherited(inner), tuple(shape) or self._shape(element, system), depth
            )
        elif shape:
            raise Unsupported.fault(f"'{path}' has dimensions, but its type is not an array")
        else:
            self._add(
                path,
                Placed(
                    of_type, self._here(), scalars.bits_of_a_number(of_type) or self._bits_of_bytes(of_type)
                ),
            )

    def _place_array(self, path: str, of_type: Item, shape: tuple[int, ...], depth: int) -> None:
        if not shape:
            raise Unsupported.fault(f"the array '{path}' has no DimensionList")
        is_scalar = of_type.element.tag not in ("AggregateParameterType", "ArrayParameterType")
        if is_scalar and (bits := scalars.bits_of_a_number(of_type)):
            if math.prod(shape):
                self._add(path, Placed(of_type, self._here(), bits, shape))
            return
        self._repeating += 1
        for _ in range(math.prod(shape)):
            self._place(path, of_type, (), depth + 1)
        self._repeating -= 1

    def _add(self, path: str, placed: Placed) -> None:
        """A parameter that is simply listed twice, as spare bits are, keeps its last value."""
        self._move_to(placed.end)
        if not self._repeating or path not in self.placed:
            self.placed[path] = [placed]
        else:
            self.placed[path] = [*self.placed[path], placed]

    def _bits_of_bytes(self, of_type: Item) -> int:
        """The size of a text or of binary data."""
        encoding = scalars.encoding_of(of_type)
        check_honoured(encoding)
        size = next(
            (child for child in children(encoding) if child.tag in ("SizeInBits", "Variable")), encoding
        )
        stated = size if size.find("Fixed") is None else size.find("Fixed")
        # The schema demands a size, so Yamcs names this parameter for a text that gives its own.
        is_stated = size.find("DynamicValue/*[@parameterRef='_yamcs_ignore']") is None
        if (
            is_stated
            and stated is not None
            and {child.tag for child in stated} - {"LeadingSize", "TerminationChar"}
        ):
            bits = self._count(stated, of_type.system)
            if bits > 0 or stated.find("FixedValue") is None:
                return max(bits, 0)
            # This is how COSMOS writes "all but so many of the last bits".
            return max(8 * self._rest().shape[1] + bits, 0)
        if (leading := size.find("LeadingSize")) is not None:
            tag = bit_count(leading, "sizeInBitsOfSizeTag", 16)
            if self._rest().shape[1] * 8 < tag:
                raise Misfit("it ends within the size of a text")
            return tag + 8 * int(self.alike(extract(self._rest(), [Field("", "uint", 0, tag)])[""]))
        end = (size.findtext("TerminationChar") or "").strip()
        if len(end) != 2:
            raise Unsupported.fault(
                f"the type '{of_type.name}' has no size, nor a TerminationChar of one byte"
            )
        ends = self._rest() == number(f"0x{end}", "TerminationChar")
        return 8 * int(
            self.alike(
                np.where(ends.any(axis=1), np.c_[ends, np.ones(len(ends))].argmax(axis=1) + 1, ends.shape[1])
            )
        )

    def _rest(self) -> Packets:
        if self._header_only:
            raise Undecided
        if self._here() % 8:
            raise Unsupported.use_of("a text of varying length that does not start on a byte")
        return self.packets[:, self._here() // 8 :]
