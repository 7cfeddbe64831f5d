"""A star tracker."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.rotations import difference, from_matrix, multiply, to_matrix
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import DEGREE, Comparison, Motion, Projections, Reads, Terms


@dataclass(frozen=True, kw_only=True, eq=False)
class StarTracker(Sensor):
    """(N, 4) unit quaternions, scalar last, body to GCRF. `sigma` is the same about each axis."""

    kind = "star_tracker"
    usual_sigma = 0.02 * DEGREE

    @property
    def width(self) -> int:
        return 3

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        return Comparison(difference(motion.quaternions, self.values), {"attitude": np.eye(3)})

    def projections(self, references: References) -> list[Projections]:
        # Each body axis as a star. Two of the three see any rotation, hence the √2.
        axes_gcrf = np.moveaxis(to_matrix(self.values), -1, 0)
        return [
            Projections(Reads.VECTOR, np.eye(3), star, np.broadcast_to(axis, star.shape), np.sqrt(2))
            for axis, star in zip(np.eye(3), axes_gcrf, strict=True)
        ]

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        return replace(self, values=multiply(self.values, from_matrix(sensor_to_body.T[None])))
