"""The orbit that an attitude was fitted on, where the estimator has moved the stated one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.environment.orbit import Orbit, shifted
from adcs_ground.environment.references import Environment
from adcs_ground.errors import InputError
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, norm, unit
from adcs_ground.time import SECOND, to_iso

_PROBE_STEP = 600 * SECOND  # far shorter than a window of the fit
_SAME_SHIFT_S = 0.1
_MATCH_M = 10.0  # a history's positions are interpolated to 1 m
# The estimator searches 3,000 s either way. That can be over half an orbit, which a first guess of zero would
# take for a shift in the other direction.
_FIRST_GUESSES_S = (0.0, 2400.0, -2400.0)
_LONGEST_STEP_S = 600.0  # near apogee, a whole step of Newton's method could leap over several orbits
_ITERATIONS = 12


@dataclass(frozen=True)
class OrbitByWindow:
    """Each window of a long fit may have moved the `stated` orbit by its own amount."""

    stated: Orbit
    starts: Times
    """Of the windows. The first also serves all earlier times."""
    orbits: tuple[Orbit, ...]

    def state(self, times: Times) -> tuple[Floats, Floats]:
        position, velocity = np.empty((2, len(times), 3))
        for orbit, rows in self._parts(times):
            position[rows], velocity[rows] = orbit.state(times[rows])
        return position, velocity

    def check(self, times: Times) -> list[str]:
        return [text for orbit, rows in self._parts(times) for text in orbit.check(times[rows])]

    def along_track_sigma(self, times: Times) -> Floats:
        return self.stated.along_track_sigma(times)

    def fastest_turn(self) -> float:
        return self.stated.fastest_turn()

    def provenance(self, times: Times) -> dict[str, Any]:
        shifts = [
            {"start": str(start), "shift_s": getattr(orbit, "shift_s", 0.0)}
            for start, orbit in zip(to_iso(self.starts), self.orbits, strict=True)
        ]
        return self.stated.provenance(times) | {"shifts": shifts}

    def _parts(self, times: Times) -> Iterator[tuple[Orbit, Mask]]:
        windows = np.searchsorted(self.starts[1:], times, side="right")
        return ((self.orbits[window], windows == window) for window in np.unique(windows))


def on_fitted_orbit(observations: Observations, history: AttitudeHistory) -> Observations:
    """Nadir, LVLH and the field must be those that the attitude belongs to. The history's positions show how
    far the orbit was moved."""
    if not len(history) or not any(finding.kind == "moved_orbit" for finding in history.fit.findings):
        return observations
    stated, times, positions = observations.environment.orbit, history.times, history.position_gcrf
    probes = np.union1d(np.unique(times // _PROBE_STEP, return_index=True)[1], [len(times) - 1])
    shifts_s = _shifts_s(stated, times[probes], positions[probes])
    jumps = np.flatnonzero(np.abs(np.diff(shifts_s)) > _SAME_SHIFT_S) + 1
    orbits = [shifted(stated, round(float(np.median(part)), 3)) for part in np.split(shifts_s, jumps)]
    starts = [times[0]]
    for window, jump in enumerate(jumps):
        rows = slice(probes[jump - 1] + 1, probes[jump] + 1)
        before, after = (
            norm(orbit.state(times[rows])[0] - positions[rows]) for orbit in orbits[window : window + 2]
        )
        starts.append(times[rows][np.argmax(after < before)])
    fitted = OrbitByWindow(stated, np.array(starts), tuple(orbits)) if len(jumps) else orbits[0]
    return replace(observations, environment=Environment(fitted))


def _shifts_s(orbit: Orbit, times: Times, positions: Floats) -> Floats:
    """For each of the (N, 3) `positions`, how much later than at its time the `orbit` passes there."""
    shifts_s, misses = np.zeros(len(times)), np.full(len(times), np.inf)
    for guess_s in _FIRST_GUESSES_S:
        if not len(rows := np.flatnonzero(misses > _MATCH_M)):
            break
        with suppress(InputError):  # a wrong guess may lead beyond the orbit files
            found_s, miss = _newton(orbit, times[rows], positions[rows], guess_s)
            is_nearer = miss < misses[rows]
            shifts_s[rows[is_nearer]], misses[rows[is_nearer]] = found_s[is_nearer], miss[is_nearer]
    return shifts_s


def _newton(orbit: Orbit, times: Times, positions: Floats, guess_s: float) -> tuple[Floats, Floats]:
    """The shifts that remove the angle along the orbit, and the distances that remain."""
    shifts_s = np.full(len(times), guess_s)
    for _ in range(_ITERATIONS):
        position, velocity = orbit.state(times + np.rint(shifts_s * SECOND).astype(np.int64))
        momentum = np.cross(position, velocity)
        ahead = np.arctan2(dot(np.cross(position, positions), unit(momentum)), dot(position, positions))
        steps_s = ahead * dot(position, position) / norm(momentum)
        shifts_s += steps_s.clip(-_LONGEST_STEP_S, _LONGEST_STEP_S)
    return shifts_s, norm(position - positions)
