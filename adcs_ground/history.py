"""The result of every estimator."""

from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats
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
from adcs_ground.rotations import apply, conjugate, multiply, to_matrix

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
        return cls(**{field.name: getattr(table, field.name) for field in fields(table)})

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
            frame: `GCRF`, `J2000`, `TEME`, `ITRS`, `GSE`, `GSM`, `LVLH`, `RTN`, `NEC` or `DSL`. `LVLH`, `RTN`
                and `NEC` need the spacecraft's position, which attitude.parquet has and attitude.csv has not.
                `DSL` exists only where the spacecraft spins.

        Raises:
            ValueError: A row has no attitude in that frame. Select the other rows first:
                `history[history.known]`.
        """
        from scipy.spatial.transform import Rotation

        quaternions = self.quaternions_in(frame)
        if unknown := np.isnan(quaternions[:, 3]).sum():
            lack = "no attitude" if not self.known.all() else f"no frame {frame.upper()}"
            select = "" if self.known.all() else "Take history[history.known] first, or use "
            raise ValueError(
                f"{unknown} of the {len(self)} rows have {lack}, which a Rotation cannot hold. "
                f"{select or 'Use '}rotate() or to_pandas(), which leave them empty."
            )
        return Rotation.from_quat(quaternions)

    def rotate(self, vectors_body: Any, to: str = "GCRF") -> "pd.DataFrame":
        """Rotate vectors from body axes into another frame.

        Args:
            vectors_body: One vector of shape (3,), or one for each row, (N, 3). Any unit will do.
            to: The frame, as for `rotation`.

        Returns:
            A table indexed by UTC, with `x`, `y` and `z` in the vectors' unit, the attitude's total sigma
                `sigma_deg`, and `quality`. The numbers are NaN where there is no attitude in that frame.
                In `DSL` the sigma is divided by the sine of the Sun's angle from the spin axis, because the
                frame's own x axis is uncertain where that angle is small.
        """
        import pandas as pd

        vectors = np.asarray(vectors_body, dtype=float)
        if vectors.shape not in ((3,), (len(self), 3)):
            raise ValueError(
                f"expected 3 numbers or shape ({len(self)}, 3), not {vectors.shape}. "
                "Call at() with the vectors' times first."
            )
        quaternions, sigma_deg, quality = self._in_frame(to)
        table = pd.DataFrame(apply(to_matrix(quaternions), vectors), index=self.utc, columns=["x", "y", "z"])
        return table.assign(sigma_deg=sigma_deg, quality=quality_names(quality))

    def pointing(self, boresight: Any) -> "pd.DataFrame":
        """Say where an instrument looked: on the sky, on the ground, and against the Sun, nadir and velocity.

        Args:
            boresight: The line of sight in body axes: three numbers, of any length.

        Returns:
            A table indexed by UTC. `ra_deg` and `dec_deg` are in GCRF, without aberration. `sigma_deg` is the
                rms error across the line of sight. `latitude_deg` (geodetic), `longitude_deg` (east, from
                −180 to 180) and `ground_sigma_km` are on the WGS 84 ellipsoid, and NaN where the line misses
                it. `ground_sigma_km` is from the attitude alone: the orbit's error adds to it. Then come
                `sun_angle_deg`, `nadir_angle_deg`, `velocity_angle_deg` and `quality`. The ground, the nadir
                and the velocity need the position, which attitude.parquet has and attitude.csv has not.

        Raises:
            InputError: The boresight is not three finite numbers, or they are all zero.
        """
        import pandas as pd

        from adcs_ground.pointing import pointing_of

        table = pd.DataFrame(pointing_of(self, boresight), index=self.utc)
        return table.assign(quality=quality_names(self.quality))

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

        quaternions, _, quality = self._in_frame(frame)
        return data_frame(self, quaternions, euler, mrp).assign(quality=quality_names(quality))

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

    def quaternions_in(self, frame: str) -> Floats:
        """(N, 4), body to `frame`, which is named as for `rotation`. NaN where unknown."""
        return self._in_frame(frame)[0]

    def _in_frame(self, frame: str) -> tuple[Floats, Floats, NDArray[np.uint8]]:
        """The quaternions from the body to `frame`, their total sigma in degrees, and their quality."""
        from adcs_ground.conventions import DESPUN
        from adcs_ground.spin import despun_to_gcrf

        if frame.upper() != DESPUN:
            return super().quaternions_in(frame), self.total_sigma_deg, self.quality
        to_gcrf, sun_sine = despun_to_gcrf(self)
        sigma_deg, quality = self.total_sigma_deg / sun_sine, self.quality.copy()
        good_deg, degraded_deg = self.sigma_limits_deg
        quality[sigma_deg > good_deg] = Quality.DEGRADED
        unknown = np.isnan(sun_sine) | (sigma_deg > degraded_deg)
        to_gcrf[unknown], sigma_deg[unknown], quality[unknown] = np.nan, np.nan, Quality.NONE
        return multiply(conjugate(to_gcrf), self.quaternions), sigma_deg, quality


blank = AttitudeHistory.blank
