"""JSON: an object on each line, an array of objects, or a server's reply that holds the rows."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.table import Account, Table, columns_of, flattened, matching
from pipeline.ingest.tables.headers import stated_time_label
from pipeline.reading import NESTING, split_lines

_NEXT_PAGE = ("next", "next_page", "nextPageToken", "continuationToken")


def read_json(path: Path, text: str, wanted: Sequence[str]) -> Table:
    """Nested keys are joined with dots."""
    whole = _loads(text, path)
    if whole is None:
        lines = enumerate(split_lines(text, path), 1)
        items = {number: _loads(line.rstrip(", "), path) for number, line in lines if line.strip()}
    else:
        items = dict(enumerate(whole if isinstance(whole, list) else [whole], 1))
    account, records, places, is_reply = Account(), [], [], False
    for number, item in items.items():
        inside = _rows_inside(item, wanted, alone=len(items) == 1)
        is_reply = inside is not None
        for record in [item] if inside is None else inside:
            if isinstance(record, dict):
                records.append(flattened(record, path))
                places.append(len(records) if is_reply else number)
            else:
                account.drop("not a JSON object")
    if not records and text.strip() and not is_reply:
        raise InputError("holds no JSON object", "Write one whole object on each line.", path)
    place_name = "line" if whole is None and not is_reply else "item"
    table = Table(path, columns_of(records, path), np.array(places, dtype=np.int64), place_name, account)
    if not is_reply:
        return table
    reply = list(items.values())[-1]
    if any(map(reply.get, _NEXT_PAGE)):
        table.warn("is a page of a longer reply. Check that the next page is among the source's files.")
    about = ([key, value] for key, value in reply.items() if isinstance(value, str))
    return replace(table, time_label=stated_time_label(about))


def _rows_inside(item: Any, wanted: Sequence[str], alone: bool, depth: int = 0) -> list[Any] | None:
    """The rows of a reply, or None for an object that is a row itself."""
    if not isinstance(item, dict) or depth > NESTING:
        return None
    if not (alone or item.keys() & {"results", *_NEXT_PAGE}):
        return None
    lists = {key: value for key, value in item.items() if isinstance(value, list)}
    names, rows = lists.get("columns"), lists.get("values", lists.get("data"))
    if names and rows is not None and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return [dict(zip(map(str, names), row, strict=True)) for row in rows]
    time = matching(wanted[0], item) if wanted else []
    if (time and time[0] in lists) or (not wanted and len(lists) == len(item) > 1):  # a list for each column
        count = len(lists[time[0]] if time else next(iter(lists.values())))
        columns = {key: value for key, value in lists.items() if len(value) == count}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if time or (wanted and any(wanted[0].startswith(f"{key}.") for key in item)):
        return None
    records = max(
        (value for value in lists.values() if all(isinstance(item, dict) for item in value)),
        key=len,
        default=None,
    )
    if records is None:
        nested = (_rows_inside(value, wanted, alone, depth + 1) for value in item.values())
        return next((found for found in nested if found), None)
    deeper = [
        _rows_inside(record, wanted, True, depth + 1)
        for record in records
        if record.keys() & {"series", "columns"}
    ]
    return [row for found in deeper for row in found or ()] or records


def _loads(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None
    except RecursionError:
        raise InputError(f"is nested more than {NESTING} levels deep", "Flatten it.", path) from None
