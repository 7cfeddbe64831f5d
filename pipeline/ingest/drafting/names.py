"""Reading meaning into field names, and numbers out of fields that may not hold any."""

import re

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.errors import InputError
from pipeline.ingest.cells import Cells
from pipeline.ingest.table import Table, split_unit
from pipeline.mission.sources import SourceKeys, TimeKeys


def words(name: str) -> str:
    """`MagX (nT)` as `mag_x`. A sign before an axis is spelled `p` or `m`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", split_unit(name)[0]).lower()
    text = re.sub(r"(?:^|(?<=[ _]))-(?=[xyz]\b)", "m", re.sub(r"\+(?=[xyz])", "_p", text))
    return "_".join(re.findall(r"[a-z0-9]+", text))


def numbers(table: Table, fields: list[str]) -> Floats | None:
    try:
        return Cells(table, SourceKeys(files=("",), time=TimeKeys(field=""))).numbers(fields)
    except InputError:
        return None


def median(values: Floats | None) -> float:
    finite = np.empty(0) if values is None else values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else np.nan
