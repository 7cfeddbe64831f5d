"""Actuators. Their readings are taken as known, and drive the dynamics."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import AXES
from adcs_ground.time import seconds_since


def _interpolated(times: Times, known_times: Times, values: Floats) -> Floats:
    wanted, known = seconds_since(times, times[0]), seconds_since(known_times, times[0])
    return np.stack([np.interp(wanted, known, column) for column in values.T], axis=1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Actuator(Sensor):
    measures = False
    senses_attitude = False

    def currents(self) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        return {self.name: (self.values, AXES)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Wheels(Actuator):
    """(N, 3): the wheels' total momentum in body axes, N m s; linear between samples."""

    kind = "wheels"
    stores_momentum = True

    def currents(self) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        """A motor draws current for its friction, which grows with the speed, and for its torque in N m."""
        if len(self.times) < 2:
            return super().currents()
        # From the first value, so that a steady momentum gives zeros and not rounding errors.
        torques = np.gradient(self.values - self.values[0], seconds_since(self.times, self.times[0]), axis=0)
        return super().currents() | {f"{self.name}_torque": (torques, AXES)}

    def forcing(self, times: Times) -> tuple[Floats, float]:
        return _interpolated(times, self.times, self.values), 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Magnetorquers(Actuator):
    """(N, 3): the dipole in body axes, A m²; held until the next sample."""

    kind = "magnetorquers"
    holds_currents = True

    def forcing(self, times: Times) -> tuple[float, Floats]:
        """The dipole is zero after the last time, and before the first sample."""
        edges = np.append(self.times, max(times[-1], self.times[-1]) + 1)
        impulse = np.r_[np.zeros((1, 3)), np.cumsum(self.values * np.diff(edges)[:, None], axis=0)]
        mean = np.diff(_interpolated(times, edges, impulse), axis=0) / np.diff(times)[:, None]
        return 0.0, np.r_[mean, np.zeros((1, 3))]
