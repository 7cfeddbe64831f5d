"""Every decoded row of a source as CSV, with nothing cleaned away."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from adcs_ground.errors import InputError
from adcs_ground.time import to_iso
from pipeline.ingest.cleaning import SourceCount
from pipeline.ingest.files import required_files
from pipeline.ingest.orbits import orbit_from_files
from pipeline.ingest.rows import dated_rows
from pipeline.ingest.table import Account, Column, Context, as_matrix, is_text
from pipeline.mission import Mission
from pipeline.reading import ROWS, check_limit

# A spreadsheet would run a cell that starts so, in ASCII or in full width, unless it is one signed number.
_FORMULA = r"^(\s*[-+=@＝＋－＠]|[\t\r\n])"
_SIGNED_NUMBER = r"^ *[-+][\d.,]+([eE][-+]?\d+)?( *[\pL°%]+(/\pL+)?)? *$"


def export_source(mission: Mission, name: str, target: Path) -> tuple[SourceCount, list[str]]:
    """Write `time` and then the fields, in the order of the files. Returns the count and any warnings."""
    account, parts, context = Account(), [], Context()
    with suppress(InputError):  # the orbit only serves to place a GPS week that has rolled over
        context.era = orbit_from_files(mission).span if mission.sources[name].time.format == "gps" else None
    for path in required_files(mission, f"sources.{name}", mission.sources[name].files):
        for table, times, undated in dated_rows(mission, name, path, context):
            account.add(table.account)
            if len(table):
                undated.pop("time out of sequence", None)
                no_time = np.any(list(undated.values()), axis=0)
                columns = {"time": pa.array(to_iso(np.where(no_time, 0, times)), mask=no_time)}
                for field, column in table.columns.items():
                    columns |= _flat("time_field" if field == "time" else field, column)
                parts.append(columns)
                check_limit(
                    sum(len(part["time"]) for part in parts), ROWS, "rows with the files before it", path
                )
    names = list(dict.fromkeys(field for part in parts for field in part)) or ["time"]
    schema = pa.schema([(heading, pa.string()) for heading in _inert(pa.array(names)).to_pylist()])
    quoted = any(_needs_quotes(cells) for part in parts for cells in [pa.array(names), *part.values()])
    style = "needed" if quoted else "none"
    with target.open("wb") as file:
        heading = ",".join('"' + name.replace('"', '""') + '"' if quoted else name for name in schema.names)
        file.write(f"{heading}\n".encode())
        for part in parts:
            whole = pa.table([part.get(field, pa.nulls(len(part["time"]))) for field in names], schema.names)
            csv.write_csv(whole, file, csv.WriteOptions(include_header=False, quoting_style=style))
    rows = sum(len(part["time"]) for part in parts)
    return SourceCount(
        rows + account.dropped.total(), rows, dict(account.dropped), account.details
    ), account.warnings


def _flat(name: str, column: Column) -> dict[str, pa.Array]:
    if is_text(column):
        return {name: _inert(column)}
    if column.ndim > 1:
        return {
            key: cells
            for index, part in enumerate(as_matrix(column).T)
            for key, cells in _flat(f"{name}[{index}]", part).items()
        }
    with np.errstate(invalid="ignore"):
        # As float64, a float32's digits are those of its exact value.
        return {
            name: pa.array(column.astype(float) if column.dtype.kind in "fb" else column, from_pandas=True)
        }


def _inert(text: pa.Array) -> pa.Array:
    guarded = pc.replace_substring_regex(text, _FORMULA, r"'\1")
    return pc.if_else(pc.match_substring_regex(text, _SIGNED_NUMBER), text, guarded)


def _needs_quotes(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) and bool(
        pc.any(pc.match_substring_regex(cells, '[",\r\n]')).as_py()
    )
