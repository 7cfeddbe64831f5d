"""From the readings to the best solution, and the others that the data cannot rule out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from adcs_ground import constants as const
from adcs_ground.estimators.batch.evidence.loop import learn, surveyed
from adcs_ground.estimators.batch.evidence.selection import without_absent_terms
from adcs_ground.estimators.batch.evidence.thinning import refined, thinned
from adcs_ground.estimators.batch.evidence.weights import screened
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.search.choice import as_proposal, choose, likeliest_first
from adcs_ground.estimators.batch.search.inertia import body_from_motion
from adcs_ground.estimators.batch.search.proposals import proposals_for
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
    coarse = thinned(fit)
    learned = _with_model_learned(coarse or fit, linearisation, min(most, const.LEARNING_ROUNDS))
    fit = screened(surveyed(refined(fit, learned)), linearisation) if coarse else learned
    fit = learn(fit, linearisation, most)
    for _ in range(const.SEARCH_ROUNDS):
        choice = choose(fit, [*proposals, *proposals_for(fit, prepared)])
        if not choice.has_changed:
            break
        fit, proposals = learn(choice.fit, linearisation, most), list(map(as_proposal, choice.close))
    if (tested := with_clock_tested(fit)) is not fit:
        fit = learn(tested, linearisation, most)
    return Found(fit, choice.close, coarse and learned)


def _with_model_learned(fit: Fit, linearisation: Linearisation, most: int) -> Fit:
    """Fit with every flaw in the model, and then drop those that are absent."""
    fit = _from_simple_sensors(fit, linearisation)
    # The survey comes first, or the first step would bend the attitude to suit a shadow.
    fit = learn(
        screened(surveyed(fit), linearisation), linearisation, most, const.LEARNING_TOLERANCE, "Calibrating"
    )
    if (
        fit.problem.body is None
        and not fit.problem.observations.actuators
        and (body := body_from_motion(fit))
    ):
        fit = learn(
            replace(fit, problem=replace(fit.problem, body=body)),
            linearisation,
            most,
            const.LEARNING_TOLERANCE,
            "Calibrating",
        )
    return with_clock_tested(without_absent_terms(fit, linearisation))


def _from_simple_sensors(fit: Fit, linearisation: Linearisation) -> Fit:
    """Where they determine the attitude alone, a sensor with a doubtful model is first judged against them."""
    import numpy as np

    problem = fit.problem
    simple = [sensor for sensor in problem.sensors if sensor.simple_model]
    doubtful = frozenset(sensor.name for sensor in problem.sensors if not sensor.simple_model)
    if (
        not doubtful
        or not any(sensor.senses_attitude for sensor in simple)
        or (len(simple) == 1 and not problem.body)
    ):
        return fit
    trial = screened(replace(fit, problem=replace(problem, left_out=doubtful)), linearisation)
    trial = learn(trial, linearisation, const.SIMPLE_ROUNDS, const.LEARNING_TOLERANCE, "Starting")
    kept = {arc.epochs.start: arc for arc in trial.arcs if np.median(arc.sigma) < const.SIMPLE_SIGMA}
    if not kept:
        return fit
    arcs = []
    for arc in fit.arcs:
        new = kept.get(arc.epochs.start, arc)
        arcs.append(
            replace(
                new,
                variances=replace(
                    new.variances,
                    correlation=np.maximum(new.variances.correlation, arc.variances.correlation),
                ),
            )
        )
    problem = replace(problem, sensors=trial.problem.sensors)
    return replace(
        fit,
        problem=problem,
        constants=trial.constants,
        components=trial.components,
        noise=np.where(
            problem.by_channel({s.name: s.simple_model for s in problem.sensors}), trial.noise, fit.noise
        ),
        arcs=tuple(arcs),
    )
