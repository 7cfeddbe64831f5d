"""The torque of the field's errors on a magnet, against Euler's equation in a field that is really
changed."""

from dataclasses import replace

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.environment.aurora import auroral_axes
from adcs_ground.estimators.batch.model.motion import linearise_motion, process_of
from adcs_ground.estimators.batch.model.problem import CLOCK, ORBIT
from adcs_ground.estimators.batch.search.start import first_fit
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
    fit, _ = first_fit(flight.observations, flight.spacecraft, prepare(flight.observations, {}), True)
    return with_trajectory(fit, quaternions=flight.truth.quaternions, rates=flight.truth.rates)


def with_trajectory(fit, **changes):
    (arc,) = fit.arcs
    return replace(fit, arcs=(replace(arc, trajectory=replace(arc.trajectory, **changes)),))


def steps_of(fit, field_error=0.0):
    """The defects of the steps, and their Jacobians for the field's errors."""
    forcing, (arc,) = fit.problem.course.forcing.copy(), fit.arcs
    forcing[:, 1] += field_error
    fit = replace(fit, problem=replace(fit.problem, course=fit.problem.course._replace(forcing=forcing)))
    jacobians = linearise_motion(fit, arc, slice(0, len(arc)))
    return process_of(fit, arc, slice(0, len(arc)), jacobians).defects, jacobians.drives


def assert_same_change(found, expected):
    """In the rate. The trapezoidal rule is good to about the square of a step's turn, or of its share of the
    field's change."""
    assert np.abs(found[:, 3:6] - expected[:, 3:6]).max() < 0.01 * np.abs(expected[:, 3:6]).max()


@pytest.mark.parametrize("name", ["field_error", "auroral_error"])
def test_a_drift_of_the_field_drives_the_motion(started, name):
    key, (defects, drives) = (ORBIT, name), steps_of(started)
    error = ERROR_T[: started.problem.drift_slots[key].term.size]
    field_error = auroral_axes(started.problem.observations.references) @ error if len(error) == 2 else error
    expected = steps_of(started, field_error)[0] - defects
    assert_same_change(drives[key] @ error, expected)
    drifting = with_trajectory(started, drifts={key: np.tile(error, (len(defects), 1))})
    assert_same_change(steps_of(drifting)[0] - defects, expected)


@pytest.mark.parametrize("key", [(ORBIT, "ring_current"), *CLOCK])
def test_a_constant_error_drives_the_motion(started, key):
    problem, (defects, drives) = started.problem, steps_of(started)
    value, field_error = {
        (ORBIT, "ring_current"): (ERROR_T, ERROR_T),
        CLOCK[0]: (np.ones(1), -problem.field_rate_gcrf),
        CLOCK[1]: (np.array([1e-3]), -1e-3 * problem.clock_seconds[:, None] * problem.field_rate_gcrf),
    }[key]
    expected = steps_of(started, field_error)[0] - defects
    assert_same_change(drives[key] @ value, expected)
    changed = replace(started, constants=started.constants | {key: value})
    assert_same_change(steps_of(changed)[0] - defects, expected)


def test_the_torque_keeps_its_errors_when_the_magnetometer_is_left_out(started):
    problems = started.problem, replace(started.problem, left_out=frozenset(["magnetometer"]))
    keys = [{slot.key for slot in problem.slots if slot.owner == ORBIT} for problem in problems]
    assert keys[0] == keys[1] > set(CLOCK)
