"""What every link layer takes and gives."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adcs_ground.arrays import Ints, Mask
from pipeline.ingest.table import Column, Table

_NEARBY = 32  # frames in a file, among which a copy or a neighbour in the count is looked for


@dataclass(frozen=True)
class Frames:
    """Pieces of `data`: radio frames, transfer frames, packets, or what any of those carries."""

    data: bytes
    starts: Ints
    sizes: Ints
    table: Table
    """A row for each frame, with its place in the file and the fields of the headers that are off."""
    verified: Mask
    """The frames that have passed the source's `checksum`."""
    trailer: int = 0
    """The bytes of that checksum that are still at the end of each verified frame."""
    has_crc: bool = False
    """They came out of transfer frames that passed their own CRC."""

    @classmethod
    def within(cls, data: bytes, starts: Ints, sizes: Ints, table: Table) -> "Frames":
        return cls(data, starts, sizes, table, np.zeros(len(starts), dtype=bool))

    @classmethod
    def of(cls, pieces: Sequence[bytes], table: Table) -> "Frames":
        sizes = np.array([len(piece) for piece in pieces], dtype=np.int64)
        return cls.within(b"".join(pieces), np.cumsum(sizes) - sizes, sizes, table)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self.data, np.uint8)

    def pieces(self) -> list[bytes]:
        spans = zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [self.data[start : start + size] for start, size in spans]

    def words(self, offset: int) -> Ints:
        """The two bytes at `offset` in each frame, as a number. Every frame must have them."""
        places = self.starts + offset
        return self.array[places].astype(np.int64) << 8 | self.array[places + 1]

    def rows(self, rows: Ints) -> "Frames":
        return replace(
            self,
            starts=self.starts[rows],
            sizes=self.sizes[rows],
            table=self.table.rows(rows),
            verified=self.verified[rows],
        )

    def keep(self, wanted: Mask, reason: str) -> "Frames":
        self.table.account.drop(reason, np.count_nonzero(~wanted))
        return self if wanted.all() else self.rows(np.flatnonzero(wanted))

    def after(self, header_bytes: Ints | int, fields: dict[str, Column] | None = None) -> "Frames":
        """What follows each frame's header, with the `fields` of that header."""
        taken = np.minimum(header_bytes, self.sizes)
        table = replace(self.table, columns=self.table.columns | (fields or {}))
        return replace(self, starts=self.starts + taken, sizes=self.sizes - taken, table=table)


def in_sent_order(counts: Sequence[int], contents: Sequence[bytes], modulus: int) -> list[int]:
    """The indices of counted frames in the order in which they were sent, with each copy left out.

    Several stations may hear one frame, a network may deliver it late, and an export may begin with the
    newest. So each frame is linked to the frames nearby in the file that have the counts beside its own.
    """
    steps = Counter((later - earlier) % modulus for earlier, later in pairwise(counts))
    arrivals = range(len(counts))[:: -1 if steps[modulus - 1] > steps[1] else 1]
    latest: dict[int, int] = {}
    successors: dict[int, int] = {}
    is_first: dict[int, bool] = {}
    for time, index in enumerate(arrivals):
        before, same, after = (
            latest.get((counts[index] + step) % modulus, -_NEARBY - 1) for step in (-1, 0, 1)
        )
        if time - same <= _NEARBY and contents[arrivals[same]] == contents[index]:
            continue
        latest[counts[index]], is_first[time] = time, True
        if time - before <= _NEARBY and successors.get(before, -1) < before:
            if before in successors:  # a later frame is a likelier successor than one that came early
                is_first[successors[before]] = True
            successors[before], is_first[time] = time, False
        if time - after <= _NEARBY and is_first[after]:
            successors[time], is_first[after] = after, False
    order = []
    for time in (time for time, first in is_first.items() if first):
        order.append(time)
        while order[-1] in successors:
            order.append(successors[order[-1]])
    return [arrivals[time] for time in order]
