"""A magnetometer that feels the spacecraft's own currents."""

from dataclasses import replace
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.rotations import dot, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.simulation import sensor_specs as specs
from adcs_ground.simulation.cells import Cells
from adcs_ground.simulation.flight import Instants
from adcs_ground.simulation.instruments import ThreeAxis
from adcs_ground.simulation.randomness import directions, stream
from adcs_ground.simulation.world import World

_SPIN_DOWN_S = 60.0  # a wheel's momentum over its friction torque
_TORQUE_OVER_S = 0.05


class DisturbedMagnetometer(ThreeAxis):
    """Its ideal reading has the field in three columns, and then each declared current."""

    def __init__(
        self, name: str, spec: specs.Magnetometer, world: World, seed: int, panels: Cells | None
    ) -> None:
        super().__init__(name, spec, world, seed)
        assert spec.stray is not None
        self.stray = stray = spec.stray
        self.panels = panels or Cells("panels", specs.SolarCells(period_s=spec.period_s), world, seed)
        rng = stream(seed, f"stray fields {name}")
        loops = {
            "torquers": (stray.torquer_nT_per_Am2, np.eye(3)),
            "wheels": (stray.wheel_nT_per_Nms, directions(rng, 3)),
            "payload": (stray.payload_nT, directions(rng, 1)),
            "panels": (stray.panel_nT, self.panels.stated_normals),
        }
        self.couplings = {
            source: size * 1e-9 * _dipole_directions(axes, directions(rng, len(axes)))
            for source, (size, axes) in loops.items()
        }
        """By source, (k, 3): the field in tesla and body axes for a unit of each of its currents."""
        cycles = int(2 * world.scenario.duration_s / (stray.payload_on_s + stray.payload_off_s)) + 3
        lengths = rng.uniform(0.5, 1.5, (cycles, 2)) * [stray.payload_off_s, stray.payload_on_s]
        self.switched_s = np.cumsum(lengths) - rng.uniform(0, lengths[0].sum())
        self.declared = tuple(dict.fromkeys(stray.declared))

    def ideal(self, now: Instants, rows: Ints) -> Floats:
        felt = [source for source, coupling in self.couplings.items() if coupling.any()]
        currents = {source: self._currents(source, now) for source in {*felt, *self.declared}}
        stray = sum((currents[source] @ self.couplings[source] for source in felt), np.zeros(3))
        field = super().ideal(now, rows) + self.from_body(now, stray)
        return np.hstack([field, *(currents[source] for source in self.declared)])

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        sensor = super().reading(ideal[:, :3], rows, stated)
        if not self.declared:
            return sensor
        assert isinstance(sensor, Magnetometer)
        labels = [
            f"{self.name}_{source}_{number + 1}"
            for source in self.declared
            for number in range(len(self.couplings[source]))
        ]
        return replace(sensor, disturbances=ideal[:, 3:], disturbance_labels=tuple(labels))

    def _currents(self, source: str, now: Instants) -> Floats:
        if source == "panels":
            return self.panels.currents(now)
        if source == "torquers":
            return now.states.dipole
        if source == "payload":
            return (np.searchsorted(self.switched_s, now.seconds)[:, None] % 2).astype(float)
        # A motor's current gives the torque that is wanted, and makes up for the friction.
        momentum = now.states.wheel_momentum
        torque = (momentum - now.flight.at(now.seconds - _TORQUE_OVER_S).wheel_momentum) / _TORQUE_OVER_S
        return momentum + _SPIN_DOWN_S * torque


def _dipole_directions(axes: Floats, bearings: Floats) -> Floats:
    """The direction of the field of a dipole along each of `axes`, seen from each of `bearings`."""
    return unit(3 * bearings * dot(bearings, axes)[:, None] - axes)
