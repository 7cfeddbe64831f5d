"""The tables of the mission file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from adcs_ground.arrays import Floats
from adcs_ground.conventions import EULER_SEQUENCE, from_euler_angles, with_scalar
from pipeline.mission import sensors as types
from pipeline.mission.delivery import AlertsKeys, CdfKeys, Designator, NaifId, SpiceFrame
from pipeline.mission.instruments import Instruments
from pipeline.mission.keys import (
    Channel,
    File,
    Frame,
    Keys,
    Names,
    Number,
    OneOrMore,
    Positive,
    Rotates,
    SideFields,
    Vector,
    suggestion,
)
from pipeline.mission.sensors import SensorKeys
from pipeline.mission.sources import SourceKeys
from pipeline.mission.units import SI, AngleUnit, LengthUnit, RateUnit

FORMAT_VERSION = 1

SENSOR_TYPES: dict[str, type[SensorKeys]] = {
    "magnetometer": types.MagnetometerKeys,
    "gyro": types.GyroKeys,
    "solar_cells": types.SolarCellsKeys,
    "sun_vector": types.SunVectorKeys,
    "nadir_vector": types.NadirVectorKeys,
    "star_vector": types.StarVectorKeys,
    "star_tracker": types.StarTrackerKeys,
    "sun_slit": types.SunSlitKeys,
    "horizon_crossing": types.HorizonCrossingKeys,
    "wheels": types.WheelsKeys,
    "magnetorquers": types.MagnetorquersKeys,
}


class SpacecraftKeys(Keys):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    norad_id: OneOrMore[Annotated[int, Field(ge=0)]] | None = None
    international_designator: Designator | None = None
    naif_id: NaifId | None = None
    spice_frame: SpiceFrame | None = None
    inertia: tuple[tuple[float, ...], ...] | None = None
    dipole: Vector | None = None
    calibration: File | None = None

    @property
    def norad_ids(self) -> tuple[int, ...]:
        return self.norad_id or ()

    @field_validator("inertia", mode="before")
    @classmethod
    def _is_a_rigid_body(cls, given: Any) -> Any:
        try:
            matrix: Floats = np.array(given, dtype=float)
        except (ValueError, TypeError):
            matrix = np.empty(0)
        if matrix.shape not in ((3,), (3, 3)) or not np.isfinite(matrix).all():
            raise ValueError("give three moments or a 3×3 matrix, in kg m²")
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
        if np.abs(matrix - matrix.T).max() > 1e-3 * np.abs(matrix).max():
            raise ValueError("the matrix must be symmetric")
        least, middle, greatest = np.linalg.eigvalsh(matrix)
        if least <= 0 or greatest > 1.01 * (least + middle):
            raise ValueError(
                "no body has these moments: each is above zero and at most the sum of the others"
            )
        return ((matrix + matrix.T) / 2).tolist()


OrbitShift = Annotated[Number, Field(ge=-86_400, le=86_400)]


class OrbitFilesKeys(Keys):
    files: Names
    shift_s: OrbitShift = 0.0


class OrbitFixesKeys(Channel):
    unit: LengthUnit
    frame: Literal["GCRF", "J2000", "TEME", "ITRS"]
    coordinates: Literal["cartesian", "geocentric", "geodetic"] = "cartesian"
    velocity_fields: Names | None = None
    shift_s: OrbitShift = 0.0
    needs_sides = True
    holds_steady = False

    @property
    def field_unit(self) -> str:
        return self.unit

    @property
    def side_fields(self) -> SideFields:
        return {"velocity_fields": (self.velocity_fields, 3)}

    def units_of(self, key: str) -> tuple[str | None, ...]:
        if key == "fields" and self.coordinates != "cartesian":
            return ("deg", "deg", self.unit) if len(self.fields) == 3 else ()
        return super().units_of(key)

    @model_validator(mode="before")
    @classmethod
    def _latitudes_are_of_the_earth(cls, given: Any) -> Any:
        is_angular = isinstance(given, dict) and given.get("coordinates") in ("geocentric", "geodetic")
        if is_angular and given["coordinates"] == "geodetic" and given.get("frame", "ITRS") != "ITRS":
            raise ValueError('geodetic coordinates are fixed to the Earth. Set frame = "ITRS"')
        return {"frame": "ITRS"} | given if is_angular else given


class LimitsKeys(Keys):
    rms_deg: Positive | None = None
    max_deg: Positive | None = None
    lag_s: Positive | None = None
    mounting_deg: Positive | None = None
    diverged_share: Annotated[float, Field(ge=0, le=1)] | None = None
    availability: Annotated[float, Field(ge=0, le=1)] | None = None
    resets: Annotated[int, Field(ge=0)] | None = None
    drift_deg: Positive | None = None
    oscillation_deg: Positive | None = None
    slew_deg: Positive | None = None
    eclipse_deg: Positive | None = None


class OnboardKeys(Channel):
    """A quaternion, or its vector part. `OnboardAnglesKeys` is for three angles."""

    order: Literal["xyzw", "wxyz", "xyz"]
    frame: Frame
    rotates: Rotates
    rate_fields: Names | None = None
    rate_unit: RateUnit | None = None
    sigma_fields: Names | None = None
    sigma_unit: AngleUnit | None = None
    limits: LimitsKeys = Field(default_factory=LimitsKeys)
    goes_stale = False  # an estimator that sends one quaternion again and again has a fault to be found
    reports_unusable = True

    @property
    def width(self) -> int:
        return len(self.order)

    def quaternions(self, values: Floats) -> tuple[Floats, str]:
        """(N, 4) from the fields' numbers, NaN where those are no attitude; and the order of the four."""
        return (with_scalar(values), "xyzw") if self.order == "xyz" else (values, self.order)

    @property
    def side_fields(self) -> SideFields:
        return {"rate_fields": (self.rate_fields, 3), "sigma_fields": (self.sigma_fields, 3)}

    @model_validator(mode="after")
    def _fields_have_units(self) -> Self:
        self.together("rate_fields", "rate_unit")
        self.together("sigma_fields", "sigma_unit")
        return self


class OnboardVectorKeys(OnboardKeys):
    zero_is_missing = False  # it is the attitude of a spacecraft that is aligned with its frame


class OnboardAnglesKeys(OnboardVectorKeys):
    order: Literal["xyz"] = "xyz"
    euler: str
    unit: AngleUnit

    @property
    def field_unit(self) -> str:
        return self.unit

    def quaternions(self, values: Floats) -> tuple[Floats, str]:
        return from_euler_angles(values * SI[self.unit], self.euler), "xyzw"

    @field_validator("euler")
    @classmethod
    def _is_a_sequence(cls, sequence: str) -> str:
        if not EULER_SEQUENCE.fullmatch(sequence):
            raise ValueError(
                f"'{sequence}' is not a sequence of three axes. Write the 3-2-1 sequence as ZYX: capitals "
                "turn about the moving axes, and small letters about the fixed ones"
            )
        return sequence


def _onboard_of_its_kind(given: Any) -> OnboardKeys:
    keys = given if isinstance(given, dict) else {}
    if "euler" in keys and "order" in keys:
        raise ValueError("give order for a quaternion or euler for three angles, and not both")
    if "euler" in keys or ("unit" in keys and "order" not in keys):
        return OnboardAnglesKeys.model_validate(given)
    return (OnboardVectorKeys if keys.get("order") == "xyz" else OnboardKeys).model_validate(given)


class EstimatorKeys(Keys):
    """Its other keys are checked by the estimator that they are for."""

    model_config = ConfigDict(extra="allow")
    name: str | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class QualityKeys(Keys):
    good_sigma_deg: Positive = 2.0
    degraded_sigma_deg: Annotated[Positive, Field(le=30)] = 30.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.good_sigma_deg > self.degraded_sigma_deg:
            raise ValueError("good_sigma_deg cannot be above degraded_sigma_deg")
        return self


def _sensor_of_its_type(given: Any, info: ValidationInfo) -> SensorKeys:
    kind = given.get("type") if isinstance(given, dict) else None
    if not isinstance(kind, str) or kind not in SENSOR_TYPES:
        cause = "type is missing" if kind is None else f"unknown type '{kind}'"
        raise ValueError(f"{cause}. {suggestion(str(kind or ''), SENSOR_TYPES)}")
    return SENSOR_TYPES[kind].model_validate(given, context=info.context)


def _orbit_of_its_kind(given: Any) -> OrbitFilesKeys | OrbitFixesKeys:
    from_fixes = isinstance(given, dict) and ("source" in given or "fields" in given)
    if from_fixes and "files" in given:
        raise ValueError("give either files, or source and fields")
    return (OrbitFixesKeys if from_fixes else OrbitFilesKeys).model_validate(given)


class Mission(Keys):
    format_version: Literal[1] = 1
    spacecraft: SpacecraftKeys
    orbit: Annotated[OrbitFilesKeys | OrbitFixesKeys, BeforeValidator(_orbit_of_its_kind)] | None = None
    sources: Annotated[dict[str, SourceKeys], Field(min_length=1)]
    sensors: dict[str, Annotated[SerializeAsAny[SensorKeys], BeforeValidator(_sensor_of_its_type)]] = Field(
        default_factory=dict
    )
    onboard: Annotated[SerializeAsAny[OnboardKeys], BeforeValidator(_onboard_of_its_kind)] | None = None
    instruments: Instruments = Field(default_factory=dict)
    estimator: EstimatorKeys = Field(default_factory=EstimatorKeys)
    quality: QualityKeys = Field(default_factory=QualityKeys)
    cdf: CdfKeys = Field(default_factory=CdfKeys)
    alerts: AlertsKeys = Field(default_factory=AlertsKeys)
    _path: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._path = (context or {}).get("path", Path("mission.toml"))

    @property
    def path(self) -> Path:
        return self._path

    @property
    def orbit_shift_s(self) -> float:
        return self.orbit.shift_s if self.orbit else 0.0

    @property
    def channels(self) -> dict[str, Channel]:
        """Everything that takes readings from a source, by the name of its table."""
        tables = {f"sensors.{name}": keys for name, keys in self.sensors.items() if any(keys.is_live)}
        others = {"onboard": self.onboard, "orbit": self.orbit}
        return {name: keys for name, keys in (tables | others).items() if isinstance(keys, Channel)}

    @field_validator("sources")
    @classmethod
    def _names_can_name_files(cls, sources: dict[str, SourceKeys]) -> dict[str, SourceKeys]:
        for name in sources:
            if len(name) > 100 or not name.replace("_", "a").replace("-", "a").isalnum():
                raise ValueError(f"'{name}' cannot name a source. Use up to 100 letters, digits, _ and -")
        return sources

    @field_validator("sensors")
    @classmethod
    def _names_are_free(cls, sensors: dict[str, SensorKeys]) -> dict[str, SensorKeys]:
        for name in sorted(sensors.keys() & {"spacecraft", "orbit"}):
            raise ValueError(f"the calibration keeps the name '{name}' for itself. Give the sensor another")
        return sensors

    @model_validator(mode="after")
    def _sources_exist(self) -> Self:
        for name, channel in self.channels.items():
            if channel.source not in self.sources:
                raise ValueError(
                    f"{name}.source: there is no source '{channel.source}'. "
                    + suggestion(channel.source, self.sources)
                )
        return self
