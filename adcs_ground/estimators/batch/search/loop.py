"""From the readings to the best solution, and the others that the data cannot rule out."""

from collections.abc import Sequence
from dataclasses import dataclass

from adcs_ground import constants as const
from adcs_ground.estimators.batch.evidence.loop import learn, surveyed
from adcs_ground.estimators.batch.evidence.selection import without_absent_terms
from adcs_ground.estimators.batch.evidence.thinning import refined, thinned
from adcs_ground.estimators.batch.evidence.weights import evidence_of, screened
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.search.choice import choose, likeliest_first
from adcs_ground.estimators.batch.search.inertia import with_found_body
from adcs_ground.estimators.batch.search.proposals import Proposal, proposals_for
from adcs_ground.estimators.batch.search.start import first_fit
from adcs_ground.estimators.batch.uncertainty.clock import with_clock_tested
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared
from adcs_ground.spacecraft import Spacecraft


@dataclass(frozen=True)
class Found:
    fit: Fit
    close: list[Arc]
    coarse: Fit | None


def search(
    observations: Observations,
    spacecraft: Spacecraft,
    prepared: Sequence[Prepared],
    linearisation: Linearisation,
    model_errors: bool,
    most: int,
) -> Found:
    """`most` limits the rounds of each stage."""
    fit, proposals = likeliest_first(*first_fit(observations, spacecraft, prepared, model_errors))
    if coarse := thinned(fit):
        coarse, close = _learned(
            coarse, [own.at(fit.problem, coarse.problem) for own in proposals], prepared, linearisation, most
        )
        proposals = [Proposal.from_arc(arc, coarse.problem, fit.problem) for arc in close]
        fit = screened(surveyed(refined(fit, coarse)), linearisation)
    else:
        fit, close = _learned(fit, proposals, prepared, linearisation, most)
        proposals = [Proposal.from_arc(arc, fit.problem, fit.problem) for arc in close]
    choice = choose(learn(fit, linearisation, most), proposals)
    fit = with_clock_tested(choice.fit)
    if choice.has_changed or fit is not choice.fit:
        fit = learn(fit, linearisation, most)
    return Found(fit, choice.close, coarse)


def _learned(
    fit: Fit, proposals: list[Proposal], prepared: Sequence[Prepared], linearisation: Linearisation, most: int
) -> tuple[Fit, list[Arc]]:
    """Fit with every flaw in the model, search, and then drop the flaws that are absent."""
    # The survey comes first, or the first step would bend the attitude to suit a shadow.
    fit, most = screened(surveyed(fit), linearisation), min(most, const.LEARNING_ROUNDS)
    fit = learn(fit, linearisation, most, const.LEARNING_TOLERANCE, "Calibrating")
    for _ in range(const.SEARCH_ROUNDS):
        choice = choose(fit, [*proposals, *proposals_for(fit, prepared)])
        fit, proposals = (
            choice.fit,
            [Proposal.from_arc(arc, fit.problem, fit.problem) for arc in choice.close],
        )
        if choice.has_changed:
            fit = learn(fit, linearisation, most, const.LEARNING_TOLERANCE, "Calibrating")
        elif (trial := with_found_body(fit)) and evidence_of(
            trial := learn(trial, linearisation, most)
        ) < evidence_of(fit) + const.TERM_EVIDENCE:
            fit = trial
        else:
            break
    return with_clock_tested(without_absent_terms(fit, linearisation)), choice.close
