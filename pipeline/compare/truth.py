"""A table of true attitudes, as `simulate` writes it."""

from pathlib import Path

import numpy as np
import pandas as pd

from adcs_ground.errors import InputError
from adcs_ground.rotations import norm, unit
from adcs_ground.stored.columns import QUATERNION
from adcs_ground.time import from_utc
from pipeline.compare.scoring import Reference

_REMEDY = "Give a CSV with the columns time (ISO 8601 UTC), qx, qy, qz and qw (body to GCRF)."


def read_truth(path: Path) -> Reference:
    """Rows with no quaternion are passed over, so an attitude.csv will do."""
    try:
        with path.open("rb") as file:
            table = pd.read_csv(file, usecols=["time", *QUATERNION]).dropna()
        quaternions = table[list(QUATERNION)].to_numpy(dtype=float)
        times, rows = np.unique(from_utc(table["time"].to_numpy()), return_index=True)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", _REMEDY, path) from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"is not a table of attitudes: {str(error).splitlines()[0][:200]}", _REMEDY, path
        ) from None
    if np.any(wrong := ~(np.abs(norm(quaternions) - 1) < 1e-3)):
        raise InputError("has no unit quaternion", _REMEDY, path, f"row {table.index[np.argmax(wrong)] + 1}")
    return Reference(path.name, times, unit(quaternions[rows]), np.zeros((len(times), 3)))
