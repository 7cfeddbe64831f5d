"""HDF5, and netCDF-4 and MATLAB 7.3 files, which are HDF5 inside. Needs the `hdf5` extra."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pipeline.ingest.table import Table
from pipeline.ingest.tables import pandas_hdf5
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time, text_attribute
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys

_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")
_STORED_BY_PANDAS = re.compile(r"block\d+_values|axis1|values_block_\d|(^|/)table/")


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    with reading_as("HDF5", file, extra="hdf5"):
        import h5py

        with h5py.File(io.BytesIO(file.data)) as root:
            tables = list(tables_by_time(file, _all_variables(root, wanted), wanted, {}))
    yield from tables


def _all_variables(root: Any, wanted: Sequence[str]) -> dict[str, Variable]:
    import h5py

    items: dict[str, Any] = {"": root}
    root.visititems(items.__setitem__)
    # Data that is kept in other files is never opened.
    datasets = {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
    }
    groups = {name: _attributes(item) for name, item in items.items() if isinstance(item, h5py.Group)}
    for name, dataset in datasets.items():
        if dataset.shape in ((), (1,)) and h5py.check_string_dtype(dataset.dtype):  # a note beside the data
            group, _, key = name.rpartition("/")
            groups[group][key] = dataset[()]
    of_pandas = [
        name for name, own in groups.items() if text_attribute(own, "pandas_type") in pandas_hdf5.KINDS
    ]
    if any(_STORED_BY_PANDAS.search(field) for field in wanted):
        of_pandas = []
    variables: dict[str, Variable] = {}
    for group in of_pandas:
        columns = pandas_hdf5.variables_of(items[group])
        variables |= {f"{group}/{name}".lstrip("/"): column for name, column in columns.items()}
    for name, dataset in datasets.items():
        if dataset.shape and not set(_groups_of(name)) & set(of_pandas):
            variables |= _variables(name, dataset)
    return {
        name: replace(
            variable, around=(*variable.around, *(groups.get(group, {}) for group in _groups_of(name)))
        )
        for name, variable in variables.items()
    }


def _groups_of(name: str) -> list[str]:
    """The nearest first."""
    parts = name.split("/")
    return ["/".join(parts[:depth]) for depth in reversed(range(len(parts)))]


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
                around=(attributes,),
            )
            for part in dataset.dtype.names
        }
    scales = [axis[0].name if len(axis) else "" for axis in dataset.dims]
    dimensions = (dataset.name,) if dataset.is_scale else tuple(scales) if all(scales) else ()
    load = partial(dataset.__getitem__, ())
    return {name: Variable(dataset.shape, dataset.dtype.itemsize, load, attributes, dimensions)}
