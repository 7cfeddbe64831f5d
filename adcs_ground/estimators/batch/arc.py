"""An arc: a run of epochs with no gap, and the present estimate of its states."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.estimators.batch.problem import CLOCK, Key, Problem, Slot, Values
from adcs_ground.estimators.batch.quadratic import Quadratic
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import ALONG_TRACK, Motion

_PER_EPOCH = "quaternions", "rates", "accelerations", "covariance", "last_turn", "process_noise"
_PER_SAMPLE = "wild", "weights", "residuals", "scores", "redundancy", "discount"


@dataclass
class SensorFit:
    """One sensor's part in one arc. Its arrays have a row for each of its n samples there, and m columns."""

    samples: slice
    """Among all the sensor's samples."""
    wild: Mask
    """(n,): the samples that stay out, whatever the fit makes of them."""
    weights: Floats
    """The robust weights, equation (23)."""
    residuals: Floats
    scores: Floats
    """Each reading against what all the others predict for it, in sigmas. NaN if it is not compared."""
    redundancy: Floats
    """Of each reading in the latest iteration: 1 less its leverage, or 0 if it was left out."""
    discount: Floats
    """(n,): a factor on the noise's variance, above 1 where the other sensors contradict this one."""
    sigma: Floats
    """(m,): the noise in this arc."""
    correlation: float = 1.0
    """How many readings it takes to be worth one independent reading, equation (38)."""
    leverage: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """For a three-axis sensor, the matrix L of equation (28)."""

    @property
    def used(self) -> Mask:
        return self.redundancy > 0

    def part(self, samples: slice) -> "SensorFit":
        return self.chosen(
            slice(samples.start - self.samples.start, samples.stop - self.samples.start), samples
        )

    def chosen(self, rows: slice | Ints, samples: slice) -> "SensorFit":
        """A copy of some of its rows, which are to be these `samples`."""
        share = (samples.stop - samples.start) / max(len(self.wild), 1)
        return replace(
            self,
            samples=samples,
            leverage=share * self.leverage,
            **{name: getattr(self, name)[rows].copy() for name in _PER_SAMPLE},
        )


@dataclass(eq=False)
class Arc:
    """Its arrays have a row for each of its K epochs."""

    epochs: slice
    quaternions: Floats
    """(K, 4), body to GCRF."""
    rates: Floats
    """(K, 3), rad/s, in body axes."""
    accelerations: Floats
    """(K, 3), rad/s²: the smooth part of the torque that the dynamics leave out."""
    densities: Floats
    """(3, K): of the first three parts of `process_noise`."""
    fits: dict[str, SensorFit]
    orbit_sigma_s: float
    """The usual size of the orbit's along-track error here."""
    covariance: Floats
    """(K, 3, 3), rad²: of the attitude, in body axes. Before the first iteration, it is the filter's."""
    last_turn: Floats
    """(K, 3): the latest correction to the attitude."""
    process_noise: Floats
    """(K, 9): the latest estimate of the noise that entered the motion's states at each step."""
    drifts: Values = field(default_factory=dict)
    """(K, size) each."""
    profiles: dict[Key, Floats] = field(default_factory=dict)
    """(K,) each: the variances of the drifts that are fitted along the arc."""
    contested_turn: Floats | None = None
    """(K, 3): the way back to the solution before a sensor that disagreed was made to count for less."""
    unsettled_turn: Floats | None = None
    """(K, 3): how far it moved in the second half of the latest fit, if that ended without converging."""
    jump_angles: Floats | float = 0.0
    """(K,): near an end at which the arc does not meet its neighbour, the angle by which it may be wrong."""
    along_track_s: float = 0.0
    along_track_variance: float = 0.0
    information: Quadratic | None = None
    """What this arc alone said of the constants in the latest iteration."""
    iterations: int = 0
    step_share: float = 1.0
    """The share of a step to take. It falls while the steps swing to and fro."""
    step_size: float = np.inf
    """The latest step against the stopping rule, equation (32). Below 1 the arc has converged."""
    noise_change: float = np.inf
    """The mean change of the process noise's logarithm in the latest iteration."""
    failure: str = ""
    """Why the fit cannot be believed."""
    unobservable: bool = False
    """It has too little to determine an attitude, and is fitted no further."""

    def __len__(self) -> int:
        return len(self.quaternions)

    @property
    def is_active(self) -> bool:
        return not (self.failure or self.unobservable)

    @property
    def sigma(self) -> Floats:
        """(K,): the total sigma of the attitude, in radians."""
        return np.sqrt(np.abs(np.einsum("nii->n", self.covariance))) + 1e-12

    def copy(self) -> "Arc":
        return replace(deepcopy(replace(self, information=None)), information=self.information)

    def drift(self, slot: Slot) -> Floats:
        if slot.key not in self.drifts:
            return np.broadcast_to(0.0, (len(self), slot.term.size))
        return self.drifts[slot.key]

    def part(self, problem: Problem, rows: slice) -> "Arc":
        """A copy of some of its epochs, as an arc of their own."""
        epochs = slice(self.epochs.start + rows.start, self.epochs.start + rows.stop)
        fits = {name: fit.part(samples_in(problem, name, epochs)) for name, fit in self.fits.items()}
        return self.chosen(rows, epochs, fits)

    def chosen(self, rows: slice | Ints, epochs: slice, fits: dict[str, SensorFit]) -> "Arc":
        """A copy of some of its rows, which are to be these `epochs`."""
        return replace(
            self,
            epochs=epochs,
            densities=self.densities[:, rows].copy(),
            fits=fits,
            drifts={key: values[rows].copy() for key, values in self.drifts.items()},
            profiles={key: values[rows].copy() for key, values in self.profiles.items()},
            information=None,
            contested_turn=None,
            unsettled_turn=None,
            jump_angles=0.0,
            **{name: getattr(self, name)[rows].copy() for name in _PER_EPOCH},
        )

    def splice(self, piece: "Arc") -> None:
        """Put a fitted `part` back."""
        rows = slice(piece.epochs.start - self.epochs.start, piece.epochs.stop - self.epochs.start)
        self.densities[:, rows] = piece.densities
        for name in _PER_EPOCH:
            getattr(self, name)[rows] = getattr(piece, name)
        for own, theirs in ((self.drifts, piece.drifts), (self.profiles, piece.profiles)):
            for key in own.keys() & theirs.keys():
                own[key][rows] = theirs[key]
        for name, fit in self.fits.items():
            samples = piece.fits[name].samples
            fit.weights[samples.start - fit.samples.start : samples.stop - fit.samples.start] = piece.fits[
                name
            ].weights
        self.step_size = np.inf

    def motion_at(self, problem: Problem, sensor: Sensor, samples: slice) -> Motion:
        at = problem.epochs[sensor.name][samples]
        within = at - self.epochs.start
        return Motion(self.quaternions[within], self.rates[within], *problem.surroundings(at))

    def terms_at(
        self, problem: Problem, constants: Values, sensor: Sensor, samples: slice
    ) -> dict[str, Floats]:
        """The values of all that the sensor's prediction depends on, at some of its samples."""
        at, terms = problem.epochs[sensor.name][samples], {}
        for slot in problem.slots_of(sensor):
            value = constants.get(slot.key, np.zeros(slot.term.size))
            terms[slot.term.name] = (
                value + self.drift(slot)[at - self.epochs.start] if slot.term.drift else value
            )
        if ALONG_TRACK in sensor.shared_terms and problem.fits_clock:
            ahead = clock_error(constants, problem.clock_seconds[at])
            terms[ALONG_TRACK.name] = (self.along_track_s - ahead)[:, None]  # equation (21)
        return terms


def concatenated(arcs: Sequence[Arc]) -> Arc:
    """Arcs whose epochs follow one another, as one."""
    first, last = arcs[0], arcs[-1]

    def along(values: Iterable[Any]) -> Any:
        return np.concatenate(list(values))

    fits = {
        name: replace(
            fit,
            samples=slice(fit.samples.start, last.fits[name].samples.stop),
            leverage=np.sum([arc.fits[name].leverage for arc in arcs], axis=0),
            **{column: along(getattr(arc.fits[name], column) for arc in arcs) for column in _PER_SAMPLE},
        )
        for name, fit in first.fits.items()
    }
    return replace(
        first,
        epochs=slice(first.epochs.start, last.epochs.stop),
        densities=along(arc.densities.T for arc in arcs).T,
        fits=fits,
        drifts={key: along(arc.drifts[key] for arc in arcs) for key in first.drifts},
        profiles={key: along(arc.profiles[key] for arc in arcs) for key in first.profiles},
        information=None,
        unsettled_turn=None,
        step_size=np.inf,
        **{name: along(getattr(arc, name) for arc in arcs) for name in _PER_EPOCH},
    )


def clock_error(constants: Values, seconds: Floats) -> Floats:
    """How far the tags are ahead, at these `Problem.clock_seconds`."""
    offset, drift = (constants.get(key, np.zeros(1))[0] for key in CLOCK)
    return offset + drift * seconds


def samples_in(problem: Problem, name: str, epochs: slice) -> slice:
    return slice(*np.searchsorted(problem.epochs[name], [epochs.start, epochs.stop]).tolist())
