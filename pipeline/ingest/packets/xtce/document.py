"""An XTCE document: what of it we honour, and how its names are resolved."""

import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from adcs_ground.errors import InputError
from pipeline.ingest.packets.layout import LARGEST_PACKET
from pipeline.reading import NESTING, check_limit, parse_xml

_TYPE = "baseType initialValue signed sizeInBits"  # the last two are hints for storage; the encoding decides
_ENCODING = "encoding sizeInBits byteOrder bitOrder changeThreshold"
HONOURED = {
    tag: frozenset(f"name {attributes}".split())
    for tags, attributes in {
        "IntegerParameterType FloatParameterType": _TYPE,
        "EnumeratedParameterType BinaryParameterType": _TYPE,
        "AbsoluteTimeParameterType RelativeTimeParameterType": _TYPE,
        "BooleanParameterType": f"{_TYPE} oneStringValue zeroStringValue",
        "StringParameterType": f"{_TYPE} characterWidth restrictionPattern",
        "ArrayParameterType": "arrayTypeRef numberOfDimensions initialValue",
        "AggregateParameterType": "initialValue",
        "Member": "typeRef initialValue",
        "IntegerDataEncoding FloatDataEncoding StringDataEncoding BinaryDataEncoding": _ENCODING,
        "Encoding": "units scale offset",
        "Byte": "byteSignificance",
        "Variable": "maxSizeInBits",
        "LeadingSize": "sizeInBitsOfSizeTag",
        "Enumeration": "value maxValue label",
        "ValidRange": "minInclusive maxInclusive minExclusive maxExclusive validRangeAppliesToCalibrated",
        "Term": "coefficient exponent",
        "SplineCalibrator": "order extrapolate",
        "SplinePoint": "raw calibrated order",
        "Comparison": "parameterRef value comparisonOperator useCalibratedValue instance",
        "ParameterInstanceRef ParameterInstanceRefOperand": "parameterRef useCalibratedValue instance",
        "LinearAdjustment": "slope intercept",
        "DiscreteLookup": "value",
        "Parameter": "parameterTypeRef initialValue",
        "ParameterProperties": "dataSource readOnly persistence",
        "SequenceContainer": "abstract idlePattern",
        "BaseContainer ContainerRefEntry": "containerRef",
        "ParameterRefEntry": "parameterRef",
        "ArrayParameterRefEntry": "parameterRef lastEntryForThisArrayInstance",
        "LocationInContainerInBits": "referenceLocation",
        "MemberList DimensionList Dimension StartingIndex EndingIndex ByteOrderList EnumerationList": "",
        "SizeInBits Fixed FixedValue DynamicValue DiscreteLookupList TerminationChar": "",
        "DefaultCalibrator ContextCalibratorList ContextCalibrator ContextMatch Calibrator": "",
        "PolynomialCalibrator MathOperationCalibrator ValueOperand ThisParameterOperand Operator": "",
        "RestrictionCriteria IncludeCondition ValidityCondition ComparisonList BooleanExpression": "",
        "Condition ANDedConditions ORedConditions ComparisonOperator Value": "",
        "EntryList RepeatEntry Count Offset BinaryEncoding": "",
    }.items()
    for tag in tags.split()
}
"""Every element that is read, with its attributes. In a wanted packet, any other is refused by name."""
_CHANGE_NO_VALUE = frozenset(
    """UnitSet ToString DefaultRateInStream RateInStreamSet SizeRangeInCharacters SystemName
    PhysicalAddressSet ReferenceTime ErrorDetectCorrect ToBinaryTransformAlgorithm""".split()  # noqa: SIM905
)
# Writers spell these in many ways that the schema does not have, as elements and as attributes.
_ONLY_DESCRIBES = re.compile(
    r"description|alias|ancillary|alarm|^(comment|note|remark|annotation|documentation)s?(Set)?$",
    re.IGNORECASE,
)
_SETS = {"ParameterTypeSet": "type", "ParameterSet": "parameter", "ContainerSet": "container"}


class Unsupported(Exception):
    """Something that we do not honour, or that is wrong. Its text is the cause of an `InputError`."""

    @classmethod
    def use_of(cls, what: str) -> "Unsupported":
        return cls(f"uses {what}, which is not supported")

    @classmethod
    def fault(cls, what: str) -> "Unsupported":
        return cls(f"is not XTCE that can be read ({what})")


@dataclass(frozen=True, eq=False)
class Item:
    """A type, a parameter or a container."""

    element: Element
    system: str
    """The path of its SpaceSystem, from which its references are resolved."""
    file: Path

    @property
    def name(self) -> str:
        return self.element.get("name", "")

    @property
    def path(self) -> str:
        return f"{self.system}/{self.name}"


class Document:
    """One or several files. Their SpaceSystems stand side by side, and may refer to each other."""

    def __init__(self, texts: Sequence[tuple[Path, str]]) -> None:
        self.path = texts[0][0]
        self._items: dict[str, dict[str, Item]] = {kind: {} for kind in _SETS.values()}
        self._by_name: dict[tuple[str, str], list[Item]] = {}
        self._inherited: dict[Item, Item] = {}
        for path, text in texts:
            self._collect(_without_descriptions(parse_xml(text, path)), "", path)
        self.containers = list(self._items["container"].values())
        if not self.containers:
            remedy = "Give the file that has the telemetry's SequenceContainer elements."
            raise InputError("is not XTCE that can be read (it has no container)", remedy, self.path)
        self.heirs: dict[Item | None, list[Item]] = {}
        """The containers that extend each; under None, those that can start a packet."""
        self.missing_base = ""
        """A container that another extends, and that is in none of the files."""
        self._link()

    def _collect(self, system: Element, parent: str, file: Path) -> None:
        path = f"{parent}/{system.get('name', '')}"
        for tag, kind in _SETS.items():
            for element in system.iterfind(f"TelemetryMetaData/{tag}/*"):
                item = Item(element, path, file)
                earlier = self._items[kind].get(item.path)
                if earlier and earlier.file != file:
                    if _canonical(earlier.element) == _canonical(element):
                        continue
                    cause = f"defines the {kind} '{item.path}' differently from {earlier.file.name}"
                    raise InputError(cause, "Give only one version of each file in definition.", file)
                self._items[kind][item.path] = item
                self._by_name.setdefault((kind, item.name), []).append(item)
        for inner in system.iterfind("SpaceSystem"):
            self._collect(inner, path, file)

    def _link(self) -> None:
        bases = {container: self.base_of(container) for container in self.containers}
        nested = {
            self._lookup("container", entry.get("containerRef", ""), container.system)
            for container in self.containers
            for entry in container.element.iter("ContainerRefEntry")
        }
        for container, base in bases.items():
            named = container.element.find("BaseContainer")
            if base or (named is None and container not in nested):
                self.heirs.setdefault(base, []).append(container)
            elif named is not None:
                self.missing_base = self.missing_base or named.get("containerRef", "")
            depth = 0
            while base:
                base, depth = bases[base], depth + 1
                check_limit(depth, NESTING, "levels of containers", container.file)
        if None not in self.heirs:
            cause = f"no container starts a packet; '{self.missing_base}' is not in it"
            raise InputError(
                f"is not XTCE that can be read ({cause})",
                "Give all its files in the source's definition, as a list or a pattern.",
                self.path,
            )

    def base_of(self, container: Item) -> Item | None:
        base = container.element.find("BaseContainer")
        return (
            None
            if base is None
            else self._lookup("container", base.get("containerRef", ""), container.system)
        )

    def resolve(self, kind: str, reference: str | None, system: str) -> Item:
        """The type, parameter or container that a name means in the SpaceSystem at `system`."""
        if found := self._lookup(kind, reference or "", system):
            return found
        raise Unsupported.fault(f"it has no {kind} '{reference}'")

    def with_inherited(self, of_type: Item, depth: int = 0) -> Item:
        """A type with the attributes and elements of its `baseType` that it does not give itself."""
        own = of_type.element
        if "baseType" not in own.attrib:
            return of_type
        if of_type not in self._inherited:
            check_limit(depth, NESTING, "levels of types", self.path)
            base = self.with_inherited(
                self.resolve("type", own.get("baseType"), of_type.system), depth + 1
            ).element
            whole = Element(own.tag, base.attrib | own.attrib)
            del whole.attrib["baseType"]
            given = {
                re.sub(r".*DataEncoding", "DataEncoding", child.tag)
                for child in own
                if len(child) or child.attrib
            }
            whole.extend(
                [
                    *own,
                    *(
                        child
                        for child in base
                        if re.sub(r".*DataEncoding", "DataEncoding", child.tag) not in given
                    ),
                ]
            )
            self._inherited[of_type] = replace(of_type, element=whole)
        return self._inherited[of_type]

    def parameter_path(self, reference: str | None, system: str) -> str:
        """The whole name of a parameter or of its member, which is written after a dot or a slash."""
        text, members = reference or "", ""
        while not (found := self._lookup("parameter", text, system)):
            split = re.fullmatch(r"(.*[^./])[./]([^./]+)", text)
            if not split:
                raise Unsupported.fault(f"it has no parameter '{reference}'")
            text, members = split[1], f".{split[2]}{members}"
        return found.path + members

    def _lookup(self, kind: str, reference: str, system: str) -> Item | None:
        """A relative name is tried in its own SpaceSystem, then in each one above, then anywhere."""
        items, reference = self._items[kind], reference.strip()
        while True:
            if found := items.get(posixpath.normpath(posixpath.join(system or "/", reference))):
                return found
            if not system:
                break
            system = system.rpartition("/")[0]
        # A system that was exported alone keeps the paths that it had inside a larger one, or the reverse.
        named = self._by_name.get((kind, reference.rpartition("/")[2]), [])
        ending = "/" + reference.lstrip("./")
        inside = [item for item in named if ending.endswith(item.path) or item.path.endswith(ending)]
        return inside[0] if len(inside) == 1 else None


def _without_descriptions(root: Element) -> Element:
    for element in root.iter():
        element[:] = [child for child in element if not _ONLY_DESCRIBES.search(child.tag)]
        element.attrib = {
            key: text for key, text in element.attrib.items() if not _ONLY_DESCRIBES.search(key)
        }
    return root


def _canonical(element: Element) -> list[tuple[str, dict[str, str], str]]:
    return [(part.tag, part.attrib, (part.text or "").strip()) for part in element.iter()]


def check_honoured(element: Element, but: tuple[str, ...] = ()) -> None:
    """Raises at the first element or attribute that is not honoured, leaving out the children `but`."""
    if element.tag not in HONOURED:
        raise Unsupported.use_of(element.tag)
    for attribute in element.attrib:
        if attribute not in HONOURED[element.tag] and not re.search(":|^xmlns", attribute):
            raise Unsupported.use_of(f"the attribute {attribute} of {element.tag}")
    for child in children(element):
        if child.tag not in but:
            check_honoured(child)


def children(element: Element) -> list[Element]:
    """Without those that change no value."""
    return [child for child in element if child.tag not in _CHANGE_NO_VALUE]


def number(text: str | None, what: str) -> int | float:
    """A whole number stays exact, however it is written: `100`, `0x64` or `100.0`."""
    for parse in (int, lambda text: int(text, 0), float):
        try:
            value = parse((text or "").strip())
        except ValueError:
            continue
        if isinstance(value, int) and abs(value) >= 2**64:  # beyond any field, and any array's type
            return float(min(max(value, -(10**308)), 10**308))
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
    raise Unsupported.fault(f"{what} is {text!r}, not a number")


def attribute(element: Element, name: str, default: float | None = None) -> int | float:
    if default is not None and name not in element.attrib:
        return default
    return number(element.get(name), f"{name} of {element.tag}")


def bit_count(element: Element, name: str, default: int) -> int:
    bits = attribute(element, name, default)
    if not 0 < bits <= 8 * LARGEST_PACKET:
        raise Unsupported.fault(f"{name} of {element.tag} is {str(bits)[:20]}")
    return int(bits)


def is_true(element: Element, name: str, default: bool) -> bool:
    return element.get(name, str(default)).strip().lower() in ("true", "1")
