"""The figures of the comparison with our attitude, and what the sensors say of each disagreement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.conventions import frame_to_gcrf, to_body_to_gcrf
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import conjugate, difference, from_rotvec, multiply, norm, to_matrix, to_rotvec
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.validation.alignment import delayed, fit_alignment
from adcs_ground.validation.convention import GROUND, TURNING_FRAMES
from adcs_ground.validation.divergence import find_divergences
from adcs_ground.validation.jumps import is_abrupt, recoveries
from adcs_ground.validation.patterns import (
    Errors,
    change_in_gcrf,
    find_drift,
    find_oscillation,
    find_regime,
    slewing,
)
from adcs_ground.validation.result import (
    FEWEST_SAMPLES,
    GROUND_SIGMAS_AT_WORST,
    Alignment,
    Comparison,
    Convention,
    ConventionCheck,
    Pattern,
    Testimony,
    Validation,
)
from adcs_ground.validation.verdict import rms
from adcs_ground.validation.witness import SEEN_BRIEFLY, SEEN_THROUGHOUT, Witnesses

_MOST_DIVERGED = 0.75
_CLEARLY_BETTER = 0.5  # of the median error that a fit leaves
_WORTH_NAMING = 0.25  # of a pattern's limit


def measured(
    figures: Validation,
    history: AttitudeHistory,
    ground: AttitudeHistory,
    observations: Observations,
    onboard: OnboardEstimate,
    alive: Mask,
) -> Validation:
    """`ground` and `onboard` hold the compared samples. Those not `alive` count, but shape no fit."""
    check, theirs, fitted = _aligned(figures.convention, history, onboard, observations, alive)
    fitted = _apart_from_drift(fitted, history, ground[alive], theirs[alive])
    declared = read_as(check.declared, onboard, observations) if check.misdeclared else theirs
    declared_errors = np.degrees(norm(difference(ground.quaternions, declared)))

    rms_limit = np.radians(figures.limits["rms_deg"])
    # If hardly any of the samples follow the fitted lag and mounting, those are luck, and are dropped.
    for alignment in (fitted, None):
        earlier = delayed(history, onboard.times, alignment.lag_s) if alignment else ground
        mounting = from_rotvec(alignment.mounting if alignment else np.zeros(3))
        residuals = difference(multiply(earlier.quaternions, mounting), theirs)
        sigma = np.radians(np.nan_to_num(np.fmax(ground.sigma_deg, earlier.sigma_deg)))
        intervals = find_divergences(onboard.times, norm(residuals), norm(sigma), rms_limit)
        if _within(intervals[:, :2], len(alive))[alive].mean() <= _MOST_DIVERGED:
            break
    witnesses = Witnesses(history, observations, ground, theirs)
    errors, eclipse = difference(ground.quaternions, theirs), ground.flags & Flag.ECLIPSE != 0
    apart = _within(intervals[:, :2], len(alive))
    comparison = Comparison(onboard.times, errors, residuals, sigma, eclipse, np.zeros_like(apart), apart)
    on_gyro = any(one.name in history.fit.residuals for one in observations.of_type(Gyro))

    def is_theirs(first: int, after: int) -> bool:
        seen = witnesses.on_samples(slice(first, after), SEEN_BRIEFLY) == Testimony.AGAINST
        return seen or (on_gyro and is_abrupt(comparison, ground, first, after, rms_limit))

    lost = intervals[[bool(clear) and is_theirs(first, after) for first, after, clear in intervals], :2]
    diverged = _within(lost, len(alive))
    comparison = replace(comparison, diverged=diverged, disputed=apart & ~diverged)
    usable = alive & np.isfinite(residuals[:, 0])
    resets = recoveries(comparison, ground, usable, rms_limit)
    patterns = _patterns(comparison, ground, to_rotvec(mounting), usable, figures.limits)
    rate_errors = np.nan if onboard.rates is None else onboard.rates - earlier.rates @ to_matrix(mounting)
    return replace(
        figures,
        convention=check,
        comparison=comparison,
        alignment=alignment,
        divergences=tuple(
            (int(onboard.times[first]), int(onboard.times[after - 1])) for first, after in lost
        ),
        resets=tuple(sorted({*figures.resets, *resets})),
        patterns=tuple(_testified(one, witnesses, theirs, diverged) for one in patterns),
        testimony=dict(_testimony(witnesses, comparison, alignment, ground, earlier, theirs, figures.limits)),
        rms_deg=rms(declared_errors),
        max_deg=float(declared_errors.max()),
        residual_rms_deg=_rms_deg(residuals[~diverged]),
        sunlight_rms_deg=_rms_deg(residuals[~diverged & ~eclipse]),
        eclipse_rms_deg=_rms_deg(residuals[~diverged & eclipse]),
        ground_sigma_deg=_rms_deg(sigma),
        rate_rms_deg_s=_rms_deg(np.broadcast_to(rate_errors, errors.shape)),
        within_3_sigma=_within_3_sigma(errors, sigma, onboard.sigmas),
    )


def read_as(convention: Convention, onboard: OnboardEstimate, observations: Observations) -> Floats:
    orbit = observations.environment.orbit
    return to_body_to_gcrf(onboard.values, onboard.times, **vars(convention), orbit=orbit)


def _aligned(
    check: ConventionCheck,
    history: AttitudeHistory,
    onboard: OnboardEstimate,
    observations: Observations,
    alive: Mask,
) -> tuple[ConventionCheck, Floats, Alignment]:
    """Their attitude and its alignment, with TEME and J2000 exchanged if the fit shows a mix-up."""
    convention, times = check.best or check.declared, onboard.times[alive]
    teme = to_rotvec(frame_to_gcrf("TEME", times[[len(times) // 2]])[0])
    other, turn = ("J2000", teme) if convention.frame == "TEME" else ("TEME", -teme)
    theirs = read_as(convention, onboard, observations)
    fit = fit_alignment(history, times, theirs[alive], turn)
    mixed_up = abs(fit.frame_share - 1) < 0.4 and fit.frame_share > 3 * fit.frame_share_sigma
    if not mixed_up or convention.frame in TURNING_FRAMES:
        return check, theirs, fit
    convention = replace(convention, frame=other)
    exchanged = read_as(convention, onboard, observations)
    witnesses = Witnesses(history, observations, history.at(times), theirs[alive])
    if witnesses.on_correction(exchanged[alive]) != Testimony.AGAINST:
        return check, theirs, fit
    if not check.misdeclared:
        check = ConventionCheck(check.declared, None, GROUND)
    return replace(check, best=convention), exchanged, fit_alignment(history, times, exchanged[alive], -turn)


def _apart_from_drift(
    fit: Alignment, history: AttitudeHistory, ground: AttitudeHistory, theirs: Floats
) -> Alignment:
    """Fit the lag and the mounting again without a drift in GCRF, if that explains the errors clearly better.

    On a turning body the first fit takes a part of such a drift for a lag or a mounting error. What it
    leaves then turns with the body, and no longer looks like a drift.
    """
    times, errors = ground.times, difference(ground.quaternions, theirs)
    sigma = np.radians(np.nan_to_num(ground.total_sigma_deg))
    change = change_in_gcrf(
        Errors(np.arange(len(times)), times, errors, to_matrix(ground.quaternions), sigma)
    )
    if change is None:
        return fit

    def unexplained(alignment: Alignment, attitudes: Floats) -> float:
        predicted = multiply(
            delayed(history, times, alignment.lag_s).quaternions, from_rotvec(alignment.mounting)
        )
        return float(np.median(np.nan_to_num(norm(difference(predicted, attitudes)), nan=np.pi)))

    steady = multiply(theirs, from_rotvec(-change))
    again = fit_alignment(history, times, steady, np.zeros(3))
    if unexplained(again, steady) > _CLEARLY_BETTER * unexplained(fit, theirs):
        return fit
    return replace(again, frame_share=fit.frame_share, frame_share_sigma=fit.frame_share_sigma)


def _patterns(
    comparison: Comparison, ground: AttitudeHistory, mounting: Floats, usable: Mask, limits: dict[str, float]
) -> list[Pattern]:
    """Those that are worth naming."""

    def named(*found: Pattern | None) -> list[Pattern]:
        return [
            one for one in found if one and np.degrees(one.least) > _WORTH_NAMING * limits[f"{one.kind}_deg"]
        ]

    every = np.arange(len(usable))
    errors = Errors(
        every,
        comparison.times,
        comparison.residuals,
        to_matrix(ground.quaternions),
        norm(comparison.ground_sigma),
    )[usable]
    if not usable.any():
        return []
    # The lag stays in these, since it is one cause of errors in slews.
    unmounted = difference(from_rotvec(mounting), from_rotvec(comparison.errors))
    regimes = named(
        find_regime("eclipse", errors, comparison.eclipse[usable]),
        find_regime("slew", replace(errors, body=unmounted[usable]), slewing(ground.rates[usable])),
    )
    # An error that grows in each eclipse is no drift, and one that returns with each slew is no oscillation.
    rest = errors[~np.isin(errors.rows, np.concatenate([every[:0], *(one.rows for one in regimes)]))]
    others = named(find_drift(rest, mounting), find_oscillation(rest))
    if not regimes or not others:
        return regimes + others
    whole = named(find_drift(errors, mounting), find_oscillation(errors))
    largest = max((one.size for one in whole), default=0.0)
    return [one for one in regimes if one.size > largest] + (whole or others)


def _testified(pattern: Pattern, witnesses: Witnesses, theirs: Floats, diverged: Mask) -> Pattern:
    if pattern.kind in ("eclipse", "slew"):
        squares = np.sum(pattern.errors**2, axis=1)
        if 2 * squares[diverged[pattern.rows]].sum() > squares.sum():  # already shown to be theirs
            return replace(pattern, testimony=Testimony.AGAINST)
        return replace(pattern, testimony=witnesses.on_samples(pattern.rows, SEEN_THROUGHOUT))
    corrected = theirs.copy()
    corrected[pattern.rows] = multiply(theirs[pattern.rows], from_rotvec(-pattern.errors))
    return replace(pattern, testimony=witnesses.on_correction(corrected))


def _testimony(
    witnesses: Witnesses,
    comparison: Comparison,
    alignment: Alignment | None,
    ground: AttitudeHistory,
    earlier: AttitudeHistory,
    theirs: Floats,
    limits: dict[str, float],
) -> Iterator[tuple[str, Testimony]]:
    """By the name of the limit."""
    yield "rms_deg", witnesses.on_samples(slice(None), SEEN_THROUGHOUT)
    beyond = norm(comparison.errors) - GROUND_SIGMAS_AT_WORST * norm(comparison.ground_sigma)
    if (over := np.degrees(beyond) > limits.get("max_deg", np.inf)).any():
        yield "max_deg", witnesses.on_samples(over, SEEN_THROUGHOUT)
    if alignment is None:
        return
    # Each constant is judged without the other and without the divergences, which would drown it.
    unmount, rows = from_rotvec(-alignment.mounting), ~comparison.diverged
    prompt = multiply(multiply(ground.quaternions, conjugate(earlier.quaternions)), theirs)
    prompt = np.where(np.isnan(prompt), theirs, prompt)
    yield "mounting_deg", witnesses.on_correction(multiply(prompt, unmount), prompt, rows)
    if alignment.lag_s:
        yield "lag_s", witnesses.on_correction(multiply(prompt, unmount), multiply(theirs, unmount), rows)


def _within(intervals: Ints, count: int) -> Mask:
    rows = np.zeros(count, dtype=bool)
    for first, after in intervals:
        rows[first:after] = True
    return rows


def _rms_deg(vectors: Floats) -> float | None:
    sizes = norm(vectors)
    sizes = sizes[np.isfinite(sizes)]
    return float(np.degrees(rms(sizes))) if len(sizes) >= FEWEST_SAMPLES else None


def _within_3_sigma(errors: Floats, ours: Floats, theirs: Floats | None) -> float | None:
    if theirs is None or not np.isfinite(theirs).any():
        return None
    return float(np.mean((np.abs(errors) <= 3 * np.hypot(ours, theirs))[np.isfinite(theirs)]))
