"""The evidence for one description of the spacecraft, from a short search on thinned data."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Times
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.evidence.weights import evidence_of
from adcs_ground.estimators.batch.model.priors import Priors
from adcs_ground.estimators.batch.model.problem import CLOCK
from adcs_ground.estimators.batch.search.loop import Search, explore
from adcs_ground.estimators.batch.validity import is_poor
from adcs_ground.estimators.diagnosis.changes import Verdict, cost_as_noise
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.observations import Observations
from adcs_ground.spacecraft import Spacecraft


def judge(spacecraft: Spacecraft, observations: Observations, times: Times | None) -> Verdict:
    search = Search(spacecraft, True, const.HYPOTHESIS_ROUNDS, most_searches=1)
    fit = explore(search, observations, prepare(observations, spacecraft.calibration), times).best
    problem, epochs = fit.problem, fit.problem.observations.times
    is_lost, cost = np.ones(len(epochs), dtype=bool), 0.0
    for arc in fit.arcs:
        is_lost[arc.epochs] = False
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
    return Verdict(cost, float(divisor), epochs, is_poor(fit))
