"""The figures of the chosen explanation: lag, mounting and reference, their sigmas and their usual causes."""

from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.constants import DECISIVE
from adcs_ground.conventions import ORBITAL_FRAMES
from adcs_ground.rotations import norm, to_matrix, to_rotvec
from adcs_ground.validation.fitting import (
    USEFUL_LAG_SIGMA_S,
    Estimate,
    estimates,
    fitted,
    is_measured,
    spread,
)
from adcs_ground.validation.lags import LONGEST_SCALE_S, time_scale_words
from adcs_ground.validation.model import FRAME_ROTATION, FRAME_SIDE, TIMING, Explanation, Samples, Term
from adcs_ground.validation.result import GROUND_SIGMAS, Alignment, Convention, Reference, rms
from adcs_ground.validation.selection import Selection, spoils

_SAMPLES = 3000
_TOLERANCE = 1e-3  # of the errors' scale: a tenth of the sigma that twelve independent blocks give
_WRONG_SHARE = 0.4  # another frame must account for the error to within this share of its own size
_SQUARE = np.radians(2)  # a random rotation comes so near to an exchange of axes once in 20,000 times


def aligned(samples: Samples, selection: Selection) -> tuple[Explanation, Alignment | None]:
    """Fit the chosen terms closely, and then measure the lag and the mounting if they were not chosen.

    There is no alignment if what the fit removes is no constant, or if the motion leaves a term undetermined.
    """
    samples, chosen = samples[spread(np.arange(len(samples)), _SAMPLES)], selection.best
    chosen = fitted(samples, chosen, chosen.terms, _TOLERANCE) or chosen
    explanation, found = chosen, estimates(samples, chosen, chosen.terms & ~Term.VARIANT)
    plain = Explanation(chosen.convention)
    errors = norm(samples.residuals(plain))
    for free in [Term.MOUNTING] if chosen.terms & TIMING else [Term.MOUNTING | Term.LAG, Term.MOUNTING]:
        if free in chosen.terms:
            break
        trial = fitted(samples, replace(chosen, terms=chosen.terms | free), free, _TOLERANCE)
        more = estimates(samples, trial, free) if trial else {}
        if trial and more and (Term.LAG not in free or _shows_lag(trial, more, errors)):
            explanation, found = trial, found | more
            break
    ground_sigma = np.radians(np.nan_to_num(samples.ground().total_sigma_deg))
    found |= estimates(samples, explanation, explanation.terms & Term.VARIANT)
    is_determined = all(
        term in found and np.isfinite(found[term].sigma).all() for term in explanation.terms | Term.MOUNTING
    )
    if not is_determined or _cancels(explanation, found, errors):
        return plain, None
    if spoils(norm(samples.residuals(explanation)), errors, ground_sigma):
        return plain, None
    alignment = Alignment(
        to_rotvec(explanation.mounting),
        found[Term.MOUNTING].sigma,
        reference=_reference(samples, explanation, found),
        alternatives=_alternatives(selection, samples.conventions[0]),
    )
    for term in explanation.terms & TIMING:
        lag_s, sigma_s = explanation.lag_s, float(found[term].sigma[0])
        words = time_scale_words(lag_s, sigma_s, int(samples.times[0]))
        alignment = replace(alignment, lag_s=lag_s, lag_sigma_s=sigma_s, time_scale=words)
    return explanation, alignment


def _shows_lag(explanation: Explanation, found: dict[Term, Estimate], errors: Floats) -> bool:
    """For a lag that was not chosen. It must be short, since the long ones were searched."""
    is_short = abs(explanation.lag_s) < LONGEST_SCALE_S
    return (
        is_short
        and is_measured(explanation.lag_s, found[Term.LAG])
        and not _cancels(explanation, found, errors)
    )


def _cancels(explanation: Explanation, found: dict[Term, Estimate], errors: Floats) -> bool:
    """Whether the mounting is larger than any of the errors, and uncertain: another term then undoes it."""
    size = norm(to_rotvec(explanation.mounting))
    return bool(
        np.nan_to_num(errors, nan=np.pi).max() < size < GROUND_SIGMAS * found[Term.MOUNTING].sigma.max()
    )


def _reference(samples: Samples, explanation: Explanation, found: dict[Term, Estimate]) -> Reference | None:
    if not explanation.terms & FRAME_SIDE:
        joint = estimates(samples, explanation, Term.MOUNTING | Term.REFERENCE)
        if not joint or joint[Term.MOUNTING].sigma.max() > DECISIVE * found[Term.MOUNTING].sigma.max():
            return None
        step = joint[Term.REFERENCE].step
        return Reference(step, float(norm(step)), float(joint[Term.REFERENCE].sigma.max()), is_chosen=False)
    (term,) = explanation.terms & FRAME_SIDE
    errors, sigma = samples.frame_errors(explanation), float(found[term].sigma.max())
    size = rms(norm(errors))
    reference = Reference(errors.mean(axis=0), size, sigma, _cause(explanation))
    if term is Term.AHEAD:
        if explanation.convention.frame in ORBITAL_FRAMES:  # the orbit files may be wrong too
            sigma = float(np.hypot(sigma, np.mean(samples.frames.orbit.along_track_sigma(samples.times))))
            reference = replace(reference, ahead_s=explanation.ahead_s)
        return replace(reference, sigma=size * sigma / max(abs(explanation.ahead_s), np.finfo(float).eps))
    if term is Term.VARIANT:  # its estimate is of the share of that frame's difference that is missing
        if (missed := abs(float(found[term].step[0]))) > _WRONG_SHARE:
            return replace(reference, sigma=size * max(sigma, missed))
        left = float(np.nanmedian(norm(samples.residuals(explanation))))
        return replace(reference, sigma=size * sigma, is_match=size > left)
    return reference


def _cause(explanation: Explanation) -> str:
    frame = explanation.convention.frame
    if explanation.variant:
        return f"the use of {explanation.variant.words}, in place of {frame}"
    if Term.AHEAD in explanation.terms:
        how = f"{abs(explanation.ahead_s):.1f} s {'ahead of' if explanation.ahead_s > 0 else 'behind'}"
        if frame == "ITRS":
            return f"an angle of the Earth's rotation that is {how} ours"
        return f"an along-track error: an on-board orbit that is {how} the orbit files"
    if Term.INERTIAL in explanation.terms:
        return f"a constant rotation in GCRF of {_angle_words(to_rotvec(explanation.reference))}"
    matrix = to_matrix(explanation.reference)
    square = np.rint(matrix)
    if np.abs(matrix - square).max() < _SQUARE and np.trace(square) < 3:
        x, y, z = (f"{'+' if row.sum() > 0 else '−'}{'xyz'[np.argmax(np.abs(row))]}" for row in square)
        return f"a frame whose x, y and z are along {x}, {y} and {z} of {frame}"
    return ""


def _angle_words(rotation: Floats) -> str:
    return "{:.2f}° (x {:+.2f}, y {:+.2f}, z {:+.2f})".format(*np.degrees([norm(rotation), *rotation]))


def _alternatives(selection: Selection, declared: Convention) -> tuple[str, ...]:
    """What the explanations that fit as well have in place of some chosen cause. One is kept of each kind."""
    best, words = selection.best, dict[tuple[str, ...], str]()
    chosen = _causes(best, declared)
    for other in selection.alternatives:
        causes = _causes(other, declared)
        names_the_frame = best.terms & FRAME_SIDE or best.convention.frame != other.convention.frame
        if other.terms & FRAME_ROTATION and names_the_frame:
            continue  # a plain rotation of the frame says less than a cause does, and nothing else
        added = {kind: text for kind, text in causes.items() if kind not in chosen}
        if added and chosen.keys() - causes.keys():
            words.setdefault(tuple(added), " with ".join(added.values()))
        elif causes.keys() == chosen.keys() and abs(other.lag_s - best.lag_s) > USEFUL_LAG_SIGMA_S:
            words.setdefault(("lag",), causes["lag"])
    return tuple(words.values())


def _causes(explanation: Explanation, declared: Convention) -> dict[str, str]:
    """The words for each cause, by its kind."""
    causes, lag_s = {}, explanation.lag_s
    if settings := explanation.convention.changes_from(declared):
        causes[settings] = settings
    if Term.MOUNTING in explanation.terms:
        causes["mounting"] = f"a mounting error of {_angle_words(to_rotvec(explanation.mounting))}"
    if explanation.terms & TIMING:
        causes["lag"] = f"a {'lag' if lag_s > 0 else 'lead'} of {abs(lag_s):,.2f} s"
    for term in explanation.terms & FRAME_SIDE:
        plain = f"a rotation of its frame by {_angle_words(to_rotvec(explanation.reference))}"
        causes[explanation.variant.words if explanation.variant else str(term)] = _cause(explanation) or plain
    return causes
