"""A spinner's axis, period, phase and nutation, from its attitude history.

Nothing here needs the inertia. Over several turns the rate, in space, averages to the direction of the
angular momentum; in the body it averages to the principal axis.
"""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.attitude_table import AttitudeTable
from adcs_ground.environment.sun import sun_position_gcrf
from adcs_ground.errors import InputError
from adcs_ground.rotations import angle_between, apply, dot, from_matrix, norm, to_matrix, unit
from adcs_ground.time import seconds_since

COLUMNS = ("spin_axis_x", "spin_axis_y", "spin_axis_z", "spin_period_s", "spin_phase_deg", "nutation_deg")
_SLOWEST = np.radians(3)  # rad/s
_WORST_SIGMA = np.radians(10)
_FEWEST_TURNS = 3
_TURNS_AVERAGED = 6
_STEADY = 0.9  # the length of the mean rate, as a share of the mean length


@dataclass(frozen=True)
class Spin:
    """One row for each time; NaN where the spacecraft is not spinning."""

    axis_gcrf: Floats
    """(N, 3): the direction of the angular momentum."""
    axis_body: Floats
    """(N, 3): the axis that the body spins about, constant over an arc."""
    period_s: Floats
    phase_deg: Floats
    """0 to 360 in the sense of the spin: from the Sun to body +X, or to +Y if the spin is mostly about X."""
    nutation_deg: Floats
    """The angle between the two axes."""

    @property
    def spinning(self) -> Mask:
        return np.isfinite(self.period_s)

    def columns(self) -> dict[str, Floats]:
        values = *self.axis_gcrf.T, self.period_s, self.phase_deg, self.nutation_deg
        return dict(zip(COLUMNS, values, strict=True))


def spin_of(at: AttitudeTable) -> Spin | None:
    """The spin at the table's rows, measured on the table that they came from. None if there is none."""
    history, order = at.whole, np.argsort(at.times, kind="stable")
    ordered_times, (rate_gcrf, axis_body) = at.times[order], np.full((2, len(at), 3), np.nan)
    for arc in history.arcs():
        times = history.times[arc]
        rows = order[
            np.searchsorted(ordered_times, times[0]) : np.searchsorted(ordered_times, times[-1], "right")
        ]
        rows = rows[at.known[rows]]
        if not len(rows) or len(times) < 2 * _FEWEST_TURNS or (found := _mean_rates(history, arc)) is None:
            continue
        rate_gcrf[rows] = _interpolated(
            seconds_since(at.times[rows], times[0]), seconds_since(times, times[0]), found[0]
        )
        axis_body[rows] = found[1]
    rows = np.flatnonzero(np.isfinite(rate_gcrf[:, 0]))
    if len(rows) == 0:
        return None
    axis_gcrf, phase = unit(rate_gcrf), np.full(len(at), np.nan)
    phase[rows] = _phase(at, rows, axis_gcrf[rows], axis_body[rows])
    nutation = angle_between(apply(to_matrix(at.quaternions), axis_body), axis_gcrf)
    return Spin(
        axis_gcrf, axis_body, 2 * np.pi / norm(rate_gcrf), np.degrees(phase) % 360, np.degrees(nutation)
    )


def despun_to_gcrf(history: AttitudeTable) -> tuple[Floats, Floats]:
    """The despun frame DSL: z along the angular momentum, and x towards the Sun as seen from the Earth.

    Returns:
        (N, 4) quaternions, and the (N,) sine of the Sun's angle from z. Both are NaN where there is no spin.

    Raises:
        InputError: Some rows have an attitude, and none of them is in a spin.
    """
    quaternions, sine = np.full((len(history), 4), np.nan), np.full(len(history), np.nan)
    if not history.known.any():
        return quaternions, sine
    if (spin := spin_of(history)) is None:
        raise InputError(
            "DSL is the frame of a spinner, and no spin is found at these times",
            f"A spin is {_FEWEST_TURNS} turns or more about a steady axis, at over "
            f"{np.degrees(_SLOWEST):g} °/s. Give a longer history, or use another frame.",
        )
    z = spin.axis_gcrf[spin.spinning]
    across = np.cross(z, unit(sun_position_gcrf(history.times[spin.spinning])))
    y = unit(across)
    quaternions[spin.spinning] = from_matrix(np.stack([np.cross(y, z), y, z], axis=-1))
    sine[spin.spinning] = norm(across)
    return quaternions, sine


def _mean_rates(history: AttitudeTable, arc: slice) -> tuple[Floats, Floats] | None:
    """The running mean of the rate in GCRF, and the body's axis; None if the arc is not a spin."""
    rates, seconds = history.rates[arc], seconds_since(history.times[arc], history.times[arc.start])
    speed = float(np.mean(norm(rates)))
    if not (speed > _SLOWEST and speed * seconds[-1] > 2 * np.pi * _FEWEST_TURNS):
        return None
    if np.median(np.einsum("nii->n", history.covariance[arc])) > _WORST_SIGMA**2:
        return None
    taper = np.sin(np.pi * seconds / seconds[-1]) ** 2  # so that a part cycle of nutation counts for little
    mean_body = np.average(rates, axis=0, weights=np.gradient(seconds) * taper)
    smooth = apply(to_matrix(history.quaternions[arc]), rates)
    for _ in range(2):  # one plain mean would leak the nutation
        smooth = _running_mean(seconds, smooth, min(_TURNS_AVERAGED * 2 * np.pi / speed, seconds[-1]))
    if np.minimum(norm(mean_body), np.mean(norm(smooth))) < _STEADY * speed:
        return None
    return np.where(norm(smooth)[:, None] > _SLOWEST / 2, smooth, np.nan), unit(mean_body)


def _running_mean(seconds: Floats, values: Floats, width: float) -> Floats:
    areas = np.diff(seconds)[:, None] * (values[1:] + values[:-1]) / 2
    integral = np.r_[np.zeros((1, 3)), np.cumsum(areas, axis=0)]
    low = np.clip(seconds - width / 2, 0, seconds[-1] - width)
    return (_interpolated(low + width, seconds, integral) - _interpolated(low, seconds, integral)) / width


def _interpolated(wanted: Floats, seconds: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, seconds, column) for column in values.T])


def _phase(history: AttitudeTable, rows: Ints, axis_gcrf: Floats, axis_body: Floats) -> Floats:
    marker_body = np.eye(3)[(np.argmax(np.abs(axis_body), axis=1) == 0).astype(int)]
    marker_gcrf = apply(to_matrix(history.quaternions[rows]), marker_body)
    ahead = np.cross(axis_gcrf, sun_position_gcrf(history.times[rows]))
    return np.arctan2(dot(marker_gcrf, ahead), dot(marker_gcrf, np.cross(ahead, axis_gcrf)))
