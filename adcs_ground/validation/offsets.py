"""The reasons that the alignment gives: a lag, a mounting error, and a rotation of the frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ground.rotations import norm
from adcs_ground.validation.reasons import MAY_BE_OURS, SIGMAS_TO_SPARE, Reason, Weight
from adcs_ground.validation.result import GROUND_SIGMAS, Alignment, Reference, Testimony, Validation

_AXES = "(x {:+.2f}, y {:+.2f}, z {:+.2f})"


@dataclass(frozen=True)
class _Offset:
    """Sizes are in the unit of the limit."""

    finding: str
    limit_key: str
    text: str
    size: float
    sigma: float
    cause: str = ""
    """A sentence."""
    is_match: bool = False


def offsets(figures: Validation, stated: Mapping[str, float]) -> list[Reason]:
    if (fit := figures.alignment) is None:
        return []
    # The fit settles on some part of a drift or an oscillation, which is no constant.
    moving = [pattern.size for pattern in figures.patterns if pattern.kind in ("drift", "oscillation")]
    floor = float(np.degrees(max(moving, default=0.0))) / 2
    found = [_reference(fit.reference, floor)] if fit.reference and fit.reference.is_chosen else []
    found += [*_lag(fit), _mounting(fit, floor, figures.ground_sigma_deg or 0.0)]
    return [reason for offset in found for reason in _judged(offset, figures, stated)]


def unmeasured(figures: Validation, stated: Mapping[str, float]) -> Iterator[Reason]:
    if "lag_s" in stated and figures.alignment and figures.alignment.lag_s is None:
        yield Reason(Weight.UNDECIDED, "The rate changes too little to measure a lag against its limit.")
    if figures.comparison and not figures.alignment and {"lag_s", "mounting_deg"} & stated.keys():
        yield Reason(Weight.UNDECIDED, "No lag or constant rotation could be measured against its limit.")


def _lag(fit: Alignment) -> Iterator[_Offset]:
    if fit.lag_s is not None and fit.lag_sigma_s is not None:
        verb = "lags" if fit.lag_s > 0 else "leads"
        text = f"It {verb} its time tags by {abs(fit.lag_s):,.2f} ± {fit.lag_sigma_s:.2f} s"
        cause = f"That equals {fit.time_scale}: check the time scale and the zone of its tags."
        yield _Offset("lag", "lag_s", text, abs(fit.lag_s), fit.lag_sigma_s, cause if fit.time_scale else "")


def _mounting(fit: Alignment, floor: float, ground_sigma_deg: float) -> _Offset:
    mounting, sigmas = np.degrees(fit.mounting), np.degrees(fit.mounting_sigma)
    size, sigma = float(norm(mounting)), max(float(sigmas.max()), floor)
    text = (
        f"It is turned from our body axes by a constant {size:.2f} ± {sigma:.2f}° {_AXES.format(*mounting)}"
    )
    # In a steady spin only the part about the spin axis is uncertain, since a lag could be taken for it.
    by_axis = np.maximum(sigmas, max(floor, ground_sigma_deg))
    sure = np.abs(mounting) > GROUND_SIGMAS * by_axis
    if sure.any() and size <= GROUND_SIGMAS * sigma:
        size, sigma = float(norm(mounting[sure])), float(by_axis[sure].max())
        text += f", of which {size:.2f} ± {sigma:.2f}° is about {' and '.join(np.array(list('xyz'))[sure])}"
    return _Offset("mounting", "mounting_deg", text, size, sigma)


def _reference(reference: Reference, floor: float) -> _Offset:
    size, sigma = float(np.degrees(reference.size)), max(float(np.degrees(reference.sigma)), floor)
    is_constant = norm(reference.rotation) > 0.99 * reference.size
    amount = f"{size:.2f} ± {sigma:.2f}°"
    amount = (
        f"a constant {amount} {_AXES.format(*np.degrees(reference.rotation))}"
        if is_constant
        else f"{amount} rms"
    )
    cause = f"That fits {reference.cause}." if reference.cause else ""
    cause += " Check both orbits." if reference.ahead_s else ""
    text = f"Its reference frame is turned from the declared one by {amount}"
    return _Offset("reference", "mounting_deg", text, size, sigma, cause, reference.is_match and size > floor)


def _judged(offset: _Offset, figures: Validation, stated: Mapping[str, float]) -> Iterator[Reason]:
    """Only a limit that the user stated can leave the verdict undecided by its sigma alone."""
    assert figures.alignment is not None
    size, sigma, key, explains = offset.size, offset.sigma, offset.limit_key, figures.alignment.explains
    limit, testimony = figures.limits[key], figures.testimony.get(offset.finding)
    bound = f"limit of {limit:.4g}{' s' if key == 'lag_s' else '°'}"
    real, theirs = size > GROUND_SIGMAS * sigma, testimony == Testimony.AGAINST
    # Our own error would not have the very shape and size of another frame.
    named = explains and ((real and theirs) or (offset.is_match and testimony != Testimony.FOR))
    if real and size - SIGMAS_TO_SPARE * sigma > limit:
        weight, text = Weight.UNDECIDED, f"{offset.text}, over the {bound}"
        if not explains:
            text = f"{text}, in the best fit; but that fit leaves most of the error unexplained"
        elif not theirs:
            text = f"{text}; but {MAY_BE_OURS}"
        else:
            weight = Weight.FAILS
    elif size + SIGMAS_TO_SPARE * sigma > limit and (key in stated or ((real or named) and size > limit)):
        weight = Weight.UNDECIDED
        text = f"{offset.text}. That is too uncertain to tell whether the {bound} is met"
    elif named and (size > limit / 2 or offset.cause):
        weight, text = Weight.NOTED, f"{offset.text}, against a {bound}"
    else:
        return
    cause = offset.cause if named or (real and explains) else ""
    yield Reason(weight, f"{text}. {cause}".rstrip(), offset.finding if named else "")
