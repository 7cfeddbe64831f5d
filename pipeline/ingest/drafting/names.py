"""Reading meaning into field names, and numbers out of fields that may not hold any."""

import re
from collections.abc import Iterator

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.errors import InputError
from pipeline.ingest.table import Table, is_text, split_unit
from pipeline.ingest.tables.cells import Cells
from pipeline.ingest.tables.unit_labels import unit_in_name
from pipeline.mission.sources import SourceKeys, TimeKeys
from pipeline.mission.units import known_unit

_AXES = ("xyzw", "0123", "1234", "xyz", "123", "012", "xyz0")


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


def groups(table: Table, names: dict[str, str]) -> Iterator[tuple[str, list[str]]]:
    """Fields that differ only in an axis or an index, and arrays of three or four, each with its stem."""
    stems: dict[str, dict[str, str]] = {}
    for name, text in names.items():
        column = table.columns[name]
        if not is_text(column) and column.shape[-1:] in ((3,), (4,)) and column.ndim > 1:
            yield text, [name]
        elif found := re.fullmatch(r"(.*?)_?([xyzw0-4])", text) or re.fullmatch(
            r"(.*?(?:^|_)[bqv]?)w?([xyzw0-4])_.*", text
        ):
            stems.setdefault(found[1] + text[found.end(2) :] or "w", {})[found[2]] = name
        elif found := re.fullmatch(r"(.*q(?:uat|uaternion)?)_?(s|r|i|j|k|real|scalar)", text):
            stems.setdefault(found[1], {})[{"i": "x", "j": "y", "k": "z"}.get(found[2], "w")] = name
    for stem, members in stems.items():
        if axes := next((axes for axes in _AXES if set(axes) == set(members)), ""):
            yield stem, [members[axis] for axis in axes]


def label_of(table: Table, field: str) -> str | None:
    """The unit that the table, the field's definition, its cells or the end of its name give."""
    column = table.columns[field]
    cell = (column[0].as_py() or "") if is_text(column) and len(column) else ""
    labels = (
        *table.labels_of(field),
        table.units.get(field, ""),
        re.sub(r"^[-+\d.,eE ]+", "", cell),
        unit_in_name(field),
    )
    return next(filter(None, map(known_unit, labels)), None)
