"""The geomagnetic field: IGRF-14 through ppigrf."""

from datetime import datetime

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.frames import itrs_to_gcrf
from adcs_ground.rotations import apply, apply_inverse, norm, unit
from adcs_ground.time import describe, to_unix_ns

IGRF_GENERATION = 14
_YEARS = np.arange(1900, 2031, 5)  # the model is linear in time between these
_EPOCHS = np.array([f"{year}-01-01" for year in _YEARS], dtype="datetime64[ns]").view(np.int64)
_CHUNK = 2000  # ppigrf needs 25 kB a point


def field_gcrf(times: Times, position_gcrf: Floats) -> Floats:
    """The field in tesla, at a cost linear in the points. Past 2030 its last trend is continued."""
    to_gcrf = itrs_to_gcrf(times)
    position_itrs = apply_inverse(to_gcrf, position_gcrf)
    interval, share = _intervals(times)
    field_itrs = np.empty((len(times), 3))
    for index in np.unique(interval):
        inside = np.flatnonzero(interval == index)
        for rows in np.split(inside, range(_CHUNK, len(inside), _CHUNK)):
            before, after = _field_itrs(position_itrs[rows], _YEARS[index : index + 2].tolist())
            field_itrs[rows] = before + share[rows] * (after - before)
    return apply(to_gcrf, field_itrs)


def dipole_axis_itrs(times: Times) -> Floats:
    """(N, 3): the unit vector to the northern geomagnetic pole, from the model's terms of degree 1."""
    import ppigrf

    g, h = ppigrf.ppigrf.read_shc(ppigrf.ppigrf.shc_fn_igrf14)
    moments = np.c_[g[1, 1], h[1, 1], g[1, 0]]
    interval, share = _intervals(times)
    return -unit(moments[interval] + share * (moments[interval + 1] - moments[interval]))


def field_warnings(times: Times) -> list[str]:
    if to_unix_ns(times.max()) <= _EPOCHS[-1]:
        return []
    return [
        f"IGRF-{IGRF_GENERATION} ends on {_YEARS[-1]}-01-01 and the data run to {describe(times.max())}: "
        "the field is extrapolated."
    ]


def _intervals(times: Times) -> tuple[Ints, Floats]:
    """For each time, the number of the epoch before it, and the (N, 1) share of the way to the next."""
    unix = to_unix_ns(times)
    interval = np.clip(np.searchsorted(_EPOCHS, unix, side="right") - 1, 0, len(_YEARS) - 2)
    return interval, ((unix - _EPOCHS[interval]) / np.diff(_EPOCHS)[interval])[:, None]


def _field_itrs(position_itrs: Floats, years: list[int]) -> Floats:
    import ppigrf

    x, y, z = position_itrs.T
    # ppigrf divides by the sine of the colatitude; 1e-9 rad off the pole is 7 mm.
    colatitude = np.clip(np.arctan2(np.hypot(x, y), z), 1e-9, np.pi - 1e-9)
    longitude = np.arctan2(y, x)
    up, south, east = ppigrf.igrf_gc(
        norm(position_itrs) / 1e3,
        np.degrees(colatitude),
        np.degrees(longitude),
        [datetime(year, 1, 1) for year in years],
        coeff_fn=ppigrf.ppigrf.shc_fn_igrf14,
    )
    outward = up * np.sin(colatitude) + south * np.cos(colatitude)
    cos, sin = np.cos(longitude), np.sin(longitude)
    polar = up * np.cos(colatitude) - south * np.sin(colatitude)
    return 1e-9 * np.stack([outward * cos - east * sin, outward * sin + east * cos, polar], axis=-1)
