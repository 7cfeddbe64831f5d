"""Sensors that are read on a clock. Every error is drawn beforehand, so any rows can be read alone."""

from typing import Any, Generic, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.errors import InputError
from adcs_ground.rotations import angle_between, dot, unit
from adcs_ground.sensors.actuators import Magnetorquers, Wheels
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.directions import NadirVector, StarVector, SunVector
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.simulation import sensor_specs as specs
from adcs_ground.simulation.flight import Flight, Instants
from adcs_ground.simulation.randomness import stream
from adcs_ground.simulation.world import World, outside

DEGREE = np.pi / 180
ROOM_C = 20.0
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
        "fit_time_offset": spec.calibrate
        and spec.time_offset_s != 0
        and getattr(spec, "time_offset_stated", True),
        "averaging_s": spec.averaging_s if getattr(spec, "averaging_stated", False) else 0.0,
    }


class Clocked(Generic[Spec]):
    width = 3

    def __init__(self, name: str, spec: Spec, world: World, seed: int) -> None:
        self.name, self.spec, self.world = name, spec, world
        self.rng = stream(seed, f"sensor {name}")
        ticks = world.samplings(spec.period_s, spec.first_s)
        self.seconds = ticks[self.rng.random(len(ticks)) >= spec.dropout_share]
        self.seconds = self.seconds[outside(spec.off_s, self.seconds)]
        if not len(self.seconds):
            raise InputError(
                "it has no sample", "Check first_s, off_s and dropout_share.", place=f"[sensors.{name}]"
            )
        self.unit_si = unit_si(spec.type)  # type: ignore[attr-defined]
        self.noise = noise(spec, self.rng, len(self.seconds), self.width) * self.unit_si
        nodes, weights = np.polynomial.legendre.leggauss(4 if spec.averaging_s else 1)
        self._weights = weights / 2
        self._sensed = self.seconds - spec.time_offset_s - spec.averaging_s * (1 + nodes[:, None]) / 2
        self._references = [world.at(seconds) for seconds in self._sensed]

    def changed(self, key: str, seconds: Floats) -> Floats:
        """(N, 3): the value of one of the spec's keys, with the `changes` that have come by each moment."""
        values = np.tile(getattr(self.spec, key), (len(seconds), 1)).astype(float)
        for change in self.spec.changes:
            values[seconds >= change.at_s] += getattr(change, key)
        return values

    def read(self, flight: Flight, rows: Ints) -> Sensor:
        parts = zip(self._sensed, self._references, strict=True)
        instants = [
            self.ideal(Instants(flight, seconds[rows], references[rows], self.seconds[rows]), rows)
            for seconds, references in parts
        ]
        mean = np.tensordot(self._weights, instants, 1)
        stated = as_stated(self.name, self.spec) | {"times": self.world.times(self.seconds[rows])}
        sensor = self.reading(mean, rows, stated)
        return sensor[np.flatnonzero(np.isfinite(sensor.values).all(axis=1))]

    def read_between(self, flight: Flight, start_s: float, stop_s: float) -> Sensor:
        """From the last sample that is not after `start_s`."""
        first, last = np.searchsorted(self.seconds, [start_s + 1e-7, stop_s + 1e-7])
        return self.read(flight, np.arange(max(first - 1, 0), last))

    def ideal(self, now: Instants, rows: Ints) -> Floats:
        """What the sensor would give at an instant, before its electronics; NaN where it sees nothing."""
        raise NotImplementedError

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        raise NotImplementedError

    def mounting(self, seconds: Floats) -> Rotation:
        return Rotation.from_rotvec(self.changed("misalignment_deg", seconds), degrees=True)

    def in_own_axes(self, now: Instants, vectors_gcrf: Floats) -> Floats:
        return self.from_body(now, now.in_body(vectors_gcrf))

    def from_body(self, now: Instants, vectors_body: Floats) -> Floats:
        return self.mounting(now.tagged_s).apply(np.array(vectors_body), inverse=True)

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
        self.bias = (self.changed("bias", self.seconds) + spec.bias_drift * walk) * self.unit_si
        self.temperature = world.temperature(self.seconds) if spec.bias_per_K else None
        if self.temperature is not None and spec.bias_per_K:
            self.bias += np.outer(self.temperature - ROOM_C, spec.bias_per_K) * self.unit_si
        if spec.bias_step:
            rng, duration_s = stream(seed, f"bias steps {name}"), world.scenario.duration_s
            at = np.sort(
                rng.uniform(0, duration_s, rng.poisson(spec.bias_steps_per_hour * duration_s / 3600))
            )
            levels = np.cumsum(np.r_[np.zeros((1, 3)), rng.normal(0, spec.bias_step, (len(at), 3))], axis=0)
            self.bias += levels[np.searchsorted(at, self.seconds)] * self.unit_si
        self.stretch = np.eye(3) + np.array(spec.stretch)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]

    def ideal(self, now: Instants, rows: Ints) -> Floats:
        if isinstance(self.spec, specs.Gyro):
            return self.from_body(now, now.states.rates)
        return self.in_own_axes(now, now.references.field_gcrf)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        kind = Gyro if isinstance(self.spec, specs.Gyro) else Magnetometer
        values = ideal @ self.stretch + self.bias[rows]
        if self.spec.settling_s:
            starts = np.sort([0.0, *(stop for _, stop in self.spec.off_s)])
            since_s = self.seconds[rows] - starts[np.searchsorted(starts, self.seconds[rows], "right") - 1]
            values *= -np.expm1(-since_s / self.spec.settling_s)[:, None]
        return kind(
            values=self.digitised(values + self.noise[rows]),
            temperature=None if self.temperature is None else self.temperature[rows],
            **stated,
        )


class Direction(Clocked[specs.Direction]):
    def ideal(self, now: Instants, rows: Ints) -> Floats:
        references = now.references
        seen: Mask | bool = True
        if self.spec.type == "sun_vector":
            towards, seen = references.sun_gcrf, references.sun_visible[:, None] > 0.5
            if self.spec.earthlit_view_deg:
                towards = self._brightest(now)
        elif self.spec.type == "nadir_vector":
            towards = references.nadir_gcrf
        else:
            towards = self._star(rows)
        return np.where(seen, self.in_own_axes(now, towards), np.nan)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        values = unit(self.digitised(unit(unit(ideal) + self.noise[rows])))
        if self.spec.type == "star_vector":
            return StarVector(values=values, star_gcrf=self._star(rows), **stated)
        return (SunVector if self.spec.type == "sun_vector" else NadirVector)(values=values, **stated)

    def _brightest(self, now: Instants) -> Floats:
        """The Sun if it is in view, or else the middle of the lit Earth, which lies off nadir towards the
        Sun."""
        sun, nadir = now.references.sun_gcrf, now.references.nadir_gcrf
        looking = now.states.body_to_gcrf.apply(unit(np.array(self.spec.boresight)))
        earth = unit(nadir + 0.4 * (sun - dot(sun, nadir)[:, None] * nadir))
        sees_sun, sees_earth = (
            angle_between(looking, light) < self.spec.earthlit_view_deg * DEGREE for light in (sun, earth)
        )
        sees_earth &= dot(sun, nadir) < 0
        return np.where(sees_sun[:, None], sun, np.where(sees_earth[:, None], earth, np.nan))

    def _star(self, rows: Ints) -> Floats:
        return np.tile(unit(np.array(self.spec.star_gcrf)), (len(rows), 1))


class Actuator(Clocked[specs.Digitised]):
    def ideal(self, now: Instants, rows: Ints) -> Floats:
        own = now.states.wheel_momentum if isinstance(self.spec, specs.Wheels) else now.states.dipole
        return self.from_body(now, own)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        kind = Wheels if isinstance(self.spec, specs.Wheels) else Magnetorquers
        return kind(values=self.digitised(ideal + self.noise[rows]), **stated)
