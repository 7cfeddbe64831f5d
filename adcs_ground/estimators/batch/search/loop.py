"""From the readings to the best solution, and the others that the data cannot rule out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from adcs_ground import constants as const
from adcs_ground.arrays import Times
from adcs_ground.estimators.batch.evidence.loop import learn, surveyed
from adcs_ground.estimators.batch.evidence.selection import without_absent_terms
from adcs_ground.estimators.batch.evidence.thinning import refined, thinned, thinned_times
from adcs_ground.estimators.batch.evidence.weights import evidence_of, screened
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.search.choice import choose, likeliest_first
from adcs_ground.estimators.batch.search.inertia import with_found_body
from adcs_ground.estimators.batch.search.proposals import Proposal, proposals_for
from adcs_ground.estimators.batch.search.start import first_fit
from adcs_ground.estimators.batch.search.suspects import with_runs_taken_back, with_suspects
from adcs_ground.estimators.batch.smoother.passes import release_rooms
from adcs_ground.estimators.batch.uncertainty.timing import with_clock_tested
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared
from adcs_ground.spacecraft import Spacecraft


@dataclass(frozen=True)
class Search:
    """What a search is given, besides the readings."""

    spacecraft: Spacecraft
    model_errors: bool = True
    most_rounds: int = const.LEARNING_ROUNDS
    """Of each stage."""
    most_searches: int = const.SEARCH_ROUNDS
    """How often proposals are made."""
    failed: tuple[int, ...] = ()
    """The numbers of the runs of epochs that are left out, because their arithmetic has failed."""


@dataclass(frozen=True)
class Explored:
    start: Fit
    """The filter's estimate, at all the epochs."""
    best: Fit
    """On thinned data, if there are many."""
    close: list[Arc]


def explore(
    search: Search, observations: Observations, prepared: Sequence[Prepared], times: Times | None = None
) -> Explored:
    """Propose, fit, compare by evidence and keep the best, with every flaw in the model.

    `times` are the epochs to keep. They make the evidence comparable with that of an earlier search.
    """
    start, proposals = likeliest_first(
        *first_fit(observations, search.spacecraft, prepared, search.model_errors, search.failed)
    )
    fit = thinned(start, thinned_times(start) if times is None else times)
    proposals = [proposal.at(start.problem, fit.problem) for proposal in proposals]
    linearisation, most = Linearisation(), min(search.most_rounds, const.LEARNING_ROUNDS)
    # The survey comes first, or the first step would bend the attitude to suit a shadow.
    fit = learn(screened(surveyed(fit), linearisation), linearisation, most, "Calibrating")
    for left in reversed(range(search.most_searches)):
        choice = choose(fit, [*proposals, *proposals_for(fit, prepared)])
        proposals = [Proposal.from_arc(arc, fit.problem, fit.problem) for arc in choice.close]
        if choice.has_changed:
            fit = learn(choice.fit, linearisation, most, "Searching")
            continue
        if not (left and fit.arcs) or (better := _with_better_model(fit, linearisation, most)) is None:
            break
        fit = better
    return Explored(start, fit, choice.close)


def _with_better_model(fit: Fit, linearisation: Linearisation, most: int) -> Fit | None:
    if trial := with_runs_taken_back(fit):
        return learn(trial, linearisation, most, "Searching")
    for propose in (with_found_body, partial(with_suspects, linearisation=linearisation)):
        trial = (trial := propose(fit)) and learn(trial, linearisation, most, "Searching")
        if trial and evidence_of(trial) < evidence_of(fit) + const.TERM_EVIDENCE:
            return trial
    return None


def _on_all_data(start: Fit, coarse: Fit, linearisation: Linearisation) -> Fit:
    if (fit := refined(start, coarse)) is coarse:
        return fit
    release_rooms()
    return screened(surveyed(fit), linearisation)


def finish(search: Search, explored: Explored, linearisation: Linearisation) -> tuple[Fit, list[Arc]]:
    """Drop the flaws that are absent, and fit all the data. Also returns the close losers."""
    coarse = with_clock_tested(without_absent_terms(explored.best, linearisation))
    proposals = [Proposal.from_arc(arc, coarse.problem, explored.start.problem) for arc in explored.close]
    choice = choose(
        learn(
            _on_all_data(explored.start, coarse, linearisation), linearisation, search.most_rounds, "Fitting"
        ),
        proposals,
        const.DISTINCT_ANGLE,
    )
    if (fit := with_clock_tested(choice.fit)) is not choice.fit or choice.has_changed:
        fit = learn(fit, linearisation, search.most_rounds, "Fitting")
    return fit, choice.close
