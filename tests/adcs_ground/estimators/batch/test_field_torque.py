"""The torque of the field's errors on a magnet, against Euler's equation in a field that is really
changed."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.environment.aurora import auroral_axes
from adcs_ground.estimators.batch.linearisation import Linearisation
from adcs_ground.estimators.batch.problem import ARC_UNKNOWNS, CLOCK, ORBIT
from adcs_ground.estimators.batch.schedule import _acquire
from adcs_ground.estimators.preparation.sensors import prepare

ERROR_T = np.array([100, -200, 150]) * 1e-9


@pytest.fixture(scope="module")
def started():
    scenario = Scenario(
        duration_s=3000,
        spacecraft={"magnet_Am2": (0, 0, 0.5), "magnet_stated": True},
        motion={"rate_deg_s": (0.5, -0.4, 0.6)},
        sensors={kind: {"type": kind, "period_s": 2} for kind in ("magnetometer", "gyro")},
    )
    flight = simulate(scenario, 1)
    solver, candidates = _acquire(
        flight.observations, flight.spacecraft, prepare(flight.observations, {}), True
    )
    return solver, replace(candidates[0][0], quaternions=flight.truth.quaternions, rates=flight.truth.rates)


def steps_of(solver, arc, field_error=0.0, constants=None):
    forcing = solver.problem.course.forcing.copy()
    forcing[:, 1] += field_error
    problem = replace(solver.problem, course=solver.problem.course._replace(forcing=forcing))
    linear = Linearisation(problem, solver.constants | (constants or {}), solver.components)
    return linear.block(arc, slice(0, len(arc))).steps


def assert_same_change(found, expected):
    """In the rate. The trapezoidal rule is good to about the square of a step's turn, or of its share of the
    field's change."""
    assert np.abs(found[:, 3:6] - expected[:, 3:6]).max() < 0.01 * np.abs(expected[:, 3:6]).max()


@pytest.mark.parametrize("name", ["field_error", "auroral_error"])
def test_a_drift_of_the_field_drives_the_motion(started, name):
    solver, arc = started
    slot, steps = solver.problem.slot((ORBIT, name)), steps_of(solver, arc)
    error = ERROR_T[: slot.term.size]
    field_error = auroral_axes(solver.problem.observations.references) @ error if len(error) == 2 else error
    expected = steps_of(solver, arc, field_error).defects - steps.defects
    assert_same_change(
        steps.transitions[:, :, solver.problem.motion_states :][..., slot.drifts] @ error, expected
    )
    drifting = replace(arc, drifts={slot.key: np.tile(error, (len(arc), 1))})
    assert_same_change(steps_of(solver, drifting).defects - steps.defects, expected)


@pytest.mark.parametrize("key", [(ORBIT, "ring_current"), *CLOCK])
def test_a_constant_error_drives_the_motion(started, key):
    solver, arc = started
    problem, steps = solver.problem, steps_of(solver, arc)
    value, field_error = {
        (ORBIT, "ring_current"): (ERROR_T, ERROR_T),
        CLOCK[0]: (np.ones(1), -problem.field_rate_gcrf),
        CLOCK[1]: (np.array([1e-3]), -1e-3 * problem.clock_seconds[:, None] * problem.field_rate_gcrf),
    }[key]
    expected = steps_of(solver, arc, field_error).defects - steps.defects
    own = np.isin(steps.pushed_by, ARC_UNKNOWNS + np.r_[problem.slot(key).constants])
    assert_same_change(steps.pushes[:, :, own] @ value, expected)
    assert_same_change(steps_of(solver, arc, constants={key: value}).defects - steps.defects, expected)


def test_the_torque_keeps_its_errors_when_the_magnetometer_is_left_out(started):
    whole = started[0].problem
    keys = [
        {slot.key for slot in one.slots if slot.owner == ORBIT}
        for one in (whole, whole.without("magnetometer"))
    ]
    assert keys[0] == keys[1] > set(CLOCK)
