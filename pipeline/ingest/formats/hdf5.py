"""HDF5, and netCDF-4 and MATLAB 7.3 files, which are HDF5 inside. Needs the `hdf5` extra."""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pipeline.ingest.table import Table
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time, text_attribute
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys

_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    with reading_as("HDF5", file, extra="hdf5"):
        import h5py

        with h5py.File(io.BytesIO(file.data)) as root:
            variables: dict[str, Variable] = {}

            def note(name: str, item: Any) -> None:
                # Data that is kept in other files is never opened.
                if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
                    variables.update(_variables(name, item))

            root.visititems(note)
            tables = list(tables_by_time(file, variables, wanted, _attributes(root)))
    yield from tables


def _attributes(item: Any) -> dict[str, Any]:
    return {key: item.attrs[key] for key in item.attrs if key not in _LINKS}


def _variables(name: str, dataset: Any) -> dict[str, Variable]:
    """One, or one for each field of a compound dataset."""
    attributes = _attributes(dataset)
    if name.startswith("#") or text_attribute(attributes, "name").startswith("This is a netCDF dimension"):
        return {}
    if text_attribute(attributes, "matlab_class"):
        name = name.replace("/", ".")  # the fields of a structure, as in older MATLAB files
    if dataset.dtype.names:
        return {
            f"{name}/{part}": Variable(
                dataset.shape + dataset.dtype[part].shape,
                dataset.dtype[part].base.itemsize,
                partial(dataset.__getitem__, part),
            )
            for part in dataset.dtype.names
        }
    scales = [axis[0].name if len(axis) else "" for axis in dataset.dims]
    dimensions = (dataset.name,) if dataset.is_scale else tuple(scales) if all(scales) else ()
    load = partial(dataset.__getitem__, ())
    return {name: Variable(dataset.shape, dataset.dtype.itemsize, load, attributes, dimensions)}
