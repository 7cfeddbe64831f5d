"""Where a line of sight pointed, as a CSV table."""

from pathlib import Path

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.history import AttitudeHistory, quality_names
from adcs_ground.pointing import pointing_of
from pipeline.products.tables import csv_bytes
from pipeline.products.user_tables import Answer, TimedTable, written_times

_DECIMALS = 7  # of a degree: a centimetre on the ground


def point_table(product: Path, boresight: Floats, path: Path | None, time_column: str) -> Answer:
    """The table of `AttitudeHistory.pointing`, with a first column of times.

    Args:
        product: Anything that `AttitudeHistory.read` takes.
        boresight: The line of sight in body axes.
        path: A table with the times to use. Without one, they are those of the product.
        time_column: The name of that table's column of times.
    """
    timed = TimedTable.read(path, time_column) if path else None
    attitude = timed.attitude_from(product) if timed else AttitudeHistory.read(product)
    columns = {name: values.round(_DECIMALS) for name, values in pointing_of(attitude, boresight).items()}
    table = {"time": written_times(attitude.times), **columns, "quality": quality_names(attitude.quality)}
    notes = [f"{attitude.known.sum():,} of {len(attitude):,} rows have an attitude."]
    if attitude.known.any() and np.isnan(attitude.position_gcrf).all():
        notes.append(
            "This product has no position, so the ground, nadir and velocity columns are empty. "
            "attitude.parquet has the position, and the whole covariance."
        )
    elif on_earth := np.isfinite(columns["latitude_deg"]).sum():
        notes.append(
            f"The line of sight meets the Earth in {on_earth:,}. ground_sigma_km is from the attitude alone, "
            "and the orbit's error adds to it."
        )
    else:
        notes.append("The line of sight never meets the Earth.")
    return Answer(csv_bytes(table), (*notes, *(timed.notes if timed else ())))
