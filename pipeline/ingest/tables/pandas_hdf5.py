"""The tables that pandas's `to_hdf` writes, in its fixed and its table format, as named arrays."""

import io
import pickle
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pipeline.ingest.tables.time_statements import text_of
from pipeline.ingest.tables.variables import Variable

KINDS = ("frame", "frame_table")


class _Inert:
    """Stands for every class and function that a pickle names, so that reading one runs no code."""

    state: Any = ()

    def __init__(self, *arguments: Any) -> None:
        pass

    def __call__(self, *arguments: Any) -> "_Inert":
        return self

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return _Inert


def variables_of(group: Any) -> dict[str, Variable]:
    """By the names of the columns. An index with no name is `index`."""
    is_fixed = text_of(group.attrs["pandas_type"]) == "frame"
    return dict(_of_fixed(group) if is_fixed else _of_table(group))


def _of_fixed(group: Any) -> Iterator[tuple[str, Variable]]:
    if "axis1" in group:
        index, name = group["axis1"], text_of(group["axis1"].attrs.get("name", ""))
        load, rows = partial(index.__getitem__, ()), len(index)
        yield "index" if name in ("", "N.") else name, _column(load, rows, index.attrs, "kind")
    else:  # an index of several levels, which is not read
        rows = len(group["axis1_label0"])
    for number in range(int(group.attrs["nblocks"])):
        block = group[f"block{number}_values"]
        for place, name in enumerate(group[f"block{number}_items"]):
            yield text_of(name), _column(partial(_of_block, block, place), rows, block.attrs, "value_type")


def _of_block(block: Any, place: int) -> np.ndarray:
    if block.dtype.kind != "O":
        return block[()] if block.ndim == 1 else block[:, place]
    # Text is a pickled array, whose state ends in its cells.
    _, shape, _, _, cells = _unpickled(block[0].tobytes()).state
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    return np.array(texts, dtype=object).reshape(shape[0], -1)[:, place]


def _of_table(group: Any) -> Iterator[tuple[str, Variable]]:
    table, about = group["table"], _unpickled(bytes(group.attrs["info"]))
    for part in table.dtype.names:
        own = about.get(part, {})
        if part == "index":
            names, key = [own.get("index_name") or "index"], "index_kind"
        else:
            names, key = _unpickled(bytes(table.attrs[f"{part}_kind"])), f"{part}_dtype"
        attributes = {key: table.attrs[key]} | ({"tz": ""} if own.get("tz") else {})
        for place, name in enumerate(names):
            yield str(name), _column(partial(_of_records, table, part, place), len(table), attributes, key)


def _of_records(table: Any, part: str, place: int) -> np.ndarray:
    return table[part].reshape(len(table), -1)[:, place]


def _column(load: Any, rows: int, attributes: Any, type_key: str) -> Variable:
    """Dates are stored as counts, and in UTC if they have a zone."""
    kind = text_of(attributes.get(type_key, ""))
    if not kind.startswith("datetime64"):
        return Variable((rows,), 8, load)
    unit = kind.partition("[")[2].partition(",")[0].rstrip("]") or "ns"
    is_utc = "tz" in attributes and text_of(attributes["tz"]) != "N."
    return Variable((rows,), 8, lambda: load().astype(f"datetime64[{unit}]"), is_utc=is_utc)


def _unpickled(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()
