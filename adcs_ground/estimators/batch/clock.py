"""The error of the clock that tagged the readings. Equations (21) and (37).

It is always estimated. Unless the mission asks for it to be fitted, it enters the solution only where the
evidence for it is beyond doubt, since nothing else would then explain the field's timing.
"""

from collections.abc import Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.priors import HELD, Priors
from adcs_ground.estimators.batch.problem import CLOCK, ORBIT, Problem
from adcs_ground.estimators.batch.quadratic import Quadratic, invert
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.diagnosis.eclipses import shadow_edges
from adcs_ground.fit import ClockError
from adcs_ground.sensors.model import FIELD_ERROR
from adcs_ground.sensors.solar_cells import SolarCells


class Clock:
    """The offset in the middle of the data and the drift, with both free.

    Where the sensors disagree with each other, the fault of one can pass for an error of the clock. What they
    say of the clock is then divided by `inflation`. A clock that stands out without that division
    `is_suspect`, and the sigma covers it. It is blamed only if it still stands out, and so `is_significant`.
    """

    def __init__(self, solver: Solver, arcs: Sequence[Arc], inflation: float) -> None:
        problem = self._problem = solver.problem
        assert solver.latest is not None
        constants, places = (
            problem.packed(solver.constants),
            [s.constants.start for s in problem.slots if s.key in CLOCK],
        )
        factors = solver.components.prior_factors | dict.fromkeys(CLOCK, 1.0)
        found = Priors.of(problem).posterior(
            solver.latest.about(problem, solver.constants), constants, factors
        )
        self.values: Floats = (constants + found.step)[places]
        # The model takes the orbit's error in each arc as independent. One element set's errors are alike.
        orbit_sigma = float(np.mean([arc.orbit_sigma_s for arc in arcs])) * (len(arcs) > 1)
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
        field_error = solver.components.drifts.get((ORBIT, FIELD_ERROR.name))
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


def eclipse_information(problem: Problem) -> Quadratic | None:
    """What the edges of the Earth's shadow say of the clock, equation (37). None if the cells saw none.

    The air and the Earth's flattening move the shadow's edge. The part of that which all the edges share
    makes a sunset early and a sunrise late by the same time, so it drops out.
    """
    cells = [one for one in problem.sensors if isinstance(one, SolarCells)]
    if (
        not cells
        or not problem.fits_clock
        or not len((edges := shadow_edges(problem.observations, cells[0])).times)
    ):
        return None
    jacobian = np.zeros((len(edges.times), problem.constant_count))
    places = [slot.constants.start for slot in problem.slots if slot.key in CLOCK]
    jacobian[:, places] = np.c_[
        np.ones(len(jacobian)),
        problem.clock_seconds[np.searchsorted(problem.observations.times, edges.times)],
    ]
    shared, own = (height / edges.climb for height in const.SHADOW_HEIGHTS_M)
    orbit = problem.observations.environment.orbit.along_track_sigma(edges.times)
    covariance = np.diag(own**2 + edges.step_s**2 / 12) + np.outer(shared, shared) + np.outer(orbit, orbit)
    rows = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[-edges.late_s, jacobian])
    return Quadratic(problem, np.zeros(problem.constant_count), rows.T @ rows)


def clock_of(solver: Solver, arcs: Sequence[Arc], inflation: float = 1.0) -> Clock | None:
    """None if no sensor can see the clock, or no arc was fitted."""
    active = [arc for arc in arcs if arc.is_active]
    return (
        Clock(solver, active, inflation) if solver.problem.fits_clock and active and solver.latest else None
    )


def hold_sound_clock(solver: Solver, arcs: Sequence[Arc]) -> bool:
    """Hold the clock's terms at zero, or free them, as the evidence now stands. Returns whether that
    changed."""
    if (clock := clock_of(solver, arcs)) is None or solver.problem.observations.fit_clock:
        return False
    factors, wanted = solver.components.prior_factors, 1.0 if clock.is_suspect else HELD
    changed = factors.get(CLOCK[0], 1.0) != wanted
    factors.update(dict.fromkeys(CLOCK, wanted))
    return changed
