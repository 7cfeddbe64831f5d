"""One solve descends one fixed cost."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, estimate, simulate
from adcs_ground.estimators.batch.evidence import loop
from adcs_ground.estimators.batch.model.linearisation import Linearisation, linearise
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.optimiser import DIVERGED, solve
from adcs_ground.estimators.batch.search.start import first_fit
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.rotations import difference, from_rotvec, multiply, norm
from benchmarks.random_missions import draw

SENSORS = {kind: {"type": kind, "period_s": 4} for kind in ("magnetometer", "gyro", "sun_vector")}


def started(**scenario):
    scenario = Scenario(duration_s=1500, motion={"rate_deg_s": (1, -1, 2)}, sensors=SENSORS, **scenario)
    flight = simulate(scenario, 1)
    return flight, first_fit(flight.observations, flight.spacecraft, prepare(flight.observations, {}), True)[
        0
    ]


def with_trajectory(arc, **changes):
    return replace(arc, trajectory=replace(arc.trajectory, **changes))


def test_the_cost_never_rises_within_any_solve_of_a_hard_mission(monkeypatch):
    """Both costs are worked out anew here, and not taken from the solve's own record."""
    solves = []

    def checked(fit, linearisation):
        blocks, result = linearise(fit), solve(fit, linearisation)
        if len(result.fit.arcs) == len(fit.arcs):
            objective = Objective(fit, blocks)
            before, after = objective.costs(fit, blocks), objective.costs(result.fit, linearise(result.fit))
            assert after.sum() <= before.sum()
            assert after.sum() == pytest.approx(result.iterations[-1].cost)
            solves.append(result)
        return result

    monkeypatch.setattr(loop, "solve", checked)
    flight = simulate(draw(14211, flaws=True)[0], 14211)
    estimate(flight.observations, flight.spacecraft)
    for result in solves:
        assert np.all(np.diff([result.first_cost, *(step.cost for step in result.iterations)]) <= 0)
    assert any(step.trial_cost > step.cost for result in solves for step in result.iterations)


def test_a_distant_start_takes_bounded_steps_to_the_same_optimum():
    _, fit = started()
    near = solve(solve(fit, Linearisation()).fit, Linearisation()).fit.arcs[0]
    turned = multiply(fit.arcs[0].trajectory.quaternions, from_rotvec(np.radians([30.0, -40, 20])))
    far = solve(replace(fit, arcs=(with_trajectory(fit.arcs[0], quaternions=turned),)), Linearisation(), 30)
    assert far.has_converged
    assert far.iterations[0].share < 1
    misses = norm(difference(near.trajectory.quaternions, far.fit.arcs[0].trajectory.quaternions))
    assert np.all(misses < 0.5 * near.sigma)


def test_a_solve_leaves_its_input_as_it_was():
    _, fit = started()
    quaternions, constants = fit.arcs[0].trajectory.quaternions.copy(), fit.problem.packed(fit.constants)
    result = solve(fit, Linearisation())
    assert not np.array_equal(result.fit.arcs[0].trajectory.quaternions, quaternions)
    assert np.array_equal(fit.arcs[0].trajectory.quaternions, quaternions)
    assert np.array_equal(fit.problem.packed(fit.constants), constants)


def test_a_numerical_failure_costs_only_its_own_arc():
    flight, fit = started(gaps_s=[(600, 900)])
    first, second = fit.arcs
    broken = with_trajectory(
        first, rates=np.where(np.arange(len(first))[:, None] == 9, np.nan, 0.01) * [1, 1, 1]
    )
    result = solve(replace(fit, arcs=(broken, second)), Linearisation()).fit
    assert result.unsolved == ((first.epochs, DIVERGED),)
    (arc,) = result.arcs
    errors = norm(difference(arc.trajectory.quaternions, flight.truth.quaternions[arc.epochs]))
    assert np.all(errors < 5 * arc.sigma)
