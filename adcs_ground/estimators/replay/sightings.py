"""Each sensor's readings as directions seen in the body, beside the same directions in GCRF."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.environment.references import References
from adcs_ground.estimators.replay.horizon_nadir import nadir_vectors
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, norm, to_matrix, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.directions import NadirVector, StarVector, SunVector
from adcs_ground.sensors.horizon import HorizonCrossing
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.star_tracker import StarTracker
from adcs_ground.sensors.sun_slit import SunSlit
from adcs_ground.spacecraft import Spacecraft

_LIT_SIGMAS = 4.0
_LEAST_SPREAD = 0.05  # of lit normals: the smallest eigenvalue of Σ n nᵀ for which they fix a direction


@dataclass(frozen=True)
class Sightings:
    """Unit vectors, at most one an epoch. With `cosine`, only the part along the axis `body` is read."""

    sensor: Sensor
    epochs: Ints
    body: Floats
    gcrf: Floats
    sigma: Floats
    """Of one component."""
    cosine: Floats | None = None

    def __getitem__(self, rows: Ints | Mask | slice) -> "Sightings":
        cosine = None if self.cosine is None else self.cosine[rows]
        return Sightings(
            self.sensor, self.epochs[rows], self.body[rows], self.gcrf[rows], self.sigma[rows], cosine
        )

    def between(self, first: int, last: int) -> "Sightings":
        """From epoch `first` up to `last`."""
        return self[slice(*np.searchsorted(self.epochs, [first, last]))]


def count_directions(observations: Observations) -> int:
    """How many different directions the sensors can see at once."""
    kinds = [Magnetometer, NadirVector, (SunVector, SunSlit, SolarCells)]
    sensors = [one for one in observations.sensors if len(one.times) and _gives_a_vector(one)]
    count = sum(any(isinstance(one, kind) for one in sensors) for kind in kinds)  # type: ignore[arg-type]
    count += bool(observations.of_type(HorizonCrossing) and observations.of_type(SunSlit))
    return count + len(observations.of_type(StarVector)) + 3 * len(observations.of_type(StarTracker))


def lacks_steady_direction(observations: Observations, spacecraft: Spacecraft) -> str | None:
    """With no gyro, a rate is first found from how some direction moves in the body."""
    steady = [one for one in observations.sensors if not isinstance(one, SunSlit | HorizonCrossing)]
    if count_directions(observations.with_sensors(steady)):
        return None
    return "a magnetometer, or another sensor of a whole direction"


def of_sensors(observations: Observations) -> list[Sightings]:
    found = [
        part for sensor in observations.sensors if len(sensor.times) for part in _of(sensor, observations)
    ]
    usable = [part[np.isfinite(part.body.sum(axis=1) + part.sigma)] for part in found]
    return [part for part in usable if len(part.epochs)]


def as_vectors(sightings: list[Sightings]) -> list[Sightings]:
    vectors = [part for part in sightings if part.cosine is None]
    for sensor in dict.fromkeys(part.sensor for part in sightings if part.cosine is not None):
        vectors.append(_sun_from_cosines([part for part in sightings if part.sensor is sensor]))
    return [part for part in vectors if len(part.epochs)]


def _gives_a_vector(sensor: Sensor) -> bool:
    return not isinstance(sensor, SolarCells) or np.linalg.matrix_rank(sensor.normals, tol=0.1) == 3


def _of(sensor: Sensor, observations: Observations) -> Iterator[Sightings]:
    if not sensor.measures or sensor.sigma is None:
        return
    epochs, values = observations.epochs_of(sensor), sensor.values
    references, sigma = observations.references[epochs], np.full(len(epochs), sensor.sigma)
    if isinstance(sensor, Magnetometer):
        field = references.field_gcrf
        yield Sightings(sensor, epochs, unit(values), unit(field), sigma / norm(field))
    elif isinstance(sensor, SunVector):
        yield Sightings(sensor, epochs, unit(values), references.sun_gcrf, sigma)[references.sun_visible > 0]
    elif isinstance(sensor, NadirVector):
        yield Sightings(sensor, epochs, unit(values), references.nadir_gcrf, sigma)
    elif isinstance(sensor, StarVector):
        yield Sightings(sensor, epochs, unit(values), sensor.star_gcrf, sigma)
    elif isinstance(sensor, SunSlit):  # Bar-Itzhack and Harman's (3.a)
        sine = np.sin(values)
        sun = np.c_[sine * np.cos(sensor.azimuth), sine * np.sin(sensor.azimuth), np.cos(values)]
        yield Sightings(sensor, epochs, sun, references.sun_gcrf, sigma)
    elif isinstance(sensor, StarTracker):  # each angle is seen by two of the three axes
        for axis, seen in zip(np.eye(3), np.moveaxis(to_matrix(values), -1, 0), strict=True):
            yield Sightings(sensor, epochs, np.tile(axis, (len(epochs), 1)), seen, sigma * np.sqrt(2))
    elif isinstance(sensor, SolarCells):
        yield from _cosines(sensor, epochs, references)
    elif isinstance(sensor, HorizonCrossing):
        for slit in observations.of_type(SunSlit)[:1]:
            rows, *vectors = nadir_vectors(sensor, slit, references)
            yield Sightings(sensor, epochs[rows], *vectors)


def _cosines(cells: SolarCells, epochs: Ints, references: References) -> Iterator[Sightings]:
    """Babcock's (6) to (8): opposite cells give a signed cosine; a lone one counts when surely lit."""
    assert cells.sigma is not None and cells.full_scale is not None
    light = cells.values / (cells.full_scale * references.solar_flux[:, None])
    # Earthshine that no calibration took out counts as noise, at its greatest size.
    day = np.maximum(-dot(references.sun_gcrf, references.nadir_gcrf) + 0.2, 0)
    glow = cells.albedo * day * (EARTH_RADIUS / norm(references.position_gcrf)) ** 2
    noise, edge = cells.sigma / cells.full_scale, np.cos(cells.half_field_of_view)
    left = list(range(len(cells.normals)))
    while left:
        cell = left.pop(0)
        normal, cosine = cells.normals[cell], light[:, cell]
        opposite = [other for other in left if normal @ cells.normals[other] < 1e-6 - 1 and edge < 0.01]
        if opposite:
            left.remove(opposite[0])
            cosine, sigma = cosine - light[:, opposite[0]], np.hypot(noise * np.sqrt(2), glow)
            usable = np.isfinite(cosine)
        else:
            sigma, usable = np.hypot(noise, glow), cosine > edge + glow + _LIT_SIGMAS * noise
        axes = np.tile(normal, (len(epochs), 1))
        yield Sightings(cells, epochs, axes, references.sun_gcrf, sigma, cosine)[
            usable & (references.sun_visible == 1)
        ]


def _sun_from_cosines(parts: list[Sightings]) -> Sightings:
    epochs = np.unique(np.concatenate([part.epochs for part in parts]))
    spread, (pull, gcrf), sigma = (
        np.zeros((len(epochs), 3, 3)),
        np.zeros((2, len(epochs), 3)),
        np.zeros(len(epochs)),
    )
    for part in parts:
        assert part.cosine is not None
        rows = np.searchsorted(epochs, part.epochs)
        spread[rows] += part.body[:, :, None] * part.body[:, None, :]
        pull[rows] += part.body * part.cosine[:, None]
        gcrf[rows], sigma[rows] = part.gcrf, np.maximum(sigma[rows], part.sigma)
    weakest = np.linalg.eigvalsh(spread)[:, 0]
    fixed = (weakest > _LEAST_SPREAD) & (norm(pull) > 0)
    body = unit(np.linalg.solve(spread[fixed], pull[fixed, :, None])[..., 0].astype(float))
    sun = Sightings(parts[0].sensor, epochs, pull, gcrf, sigma)[fixed]
    return replace(sun, body=body, sigma=sun.sigma / np.sqrt(weakest[fixed]))
