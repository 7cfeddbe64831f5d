"""How far each epoch is from a well known attitude. A dip of the sigma far from any is not believed."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.fitting import reads_gyro, slews
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.preparation.sensors import is_one_direction, split_at_gaps
from adcs_ground.sensors.actuators import Wheels
from adcs_ground.sensors.model import Target
from adcs_ground.statistics import runs_of


def weakest_link(problem: Problem, arc: Arc, sigma: Floats) -> tuple[Floats, Mask]:
    """(K,): the largest `sigma` between each epoch and an anchor, on the side where that is smaller. Also
    returns the epochs at which this was raised to `UNOBSERVABLE_SIGMA`, because nothing checks them.

    An anchor is an epoch whose attitude is well known. With one direction, the sigma can dip between two
    stretches in which the attitude is nearly unknown. The fit may have taken a wrong turn in those, and the
    dip would then be that of a false solution.
    """
    checked, seconds = has_two_directions(problem, arc), problem.course.seconds[arc.epochs]
    firm = checked & (sigma < const.LINEAR_SIGMA)
    for run in runs_of(firm):  # a sensor's flaws can make a short stretch fit a false attitude
        firm[run] = np.ptp(seconds[run]) > const.STRETCH_MARGIN_S
    is_loose = firm.any() and not reads_gyro(problem, arc)
    anchors = firm if is_loose else checked | (sigma <= max(const.SIMPLE_SIGMA, sigma.min()))

    def since_anchor(order: slice) -> Floats:
        runs = np.cumsum(anchors[order])
        # Each run is lifted above all those before it, so that one running maximum serves them all.
        lifted = np.maximum.accumulate(np.fmin(sigma[order], np.pi) + 2 * np.pi * runs) - 2 * np.pi * runs
        return np.where(runs > 0, lifted, np.inf)[order]

    sides = np.array([since_anchor(slice(None)), since_anchor(slice(None, None, -1))])
    reach = np.maximum(sigma, sides.min(axis=0))
    if not is_loose:
        return reach, np.zeros(len(sigma), dtype=bool)
    # With no gyro, an error before the first anchor or after the last is never corrected.
    is_open = np.isinf(sides).any(axis=0)
    is_adrift = is_open & (reach > const.SIMPLE_SIGMA)
    if _may_slew(problem, arc):  # a slew about the one direction leaves no trace, however small the sigma
        is_adrift |= is_open & ~checked
    # A stretch in which the fit is far from linear has room for a whole false turn.
    for run in runs_of(~anchors):
        is_adrift[run] |= sigma[run].max() > const.NONLINEAR_SIGMA
    is_adrift &= ~anchors & (reach <= const.UNOBSERVABLE_SIGMA)
    return np.where(is_adrift, const.UNOBSERVABLE_SIGMA, reach), is_adrift


def _may_slew(problem: Problem, arc: Arc) -> bool:
    """Whether the arc has a slew that no wheels account for, or begins or ends where the filter lost the
    attitude."""
    is_known = problem.body is not None and bool(problem.observations.of_type(Wheels))
    return (slews(arc) and not is_known) or arc.epochs not in split_at_gaps(problem.observations)


def has_two_directions(problem: Problem, arc: Arc) -> Mask:
    """(K,): whether the arc has several directions, and one besides the field is being measured."""
    seeing, found = problem.seeing(arc.epochs), np.zeros(len(arc), dtype=bool)
    if is_one_direction(seeing):
        return found
    seconds, lit = problem.course.seconds, problem.observations.references.sun_visible[arc.epochs] > 0
    for sensor in (one for one in seeing if one.target is not Target.FIELD):
        fit = arc.fits[sensor.name]
        read_s = seconds[problem.epochs[sensor.name][fit.samples][fit.used.any(axis=1)]]
        if len(read_s) > 1:
            latest_s = np.r_[-np.inf, read_s][np.searchsorted(read_s, seconds[arc.epochs], side="right")]
            is_fresh = seconds[arc.epochs] - latest_s < 2 * np.median(np.diff(read_s))
            found |= is_fresh & (lit | (sensor.target is not Target.SUN))
    return found
