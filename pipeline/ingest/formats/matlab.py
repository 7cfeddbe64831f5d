"""MATLAB's MAT-files: numeric arrays, alone or in structures. Version 7.3 needs the `hdf5` extra."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs_ground.errors import InputError
from pipeline.ingest.formats import hdf5
from pipeline.ingest.table import Table
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import NESTING, check_expansion

_HEADER_BYTES, _COMPRESSED = 128, 15


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    if file.data.startswith(b"MATLAB 7.3"):
        yield from hdf5.read(file, source, wanted)
        return
    from scipy.io import loadmat

    with reading_as("MATLAB", file), warnings.catch_warnings(action="ignore"):
        check_expansion(_expanded_size(file.data), len(file.data), file.path)
        saved = loadmat(io.BytesIO(file.data), simplify_cells=True)
        variables = dict(
            _arrays({name: value for name, value in saved.items() if not name.startswith("__")}, "")
        )
        try:
            tables = list(tables_by_time(file, variables, wanted, {}))
        except InputError as error:
            if "__function_workspace__" not in saved:
                raise
            remedy = (
                "MATLAB's tables and datetimes cannot be read: save plain arrays, with datenum for the time."
            )
            raise InputError(error.cause, remedy, file.path) from None
    yield from tables


def _expanded_size(data: bytes) -> int:
    """Each variable begins with its type and size, even when it is compressed (MAT-File Format, level 5)."""
    if not data.startswith(b"MATLAB"):
        return len(data)
    tag, at, total = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), _HEADER_BYTES, 0
    while at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size
        inside = (
            zlib.decompressobj().decompress(data[at : at + 1024], tag.size) if kind == _COMPRESSED else None
        )
        total += size if inside is None else tag.unpack(inside)[1]
        at += size
    return total


def _arrays(
    structure: dict[str, Any], prefix: str, notes: tuple[dict[str, str], ...] = ()
) -> Iterator[tuple[str, Variable]]:
    """A text beside the arrays, such as `time_system`, stands for an attribute of their structure."""
    notes = ({name: value for name, value in structure.items() if isinstance(value, str)}, *notes)
    for name, value in structure.items():
        if isinstance(value, list) and value and all(isinstance(record, dict) for record in value):
            value = {
                key: np.array([record.get(key) for record in value])
                for key in value[0]
                if len({np.shape(record.get(key)) for record in value}) == 1
            }
        if isinstance(value, dict) and prefix.count(".") < NESTING:
            yield from _arrays(value, f"{prefix}{name}.", notes)
        elif isinstance(value, np.ndarray) and value.ndim and not value.dtype.names:
            yield prefix + name, Variable(value.shape, value.itemsize, value.view, around=notes)
