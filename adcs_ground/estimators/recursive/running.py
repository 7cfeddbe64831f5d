"""How each of the papers' filters is run: arc by arc, at the process noise that the data favour."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from adcs_ground import progress
from adcs_ground.arrays import Floats, Mask
from adcs_ground.errors import InputError
from adcs_ground.estimators.recursive import monitoring, one_direction, starting
from adcs_ground.estimators.recursive.settings import FilterSettings, PublishedDynamicSettings
from adcs_ground.estimators.recursive.starting import InitialState
from adcs_ground.estimators.replay.gyro_integral import has_gyro
from adcs_ground.estimators.replay.readings import ReplayInput
from adcs_ground.estimators.replay.result import AttitudeSeries, finished, with_inflation
from adcs_ground.estimators.replay.vector_observations import count_directions
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference, unit
from adcs_ground.spacecraft import Spacecraft

_DECISIVE = (
    40.0  # a difference of −2 log likelihood: a ratio of 5e8, since the innovations are not quite white
)
_STRETCH = 100  # epochs, which is about one manoeuvre at 1 Hz
_TUNING_RANGE = 30.0  # a printed filter is tried within this factor of the default form's likeliest noise
_ADVICE = "With one direction only, a filter needs well-known motion to find and keep the attitude."
_NO_GYRO = "It needs a gyro, and too few of the gyro's readings are usable."

Arc = tuple[int, int]
"""The first epoch of a stretch without gaps, and the epoch after its last."""
Starts = dict[Arc, InitialState]


class FilterPass(NamedTuple):
    """One run of a compiled filter, over the epochs from `first` up to, and not including, `last`."""

    noise: float
    """One of `FilterSettings.noises`."""
    origin: int
    """The epoch that the state describes: `first` at a start, and otherwise the epoch before it."""
    first: int
    last: int
    series: AttitudeSeries
    """The filter writes its estimates here."""
    costs: Floats
    """(N,): the filter writes each epoch's −2 log likelihood here."""


Runner = Callable[[float, Starts], tuple[AttitudeSeries, Floats]]
"""Runs a filter over some arcs at one process noise, and returns its estimates and each epoch's cost."""


@dataclass(frozen=True)
class PaperFilter:
    """A compiled filter, and what it takes to run it over telemetry."""

    inputs: Callable[[ReplayInput, Spacecraft, Any], tuple]
    """From the readings, the spacecraft and the settings to the first arguments of `run`."""
    begin: Callable[[InitialState], tuple]
    """Makes the state, as arrays that `run` changes in place."""
    run: Callable[..., None]
    """Takes the inputs, the state and a `FilterPass`."""
    uses_gyro: bool
    uses_cosines: bool = True
    """False if it takes whole vectors only."""
    linearises: bool = True
    """False if it needs no first guess and cannot diverge."""
    published: "PaperFilter | None" = None
    """The same filter as its paper prints it."""

    def chosen_by(self, settings: FilterSettings) -> "PaperFilter":
        """The form of this filter that the settings ask for."""
        if isinstance(settings, PublishedDynamicSettings):
            settings.check()
        return self.published if self.published and getattr(settings, "as_published", False) else self

    def starts(
        self, readings: ReplayInput, settings: FilterSettings, first: int, last: int
    ) -> list[InitialState]:
        """Hypotheses for the state at epoch `first`, the likeliest first. There may be none."""
        if not self._can_start(readings, first):
            return []
        if settings.initial_attitude is not None and first == 0:
            return [self._guess(readings, first, *_given_start(settings))]
        return (starting.by_gyro if self.uses_gyro else starting.by_spin)(readings, first, last)

    def replay(
        self, readings: ReplayInput, spacecraft: Spacecraft, settings: FilterSettings
    ) -> AttitudeHistory:
        """Run the filter over all the readings, and grade the result."""
        chosen, noises = self.chosen_by(settings), settings.noises()
        start_given = settings.initial_attitude is not None or not self.linearises
        all_given = start_given and len(noises) == 1 and readings.calibration_run is None
        readings = replace(
            readings, past_only=all_given or chosen is not self, uses_cosines=self.uses_cosines
        )
        breaks = readings.after_gaps
        if self.uses_gyro:
            if readings.gyro_integral is None:
                return finished(readings, AttitudeSeries.empty(len(breaks)), breaks, None, _NO_GYRO)
            breaks |= ~readings.gyro_integral.known
        arcs = list(pairwise([*np.flatnonzero(breaks).tolist(), len(breaks)]))
        run = self._runner(readings, spacecraft, settings)
        if readings.past_only and start_given:
            starts, separation = (
                self._carried_starts(readings, settings, arcs, run),
                np.zeros((len(breaks), 3, 3)),
            )
        else:
            choices = {arc: found for arc in arcs if (found := self.starts(readings, settings, *arc))}
            starts, separation = _choose_starts(partial(run, noises[0]), choices, len(breaks))
        series = AttitudeSeries.empty(len(breaks))
        warnings: list[str] = []
        if starts:
            # The struggle back from a wild guess says nothing about the process noise.
            settled = next(iter(starts))[1] // 2 if settings.initial_attitude else 0
            series, likeliest, roughest = _choose_noise(run, starts, noises, settled)
            series.covariance[:] += separation
            series = self._with_integrity(readings, series, breaks, starts, roughest)
            if chosen is not self:
                series, warnings = chosen._monitored(
                    readings, spacecraft, settings, starts, likeliest, series
                )
        used = [part.sensor for part in (readings.observed if chosen.uses_cosines else readings.vectors)]
        if self.uses_gyro and readings.gyro_integral:
            used.append(readings.gyro_integral.samples.sensor)
        return finished(readings, series, breaks, used, _ADVICE, warnings)

    def _runner(self, readings: ReplayInput, spacecraft: Spacecraft, settings: FilterSettings) -> Runner:
        inputs, count = self.inputs(readings, spacecraft, settings), len(readings.seconds)

        def run(noise: float, starts: Starts) -> tuple[AttitudeSeries, Floats]:
            series, costs = AttitudeSeries.empty(count), np.zeros(count)
            for (first, last), start in starts.items():
                self.run(*inputs, *self.begin(start), FilterPass(noise, first, first, last, series, costs))
            return series, costs

        return run

    def _monitored(
        self,
        readings: ReplayInput,
        spacecraft: Spacecraft,
        settings: Any,
        starts: Starts,
        noise: float,
        monitor: AttitudeSeries,
    ) -> tuple[AttitudeSeries, list[str]]:
        """Run this printed filter beside its default form's result. A given process noise ends all tuning."""

        def run(tuning: monitoring.Tuning) -> AttitudeSeries:
            own = settings if tuning[1] is None else replace(settings, attitude_walk_deg=tuning[1])
            return self._runner(readings, spacecraft, own)(tuning[0], starts)[0]

        walks = settings.attitude_walks_deg() if isinstance(settings, PublishedDynamicSettings) else ()
        noises = [one for one in settings.noises() if 1 / _TUNING_RANGE <= one / noise <= _TUNING_RANGE]
        return monitoring.tuned(run, (noise, None), noises, walks, monitor)

    def _can_start(self, readings: ReplayInput, first: int) -> bool:
        gyro = readings.gyro_integral
        return not self.uses_gyro or (gyro is not None and bool(np.isfinite(gyro.rates[first, 0])))

    def _guess(self, readings: ReplayInput, first: int, quaternion: Floats, rate: Floats) -> InitialState:
        gyro = readings.gyro_integral if self.uses_gyro else None
        return InitialState(quaternion, gyro.rates[first] if gyro else rate, starting.WILD_GUESS)

    def _carried_starts(
        self, readings: ReplayInput, settings: FilterSettings, arcs: Iterable[Arc], run: Runner
    ) -> Starts:
        """Starts that look at no later reading: the given one, and after each gap the latest estimate."""
        starts: Starts = {}
        guess = _given_start(settings)
        for first, last in arcs:
            if not self._can_start(readings, first):
                continue
            # With a gyro the turning field soon corrects a wrong guess. Without one it may never.
            start = replace(self._guess(readings, first, *guess), proven=self.uses_gyro or not starts)
            starts[first, last] = start
            if self.linearises and last < len(readings.seconds):
                series = run(settings.noises()[0], {(first, last): start})[0]
                ending = series.quaternions[last - 1], series.rates[last - 1]
                guess = ending if np.isfinite(np.concatenate(ending)).all() else guess
        return starts

    def _with_integrity(
        self, readings: ReplayInput, series: AttitudeSeries, breaks: Mask, starts: Starts, roughest: float
    ) -> AttitudeSeries:
        """Add what the filter's own covariance leaves out, and drop the rows where it is lost."""
        if not self.uses_gyro:
            series.covariance[:] += one_direction.unseen_covariance(readings, series, breaks, roughest)
        series = with_inflation(readings, series)
        if self.linearises:
            unproven = [first for (first, _), start in starts.items() if not start.proven]
            series.covariance[one_direction.lost(readings, breaks, unproven, series.covariance)] = np.nan
        return series


def lacks_gyro(observations: Observations, spacecraft: Spacecraft) -> str | None:
    if not has_gyro(observations):
        return "a gyro"
    return (
        None if count_directions(observations) else "a magnetometer, or another sensor of a whole direction"
    )


def _given_start(settings: FilterSettings) -> tuple[Floats, Floats]:
    """The settings' unit quaternion, and their rate in rad/s."""
    quaternion = np.array(settings.initial_attitude or (0, 0, 0, 1), dtype=float)
    if not quaternion.any():
        raise InputError("it is all zeros", "Give a quaternion.", place="estimator.initial_attitude")
    return unit(quaternion), np.radians(settings.initial_rate_deg_s)


def _choose_starts(
    run: Callable[[Starts], tuple[AttitudeSeries, Floats]], choices: dict[Arc, list[InitialState]], count: int
) -> tuple[Starts, Floats]:
    """Each arc's likeliest start, and a (count, 3, 3) covariance that covers those about as likely."""
    chosen, separation = {arc: starts[0] for arc, starts in choices.items()}, np.zeros((count, 3, 3))
    several = {arc: starts for arc, starts in choices.items() if len(starts) > 1}
    trials = [run(dict(zip(several, starts, strict=True))) for starts in zip(*several.values(), strict=True)]
    for arc, starts in several.items():
        rows = slice(*arc)
        totals = np.array([costs[rows].sum() for _, costs in trials])
        best, close = int(np.argmin(totals)), np.flatnonzero(totals < totals.min() + _DECISIVE)
        chosen[arc] = starts[best]
        for other in close:
            offset = difference(trials[best][0].quaternions[rows], trials[other][0].quaternions[rows])
            offset = np.nan_to_num(offset)
            separation[rows] += offset[:, :, None] * offset[:, None] / len(close)
    return chosen, separation


def _choose_noise(
    run: Runner, starts: Starts, noises: tuple[float, ...], settled: int
) -> tuple[AttitudeSeries, float, float]:
    """The estimates at the likeliest noise, that noise, and the greatest noise that some stretch needs.

    Only the epochs from `settled` on are judged.
    """
    costs: list[Floats] = []
    for noise in noises:
        progress.report("Filtering", len(costs) / len(noises))
        series, cost = run(noise, starts)
        cost = cost[settled:]
        if all(cost.sum() < other.sum() for other in costs):
            best, least = series, cost
        costs.append(cost)
    gains = np.add.reduceat(least - np.array(costs), np.arange(0, len(least), _STRETCH), axis=1)
    needed = np.r_[np.argmax(gains.sum(axis=1)), np.argmax(gains, axis=0)[gains.max(axis=0) > _DECISIVE]]
    return best, noises[needed[0]], max(noises[rung] for rung in needed)
