"""What each column of a field list means."""

import re
from dataclasses import dataclass
from pathlib import Path

from adcs_ground.errors import InputError
from pipeline.ingest.table import Table, plain
from pipeline.ingest.tables.delimited import read_delimited

_ROLES = {  # the first that fits a heading, without its brackets, spaces and underscores
    "name": "(field|parameter|item)?name|mnemonic|field|parameter",
    "type": "(data|field)?type",
    "bits": "bit(length|size|width)|datasize|n?bits|(length|size|width)(in)?bits",
    "bytes": "byte(length|size|width)|n?bytes|(length|size|width)(in)?bytes",
    "bit": "bitoffset|startbit|offset(in)?bits?",
    "bias": "(cal(ibration)?|add|value|eng)offset|intercept",
    "byte": "(byte)?offset.*|startbyte",
    "order": "byteorder|endian(ness|ess)?",
    "signed": "(is)?signed",
    "count": "count|array(size|length)|elements",
    "scale": "scale",
    "gain": "gain|slope|multiplier|(scale|scaling|conversion)?factor|scaling",
    "unit": "(eng(ineering)?)?units?",
}
_ONLY_DESCRIBES = re.compile(
    r"descr|comment|note|remark|label|subsystem|source|limit|alarm|^(min|max|id|no|index|column\d+)$"
)

Row = dict[str, str]
"""One field's cells, by the role of their column."""


@dataclass(frozen=True)
class ListedRows:
    rows: dict[str, Row]
    """By their place in the file."""
    has_bare_offset: bool
    """A column is headed only `offset`, which may be a place or a calibration. It has the role `byte`."""
    notes: tuple[str, ...]


def is_field_list(text: str, path: Path) -> bool:
    """Going by its headings, so that a list with a fault in it is still known as one."""
    try:
        roles = _roles(_table(text, path))
    except InputError:
        return False
    return {"name", "type"} <= roles.keys() and not any(
        re.search("time|value", name, re.IGNORECASE) for name in _table(text, path).columns
    )


def listed_rows(text: str, path: Path) -> ListedRows:
    table = _table(text, path)
    roles = _roles(table)
    if not len(table) or not {"name", "type"} <= roles.keys():
        remedy = "A field list has the columns name, data_type and bit_length, and a row for each field."
        raise InputError("is neither XTCE nor a field list", remedy, path)
    if table.account.warnings:
        raise InputError(
            table.account.warnings[0].partition(": ")[2], 'Quote a type such as "int(4, 3)".', path
        )
    cells = {
        heading: [cell.strip() for cell in column.to_pylist()] for heading, column in table.columns.items()
    }
    rows = {
        table.place(index): {role: cells[heading][index] for role, heading in roles.items()}
        for index in range(len(table))
    }
    unknown = [
        f"'{heading}'"
        for heading in cells
        if heading not in roles.values()
        and any(cells[heading])
        and not _ONLY_DESCRIBES.search(plain(heading))
    ]
    note = (
        f"{path.name}: the column(s) {', '.join(unknown)} are not read. "
        "Put any conversion in a sensor's scale and offset."
    )
    return ListedRows(
        {place: row for place, row in rows.items() if any(row.values())},
        plain(roles.get("byte", "")) == "offset",
        (note,) if unknown else (),
    )


def _table(text: str, path: Path) -> Table:
    return read_delimited(path, text, ("name", "mnemonic", "type", "data_type"), one_header=True)


def _roles(table: Table) -> dict[str, str]:
    """The heading that has each role. Of two, the first has it, unless it is a bare `offset` or `field`."""
    roles: dict[str, str] = {}
    for heading in sorted(
        table.columns, key=lambda heading: plain(heading) in ("offset", "field", "parameter")
    ):
        bare = re.sub(r"[()\[\]]", "", plain(heading))
        if role := next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, bare)), None):
            roles.setdefault("bias" if bare == "offset" and "byte" in roles else role, heading)
    return roles
