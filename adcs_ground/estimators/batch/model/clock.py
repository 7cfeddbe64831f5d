"""What the edges of the Earth's shadow say of the clock. Equation (37a)."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.model.problem import Problem
from adcs_ground.estimators.batch.model.quadratic import Quadratic


def eclipse_information(problem: Problem) -> Quadratic:
    """The air and the Earth's flattening move the shadow's edge. The part of that which all the edges share
    makes a sunset early and a sunrise late by the same time, so it drops out."""
    edges, rows = problem.edges, np.zeros((0, 1 + problem.constant_count))
    if edges and problem.fits_clock and len(edges.times):
        jacobian = np.zeros((len(edges.times), problem.constant_count))
        epochs = np.searchsorted(problem.observations.times, edges.times)
        jacobian[:, [slot.constants.start for slot in problem.clock_slots]] = problem.clock_design[epochs]
        shared, own = (height / edges.climb for height in const.SHADOW_HEIGHTS_M)
        orbit = problem.observations.environment.orbit.along_track_sigma(edges.times)
        covariance = (
            np.diag(own**2 + edges.step_s**2 / 12) + np.outer(shared, shared) + np.outer(orbit, orbit)
        )
        rows = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[-edges.late_s, jacobian])
    return Quadratic.at(problem, {}, rows.T @ rows)
