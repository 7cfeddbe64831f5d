"""The published covariance. Equation (39)."""

from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.uncertainty.clock import Clock
from adcs_ground.estimators.batch.uncertainty.separation import Separation, covariance_factor
from adcs_ground.estimators.results import with_nonlinearity
from adcs_ground.rotations import difference
from adcs_ground.sensors.model import Target


def published_covariance(
    fit: Fit, arc: Arc, close: Sequence[Arc], separations: Mapping[str, Separation], clock: Clock | None
) -> Floats:
    problem = fit.problem
    nonlinear = (
        const.NONLINEAR_FIELD_SIGMA
        if any(s.target is Target.FIELD for s in problem.sensors)
        else const.NONLINEAR_SIGMA
    )
    covariance = with_nonlinearity(arc.posterior.covariance * covariance_factor(problem, arc), nonlinear)
    offsets = [arc.posterior.turn]
    for separation in separations.values():
        offsets.append((separation.turn * separation.disagrees[:, None])[arc.epochs] / 2)
    if clock:
        square, seconds = clock.squared_error(arc.epochs)[:, None], problem.course.seconds[arc.epochs]
        acceleration = (
            np.gradient(arc.trajectory.rates, seconds, axis=0)
            if len(seconds) > 1
            else 0.0 * arc.trajectory.rates
        )
        offsets += [arc.trajectory.rates * np.sqrt(square), acceleration * np.sqrt(3) * square / 2]
    for other in close:
        if arc.epochs.start <= other.epochs.start < arc.epochs.stop:
            offsets.append(np.zeros((len(arc), 3)))
            rows = arc.rows_of(other.epochs)
            offsets[-1][rows] = difference(arc.trajectory.quaternions[rows], other.trajectory.quaternions) / 2
    for offset in offsets:
        covariance += offset[:, :, None] * offset[:, None]
    return covariance
