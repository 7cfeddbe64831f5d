"""attitude.csv and attitude.parquet."""

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv, parquet

from adcs_ground import __version__
from adcs_ground.history import AttitudeHistory
from adcs_ground.spin import Spin
from adcs_ground.stored import columns as layout
from adcs_ground.time import to_iso, to_unix_ns
from pipeline.products.clock import clock_figures
from pipeline.products.instruments import InstrumentColumns

_CSV_DECIMALS = {
    **dict.fromkeys(layout.QUATERNION, 10),
    **dict.fromkeys(layout.RATE, 11),
    **dict.fromkeys(layout.SIGMA, 7),
}


def write_csv(history: AttitudeHistory, path: Path) -> None:
    columns = layout.main_columns(history)
    columns |= {name: np.round(columns[name], decimals) for name, decimals in _CSV_DECIMALS.items()}
    path.write_bytes(csv_bytes({"time": to_iso(history.times), **columns}))


def csv_bytes(columns: dict[str, NDArray[Any]]) -> bytes:
    """A table with a header. No name or text in the `columns` may need quotes."""
    file = io.BytesIO()
    file.write(",".join(columns).encode() + b"\n")
    csv.write_csv(
        pa.table(_arrow(columns)), file, csv.WriteOptions(include_header=False, quoting_style="none")
    )
    return file.getvalue()


def write_parquet(
    history: AttitudeHistory,
    spin: Spin | None,
    spacecraft_name: str,
    path: Path,
    instruments: Sequence[InstrumentColumns] = (),
) -> None:
    """Write the `history`, with the columns of its `spin` and those of each of the `instruments`."""
    columns = layout.main_columns(history)
    columns["time_tai_ns"] = history.times
    columns |= {name: history.covariance[:, row, column] for name, (row, column) in layout.COVARIANCE.items()}
    columns |= layout.named(layout.POSITION, history.position_gcrf)
    columns |= layout.named(layout.VELOCITY, history.velocity_gcrf)
    for name, bias in history.biases.items():
        columns |= layout.named(layout.bias_columns(name), bias)
    columns |= spin.columns() if spin else {}
    for instrument in instruments:
        columns |= {f"{instrument.name}_{key}": values for key, values in instrument.columns.items()}
    clock = clock_figures(history)
    metadata = {
        "format_version": layout.FORMAT_VERSION,
        "software": f"adcs-ground {__version__}",
        "spacecraft": spacecraft_name,
        "estimator": history.estimator,
        "sigma_limits_deg": history.sigma_limits_deg,
        "biases": list(history.biases),
        "instruments": {instrument.name: instrument.keys.model_dump() for instrument in instruments},
        "conventions": layout.CONVENTIONS,
        "clock": clock if clock and clock["times_corrected"] else None,
    }
    utc = pa.array(to_unix_ns(history.times), pa.timestamp("ns", "UTC"))
    table = pa.table({"time": utc, **_arrow(columns)}, metadata={layout.METADATA_KEY: json.dumps(metadata)})
    parquet.write_table(table, path, compression="zstd", use_dictionary=["quality", "flags"])


def _arrow(columns: dict[str, NDArray[Any]]) -> dict[str, pa.Array]:
    """NaN becomes a missing value."""
    return {
        name: pa.array(values, pa.string() if values.dtype.kind in "OU" else None, from_pandas=True)
        for name, values in columns.items()
    }
