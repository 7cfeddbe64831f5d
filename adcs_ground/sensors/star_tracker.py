"""A star tracker. Equation (18)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.rotations import continuous, difference, from_matrix, from_rotvec, multiply, norm, to_matrix
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Comparison, Drift, Misfit, Motion, Projections, Reads, Term, Terms


@dataclass(frozen=True, kw_only=True, eq=False)
class StarTracker(Sensor):
    """(N, 4) unit quaternions, scalar last, body to GCRF. A stated `sigma` is the least about any axis."""

    noise_axes: Floats | None = None
    """(3, 3), by rows in body axes: the axes of the residuals. One of them is the boresight, once it is
    found."""

    kind = "star_tracker"
    can_mirror = False
    false_readings_hint = "A tracker can lock on the wrong stars, above all after it has been blinded."
    surveyed = ("noise_axes",)
    usual_sigma = const.TRACKER_NOISE

    @property
    def frame_rank(self) -> int:
        return 0

    @property
    def width(self) -> int:
        return 3

    @property
    def noise_groups(self) -> tuple[int, ...]:
        return 0, 1, 2

    def smooth_readings(self) -> Floats:
        return 2 * continuous(self.values)

    def alignment_terms(self) -> tuple[Term, ...]:
        drift = Drift(const.TRACKER_DRIFT_TIME_S, const.TRACKER_DRIFT)
        return (Term("alignment_drift", 3, 0.0, "arcsec", const.ARCSECOND, drift),)

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        axes = np.eye(3) if self.noise_axes is None else self.noise_axes
        residuals = difference(motion.quaternions, self.values) - terms.get("alignment_drift", 0.0)
        return Comparison(residuals @ axes.T, {"attitude": axes, "alignment_drift": axes})

    def published_residuals(self, residuals: Floats) -> Floats:
        return residuals if self.noise_axes is None else residuals @ self.noise_axes

    def revised(self, misfit: Misfit) -> Self:
        """Find the boresight, once: it is the principal axis of the residuals' changes from sample to
        sample."""
        changes = np.diff(misfit.residuals[np.isfinite(misfit.residuals).all(axis=1)], axis=0)
        if self.noise_axes is not None or len(changes) < const.LEAST_SAMPLES:
            return self
        sizes = norm(changes)
        changes = changes[sizes <= const.REJECTED_SIGMAS * np.median(sizes)]
        return replace(self, noise_axes=np.linalg.eigh(changes.T @ changes)[1].T)

    def projections(self, references: References) -> list[Projections]:
        # Each body axis as a star. Two of the three see any rotation, hence the √2.
        axes_gcrf = np.moveaxis(to_matrix(self.values), -1, 0)
        return [
            Projections(Reads.VECTOR, np.eye(3), star, np.broadcast_to(axis, star.shape), np.sqrt(2))
            for axis, star in zip(np.eye(3), axes_gcrf, strict=True)
        ]

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        steady = multiply(self.values, from_rotvec(-terms.get("alignment_drift", np.zeros(3))))
        return replace(self, values=multiply(steady, from_matrix(sensor_to_body.T[None])))
