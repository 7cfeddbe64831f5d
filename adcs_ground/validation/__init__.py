"""The on-board attitude estimate against ours."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Ints, Mask
from adcs_ground.errors import InputError
from adcs_ground.estimators.user.loading import is_own
from adcs_ground.fitted_orbit import on_fitted_orbit
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import conjugate, multiply, norm, to_rotvec
from adcs_ground.validation.convention import check_convention, conventions_for
from adcs_ground.validation.explaining import at_distant_lag, explained
from adcs_ground.validation.jumps import returns_to_identity
from adcs_ground.validation.measuring import measured
from adcs_ground.validation.model import Samples
from adcs_ground.validation.output import check_output, lateness_s, without_lag
from adcs_ground.validation.reference_frames import Frames
from adcs_ground.validation.result import FEWEST_SAMPLES, ConventionCheck, Testimony, Validation
from adcs_ground.validation.verdict import judged, with_defaults

__all__ = ["Validation", "validate"]


def validate(
    history: AttitudeHistory,
    observations: Observations,
    limits: Mapping[str, float] | None = None,
    *,
    span: tuple[int, int] | None = None,
) -> Validation | None:
    """Judge the on-board attitude estimate against a reference attitude.

    Args:
        history: The reference, usually from `estimate`. A history with no sigma is taken as exact.
        observations: The sensors' readings and the on-board estimate, from `pipeline.load` or `simulate`.
        limits: Limits with the keys of a mission file's `onboard.limits`. Each replaces the mission file's
            own, which `pipeline.load` puts into the observations. docs/validation.md gives the defaults.
        span: The first and the last time to judge, in nanoseconds of TAI. By default all is judged.

    Returns:
        An object with `verdict` ("pass", "fail" or "inconclusive") and `reasons` (sentences, the most
            serious first). None if the spacecraft sent no estimate.

    Raises:
        InputError: A key of `limits` is unknown.
    """
    stated = {**(observations.onboard.limits if observations.onboard else {}), **(limits or {})}
    known = {*with_defaults({}), "max_deg"}
    for key in stated.keys() - known:
        raise InputError(f"there is no limit {key!r}", f"Known: {', '.join(sorted(known))}.")
    if observations.onboard is None:
        return None
    observations = _in_true_time(on_fitted_orbit(observations, history), history)
    observations = _between(observations, *span) if span else observations
    onboard = observations.onboard
    if onboard is None or len(onboard.times) + len(onboard.unusable_times) == 0:
        return None
    frames = Frames(observations.environment.orbit)
    samples = Samples(
        history, frames, onboard.times, onboard.values, conventions_for(onboard), lateness_s(observations)
    )
    declared, ground = samples.conventions[0], samples.ground()
    unfit = _why_it_cannot_judge(history.estimator)
    compared = np.isfinite(ground.quaternions[:, 3]) & (not unfit)
    errors = multiply(conjugate(ground.quaternions), samples.in_gcrf(declared))
    errors[~compared] = np.nan
    output = check_output(observations, errors, np.radians(np.nan_to_num(ground.total_sigma_deg)))
    resets = tuple(onboard.times[returns_to_identity(onboard, norm(to_rotvec(errors)))].tolist())
    check = ConventionCheck(declared, None)
    figures = Validation(
        "inconclusive", (), (), with_defaults(stated), len(onboard.times), check, output=output, resets=resets
    )
    if not len(onboard.times):
        return judged(figures, stated, "It sent no valid sample to compare with ours.")
    # A frozen stretch would mislead the search for an explanation, unless there is nothing else.
    enough = np.sum(~output.frozen & compared) >= FEWEST_SAMPLES
    alive = ~output.frozen if enough or not compared.any() else np.ones_like(compared)
    distant = None if unfit else at_distant_lag(samples[alive], figures.limits)
    few = f"Only {compared.sum()}" if compared.any() else "None"
    why = f"{few} of its {len(samples):,} samples have a ground solution sure enough to judge by."
    if compared.sum() >= FEWEST_SAMPLES:
        found = distant or explained(samples[compared], alive[compared], observations)
        figures = measured(
            figures, found, samples[compared], observations, _some(onboard, compared), alive[compared]
        )
    elif not distant:
        check = check_convention(samples[alive], np.flatnonzero(compared[alive]), observations)
        figures = replace(figures, convention=check)
    if distant:  # no error of ours could make the two attitudes agree at another hour
        testimony = figures.testimony | {"lag": Testimony.AGAINST}
        figures = replace(figures, convention=distant.check, alignment=distant.alignment, testimony=testimony)
    return judged(_with_late_tags(figures, observations, samples.late_s), stated, unfit or why)


def _with_late_tags(figures: Validation, observations: Observations, late_s: float) -> Validation:
    fit, output = figures.alignment, figures.output
    assert output is not None
    if fit and fit.explains and (moved := without_lag(output, observations, fit.lag_s or 0.0)):
        return replace(figures, output=moved)
    if moved := without_lag(output, observations, late_s):
        # The tags seem wrong by a time that no fit has found, which could be behind any constant.
        return replace(figures, output=replace(moved, late_s=late_s), alignment=None)
    return figures


def _why_it_cannot_judge(estimator: str) -> str:
    if estimator == "onboard":
        return "This product is the on-board estimate itself, so it cannot judge it."
    if is_own(estimator):
        return (
            "This product is from your own estimator, whose errors are not known, so it cannot judge the "
            "on-board one. Use compare to see the two side by side."
        )
    return ""


def _some(onboard: OnboardEstimate, rows: Ints | Mask) -> OnboardEstimate:
    columns = {name: getattr(onboard, name) for name in ("times", "values", "rates", "sigmas")}
    return replace(onboard, **{name: column[rows] for name, column in columns.items() if column is not None})


def _between(observations: Observations, start: int, stop: int) -> Observations:
    onboard = observations.onboard
    assert onboard is not None
    unusable = onboard.unusable_times[(onboard.unusable_times >= start) & (onboard.unusable_times <= stop)]
    kept = _some(onboard, (onboard.times >= start) & (onboard.times <= stop))
    return replace(observations.between(start, stop), onboard=replace(kept, unusable_times=unusable))


def _in_true_time(observations: Observations, history: AttitudeHistory) -> Observations:
    """If the history's times have had the clock's error taken out, so must the tags that share that clock."""
    clock, onboard = history.fit.clock, observations.onboard
    if clock is None or not clock.is_corrected or onboard is None:
        return observations
    times, unusable = clock.true_times(onboard.times), clock.true_times(onboard.unusable_times)
    return replace(
        observations,
        sensors=tuple(
            replace(sensor, times=clock.true_times(sensor.times)) for sensor in observations.sensors
        ),
        onboard=replace(onboard, times=times, unusable_times=unusable),
    )
