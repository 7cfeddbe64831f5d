"""What to simulate. A scenario file is these models in TOML, key for key."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictBool, field_validator, model_validator

from adcs_ground.arrays import Floats

FORMAT_VERSION = 1
MOST_SAMPLES = 20_000_000

Triple = tuple[float, float, float]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Delay = Annotated[float, Field(ge=-60, le=60)]
Period = Annotated[float, Field(ge=0.001, le=86_400)]
NONE: Triple = (0.0, 0.0, 0.0)
SIX_FACES: tuple[Triple, ...] = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("attitude", "boresight", "star_gcrf", "normals", check_fields=False)
    @classmethod
    def _has_length(cls, value: Any) -> Any:
        if value is not None and not np.all(np.linalg.norm(value, axis=-1) > 0):
            raise ValueError("it has no length")
        return value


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


class Motion(Table):
    pointing: Literal["free", "inertial", "nadir"] = "free"
    """Unless free, wheels hold the body to a target."""
    attitude: tuple[float, float, float, float] | None = None
    """At the start: xyzw, body to GCRF (to LVLH when pointing at nadir). By default random, or level."""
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


class Instrument(Table):
    """Sizes are in the sensor's unit: nT, deg/s, that of `full_scale`, degrees, N m s or A m²."""

    sigma: Size = 0.0
    stated_sigma: StrictBool | Positive = True
    """What the ground is told: the true sigma, nothing, or this number."""
    calibrate: bool = True
    """Passed on to the ground; it changes no reading."""
    misalignment_deg: Triple = NONE
    """Rotation vector m in body axes: the sensor's frame is body ⊗ m."""
    time_offset_s: Delay = 0.0
    """A reading describes a moment this much before its tag."""
    spike_share: Share = 0.0
    spike_sigmas: Size = 50.0
    dropout_share: Share = 0.0


class Sampled(Instrument):
    period_s: Period = 1.0
    first_s: Size = 0.0
    averaging_s: float = Field(default=0.0, ge=0, le=60)
    """The length of a moving average that ends at the reading."""


class Digitised(Sampled):
    quantum: Size = 0.0
    saturation: Positive | None = None


class ThreeAxis(Digitised):
    bias: Triple = NONE
    bias_drift: Size = 0.0
    """A random walk: its rms change, per axis, in an hour."""
    stretch: tuple[float, float, float, float, float, float] = (0.0,) * 6
    """xx, yy, zz, xy, xz, yz of M − I."""
    bias_per_K: Triple | None = None
    """With it the temperature, which follows the sunlight, is telemetered too."""


class Magnetometer(ThreeAxis):
    type: Literal["magnetometer"] = "magnetometer"
    sigma: Size = 100.0


class Gyro(ThreeAxis):
    type: Literal["gyro"] = "gyro"
    sigma: Size = 0.01


class SolarCells(Digitised):
    type: Literal["solar_cells"] = "solar_cells"
    sigma: Size = 5.0
    normals: tuple[Triple, ...] = Field(default=SIX_FACES, min_length=1, max_length=64)
    full_scale: Positive = 500.0
    full_scale_stated: bool = True
    gains: tuple[Positive, ...] | None = None
    albedo: Share = 0.3
    cloud_variation: Share = 0.0
    """Rms of the albedo's changes, as a share of it."""
    half_field_of_view_deg: float = Field(default=90.0, gt=0, le=90)
    angle_sigma_deg: Size = 0.0
    """Noise on the Sun's angle from each lit cell's normal."""

    @model_validator(mode="after")
    def _one_gain_a_cell(self) -> Self:
        if self.gains is not None and len(self.gains) != len(self.normals):
            raise ValueError(f"there are {len(self.gains)} gains for {len(self.normals)} cells")
        return self


class Direction(Sampled):
    type: Literal["sun_vector", "nadir_vector", "star_vector"]
    sigma: Size = 0.5
    star_gcrf: Triple = (0.0, 0.6, 0.8)
    quantum: Size = 0.0


class StarTracker(Sampled):
    type: Literal["star_tracker"] = "star_tracker"
    sigma: Size = 0.01


class SunSlit(Instrument):
    """`sigma` is the noise on the Sun's angle from +Z, and on its angle from the slit at the pulse."""

    type: Literal["sun_slit"] = "sun_slit"
    sigma: Size = 0.1
    azimuth_deg: float = 0.0


class HorizonCrossing(Instrument):
    """`sigma` is the noise on the boresight's height above the horizon at a crossing."""

    type: Literal["horizon_crossing"] = "horizon_crossing"
    sigma: Size = 0.1
    boresight: Triple = (1.0, 0.0, 0.0)
    horizon_height_km: float = Field(default=0.0, ge=0, le=150)


class Wheels(Digitised):
    type: Literal["wheels"] = "wheels"


class Magnetorquers(Digitised):
    type: Literal["magnetorquers"] = "magnetorquers"
    dipole_Am2: Size = 0.0
    """With no controller: rms of random commands, one each period."""


SensorSpec = Annotated[
    Magnetometer
    | Gyro
    | SolarCells
    | Direction
    | StarTracker
    | SunSlit
    | HorizonCrossing
    | Wheels
    | Magnetorquers,
    Field(discriminator="type"),
]


class Divergence(Table):
    start_s: Size
    stop_s: Positive
    size_deg: float = Field(default=30.0, ge=0, le=180)


class Onboard(Table):
    """The spacecraft's own estimate: a real estimator's, or the truth with a wandering error."""

    estimator: str | None = None
    settings: dict[str, Any] = {}
    field_table: bool = False
    """The estimator takes its field from a table with a 5° grid."""
    sigma_deg: Size = 0.1
    period_s: Period = 1.0
    lag_s: Delay = 0.0
    mounting_deg: Triple = NONE
    divergences: tuple[Divergence, ...] = ()
    order: Literal["xyzw", "wxyz"] = "xyzw"
    frame: Literal["GCRF", "J2000", "TEME", "ITRS", "LVLH"] = "GCRF"
    rotates: Literal["body_to_frame", "frame_to_body"] = "body_to_frame"


class Controller(Table):
    """SwissCube's magnetorquer PD law, on the on-board estimate."""

    rate_gain_Nms: Size = 1e-5
    attitude_gain_Nm: Size = 1e-8
    most_dipole_Am2: Positive = 0.03
    period_s: Period = 0.5


class Downlink(Table):
    """How the telemetry is written to files."""

    format: Literal["csv", "ccsds"] = "csv"
    passes: int = Field(default=1, ge=1, le=1000)
    overlap_s: Size = 60.0
    damaged_share: float = Field(default=0.0, ge=0, le=0.5)
    """Of the packets: each has a byte changed or is cut short."""


class Scenario(Table):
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
    downlink: Downlink = Downlink()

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
        if {"onboard", "time", "truth"} & self.sensors.keys():
            raise ValueError("a sensor cannot be named onboard, time or truth")
        return self
