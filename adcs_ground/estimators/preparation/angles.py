"""The angle between the field and any other direction is the same in the body as in space, at any
attitude."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.observations import Observations
from adcs_ground.rotations import angle_between, norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import Reads, Target
from adcs_ground.time import SECOND


@dataclass(frozen=True)
class Angles:
    """For the N samples of a sensor that measures G directions. NaN where a sample shows nothing."""

    measured: Floats
    """(G, N, 3), in body axes."""
    field_body: Floats
    """(N, 3), as it was measured."""
    expected: Floats
    """(G, N): the angles in space."""


def calibrated_field(prepared: Iterable[Prepared]) -> Sensor | None:
    """The first magnetometer, as far as the field's strength has calibrated it."""
    fields = (
        first
        for first in prepared
        if first.sensor.target is Target.FIELD and not first.sensor.dead_channels and np.sum(~first.wild) > 1
    )
    return next((first.sensor.corrected(first.terms, np.eye(3))[~first.wild] for first in fields), None)


def angles_to_field(observations: Observations, field: Sensor, sensor: Sensor) -> Angles | None:
    """None if the sensor measures no whole vector."""
    if not (vectors := whole_vectors(observations, sensor)):
        return None
    references, measured = map(np.array, zip(*vectors, strict=True))
    expected = angle_between(references, observations.references.field_gcrf[observations.epochs_of(sensor)])
    measured = np.where(norm(measured)[..., None] > 0, measured, np.nan)
    return Angles(measured, directions_at(field, sensor.times), expected)


def whole_vectors(observations: Observations, sensor: Sensor) -> list[tuple[Floats, Floats]]:
    """For each that the sensor measures: its (N, 3) reference in GCRF, and its readings in body axes."""
    return [
        (group.reference_gcrf, group.values @ group.axes)
        for group in sensor.projections(observations.references[observations.epochs_of(sensor)])
        if np.linalg.matrix_rank(group.axes) == 3
        and (group.reads != Reads.LIGHT or norm(group.axes.sum(axis=0)) <= 0.1)
    ]


def directions_at(field: Sensor, times: Times) -> Floats:
    """Between neighbouring samples; NaN where they are too far apart to tell."""
    after = np.clip(np.searchsorted(field.times, times), 1, len(field.times) - 1)
    start = field.values[after - 1]
    stop = field.values[after]
    step = field.times[after] - field.times[after - 1]
    share = (times - field.times[after - 1]) / step
    near = (angle_between(start, stop) < 0.8) & (step < 60 * SECOND) & (share > 0) & (share < 1)
    return np.where(
        (near | (share == 0) | (share == 1))[:, None], start + share[:, None] * (stop - start), np.nan
    )
