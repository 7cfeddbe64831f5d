"""From the figures to a verdict, in sentences.

A limit fails only if it is exceeded by more than our own uncertainty, and the raw sensors side with us.
It is met only with our uncertainty to spare. Otherwise the verdict is inconclusive.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import norm
from adcs_ground.time import describe
from adcs_ground.validation.reasons import Reason, Weight, output_faults
from adcs_ground.validation.result import (
    GROUND_SIGMAS,
    GROUND_SIGMAS_AT_WORST,
    Alignment,
    Comparison,
    ConventionCheck,
    Pattern,
    Testimony,
    Validation,
)

_DEFAULT_LIMITS = {
    "rms_deg": 5.0,
    "lag_s": 1.0,
    "mounting_deg": 1.0,
    "diverged_share": 0.01,
    "availability": 0.95,
    "resets": 0,
}
_PATTERN_LIMITS = ("drift_deg", "oscillation_deg", "slew_deg", "eclipse_deg")
_SMALLEST_SHARE_COMPARED = 0.9
_SIGMAS_TO_SPARE = 2.0
_LARGE_RATE_ERROR_DEG_S = 0.5
_HONEST_SHARE = 0.9
_MAY_BE_OURS = "the sensors do not show that the error is its own, so it may be ours"


def with_defaults(stated: Mapping[str, float]) -> dict[str, float]:
    limits = _DEFAULT_LIMITS | dict(stated)
    return limits | {key: stated.get(key, limits["rms_deg"]) for key in _PATTERN_LIMITS}


def judged(figures: Validation, stated: Mapping[str, float], uncompared: str = "") -> Validation:
    """Fill in the verdict, reasons and findings. `uncompared` says why there is no comparison, if not."""
    reasons = [*_convention(figures.convention), *output_faults(figures)]
    if figures.comparison is None:
        reasons += [Reason(Weight.UNDECIDED, uncompared), *_field_agreement(figures.convention)]
    else:
        reasons += (_pattern(one, figures) for one in figures.patterns)
        reasons += _divergences(figures, figures.comparison)
        reasons += _size(figures, figures.comparison)
        reasons += _constants(figures, figures.alignment, stated) if figures.alignment else ()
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


def rms(angles: Floats) -> float:
    return float(np.sqrt(np.mean(angles**2)))


def _convention(check: ConventionCheck) -> Iterator[Reason]:
    if check.best is None or not check.misdeclared:
        return
    changed = {key: value for key, value in vars(check.best).items() if value != getattr(check.declared, key)}
    settings = " and ".join(f'{key} = "{value}"' for key, value in changed.items())
    gain = (
        ""
        if check.best_deg is None
        else f" ({check.best_deg:.2f}° in the median, against {check.declared_deg:.2f}°)"
    )
    yield Reason(
        Weight.FAILS,
        f"The on-board quaternion fits {check.evidence} with {settings}, not as declared{gain}. "
        "Correct [onboard] in the mission file, or the flight software.",
        "frame" if changed.keys() == {"frame"} else "convention",
    )


def _field_agreement(check: ConventionCheck) -> Iterator[Reason]:
    if check.best is not None and not check.misdeclared:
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
        return Reason(Weight.UNDECIDED if size > limit else Weight.NOTED, f"{text}; but {_MAY_BE_OURS}.")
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
    limit, angles = figures.limits["diverged_share"], np.degrees(norm(comparison.residuals))
    share = comparison.diverged.mean()
    if figures.divergences:
        start, stop = max(figures.divergences, key=lambda span: span[1] - span[0])
        count = "once," if len(figures.divergences) == 1 else f"{len(figures.divergences)} times, longest"
        yield Reason(
            Weight.FAILS if share > limit else Weight.NOTED,
            f"It diverged {count} from {describe(start)} to {describe(stop)}, by up to "
            f"{np.nanmax(angles[comparison.diverged]):.1f}°: {share:.1%} of the samples compared, against a "
            f"limit of {limit:.1%}.",
            "divergence",
        )
    if (disputed := comparison.disputed).any():
        first = describe(comparison.times[disputed][0])
        yield Reason(
            Weight.UNDECIDED if share + disputed.mean() > limit else Weight.NOTED,
            f"At {disputed.mean():.1%} of the samples compared, first at {first}, "
            f"it is far from our attitude, by up to {np.nanmax(angles[disputed]):.1f}°; but {_MAY_BE_OURS}.",
        )


def _size(figures: Validation, comparison: Comparison) -> Iterator[Reason]:
    errors, sigma = np.degrees(norm(comparison.errors)), np.degrees(norm(comparison.ground_sigma))
    lead = "Read that way, its" if figures.convention.misdeclared else "Its"
    bounds = rms(np.maximum(errors - GROUND_SIGMAS * sigma, 0)), rms(errors) + _SIGMAS_TO_SPARE * rms(sigma)
    yield _against(figures, "rms_deg", f"{lead} error is {rms(errors):.3g}° rms", *bounds, rms(sigma))
    if "max_deg" in figures.limits:
        most = errors + _SIGMAS_TO_SPARE * sigma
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
        return Reason(Weight.UNDECIDED, f"{text}, over the limit of {limit:.4g}°; but {_MAY_BE_OURS}.")
    if most <= limit:
        return Reason(Weight.NOTED, f"{text}, within the limit of {limit:.4g}°.")
    return Reason(
        Weight.UNDECIDED,
        f"{text}. Our own sigma is {sigma:.2g}°, so we cannot tell whether the limit of {limit:.4g}° is met.",
    )


def _constants(figures: Validation, fit: Alignment, stated: Mapping[str, float]) -> Iterator[Reason]:
    if fit.lag_s is not None and fit.lag_sigma_s is not None:
        verb = "lags" if fit.lag_s > 0 else "leads"
        text = f"It {verb} its time tags by {abs(fit.lag_s):.2f} ± {fit.lag_sigma_s:.2f} s"
        yield from _constant(figures, "lag_s", text, abs(fit.lag_s), fit.lag_sigma_s, stated)
    elif "lag_s" in stated:
        yield Reason(Weight.UNDECIDED, "The rate changes too little to measure a lag against its limit.")
    mounting = np.degrees(fit.mounting)
    size, sigma = float(norm(mounting)), float(np.degrees(fit.mounting_sigma.max()))
    # The fit settles on some part of a drift or an oscillation, which is no constant.
    moving = [np.degrees(one.size) for one in figures.patterns if one.kind in ("drift", "oscillation")]
    floor = max([0.0, *(change / 2 for change in moving)])
    # In a steady spin only the part about the spin axis is uncertain, since a lag could be taken for it.
    by_axis = np.maximum(np.degrees(fit.mounting_sigma), max(floor, figures.ground_sigma_deg or 0.0))
    sure = np.abs(mounting) > GROUND_SIGMAS * by_axis
    sigma = max(sigma, floor)
    text = "It is turned from our body axes by a constant {:.2f} ± {:.2f}° (x {:+.2f}, y {:+.2f}, z {:+.2f})"
    text = text.format(size, sigma, *mounting)
    if fit.lag_s is None:
        text += ", which with this motion could also be a lag"
    if sure.any() and size <= GROUND_SIGMAS * sigma:
        size, sigma = float(norm(mounting[sure])), float(by_axis[sure].max())
        text += f", of which {size:.2f} ± {sigma:.2f}° is about {' and '.join(np.array(list('xyz'))[sure])}"
    yield from _constant(figures, "mounting_deg", text, size, sigma, stated)


def _constant(
    figures: Validation, key: str, text: str, size: float, sigma: float, stated: Mapping[str, float]
) -> Iterator[Reason]:
    """Only a limit that the user stated can leave the verdict undecided by its sigma alone."""
    limit, testimony = figures.limits[key], figures.testimony.get(key)
    bound = f"limit of {limit:.4g}{' s' if key == 'lag_s' else '°'}"
    real = size > GROUND_SIGMAS * sigma
    finding = key.split("_")[0] if real and testimony == Testimony.AGAINST else ""
    if real and size - _SIGMAS_TO_SPARE * sigma > limit:
        if testimony == Testimony.AGAINST:
            yield Reason(Weight.FAILS, f"{text}, over the {bound}.", finding)
        else:
            yield Reason(Weight.UNDECIDED, f"{text}, over the {bound}; but {_MAY_BE_OURS}.")
    elif size + _SIGMAS_TO_SPARE * sigma > limit and (key in stated or (real and size > limit)):
        yield Reason(
            Weight.UNDECIDED, f"{text}. That is too uncertain to tell whether the {bound} is met.", finding
        )
    elif finding and size > limit / 2:
        yield Reason(Weight.NOTED, f"{text}, against a {bound}.", finding)


def _habits(figures: Validation) -> Iterator[Reason]:
    """Faults that have no limit of their own."""
    testimony = figures.testimony.get("rms_deg")
    disputed = testimony == Testimony.FOR or (
        figures.comparison is not None and figures.comparison.disputed.any()
    )
    if not disputed and (figures.rate_rms_deg_s or 0) > _LARGE_RATE_ERROR_DEG_S:
        text = f"Its rate is {figures.rate_rms_deg_s:.2f} °/s rms from ours. Check its unit, axes and signs."
        yield Reason(Weight.NOTED, text, "rate")
    if (
        testimony == Testimony.AGAINST
        and figures.within_3_sigma is not None
        and figures.within_3_sigma < _HONEST_SHARE
    ):
        text = (
            f"Its own sigma is too small: only {figures.within_3_sigma:.0%} of its errors are within three."
        )
        yield Reason(Weight.NOTED, text, "sigma")
