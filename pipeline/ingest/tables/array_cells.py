"""Arrays written inside one cell: `[1, 2, 3]`, `{1;2;3}`, `1 2 3` or `{x: 1, y: 2, z: 3}`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.table import Column, Table, is_text, matching
from pipeline.ingest.tables.cells import is_number
from pipeline.reading import CELLS, check_limit

_SAMPLE = 50
_WRAPPING = r"^\s*(?:[A-Za-z_][\w.]*\s*)?[\[{(][\s\[{(]*|[\s\]})]*[\]})]\s*$"  # as in array([1, 2])
_INNER_BRACKETS = r"np\.float\d*|[\[\]{}()\"']"
_NUMBER = r"(?i)^(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?nan|[-+]?inf)$"
_MEMBER = r"([A-Za-z_]\w*)\s*[:=]\s*"
_NO_VALUE = ("", "null", "none", "na", "n/a")


def with_arrays(table: Table, wanted: Sequence[str], times: Sequence[str] = ()) -> Table:
    """With each such column as an (N, width) array or, if it names its members, as `name.x` and so on.

    Numbers with no brackets around them count only in a `wanted` column, or if nothing is wanted.
    """
    stems = {stem for name in wanted for stem in (name, re.sub(r"\[\d+\]$|\.\w+$", "", name))}
    asked = {name for stem in stems for name in matching(stem, table.columns)}
    dated = {name for time in times for name in matching(time, table.columns)}
    columns: dict[str, Column] = {}
    for name, column in table.columns.items():
        found = None
        if is_text(column) and name not in dated:
            found = _arrays(table, name, bare=name in asked or not wanted)
        columns |= found or {name: column}
    return replace(table, columns=columns)


def _arrays(table: Table, name: str, bare: bool) -> dict[str, Column] | None:
    column = table.columns[name].fill_null("")
    sample = column[:_SAMPLE].filter(pc.match_substring_regex(column[:_SAMPLE], r"\d"))
    if len(sample) < min(_SAMPLE, len(column)) / 2:  # the first rows are mostly empty
        sample = column.filter(pc.match_substring_regex(column, r"\d"))[:_SAMPLE]
    texts = [text.strip() for text in sample.to_pylist()]
    # Some arrays look like grouped digits, but no column of grouped digits has many that look otherwise.
    if sum(bool(re.search(r"[\s;,|]", text)) and not is_number(text) for text in texts) <= len(texts) / 10:
        return None
    if not bare and not re.search(_WRAPPING, texts[0]):
        return None
    separator = next((mark for mark in ";|," if sum(mark in text for text in texts) > len(texts) / 2), " ")
    lengths, _, readable = _split(sample, separator)
    width, count = Counter(lengths[readable].tolist()).most_common(1)[0] if readable.any() else (0, 0)
    if width < 2 or count <= len(texts) / 2:
        return None
    check_limit(len(column) * width, CELLS, "values", table.path)
    lengths, numbers, readable = _split(column, separator)
    members = re.findall(_MEMBER, re.sub(_INNER_BRACKETS, "", texts[0]))
    whole = readable & (lengths == width)
    if len(set(members)) == width:  # a cell with its members in another order must not be read by position
        in_order = pc.match_substring_regex(column, r"\b" + r"\b.*\b".join(members) + r"\b")
        whole &= in_order.to_numpy(zero_copy_only=False)
    values = np.full((len(column), width), np.nan)
    values[whole] = numbers[np.repeat(whole, lengths)].reshape(-1, width)
    if (odd := ~whole & pc.match_substring_regex(column, r"\d").to_numpy(zero_copy_only=False)).any():
        table.warn(
            f"{odd.sum()} cell(s) of '{name}' are not arrays of {width} numbers and count as missing, "
            f"first at {table.place(np.argmax(odd))}."
        )
    if len(set(members)) == width:
        return {f"{name}.{member}": part for member, part in zip(members, values.T, strict=True)}
    return {name: values}


def _split(column: pa.Array, separator: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many parts each cell has, all the parts as numbers, and the cells that hold only numbers."""
    for pattern in (_WRAPPING, _INNER_BRACKETS, _MEMBER):
        column = pc.replace_substring_regex(column, pattern, "")
    column = pc.utf8_trim_whitespace(pc.replace_substring(column, "−", "-"))
    if separator != ",":
        column = pc.replace_substring(column, ",", ".")
    parts = pc.split_pattern_regex(column, r"\s+" if separator == " " else rf"\s*[{separator}]\s*")
    lengths, flat = pc.list_value_length(parts).to_numpy(), parts.flatten()
    numeric = pc.match_substring_regex(flat, _NUMBER)
    numbers = pc.if_else(numeric, pc.utf8_ltrim(flat, "+"), None).cast(pa.float64())
    known = pc.or_(numeric, pc.is_in(pc.utf8_lower(flat), pa.array(_NO_VALUE))).to_numpy(zero_copy_only=False)
    readable = np.logical_and.reduceat(known, np.cumsum(lengths) - lengths)
    return lengths, numbers.to_numpy(zero_copy_only=False), readable
