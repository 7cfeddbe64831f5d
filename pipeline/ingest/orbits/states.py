"""From the rows of a file of positions, with or without velocities, to states that follow an orbit."""

from pathlib import Path

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.environment.ephemeris import States, states_from_fixes
from adcs_ground.errors import InputError
from adcs_ground.time import seconds_since

_FAR_APART_S = 600  # beyond this, `states_from_fixes` works out no velocity
_DEGREE = 7  # of the spline that gives it then, as for a navigation satellite's positions each 15 minutes
_LARGEST = 1e12  # m or m/s


def checked_states(times: Times, numbers: Floats, frame: str, path: Path) -> tuple[States, list[str]]:
    """`numbers` are (N, 3) or (N, 6), in SI. Returns a warning too if some rows were left out."""
    if not np.all(np.abs(numbers) < _LARGEST):
        raise InputError("a state is not all numbers of an orbit's size", "Get the file again.", path)
    times, rows = np.unique(times, return_index=True)  # a manoeuvre has two states of one time
    position, velocity = numbers[rows, :3], numbers[rows, 3:] if numbers.shape[1] > 3 else None
    seconds = seconds_since(times, times[0])
    if velocity is None and len(times) > _DEGREE and np.median(np.diff(seconds)) > _FAR_APART_S:
        from scipy.interpolate import make_interp_spline

        velocity = make_interp_spline(seconds, position, k=_DEGREE)(seconds, nu=1)
    try:
        states, rejected = states_from_fixes(times, position, velocity, frame)
    except InputError as error:
        remedy = "Check its frame and its units, or give a file with velocities, or an OEM."
        raise InputError(error.cause, remedy, path) from None
    warning = f"{path.name}: {rejected} state(s) disagree with those around them, and were left out."
    return states, [warning] if rejected else []
