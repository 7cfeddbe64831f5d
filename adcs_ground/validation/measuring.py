"""The figures of the comparison with our attitude, and what the sensors say of each disagreement."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import difference, from_rotvec, multiply, norm, to_matrix, to_rotvec
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.time import SECOND
from adcs_ground.validation.divergence import find_divergences, find_outliers
from adcs_ground.validation.explaining import Explained
from adcs_ground.validation.jumps import follows_our_rates, is_abrupt, recoveries
from adcs_ground.validation.model import FRAME_SIDE, TIMING, Explanation, Samples, Term
from adcs_ground.validation.patterns import Errors, find_drift, find_oscillation, find_regime, slewing
from adcs_ground.validation.result import (
    DEFAULT_LIMITS,
    FEWEST_SAMPLES,
    GROUND_SIGMAS,
    GROUND_SIGMAS_AT_WORST,
    NEARLY_ALL,
    WORTH_NAMING,
    Alignment,
    Comparison,
    Pattern,
    Testimony,
    Validation,
    rms,
)
from adcs_ground.validation.witness import SEEN_BRIEFLY, SEEN_THROUGHOUT, Witnesses

_MOST_DIVERGED = 0.75
_SMALL_TURN = np.radians(10)  # over it, an error that is fixed in space changes by under a fifth in the body


@dataclass(frozen=True)
class _Remainder:
    """What one explanation leaves. The samples that are far from ours are all `disputed` so far."""

    explanation: Explanation
    comparison: Comparison
    intervals: Ints
    patterns: list[Pattern]
    ordinary: Mask
    """The samples that have a residual, and are neither frozen nor far from ours."""
    left: Floats
    """(N, 3): the residuals without the patterns."""


def measured(
    figures: Validation,
    found: Explained,
    samples: Samples,
    observations: Observations,
    onboard: OnboardEstimate,
    alive: Mask,
) -> Validation:
    """`samples` and `onboard` hold the compared samples. Those not `alive` count, but shape no fit."""
    limits, ground = figures.limits, samples.ground()
    alignment, rest = _upheld(found, samples, alive, limits)
    theirs = samples.in_gcrf(found.explanation.convention)
    witnesses = Witnesses(_doubting_the_orbit(samples.history, alignment), observations, ground, theirs)
    on_gyro = any(gyro.name in samples.history.fit.residuals for gyro in observations.of_type(Gyro))
    comparison, lost = _attributed(rest, ground, witnesses, on_gyro, np.radians(limits["rms_deg"]))
    usable = alive & np.isfinite(comparison.residuals[:, 0]) & ~comparison.wild
    resets = recoveries(comparison, ground, usable, np.radians(limits["rms_deg"]))
    testimony = dict(_on_limits(witnesses, comparison, limits))
    testimony |= _on_terms(witnesses, samples, found.explanation, comparison) if alignment else {}

    declared_errors = np.degrees(norm(samples.residuals(samples.as_declared)))
    residuals, sigma, eclipse = comparison.residuals, comparison.ground_sigma, comparison.eclipse
    kept = ~comparison.diverged & ~comparison.wild
    is_explained = alignment is not None and alignment.explains
    left = rest.left + (0 if is_explained else comparison.errors - residuals)
    our_rates = samples.ground(rest.explanation.lag_s).rates @ to_matrix(rest.explanation.mounting)
    return replace(
        figures,
        convention=found.check,
        comparison=comparison,
        alignment=alignment,
        divergences=tuple(
            (int(samples.times[first]), int(samples.times[after - 1])) for first, after in lost
        ),
        resets=tuple(sorted({*figures.resets, *resets})),
        patterns=tuple(
            _testified(pattern, witnesses, theirs, comparison.diverged) for pattern in rest.patterns
        ),
        testimony=testimony,
        rms_deg=rms(declared_errors),
        max_deg=float(declared_errors.max()),
        residual_rms_deg=_rms_deg(residuals[kept]),
        sunlight_rms_deg=_rms_deg(residuals[kept & ~eclipse]),
        eclipse_rms_deg=_rms_deg(residuals[kept & eclipse]),
        unexplained_deg=_rms_deg(left[rest.ordinary]),
        ground_sigma_deg=_rms_deg(sigma),
        rate_rms_deg_s=None if onboard.rates is None else _rms_deg(onboard.rates - our_rates),
        within_3_sigma=_within_3_sigma(comparison.errors, sigma, onboard.sigmas),
        rest_within_3_sigma=_within_3_sigma(residuals, sigma, onboard.sigmas),
    )


def _upheld(
    found: Explained, samples: Samples, alive: Mask, limits: dict[str, float]
) -> tuple[Alignment | None, _Remainder]:
    """The alignment if it fits, and what is left. Chosen terms are taken out only if they explain most."""
    alignment, rest = found.alignment, _remainder(samples, found.explanation, alive, limits)
    if alignment is None or alignment.explains:
        return alignment, rest
    fits, explains = _weighed(samples, rest, alive, limits)
    comparison, rows = rest.comparison, rest.ordinary
    lowers = fits and rms(norm(comparison.residuals[rows])) <= rms(norm(comparison.errors[rows]))
    if lowers and (explains or not found.chosen):
        return replace(alignment, explains=explains), rest
    return alignment if fits else None, _remainder(
        samples, Explanation(found.explanation.convention), alive, limits
    )


def _remainder(
    samples: Samples, explanation: Explanation, alive: Mask, limits: dict[str, float]
) -> _Remainder:
    ground, rms_limit = samples.ground(), np.radians(limits["rms_deg"])
    errors, residuals = samples.residuals(Explanation(explanation.convention)), samples.residuals(explanation)
    sigma = np.radians(np.nan_to_num(np.fmax(ground.sigma_deg, samples.ground(explanation.lag_s).sigma_deg)))
    # Taking a constant out must never make a divergence, nor make one larger.
    departures = norm(np.array([errors, residuals, samples.residuals(samples.as_declared)])).min(axis=0)
    wild = find_outliers(residuals, departures, norm(sigma), rms_limit)
    intervals = find_divergences(samples.times, np.where(wild, np.nan, departures), norm(sigma), rms_limit)
    apart, eclipse = _within(intervals[:, :2], len(alive)), ground.flags & Flag.ECLIPSE != 0
    wild &= ~apart
    comparison = Comparison(
        samples.times, errors, residuals, sigma, eclipse, np.zeros_like(apart), apart | wild, wild, departures
    )
    usable, left = alive & np.isfinite(departures) & ~wild, residuals.copy()
    patterns = _patterns(comparison, samples, explanation, usable, limits)
    for pattern in patterns:
        left[pattern.rows] = 0 if pattern.kind in ("eclipse", "slew") else left[pattern.rows] - pattern.errors
    return _Remainder(explanation, comparison, intervals, patterns, usable & ~apart, left)


def _weighed(samples: Samples, rest: _Remainder, alive: Mask, limits: dict[str, float]) -> tuple[bool, bool]:
    """Whether the explanation fits, and whether it also removes most of the error.

    It fits if most samples follow it, and what it leaves is an acceptable error or a small part of the
    whole. Patterns and white noise are set aside, since no constant could remove them or be made of them.
    """
    comparison, rows = rest.comparison, np.flatnonzero(rest.ordinary)
    if (
        len(rows) < 2
        or comparison.disputed[alive & np.isfinite(comparison.departures)].mean() > _MOST_DIVERGED
    ):
        return False, False
    turns = np.nan_to_num(norm(samples.ground().rates[rows[1:]])) * np.diff(samples.times[rows]) / SECOND
    white = np.mean(norm(np.diff(rest.left[rows], axis=0)) ** 2 * (turns < _SMALL_TURN)) / 2
    left = np.sqrt(max(np.mean(norm(rest.left[rows]) ** 2) - white, 0.0))
    removed = rms(
        norm(difference(from_rotvec(comparison.errors[rows]), from_rotvec(comparison.residuals[rows])))
    )
    acceptable = np.radians(max(limits["rms_deg"], DEFAULT_LIMITS["rms_deg"]))
    acceptable += GROUND_SIGMAS * rms(norm(comparison.ground_sigma[rows]))
    return bool(left < max(acceptable, NEARLY_ALL * removed)), bool(left < removed)


def _doubting_the_orbit(history: AttitudeHistory, alignment: Alignment | None) -> AttitudeHistory:
    """If our own fit moves the orbit most of the way to the on-board one, the orbit files are wrong."""
    ahead_s = alignment.reference.ahead_s if alignment and alignment.reference else None
    ours = history.fit.calibration.get("orbit", {}).get("along_track")
    if not ahead_s or ours is None or ours.value.item() / ahead_s < 0.5:
        return history
    return replace(history, fit=replace(history.fit, diagnoses=("The orbit files are off along the track.",)))


def _attributed(
    rest: _Remainder, ground: AttitudeHistory, witnesses: Witnesses, on_gyro: bool, rms_limit: float
) -> tuple[Comparison, Ints]:
    """The comparison with the divergences and outliers that are shown to be theirs, and those intervals."""
    comparison = rest.comparison

    def is_theirs(first: int, after: int) -> bool:
        seen = witnesses.on_samples(slice(first, after), SEEN_BRIEFLY) == Testimony.AGAINST
        return seen or (on_gyro and is_abrupt(comparison, ground, first, after, rms_limit))

    lost = rest.intervals[
        [bool(clear) and is_theirs(first, after) for first, after, clear in rest.intervals], :2
    ]
    diverged, wild = _within(lost, len(ground)), comparison.wild.copy()
    if len(rows := np.flatnonzero(wild)):
        wild[rows] = follows_our_rates(ground, rows, comparison.departures[rows])
        wild[rows] |= [
            witnesses.on_samples(slice(row, row + 1), SEEN_BRIEFLY) == Testimony.AGAINST for row in rows
        ]
    return replace(
        comparison, diverged=diverged, wild=wild, disputed=comparison.disputed & ~diverged & ~wild
    ), lost


def _patterns(
    comparison: Comparison, samples: Samples, explanation: Explanation, usable: Mask, limits: dict[str, float]
) -> list[Pattern]:
    """Those that are worth naming."""
    ground, mounting = samples.ground(), to_rotvec(explanation.mounting)

    def named(*found: Pattern | None) -> list[Pattern]:
        return [
            pattern
            for pattern in found
            if pattern and np.degrees(pattern.least) > WORTH_NAMING * limits[f"{pattern.kind}_deg"]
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
    # A lag makes errors in slews. One that is within its own limit must still meet the limit for slews.
    in_slews = (
        samples.residuals(explanation.only(~TIMING))
        if abs(explanation.lag_s) <= limits["lag_s"]
        else comparison.residuals
    )
    regimes = named(
        find_regime("eclipse", errors, comparison.eclipse[usable]),
        find_regime("slew", replace(errors, body=in_slews[usable]), slewing(ground.rates[usable])),
    )
    # An error that grows in each eclipse is no drift, and one that returns with each slew is no oscillation.
    rest = errors[~np.isin(errors.rows, np.concatenate([every[:0], *(pattern.rows for pattern in regimes)]))]
    others = named(find_drift(rest, mounting), find_oscillation(rest))
    if not regimes or not others:
        return regimes + others
    whole = named(find_drift(errors, mounting), find_oscillation(errors))
    largest = max((pattern.size for pattern in whole), default=0.0)
    return [pattern for pattern in regimes if pattern.size > largest] + (whole or others)


def _testified(pattern: Pattern, witnesses: Witnesses, theirs: Floats, diverged: Mask) -> Pattern:
    if pattern.kind in ("eclipse", "slew"):
        squares = np.sum(pattern.errors**2, axis=1)
        if 2 * squares[diverged[pattern.rows]].sum() > squares.sum():  # already shown to be theirs
            return replace(pattern, testimony=Testimony.AGAINST)
        return replace(pattern, testimony=witnesses.on_samples(pattern.rows, SEEN_THROUGHOUT))
    corrected = theirs.copy()
    corrected[pattern.rows] = multiply(theirs[pattern.rows], from_rotvec(-pattern.errors))
    return replace(pattern, testimony=witnesses.on_correction(corrected))


def _on_limits(
    witnesses: Witnesses, comparison: Comparison, limits: dict[str, float]
) -> Iterator[tuple[str, Testimony]]:
    yield "rms_deg", witnesses.on_samples(slice(None), SEEN_THROUGHOUT)
    beyond = norm(comparison.errors) - GROUND_SIGMAS_AT_WORST * norm(comparison.ground_sigma)
    if (over := np.degrees(beyond) > limits.get("max_deg", np.inf)).any():
        shown = (over & comparison.wild).any()
        yield "max_deg", Testimony.AGAINST if shown else witnesses.on_samples(over, SEEN_THROUGHOUT)


def _on_terms(
    witnesses: Witnesses, samples: Samples, explanation: Explanation, comparison: Comparison
) -> dict[str, Testimony]:
    """Each term is judged without the others, and without the divergences, which would drown it."""
    convention, residuals = explanation.convention, samples.residuals(explanation)
    known, theirs = np.isfinite(residuals[:, :1]), samples.in_gcrf(convention)

    def with_only(terms: Term) -> Floats:
        sent = multiply(samples.predicted(explanation.only(terms)), from_rotvec(residuals))
        return np.where(known, samples.in_gcrf(convention, sent), theirs)

    corrected, rows = with_only(Term(0)), known[:, 0] & ~comparison.diverged & ~comparison.wild
    groups = {"mounting": Term.MOUNTING, "lag": TIMING, "reference": FRAME_SIDE}
    return {
        finding: witnesses.on_correction(corrected, with_only(terms), rows)
        for finding, terms in groups.items()
        if explanation.terms & terms
    }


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
    if theirs is None or not np.isfinite(theirs + errors).any():
        return None
    return float(np.mean((np.abs(errors) <= 3 * np.hypot(ours, theirs))[np.isfinite(theirs + errors)]))
