"""`[sensors.NAME]`: each type's keys, and how its readings become SI in body axes."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.conventions import to_body_to_gcrf
from adcs_ground.environment.orbit import Orbit
from adcs_ground.rotations import multiply, unit
from adcs_ground.sensors.actuators import Magnetorquers, Wheels
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.directions import NadirVector, StarVector, SunVector
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.sensors.horizon import HorizonCrossing
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.star_tracker import StarTracker
from adcs_ground.sensors.sun_slit import SunSlit
from pipeline.mission.keys import (
    AnyNames,
    Channel,
    Direction,
    Frame,
    Matrix,
    Names,
    Number,
    OneOrMore,
    Order,
    PhysicalLimits,
    Positive,
    Rotates,
    SideFields,
    suggestion,
)
from pipeline.mission.units import QUANTITIES, SI, AngleUnit, DipoleUnit, FieldUnit, RateUnit, WheelUnit


@dataclass(frozen=True)
class Readings:
    """One channel's clean samples, at strictly increasing times, in the mission file's unit."""

    times: Times
    values: Floats
    """With a column for each number that `Channel.is_live`."""
    sides: dict[str, Floats]
    """By the keys of `Channel.side_fields`; NaN where missing."""


_LAST_COUNT = 1 - 2**-10  # the last count of a converter of 12 bits or more is a little short of its range


class SensorKeys(Channel):
    type: str
    scale: OneOrMore[Number] = (1.0,)
    offset: OneOrMore[Number] = (0.0,)
    saturation: Positive | None = None
    ignore: AnyNames = ()
    to_body: Matrix | None = None
    calibrate: bool = True
    fit_alignment: bool = True
    fit_time_offset: bool = False
    averaging_s: Annotated[Number, Field(ge=0, le=600)] = 0.0

    model: ClassVar[Any]
    """The `Sensor` class that it makes."""
    has_separate_channels: ClassVar[bool] = False
    """Whether the rest of its numbers can be used when one is ignored."""

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each of its numbers: the field's, or the array's with an index."""
        if len(self.fields) == self.width:
            return self.fields
        return tuple(f"{self.fields[0]}[{index}]" for index in range(self.width))

    @property
    def is_live(self) -> tuple[bool, ...]:
        is_dead = {*self.fields} <= {*self.ignore}
        return tuple(not is_dead and label not in self.ignore for label in self.labels)

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        """The arguments of `model` that are particular to the type."""
        raise NotImplementedError

    def build(self, name: str, readings: Readings, orbit: Orbit) -> Sensor:
        common = {
            "name": name,
            "times": readings.times,
            "calibrate": self.calibrate,
            "fit_alignment": self.fit_alignment,
            "fit_time_offset": self.fit_time_offset,
            "averaging_s": self.averaging_s,
            "stated_unit": getattr(self, "unit", ""),
            "stated_to_body": None if self.to_body is None else np.array(self.to_body),
        }
        if all(self.is_live):
            return self.model(**common | self.measured(readings, orbit))
        values = np.zeros((len(readings.times), self.width))
        values[:, self.is_live] = readings.values
        sensor = self.model(**common | self.measured(replace(readings, values=values), orbit))
        return sensor.without_channels(list(compress(sensor.channel_names, np.logical_not(self.is_live))))

    @property
    def field_unit(self) -> str | None:
        return getattr(self, "unit", None) if all(abs(factor) == 1 for factor in self.scale) else None

    def in_unit(self, raw: Floats) -> Floats:
        scale, offset = (np.broadcast_to(numbers, self.width) for numbers in (self.scale, self.offset))
        return raw * np.compress(self.is_live, scale) + np.compress(self.is_live, offset)

    def saturated(self, raw: Floats) -> Mask | None:
        return None if self.saturation is None else np.abs(self.in_unit(raw)) >= _LAST_COUNT * self.saturation

    def in_body(self, vectors: Any) -> Floats:
        return np.asarray(vectors) if self.to_body is None else vectors @ np.array(self.to_body).T

    @field_validator("to_body")
    @classmethod
    def _turns_or_mirrors(cls, rows: Matrix) -> Matrix:
        if np.abs(np.linalg.svd(rows, compute_uv=False) - 1).max() > 0.05:
            raise ValueError("its rows must be perpendicular unit vectors. Put gains in scale")
        return rows

    @model_validator(mode="after")
    def _one_factor_or_one_each(self) -> Self:
        if 0 in self.scale:
            raise ValueError("scale cannot be zero")
        for key in ("scale", "offset"):
            if len(getattr(self, key)) not in (1, self.width):
                raise ValueError(f"{key} takes one number, or one for each of the {self.width} components")
        return self

    @model_validator(mode="after")
    def _ignores_its_own_fields(self) -> Self:
        is_whole = {*self.fields} <= {*self.ignore}
        for name in self.ignore:
            if name not in self.labels and not (is_whole and name in self.fields):
                remedy = suggestion(name, self.labels)
                raise ValueError(f"ignore names '{name}', which is not one of its channels. {remedy}")
        if any(self.is_live) and not all(self.is_live) and not self.has_separate_channels:
            raise ValueError(
                f"a sensor of the type {self.type} cannot be used without some of its fields. Name them all "
                "in ignore to leave the sensor out"
            )
        return self


def _times_factor(sigma: float | None, factor: float) -> float | None:
    return None if sigma is None else sigma * factor


class TriadKeys(SensorKeys):
    unit: str
    sigma: Positive | None = None
    temperature_field: str | None = None
    clips = True
    has_separate_channels = True

    @property
    def side_fields(self) -> SideFields:
        return {"temperature_field": ((self.temperature_field,) if self.temperature_field else None, 1)}

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {
            "values": self.in_body(readings.values * SI[self.unit]),
            "sigma": _times_factor(self.sigma, SI[self.unit]),
            "temperature": readings.sides["temperature_field"][:, 0] if self.temperature_field else None,
        }


class MagnetometerKeys(TriadKeys):
    unit: FieldUnit
    disturbance_fields: Annotated[Names, Field(max_length=32)] | None = None
    model = Magnetometer
    holds_steady = False

    @property
    def physical_limits(self) -> PhysicalLimits:
        """The Earth's field is at most 67 µT, and its strength changes by under 100 nT/s along an orbit."""
        return PhysicalLimits(100 * SI["uT"] / SI[self.unit], 100 * SI["nT"] / SI[self.unit])

    @property
    def side_fields(self) -> SideFields:
        names = self.disturbance_fields
        return super().side_fields | {"disturbance_fields": (names, len(names or ()))}

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return super().measured(readings, orbit) | {
            "disturbances": readings.sides.get("disturbance_fields"),
            "disturbance_labels": self.disturbance_fields or (),
        }


class GyroKeys(TriadKeys):
    unit: RateUnit
    model = Gyro
    zero_is_missing = False

    @property
    def physical_limits(self) -> PhysicalLimits:
        """The widest MEMS gyros read 4,000 °/s. Agile spacecraft accelerate by a few °/s²."""
        return PhysicalLimits(4000 * SI["deg/s"] / SI[self.unit], 10 * SI["deg/s"] / SI[self.unit])


class SolarCellsKeys(SensorKeys):
    normals: Annotated[tuple[Direction, ...], Field(min_length=1)]
    full_scale: Positive | None = None
    sigma: Positive | None = None
    albedo: Annotated[Number, Field(ge=0, le=1)] = 0.3
    half_field_of_view_deg: Annotated[Number, Field(gt=0, le=90)] = 90.0
    model = SolarCells
    zero_is_missing = False
    clips = True
    scalars = True
    has_separate_channels = True

    @property
    def width(self) -> int:
        return len(self.normals)

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {
            "values": readings.values,
            "sigma": self.sigma,
            "labels": self.labels,
            "normals": unit(self.in_body(self.normals)),
            "full_scale": self.full_scale,
            "albedo": self.albedo,
            "half_field_of_view": float(np.radians(self.half_field_of_view_deg)),
        }


class AngularKeys(SensorKeys):
    sigma_deg: Positive | None = None

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {"values": self.values(readings, orbit), "sigma": _times_factor(self.sigma_deg, SI["deg"])}

    def values(self, readings: Readings, orbit: Orbit) -> Floats:
        return unit(self.in_body(readings.values))


class SunVectorKeys(AngularKeys):
    model = SunVector


class NadirVectorKeys(AngularKeys):
    model = NadirVector


class StarVectorKeys(AngularKeys):
    star_gcrf: Direction | None = None
    star_fields: Names | None = None
    model = StarVector
    needs_sides = True

    @property
    def side_fields(self) -> SideFields:
        return {"star_fields": (self.star_fields, 3)}

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        star = readings.sides["star_fields"] if self.star_gcrf is None else self.star_gcrf
        stars = unit(np.broadcast_to(star, readings.values.shape))
        return super().measured(readings, orbit) | {"star_gcrf": stars}

    @model_validator(mode="after")
    def _one_star(self) -> Self:
        if (self.star_gcrf is None) == (self.star_fields is None):
            raise ValueError("give either star_gcrf or star_fields")
        return self


class StarTrackerKeys(AngularKeys):
    order: Order
    frame: Frame
    rotates: Rotates
    model = StarTracker

    @property
    def width(self) -> int:
        return 4

    def values(self, readings: Readings, orbit: Orbit) -> Floats:
        tracker_to_gcrf = to_body_to_gcrf(
            readings.values,
            readings.times,
            order=self.order,
            frame=self.frame,
            rotates=self.rotates,
            orbit=orbit,
        )
        if self.to_body is None:
            return tracker_to_gcrf
        from scipy.spatial.transform import Rotation

        return multiply(tracker_to_gcrf, Rotation.from_matrix(self.to_body).inv().as_quat())

    @model_validator(mode="after")
    def _not_mirrored(self) -> Self:
        if self.to_body and np.linalg.det(self.to_body) < 0:
            raise ValueError("a star tracker's to_body must be a rotation, and this one mirrors")
        return self


class HorizonCrossingKeys(AngularKeys):
    boresight: Direction
    horizon_height_km: Annotated[Number, Field(ge=-50, le=200)] = 0.0
    model = HorizonCrossing
    zero_is_missing = False
    goes_stale = False

    @property
    def width(self) -> int:
        return 1

    def values(self, readings: Readings, orbit: Orbit) -> Floats:
        return np.where(readings.values > 0, 1.0, -1.0)

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return super().measured(readings, orbit) | {
            "boresight": unit(self.in_body(self.boresight)),
            "horizon_height": self.horizon_height_km * 1e3,
        }


class SunSlitKeys(SensorKeys):
    unit: AngleUnit
    sigma: Positive | None = None
    azimuth_deg: Number
    model = SunSlit
    goes_stale = False

    @property
    def width(self) -> int:
        return 1

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {
            "values": readings.values * SI[self.unit],
            "sigma": _times_factor(self.sigma, SI[self.unit]),
            "azimuth": float(np.radians(self.azimuth_deg)),
        }

    @model_validator(mode="after")
    def _in_body_axes(self) -> Self:
        if self.to_body:
            raise ValueError("a Sun slit is described in body axes. Remove to_body and set azimuth_deg")
        return self


class ActuatorKeys(SensorKeys):
    unit: str
    axes: Annotated[tuple[Direction, ...], Field(min_length=1)] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    zero_is_missing = False
    goes_stale = False

    @property
    def width(self) -> int:
        return len(self.axes)

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {"values": self.in_body(readings.values @ np.array(self.axes) * SI[self.unit])}


class WheelsKeys(ActuatorKeys):
    unit: WheelUnit
    wheel_inertia: Positive | None = None
    model = Wheels

    def measured(self, readings: Readings, orbit: Orbit) -> dict[str, Any]:
        return {"values": super().measured(readings, orbit)["values"] * (self.wheel_inertia or 1.0)}

    @model_validator(mode="after")
    def _speed_needs_inertia(self) -> Self:
        if (self.unit in QUANTITIES["rate"]) != (self.wheel_inertia is not None):
            raise ValueError("give wheel_inertia (kg m²) when unit is a speed, and only then")
        return self


class MagnetorquersKeys(ActuatorKeys):
    unit: DipoleUnit
    model = Magnetorquers
