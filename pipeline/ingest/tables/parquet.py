"""Parquet files, whose expanded size is worked out before they are expanded."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adcs_ground.errors import InputError
from pipeline.ingest.table import Table, distinct_names, from_arrow
from pipeline.ingest.tables.time_statements import statements_in
from pipeline.ingest.tables.variables import text_attribute
from pipeline.ingest.unpacking import Content
from pipeline.reading import CELLS, ROWS, check_expansion, check_limit

_OF_THE_WRITER = re.compile(r"pandas$|ARROW:|PARQUET:|org\.apache")
_BYTES_OF_A_VALUE = 8  # every number becomes a float64


def read_parquet(file: Content) -> Table:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(pa.BufferReader(file.data))
        size = _least_size(about, file)
        # As dictionaries, a long text that is stored once and used in every row stays small until counted.
        leaves = [about.schema.column(index) for index in range(about.num_columns)]
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        reader = parquet.ParquetFile(pa.BufferReader(file.data), read_dictionary=texts)
        groups = [reader.read_row_group(index, use_threads=False) for index in range(about.num_row_groups)]
        table = pa.concat_tables(groups or [reader.schema_arrow.empty_table()])
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        size += sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
        check_expansion(size, len(file.data), file.path)
        columns = [from_arrow(_plain(column)) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError):
            raise
        raise InputError(f"is not a readable Parquet file ({error})", "Write it again.", file.path) from None
    fields = dict(zip(distinct_names(table.column_names), table.schema, strict=True))
    return Table(
        file.path,
        dict(zip(fields, columns, strict=True)),
        np.arange(1, table.num_rows + 1),
        scales={name: "UTC" for name, field in fields.items() if getattr(field.type, "tz", None)},
        statements={
            name: statements_in(_texts(field.metadata), [_texts(table.schema.metadata)])
            for name, field in fields.items()
        },
        labels={name: unit for name, field in fields.items() if (unit := _unit(field))},
    )


def _least_size(about: Any, file: Content) -> int:
    """The file states its sizes after run-length and dictionary coding, so the values are counted."""
    check_limit(about.num_rows, ROWS, "rows", file.path)
    size = values = 0
    for group in map(about.row_group, range(about.num_row_groups)):
        for index in range(group.num_columns):
            chunk, width = group.column(index), max(about.schema.column(index).length, _BYTES_OF_A_VALUE)
            size += max(chunk.total_uncompressed_size, chunk.num_values * width)
            values += chunk.num_values
    check_expansion(size, len(file.data), file.path)
    check_limit(values, CELLS, "cells", file.path)
    return size


def _text_bytes(array: pa.Array) -> int:
    if pa.types.is_dictionary(array.type):
        kind = array.type.value_type
        is_text = pa.types.is_string(kind) or pa.types.is_binary(kind) or pa.types.is_large_string(kind)
        lengths = pc.binary_length(array.dictionary).take(array.indices) if is_text else pa.array([0])
        return pc.sum(lengths).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) else 0


def _plain(column: pa.ChunkedArray) -> pa.Array:
    return (
        column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    ).combine_chunks()


def _texts(metadata: dict[bytes, bytes] | None) -> dict[str, bytes]:
    """Without what the writer keeps for itself."""
    keys = {key: key.decode(errors="replace") for key in metadata or {}}
    return {name: (metadata or {})[key] for key, name in keys.items() if not _OF_THE_WRITER.match(name)}


def _unit(field: pa.Field) -> str:
    return text_attribute(_texts(field.metadata), "units", "unit")
