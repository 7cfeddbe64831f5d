"""What an explanation leaves of the error, and whether it removes enough to be reported."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.constants import DECISIVE
from adcs_ground.history import Flag
from adcs_ground.rotations import difference, from_rotvec, norm, to_matrix, to_rotvec
from adcs_ground.time import SECOND
from adcs_ground.validation.divergence import find_divergences, find_outliers
from adcs_ground.validation.explaining import Explained
from adcs_ground.validation.model import FRAME_ROTATION, TIMING, Explanation, Samples, Term
from adcs_ground.validation.patterns import WORSE, Errors, find_drift, find_oscillation, find_regime, slewing
from adcs_ground.validation.result import (
    GROUND_SIGMAS,
    NEARLY_ALL,
    WORTH_NAMING,
    Alignment,
    Comparison,
    Pattern,
    acceptable_error,
    rms,
)

_MOST_DIVERGED = 0.75
_SELDOM = 0.1  # of the samples
_SMALL_TURN = np.radians(10)  # over it, an error that is fixed in space changes by under a fifth in the body


@dataclass(frozen=True)
class Remainder:
    """What one explanation leaves. The samples that are far from ours are all `disputed` so far."""

    explanation: Explanation
    comparison: Comparison
    intervals: Ints
    patterns: list[Pattern]
    ordinary: Mask
    """The samples that have a residual, and are neither frozen nor far from ours."""
    left: Floats
    """(N, 3): the residuals without the patterns."""


def upheld(
    found: Explained, samples: Samples, alive: Mask, limits: dict[str, float]
) -> tuple[Alignment | None, Remainder]:
    """The alignment if it fits, and what is left. Chosen terms are taken out only if they explain most."""
    alignment, rest = found.alignment, _remainder(samples, found.explanation, alive, limits)
    if alignment is None or alignment.explains:
        return alignment, rest
    fits, explains = _weighed(samples, rest, found.chosen, alive, limits)
    comparison, rows = rest.comparison, rest.ordinary
    lowers = fits and rms(norm(comparison.residuals[rows])) <= rms(norm(comparison.errors[rows]))
    if lowers and (explains or not found.chosen):
        return replace(alignment, explains=explains), rest
    plain = Explanation(found.explanation.convention)
    return alignment if fits else None, _remainder(samples, plain, alive, limits)


def _remainder(
    samples: Samples, explanation: Explanation, alive: Mask, limits: dict[str, float]
) -> Remainder:
    ground, rms_limit = samples.ground(), np.radians(limits["rms_deg"])
    errors, residuals = samples.residuals(Explanation(explanation.convention)), samples.residuals(explanation)
    sigma = np.radians(np.nan_to_num(np.fmax(ground.sigma_deg, samples.ground(explanation.lag_s).sigma_deg)))
    # Taking a constant out must never make a divergence, nor make one larger.
    departures = norm(np.array([errors, residuals, samples.residuals(samples.as_declared)])).min(axis=0)
    wild = find_outliers(residuals, departures, norm(sigma), rms_limit)
    intervals = find_divergences(samples.times, np.where(wild, np.nan, departures), norm(sigma), rms_limit)
    apart, eclipse = within(intervals[:, :2], len(alive)), ground.flags & Flag.ECLIPSE != 0
    wild &= ~apart
    comparison = Comparison(
        samples.times, errors, residuals, sigma, eclipse, np.zeros_like(apart), apart | wild, wild, departures
    )
    usable, left = alive & np.isfinite(departures) & ~wild, residuals.copy()
    patterns = _patterns(comparison, samples, explanation, usable, limits)
    for pattern in patterns:
        left[pattern.rows] = 0 if pattern.kind in ("eclipse", "slew") else left[pattern.rows] - pattern.errors
    return Remainder(explanation, comparison, intervals, patterns, usable & ~apart, left)


def _weighed(
    samples: Samples, rest: Remainder, chosen: Term, alive: Mask, limits: dict[str, float]
) -> tuple[bool, bool]:
    """Whether the explanation fits, and whether it also removes most of the error.

    It fits if most samples follow it, and what it leaves is an acceptable error or a small part of the
    whole. Patterns and white noise are set aside, since no constant could remove them or be made of them.
    """
    comparison, rows = rest.comparison, np.flatnonzero(rest.ordinary)
    if len(rows) < 2:
        return False, False
    turns = np.nan_to_num(norm(samples.ground().rates[rows[1:]])) * np.diff(samples.times[rows]) / SECOND
    white = np.mean(norm(np.diff(rest.left[rows], axis=0)) ** 2 * (turns < _SMALL_TURN)) / 2
    left = np.sqrt(max(np.mean(norm(rest.left[rows]) ** 2) - white, 0.0))
    errors, residuals = from_rotvec(comparison.errors[rows]), from_rotvec(comparison.residuals[rows])
    removed = rms(norm(difference(errors, residuals)))
    acceptable = acceptable_error(limits)
    # Two large rotations can fit the few attitudes that a pointed body holds, and leave the others far off.
    is_flexible = Term.MOUNTING in chosen and bool(chosen & FRAME_ROTATION) and removed > acceptable
    apart = comparison.disputed[alive & np.isfinite(comparison.departures)].mean()
    acceptable += GROUND_SIGMAS * rms(norm(comparison.ground_sigma[rows]))
    is_followed = apart <= (_SELDOM if is_flexible else _MOST_DIVERGED)
    return bool(is_followed and left < max(acceptable, NEARLY_ALL * removed)), bool(left < removed)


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
    in_slews, own = slewing(ground.rates[usable]), errors
    # A lag makes errors in slews. They are its symptom only if it fails, and leaves little of them.
    lagging = replace(errors, body=samples.residuals(explanation.only(~TIMING))[usable])
    if abs(explanation.lag_s) <= limits["lag_s"] or _remains(norm(errors.body), norm(lagging.body), in_slews):
        own = lagging
    regimes = named(
        find_regime("eclipse", errors, comparison.eclipse[usable]), find_regime("slew", own, in_slews)
    )
    # An error that grows in each eclipse is no drift, and one that returns with each slew is no oscillation.
    rest = errors[~np.isin(errors.rows, np.concatenate([every[:0], *(pattern.rows for pattern in regimes)]))]
    others = named(find_drift(rest, mounting), find_oscillation(rest))
    if not regimes or not others:
        return regimes + others
    whole = named(find_drift(errors, mounting), find_oscillation(errors))
    largest = max((pattern.size for pattern in whole), default=0.0)
    return [pattern for pattern in regimes if pattern.size > largest] + (whole or others)


def _remains(after: Floats, before: Floats, inside: Mask) -> bool:
    """Whether the angles `inside` still stand out from the others, and have not fallen decisively."""
    if inside.all() or not inside.any():
        return False
    return rms(after[inside]) > max(WORSE * rms(after[~inside]), rms(before[inside]) / DECISIVE)


def within(intervals: Ints, count: int) -> Mask:
    rows = np.zeros(count, dtype=bool)
    for first, after in intervals:
        rows[first:after] = True
    return rows
