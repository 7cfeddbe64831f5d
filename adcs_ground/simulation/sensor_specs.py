"""A scenario's `[sensors.NAME]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from adcs_ground.simulation.tables import NONE, SIX_FACES, Delay, Period, Positive, Share, Size, Table, Triple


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


class Change(Table):
    """From this time on, the sensor is turned, and a magnetometer or a gyro has more bias."""

    at_s: Positive
    misalignment_deg: Triple = NONE
    bias: Triple = NONE


class Sampled(Instrument):
    period_s: Period = 1.0
    first_s: Size = 0.0
    averaging_s: float = Field(default=0.0, ge=0, le=60)
    """The length of a moving average that ends at the reading."""
    averaging_stated: bool = False
    time_offset_stated: bool = True
    """The ground is told `fit_time_offset` if there is a `time_offset_s`."""
    off_s: tuple[tuple[float, float], ...] = ()
    """The start and the stop of each span in which it is switched off."""
    changes: tuple[Change, ...] = Field(default=(), max_length=1000)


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
    bias_step: Size = 0.0
    """The rms, per axis, of sudden and lasting changes of the bias."""
    bias_steps_per_hour: float = Field(default=1.0, ge=0, le=3600)
    settling_s: Size = 0.0
    """The time constant with which its readings rise from zero, at the start and after each span of
    `off_s`."""


class StrayFields(Table):
    """Each source is a current loop at a random bearing, whose field at the magnetometer has this size."""

    panel_nT: Size = 0.0
    """Of each panel in full sunlight. The panels are the first `solar_cells` sensor's, or else six faces."""
    torquer_nT_per_Am2: Size = 0.0
    wheel_nT_per_Nms: Size = 0.0
    payload_nT: Size = 0.0
    payload_on_s: Annotated[float, Field(ge=1)] = 300.0
    payload_off_s: Annotated[float, Field(ge=1)] = 900.0
    declared: tuple[Literal["panels", "torquers", "wheels", "payload"], ...] = ()
    """These currents are telemetered with the magnetometer, as its `disturbance_fields`."""


class Magnetometer(ThreeAxis):
    type: Literal["magnetometer"] = "magnetometer"
    sigma: Size = 100.0
    stray: StrayFields | None = None


class Gyro(ThreeAxis):
    type: Literal["gyro"] = "gyro"
    sigma: Size = 0.01


class Battery(Table):
    """When the battery is full, the regulator draws from the cells only what the load takes."""

    load: Positive = 0.5
    """As a share of one cell's output at normal incidence."""
    capacity_s: Positive = 6000.0
    """How long a full battery can supply the load."""
    charge: Share = 0.9
    """At the start."""
    taper: Share = 0.02
    """Over this last share of the capacity, the charging current falls to zero."""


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
    field_of_view_stated: bool = True
    edge_deg: float = Field(default=0.0, ge=0, le=90)
    """The field of view closes over this angle, which is centred on its edge."""
    response: Literal["cosine", "fresnel", "kelly"] = "cosine"
    refractive_index: float = Field(default=1.5, ge=1.01, le=4)
    """Of the cover glass, for `fresnel`."""
    normal_error_deg: float = Field(default=0.0, ge=0, le=30)
    """The rms angle between each cell's true normal and its stated one."""
    dark_offsets: tuple[float, ...] | None = None
    gain_per_K: float = Field(default=0.0, ge=-0.01, le=0.01)
    """The change of each cell's gain with its own temperature, from 20 °C."""
    thermal_lag_s: Annotated[float, Field(ge=1)] = 300.0
    battery: Battery | None = None
    face_share: Share = 0.8
    """The width of a cell as a share of its face's, which matters for shadows. A photodiode has nearly 0."""

    @model_validator(mode="after")
    def _one_value_a_cell(self) -> Self:
        for key, values in (("gains", self.gains), ("dark_offsets", self.dark_offsets)):
            if values is not None and len(values) != len(self.normals):
                raise ValueError(f"there are {len(values)} {key} for {len(self.normals)} cells")
        return self


class Direction(Sampled):
    type: Literal["sun_vector", "nadir_vector", "star_vector"]
    sigma: Size = 0.5
    star_gcrf: Triple = (0.0, 0.6, 0.8)
    earthlit_view_deg: float = Field(default=0.0, ge=0, le=180)
    """A Sun sensor whose Sun is further than this from `boresight` takes the lit Earth for the Sun, if that
    is within this angle. Otherwise it sees nothing. With 0 it sees the Sun all round."""
    boresight: Triple = (0.0, 0.0, 1.0)
    quantum: Size = 0.0


class FalseLock(Table):
    """The tracker holds a wrong solution, which is turned by this rotation vector in body axes."""

    start_s: Size
    duration_s: Positive
    error_deg: Triple


class StarTracker(Sampled):
    type: Literal["star_tracker"] = "star_tracker"
    sigma: Size = 0.01
    boresight: Triple = (0.0, 0.0, 1.0)
    """In body axes."""
    boresight_sigma: Size | None = None
    """The noise about the boresight. By default `sigma`, which is the noise across it."""
    mounting_stated: bool = False
    """The quaternion is that of the tracker, whose +Z is the boresight, and the ground is told `to_body`."""
    misalignment_deg_per_K: Triple = NONE
    """A rotation vector in body axes for each degree of the spacecraft's temperature, from 20 °C."""
    sun_exclusion_deg: float = Field(default=0.0, ge=0, le=180)
    earth_exclusion_deg: Annotated[float, Field(ge=0, le=90)] | None = None
    """From the Earth's limb."""
    most_rate_deg_s: Positive | None = None
    false_locks: tuple[FalseLock, ...] = Field(default=(), max_length=1000)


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
