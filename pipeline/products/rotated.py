"""A user's table of vectors in body axes, rotated to another frame."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from adcs_ground.errors import InputError
from pipeline.ingest.table import Table, is_text
from pipeline.ingest.tables.cells import Cells
from pipeline.products.text import identifier
from pipeline.products.user_tables import Answer, TimedTable, written_times


def rotate_table(product: Path, path: Path, frame: str, columns: Sequence[str], time_column: str) -> Answer:
    """One row for each of the table's: its time, its vectors in `frame`, the attitude's sigma and quality.

    Each of `columns` names one vector: three columns with commas between, or one that holds arrays.
    """
    vectors = [[name.strip() for name in vector.split(",")] for vector in columns]
    timed = TimedTable.read(path, time_column, [name for vector in vectors for name in vector])
    attitude = timed.attitude_from(product)
    result = pd.DataFrame({"time": written_times(timed.times)})
    for names in vectors or _vectors_by_name(timed.table, time_column):
        values = Cells(timed.table, timed.source).numbers(names)
        if values.shape[1] != 3:
            raise InputError(
                f"{','.join(names)} is not a vector", "Name three columns: --columns x,y,z.", path
            )
        rotated = attitude.rotate(values, frame).reset_index()
        labels = names if len(names) == 3 else [f"{names[0]}_{axis}" for axis in "xyz"]
        for axis, label in zip("xyz", labels, strict=True):
            heading = f"{identifier(label)}_{frame.lower()}"
            result[f"{heading}_{result.shape[1]}" if heading in result else heading] = rotated[axis]
    result = result.assign(sigma_deg=rotated["sigma_deg"], quality=rotated["quality"])
    done = (result["quality"] != "none").sum()
    note = f"Rotated {done:,} of {len(result):,} rows to {frame.upper()}."
    if done < len(result):
        note += " The rest have no attitude in that frame at their time, and are empty."
    csv = result.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    return Answer(csv.encode(), (note, *timed.notes))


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
