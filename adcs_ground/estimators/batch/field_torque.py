"""What the field model's errors do to the torque on a magnet or on torquers. Equation (3c).

A good gyro measures that torque, and with it the field's direction in the body. Without these terms it would
be a magnetometer that believes IGRF and the clock exactly, and their errors would pass for attitude.
"""

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import Body
from adcs_ground.environment.aurora import auroral_axes
from adcs_ground.estimators.batch.arc import Arc, clock_error
from adcs_ground.estimators.batch.elimination import Steps
from adcs_ground.estimators.batch.problem import ARC_UNKNOWNS, CLOCK, ORBIT, Problem, Values
from adcs_ground.rotations import apply, cross_matrix, to_matrix
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.model import AURORAL_ERROR, RING_CURRENT

_FIELD_TERMS = {(ORBIT, term.name) for term in Magnetometer.shared_terms}


def with_field_errors(
    steps: Steps, problem: Problem, constants: Values, body: Body, arc: Arc, rows: slice
) -> Steps:
    """The `steps` into these `rows` of the arc, with the motion driven by the field's errors too."""
    after = np.arange(rows.start, rows.stop)
    before, motion = np.maximum(after - 1, 0), problem.motion_states
    at = arc.epochs.start + before
    by_field = _by_field(steps, problem, body, arc, (before, after))
    drifts = [slot for slot in problem.drift_slots if slot.key in _FIELD_TERMS]
    size = motion + sum(slot.term.size for slot in drifts)
    transitions, defects = np.zeros((len(at), size, size)), steps.defects.copy()
    transitions[:, :motion, :motion], own = steps.transitions, np.arange(motion, size)
    transitions[:, own, own] = steps.decays[:, : len(own)]
    for slot in drifts:
        is_auroral = slot.term.name == AURORAL_ERROR.name
        by_drift = by_field @ auroral_axes(problem.observations.references[at]) if is_auroral else by_field
        transitions[:, :6, motion:][:, :, slot.drifts] = by_drift
        defects[:, :6] += apply(by_drift, arc.drift(slot)[before])

    by_shift, seconds = by_field @ problem.field_rate_gcrf[at, :, None], problem.clock_seconds[at]
    defects[:, :6] += by_shift[..., 0] * (arc.along_track_s - clock_error(constants, seconds))[:, None]
    ring, places, columns = (ORBIT, RING_CURRENT.name), [steps.pushed_by], [steps.pushes[:, :6]]
    for key, column in zip(
        (*CLOCK, ring), (-by_shift, -by_shift * seconds[:, None, None], by_field), strict=True
    ):
        if fitted := problem.slot(key):
            places.append(ARC_UNKNOWNS + np.r_[fitted.constants])
            columns.append(column)
    if problem.slot(ring):
        defects[:, :6] += by_field @ constants.get(ring, np.zeros(3))
    if problem.model_errors:
        places.append(np.array([ARC_UNKNOWNS - 1]))
        columns.append(by_shift)
    pushes = np.zeros((len(at), motion, sum(map(len, places))))
    pushes[:, :6], pushes[:, 6:, : len(steps.pushed_by)] = np.concatenate(columns, 2), steps.pushes[:, 6:]
    return steps._replace(
        transitions=transitions, defects=defects, pushes=pushes, pushed_by=np.concatenate(places)
    )


def _by_field(steps: Steps, problem: Problem, body: Body, arc: Arc, ends: tuple[Ints, Ints]) -> Floats:
    """(K, 6, 3): each step's change of attitude and rate for a change of the field in GCRF, by the
    trapezoidal rule."""
    course = problem.course.part(arc.epochs)
    by_body_field = body.matrices[1] @ cross_matrix(body.dipole[:3] + course.forcing[ends[0], 3])
    first, last = (by_body_field @ to_matrix(arc.quaternions[rows]).mT for rows in ends)
    total = steps.transitions[:, :6, 3:6] @ first
    total[:, 3:] += last
    return total * (course.seconds[ends[1]] - course.seconds[ends[0]])[:, None, None] / 2
