"""The columns of attitude.csv and attitude.parquet, for both writing and reading."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats
from adcs_ground.attitude_table import AttitudeTable, Flag, quality_names
from adcs_ground.errors import InputError
from adcs_ground.rotations import continuous

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
METADATA_KEY = b"adcs_ground"
CONVENTIONS = {
    "quaternion": "Hamilton, scalar last, body to GCRF",
    "rate": "of the body relative to GCRF, in body axes",
    "covariance": "of the attitude error, a small rotation in body axes",
    "position": "GCRF",
    "time": "UTC; a leap second repeats 23:59:59",
    "time_tai_ns": "nanoseconds of TAI since 1970-01-01T00:00:00 TAI",
}

QUATERNION = ("qx", "qy", "qz", "qw")
RATE = ("wx_rad_s", "wy_rad_s", "wz_rad_s")
SIGMA = ("sigma_x_deg", "sigma_y_deg", "sigma_z_deg")
POSITION = ("x_m", "y_m", "z_m")
VELOCITY = ("vx_m_s", "vy_m_s", "vz_m_s")
COVARIANCE = {
    f"cov_{'xyz'[row]}{'xyz'[column]}_rad2": (row, column) for row in range(3) for column in range(row, 3)
}


def check_version(found: int, known: int, path: Path) -> None:
    if found > known:
        raise InputError(
            f"has format version {found}, newer than this release reads", "Upgrade adcs-ground.", path
        )


def bias_columns(name: str) -> tuple[str, ...]:
    """`mag_bias_nT` has the columns `mag_bias_x_nT`, `mag_bias_y_nT` and `mag_bias_z_nT`."""
    head, word, unit = name.rpartition("_bias")
    return tuple(f"{head}{word}_{axis}{unit}" if word else f"{name}_{axis}" for axis in "xyz")


def named(names: tuple[str, ...], values: Floats) -> dict[str, Floats]:
    return dict(zip(names, np.ascontiguousarray(values.T), strict=True))


def main_columns(history: AttitudeTable) -> dict[str, NDArray[Any]]:
    """Those of attitude.csv, after the time."""
    return {
        **named(QUATERNION, history.quaternions),
        **named(RATE, history.rates),
        **named(SIGMA, history.sigma_deg),
        "quality": quality_names(history.quality),
        "flags": flag_names(history.flags),
    }


def flag_names(flags: NDArray[np.uint16]) -> NDArray[np.object_]:
    """Such as `eclipse|outlier`."""
    distinct, which = np.unique(flags, return_inverse=True)
    names = ["|".join(str(flag.name).lower() for flag in Flag if flag & int(bits)) for bits in distinct]
    return np.array(names, dtype=object)[which]


def flag_bits(text: str) -> int:
    """The inverse of `flag_names`. A later release may add flags, which are passed over."""
    return sum(Flag.__members__.get(word, 0) for word in set(text.upper().split("|")))


def data_frame(history: AttitudeTable, quaternions: Floats, euler: str | None, mrp: bool) -> "pd.DataFrame":
    """The main columns, with these `quaternions` in place of the history's."""
    import pandas as pd
    from scipy.spatial.transform import Rotation

    quaternions = continuous(quaternions)
    columns = main_columns(history) | named(QUATERNION, quaternions)
    known = np.isfinite(quaternions[:, 3])
    rotation = Rotation.from_quat(np.where(known[:, None], quaternions, [0.1, 0.2, 0.3, 1.0]))
    blank = np.where(known, 0, np.nan)[:, None]
    if euler:
        names = tuple(f"euler{number}_{axis}_deg" for number, axis in enumerate(euler.lower(), 1))
        columns |= named(names, rotation.as_euler(euler, degrees=True) + blank)
    if mrp:
        columns |= named(("mrp_x", "mrp_y", "mrp_z"), rotation.as_mrp() + blank)
    return pd.DataFrame(columns, index=history.utc)
