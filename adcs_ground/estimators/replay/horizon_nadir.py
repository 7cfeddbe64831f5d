"""The nadir vector from a spinner's Earth-in and Earth-out times: Bar-Itzhack and Harman's Appendix A."""

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.environment.references import References
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.rotations import dot, norm, unit
from adcs_ground.sensors.horizon import HorizonCrossing
from adcs_ground.sensors.sun_slit import SunSlit
from adcs_ground.time import seconds_since


def nadir_vectors(
    horizon: HorizonCrossing, slit: SunSlit, references: References
) -> tuple[Ints, Floats, Floats, Floats]:
    """The rows of the Earth-out crossings that can be used, with nadir in the body, in GCRF, and its sigma.

    The spin must be about ±Z, and Sun pulses must stand on both sides of a scan. (A.9) has two branches,
    and the sense of the spin is not given: the Earth's width chooses among the four.
    """
    pulses, seconds = seconds_since(slit.times, slit.times[0]), seconds_since(horizon.times, slit.times[0])
    outs, periods = _scans(horizon, seconds, pulses)
    if not len(outs):
        return outs, np.empty((0, 3)), np.empty((0, 3)), np.empty(0)
    turns = np.interp(seconds, pulses, np.arange(len(pulses))) * 2 * np.pi
    half_width = np.pi * (seconds[outs] - seconds[outs - 1]) / periods  # Ω / 2
    sun_angle = np.interp((seconds[outs] + seconds[outs - 1]) / 2, pulses, slit.values[:, 0])
    nadir = unit(references.nadir_gcrf[outs] + references.nadir_gcrf[outs - 1])
    cos_apart = dot(nadir, references.sun_gcrf[outs])
    disc = np.arcsin((EARTH_RADIUS + horizon.horizon_height) / norm(references.position_gcrf[outs]))
    x, y, z = horizon.boresight
    choices = []
    for sense in (1, -1):
        dihedral = np.arctan2(y, x) - slit.azimuth + sense * (turns[outs - 1] + half_width)  # (A.1)
        for eta, leverage in _nadir_angles(sun_angle, dihedral, cos_apart):
            edge = np.arccos(
                np.clip(z * np.cos(eta) + np.hypot(x, y) * np.sin(eta) * np.cos(half_width), -1, 1)
            )
            azimuth = np.arctan2(y, x) - sense * half_width  # at Earth-out
            body = np.c_[np.sin(eta) * np.cos(azimuth), np.sin(eta) * np.sin(azimuth), np.cos(eta)]  # (A.13)
            choices.append(np.c_[body, leverage, np.nan_to_num(np.abs(edge - disc), nan=np.pi)])
    by_sense = np.reshape(choices, (2, 2, len(outs), 5))
    branches = by_sense[np.argmin(np.median(by_sense[..., 4].min(axis=1), axis=1))]
    best, other = np.take_along_axis(branches, np.argsort(branches[..., 4], axis=0)[..., None], axis=0)
    # Nutation and uneven spin show as a misfit of the width.
    noise = np.sqrt((horizon.sigma or 0) ** 2 + (slit.sigma or 0) ** 2 + (1.5 * np.median(best[:, 4])) ** 2)
    sigma = noise * np.hypot(1, best[:, 3])
    clear = (other[:, 4] > 4 * sigma) | (norm(best[:, :3] - other[:, :3]) < 2 * sigma)
    kept = clear & (best[:, 4] < 4 * sigma) & (sigma < 0.2)
    return outs[kept], best[kept, :3], nadir[kept], sigma[kept]


def _scans(horizon: HorizonCrossing, seconds: Floats, pulses: Floats) -> tuple[Ints, Floats]:
    """The Earth-out rows that close a scan within an unbroken train of pulses, and the spin period there."""
    outs = 1 + np.flatnonzero((horizon.values[:-1, 0] > 0) & (horizon.values[1:, 0] < 0))
    if len(pulses) < 2:
        return outs[:0], np.empty(0)
    intervals = np.r_[np.inf, np.diff(pulses), np.inf]
    before, after = (intervals[np.searchsorted(pulses, seconds[rows])] for rows in (outs - 1, outs))
    kept = (np.maximum(before, after) < 1.3 * np.median(intervals[1:-1])) & (
        seconds[outs] - seconds[outs - 1] < before
    )
    return outs[kept], before[kept]


def _nadir_angles(sun_angle: Floats, dihedral: Floats, cos_apart: Floats) -> list[tuple[Floats, Floats]]:
    """Both solutions η of (A.4), each with its change for a unit error in the two measured angles."""
    a, b = np.cos(sun_angle), np.sin(sun_angle) * np.cos(dihedral)  # (A.3)
    with np.errstate(invalid="ignore", divide="ignore"):
        first, turn = np.arcsin(cos_apart / np.hypot(a, b)), np.arctan2(a, b)  # (A.6) to (A.9)
        leverage = np.sqrt(1 - cos_apart**2) / np.abs(np.hypot(a, b) * np.cos(first))
    branches = (first - turn) % (2 * np.pi), (np.pi - first - turn) % (2 * np.pi)
    return [(np.where(eta <= np.pi, eta, np.nan), leverage) for eta in branches]
