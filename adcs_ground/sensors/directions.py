"""Sensors that measure a direction: (N, 3) unit vectors, with `sigma` in radians about each axis."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.rotations import angle_between, apply, dot, norm, perpendiculars, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import ALONG_TRACK, Comparison, Motion, Projections, Reads, Target, Terms


def nadir_and_rate(references: References, terms: Terms) -> tuple[Floats, Floats]:
    """The nadir in GCRF, allowing for the orbit's along-track error, and its rate of change."""
    position = references.position_gcrf + references.velocity_gcrf * terms.get("along_track", 0.0)
    nadir, velocity = -unit(position), references.velocity_gcrf
    return nadir, (nadir * dot(nadir, velocity)[:, None] - velocity) / norm(position)[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Direction(Sensor):
    """A sensor of one whole direction. A subclass only has to define `kind` and `target_gcrf`."""

    @property
    def width(self) -> int:
        return 2

    @property
    def measured_body(self) -> Floats:
        return self.values

    def target_gcrf(self, references: References) -> Floats:
        """Where the thing it looks at is; NaN when that cannot be seen."""
        raise NotImplementedError

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        return self._compare_with(motion.to_body(self.target_gcrf(motion.references)))

    def projections(self, references: References) -> list[Projections]:
        target = self.target_gcrf(references)
        return [Projections(Reads.VECTOR, np.eye(3), np.nan_to_num(target), self.measured_body + 0 * target)]

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        return replace(self, values=self.values @ sensor_to_body.T)

    def _across(self) -> Floats:
        return np.stack(perpendiculars(self.measured_body), axis=1)

    def _compare_with(self, predicted_body: Floats) -> Comparison:
        across = self._across()
        # As angles, not sines, or the opposite direction would fit perfectly too.
        shrinkage = np.maximum(np.sinc(angle_between(self.measured_body, predicted_body) / np.pi), 1e-9)
        residuals = -apply(across, predicted_body) / shrinkage[:, None]
        source = np.nan_to_num(predicted_body)
        return Comparison(residuals, {"attitude": np.cross(across, source[:, None])}, source_body=source)


@dataclass(frozen=True, kw_only=True, eq=False)
class SunVector(Direction):
    kind = "sun_vector"
    target = Target.SUN
    false_readings_hint = "A Sun sensor can take the lit Earth, or a reflection, for the Sun."

    def target_gcrf(self, references: References) -> Floats:
        return np.where(references.sun_visible[:, None] > 0, references.sun_gcrf, np.nan)


@dataclass(frozen=True, kw_only=True, eq=False)
class NadirVector(Direction):
    kind = "nadir_vector"
    target = Target.NADIR
    shared_terms = (ALONG_TRACK,)

    def target_gcrf(self, references: References) -> Floats:
        return references.nadir_gcrf

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        nadir, rate = nadir_and_rate(motion.references, terms)
        comparison = self._compare_with(motion.to_body(nadir))
        if "along_track" in terms:
            comparison.jacobians["along_track"] = apply(self._across(), motion.to_body(rate))[:, :, None]
        return comparison


@dataclass(frozen=True, kw_only=True, eq=False)
class StarVector(Direction):
    star_gcrf: Floats
    """(N, 3) unit vectors."""

    kind = "star_vector"
    per_sample = ("times", "values", "star_gcrf")

    @property
    def stars_gcrf(self) -> Floats:
        return self.star_gcrf

    def target_gcrf(self, references: References) -> Floats:
        return self.star_gcrf
