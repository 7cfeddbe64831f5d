"""A user's estimator over a whole set of observations."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Mask
from adcs_ground.environment.references import References
from adcs_ground.estimators.claimed import claimed_history
from adcs_ground.estimators.user.loading import Source
from adcs_ground.estimators.user.stepping import Answers, Stepper, sample_times
from adcs_ground.fit import Stretch
from adcs_ground.history import AttitudeHistory, Flag, gaps
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm, unit
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.statistics import runs_of
from adcs_ground.time import describe

CLAIMED = "The sigma is not checked: it comes from"
_LENGTH_TOLERANCE = 1e-3  # far above the rounding of single precision
_SYMMETRY_TOLERANCE = 1e-3  # likewise, as a share of the trace


@dataclass(frozen=True)
class Settings:
    calibrated: bool = False
    """Give it the readings as `definitive` calibrates them, and not as they were downlinked."""


def lacks(observations: Observations, spacecraft: Spacecraft) -> str | None:
    return None if len(observations.times) else "a sensor's readings"


def estimate_with(
    source: Source, observations: Observations, calibration_run: AttitudeHistory | None = None
) -> AttitudeHistory:
    """A row for each epoch. The class is built again after each gap in the telemetry."""
    kind, sensors, epochs = source.load(), observations.sensors, observations.times
    if calibration_run is not None:
        corrected = {one.name: one for one in calibration_run.fit.calibrated_sensors}
        sensors = tuple(corrected.get(one.name, one) for one in sensors)
    steps = np.union1d(sample_times(sensors), epochs)
    references, arc_starts = observations.environment.at(steps), np.r_[True, gaps(epochs)]
    # A calibration may shift a sample by its delay, so the arcs are parted in the middle of each gap.
    after = np.flatnonzero(arc_starts)[1:]
    parted = np.searchsorted(steps, epochs[after] - (epochs[after] - epochs[after - 1]) // 2)
    parts = []
    for rows in np.split(np.arange(len(steps)), parted):
        own = observations.with_sensors(sensors).between(steps[rows[0]], steps[rows[-1]]).sensors
        parts.append(Stepper(source, kind).run(own, references[rows], (steps[0], steps[-1])))
    rows = np.searchsorted(steps, epochs)
    answers = Answers(*(np.concatenate(column)[rows] for column in zip(*parts, strict=True)))
    return as_history(source, references[rows], answers, arc_starts)


def as_history(source: Source, references: References, answers: Answers, arc_starts: Mask) -> AttitudeHistory:
    """What is not a rotation is left empty and flagged FIT_FAILED; what is not a covariance is left out."""
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = norm(answers.quaternions)
        sound = np.isfinite(lengths) & (lengths > 0)
        covariance = np.where(np.isfinite(answers.covariance), answers.covariance, np.nan)
        skew = np.abs(covariance - covariance.mT).max(axis=(1, 2))
        rated = skew <= _SYMMETRY_TOLERANCE * np.einsum("nii->n", covariance)
        covariance = (covariance + covariance.mT) / 2
    rated[rated] = np.linalg.eigvalsh(covariance[rated])[:, 0] > 0
    broken = answers.answered & ~sound
    faults = {
        "a quaternion that is zero or not finite. Those rows are empty": broken,
        "a quaternion that is not of unit length. It was normalised": sound
        & (np.abs(lengths - 1) > _LENGTH_TOLERANCE),
        "a covariance that is not symmetric and positive definite. Those rows have no sigma": sound
        & answers.rated
        & ~rated,
    }
    warnings = [
        f"At {rows.sum():,} samples, from {describe(references.times[rows][0])}, "
        f"{source.label} returned {fault}."
        for fault, rows in faults.items()
        if rows.any()
    ]
    if not answers.answered.any():
        warnings.append(
            f"{source.label} returned None at every sample. Check the sensor names that it looks for."
        )
    if rated.any():
        warnings.append(f"{CLAIMED} {source.label} itself. Use compare to check it.")
    if count := int(np.sum(sound & ~answers.rated)):
        warnings.append(
            f"{source.label} gave no covariance at {count:,} samples, so they are graded degraded and their "
            "sigma is empty. Return an adcs_ground.Estimate with a covariance."
        )
    history = claimed_history(
        references,
        unit(np.where(sound[:, None], answers.quaternions, np.nan)),
        np.where(np.isfinite(answers.rates), answers.rates, np.nan),
        np.where(rated[:, None, None], covariance, np.nan),
        flags=arc_starts * np.uint16(Flag.ARC_START) | broken * np.uint16(Flag.FIT_FAILED),
        warnings=tuple(warnings),
    )
    reason = f"{source.label} gave no valid covariance. Return an adcs_ground.Estimate with one."
    troubles = tuple(
        Stretch(int(history.times[run.start]), int(history.times[run.stop - 1]), reason)
        for run in runs_of(sound & ~rated)
    )
    return replace(history, fit=replace(history.fit, troubles=troubles))
