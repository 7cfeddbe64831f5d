"""From the compared samples to their convention and their alignment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Mask
from adcs_ground.conventions import DECLARED_FRAMES
from adcs_ground.observations import Observations
from adcs_ground.rotations import from_rotvec, multiply, norm, to_matrix
from adcs_ground.validation.alignment import aligned
from adcs_ground.validation.convention import CLEAR_MARGIN, GROUND, WORST_FIT, is_clearly_better
from adcs_ground.validation.model import TIMING, Explanation, Samples, Term
from adcs_ground.validation.patterns import Errors, find_drift
from adcs_ground.validation.result import (
    FEWEST_SAMPLES,
    GROUND_SIGMAS,
    Alignment,
    Convention,
    ConventionCheck,
    Testimony,
    acceptable_error,
    rms,
)
from adcs_ground.validation.selection import Selection, select
from adcs_ground.validation.witness import Witnesses

_CLEARLY_BETTER = 0.5  # of the median error that a fit leaves


@dataclass(frozen=True)
class Explained:
    check: ConventionCheck
    explanation: Explanation
    alignment: Alignment | None
    chosen: Term
    """The explanation's other terms were only measured."""

    @property
    def needs_its_terms(self) -> bool:
        """Whether another convention was chosen that is not clearly better by itself."""
        check = self.check
        if not (check.misdeclared and self.chosen) or check.best_deg is None or check.declared_deg is None:
            return False
        return not is_clearly_better(np.radians(check.best_deg), np.radians(check.declared_deg), GROUND)


def explained(compared: Samples, alive: Mask, observations: Observations) -> Explained:
    """All of the samples have a ground solution. Those that are not `alive` shape no fit."""
    samples = compared[alive]
    selection = select(samples)
    if not _lowers_the_error(compared, alive, selection.best.convention):
        samples = samples.only_as_declared()
        selection = select(samples)
    steady, selection = _apart_from_drift(samples, selection)
    explanation, alignment = aligned(steady, selection)
    exchanged = _other_inertial_frame(samples, explanation, alignment, observations)
    if exchanged and _lowers_the_error(compared, alive, exchanged):
        selection = Selection(replace(selection.best.only(~Term.VARIANT), convention=exchanged))
        explanation, alignment = aligned(steady, selection)
    return Explained(_check(samples, selection), explanation, alignment, selection.best.terms)


def at_distant_lag(samples: Samples, limits: Mapping[str, float]) -> Explained | None:
    """Try the likely lags on all of the samples. Tags that are hours off leave few to compare, or none.

    None unless most samples then fit ours, while most had no comparison before.
    """
    times, plain = samples.history.times, samples.as_declared
    if not len(times) or np.sum((samples.times < times[0]) | (samples.times > times[-1])) < FEWEST_SAMPLES:
        return None

    def fitting(explanation: Explanation) -> Mask:
        sigma = np.radians(np.nan_to_num(samples.ground(explanation.lag_s).total_sigma_deg))
        return norm(samples.residuals(explanation)) < acceptable_error(limits) + GROUND_SIGMAS * sigma

    compared = np.isfinite(samples.ground().quaternions[:, 3])
    if 2 * compared.sum() > len(samples) or 2 * fitting(plain).sum() > compared.sum():
        return None
    selection = select(samples)
    if fitting(selection.best.only(TIMING)).mean() <= 0.5:
        return None
    explanation, alignment = aligned(samples, selection)
    if alignment is None or not explanation.lag_s:
        return None
    return Explained(
        ConventionCheck(plain.convention, plain.convention, GROUND),
        explanation,
        replace(alignment, explains=True),
        selection.best.terms,
    )


def _median_angle(samples: Samples, explanation: Explanation) -> float:
    return float(np.nanmedian(norm(samples.residuals(explanation))))


def _lowers_the_error(samples: Samples, alive: Mask, convention: Convention) -> bool:
    """No advice may raise the rms error, or the median error of the samples that are alive."""
    if convention == samples.conventions[0]:
        return True
    before = norm(samples.residuals(samples.as_declared))
    after = norm(samples.residuals(Explanation(convention)))
    return rms(after) < rms(before) and bool(np.median(after[alive]) < np.median(before[alive]))


def _apart_from_drift(samples: Samples, selection: Selection) -> tuple[Samples, Selection]:
    """The samples without a drift and their explanation, if that fits clearly better.

    A constant can take up a part of a drift. On a turning body, what it leaves no longer looks like one.
    """
    convention, ground = selection.best.convention, samples.ground()
    errors, to_gcrf = samples.residuals(Explanation(convention)), to_matrix(ground.quaternions)
    sigma = np.radians(np.nan_to_num(ground.total_sigma_deg))
    every = Errors(np.arange(len(samples)), samples.times, errors, to_gcrf, sigma)
    drift = find_drift(every, np.zeros(3), change_only=True)
    if drift is None or drift.least <= 0 or convention != samples.conventions[0]:
        return samples, selection
    steady = samples.sending(multiply(samples.sent(convention), from_rotvec(-drift.errors)))
    again = select(steady)
    if _median_angle(steady, again.best) < _CLEARLY_BETTER * _median_angle(samples, selection.best):
        return steady, again
    return samples, selection


def _other_inertial_frame(
    samples: Samples, explanation: Explanation, alignment: Alignment | None, observations: Observations
) -> Convention | None:
    """TEME and J2000 differ by a third of a degree, which our own error could imitate."""
    variant, reference = explanation.variant, alignment.reference if alignment else None
    if variant is None or variant.name not in DECLARED_FRAMES or reference is None:
        return None
    if reference.size <= GROUND_SIGMAS * reference.sigma:
        return None
    theirs = samples.in_gcrf(explanation.convention)
    exchanged = replace(explanation.convention, frame=str(variant.name))
    witnesses = Witnesses(samples.history, observations, samples.ground(), theirs)
    return exchanged if witnesses.on_correction(samples.in_gcrf(exchanged)) == Testimony.AGAINST else None


def _check(samples: Samples, selection: Selection) -> ConventionCheck:
    declared, best = samples.conventions[0], selection.best.convention
    as_declared, as_read = (_median_angle(samples, Explanation(read)) for read in (declared, best))
    if best == declared and as_declared > CLEAR_MARGIN:
        has_equal = any(other.convention != declared for other in selection.alternatives)
        if has_equal or _median_angle(samples, selection.best) > WORST_FIT[GROUND]:
            return ConventionCheck(declared, None)
    return ConventionCheck(declared, best, GROUND, *np.degrees([as_declared, as_read]))
