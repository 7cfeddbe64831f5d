"""The figures of the comparison with our attitude, and what the sensors say of each disagreement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import from_rotvec, multiply, norm, to_matrix
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.validation.explaining import Explained, explained
from adcs_ground.validation.jumps import follows_our_rates, is_abrupt, recoveries
from adcs_ground.validation.model import FRAME_SIDE, TIMING, Explanation, Samples, Term
from adcs_ground.validation.remainder import Remainder, upheld, within
from adcs_ground.validation.result import (
    FEWEST_SAMPLES,
    GROUND_SIGMAS_AT_WORST,
    Comparison,
    Pattern,
    Testimony,
    Validation,
    rms,
)
from adcs_ground.validation.witness import SEEN_BRIEFLY, SEEN_THROUGHOUT, Witnesses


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
    alignment, rest = upheld(found, samples, alive, limits)
    if found.needs_its_terms and not (alignment and alignment.explains):
        found = explained(samples.only_as_declared(), alive, observations)
        alignment, rest = upheld(found, samples, alive, limits)
    theirs = samples.in_gcrf(found.explanation.convention)
    witnesses = Witnesses(samples.history, observations, ground, theirs)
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


def _attributed(
    rest: Remainder, ground: AttitudeHistory, witnesses: Witnesses, on_gyro: bool, rms_limit: float
) -> tuple[Comparison, Ints]:
    """The comparison with the divergences and outliers that are shown to be theirs, and those intervals."""
    comparison = rest.comparison

    def is_theirs(first: int, after: int, is_clear: int) -> bool:
        seen = is_clear and witnesses.on_samples(slice(first, after), SEEN_BRIEFLY) == Testimony.AGAINST
        return bool(seen) or (on_gyro and is_abrupt(comparison, ground, first, after, rms_limit))

    lost = rest.intervals[[is_theirs(*interval) for interval in rest.intervals], :2]
    diverged, wild = within(lost, len(ground)), comparison.wild.copy()
    if len(rows := np.flatnonzero(wild)):
        wild[rows] = follows_our_rates(ground, rows, comparison.departures[rows])
        wild[rows] |= [
            witnesses.on_samples(slice(row, row + 1), SEEN_BRIEFLY) == Testimony.AGAINST for row in rows
        ]
    disputed = comparison.disputed & ~diverged & ~wild
    return replace(comparison, diverged=diverged, wild=wild, disputed=disputed), lost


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


def _rms_deg(vectors: Floats) -> float | None:
    sizes = norm(vectors)
    sizes = sizes[np.isfinite(sizes)]
    return float(np.degrees(rms(sizes))) if len(sizes) >= FEWEST_SAMPLES else None


def _within_3_sigma(errors: Floats, ours: Floats, theirs: Floats | None) -> float | None:
    if theirs is None or not np.isfinite(theirs + errors).any():
        return None
    return float(np.mean((np.abs(errors) <= 3 * np.hypot(ours, theirs))[np.isfinite(theirs + errors)]))
