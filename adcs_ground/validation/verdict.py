"""From the figures to a verdict, in sentences.

A limit fails only if it is exceeded by more than our own uncertainty, and is met only with that much
to spare. In between, the verdict is inconclusive.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import norm
from adcs_ground.time import describe
from adcs_ground.validation.result import Alignment, Comparison, ConventionCheck, Validation

DEFAULT_LIMITS = {"rms_deg": 5.0, "lag_s": 1.0, "mounting_deg": 1.0, "diverged_share": 0.01}
_SMALLEST_SHARE_COMPARED = 0.5
_LARGE_RATE_ERROR_DEG_S = 0.5
_HONEST_SHARE = 0.9


class _Weight(IntEnum):
    FAILS = 0
    UNDECIDED = 1
    NOTED = 2


@dataclass(frozen=True)
class _Reason:
    weight: _Weight
    text: str
    finding: str = ""


def judged(figures: Validation, stated: Mapping[str, float], uncompared: str = "") -> Validation:
    """Fill in the verdict, reasons and findings. `uncompared` says why there is no comparison, if not."""
    reasons = list(_convention(figures.convention))
    if figures.comparison is None:
        reasons += [_Reason(_Weight.UNDECIDED, uncompared), *_field_agreement(figures.convention)]
    else:
        reasons += _divergences(figures, figures.comparison)
        reasons += _size(figures, figures.comparison)
        reasons += _constants(figures.alignment, figures.limits, stated) if figures.alignment else ()
        reasons += _habits(figures)
    reasons.sort(key=lambda reason: reason.weight)
    weights = {reason.weight for reason in reasons}
    return replace(
        figures,
        verdict="fail"
        if _Weight.FAILS in weights
        else "inconclusive"
        if _Weight.UNDECIDED in weights
        else "pass",
        reasons=tuple(reason.text for reason in reasons),
        findings=tuple(dict.fromkeys(reason.finding for reason in reasons if reason.finding)),
    )


def rms(angles: Floats) -> float:
    return float(np.sqrt(np.mean(angles**2)))


def _convention(check: ConventionCheck) -> Iterator[_Reason]:
    if check.best is None or not check.misdeclared:
        return
    changed = {key: value for key, value in vars(check.best).items() if value != getattr(check.declared, key)}
    settings = " and ".join(f'{key} = "{value}"' for key, value in changed.items())
    gain = (
        ""
        if check.best_deg is None
        else f" ({check.best_deg:.2f}° in the median, against {check.declared_deg:.2f}°)"
    )
    yield _Reason(
        _Weight.FAILS,
        f"The on-board quaternion fits {check.evidence} with {settings}, not as declared{gain}. "
        "Correct [onboard] in the mission file, or the flight software.",
        "frame" if changed.keys() == {"frame"} else "convention",
    )


def _field_agreement(check: ConventionCheck) -> Iterator[_Reason]:
    if check.best is not None and not check.misdeclared:
        yield _Reason(
            _Weight.NOTED,
            f"The declared convention fits {check.evidence} best, to {check.best_deg:.1f}° in the median.",
        )


def _divergences(figures: Validation, comparison: Comparison) -> Iterator[_Reason]:
    if not figures.divergences:
        return
    share, limit = comparison.diverged.mean(), figures.limits["diverged_share"]
    start, stop = max(figures.divergences, key=lambda span: span[1] - span[0])
    count = "once," if len(figures.divergences) == 1 else f"{len(figures.divergences)} times, longest"
    peak = np.degrees(np.nanmax(norm(comparison.residuals[comparison.diverged])))
    yield _Reason(
        _Weight.FAILS if share > limit else _Weight.NOTED,
        f"It diverged {count} from {describe(start)} to {describe(stop)}, by up to {peak:.1f}°: "
        f"{share:.1%} of the samples compared, against a limit of {limit:.1%}.",
        "divergence",
    )


def _size(figures: Validation, comparison: Comparison) -> Iterator[_Reason]:
    errors, sigma = np.degrees(norm(comparison.errors)), np.degrees(norm(comparison.ground_sigma))
    least = np.maximum(errors - 2 * sigma, 0)
    lead = "Read that way, its" if figures.convention.misdeclared else "Its"
    text = f"{lead} error is {rms(errors):.3g}° rms"
    yield _against(text, rms(least), rms(errors) + 2 * rms(sigma), figures.limits["rms_deg"], rms(sigma))
    if "max_deg" in figures.limits:
        text = f"{lead} largest error is {errors.max():.3g}°"
        bounds = (errors - 3 * sigma).max(), (errors + 2 * sigma).max()
        yield _against(text, *bounds, figures.limits["max_deg"], sigma[np.argmax(errors + 2 * sigma)])
    if len(errors) < _SMALLEST_SHARE_COMPARED * figures.samples:
        yield _Reason(
            _Weight.UNDECIDED,
            f"Only {len(errors):,} of its {figures.samples:,} samples could be compared with ours.",
        )


def _against(text: str, least: float, most: float, limit: float, sigma: float) -> _Reason:
    if least > limit:
        return _Reason(_Weight.FAILS, f"{text}, over the limit of {limit:g}°.")
    if most <= limit:
        return _Reason(_Weight.NOTED, f"{text}, within the limit of {limit:g}°.")
    return _Reason(
        _Weight.UNDECIDED,
        f"{text}; with our own sigma of {sigma:.2g}°, too near the limit of {limit:g}° to tell.",
    )


def _constants(fit: Alignment, limits: Mapping[str, float], stated: Mapping[str, float]) -> Iterator[_Reason]:
    if fit.lag_s is not None and fit.lag_sigma_s is not None:
        verb = "lags" if fit.lag_s > 0 else "leads"
        text = f"It {verb} its time tags by {abs(fit.lag_s):.2f} ± {fit.lag_sigma_s:.2f} s"
        yield from _constant("lag_s", " s", text, abs(fit.lag_s), fit.lag_sigma_s, limits, stated)
    elif "lag_s" in stated:
        yield _Reason(_Weight.UNDECIDED, "The rate changes too little to measure a lag against its limit.")
    mounting = np.degrees(fit.mounting)
    size, sigma = float(norm(mounting)), float(np.degrees(fit.mounting_sigma.max()))
    text = "It is turned from our body axes by a constant {:.2f} ± {:.2f}° (x {:+.2f}, y {:+.2f}, z {:+.2f})"
    text = text.format(size, sigma, *mounting)
    if fit.lag_s is None:
        text += ", which with this motion could also be a lag"
    yield from _constant("mounting_deg", "°", text, size, sigma, limits, stated)


def _constant(
    key: str,
    unit: str,
    text: str,
    size: float,
    sigma: float,
    limits: Mapping[str, float],
    stated: Mapping[str, float],
) -> Iterator[_Reason]:
    """Only a limit that the user stated can leave the verdict undecided."""
    limit, finding = limits[key], key.split("_")[0]
    real = size > 3 * sigma
    if real and size - 2 * sigma > limit:
        yield _Reason(_Weight.FAILS, f"{text}, over the limit of {limit:g}{unit}.", finding)
    elif size + 2 * sigma > limit and (key in stated or (real and size > limit)):
        text = f"{text}: too near the limit of {limit:g}{unit} to tell."
        yield _Reason(_Weight.UNDECIDED, text, finding if real else "")
    elif real and size > limit / 2:
        yield _Reason(_Weight.NOTED, f"{text}, against a limit of {limit:g}{unit}.", finding)


def _habits(figures: Validation) -> Iterator[_Reason]:
    """Faults that have no limit of their own."""
    dark, lit = figures.eclipse_rms_deg, figures.sunlight_rms_deg
    if dark is not None and lit is not None and figures.comparison is not None:
        ours = np.degrees(rms(norm(figures.comparison.ground_sigma[figures.comparison.eclipse])))
        if dark - 2 * ours > max(2 * lit, figures.limits["rms_deg"] / 4):
            text = f"It is worse in eclipse: {dark:.2f}° rms, against {lit:.2f}° in sunlight."
            yield _Reason(_Weight.NOTED, text, "eclipse")
    if (figures.rate_rms_deg_s or 0) > _LARGE_RATE_ERROR_DEG_S:
        text = f"Its rate is {figures.rate_rms_deg_s:.2f} °/s rms from ours. Check its unit, axes and signs."
        yield _Reason(_Weight.NOTED, text, "rate")
    if figures.within_3_sigma is not None and figures.within_3_sigma < _HONEST_SHARE:
        text = (
            f"Its own sigma is too small: only {figures.within_3_sigma:.0%} of its errors are within three."
        )
        yield _Reason(_Weight.NOTED, text, "sigma")
