"""How far the moment of a row's attitude may be from its tag. Equations (21) and (37).

The clock's error is always estimated. Unless the mission asks for it to be fitted, it enters the solution
only where there is a sign of it, and the rows stay at their tags. The sigma covers an error that is beyond
doubt.
"""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.priors import HELD, Priors
from adcs_ground.estimators.batch.model.problem import CLOCK, ORBIT
from adcs_ground.estimators.batch.model.quadratic import invert
from adcs_ground.estimators.batch.uncertainty.separation import covariance_factor
from adcs_ground.estimators.preparation.tags import has_whole_seconds
from adcs_ground.fit import ClockError
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.mounting import DELAY, TAG_ERROR, frame_sensor


class Clock:
    """The offset in the middle of the data, the drift and the steps, with all of them free.

    An offset or a drift that stands out `is_suspect`. The readings cannot tell it from an error of the orbit,
    so it is the orbit's if the mission file says that the clock is better. `excess` is the factor by which
    the sensors disagree more than their variances allow, and it lowers what they say of the clock.
    `removed_s` is an offset that was taken out of the tags before the fit.
    """

    def __init__(self, fit: Fit, excess: float = 1.0, removed_s: float = 0.0) -> None:
        problem, arcs, self._problem = fit.problem, fit.arcs, fit.problem
        constants, places = (
            problem.packed(fit.constants),
            [slot.constants.start for slot in problem.clock_slots],
        )
        found = Priors.of(problem).posterior(
            fit.normal, constants, {**fit.prior_factors, **dict.fromkeys(CLOCK, 1.0)}
        )
        self.orbit_sigma_s = float(np.mean([arc.variances.orbit_sigma_s for arc in arcs]))
        # The field model's errors follow latitude and local time, so they return in every orbit.
        seconds = sum(np.ptp(problem.course.seconds[arc.epochs]) for arc in arcs)
        orbits = seconds * problem.observations.environment.orbit.fastest_turn() / (2 * np.pi)
        prior = np.diag([slot.term.sigma**-2 for slot in problem.clock_slots])
        information = invert(found.covariance[np.ix_(places, places)])[0]
        repeats = (
            excess * max(orbits, 1.0) * float(np.median([covariance_factor(problem, arc) for arc in arcs]))
        )
        self.covariance = invert((information - prior) / repeats + prior)[0]
        self.values: Floats = self.covariance @ information @ (constants + found.step)[places] / repeats
        # The model takes the orbit's error in each arc as independent. One element set's errors are alike.
        common = self.orbit_sigma_s * (len(arcs) > 1) / np.array([1, max(problem.clock_seconds[-1], 1.0)])
        self.covariance[:2, :2] += np.diag(common**2)
        # Each stretch between the steps in turn is taken as the one in which the clock is right.
        self._stretches = np.unique(problem.clock_design * (np.arange(len(places)) > 1), axis=0)
        self._stretches[:, 0], self._stated = 1.0, problem.observations.clock_sigma_s
        tests = (np.array([stretch, np.eye(len(places))[1]]) for stretch in self._stretches)
        allowed = np.diag([(self._stated or 0.0) ** 2, 0.0])
        self._costs = np.array([self._square(test, allowed) for test in tests])
        self.statistic = float(self._costs.min() * excess)
        self.is_suspect = self.statistic > const.CLOCK_ALARM
        self.offset_s, self.was_gross = float(self.values[0]) + removed_s, removed_s != 0
        self.blames_orbit = self.is_suspect and self._stated is not None
        self.may_be_a_sensor = fit.is_astray or self._costs.min() <= const.CLOCK_ALARM

    def _square(self, test: Floats, allowed: Floats) -> float:
        return float(
            test
            @ self.values
            @ np.linalg.solve(test @ self.covariance @ test.T + allowed, test @ self.values)
        )

    @property
    def may_be_the_orbit(self) -> bool:
        """Whether the orbit is of a kind that is at times as far out as the clock seems to be."""
        return const.STALE_ORBIT * self.orbit_sigma_s > abs(self.offset_s)

    def squared_error(self) -> Floats:
        """(N,): the mean square, in s², of the error that is left in the published times."""
        design, stated = self._problem.clock_design, (self._stated or 0.0) ** 2
        variance = np.einsum("ki,ij,kj->k", design, self.covariance, design)
        if self._problem.observations.fit_clock:
            is_large = abs(self.offset_s) > const.CLOCK_OFFSET_S and self.may_be_the_orbit
            return variance + is_large * (self.offset_s / const.REJECTED_SIGMAS) ** 2
        if self.is_suspect and not self.blames_orbit:
            return variance + (design @ self.values) ** 2
        odds = np.exp((self._costs.min() - self._costs) / 4 * (not self.is_suspect))  # tempered by a half
        steps = design[:, None, 2:] - self._stretches[:, 2:]
        squares = (steps @ self.values[2:]) ** 2 + np.einsum(
            "ksi,ij,ksj->ks", steps, self.covariance[2:, 2:], steps
        )
        return stated + squares @ odds / odds.sum()

    def report(self) -> ClockError:
        at_start, observations = self._problem.clock_design[0], self._problem.observations
        steps = zip(
            (slot.since for slot in self._problem.clock_slots[2:]), self.values[2:].tolist(), strict=True
        )
        return ClockError(
            int(observations.times[0]),
            float(at_start @ self.values),
            float(np.sqrt(at_start @ self.covariance @ at_start)),
            float(self.values[1]),
            float(np.sqrt(self.covariance[1, 1])),
            self.is_suspect and not (self.may_be_a_sensor or self.blames_orbit),
            observations.fit_clock,
            tuple(sorted(steps)),
        )


def with_clock_tested(fit: Fit) -> Fit:
    """Hold the clock's offset and drift, or free them, as the evidence now stands. The same fit if that is
    how they are already."""
    problem = fit.problem
    if not (problem.fits_clock and fit.arcs) or problem.observations.fit_clock:
        return fit
    is_free = len(problem.clock_slots) > 2 or Clock(fit).statistic > const.CLOCK_DOUBT
    offset = 1.0 if is_free else max((problem.observations.clock_sigma_s or 0.0) / const.CLOCK_OFFSET_S, HELD)
    if fit.prior_factors.get(CLOCK[0], 1.0) == offset:
        return fit
    return replace(
        fit, prior_factors={**fit.prior_factors, CLOCK[0]: offset, CLOCK[1]: 1.0 if is_free else HELD}
    )


def orbit_error(fit: Fit) -> tuple[float, bool]:
    """The seconds by which the spacecraft is ahead of its orbit, and whether the orbit is wrong beyond doubt.

    Where the clock is stated to be good, what seems to be its error is the orbit's.
    """
    if not (fit.problem.fits_clock and fit.arcs):
        return 0.0, False
    clock, own = Clock(fit), np.mean([arc.trajectory.along_track_s for arc in fit.arcs])
    stated_s, seeming_s = (
        fit.problem.observations.clock_sigma_s,
        np.mean(fit.problem.clock_design @ clock.values),
    )
    is_the_orbits = stated_s is not None and abs(seeming_s) > const.DECISIVE * stated_s
    return float(own - is_the_orbits * seeming_s), bool(
        clock.blames_orbit or abs(own) >= const.LINEAR_SHIFT_S
    )


@dataclass(frozen=True)
class Lag:
    """One sensor's delay against the sensor that defines the body frame, and with it the time of the rows."""

    sensor: Sensor
    delay_s: float
    sigma_s: float
    usual_s: float
    """The longest delay that is no fault. A gyro may give the mean since its last reading."""

    def excess_s(self, tags_s: float = 0.0) -> float:
        """What is left of the delay as a fault, if the true tags are those of a sensor that is `tags_s`
        late."""
        return self.delay_s - tags_s - float(np.clip(self.delay_s - tags_s, 0, self.usual_s))

    def stands_out(self, sigmas: float = const.REJECTED_SIGMAS) -> bool:
        return abs(self.excess_s()) > max(sigmas * self.sigma_s, const.LEAST_LAG_S)


def lags_of(fit: Fit) -> list[Lag]:
    """Of the sensors whose delay is fitted although the mission file does not ask for that."""
    problem, lags = fit.problem, []
    covariance = fit.posterior.covariance
    for sensor in (sensor for sensor in problem.sensors if not sensor.fit_time_offset):
        if slot := problem.constant_slots.get((sensor.name, DELAY.name)):
            sigma_s = float(np.sqrt(covariance[slot.constants, slot.constants][0, 0]))
            usual_s = sensor.longest_mean_s
            lags.append(Lag(sensor, float(fit.constants.get(slot.key, [0.0])[0]), sigma_s, usual_s))
    return lags


def is_settled(lag: Lag, lags: list[Lag]) -> bool:
    """Whether a third sensor shows that this one is out of step, and not the one that it is compared with."""
    return any(
        abs(other.excess_s(lag.excess_s())) > const.DECISIVE * other.sigma_s + abs(other.excess_s())
        for other in lags
        if other is not lag
    )


def tag_scatter_s(fit: Fit) -> float:
    return fit.component(key).value if (key := (ORBIT, TAG_ERROR.name)) in fit.problem.drift_slots else 0.0


def has_cut_tags(fit: Fit) -> bool:
    return tag_scatter_s(fit) > 0 and has_whole_seconds(frame_sensor(fit.problem.sensors))


def established_lags(fit: Fit) -> list[Lag]:
    """Those that the search has weighed against each other. Another can be the mark of a wrong torque."""
    weighed = {suspect.owner for suspect in fit.problem.suspects if suspect.term is DELAY}
    return [lag for lag in lags_of(fit) if lag.sensor.name in weighed] if weighed and fit.arcs else []


def squared_time_error(fit: Fit, clock: Clock | None) -> Floats:
    """(N,), in s². A lag that may be the other sensor's counts by half."""
    square = np.zeros(len(fit.problem.observations.times))
    square += clock.squared_error() if clock else (fit.problem.observations.clock_sigma_s or 0.0) ** 2
    lags = established_lags(fit)
    square += max(
        (lag.excess_s() ** 2 / 4 for lag in lags if lag.stands_out() and not is_settled(lag, lags)),
        default=0.0,
    )
    if fit.problem.sees_one_direction:
        frame = frame_sensor(fit.problem.sensors)
        square += frame.hidden_lag_s([slot.term.name for slot in fit.problem.slots_of(frame)]) ** 2
    return square + has_cut_tags(fit) * const.CUT_TAG_S**2
