"""Which rows are published, and the reason for each that is not. No test here changes a covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.geometry import bursts, has_gyro, has_two_directions, jumps, slews
from adcs_ground.estimators.preparation.sensors import is_one_direction
from adcs_ground.rotations import apply_inverse, dot, norm, to_matrix, unit
from adcs_ground.sensors.model import Target
from adcs_ground.statistics import running_mean, runs_of

TOO_FEW = (
    "The measured directions are too few to fix an attitude. A longer pass, a second sensor or an earlier run's "
    "calibration would help."
)
_MISFIT = "No attitude is given, because too many readings fit no attitude. Check the axes and the clock."
_UNSETTLED = "No attitude is given, because the fit did not converge. Check the axes and the clock."
_ONLY_THE_SUN = (
    "Only the Sun is measured, so the turn about it is unknown. Add a sensor of another direction."
)
_UNCHECKED = (
    "The turn about one direction is too uncertain here, and an unseen slew or a false turn could hide in it. A "
    "second well measured direction at these times would check it."
)


@dataclass(frozen=True)
class Invalid:
    rows: Mask
    """(K,), within one arc."""
    reason: str
    has_failed: bool = False
    """True if no attitude fits the readings, and False if too many do."""


def invalid_rows(fit: Fit, arc: Arc, sigma: Floats) -> Iterator[Invalid]:
    """`sigma` is the (K,) total sigma that would be published."""
    everywhere = np.ones(len(arc), dtype=bool)
    yield Invalid(_misfit(fit, arc), _MISFIT, has_failed=True)
    is_unsettled = (
        np.median(norm(arc.posterior.turn) / (arc.sigma + const.NEGLIGIBLE_TURN)) > const.UNSETTLED_SIGMAS
    )
    yield Invalid(everywhere & is_unsettled, _UNSETTLED, has_failed=True)
    if is_one_direction(seeing := fit.problem.seeing(arc.epochs)):
        # The Sun stands still. Only earthshine on solar cells, or the torque on a magnet, shows the turn about it.
        is_fixed = all(sensor.target is Target.SUN and sensor.simple_model for sensor in seeing)
        yield Invalid(everywhere & (is_fixed and not fit.problem.has_magnet), _ONLY_THE_SUN)
        # The few epochs that seem known would rest on the unknown ones, where the model is not linear.
        is_weak = np.median(arc.sigma) > const.SIMPLE_SIGMA
        yield Invalid(
            everywhere & (is_weak or (seeing[0].target is Target.FIELD and _spins_unseen(fit, arc))), TOO_FEW
        )
    yield Invalid(_unchecked(fit, arc, sigma), _UNCHECKED)


def _misfit(fit: Fit, arc: Arc) -> Mask:
    """Where too many readings of the sensors of attitude are rejected. If that is most of the arc, the rest fits
    by chance."""
    senses = (
        fit.problem.by_channel({sensor.name: sensor.senses_attitude for sensor in fit.problem.sensors}) > 0
    )
    rejected = np.abs(arc.posterior.scores[:, senses]) > const.REJECTED_SIGMAS
    # A dark cell agrees with most attitudes, so only the readings that say something are counted.
    counts = np.c_[rejected.sum(axis=1), (rejected | (arc.posterior.redundancy[:, senses] > 0)).sum(axis=1)]
    rejections, readings = running_mean(counts, const.MISFIT_WINDOW).T
    rows = rejections > const.MOST_REJECTED * readings
    return rows | (rows.mean() > 0.5)


def _spins_unseen(fit: Fit, arc: Arc) -> bool:
    """With no gyro, a spin about the field itself leaves no trace, so any such spin would fit."""
    trajectory, references = arc.trajectory, fit.problem.observations.references
    field = unit(apply_inverse(to_matrix(trajectory.quaternions), references.field_gcrf[arc.epochs]))
    along, across = np.abs(dot(trajectory.rates, field)), norm(np.cross(trajectory.rates, field))
    is_about_field = np.median(along - const.UNSEEN_SPIN * np.maximum(across, const.FIELD_TURN)) > 0
    return bool(is_about_field) and not has_gyro(fit.problem, arc).any()


def _unchecked(fit: Fit, arc: Arc, sigma: Floats) -> Mask:
    """The rows that are not tied to a well known attitude by a stretch in which the fit is nearly linear.

    A dip of the sigma beyond such a stretch may be that of a false solution.
    """
    problem, seconds, gyro = fit.problem, fit.problem.course.seconds[arc.epochs], has_gyro(fit.problem, arc)
    two = has_two_directions(problem, arc)
    checked = two & (sigma < const.LINEAR_SIGMA)
    for run in runs_of(checked):  # a sensor's flaws can make a short stretch fit a false attitude
        checked[run] = np.ptp(seconds[run]) > const.STRETCH_MARGIN_S or gyro[run].any()
    is_violent = bursts(arc) & (arc.variances.densities[:, 1] > const.USUAL_ACCELERATION) & ~gyro
    is_lost = (sigma > const.NONLINEAR_SIGMA) | jumps(arc)
    invalid = np.zeros(len(arc), dtype=bool)
    if gyro.mean() > 0.5 or not checked.any():
        is_known = two | (sigma <= max(const.SIMPLE_SIGMA, sigma.min()))
        for run in runs_of(sigma < const.UNOBSERVABLE_SIGMA / 1.5):
            invalid[run] = not is_known[run].any()
        return invalid | (is_violent & ~two)
    # With no gyro, an error before the first check or after the last is never corrected. And a slew about the
    # one direction leaves no trace there, however small the sigma, unless the wheels account for it.
    has_wheels = problem.body is not None and problem.course.forcing[arc.epochs, 2].any()
    may_slew = (slews(arc) and not has_wheels) or jumps(arc).any()
    for run in runs_of(~checked):
        invalid[run] = is_lost[run].any()
        if (run.start == 0) != (run.stop == len(arc)):
            outwards = slice(None, None, -1 if run.start == 0 else 1)
            invalid[run] |= np.logical_or.accumulate(sigma[run][outwards] > const.SIMPLE_SIGMA)[outwards]
            invalid[run] |= may_slew & ~two[run]
    return invalid
