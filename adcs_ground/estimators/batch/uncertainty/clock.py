"""The error of the clock that tagged the readings. Equations (21) and (37).

It is always estimated. Unless the mission asks for it to be fitted, it enters the solution only where the
evidence for it is beyond doubt, since nothing else would then explain the field's timing.
"""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.priors import HELD, Priors
from adcs_ground.estimators.batch.model.problem import CLOCK, ORBIT
from adcs_ground.estimators.batch.model.quadratic import invert
from adcs_ground.fit import ClockError
from adcs_ground.sensors.model import FIELD_ERROR


class Clock:
    """The offset in the middle of the data and the drift, with both free.

    Where the sensors disagree with each other, the fault of one can pass for an error of the clock. What they
    say of the clock is then divided by `inflation`. A clock that stands out without that division
    `is_suspect`, and the sigma covers it. It is blamed only if it still stands out, and so `is_significant`.
    """

    def __init__(self, fit: Fit, inflation: float = 1.0) -> None:
        problem, arcs = self._problem, _ = fit.problem, fit.arcs
        constants = problem.packed(fit.constants)
        places = [problem.constant_slots[key].constants.start for key in CLOCK]
        found = Priors.of(problem).posterior(
            fit.normal, constants, {**fit.prior_factors, **dict.fromkeys(CLOCK, 1.0)}
        )
        self.values: Floats = (constants + found.step)[places]
        # The model takes the orbit's error in each arc as independent. One element set's errors are alike.
        orbit_sigma = float(np.mean([arc.variances.orbit_sigma_s for arc in arcs])) * (len(arcs) > 1)
        common = np.diag(np.square([orbit_sigma, orbit_sigma / max(problem.clock_seconds[-1], 1.0)]))
        # The field model's errors follow latitude and local time, so they return in every orbit.
        seconds = sum(np.ptp(problem.course.seconds[arc.epochs]) for arc in arcs)
        orbits = seconds * problem.observations.environment.orbit.fastest_turn() / (2 * np.pi)
        prior = np.diag([const.CLOCK_OFFSET_S**-2, const.CLOCK_DRIFT**-2])
        information = (invert(found.covariance[np.ix_(places, places)])[0] - prior) / max(orbits, 1.0)
        plain, self.covariance = (invert(information / one + prior)[0] + common for one in (1.0, inflation))
        self.is_suspect, stands_out = (
            bool(self.values @ np.linalg.solve(one, self.values) > const.CLOCK_ALARM)
            for one in (plain, self.covariance)
        )
        # A fit that needs a greater error of the field than any storm gives has gone astray.
        field_error = fit.components.get((ORBIT, FIELD_ERROR.name))
        self.is_significant = stands_out and not (field_error and field_error.value >= field_error.most)

    def squared_error(self, epochs: slice) -> Floats:
        """The mean square, in s², of the error that is left in the published times."""
        design = np.column_stack([np.ones(epochs.stop - epochs.start), self._problem.clock_seconds[epochs]])
        variance = np.einsum("ki,ij,kj->k", design, self.covariance, design)
        if self._problem.observations.fit_clock:
            return variance
        return (variance + (design @ self.values) ** 2) * self.is_suspect

    def report(self) -> ClockError:
        at_start, observations = np.array([1.0, self._problem.clock_seconds[0]]), self._problem.observations
        return ClockError(
            int(observations.times[0]),
            float(at_start @ self.values),
            float(np.sqrt(at_start @ self.covariance @ at_start)),
            float(self.values[1]),
            float(np.sqrt(self.covariance[1, 1])),
            self.is_significant,
            observations.fit_clock,
        )


def with_clock_tested(fit: Fit) -> Fit:
    """Hold the clock's terms at zero, or free them, as the evidence now stands. The same fit if that is how
    they are already."""
    if not (fit.problem.fits_clock and fit.arcs) or fit.problem.observations.fit_clock:
        return fit
    if fit.prior_factors.get(CLOCK[0], 1.0) == (wanted := 1.0 if Clock(fit).is_suspect else HELD):
        return fit
    return replace(fit, prior_factors={**fit.prior_factors, **dict.fromkeys(CLOCK, wanted)})
