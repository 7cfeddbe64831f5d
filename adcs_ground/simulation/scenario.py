"""What to simulate. A scenario file is these models in TOML, key for key."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from adcs_ground.arrays import Floats
from adcs_ground.simulation.sensor_specs import Gyro, Magnetometer, SensorSpec, SolarCells
from adcs_ground.simulation.tables import NONE, Angle, Delay, Period, Positive, Share, Size, Table, Triple

FORMAT_VERSION = 1
MOST_SAMPLES = 20_000_000


class Wing(Table):
    """An opaque parallelogram: one corner and the two edges from it, in body axes from the box's centre."""

    corner_m: Triple
    span_m: Triple
    chord_m: Triple

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if not np.linalg.norm(np.cross(self.span_m, self.chord_m)) > 0:
            raise ValueError("span_m and chord_m must have a length, and must not be parallel")
        return self


class Boom(Table):
    """An opaque rod, in body axes from the box's centre."""

    root_m: Triple
    tip_m: Triple
    radius_m: Positive = 0.005

    @model_validator(mode="after")
    def _is_long(self) -> Self:
        if self.root_m == self.tip_m:
            raise ValueError("root_m and tip_m must differ")
        return self


class Deployment(Table):
    """Something opens. The angular momentum stays as it was."""

    at_s: Positive
    inertia_share: tuple[Annotated[float, Field(ge=-0.5, le=10)], ...] = Field(min_length=3, max_length=3)
    """The moments about the body's axes grow by these shares."""


class Body(Table):
    name: str = Field(default="simulated", min_length=1)
    inertia: Triple | tuple[Triple, Triple, Triple] = (0.035, 0.032, 0.007)
    """kg m², as the ground believes it."""
    inertia_stated: bool = True
    inertia_error: tuple[Annotated[float, Field(ge=-0.5, le=0.5)], ...] = Field(
        default=NONE, min_length=3, max_length=3
    )
    """The true moments are larger by these shares."""
    inertia_skew_deg: Triple = NONE
    residual_dipole_Am2: Triple = NONE
    magnet_Am2: Triple = NONE
    magnet_stated: bool = True
    rods_Am2: tuple[Size, Size, Size] = NONE
    """The saturation dipole of the hysteresis rods along each body axis."""
    size_m: tuple[Positive, Positive, Positive] = (0.1, 0.1, 0.3)
    """The box that carries the solar cells."""
    wings: tuple[Wing, ...] = Field(default=(), max_length=16)
    booms: tuple[Boom, ...] = Field(default=(), max_length=16)
    deployment: Deployment | None = None

    @property
    def inertia_matrix(self) -> Floats:
        inertia = np.array(self.inertia, dtype=float)
        return np.diag(inertia) if inertia.ndim == 1 else inertia

    @model_validator(mode="after")
    def _is_a_body(self) -> Self:
        matrix = self.inertia_matrix
        moments = np.linalg.eigvalsh(matrix)
        if not np.allclose(matrix, matrix.T) or moments[0] <= 0 or moments[2] > 1.1 * moments[:2].sum():
            raise ValueError(
                "inertia must be symmetric and positive, with no moment above the other two's sum"
            )
        return self


class Orbit(Table):
    altitude_km: float = Field(default=550.0, ge=200, le=40_000)
    """Of the perigee."""
    eccentricity: float = Field(default=0.001, ge=0, le=0.8)
    inclination_deg: float = Field(default=97.6, ge=0, le=180)
    node_deg: float = 0.0
    perigee_deg: float = 0.0
    anomaly_deg: float = 0.0
    along_track_error_km: float = 0.0
    """How far the spacecraft is ahead of its TLE."""
    field_error_nT: Size = 0.0
    """Rms, per axis, of the true field less IGRF."""
    field_error_s: Annotated[float, Field(ge=1)] = 200.0
    """The time over which that error changes."""
    auroral_error_nT: Size = 0.0
    """The typical field of the field-aligned currents in the middle of the auroral oval, at 500 km."""
    ring_current_nT: Size = 0.0
    """The typical southward field of the magnetosphere's ring current."""


class Burn(Table):
    """A thruster fires, and its torque is not telemetered."""

    start_s: Size
    duration_s: Annotated[float, Field(ge=1)]
    torque_Nm: Triple


class Motion(Table):
    pointing: Literal["free", "inertial", "nadir", "sun"] = "free"
    """Unless free, wheels hold the body to a target."""
    attitude: tuple[float, float, float, float] | None = None
    """At the start: xyzw, body to GCRF, by default random. When pointing at nadir it is body to LVLH,
    and when pointing at the Sun it is body to a frame whose +Z is the Sun; the default is then the identity.
    """
    rate_deg_s: tuple[Annotated[float, Field(ge=-720, le=720)], ...] = Field(
        default=NONE, min_length=3, max_length=3
    )
    gravity_gradient: bool = True
    disturbance_Nm: Size = 0.0
    """Rms, per axis, of a torque that wanders as drag and light pressure do."""
    disturbance_s: Annotated[float, Field(ge=1)] = 300.0
    wheel_momentum_Nms: Triple = NONE
    """At the start; constant in free flight."""
    slew_deg: float = Field(default=0.0, ge=0, le=180)
    """The largest offset of the target, drawn again for each slew."""
    slew_every_s: Annotated[float, Field(ge=1)] = 900.0
    slew_takes_s: Annotated[float, Field(ge=1)] = 150.0
    response_s: Annotated[float, Field(ge=1)] = 5.0
    burns: tuple[Burn, ...] = Field(default=(), max_length=1000)


class Divergence(Table):
    start_s: Size
    stop_s: Positive
    size_deg: float = Field(default=30.0, ge=0, le=180)


class Fault(Table):
    """Of the on-board estimate. docs/simulation.md says what each type does."""

    type: Literal[
        "frozen", "dropout", "invalid", "norm", "reset", "drift", "oscillation", "slew", "eclipse", "outliers"
    ]
    start_s: Size = 0.0
    stop_s: Positive | None = None
    size_deg: float = Field(default=20.0, ge=0, le=180)
    time_s: Positive = 60.0
    """The time constant of the recovery from a reset, or the period of an oscillation."""
    length: float = Field(default=1.05, ge=0.001, le=1000)
    """Of the quaternion, for `norm`."""
    count: int = Field(default=4, ge=1)
    """Of the samples that `outliers` replaces."""


class Onboard(Table):
    """The spacecraft's own estimate: a real estimator's, or the truth with a wandering error."""

    estimator: str | None = None
    settings: dict[str, Any] = Field(default={})
    field_table: bool = False
    """The estimator takes its field from a table with a 5° grid."""
    sigma_deg: Size = 0.1
    period_s: Period = 1.0
    lag_s: Delay = 0.0
    tags_late_s: float = Field(default=0.0, ge=-86_400, le=86_400)
    """Its tags alone are this much later than the moments that its values describe."""
    mounting_deg: Triple = NONE
    reference_deg: Triple = NONE
    """A constant rotation on the frame's side, in the axes of `frame`."""
    orbit_ahead_s: float = Field(default=0.0, ge=-3600, le=3600)
    """Its frame is computed for a moment this much later, as from an orbit that is ahead of the ground's."""
    true_frame: Literal["geodetic_LVLH", "earth_fixed_LVLH", "RTN"] | None = None
    """The frame that its values are really in, while the ground is told `frame`."""
    divergences: tuple[Divergence, ...] = ()
    faults: tuple[Fault, ...] = ()
    order: Literal["xyzw", "wxyz"] = "xyzw"
    frame: Literal["GCRF", "J2000", "TEME", "ITRS", "LVLH", "NEC"] = "GCRF"
    rotates: Literal["body_to_frame", "frame_to_body"] = "body_to_frame"


class Controller(Table):
    """A magnetorquer law: SwissCube's PD on the on-board estimate, or B-dot on the true field."""

    law: Literal["pd", "b-dot"] = "pd"
    rate_gain_Nms: Size = 1e-5
    attitude_gain_Nm: Size = 1e-8
    most_dipole_Am2: Positive = 0.03
    period_s: Period = 0.5


class ClockStep(Table):
    at_s: Positive
    step_s: float = Field(ge=-3600, le=3600)
    """Negative when the clock is set back."""


class Clock(Table):
    """The error of the clock that tags all the telemetry."""

    offset_s: Delay = 0.0
    """At the start; positive when the tags are ahead."""
    drift_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    fit: bool = False
    """The ground is told `fit_clock`."""
    stated_sigma_s: Positive | None = None
    """The ground is told this as `sigma_s`."""
    steps: tuple[ClockStep, ...] = Field(default=(), max_length=1000)
    tags: Literal["exact", "cut", "rounded"] = "exact"
    """The last two give whole seconds."""
    sampling_jitter_s: float = Field(default=0.0, ge=0, le=10)
    """Each round of readings starts late by a random time of up to this, and at most half of its period."""
    sampling_drift_ppm: float = Field(default=0.0, ge=0, le=100_000)
    """The sampling loop runs this much slower than the clock."""


class Dispersions(Table):
    """What `montecarlo` draws for each run: the standard deviations of normal changes to the scenario."""

    start_s: float = Field(default=3600.0, ge=0, le=365 * 86_400)
    altitude_km: float = Field(default=10.0, ge=0, le=1000)
    inclination_deg: Angle = 0.5
    node_deg: Angle = 5.0
    anomaly_deg: Angle = 10.0
    attitude_deg: Angle = 10.0
    """About each axis, in free flight from a stated attitude. With none stated, the attitude is random."""
    rate_share: Share = 0.1
    rate_deg_s: float = Field(default=0.02, ge=0, le=100)
    """In free flight, each component of the first rate changes by that share of itself, and by this."""
    inertia_share: float = Field(default=0.02, ge=0, le=0.2)
    inertia_skew_deg: Angle = 0.5
    noise_share: Share = 0.1
    """Of the logarithm of each sensor's true noise. The estimators are told the nominal noise."""
    bias_sigmas: float = Field(default=1.0, ge=0, le=1e6)
    """For each axis of a magnetometer or a gyro, in units of its noise."""
    gain_share: float = Field(default=0.005, ge=0, le=0.2)
    """For each such axis, and each solar cell."""
    misalignment_deg: Angle = 0.1
    """About each axis, for every sensor but the one that defines the body frame."""
    include_calibrated: bool = False
    """Draw the last three also for sensors with `calibrate = false`, which no estimator then corrects."""


class Downlink(Table):
    """How the telemetry is written to files."""

    format: Literal["csv", "ccsds"] = "csv"
    passes: int = Field(default=1, ge=1, le=1000)
    overlap_s: Size = 60.0
    damaged_share: float = Field(default=0.0, ge=0, le=0.5)
    """Of the packets: each has a byte changed or is cut short."""


class Scenario(Table):
    """The description of a simulated flight.

    The keyword arguments are the keys of a scenario file, and each table is a dictionary:
    `Scenario(duration_s=600, motion={"rate_deg_s": (0, 0, 30)})`. All have defaults. docs/simulation.md
    lists them with their units. An unknown key or a value out of range raises a `ValueError`.
    """

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    start: datetime = datetime(2025, 3, 20, 3, tzinfo=UTC)
    duration_s: float = Field(default=5400.0, ge=1, le=40 * 86_400)
    gaps_s: tuple[tuple[float, float], ...] = ()
    """Start and stop of each span with no telemetry."""
    spacecraft: Body = Body()
    orbit: Orbit = Orbit()
    motion: Motion = Motion()
    sensors: dict[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,31}$")], SensorSpec] = Field(
        default={"mag": Magnetometer(), "gyro": Gyro(), "cells": SolarCells()}, min_length=1, max_length=32
    )
    onboard: Onboard | None = None
    controller: Controller | None = None
    clock: Clock = Clock()
    downlink: Downlink = Downlink()
    dispersions: Dispersions = Dispersions()

    @field_validator("start")
    @classmethod
    def _has_models(cls, start: datetime) -> datetime:
        if not 1972 <= start.year <= 2050:
            raise ValueError("the year must be from 1972 to 2050")
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        parts = [*self.sensors.values(), self.onboard, self.controller]
        pulse_s = 180 / max(float(np.linalg.norm(self.motion.rate_deg_s)), 1)
        if sum(self.duration_s / getattr(part, "period_s", pulse_s) for part in parts if part) > MOST_SAMPLES:
            raise ValueError(f"that is more than {MOST_SAMPLES:,} samples: shorten duration_s")
        if self.controller and self.motion.pointing != "free":
            raise ValueError('the magnetorquer controller needs motion.pointing = "free"')
        if self.controller and self.spacecraft.deployment:
            raise ValueError("a deployment cannot be simulated together with a controller")
        if {"onboard", "time", "truth"} & self.sensors.keys():
            raise ValueError("a sensor cannot be named onboard, time or truth")
        return self
