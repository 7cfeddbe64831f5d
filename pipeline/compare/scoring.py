"""One history against a reference attitude."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import difference, norm
from adcs_ground.time import seconds_since

CONVERGED_DEG = 2.0  # as in a Monte Carlo study, and the largest sigma of a good row
_HELD = 0.05  # the share of the rows for which the error must stay that small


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
    """Infinite if it never converged, and NaN if the reference is too uncertain to tell."""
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
    judged = known & (norm(reference.sigma_deg) <= CONVERGED_DEG)
    return Score(
        coverage=float(known.mean()),
        rms_deg=_rms(error[known]),
        median_deg=float(np.median(error[known])),
        max_deg=float(error[known].max()),
        converged_s=_converged(seconds_since(reference.times[judged], reference.times[0]), error[judged]),
        sigma_rms_deg=_rms(sigma[known][rated]) if rated.any() else np.nan,
        within_3_sigma=float(np.mean(np.abs(errors[known][rated]) <= allowed[rated]))
        if rated.any()
        else np.nan,
        error_deg=error,
        sigma_deg=sigma,
    )


def _converged(seconds: Floats, error: Floats) -> float:
    """The first time at which the error is small, and its rms is too: for a while, and to the end."""
    if not len(error):
        return np.nan
    sums, held = np.r_[0, np.cumsum(error**2)], max(int(_HELD * len(error)), 1)
    rows = np.arange(len(sums) - held)
    mean_squares = (
        error[rows] ** 2,
        (sums[held:] - sums[rows]) / held,
        (sums[-1] - sums[rows]) / (len(error) - rows),
    )
    settled = np.max(mean_squares, axis=0) <= CONVERGED_DEG**2
    return float(seconds[settled.argmax()]) if settled.any() else np.inf


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
