"""A user's table of vectors in body axes, rotated to another frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from adcs_ground.errors import InputError
from adcs_ground.history import NO_TIME, AttitudeHistory, quality_names
from adcs_ground.rotations import apply, to_matrix
from adcs_ground.time import describe, to_iso
from pipeline.ingest.formats import read_tables
from pipeline.ingest.table import Table, is_text
from pipeline.ingest.tables.cells import Cells
from pipeline.ingest.times.clocks import read_times
from pipeline.ingest.times.scales import NO_ZONE
from pipeline.mission.sources import SourceKeys
from pipeline.products.text import identifier
from pipeline.staging import replace_file


@dataclass(frozen=True)
class Rotated:
    csv: str
    notes: tuple[str, ...]
    source: Path

    def save(self, path: Path) -> None:
        if path.exists() and (path.samefile(self.source) or not path.is_file()):
            raise InputError("is the table itself, or not a file", "Give --out another name.", path)
        try:
            replace_file(path, self.csv.encode())
        except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot be written ({error.strerror})", "Check its folder.", path) from None


def rotate_table(
    history: AttitudeHistory, path: Path, frame: str, columns: Sequence[str], time_column: str
) -> Rotated:
    """One row for each of the table's: its time, its vectors in `frame`, the attitude's sigma and quality.

    Each of `columns` names one vector: three columns with commas between, or one that holds arrays.
    """
    vectors = [[name.strip() for name in each.split(",")] for each in columns]
    source = SourceKeys.model_validate({"files": path.name, "time": {"field": time_column}})
    table, *others = read_tables(path, source, [time_column, *(name for each in vectors for name in each)])
    if any(map(len, others)):
        raise InputError("holds several tables", "Give each in a file of its own.", path)
    if len(table) == 0:
        raise InputError("has no rows", "Give a table of times and vectors.", path)
    try:
        times, undated = read_times(table, source)
    except InputError as error:  # its remedy speaks of a mission file
        remedy = "Name the column with --time, and write its UTC times as 2026-03-14T15:09:26.5Z."
        raise InputError(error.cause, remedy, path, error.place) from None
    dated = ~np.any(list(undated.values()), axis=0)
    attitude = history.at(np.where(dated, times, NO_TIME))
    if not attitude.known.any():
        span = f"{describe(history.times[0])} to {describe(history.times[-1])}" if len(history) else "nothing"
        raise InputError("has no time at which the attitude is known", f"The product covers {span}.", path)

    to_frame = to_matrix(attitude.quaternions_in(frame))
    result = pd.DataFrame({"time": np.where(dated, to_iso(np.where(dated, times, 0)), "")})
    for names in vectors or _vectors_by_name(table, time_column):
        values = Cells(table, source).numbers(names)
        if values.shape[1] != 3:
            raise InputError(
                f"{','.join(names)} is not a vector", "Name three columns: --columns x,y,z.", path
            )
        labels = names if len(names) == 3 else [f"{names[0]}_{axis}" for axis in "xyz"]
        for label, component in zip(labels, apply(to_frame, values).T, strict=True):
            heading = f"{identifier(label)}_{frame.lower()}"
            result[f"{heading}_{result.shape[1]}" if heading in result else heading] = component
    result = result.assign(sigma_deg=attitude.total_sigma_deg, quality=quality_names(attitude.quality))
    notes = [
        f"Rotated {attitude.known.sum():,} of {len(table):,} rows to {frame.upper()}."
        + ("" if attitude.known.all() else " The rest have no attitude at their time, and are empty."),
        *([f"{np.sum(~dated):,} rows have no readable time."] if not dated.all() else []),
        *(f"Left out {count:,} rows: {reason}." for reason, count in table.account.dropped.items()),
        # The usual notice about the zone speaks of a mission file.
        *(f"{path.name}: {NO_ZONE}." if NO_ZONE in text else text for text in table.account.warnings),
    ]
    return Rotated(result.to_csv(index=False, float_format="%.10g", lineterminator="\n"), tuple(notes), path)


def _vectors_by_name(table: Table, time_column: str) -> list[list[str]]:
    """Columns of 3-vectors, and names that differ only in x, y and z. Failing those, the only three."""
    found = [
        [name] for name, column in table.columns.items() if not is_text(column) and column.shape[1:] == (3,)
    ]
    for name in table.columns:
        for place, letter in enumerate(name):
            axes = {"x": "xyz", "X": "XYZ"}.get(letter, "")
            trio = [name[:place] + axis + name[place + 1 :] for axis in axes]
            if trio and all(each in table.columns for each in trio):
                found.append(trio)
    others = [name for name in table.columns if name != table.find(time_column)]
    if not found and len(others) == 3:
        return [others]
    if not found:
        cause = f"has no x, y and z among its columns ({', '.join(list(table.columns)[:20])})"
        raise InputError(cause, "Name the vector's three with --columns A,B,C.", table.path)
    return found
