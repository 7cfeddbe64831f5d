"""XTCE definitions (CCSDS 660.0), in versions 1.1 and 1.2, as Yamcs, COSMOS and cFS tools write them.

All the packets that share a layout are decoded at once. Where a condition or a size differs between
packets, they are split into groups and each group is followed again from the start, so there is one
decoder for every definition. Only the containers that a packet passes through are ever looked at.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.packets.decoded import STORED_PACKETS, Decoded
from pipeline.ingest.packets.layout import Packets
from pipeline.ingest.packets.stream import HEADER, IDLE_APID
from pipeline.ingest.packets.xtce import scalars
from pipeline.ingest.packets.xtce.document import Document, Item, Unsupported, check_honoured, is_true, number
from pipeline.ingest.packets.xtce.expressions import Absent, Undecided, holds
from pipeline.ingest.packets.xtce.placing import Cursor, Differ, Misfit
from pipeline.ingest.table import Statement, Stored

_REMEDY = "docs/packets.md lists what of XTCE is read. Rewrite that part, or use a field list or a decoder."
_BIT_ORDER = (
    "the little-endian field(s) {} do not fill whole bytes. Their bits were counted from the most "
    "significant, as XTCE's bitOrder says. Yamcs's decoder counts from the least significant bit, and gets "
    "other values. If Yamcs is right, reverse the order of the fields in each byte. In either case, remove "
    "byteOrder from their types."
)
_NO_ROWS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class _Match:
    """A container that claims some packets."""

    container: Item
    cursor: Cursor
    restrictions: int
    """How many containers on the way to it chose these packets by their contents."""
    trouble: Exception | None
    """Why the entries could not be followed to the end."""


@lru_cache(maxsize=4)  # every source and file of a mission tends to share one
def load_xtce(texts: tuple[tuple[Path, str], ...]) -> "Xtce":
    return Xtce(texts)


class Xtce:
    notes: tuple[str, ...] = ()

    def __init__(self, texts: Sequence[tuple[Path, str]]) -> None:
        self._document = Document(texts)

    def size(self, apid: int) -> int | None:
        for match in self._by_header(apid):
            if match.trouble or match.cursor.position is None:
                return None
            if match.cursor.end > 8 * HEADER:
                return -(-match.cursor.end // 8)
        return None

    def apids(self) -> list[int]:
        """Among the numbers that restrictions compare with, those that lead to a container of their own."""
        values = set()
        rules = (
            rule for item in self._document.containers for rule in item.element.iter("RestrictionCriteria")
        )
        for element in (part for rule in rules for part in rule.iter()):
            with suppress(Unsupported, ValueError, OverflowError):
                values.add(int(number(element.get("value") or element.text, "")) & IDLE_APID)
        for_any = {match.container for match in self._by_header(IDLE_APID)}
        return [
            apid for apid in sorted(values) if {match.container for match in self._by_header(apid)} - for_any
        ]

    def _by_header(self, apid: int) -> Iterator[_Match]:
        for word in (0x0800 | apid, apid):  # with a secondary header, and without
            with suppress(Misfit):
                yield self._best(
                    Cursor(self._document, np.frombuffer(word.to_bytes(2), np.uint8)[None], True)
                )

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        groups = [np.arange(len(packets))]
        while groups:
            rows = groups.pop()
            try:
                part = self._decode_alike(packets if len(rows) == len(packets) else packets[rows])
            except Differ as differ:
                kinds = np.unique(differ.keys, return_inverse=True)[1]
                groups += np.split(rows[np.argsort(kinds, kind="stable")], np.cumsum(np.bincount(kinds))[:-1])
            except Misfit as misfit:
                yield Decoded(_NO_ROWS, {}, str(misfit))
            else:
                yield replace(part, rows=rows)

    def _decode_alike(self, packets: Packets) -> Decoded:
        match = self._best(Cursor(self._document, packets))
        cursor, place = match.cursor, f"container '{match.container.name}'"
        if isinstance(match.trouble, Unsupported):
            raise InputError(str(match.trouble), _REMEDY, match.container.file, place)
        if match.trouble:
            raise match.trouble
        if cursor.end > 8 * packets.shape[1]:
            raise Misfit(f"{packets.shape[1]} bytes long, where {place} needs {-(-cursor.end // 8)}")
        decoded, names = Decoded(_NO_ROWS, {}), _short_names([*cursor.placed, *cursor.refused])
        refusals = dict(cursor.refused)
        for path in cursor.placed:
            try:
                _add_column(decoded, names[path], path, cursor)
            except Unsupported as refusal:
                refusals[path] = refusal
        for path, why in refusals.items():
            decoded.refused[names[path]] = InputError(
                str(why), _REMEDY, match.container.file, f"parameter '{names[path]}'"
            )
        doubtful = [
            f"'{names[path]}'"
            for path, places in cursor.placed.items()
            if path not in refusals and any(scalars.bit_order_matters(placed, packets) for placed in places)
        ]
        note = f"{match.container.file.name}: {_BIT_ORDER.format(', '.join(doubtful[:10]))}"
        return replace(decoded, notes=(note,) if doubtful else ())

    def _best(self, cursor: Cursor) -> _Match:
        """The container that asked most of the packets. Between equals, the one of their length."""
        matches = [
            match for root in self._document.heirs[None] for match in self._matches(root, cursor, 0, None)
        ]
        if not matches:
            missing = self._document.missing_base
            raise Misfit(
                "no container of the definition is for such a packet"
                + (f"; its files lack the base container '{missing}'" if missing else "")
            )

        def rank(match: _Match) -> tuple[int, bool, bool]:
            fills = -(-match.cursor.end // 8) == cursor.packets.shape[1]
            return match.restrictions, fills and not match.trouble, match.container.name == "CCSDSPacket"

        best = max(matches, key=rank)
        equals = [match for match in matches if rank(match) == rank(best)]
        if len(equals) == 1:
            return best
        names = ", ".join(f"'{match.container.name}'" for match in equals[:5])
        trouble = next((match.trouble for match in equals if match.trouble), None)
        return replace(
            best, trouble=trouble or Misfit(f"the containers {names} all fit, and nothing chooses among them")
        )

    def _matches(
        self, container: Item, before: Cursor, restrictions: int, trouble: Exception | None
    ) -> Iterator[_Match]:
        """Trouble is carried along and not raised, since the packets may be another container's."""
        rule = container.element.find("BaseContainer/RestrictionCriteria")
        if rule is not None and len(rule):
            try:
                if not before.alike(holds(rule, before, container.system)):
                    return
            except (Unsupported, Undecided) as error:
                if isinstance(error, Absent) and not trouble:
                    return
                # It may be theirs or not, so it yields to any container that is known to be.
                trouble, restrictions = trouble or error, restrictions - 1 + isinstance(error, Undecided)
            restrictions += 1
        cursor = before.branch()
        if not trouble:
            try:
                cursor.enter(container)
            except (Unsupported, Undecided, Misfit) as error:
                trouble = error
        heirs = self._document.heirs.get(container, [])
        found = [match for heir in heirs for match in self._matches(heir, cursor, restrictions, trouble)]
        yield from found
        if not found and not is_true(container.element, "abstract", False):
            yield _Match(container, cursor, restrictions, trouble)


def _short_names(paths: list[str]) -> dict[str, str]:
    """A parameter goes by its own name, unless the packet has two of that name from different systems."""
    short = {path: path.rpartition("/")[2] for path in paths}
    counts = Counter(short.values())
    return {path: name if counts[name] == 1 else path for path, name in short.items()}


def _add_column(decoded: Decoded, name: str, path: str, cursor: Cursor) -> None:
    places = cursor.placed[path]
    raws = [cursor.raw(placed) for placed in places]
    parts = [cursor.calibrated(path, placed, raw) for placed, raw in zip(places, raws, strict=True)]
    if len({part.shape for part in parts}) > 1:
        raise Unsupported.use_of("repeats of an array of varying length")
    values = parts[0] if len(parts) == 1 else np.stack(parts, axis=1)
    parameter = cursor.parameters.get(path) or cursor.parameters.get(re.sub(r"\.[^/]*$", "", path))
    if parameter:
        check_honoured(parameter.element)
        if (condition := parameter.element.find("ParameterProperties/ValidityCondition")) is not None:
            values = scalars.without(values, ~holds(condition, cursor, parameter.system))
    decoded.columns.update(scalars.as_columns(name, values))
    decoded.units[name] = scalars.unit_of(places[0].type)
    if epoch := (places[0].type.element.findtext("ReferenceTime/Epoch") or "").strip():
        encoding = places[0].type.element.find("Encoding")
        unit = "seconds" if encoding is None else encoding.get("units", "seconds")
        origin = f"ReferenceTime Epoch = {epoch} in {places[0].type.file.name}"
        decoded.statements[name] = (Statement(f"{unit} since {epoch}", origin, is_firm=False),)
    if raws[0].dtype.kind in "iuf":
        decoded.stored[name] = Stored(raws[0][:STORED_PACKETS], places[0].bits)
