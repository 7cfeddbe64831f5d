"""The orbit that an attitude was fitted on, where the estimator has moved the stated one."""

from dataclasses import replace

import numpy as np

from adcs_ground.environment.orbit import shifted
from adcs_ground.environment.references import Environment
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, norm, unit
from adcs_ground.time import SECOND

_ROWS = 25
_ITERATIONS = 6  # of Newton's method, which is exact in one on a circular orbit


def on_fitted_orbit(observations: Observations, history: AttitudeHistory) -> Observations:
    """Nadir, LVLH and the field must be those that the attitude belongs to. The history's positions show how
    far the orbit was moved."""
    if not len(history) or not any(finding.kind == "moved_orbit" for finding in history.fit.findings):
        return observations
    rows, orbit, shift_s = history[:: 1 + len(history) // _ROWS], observations.environment.orbit, 0.0
    for _ in range(_ITERATIONS):
        position, velocity = orbit.state(rows.times + round(shift_s * SECOND))
        momentum, fitted = np.cross(position, velocity), rows.position_gcrf
        ahead = np.arctan2(dot(np.cross(position, fitted), unit(momentum)), dot(position, fitted))
        shift_s += float(np.median(ahead * dot(position, position) / norm(momentum)))
    return replace(observations, environment=Environment(shifted(orbit, round(shift_s, 3))))
