"""The rows of an attitude history, and what needs nothing but those rows.

Resampling, the spin and the readers of stored files work on an `AttitudeTable`. `history.AttitudeHistory`
extends it with methods that call them, so imports go one way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.fit import FitReport
from adcs_ground.rotations import conjugate, continuous, multiply
from adcs_ground.time import NO_TIME, SECOND, from_dates, has_scaled_times, to_unix_ns

if TYPE_CHECKING:
    import pandas as pd

SHORTEST_GAP = 20 * SECOND
_LONGEST_STEP = 600 * SECOND
_GAP_IN_USUAL_STEPS = 5
_USUAL_STEPS = 21
_FEWEST_STEPS = 4  # earlier ones, for a quartile
PER_ROW = (
    "times",
    "quaternions",
    "rates",
    "covariance",
    "quality",
    "flags",
    "position_gcrf",
    "velocity_gcrf",
)


class Quality(IntEnum):
    """How far a row can be trusted. A mission file's `[quality]` table can change the limits."""

    NONE = 0
    """There is no attitude: the numbers are NaN."""
    DEGRADED = 1
    """The total sigma is up to 30° or unknown, or the row is flagged `LARGE_RESIDUALS` or `AMBIGUOUS`."""
    GOOD = 2
    """The total sigma is up to 2°, and the residuals have the expected size."""


class Flag(IntFlag):
    """What else is known of a row. Test a flag with `history.flags & Flag.ECLIPSE != 0`."""

    ECLIPSE = 1
    """Some of the Sun's disc is hidden."""
    OUTLIER = 2
    """A reading at this time was left out."""
    LARGE_RESIDUALS = 4
    """Readings near this time disagree with the attitude by more than their noise."""
    AMBIGUOUS = 8
    """Another attitude fits about as well; the sigma covers both."""
    FIT_FAILED = 16
    """The estimator found no solution."""
    ARC_START = 32
    """The first row after a gap or a restart: nothing is known between the row before and this one."""


@dataclass(frozen=True)
class AttitudeTable:
    """Attitude against time. Where `quality` is NONE, attitude, rate and covariance are NaN.

    A history that came from elsewhere (an AEM, the on-board estimate) may have an attitude without a
    rate, a covariance or a position. Those are NaN too, and the row is DEGRADED at best.
    """

    times: Times
    """(N,), int64: nanoseconds of TAI since 1970-01-01T00:00:00 TAI. This is not Unix time: see `utc`."""
    quaternions: Floats
    """(N, 4): Hamilton, scalar last, body to GCRF, with continuous signs."""
    rates: Floats
    """(N, 3), rad/s: of the body relative to GCRF, in body axes."""
    covariance: Floats
    """(N, 3, 3), rad²: of the attitude error, a small rotation in body axes."""
    quality: NDArray[np.uint8]
    """(N,): values of `Quality`."""
    flags: NDArray[np.uint16]
    """(N,): bits of `Flag`."""
    position_gcrf: Floats
    """(N, 3), m."""
    velocity_gcrf: Floats
    """(N, 3), m/s."""
    biases: Mapping[str, Floats] = field(default_factory=dict)
    """(N, 3) each, under a name that ends in its unit, such as `mag_bias_nT` or `gyro_bias_rad_s`."""
    estimator: str = ""
    fit: FitReport = field(default_factory=FitReport)
    sigma_limits_deg: tuple[float, float] = (2.0, 30.0)
    """The largest total sigma of a GOOD row and of a DEGRADED one."""
    origin: "AttitudeTable | None" = None
    """The longer or denser table that these rows were taken from, if it is kept. A spin is measured on it."""

    @classmethod
    def blank(cls, times: Times) -> Self:
        """Make a table with no attitude at any of these times."""

        def unknown(*shape: int) -> Floats:
            return np.full((len(times), *shape), np.nan)

        quality, flags = np.zeros(len(times), dtype=np.uint8), np.zeros(len(times), dtype=np.uint16)
        return cls(times, unknown(4), unknown(3), unknown(3, 3), quality, flags, unknown(3), unknown(3))

    def between(self, start: Any, stop: Any) -> Self:
        """Return the part from `start` to `stop`, both included.

        Each time is UTC (ISO 8601 text, a datetime, or a numpy or pandas time), a `Time` of astropy or
        skyfield, or an integer number of nanoseconds of TAI.
        """
        first, last = as_times(start)[0], as_times(stop)[0]
        residuals = {}
        for name, whole in self.fit.residuals.items():
            kept = (whole.times >= first) & (whole.times <= last)
            residuals[name] = replace(
                whole, times=whole.times[kept], values=whole.values[kept], rejected=whole.rejected[kept]
            )
        part = self[(self.times >= first) & (self.times <= last)]
        return replace(part, fit=replace(self.fit, residuals=residuals))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: int | Ints | Mask | slice) -> Self:
        """Some of the rows. Where a gap lay between two of them, the second is flagged ARC_START."""
        index = np.atleast_1d(np.arange(len(self))[rows])
        columns = {name: getattr(self, name)[index] for name in PER_ROW}
        columns["flags"][1:][np.diff(self.arc_numbers[index]) != 0] |= np.uint16(Flag.ARC_START)
        return replace(self, **columns, biases={name: bias[index] for name, bias in self.biases.items()})

    def __repr__(self) -> str:
        from adcs_ground.time import describe

        span = f", {describe(self.times[0])} to {describe(self.times[-1])}" if len(self) else ""
        return f"<{type(self).__name__}: {len(self)} rows, {self.known.sum()} with an attitude{span}>"

    @property
    def known(self) -> Mask:
        """(N,), bool: whether each row has an attitude."""
        return self.quality != Quality.NONE

    @property
    def sigma_deg(self) -> Floats:
        """(N, 3), degrees: the standard deviation of the attitude error about each body axis."""
        return np.degrees(np.sqrt(np.einsum("nii->ni", self.covariance)))

    @property
    def total_sigma_deg(self) -> Floats:
        """(N,), degrees: the root sum of squares of the three sigmas."""
        return np.degrees(np.sqrt(np.einsum("nii->n", self.covariance)))

    @property
    def utc(self) -> "pd.DatetimeIndex":
        """(N,): the times in UTC. pandas has no leap second, so 23:59:60 appears as a second 23:59:59."""
        import pandas as pd

        dates = to_unix_ns(self.times).view("datetime64[ns]")
        dates[self.times == NO_TIME] = np.datetime64("NaT", "ns")
        return pd.DatetimeIndex(dates, tz="UTC", name="time")

    @property
    def whole(self) -> "AttitudeTable":
        """The `origin`, or else this table."""
        return self if self.origin is None else self.origin

    @cached_property
    def arc_numbers(self) -> Ints:
        """Rows with the same number have no gap, restart or row without an attitude between them."""
        starts = (self.flags & Flag.ARC_START != 0) | ~self.known
        starts[1:] |= ~self.known[:-1] | gaps(self.times)
        return np.cumsum(starts)

    def arcs(self) -> list[slice]:
        """The stretches of rows within which the attitude can be interpolated."""
        edges = np.flatnonzero(np.diff(self.arc_numbers, prepend=-1, append=-1))
        known = self.known[edges[:-1]]
        return [slice(a, b) for a, b in zip(edges[:-1][known], edges[1:][known], strict=True)]

    def quaternions_in(self, frame: str) -> Floats:
        """(N, 4), body to one of `conventions.DECLARED_FRAMES`. NaN where unknown."""
        from adcs_ground.conventions import frame_to_gcrf

        frame = frame.upper()
        has_orbit = not self.known.any() or np.isfinite(self.position_gcrf).any()
        state = (self.position_gcrf[self.known], self.velocity_gcrf[self.known]) if has_orbit else None
        to_gcrf = np.full((len(self), 4), np.nan)
        to_gcrf[self.known] = frame_to_gcrf(frame, self.times[self.known], state)
        return multiply(conjugate(to_gcrf), self.quaternions)


AnyTable = TypeVar("AnyTable", bound=AttitudeTable)


def joined(parts: Sequence[AnyTable]) -> AnyTable:
    """One history from several, in order of their starts. Where they overlap, the later one counts."""
    parts = [part for part in parts if len(part)] or parts[:1]
    parts = [*(part[part.times < later.times[0]] for part, later in pairwise(parts)), parts[-1]]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in PER_ROW
    }
    columns["quaternions"] = continuous(columns["quaternions"])
    biases = {
        name: np.concatenate([part.biases.get(name, np.full((len(part), 3), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.biases)
    }
    return replace(parts[-1], **columns, biases=biases, fit=FitReport(), origin=None)


def gaps(times: Times, *, past_only: bool = False) -> Mask:
    """Which of the N − 1 steps are gaps: over 10 minutes, or over 20 s and five times the usual step.

    The usual step is the upper quartile of the 21 around it, so the cadence may change along a history.
    With `past_only` those 21 end at the step, and the first steps are gaps only if over 10 minutes.
    """
    steps = np.diff(times)
    result = steps > _LONGEST_STEP
    long = np.flatnonzero((steps > SHORTEST_GAP) & ~result)
    if len(long) and past_only:
        short = np.where(result, 0, steps)
        for step in long[long >= _FEWEST_STEPS]:
            recent = np.sort(short[max(step + 1 - _USUAL_STEPS, 0) : step + 1])
            result[step] = steps[step] > _GAP_IN_USUAL_STEPS * recent[3 * (len(recent) - 1) // 4]
    elif len(long):
        width = min(_USUAL_STEPS, len(steps))
        short = np.where(result, 0, steps)
        around = np.clip(long - width // 2, 0, len(steps) - width)[:, None] + np.arange(width)
        usual = np.sort(short[around], axis=1)[:, 3 * (width - 1) // 4]
        result[long] = steps[long] > _GAP_IN_USUAL_STEPS * usual
    return result


def quality_names(quality: NDArray[np.uint8]) -> NDArray[np.object_]:
    return np.array([grade.name.lower() for grade in Quality], dtype=object)[quality]


def as_times(times: Any) -> Times:
    """Nanoseconds of TAI, from those or from any times that `time.from_dates` takes."""
    if has_scaled_times(times):
        return from_dates(times)
    if np.size(times) == 0:
        return np.empty(0, dtype=np.int64)
    kind = getattr(getattr(times, "dtype", None), "kind", None) or np.asarray(times).dtype.kind
    if kind not in "iu":
        return from_dates(times)
    stamps = np.atleast_1d(np.asarray(times, dtype=np.int64))
    if stamps.max() < 10**17:  # 1973: these are seconds, or milliseconds
        raise ValueError(
            "integer times are nanoseconds of TAI. For Unix seconds use pd.to_datetime(t, unit='s')"
        )
    return stamps
