"""The evidence for one description of the spacecraft."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Times
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.evidence.loop import UNOBSERVABLE
from adcs_ground.estimators.batch.evidence.weights import evidence_of
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.priors import Priors
from adcs_ground.estimators.batch.model.problem import CLOCK
from adcs_ground.estimators.batch.search.loop import Explored, Search, explore
from adcs_ground.estimators.batch.uncertainty.timing import orbit_error
from adcs_ground.estimators.batch.validity import is_poor
from adcs_ground.estimators.diagnosis.changes import Verdict, cost_as_noise
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared


class Judge:
    """It keeps the latest whole search, which is as a rule the one that the estimator goes on with."""

    def __init__(self, search: Search) -> None:
        self._search, self._latest = search, list[tuple[Observations, Explored]]()

    def explored(self, observations: Observations, prepared: Sequence[Prepared]) -> Explored:
        if not self._latest or self._latest[0][0] is not observations:
            self._latest = [(observations, explore(self._search, observations, prepared))]
        return self._latest[0][1]

    def __call__(
        self, observations: Observations, prepared: Sequence[Prepared], times: Times | None, is_whole: bool
    ) -> Verdict:
        if times is None and is_whole:
            return _verdict(self.explored(observations, prepared).best)
        search = (
            self._search
            if is_whole
            else replace(self._search, most_rounds=const.HYPOTHESIS_ROUNDS, most_searches=1)
        )
        return _verdict(explore(search, observations, prepared, times).best)


def _verdict(fit: Fit) -> Verdict:
    observations = fit.problem.observations
    problem, epochs = fit.problem, fit.problem.observations.times
    is_lost, cost = np.ones(len(epochs), dtype=bool), 0.0
    counted = [rows for rows, reason in fit.unsolved if reason == UNOBSERVABLE and fit.arcs]
    for rows in (*counted, *(arc.epochs for arc in fit.arcs)):
        is_lost[rows] = False
    if fit.arcs:  # with the clock as well known as it is stated to be, so that it cannot mend a wrong orbit
        factor = (observations.clock_sigma_s or const.CLOCK_OFFSET_S) / const.CLOCK_OFFSET_S
        factors = {**fit.prior_factors, **dict.fromkeys(CLOCK, factor)}
        held = Priors.of(problem).posterior(fit.normal, problem.packed(fit.constants), factors)
        cost = evidence_of(fit) + held.cost - fit.posterior.cost
    cost += sum(
        cost_as_noise(sensor, epochs[is_lost])
        for sensor in observations.sensors
        if sensor.measures and len(sensor.times)
    )
    divisor = np.median([evidence_divisor(problem, arc) for arc in fit.arcs] or [1.0])
    return Verdict(cost, float(divisor), epochs, is_poor(fit), *orbit_error(fit), fit.constants)
