"""One history against a reference attitude."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import difference, norm
from adcs_ground.time import seconds_since

_SETTLED = 3.0  # times the rms error of the second half
_HELD = 0.05  # the share of the rows for which the error must stay under that


@dataclass(frozen=True)
class Reference:
    name: str
    times: Times
    quaternions: Floats
    sigma_deg: Floats


@dataclass(frozen=True)
class Score:
    """Over those of the reference's times that have an attitude; NaN if there is none."""

    coverage: float
    rms_deg: float
    median_deg: float
    max_deg: float
    converged_s: float
    sigma_rms_deg: float
    within_3_sigma: float
    error_deg: Floats
    """At each of the reference's times, as is `sigma_deg`."""
    sigma_deg: Floats


def score(history: AttitudeHistory, reference: Reference) -> Score:
    """The reference's own sigma is allowed for in `within_3_sigma`."""
    history = history.at(reference.times)
    errors = np.degrees(difference(history.quaternions, reference.quaternions))
    error, sigma, known = norm(errors), history.total_sigma_deg, np.isfinite(errors[:, 0])
    if not known.any():
        return Score(0.0, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, error, sigma)
    allowed = 3 * np.hypot(history.sigma_deg, reference.sigma_deg)[known]
    rated = np.isfinite(allowed[:, 0])
    return Score(
        coverage=float(known.mean()),
        rms_deg=_rms(error[known]),
        median_deg=float(np.median(error[known])),
        max_deg=float(error[known].max()),
        converged_s=_converged(seconds_since(reference.times[known], reference.times[0]), error[known]),
        sigma_rms_deg=_rms(sigma[known][rated]) if rated.any() else np.nan,
        within_3_sigma=float(np.mean(np.abs(errors[known][rated]) <= allowed[rated]))
        if rated.any()
        else np.nan,
        error_deg=error,
        sigma_deg=sigma,
    )


def _converged(seconds: Floats, error: Floats) -> float:
    """When the error first settles to its own final size, and stays there a while."""
    above = np.r_[0, np.cumsum(error > _SETTLED * _rms(error[len(error) // 2 :]))]
    held = max(int(_HELD * len(error)), 1)
    settled = np.flatnonzero(above[held:] == above[:-held])
    return float(seconds[settled[0]]) if len(settled) else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
