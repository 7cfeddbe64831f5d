"""Actuators."""

from dataclasses import dataclass

from adcs_ground.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Wheels(Sensor):
    """(N, 3): the wheels' total momentum in body axes, N m s; linear between samples."""

    kind = "wheels"
    measures = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Magnetorquers(Sensor):
    """(N, 3): the dipole in body axes, A m²; held until the next sample."""

    kind = "magnetorquers"
    measures = False
