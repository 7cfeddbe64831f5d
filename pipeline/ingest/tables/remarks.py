"""A row of words among the data: the header of another table, or only a remark."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from pipeline.ingest.table import plain
from pipeline.ingest.tables.cells import number_in

Rows = Sequence[Sequence[Any]]

_LIKE_A_NAME = re.compile(
    r"\w[_.]\w|[^\W\d]\d|[(\[/]|[a-z][A-Z]|^\w?[xyz]$|^(mag|gyro?|acc|sun|pos|vel) ?[xyz]$"
)
_LIKE_A_TIME = re.compile(r"time|date|utc|epoch|stamp|clock|zeit|^t$", re.IGNORECASE)
_ALIKE = 10  # times: the most that a column's largest number changes across a remark


def is_remark(cells: Sequence[str], known: Collection[str], above: Rows, below: Rows) -> bool:
    """Whether the words read as prose, and the table goes on below them as it was above.

    `known` has the plain names of the fields so far. `above` and `below` begin with the nearest row of data.
    """
    words = [cell.strip() for cell in cells if cell.strip()]
    if not above or not below or len(above[0]) != len(below[0]):
        return False
    names = sum(plain(word) in known or bool(_LIKE_A_NAME.search(word)) for word in words)
    if names > 1 and names >= len(words) / 3:
        return False
    sizes = [(_size(above, column), _size(below, column)) for column in range(len(above[0]))]
    if math.isnan(sizes[0][0]) != math.isnan(sizes[0][1]):  # a date on one side, and a number on the other
        return False
    alike = [max(pair) <= _ALIKE * min(pair) for pair in sizes if pair[0] > 0 and pair[1] > 0]
    if not _LIKE_A_TIME.search(words[0]):
        return sum(alike) >= len(alike) / 2
    # Another table of the same span begins again at an earlier time.
    return bool(alike) and all(alike) and len(words) > 2 and str(below[0][0]) > str(above[0][0])


def _size(rows: Rows, column: int) -> float:
    """Of the largest number in the column, or NaN if it has none."""
    numbers = (number_in(str(row[column])) for row in rows if column < len(row))
    return max(
        (abs(number) for number in numbers if number is not None and math.isfinite(number)), default=math.nan
    )
