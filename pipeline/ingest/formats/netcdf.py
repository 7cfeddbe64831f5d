"""Classic netCDF. A netCDF-4 file is HDF5, and is told by its first bytes."""

import io
from collections.abc import Iterator, Sequence

from pipeline.ingest.table import Table
from pipeline.ingest.tables.variables import Variable, reading_as, tables_by_time
from pipeline.ingest.unpacking import Content
from pipeline.mission.sources import SourceKeys


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    from scipy.io import netcdf_file

    with reading_as("netCDF", file), netcdf_file(io.BytesIO(file.data), mmap=False) as root:
        # scipy has no public way to list attributes.
        variables = {
            name: Variable(
                stored.shape, stored.itemsize(), stored.data.copy, stored._attributes, stored.dimensions
            )
            for name, stored in root.variables.items()
        }
        tables = list(tables_by_time(file, variables, wanted, root._attributes))
    yield from tables
