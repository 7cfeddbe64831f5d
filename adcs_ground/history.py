"""The result of every estimator."""

from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from adcs_ground.attitude_table import (
    NO_TIME,
    PER_ROW,
    SHORTEST_GAP,
    AttitudeTable,
    Flag,
    Quality,
    as_times,
    gaps,
    joined,
    quality_names,
)
from adcs_ground.rotations import apply, to_matrix

if TYPE_CHECKING:
    import pandas as pd
    from scipy.spatial.transform import Rotation

__all__ = [
    "NO_TIME",
    "PER_ROW",
    "SHORTEST_GAP",
    "AttitudeHistory",
    "Flag",
    "Quality",
    "blank",
    "gaps",
    "joined",
    "quality_names",
]


@dataclass(frozen=True, repr=False)
class AttitudeHistory(AttitudeTable):
    """Attitude against time, with interpolation, conversions and reading from files.

    Each array has one row for each of the N times. Where `quality` is `Quality.NONE`, the attitude, the
    rate and the covariance are NaN. `len(history)` is N, and `history[rows]` takes some of the rows, by a
    slice, their numbers or a mask.
    """

    @classmethod
    def read(cls, path: str | PathLike[str], *, start: Any = None, stop: Any = None) -> "AttitudeHistory":
        """Read a stored history.

        Args:
            path: A product folder, its attitude.parquet or attitude.csv, a CCSDS AEM, or an archive.
            start: Leave out the rows before this time, which is given as for `at`.
            stop: Leave out the rows after this time. Of an archive, only the days between the two are read.

        Raises:
            InputError: The file cannot be read, or its format version is newer than this release.
        """
        from adcs_ground.stored import read_history

        table = read_history(path, *(None if end is None else int(as_times(end)[0]) for end in (start, stop)))
        return cls(**{one.name: getattr(table, one.name) for one in fields(table)})

    def at(self, times: Any) -> "AttitudeHistory":
        """Interpolate the attitude at your own times.

        Args:
            times: One time or N times, in any order. ISO 8601 text, datetimes, and numpy or pandas times
                are UTC unless they carry a zone. A `Time` of astropy or skyfield is read in its own scale.
                **Integers are nanoseconds of TAI**, like `self.times`, and not Unix time. Convert Unix time
                first: `pandas.to_datetime(t, unit="ns")`. Any other type is refused.

        Returns:
            One row for each time, in the order given. The covariance includes the error of interpolation.
                A row in a gap or outside the history has the quality `Quality.NONE`.
        """
        from adcs_ground.resampling import resample

        return resample(self, as_times(times))

    def rotation(self, frame: str = "GCRF") -> "Rotation":
        """Return the attitudes as a stack of N scipy rotations, from the body to `frame`.

        Args:
            frame: `GCRF`, `J2000`, `TEME`, `ITRS`, `LVLH`, `NEC` or `GSE`. `LVLH` and `NEC` need the
                spacecraft's position, which attitude.parquet has and attitude.csv has not.

        Raises:
            ValueError: A row has no attitude. Select the other rows first: `history[history.known]`.
        """
        from scipy.spatial.transform import Rotation

        quaternions = self.quaternions_in(frame)
        if unknown := np.isnan(quaternions[:, 3]).sum():
            raise ValueError(
                f"{unknown} of the {len(self)} rows have no attitude, which a Rotation cannot hold. "
                "Take history[history.known] first, or use rotate() or to_pandas(), which leave them empty."
            )
        return Rotation.from_quat(quaternions)

    def rotate(self, vectors_body: Any, to: str = "GCRF") -> "pd.DataFrame":
        """Rotate vectors from body axes into another frame.

        Args:
            vectors_body: One vector of shape (3,), or one for each row, (N, 3). Any unit will do.
            to: The frame, as for `rotation`.

        Returns:
            A table indexed by UTC, with `x`, `y` and `z` in the vectors' unit, the attitude's total sigma
                `sigma_deg`, and `quality`. The numbers are NaN where there is no attitude.
        """
        import pandas as pd

        vectors = np.asarray(vectors_body, dtype=float)
        if vectors.shape not in ((3,), (len(self), 3)):
            raise ValueError(
                f"expected 3 numbers or shape ({len(self)}, 3), not {vectors.shape}. "
                "Call at() with the vectors' times first."
            )
        turned = apply(to_matrix(self.quaternions_in(to)), vectors)
        table = pd.DataFrame(turned, index=self.utc, columns=["x", "y", "z"])
        return table.assign(sigma_deg=self.total_sigma_deg, quality=quality_names(self.quality))

    def to_pandas(
        self, frame: str = "GCRF", *, euler: str | None = None, mrp: bool = False
    ) -> "pd.DataFrame":
        """Return the columns of attitude.csv as a table indexed by UTC.

        Args:
            frame: The quaternion rotates from the body to this frame, as for `rotation`. The rate stays
                relative to GCRF, in body axes.
            euler: Add Euler angles, in degrees, in this sequence of scipy's. "ZYX" is yaw, pitch, roll.
            mrp: Add the modified Rodrigues parameters.
        """
        from adcs_ground.stored.columns import data_frame

        return data_frame(self, frame, euler, mrp)

    def spin(self) -> "pd.DataFrame":
        """Describe the motion of a spinning spacecraft.

        Returns:
            A table indexed by UTC, with the unit vector of the spin axis in GCRF (`spin_axis_x`, `_y`,
                `_z`), `spin_period_s`, the phase from the Sun `spin_phase_deg`, and `nutation_deg`. The
                numbers are NaN where the spacecraft is not spinning.
        """
        import pandas as pd

        from adcs_ground.spin import COLUMNS, spin_of

        spin = spin_of(self)
        return pd.DataFrame(spin.columns() if spin else np.nan, index=self.utc, columns=list(COLUMNS))


blank = AttitudeHistory.blank
