"""Sensors that are read on a clock. Every error is drawn beforehand, so any rows can be read alone."""

from typing import Any, Generic, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.environment.references import References
from adcs_ground.errors import InputError
from adcs_ground.rotations import unit
from adcs_ground.sensors.actuators import Magnetorquers, Wheels
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.directions import NadirVector, StarVector, SunVector
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.star_tracker import StarTracker
from adcs_ground.simulation import scenario as specs
from adcs_ground.simulation.albedo import reflected_light
from adcs_ground.simulation.flight import Flight, States
from adcs_ground.simulation.randomness import stream, wander
from adcs_ground.simulation.world import World

DEGREE = np.pi / 180
_CLOUD_S = 300.0  # the ground in view is new after about this long
_ROOM_C = 20.0
Spec = TypeVar("Spec", bound=specs.Sampled)


def unit_si(kind: str) -> float:
    """The size in SI of the unit that a scenario uses for this type of sensor."""
    return {"magnetometer": 1e-9, "solar_cells": 1.0, "wheels": 1.0, "magnetorquers": 1.0}.get(kind, DEGREE)


def noise(spec: specs.Instrument, rng: np.random.Generator, count: int, width: int) -> Floats:
    """White noise and spikes, in the scenario's unit."""
    spiked = rng.random((count, 1)) < spec.spike_share
    return spec.sigma * rng.normal(size=(count, width)) * np.where(spiked, spec.spike_sigmas, 1.0)


def as_stated(name: str, spec: Any) -> dict[str, Any]:
    """What the ground is told of any sensor."""
    sigma = spec.sigma if spec.stated_sigma is True else spec.stated_sigma
    return {
        "name": name,
        "sigma": sigma * unit_si(spec.type) if sigma else None,
        "calibrate": spec.calibrate,
        "fit_time_offset": spec.calibrate and spec.time_offset_s != 0,
    }


class Clocked(Generic[Spec]):
    width = 3

    def __init__(self, name: str, spec: Spec, world: World, seed: int) -> None:
        self.name, self.spec, self.world = name, spec, world
        self.rng = stream(seed, f"sensor {name}")
        ticks = world.ticks(spec.period_s, spec.first_s)
        self.seconds = ticks[self.rng.random(len(ticks)) >= spec.dropout_share]
        if not len(self.seconds):
            raise InputError(
                "it has no sample", "Check first_s and dropout_share.", place=f"[sensors.{name}]"
            )
        self.unit_si = unit_si(spec.type)  # type: ignore[attr-defined]
        self.noise = noise(spec, self.rng, len(self.seconds), self.width) * self.unit_si
        self.mounting = Rotation.from_rotvec(spec.misalignment_deg, degrees=True)
        nodes, weights = np.polynomial.legendre.leggauss(4 if spec.averaging_s else 1)
        self._weights = weights / 2
        self._sensed = self.seconds - spec.time_offset_s - spec.averaging_s * (1 + nodes[:, None]) / 2
        self._references = [world.at(seconds) for seconds in self._sensed]

    def read(self, flight: Flight, rows: Ints) -> Sensor:
        parts = zip(self._sensed, self._references, strict=True)
        instants = [
            self.ideal(flight.at(seconds[rows]), references[rows], rows) for seconds, references in parts
        ]
        mean = np.tensordot(self._weights, instants, 1)
        stated = as_stated(self.name, self.spec) | {"times": self.world.times(self.seconds[rows])}
        sensor = self.reading(mean, rows, stated)
        return sensor[np.flatnonzero(np.isfinite(sensor.values).all(axis=1))]

    def read_between(self, flight: Flight, start_s: float, stop_s: float) -> Sensor:
        """From the last sample that is not after `start_s`."""
        first, last = np.searchsorted(self.seconds, [start_s + 1e-7, stop_s + 1e-7])
        return self.read(flight, np.arange(max(first - 1, 0), last))

    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        """What the sensor would give at an instant, before its electronics; NaN where it sees nothing."""
        raise NotImplementedError

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        raise NotImplementedError

    def in_own_axes(self, states: States, vectors_gcrf: Floats) -> Floats:
        return states.body_to_gcrf.apply(vectors_gcrf, inverse=True) @ self.mounting.as_matrix()

    def digitised(self, values: Floats) -> Floats:
        if quantum := getattr(self.spec, "quantum", 0.0) * self.unit_si:
            values = np.round(values / quantum) * quantum
        if limit := (getattr(self.spec, "saturation", None) or 0.0) * self.unit_si:
            values = np.clip(values, -limit, limit)
        return values


class ThreeAxis(Clocked[specs.ThreeAxis]):
    def __init__(self, name: str, spec: specs.ThreeAxis, world: World, seed: int) -> None:
        super().__init__(name, spec, world, seed)
        hours = np.diff(self.seconds, prepend=0.0)[:, None] / 3600
        walk = np.cumsum(self.rng.normal(size=(len(hours), 3)) * np.sqrt(hours), axis=0)
        self.bias = (spec.bias + spec.bias_drift * walk) * self.unit_si
        self.temperature = world.temperature(self.seconds) if spec.bias_per_K else None
        if self.temperature is not None and spec.bias_per_K:
            self.bias += np.outer(self.temperature - _ROOM_C, spec.bias_per_K) * self.unit_si
        self.stretch = np.eye(3) + np.array(spec.stretch)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]

    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        if isinstance(self.spec, specs.Gyro):
            return states.rates @ self.mounting.as_matrix()
        return self.in_own_axes(states, references.field_gcrf)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        kind = Gyro if isinstance(self.spec, specs.Gyro) else Magnetometer
        return kind(
            values=self.digitised(ideal @ self.stretch + self.bias[rows] + self.noise[rows]),
            temperature=None if self.temperature is None else self.temperature[rows],
            **stated,
        )


class Cells(Clocked[specs.SolarCells]):
    def __init__(self, name: str, spec: specs.SolarCells, world: World, seed: int) -> None:
        self.width = len(spec.normals)
        super().__init__(name, spec, world, seed)
        self.normals = unit(np.array(spec.normals, dtype=float))
        self.half_view = spec.half_field_of_view_deg * DEGREE
        self.angle_noise = self.rng.normal(0, spec.angle_sigma_deg * DEGREE, self.noise.shape)
        self.clouds = spec.cloud_variation * wander(self.rng, world.scenario.duration_s, _CLOUD_S, 3)(
            self.seconds
        )

    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        sun = self.in_own_axes(states, references.sun_gcrf)
        angle = np.arccos(np.clip(sun @ self.normals.T, -1, 1))
        light = np.where(angle < self.half_view, np.maximum(np.cos(angle + self.angle_noise[rows]), 0), 0)
        light *= references.sun_visible[:, None]
        if self.spec.albedo:
            position = references.position_gcrf
            up = self.in_own_axes(states, unit(position))
            level = self.in_own_axes(states, unit(np.cross(position, references.velocity_gcrf)))
            radius = np.linalg.norm(position, axis=1)
            light += self.spec.albedo * reflected_light(
                up, level, radius, sun, self.clouds[rows], self.normals, np.cos(self.half_view)
            )
        return light * references.solar_flux[:, None]

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        spec = self.spec
        return SolarCells(
            values=self.digitised(ideal * spec.full_scale * np.array(spec.gains or 1.0) + self.noise[rows]),
            normals=self.normals,
            full_scale=spec.full_scale if spec.full_scale_stated else None,
            albedo=spec.albedo,
            half_field_of_view=self.half_view,
            **stated,
        )


class Direction(Clocked[specs.Direction]):
    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        seen: Mask | bool = True
        if self.spec.type == "sun_vector":
            towards, seen = references.sun_gcrf, references.sun_visible[:, None] > 0.5
        elif self.spec.type == "nadir_vector":
            towards = references.nadir_gcrf
        else:
            towards = self._star(rows)
        return np.where(seen, self.in_own_axes(states, towards), np.nan)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        values = unit(self.digitised(unit(unit(ideal) + self.noise[rows])))
        if self.spec.type == "star_vector":
            return StarVector(values=values, star_gcrf=self._star(rows), **stated)
        return (SunVector if self.spec.type == "sun_vector" else NadirVector)(values=values, **stated)

    def _star(self, rows: Ints) -> Floats:
        return np.tile(unit(np.array(self.spec.star_gcrf)), (len(rows), 1))


class Tracker(Clocked[specs.StarTracker]):
    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        return states.quaternions  # their signs are continuous, so they can be averaged

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        attitude = Rotation.from_quat(ideal) * self.mounting * Rotation.from_rotvec(self.noise[rows])
        return StarTracker(values=attitude.as_quat(), **stated)


class Actuator(Clocked[specs.Digitised]):
    def ideal(self, states: States, references: References, rows: Ints) -> Floats:
        own = states.wheel_momentum if isinstance(self.spec, specs.Wheels) else states.dipole
        return own @ self.mounting.as_matrix()

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        kind = Wheels if isinstance(self.spec, specs.Wheels) else Magnetorquers
        return kind(values=self.digitised(ideal + self.noise[rows]), **stated)


CLOCKED: dict[type, type[Clocked]] = {
    specs.Magnetometer: ThreeAxis,
    specs.Gyro: ThreeAxis,
    specs.SolarCells: Cells,
    specs.Direction: Direction,
    specs.StarTracker: Tracker,
    specs.Wheels: Actuator,
    specs.Magnetorquers: Actuator,
}
