"""Which rows are published, and the reason for each that is not. No test here changes a covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.geometry import (
    burst_density,
    bursts,
    has_gyro,
    has_two_directions,
    jumps,
    slews,
)
from adcs_ground.estimators.grading import DEGRADED_SIGMA_DEG
from adcs_ground.estimators.preparation.sensors import is_one_direction
from adcs_ground.rotations import apply_inverse, dot, norm, to_matrix, unit
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.noise import white_noise
from adcs_ground.statistics import running_mean, runs_of

TOO_FEW = (
    "The measured directions are too few to fix an attitude. A longer pass, a second sensor or an earlier "
    "run's calibration would help."
)
_NOT_KNOWN = "The cause is not known. Run `adcs-ground diagnose`."
UNKNOWN = (
    f"No attitude is given, because the readings fit worse than those of sound sensors would. {_NOT_KNOWN}"
)
_MISFIT = f"No attitude is given, because too many readings fit no attitude. {_NOT_KNOWN}"
_UNSETTLED = f"No attitude is given, because the fit did not converge. {_NOT_KNOWN}"
_ASTRAY = (
    "No attitude is given, because the fit needs errors larger than any sensor or storm gives. That is the "
    "mark of a false solution. A longer pass, a second sensor or an earlier run's calibration may help. "
    + _NOT_KNOWN
)
_UNEXPLAINED = "No reading here fits the attitude, and no gyro shows whether the spacecraft has turned."
_ONLY_THE_SUN = (
    "Only the Sun is measured, so the turn about it is unknown. Add a sensor of another direction."
)
_UNCHECKED = (
    "The turn about one direction is too uncertain here, and an unseen slew or a false turn could hide in "
    "it. A second well measured direction at these times would check it."
)


@dataclass(frozen=True)
class Invalid:
    rows: Mask
    """(K,), within one arc."""
    reason: str
    has_failed: bool = False
    """True if no attitude fits the readings, and False if too many do."""


def is_poor(fit: Fit) -> bool:
    """Whether the readings fit worse than those of sound sensors would, whatever their geometry."""
    problem = fit.problem
    if not fit.arcs or fit.is_astray:
        return fit.is_astray or not fit.unsolved
    scores = np.abs(np.concatenate([arc.posterior.scores for arc in fit.arcs]))
    is_trusted = np.concatenate([problem.trusted[arc.epochs] for arc in fit.arcs])
    for sensor in problem.sensors:
        own = scores[:, channels := problem.channels[sensor.name]][is_trusted[:, channels]]
        if np.sum(own > const.REJECTED_SIGMAS) > const.POOR_SHARE * np.isfinite(own).sum():
            return True
        if fit.noise[channels].max() > const.DECISIVE * max(white_noise(sensor), sensor.typical_noise / 2):
            return True
    return False


def invalid_rows(fit: Fit, arc: Arc, sigma: Floats) -> Iterator[Invalid]:
    """`sigma` is the (K,) total sigma that would be published."""
    everywhere = np.ones(len(arc), dtype=bool)
    yield Invalid(_misfit(fit, arc), _MISFIT, has_failed=True)
    is_unsettled = (
        np.median(norm(arc.posterior.turn) / (arc.sigma + const.NEGLIGIBLE_TURN)) > const.UNSETTLED_SIGMAS
    )
    yield Invalid(everywhere & is_unsettled, _UNSETTLED, has_failed=True)
    problem, seeing = fit.problem, fit.problem.seeing(arc.epochs)
    gyro, two = has_gyro(problem, arc), has_two_directions(problem, arc)
    yield Invalid(
        everywhere & (fit.is_astray and (is_one_direction(seeing) or not gyro.any())), _ASTRAY, True
    )
    yield Invalid(_unexplained(fit, arc) & ~gyro, _UNEXPLAINED)
    if is_one_direction(seeing):
        # The Sun stands still. Only earthshine on solar cells, or the torque on a magnet, shows the turn
        # about it.
        is_fixed = all(sensor.target is Target.SUN and sensor.simple_model for sensor in seeing)
        yield Invalid(everywhere & (is_fixed and not problem.has_magnet), _ONLY_THE_SUN)
        yield Invalid(
            everywhere & (seeing[0].target is Target.FIELD and not gyro.any() and _spins_unseen(fit, arc)),
            TOO_FEW,
        )
    checked = two & (sigma < const.LINEAR_SIGMA)
    for run in runs_of(checked):  # a sensor's flaws can make a short stretch fit a false attitude
        is_long = np.ptp(problem.course.seconds[arc.epochs][run]) > const.STRETCH_MARGIN_S
        checked[run] = gyro[run].any() or (is_long and sigma[run].min() < const.SIMPLE_SIGMA)
    # The few epochs that seem known would rest on the unknown ones, where the model is not linear.
    yield Invalid(everywhere & (not checked.any() and np.median(arc.sigma) > const.SIMPLE_SIGMA), TOO_FEW)
    is_violent = bursts(arc) & (arc.variances.densities[:, 1] > const.USUAL_ACCELERATION)
    if not checked.any() and (is_violent := is_violent & ~gyro).any():
        # A fit can invent such a torque to get from one false solution to the next. Free flight between the
        # bursts shows that they are real.
        is_free = np.quantile(arc.variances.densities[:, 1], const.QUIET_QUANTILE) < const.FREE_FLIGHT
        yield Invalid(is_violent | ~is_free, _UNCHECKED)
    if checked.any():
        yield Invalid(_beyond_checks(fit, arc, sigma, checked | (gyro & (gyro.mean() >= 0.5))), _UNCHECKED)
    if not checked.any() or gyro.mean() >= 0.5:
        yield Invalid(_dips(sigma, two), _UNCHECKED)


def _misfit(fit: Fit, arc: Arc) -> Mask:
    """Where too many readings of the sensors of attitude are rejected. If that is most of the arc, the rest
    fits by chance."""
    senses = (
        fit.problem.by_channel({sensor.name: sensor.senses_attitude for sensor in fit.problem.sensors}) > 0
    )
    rejected = np.abs(arc.posterior.scores[:, senses]) > const.REJECTED_SIGMAS
    # A dark cell agrees with most attitudes, so only the readings that say something are counted.
    counts = np.c_[rejected.sum(axis=1), (rejected | (arc.posterior.redundancy[:, senses] > 0)).sum(axis=1)]
    rejections, readings = running_mean(counts, const.MISFIT_WINDOW).T
    rows = rejections > const.MOST_REJECTED * readings
    return rows | (rows.mean() > 0.5)


def _unexplained(fit: Fit, arc: Arc) -> Mask:
    """Where every reading is rejected for more than one epoch, or at an end. The motion may be what is
    wrong."""
    is_rejected = np.abs(arc.posterior.scores) > const.REJECTED_SIGMAS
    rows = is_rejected.any(axis=1)
    for channels in fit.problem.channels.values():
        rows &= is_rejected[:, channels].any(axis=1) | ~(arc.posterior.redundancy[:, channels] > 0).any(
            axis=1
        )
    padded = np.pad(rows, 1, constant_values=True)
    return rows & (padded[:-2] | padded[2:])


def _spins_unseen(fit: Fit, arc: Arc) -> bool:
    """With no gyro, a spin about the field itself leaves no trace, so any such spin would fit."""
    trajectory, references = arc.trajectory, fit.problem.observations.references
    field = unit(apply_inverse(to_matrix(trajectory.quaternions), references.field_gcrf[arc.epochs]))
    along, across = np.abs(dot(trajectory.rates, field)), norm(np.cross(trajectory.rates, field))
    return bool(np.median(along - const.UNSEEN_SPIN * np.maximum(across, const.FIELD_TURN)) > 0)


def _dips(sigma: Floats, has_two: Mask) -> Mask:
    """The stretches that are cut off from any well known attitude by one in which the attitude is unknown.
    The fit may have taken a wrong turn there, and the dip of the sigma would then be that of a false
    solution."""
    is_known = has_two | (sigma <= max(const.SIMPLE_SIGMA, sigma.min()))
    rows = np.zeros(len(sigma), dtype=bool)
    for run in runs_of(sigma < np.radians(DEGRADED_SIGMA_DEG)):
        rows[run] = not is_known[run].any()
    return rows


def _beyond_checks(fit: Fit, arc: Arc, sigma: Floats, checked: Mask) -> Mask:
    """With no gyro: the stretches between the `checked` epochs in which a false turn has room."""
    seconds, rows = fit.problem.course.seconds[arc.epochs], np.zeros(len(arc), dtype=bool)
    is_lost, density = (sigma > const.NONLINEAR_SIGMA) | jumps(arc), burst_density(arc) * slews(arc)
    for run in runs_of(~checked):
        # A slew about the one direction leaves no trace, however small the sigma. These are the variances
        # that the arc's own slews would give a turn that is held at one end, or at both.
        if run.start == 0 or run.stop == len(arc):
            outwards = slice(None, None, -1 if run.start == 0 else 1)
            variances = density * np.abs(seconds[run][outwards] - seconds[run][outwards][0]) ** 3 / 3
            is_far = np.maximum(variances, sigma[run][outwards] ** 2) > const.SIMPLE_SIGMA**2
            rows[run] = np.logical_or.accumulate(is_far)[outwards]
        else:
            rows[run] = density * np.ptp(seconds[run]) ** 3 / 192 > const.SIMPLE_SIGMA**2
        rows[run] |= is_lost[run].any()
    return rows
