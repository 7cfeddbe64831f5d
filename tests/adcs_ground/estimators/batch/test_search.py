"""Proposals are fitted and compared by their evidence."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.estimators.batch.search.choice import choose
from adcs_ground.estimators.batch.search.loop import Search, explore
from adcs_ground.estimators.batch.search.proposals import Proposal
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.rotations import apply_inverse, difference, from_rotvec, multiply, norm, to_matrix, unit


def explored(duration_s, sensors, **scenario):
    sensors = {kind: {"type": kind, "period_s": 5} for kind in sensors}
    flight = simulate(Scenario(duration_s=duration_s, sensors=sensors, **scenario), 1)
    found = explore(
        Search(flight.spacecraft, True, 30), flight.observations, prepare(flight.observations, {})
    )
    return flight, found.best


def turned_about_the_field(fit, angles):
    """Such a turn leaves the magnetometer's readings as they were."""
    (arc,), axes = fit.arcs, unit(fit.problem.observations.references.field_gcrf)
    quaternions = multiply(from_rotvec(axes * angles[:, None]), arc.trajectory.quaternions)
    extra = (
        apply_inverse(to_matrix(quaternions), axes) * np.gradient(angles, fit.problem.course.seconds)[:, None]
    )
    return Proposal(arc.epochs, quaternions, arc.trajectory.rates + extra)


@pytest.fixture(scope="module")
def tumbler():
    flight, fit = explored(2500, ["magnetometer", "gyro"], motion={"rate_deg_s": (1, -1, 2)})
    return (
        flight,
        fit,
        turned_about_the_field(fit, 2 * np.pi * np.clip((fit.problem.course.seconds - 1000) / 500, 0, 1)),
    )


def test_a_false_proposal_changes_nothing(tumbler):
    _, fit, false = tumbler
    choice = choose(fit, [false])
    assert not choice.has_changed
    assert not choice.close


def test_a_stretch_with_a_false_whole_turn_is_replaced_by_the_true_proposal(tumbler):
    flight, fit, false = tumbler
    (arc,) = fit.arcs
    wrong = replace(arc, trajectory=replace(arc.trajectory, quaternions=false.quaternions, rates=false.rates))
    choice = choose(replace(fit, arcs=(wrong,)), [Proposal.from_arc(arc, fit.problem, fit.problem)])
    assert choice.has_changed
    errors = norm(difference(choice.fit.arcs[0].trajectory.quaternions, flight.truth.quaternions))
    assert np.all(errors < 5 * arc.sigma)


def test_a_solution_that_fits_as_well_is_kept_as_a_close_loser():
    """With the Sun alone, every turn about the Sun fits."""
    _, fit = explored(200, ["sun_vector", "gyro"], motion={"rate_deg_s": (1, -1, 2)})
    (arc,), sun = fit.arcs, unit(fit.problem.observations.references.sun_gcrf)
    turned = Proposal(
        arc.epochs, multiply(from_rotvec(np.pi * sun), arc.trajectory.quaternions), arc.trajectory.rates
    )
    choice = choose(fit, [turned])
    (loser,) = choice.close
    assert (
        norm(difference(loser.trajectory.quaternions, choice.fit.arcs[0].trajectory.quaternions)).min() > 0.5
    )
