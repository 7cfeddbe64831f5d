"""From the figures to a verdict, in sentences.

A limit fails only if it is exceeded by more than our own uncertainty, and the raw sensors side with us.
It is met only with our uncertainty to spare. Otherwise the verdict is inconclusive.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from adcs_ground.rotations import norm
from adcs_ground.time import describe
from adcs_ground.validation.offsets import offsets, unmeasured
from adcs_ground.validation.reasons import (
    FEWEST_DAMAGED,
    MAY_BE_OURS,
    SIGMAS_TO_SPARE,
    Reason,
    Weight,
    output_faults,
)
from adcs_ground.validation.result import (
    DEFAULT_LIMITS,
    GROUND_SIGMAS,
    GROUND_SIGMAS_AT_WORST,
    Comparison,
    ConventionCheck,
    Pattern,
    Testimony,
    Validation,
    rms,
)

_PATTERN_LIMITS = ("drift_deg", "oscillation_deg", "slew_deg", "eclipse_deg")
_SMALLEST_SHARE_COMPARED = 0.9
_LARGE_RATE_ERROR_DEG_S = 0.5
_HONEST_SHARE = 0.9
_NOTHING_FITS = "no other convention or frame, no lag and no constant rotation"
_MOST_ALTERNATIVES = 3
_NEARLY_ALWAYS = 0.9  # of the samples


def with_defaults(stated: Mapping[str, float]) -> dict[str, float]:
    limits = DEFAULT_LIMITS | dict(stated)
    return limits | {key: stated.get(key, limits["rms_deg"]) for key in _PATTERN_LIMITS}


def judged(figures: Validation, stated: Mapping[str, float], uncompared: str = "") -> Validation:
    """Fill in the verdict, reasons and findings. `uncompared` says why there is no comparison, if not."""
    # Within each weight, a cause comes before the size of the error that it makes.
    causes = _with_alternatives([*_convention(figures.convention), *offsets(figures, stated)], figures)
    reasons = [*causes, *output_faults(figures), *unmeasured(figures, stated)]
    if figures.comparison is None:
        reasons += [Reason(Weight.UNDECIDED, uncompared), *_field_agreement(figures.convention)]
    else:
        reasons += (_pattern(pattern, figures) for pattern in figures.patterns)
        reasons += _divergences(figures, figures.comparison)
        reasons += _outliers(figures, figures.comparison)
        reasons += _size(figures, figures.comparison)
        reasons += _habits(figures)
    reasons.sort(key=lambda reason: reason.weight)
    weights = {reason.weight for reason in reasons}
    return replace(
        figures,
        verdict="fail"
        if Weight.FAILS in weights
        else "inconclusive"
        if Weight.UNDECIDED in weights
        else "pass",
        reasons=tuple(reason.text for reason in reasons),
        findings=tuple(dict.fromkeys(reason.finding for reason in reasons if reason.finding)),
    )


def _with_alternatives(causes: list[Reason], figures: Validation) -> list[Reason]:
    """The gravest offset, or else the convention, says what else fits as well."""
    fit = figures.alignment
    if not (causes and fit and fit.alternatives and (fit.explains or figures.convention.misdeclared)):
        return causes
    first = min(causes, key=lambda reason: (reason.finding in ("convention", "frame"), reason.weight))
    doubt = (
        f" With this motion it could as well be {'; or '.join(fit.alternatives[:_MOST_ALTERNATIVES])}. "
        "Turns about other axes would decide."
    )
    return [replace(reason, text=reason.text + doubt) if reason is first else reason for reason in causes]


def _convention(check: ConventionCheck) -> Iterator[Reason]:
    if check.best is None or not check.misdeclared:
        return
    settings = check.best.changes_from(check.declared)
    gain = (
        ""
        if check.best_deg is None
        else f" ({check.best_deg:.2f}° in the median, against {check.declared_deg:.2f}°)"
    )
    yield Reason(
        Weight.FAILS,
        f"The on-board quaternion fits {check.evidence} with {settings}, not as declared{gain}. "
        "Correct [onboard] in the mission file, or the flight software.",
        "frame" if replace(check.best, frame=check.declared.frame) == check.declared else "convention",
    )


def _field_agreement(check: ConventionCheck) -> Iterator[Reason]:
    if check.best_deg is not None and not check.misdeclared:
        yield Reason(
            Weight.NOTED,
            f"The declared convention fits {check.evidence} best, to {check.best_deg:.1f}° in the median.",
        )


def _pattern(pattern: Pattern, figures: Validation) -> Reason:
    size, limit = np.degrees(pattern.size), figures.limits[f"{pattern.kind}_deg"]
    when, elsewhere = (
        f"from {describe(pattern.span[0])} to {describe(pattern.span[1])}",
        np.degrees(pattern.elsewhere),
    )
    text = {
        "drift": f"Its error drifts by {size:.3g}° in {pattern.seconds / 60:,.1f} minutes, {when}",
        "oscillation": f"Its error oscillates by {size:.3g}° from peak to peak, "
        f"with a period of {pattern.seconds:.4g} s, {when}",
        "eclipse": f"It is worse in eclipse: {size:.3g}° rms; the median in sunlight is {elsewhere:.3g}°",
        "slew": f"It is worse in slews: {size:.3g}° rms; the median between them is {elsewhere:.3g}°",
    }[pattern.kind]
    if pattern.testimony != Testimony.AGAINST:
        return Reason(Weight.UNDECIDED if size > limit else Weight.NOTED, f"{text}; but {MAY_BE_OURS}.")
    if np.degrees(pattern.least) > limit:
        return Reason(Weight.FAILS, f"{text}. That is over the limit of {limit:.4g}°.", pattern.kind)
    if size > limit:
        return Reason(
            Weight.UNDECIDED,
            f"{text}. Our own sigma is too large to tell whether the limit of {limit:.4g}° is met.",
            pattern.kind,
        )
    return Reason(Weight.NOTED, f"{text}. The limit is {limit:.4g}°.", pattern.kind)


def _divergences(figures: Validation, comparison: Comparison) -> Iterator[Reason]:
    limit, angles = figures.limits["diverged_share"], np.degrees(comparison.departures)
    share = comparison.diverged.mean()
    if figures.divergences:
        start, stop = max(figures.divergences, key=lambda span: span[1] - span[0])
        count = "once," if len(figures.divergences) == 1 else f"{len(figures.divergences)} times, longest"
        lost = f" The error is unexplained: {_NOTHING_FITS} fits it." if share > _NEARLY_ALWAYS else ""
        yield Reason(
            Weight.FAILS if share > limit else Weight.NOTED,
            f"It diverged {count} from {describe(start)} to {describe(stop)}, by up to "
            f"{np.nanmax(angles[comparison.diverged]):.1f}°: {share:.1%} of the samples compared, against a "
            f"limit of {limit:.1%}.{lost}",
            "divergence",
        )
    if (disputed := comparison.disputed).any():
        first = describe(comparison.times[disputed][0])
        yield Reason(
            Weight.UNDECIDED if share + disputed.mean() > limit else Weight.NOTED,
            f"At {disputed.mean():.1%} of the samples compared, first at {first}, "
            f"it is far from our attitude, by up to {np.nanmax(angles[disputed]):.1f}°; but {MAY_BE_OURS}.",
        )


def _outliers(figures: Validation, comparison: Comparison) -> Iterator[Reason]:
    if count := int(comparison.wild.sum()):
        limit, share = figures.limits["diverged_share"], comparison.wild.mean()
        samples = "One sample is wild," if count == 1 else f"{count:,} samples are wild, the first"
        yield Reason(
            Weight.FAILS if share > limit and count >= FEWEST_DAMAGED else Weight.NOTED,
            f"{samples} at {describe(comparison.times[comparison.wild][0])}. The error jumps to as much as "
            f"{np.degrees(comparison.departures[comparison.wild].max()):.1f}°, and returns at once: "
            f"{share:.2%} of the samples compared, against a limit of {limit:.1%}.",
            "outliers",
        )


def _size(figures: Validation, comparison: Comparison) -> Iterator[Reason]:
    errors, sigma = np.degrees(norm(comparison.errors)), np.degrees(norm(comparison.ground_sigma))
    lead = "Read that way, its" if figures.convention.misdeclared else "Its"
    bounds = rms(np.maximum(errors - GROUND_SIGMAS * sigma, 0)), rms(errors) + SIGMAS_TO_SPARE * rms(sigma)
    yield _against(figures, "rms_deg", f"{lead} error is {rms(errors):.3g}° rms", *bounds, rms(sigma))
    left = (figures.unexplained_deg or 0.0) * (comparison.diverged.mean() <= _NEARLY_ALWAYS)
    if left > max(figures.limits["rms_deg"], GROUND_SIGMAS * rms(sigma)):
        part = (
            "The error"
            if left > _NEARLY_ALWAYS * rms(errors)
            else f"Apart from these faults, {left:.3g}° rms"
        )
        yield Reason(Weight.NOTED, f"{part} is unexplained: {_NOTHING_FITS} removes most of it.")
    if "max_deg" in figures.limits:
        most = errors + SIGMAS_TO_SPARE * sigma
        bounds = (errors - GROUND_SIGMAS_AT_WORST * sigma).max(), most.max()
        yield _against(
            figures,
            "max_deg",
            f"{lead} largest error is {errors.max():.3g}°",
            *bounds,
            sigma[np.argmax(most)],
        )
    if len(errors) < _SMALLEST_SHARE_COMPARED * figures.samples:
        yield Reason(
            Weight.UNDECIDED,
            f"Only {len(errors):,} of its {figures.samples:,} samples could be compared with ours.",
        )


def _against(figures: Validation, key: str, text: str, least: float, most: float, sigma: float) -> Reason:
    limit = figures.limits[key]
    if least > limit and figures.testimony.get(key) == Testimony.AGAINST:
        return Reason(Weight.FAILS, f"{text}, over the limit of {limit:.4g}°.")
    if least > limit:
        return Reason(Weight.UNDECIDED, f"{text}, over the limit of {limit:.4g}°; but {MAY_BE_OURS}.")
    if most <= limit:
        return Reason(Weight.NOTED, f"{text}, within the limit of {limit:.4g}°.")
    return Reason(
        Weight.UNDECIDED,
        f"{text}. Our own sigma is {sigma:.2g}°, so we cannot tell whether the limit of {limit:.4g}° is met.",
    )


def _habits(figures: Validation) -> Iterator[Reason]:
    """Faults that have no limit of their own."""
    testimony = figures.testimony.get("rms_deg")
    disputed = testimony == Testimony.FOR or (
        figures.comparison is not None and figures.comparison.disputed.any()
    )
    if not disputed and (figures.rate_rms_deg_s or 0) > _LARGE_RATE_ERROR_DEG_S:
        text = f"Its rate is {figures.rate_rms_deg_s:.2f} °/s rms from ours. Check its unit, axes and signs."
        yield Reason(Weight.NOTED, text, "rate")
    # A constant that has been named is not held against the sigma as well.
    is_explained = figures.alignment is not None and figures.alignment.explains
    shares = figures.within_3_sigma, figures.rest_within_3_sigma if is_explained else 0.0
    if testimony == Testimony.AGAINST and all(
        share is not None and share < _HONEST_SHARE for share in shares
    ):
        text = (
            f"Its own sigma is too small: only {figures.within_3_sigma:.0%} of its errors are within three."
        )
        yield Reason(Weight.NOTED, text, "sigma")
