"""The published covariance: the fit's own, and what the fit cannot know of itself. Equation (39)."""

from collections.abc import Mapping

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.clock import Clock
from adcs_ground.estimators.batch.correlation import covariance_factor
from adcs_ground.estimators.batch.covariance_terms import (
    other_side,
    reading_per_radian,
    spike_angles,
    timing_turns,
    torquer_lag_s,
    unchecked_bursts,
)
from adcs_ground.estimators.batch.fitting import coasts
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.separation import Separation
from adcs_ground.estimators.preparation.noise import white_noise
from adcs_ground.estimators.results import with_nonlinearity
from adcs_ground.rotations import apply, apply_inverse, dot, to_matrix, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.solar_cells import SolarCells


def published_covariance(
    problem: Problem, arc: Arc, separations: Mapping[str, Separation], clock: Clock | None
) -> Floats:
    """(K, 3, 3)."""
    magnetometers = [one for one in problem.sensors if isinstance(one, Magnetometer)]
    nonlinear = const.NONLINEAR_FIELD_SIGMA if magnetometers else const.NONLINEAR_SIGMA
    covariance = with_nonlinearity(arc.covariance * covariance_factor(problem, arc), nonlinear)
    # Each of these counts by half, like every offset that may or may not be there, and its axis is not known.
    # A spike's square is shared among the three axes. A jump is the larger doubt, and counts in full on each.
    covariance += ((spike_angles(problem, arc) ** 2 / 3 + arc.jump_angles**2) / 4)[:, None, None] * np.eye(3)
    covariance[unchecked_bursts(problem, arc)] += const.UNOBSERVABLE_SIGMA**2 * np.eye(3)
    offsets = [arc.last_turn if arc.unsettled_turn is None else arc.unsettled_turn]
    if arc.contested_turn is not None:
        offsets.append(arc.contested_turn / 2)
    for sensor in (one for one in problem.sensors if one.name in separations):
        own = separations[sensor.name]
        # Where one shadow was found, a fainter one may have been missed, and may pull too little for an
        # alarm.
        in_doubt = np.isfinite(own.statistic) if _is_shaded(arc, sensor) else own.disagrees
        offsets.append(own.turn * in_doubt[:, None] / 2)
    for cells in (one for one in problem.sensors if isinstance(one, SolarCells)):
        gain = separations[cells.name].gain if cells.name in separations else None
        offsets += [
            turn if gain is None else apply(gain, turn) for turn in _grazing_turns(problem, arc, cells)
        ]
        if cells.edge < np.pi / 2 and _is_only_partner(problem, arc, cells) and coasts(problem, arc):
            offsets.append(other_side(problem, arc, cells) / 2)
    if problem.body is None and not any(one.simple_model for one in problem.seeing(arc.epochs)):
        # Only earthshine shows the turn about the Sun, and the clouds' and continents' unevenness lasts.
        offsets.append(
            const.CLOUD_TILT
            * apply_inverse(to_matrix(arc.quaternions), problem.observations.references.sun_gcrf[arc.epochs])
        )
    clock_square = clock.squared_error(arc.epochs) if clock else 0.0
    offsets += timing_turns(problem, arc, clock_square + torquer_lag_s(problem, arc) ** 2)
    for offset in offsets:
        covariance += offset[:, :, None] * offset[:, None]
    covariance += max(_gross_misfit(problem, arc, one) for one in problem.sensors) * np.eye(3)
    return covariance + max([0.0, *(_unfollowed(problem, arc, one) for one in magnetometers)]) * np.eye(3)


def _is_only_partner(problem: Problem, arc: Arc, cells: SolarCells) -> bool:
    """Whether the cells, and no other sensor, fix the turn about the field."""
    return {one.target for one in problem.seeing(arc.epochs) if one is not cells} == {Target.FIELD}


def _is_shaded(arc: Arc, sensor: Sensor) -> bool:
    shadowed = sensor.shadowed if isinstance(sensor, SolarCells) else None
    return shadowed is not None and bool(shadowed[arc.fits[sensor.name].samples].any())


def _grazing_turns(problem: Problem, arc: Arc, cells: SolarCells) -> list[Floats]:
    """(K, 3) errors of attitude, one for each cell that mostly has the Sun near the plane of its face.

    Such a cell cannot tell a little sunlight from earthshine, and says nothing of a Sun that is just behind
    it. The linearised model sees neither limit, and no turning of the body averages them out.
    """
    references = problem.observations.references[arc.epochs]
    sun_body, lit = apply_inverse(to_matrix(arc.quaternions), references.sun_gcrf), references.sun_visible > 0
    grazing = np.abs(sun_body @ cells.normals.T) < np.sin(2 * const.CELL_EDGE_MARGIN)
    return [
        const.GRAZING_ERROR * np.cross(normal, sun_body) * (own & lit)[:, None]
        for normal, own in zip(cells.normals, grazing.T, strict=True)
        if 2 * np.count_nonzero(own & lit) > np.count_nonzero(lit)
    ]


def _gross_misfit(problem: Problem, arc: Arc, sensor: Sensor) -> float:
    """A sensor whose fitted noise is a large angle, and far more than its readings show, may be the one that
    is right."""
    if not (per_radian := reading_per_radian(problem, arc, sensor)):
        return 0.0
    sigma = float(arc.fits[sensor.name].sigma.max())
    is_gross = sigma > const.LINEAR_SIGMA * per_radian and sigma > const.DECISIVE * white_noise(sensor)
    return (2 * sigma / per_radian) ** 2 if is_gross else 0.0


def _unfollowed(problem: Problem, arc: Arc, sensor: Magnetometer) -> float:
    """The variance, in rad² about each axis, of a motion that the fit took for the magnetometer's noise.

    Noise is alike in all directions. A wobble, or a jitter of the time tags, moves the field only sideways.
    """
    fit = arc.fits[sensor.name]
    kept = np.all(np.abs(fit.scores) < const.REJECTED_SIGMAS, axis=1) & ~fit.wild
    if (count := np.count_nonzero(kept)) < const.LEAST_SAMPLES:
        return 0.0
    at, residuals = problem.epochs[sensor.name][fit.samples][kept], fit.residuals[kept]
    to_gcrf = to_matrix(arc.quaternions[at - arc.epochs.start])
    field = apply_inverse(to_gcrf, problem.observations.references.field_gcrf[at])
    along = np.mean(dot(residuals, unit(field)) ** 2)
    across = (np.mean(dot(residuals, residuals)) - along) / 2
    return max(across - along * (1.2 + 6 / np.sqrt(count)), 0.0) / np.mean(dot(field, field))
