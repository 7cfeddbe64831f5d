"""Where the tables in a text file or a sheet begin, and what the rows around their headers say."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice, takewhile
from typing import Any

import pyarrow.compute as pc

from pipeline.ingest.table import Table, plain, split_unit
from pipeline.ingest.tables.remarks import is_remark
from pipeline.ingest.tables.time_labels import is_time_label
from pipeline.mission.units import measure_of

HEADER_WITHIN = 200  # rows that are not blank
STARTS_LIKE_DATA = re.compile(r"[\s\[{(\"']*[-+−]?[.,]?\d")
_DATE_AND_TIME = re.compile(r"\W*\d.{5,20}\d:\d\d")
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_WIDEST = 5000  # cells of a row that are looked at
_ANNOTATIONS = 4  # rows on each side of a header that may describe its columns
_COMPARED = 20  # rows on each side of a row of words, that show whether one table goes on
_ABOUT_TIMES = re.compile(
    r"\b(?:(?P<zone>(?:time[ _]?zone|tz)(?:[ _]offset)?|utc[ _]?offset)"
    r"|time[ _]?(?:system|scale|sys|standard)"
    r"|(?:times|timestamps|dates)(?: are| are in| in)|all times)\b[\s:=,;\"']+(?P<label>[^,;\t\"']{1,40})",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    """A row with no number or date in it."""

    cells: list[str]
    is_comment: bool = False


@dataclass
class Section:
    """The rows that one header describes, even if it is written several times."""

    names: list[str]
    labels: dict[int, str] = field(default_factory=dict)
    """By column: its unit or time scale."""
    defaults: dict[int, str] = field(default_factory=dict)
    """By column: what an empty cell stands for."""
    time_label: str = ""
    rows: list[int] = field(default_factory=list, compare=False)

    def describe(self, table: Table) -> Table:
        """The table of these rows, with what the rows around the header say of its columns."""
        names, columns = dict(enumerate(table.columns)), dict(table.columns)
        for index in names.keys() & self.defaults.keys():
            cells = columns[names[index]]
            columns[names[index]] = pc.if_else(pc.equal(cells, ""), self.defaults[index], cells)
        labels = {names[index]: self.labels[index] for index in names.keys() & self.labels.keys()}
        return replace(table, columns=columns, labels=labels, time_label=self.time_label)


def find_header(rows: list[list[str]], wanted: Sequence[str]) -> tuple[tuple[int, int, int], int]:
    """How well the best row serves as a header, and which it is.

    It is the row with most of the wanted names. Failing that, it is the first row of different words
    that is about as wide as the data. A score of zeros means that there is no header.
    """
    targets = {plain(name) for name in wanted}
    widths = Counter(len(row) for row in rows if any(map(STARTS_LIKE_DATA.match, row)))
    width = widths.most_common(1)[0][0] if widths else 0
    scores, has_header, has_data = [], False, False
    for row in rows:
        words = [cell for cell in row[:_WIDEST] if cell.strip() and not STARTS_LIKE_DATA.match(cell)]
        fits = width > 1 and abs(len(row) - width) <= 1 and len(words) > width / 2
        fits &= not (has_header and has_data)  # else it is a remark, or the header of a later table
        fits &= not any(map(_DATE_AND_TIME.match, row[:_WIDEST]))
        has_header |= fits and len(row) == width == len(set(words))
        has_data |= has_header and len(row) == width and len(words) < width / 2
        named = len(targets & _plain_names(row)) if words else 0
        scores.append((named, len(set(words)) if fits else 0, fits and len(row) == width))
    best = max(range(len(rows)), key=scores.__getitem__)
    return scores[best], best


def sections(
    count: int,
    cells_of: Callable[[int], Sequence[Any]],
    words: dict[int, Row],
    first: int,
    names: list[str],
    wanted: Sequence[str],
    given: bool,
) -> list[Section]:
    """Share out `count` rows among their headers. `words` has the rows that hold only words, by number.

    The first header has these `names` and is row `first`, which is -1 if they do not come from these
    rows. Names that are `given` in the mission file yield only to a header with the very same ones.
    """
    is_header = _header_test(names, wanted, given, first in words and words[first].is_comment)
    data_below: dict[int, int] = {}
    for number in sorted(words, reverse=True):
        data_below[number] = data_below.get(number + 1, number + 1)
    headers, heads = {first: names}, {first}
    for number, row in words.items():
        if number - 1 in heads:
            heads.add(number)
        data = cells_of(data_below[number]) if data_below[number] < count else ()
        # Words right under a header describe it, unless they have names that are known.
        if number > first and is_header(row, data, number in heads):
            last = next(reversed(headers))
            before = filterfalse(words.__contains__, range(number - 1, last, -1))
            after = takewhile(lambda line: line not in words, range(data_below[number], count))
            sides = (list(map(cells_of, islice(lines, _COMPARED))) for lines in (before, after))
            if is_remark(row.cells, _plain_names([*headers[last], *wanted]), *sides):
                continue
            headers[number] = [cell.strip() for cell in row.cells]
            heads.add(number)
    found: list[Section] = []
    time_label, starts = "", list(headers)
    not_data = {number for number, row in words.items() if row.is_comment}
    for previous, start, stop in zip([-1, *starts], starts, [*starts[1:], count], strict=False):
        above = _run_of_words(words, range(start - 1, previous, -1))
        below = _run_of_words(words, range(start + 1, stop))
        time_label = stated_time_label(words[number].cells for number in [*above, *below]) or time_label
        section = Section(headers[start], time_label=time_label)
        for number in [*above[:_ANNOTATIONS], *below[:_ANNOTATIONS]]:
            if _annotate(section, words[number]):
                not_data.add(number)
        same = next((earlier for earlier in found if earlier == section), None)
        if same is None:
            found.append(section)
        (same or section).rows += [number for number in range(start + 1, stop) if number not in not_data]
    return [section for section in found if section.rows] or found[-1:]


def stated_time_label(rows: Iterable[Sequence[str]]) -> str:
    """From a line such as `# Time zone: Europe/Berlin` or `TIME_SYSTEM = GPS`."""
    for cells in rows:
        if found := _ABOUT_TIMES.search(",".join(cells)[:500]) or _ABOUT_TIMES.search(" ".join(cells)[:500]):
            label = found["label"].strip(" .")
            if is_time_label(label):
                return label
            if found["zone"] and len(list(filter(str.strip, cells))) <= 3:  # else a header, with that column
                return f"local time, {label}"
    return ""


def _plain_names(cells: Sequence[str]) -> set[str]:
    return {plain(name) for cell in cells[:_WIDEST] for name in (cell, split_unit(cell)[0])} - {""}


def holds_no_data(cells: Sequence[Any]) -> bool:
    """Whether a row has only words. Among units, `1` and `0.1 nT` are words too."""
    numbers = [cell for cell in cells if not isinstance(cell, str) or STARTS_LIKE_DATA.match(cell)]
    if not numbers:
        return True
    if not all(
        str(cell).strip() in ("1", "1.0", "1/s") or (isinstance(cell, str) and _is_label(cell))
        for cell in numbers
    ):
        return False
    return any(isinstance(cell, str) and cell not in numbers and _is_label(cell) for cell in cells)


def filled_width(cells: Sequence[Any]) -> int:
    """Up to the last cell that is not empty."""
    return next((width for width in range(len(cells), 0, -1) if str(cells[width - 1]).strip()), 0)


def _header_test(
    names: list[str], wanted: Sequence[str], given: bool, commented: bool
) -> Callable[[Row, Sequence[Any], bool], bool]:
    """Whether a later row of words is a header, going by the first row of data below it."""
    known, targets = _plain_names(names), {plain(name) for name in wanted}

    def is_header(row: Row, data: Sequence[Any], under_a_header: bool) -> bool:
        filled = [cell for cell in row.cells if cell.strip()]
        shared = sum(bool(_plain_names([cell]) & known) for cell in filled)
        if given:
            return shared == len(filled) == len(names) == len(set(filled))
        if row.is_comment:
            return commented and shared > max(len(filled) / 2, 1)
        if len(filled) < 2 or (shared < len(filled) and sum(map(_is_label, filled)) > len(filled) / 2):
            return False
        if shared > len(filled) / 2:  # unless it is a copy of the header that was cut short
            return not (
                len(row.cells) < len(names) == len(data) and row.cells[:-1] == names[: len(filled) - 1]
            )
        if any(map(_CLOCK.search, filled)):  # a row with a month's name and a text for its value
            return False
        width = filled_width(row.cells)
        if shared or len(_plain_names(filled) & targets) > 1:  # or else a remark that has such a word in it
            return filled_width(data) <= width <= len(data)
        return not under_a_header and len(set(filled)) == width == filled_width(data)

    return is_header


def _run_of_words(words: dict[int, Row], numbers: range) -> list[int]:
    run = []
    for number in numbers:
        if number not in words:
            break
        run.append(number)
    return run


def _is_label(cell: str) -> bool:
    label = cell.strip(" ()[]")
    return bool(label) and len(label) < 80 and (measure_of(label) is not None or is_time_label(label))


def _annotate(section: Section, row: Row) -> bool:
    """Take what a row beside the header says of the columns, if it says anything."""
    cells = [cell.strip() for cell in row.cells]
    if row.is_comment and cells[0] == "default":  # InfluxDB's annotation
        section.defaults = {index: cell for index, cell in enumerate(cells) if index and cell}
        return True
    while len(cells) > len(section.names) and not cells[-1]:
        cells.pop()
    if sum(map(bool, cells)) == 1 and " " in cells[0] and " since " not in cells[0]:
        return False  # a title, which a spreadsheet pads with empty cells
    # A row that is separated by spaces cannot have an empty cell under the time.
    missing = len(section.names) - len(cells)
    if missing not in (0, 1) or not any(map(_is_label, cells)):
        return False
    shift = missing if all(cells) and not is_time_label(cells[0].strip("()[]")) else 0
    for index, cell in enumerate(cells, shift):
        if cell and (_is_label(cell) or index not in section.labels):
            section.labels[index] = cell.strip("()[]")
    return True
