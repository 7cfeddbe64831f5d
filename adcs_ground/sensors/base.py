"""What every type of sensor has in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.environment.references import References
from adcs_ground.findings import FalseRun
from adcs_ground.sensors.model import (
    AXES,
    DEGREE,
    CellOptics,
    Comparison,
    FilterModel,
    Misfit,
    Motion,
    Projections,
    Reads,
    ShadowEdges,
    Target,
    Term,
    Terms,
)
from adcs_ground.sensors.samples import (
    RateSamples,
    VectorSamples,
    rate_samples_of,
    spans_space,
    vector_samples_of,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensor:
    """One sensor's readings: SI, in body axes, at strictly increasing times.

    A new type defines `compare`, `projections` and `corrected`. Every estimator can then use it, because
    the other methods have defaults that are derived from `projections`.
    """

    name: str
    times: Times
    values: Floats
    """(N, m). A sample of a vector is all there or dropped; a solar cell's missing reading is NaN."""
    sigma: float | None = None
    """One reading's noise (SI; radians per axis for a direction). None has it estimated."""
    calibrate: bool = True
    """False holds biases, gains and alignment at their nominal values."""
    fit_alignment: bool = True
    """With `calibrate`, fit a small rotation from the sensor that defines the body frame."""
    fit_time_offset: bool = False
    """Fit a constant delay of this sensor against its time tags."""
    averaging_s: float = 0.0
    """Each reading is the mean over this time before its tag."""
    labels: tuple[str, ...] = ()
    """The names of the columns of `values`, where they are not the body's axes."""
    stated_unit: str = ""
    """The unit that the user declared, only so that a diagnosis can name a likelier one."""
    stated_to_body: Floats | None = None
    """Likewise the declared `to_body`, which has been applied already."""
    dead_channels: tuple[str, ...] = ()
    """Those of its `channel_names` that are still among its columns, but are not used."""

    kind: ClassVar[str]
    """The mission file's `type`."""
    measures: ClassVar[bool] = True
    """False for an actuator, whose readings drive the dynamics."""
    per_sample: ClassVar[tuple[str, ...]] = ("times", "values")
    can_mirror: ClassVar[bool] = True
    """Whether its axes can be left-handed."""
    has_scalar_channels: ClassVar[bool] = False
    """True if each channel is a sensor of its own, so that any two can be exchanged."""
    surveyed: ClassVar[tuple[str, ...]] = ()
    """The fields that `revised` sets, and that hold for all its samples if they hold for a thinned copy."""
    holds_currents: ClassVar[bool] = False
    """True if its `currents` stay as they are until the next sample. Otherwise they change evenly."""
    stores_momentum: ClassVar[bool] = False
    senses_attitude: ClassVar[bool] = True
    target: ClassVar[Target | None] = None
    """What it looks at. None means a direction that no other sensor sees, such as that of a star."""
    pulsed: ClassVar[bool] = False
    """True if it reads at the same phase of each turn, so that its samples cannot be interpolated."""
    shared_terms: ClassVar[tuple[Term, ...]] = ()
    """The errors of the environment's models that its prediction depends on."""
    fails_whole: ClassVar[bool] = True
    """Whether one wild component discredits the rest of its sample."""
    models_drifts: ClassVar[bool] = False
    """True if its terms model the errors that last. Correlated residuals then do not lower its weight."""
    simple_model: ClassVar[bool] = True
    """False if real sensors of this type often depart from its model. It then yields to the others."""
    unit: ClassVar[tuple[str, float]] = ("deg", DEGREE)
    """What its residuals are published in, and that unit in SI."""
    false_readings_hint: ClassVar[str] = ""
    """The usual cause of a run of false readings, as a sentence."""
    usual_sigma: ClassVar[float] = DEGREE
    """Where the search for the noise starts, if there are too few samples to measure it."""

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        columns = {name: getattr(self, name) for name in self.per_sample}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    @property
    def width(self) -> int:
        """The number of residuals for each sample."""
        return self.values.shape[1]

    @property
    def fully_specified(self) -> bool:
        """Whether its noise and its scale are known, so that it can be used without calibration."""
        return self.sigma is not None

    @property
    def noise_groups(self) -> tuple[int, ...]:
        """For each residual, the number of the noise level that it has. By default all share one."""
        return (0,) * self.width

    @property
    def residual_names(self) -> tuple[str, ...]:
        return self.labels or (
            AXES if self.width == 3 else tuple(f"angle {n + 1}" for n in range(self.width))
        )

    @property
    def step_times(self) -> Times:
        """The tags of the first readings after each jump of a term whose `Drift.time_s` is infinite."""
        return self.times[:0]

    @property
    def typical_noise(self) -> float:
        """The noise of a typical sensor of this type, in the unit of `values`."""
        return self.usual_sigma

    @property
    def frame_rank(self) -> int:
        """Of the sensors of attitude, the first with the lowest rank defines the body frame."""
        return 2

    @property
    def own_readings(self) -> Floats | None:
        """(N, channels): the readings as its own channels gave them, if each has a meaning by itself."""
        return None

    @property
    def channel_names(self) -> tuple[str, ...]:
        return self.residual_names

    @property
    def axes_key(self) -> tuple[str, Floats]:
        """The key of the mission file that gives it its axes, and that key's value."""
        return "to_body", np.eye(3) if self.stated_to_body is None else self.stated_to_body

    def turned(self, turn: Floats) -> Self:
        """As if that (3, 3) matrix had been applied after its `to_body`."""
        return replace(self.corrected({}, turn), stated_to_body=turn @ self.axes_key[1])

    def rescaled(self, scale: Floats | None, offset: Floats | None) -> Self:
        """With scale × `own_readings` + offset."""
        raise NotImplementedError

    def reordered(self, order: Sequence[int]) -> Self:
        """With each channel given the axis of the channel that `order` names."""
        raise NotImplementedError

    def without_channels(self, names: Sequence[str]) -> Self:
        raise NotImplementedError

    @property
    def longest_mean_s(self) -> float:
        """The time over which a sensor of this type may average without saying so."""
        return 0.0

    @property
    def stars_gcrf(self) -> Floats | None:
        """(N, 3): the directions of the stars that it looks at, if they come with its readings."""
        return None

    def reading_per_radian(self, references: References) -> float | None:
        """How much a reading changes when the body turns by a radian across it. None if it shows no angle."""
        return 1.0 if self.senses_attitude and self.unit == Sensor.unit else None

    def forcing(self, times: Times) -> tuple[Floats | float, Floats | float]:
        """An actuator's (N, 3) momentum at these times, and its mean dipole until each next time."""
        return 0.0, 0.0

    def smooth_readings(self) -> Floats:
        """(N, m): the readings as smooth functions of time, whose differences show the noise. NaN is
        skipped."""
        return self.values

    def reference_points(self) -> dict[str, float]:
        """What its terms are relative to. These are stored with a calibration."""
        return {}

    def with_reference_points(self, stored: Mapping[str, float]) -> Self:
        """Fix what its terms are relative to: as `stored` with an earlier calibration, or from the
        readings."""
        return self

    def on_scale_of(self, other: Self) -> Self:
        """Its calibrated readings as they would be with the constants of `other`, which is the same
        sensor."""
        return self

    def in_context(self, noise: float, others: Sequence["Sensor"]) -> Self:
        """A copy whose terms suit its measured white `noise` and the spacecraft's `others` sensors."""
        return self

    def currents(self) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        """By source: (N, k) values in proportion to currents that can move a magnetometer, and their
        names."""
        return {}

    def prepared(self, first: "Prepared", references: References) -> "Prepared":
        """Improve on `first` by what the readings show without an attitude. `references` are at the
        samples."""
        return first

    def shadow_edges(self, references: References) -> ShadowEdges | None:
        """The sunsets and sunrises that it has seen, if it can see them at any attitude."""
        return None

    def filter_model(self, prepared: "Prepared") -> FilterModel:
        return FilterModel(float(np.sqrt(prepared.noise**2 + prepared.variance("gain", "alignment"))))

    def filtered(self, prepared: "Prepared", states: Floats) -> tuple["Prepared", Terms]:
        """Take in the acquisition filter's (N, k) states for this sensor, which are NaN where it was lost.

        Returns a better first calibration, and the terms that the filter followed at each sample.
        """
        return prepared, {}

    def revised(self, misfit: Misfit) -> Self:
        """A copy with the discrete parts of its model, such as shadows and steps, found from the
        residuals."""
        return self

    def sees_target(self, motion: Motion) -> Mask:
        """(N,): the samples that fix the direction of what it looks at, with no second solution."""
        return (motion.references.sun_visible > 0) | (self.target is not Target.SUN)

    def consider_errors(self, misfit: Misfit) -> list[Floats]:
        """(N, 3) each: the turn of the attitude, were this sensor alone, by one sigma of an error that its
        model leaves out."""
        return []

    def hidden_lag_s(self, terms: Iterable[str]) -> float:
        """The sigma of a lag of its readings that these fitted `terms` could take up."""
        return 0.0

    def published_bias(self, terms: Terms) -> dict[str, Floats]:
        """By the name of its column in the products: all that is added to the readings, (N, 3)."""
        return {}

    def optics(self, misfit: Misfit) -> CellOptics | None:
        """What the fit has found of how light reaches it."""
        return None

    def published_residuals(self, residuals: Floats) -> Floats:
        """The residuals of `compare`, in the axes that `residual_names` names."""
        return residuals

    def without_flaws(self, motion: Motion, terms: Terms) -> Self:
        """A copy without those errors of the readings that depend on the attitude. `corrected` follows it."""
        return self

    def alignment_sigma(self) -> float:
        """The prior sigma of its alignment about each axis, in radians."""
        return const.ALIGNMENT_RAD

    def alignment_terms(self) -> tuple[Term, ...]:
        """Further terms that are fitted whenever its alignment is."""
        return ()

    def terms(self) -> tuple[Term, ...]:
        """What `calibrate` fits, besides alignment and delay (see `mounting`)."""
        return ()

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        """The measurement model: residuals, with a Jacobian for the state and for each of `terms`."""
        raise NotImplementedError

    def projections(self, references: References) -> list[Projections]:
        """The same model with no calibration terms, for a compiled filter."""
        raise NotImplementedError

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        """What a perfect sensor would have read."""
        raise NotImplementedError

    def vector_samples(
        self, references: References, others: Sequence["Sensor"], *, past_only: bool = False
    ) -> list[VectorSamples]:
        """The readings of a fully specified sensor as unit vectors, or as cosines along single axes.

        `references` has a row for each sample. `others` are the spacecraft's sensors, for a type that gives
        a direction only together with another. With `past_only`, no sample may depend on a later one.
        """
        assert self.sigma is not None
        return [
            samples
            for direction, group in enumerate(self.projections(references))
            if group.reads != Reads.RATE
            for samples in vector_samples_of(group, self.sigma, direction)
        ]

    def count_directions(self, references: References, others: Sequence["Sensor"]) -> int:
        """How many whole directions `vector_samples` can determine at once. The noise need not be known."""
        groups = self.projections(references)
        return sum(group.reads != Reads.RATE and spans_space(group.axes) for group in groups)

    def rate_samples(self, references: References) -> RateSamples | None:
        """The readings as whole body rates, or None if they are not that. An unknown noise counts as 0."""
        groups = [group for group in self.projections(references) if group.reads == Reads.RATE]
        return rate_samples_of(groups[0], self.sigma or 0.0) if groups else None


@dataclass(frozen=True)
class Prepared:
    """A sensor as it was read, with a first calibration."""

    sensor: Sensor
    noise: float
    """The stated sigma, or the white noise that the readings show."""
    least_noise: float
    """Below this, a fit would be taking some of the noise for signal."""
    wild: Mask
    """Samples that no attitude could explain."""
    terms: dict[str, Floats] = field(default_factory=dict)
    sigmas: dict[str, Floats] = field(default_factory=dict)
    measured: dict[str, Floats] = field(default_factory=dict)
    """The covariance of each term that was measured without an attitude."""
    scatter: float = 0.0
    """Of the calibrated readings' length about that of their reference, where that was measured."""
    scale_is_guessed: bool = False
    """Its `reference_points` were neither stated nor stored."""

    false_runs: tuple[FalseRun, ...] = ()
    """The runs among its `wild` samples. A fit may take one back."""

    @property
    def spikes(self) -> Times:
        """The tags of the `wild` samples that are in no run."""
        tags = self.sensor.times[self.wild]
        for run in self.false_runs:
            tags = tags[(tags < run.start) | (tags > run.stop)]
        return tags

    def variance(self, *terms: str) -> float:
        """The sum of the mean variances of these terms."""
        return sum(float(np.mean(self.sigmas[name] ** 2)) for name in terms if name in self.sigmas)


S = TypeVar("S", bound=Sensor)


def end_to_end(model: S, parts: Sequence[S]) -> S:
    """The samples of calibrated `parts` of one sensor, in their order, with the constants of `model`.

    A column that a part lacks, or has in another shape, is zero there.
    """
    parts, columns = [part.on_scale_of(model) for part in parts], dict[str, Any]()
    for name in model.per_sample:
        if (like := getattr(model, name)) is not None:
            pieces = [(getattr(part, name), (len(part.times), *like.shape[1:])) for part in parts]
            columns[name] = np.concatenate(
                [own if np.shape(own) == shape else np.zeros(shape, like.dtype) for own, shape in pieces]
            )
    return replace(model, **columns)
