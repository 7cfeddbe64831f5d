"""What a definition or a decoder makes of some packets."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

from adcs_ground.arrays import Ints
from adcs_ground.errors import InputError
from pipeline.ingest.packets.layout import Packets
from pipeline.ingest.table import Column, Statement, Stored, Table

STORED_PACKETS = 5000
"""How many packets' raw values are kept, to check their byte order and sign."""


@dataclass(frozen=True)
class Decoded:
    """The fields from `units` to `statements` are as those of a `Table`."""

    rows: Ints
    """Which of the packets these are. The rest could not be decoded."""
    columns: dict[str, Column]
    fault: str = ""
    """Why the first of the rest could not be."""
    units: dict[str, str] = field(default_factory=dict)
    stored: dict[str, Stored] = field(default_factory=dict)
    refused: dict[str, InputError] = field(default_factory=dict)
    conversions: dict[str, tuple[float, float]] = field(default_factory=dict)
    statements: dict[str, tuple[Statement, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Warnings about these packets."""

    def added_to(self, table: Table) -> Table:
        """`table` has a row for each of `rows`, with what was known of the packets before."""
        return replace(
            table,
            columns=table.columns | self.columns,
            units=self.units,
            stored=self.stored,
            refused=self.refused,
            conversions=self.conversions,
            statements=table.statements | self.statements,
            has_empty_cells=False,
        )


class Definition(Protocol):
    notes: tuple[str, ...]
    """Warnings about the definition itself."""

    def size(self, apid: int) -> int | None:
        """The bytes that it describes of this APID's packets, if that is fixed."""

    def apids(self) -> list[int]:
        """Those that it names, if any."""

    def decode(self, packets: Packets) -> Iterator[Decoded]:
        """For packets of one length."""
