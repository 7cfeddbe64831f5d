"""The estimate and the hyperparameters. All are values: a function that changes one returns a new one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.model.priors import Posterior, Priors
from adcs_ground.estimators.batch.model.problem import (
    MOMENTUM_WANDER,
    SHIFT,
    SMOOTH_TORQUE,
    Key,
    Problem,
    Slot,
    Values,
)
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import ALONG_TRACK, Misfit, Motion
from adcs_ground.sensors.mounting import in_sensor_axes


@dataclass(frozen=True, eq=False)
class _ByEpoch:
    """Its arrays, also those in mappings, have a row for each of an arc's K epochs."""

    per_arc: ClassVar[tuple[str, ...]] = ()
    """The fields that hold for the whole arc instead."""

    def mapped(self, function: Callable[..., Floats], *others: Self) -> Self:
        """Apply `function` to each of those arrays, together with the same array of the `others`."""

        def apply(first: Any, *rest: Any) -> Any:
            if isinstance(first, _ByEpoch):
                return first.mapped(function, *rest)
            if isinstance(first, Mapping):
                shared = (key for key in first if all(key in other for other in rest))
                return {key: function(first[key], *(other[key] for other in rest)) for key in shared}
            return function(first, *rest)

        names = (own.name for own in fields(self) if own.name not in self.per_arc)
        return replace(self, **{name: apply(*(getattr(x, name) for x in (self, *others))) for name in names})


@dataclass(frozen=True, eq=False)
class Trajectory(_ByEpoch):
    quaternions: Floats
    """(K, 4), body to GCRF."""
    rates: Floats
    """(K, 3), rad/s, in body axes."""
    accelerations: Floats
    """(K, 3), rad/s²: the smooth part of the torque that the dynamics leave out."""
    drifts: Values = field(default_factory=dict)
    """(K, size) each."""
    along_track_s: float = 0.0

    per_arc = ("along_track_s",)

    def drift(self, slot: Slot) -> Floats:
        if slot.key in self.drifts:
            return self.drifts[slot.key]
        return np.broadcast_to(0.0, (len(self.rates), slot.term.size))


@dataclass(frozen=True, eq=False)
class ArcVariances(_ByEpoch):
    """The hyperparameters that belong to one arc."""

    densities: Floats
    """(K, 3): of the first three parts of `process_noise`."""
    weights: Floats
    """(K, C): the readings' robust weights, equation (23)."""
    noise: Floats
    """(C,): the sigma of one reading."""
    correlation: Floats
    """(C,): how many readings it takes to be worth one independent reading, equation (38)."""
    orbit_sigma_s: float
    """The usual size of the orbit's along-track error here."""
    profiles: Values = field(default_factory=dict)
    """(K,) each: the variances of the drifts that are fitted along the arc."""
    leverage: Values = field(default_factory=dict)
    """For each matrix of gains, the (3, 3) matrix L of equation (28) for one epoch."""
    updates: int = 0

    per_arc = ("noise", "correlation", "orbit_sigma_s", "leverage", "updates")


@dataclass(frozen=True, eq=False)
class ArcPosterior(_ByEpoch):
    """What the latest linear solution found."""

    covariance: Floats
    """(K, 3, 3), rad²: of the attitude, in body axes. Before the first solve, it is the filter's."""
    turn: Floats
    """(K, 3): the correction to the attitude that it asked for."""
    process_noise: Floats
    """(K, 9): the noise that entered the motion's states at each step."""
    residuals: Floats
    """(K, C). NaN where there is nothing to compare."""
    scores: Floats
    """(K, C): each reading against what all the others predict for it, equation (22)."""
    redundancy: Floats
    """(K, C): 1 less the reading's leverage, or 0 if it was left out."""
    along_track_variance: float = 0.0

    per_arc = ("along_track_variance",)


@dataclass(frozen=True, eq=False)
class Arc(_ByEpoch):
    """A run of epochs with no gap, which is solved as one trajectory."""

    epochs: slice
    trajectory: Trajectory
    variances: ArcVariances
    posterior: ArcPosterior

    per_arc = ("epochs",)

    def __len__(self) -> int:
        return self.epochs.stop - self.epochs.start

    @cached_property
    def sigma(self) -> Floats:
        """(K,): the total sigma of the attitude, in radians."""
        return np.sqrt(np.abs(np.einsum("nii->n", self.posterior.covariance))) + 1e-12

    def rows_of(self, epochs: slice) -> slice:
        return slice(epochs.start - self.epochs.start, epochs.stop - self.epochs.start)

    def part(self, rows: slice) -> "Arc":
        """Some of its epochs, as an arc of their own."""
        epochs = slice(self.epochs.start + rows.start, self.epochs.start + rows.stop)
        return replace(self.mapped(lambda values: values[rows]), epochs=epochs)

    def spliced(self, piece: "Arc") -> "Arc":
        """With a `part` put back."""
        rows = self.rows_of(piece.epochs)
        if len(piece) == len(self):
            return piece
        return self.mapped(lambda own, new: np.concatenate([own[: rows.start], new, own[rows.stop :]]), piece)


@dataclass(frozen=True)
class Component:
    """A sigma that all the arcs share, and that is fitted."""

    value: float
    usual: float
    most: float = np.inf
    freedom: float = 1.0
    stride: float = 1.0
    last_change: float = 0.0
    """Of the logarithm of the variance, before the stride."""


_COMPONENTS = {
    SMOOTH_TORQUE: Component(const.SMOOTH_TORQUE_RATIO, const.SMOOTH_TORQUE_RATIO, const.MOST_SMOOTH_RATIO),
    SHIFT: Component(1.0, 1.0, const.ALONG_TRACK_MOST),  # a factor on the orbit's own sigma
    MOMENTUM_WANDER: Component(3 * const.MOMENTUM_WANDER, const.MOMENTUM_WANDER),
}


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem, with an estimate and hyperparameters for it."""

    problem: Problem
    constants: Values
    arcs: tuple[Arc, ...]
    noise: Floats
    """(C,): the sigma of one reading, in all the arcs that are not much noisier."""
    outside: Quadratic
    """What is known of the constants from other arcs than these."""
    information: Quadratic
    """What the arcs and `outside` said of the constants in the latest linear solution."""
    components: Mapping[Key, Component] = field(default_factory=dict)
    prior_factors: Mapping[Key, float] = field(default_factory=dict)
    """On the prior sigmas of the constants; 1 where absent."""
    evidence: float = np.inf
    """−2 log of the marginal likelihood, equation (33), less what all solutions have in common."""
    outside_evidence: float = 0.0
    """The part of the unobservable arcs' evidence that is not in `outside`."""
    unsolved: tuple[tuple[slice, str], ...] = ()
    """The epochs of the arcs that were given up, each with the reason."""

    @property
    def normal(self) -> Floats:
        """`information`, for a step from the present constants."""
        return self.information.about(self.problem, self.constants)

    @cached_property
    def posterior(self) -> Posterior:
        """Of the constants, from `information`."""
        return Priors.of(self.problem).posterior(
            self.normal, self.problem.packed(self.constants), self.prior_factors
        )

    @property
    def is_astray(self) -> bool:
        """Whether it needs a drift larger than any sensor or storm gives, which is the mark of a false
        solution."""
        sizes = map(self.component, self.problem.drift_slots)
        return any(size.value >= size.most > (const.FLAW_WIDEST - 1) * size.usual for size in sizes)

    def component(self, key: Key) -> Component:
        if found := self.components.get(key) or _COMPONENTS.get(key):
            return found
        drift = self.problem.drift_slots[key].drift
        return Component(drift.usual, drift.usual, drift.most)

    def without_arcs(self, arcs: Sequence[Arc], reason: str) -> "Fit":
        kept, unsolved = (arc for arc in self.arcs if arc not in arcs), ((arc.epochs, reason) for arc in arcs)
        return replace(self, arcs=tuple(kept), unsolved=(*self.unsolved, *unsolved))

    def clock_error(self, epochs: Ints | slice) -> Floats:
        """How far the tags are ahead of the true time."""
        values = [self.constants.get(slot.key, np.zeros(1))[0] for slot in self.problem.clock_slots]
        return self.problem.clock_design[epochs] @ values

    def terms_at(self, slots: Iterable[Slot], epochs: int | Ints) -> dict[str, Floats]:
        """The constants by their names, each with the steps that it has taken by those epochs."""
        terms: dict[str, Floats] = {}
        for slot in slots:
            value = self.constants.get(slot.key, np.zeros(slot.term.size))
            value = value * self.problem.is_after(slot, epochs)[..., None] if slot.since else value
            terms[slot.term.name] = terms.get(slot.term.name, 0.0) + value
        return terms

    def inputs_of(self, sensor: Sensor, arc: Arc, samples: slice) -> tuple[Motion, dict[str, Floats]]:
        """All that the sensor's prediction depends on, at its samples in one block of the arc."""
        problem, trajectory, slots = self.problem, arc.trajectory, self.problem.slots_of(sensor)
        rows = (epochs := problem.epochs[sensor.name][samples]) - arc.epochs.start
        terms = self.terms_at(slots, epochs[0] if len(epochs) else 0)
        for slot in filter(lambda slot: slot.term.drift, slots):
            terms[slot.term.name] = terms[slot.term.name] + trajectory.drift(slot)[rows]
        if ALONG_TRACK in sensor.shared_terms and problem.fits_clock:  # equation (21)
            terms[ALONG_TRACK.name] = (trajectory.along_track_s - self.clock_error(epochs))[:, None]
        return Motion(
            trajectory.quaternions[rows], trajectory.rates[rows], *problem.surroundings(epochs)
        ), terms

    def misfit_of(self, sensor: Sensor) -> Misfit:
        """What the arcs have left of all the sensor's readings."""
        problem, count, channels = self.problem, len(sensor.times), self.problem.channels[sensor.name]
        quaternions, rates = np.tile([0.0, 0, 0, 1], (count, 1)), np.zeros((count, 3))
        residuals, attitude_sigma = np.full((count, sensor.width), np.nan), np.zeros(count)
        slots = [slot for slot in problem.slots if slot.owner == sensor.name]
        terms = self.terms_at(slots, problem.epochs[sensor.name])
        terms |= {
            slot.term.name: terms[slot.term.name] * np.ones((count, 1)) for slot in slots if slot.term.drift
        }
        for arc in self.arcs:
            samples = problem.samples_in(sensor, arc.epochs)
            rows = problem.epochs[sensor.name][samples] - arc.epochs.start
            quaternions[samples] = arc.trajectory.quaternions[rows]
            rates[samples] = arc.trajectory.rates[rows]
            attitude_sigma[samples], is_trusted = arc.sigma[rows], problem.trusted[arc.epochs][rows, channels]
            residuals[samples] = np.where(is_trusted, arc.posterior.residuals[rows, channels], np.nan)
            for slot in filter(lambda slot: slot.term.drift, slots):
                terms[slot.term.name][samples] += arc.trajectory.drift(slot)[rows]
        motion = in_sensor_axes(
            Motion(quaternions, rates, *problem.surroundings(problem.epochs[sensor.name])), terms
        )
        return Misfit(
            attitude_sigma > 0, motion, attitude_sigma, residuals, self.noise[channels].max(), terms
        )
