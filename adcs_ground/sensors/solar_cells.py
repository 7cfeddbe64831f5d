"""Solar cells as coarse Sun sensors. Each cell is a measurement of its own, so one lit face is of use."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.frames import lvlh_to_gcrf
from adcs_ground.rotations import apply, dot, norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Comparison, Drift, Motion, Projections, Reads, Term, Terms

_CLOUD = Term("cloud", 1, 0.3, drift=Drift(400.0, 0.3, 1.0), ageing=0.1)
"""The relative change of the albedo."""
_CLOUD_TILT = Term("cloud_tilt", 2, 0.0, drift=Drift(200.0, 0.08, 0.5))
"""Uneven cloud turns the earthshine: radians along the orbit and across it. Without this the fit would
take the Earth's light for a precise nadir sensor."""
_CLEAR_OF_ZERO = 2.0  # sigmas. Nearer zero a reading's noise is cut off, and its mean is too high.


@dataclass(frozen=True, kw_only=True, eq=False)
class SolarCells(Sensor):
    """Reads full_scale (1 + gain) (sunlight cos(incidence) + earthshine): (N, cells), in any unit."""

    normals: Floats
    full_scale: float | None = None
    """The reading at normal incidence at 1 AU. None has it estimated."""
    albedo: float = 0.3
    half_field_of_view: float = np.pi / 2

    kind = "solar_cells"
    unit = ("", 1.0)
    fails_whole = False

    @property
    def scale(self) -> float:
        """`full_scale`, or failing that a guess from the brightest readings."""
        if self.full_scale is not None:
            return self.full_scale
        lit = self.values[self.values > 0]
        return float(np.quantile(lit, 0.98)) if len(lit) else 1.0

    def terms(self) -> tuple[Term, ...]:
        gain = Term("gain", self.width, 0.07, ageing=0.01)
        return (gain, _CLOUD, _CLOUD_TILT) if self.albedo else (gain,)

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        references, least_cosine = motion.references, np.cos(self.half_field_of_view)
        sun_body = motion.to_body(references.sun_gcrf)
        direct = (sun_body @ self.normals.T > least_cosine) * references.sunlight[:, None]
        light = direct[:, :, None] * sun_body[:, None, :]
        gains = self.scale * (1 + terms.get("gain", np.zeros(self.width)))
        jacobians = {}
        if self.albedo:
            from adcs_ground.environment.earthshine import earthshine

            glow = earthshine(motion.to_body(references.position_gcrf), sun_body, self.normals, least_cosine)
            glow *= self.albedo * references.solar_flux[:, None, None]
            light += glow * (1 + terms.get("cloud", np.zeros(1)))[..., None]
            if "cloud" in terms:
                jacobians["cloud"] = (gains * dot(glow, self.normals))[:, :, None]
            if "cloud_tilt" in terms:
                level = lvlh_to_gcrf(references.position_gcrf, references.velocity_gcrf)[:, :, :2]
                level_body, strength = motion.body_to_gcrf.mT @ level, norm(glow)[:, :, None]
                light += strength * apply(level_body, terms["cloud_tilt"])[:, None]
                jacobians["cloud_tilt"] = strength * ((gains[:, None] * self.normals) @ level_body)
        irradiance = dot(light, self.normals)
        jacobians["attitude"] = np.cross(gains[:, None] * self.normals, light)
        if "gain" in terms:
            jacobians["gain"] = irradiance[:, :, None] * (self.scale * np.eye(self.width))
        predicted = gains * irradiance
        # The air bends and dims the Sun at the edge of the shadow, and the orbit's error moves that edge.
        penumbra = (references.sun_visible > 0) & (references.sun_visible < 1)
        residuals = np.where(penumbra[:, None], np.nan, self.values - predicted)
        return Comparison(residuals, jacobians, predicted > _CLEAR_OF_ZERO * (self.sigma or 0.0), sun_body)

    def projections(self, references: References) -> list[Projections]:
        values = np.where(references.sun_visible[:, None] < 1, np.nan, self.values / self.scale)
        if self.half_field_of_view < np.pi / 2:  # a dark cell may then be facing the Sun after all
            values[values < np.cos(self.half_field_of_view) / 2] = np.nan
        light = references.sun_gcrf * references.solar_flux[:, None]
        return [Projections(Reads.LIGHT, self.normals, light, values, 1 / self.scale)]

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        return replace(
            self,
            values=self.values / (1 + terms.get("gain", 0.0)),
            normals=self.normals @ sensor_to_body.T,
            full_scale=self.scale,
            albedo=max(self.albedo * (1 + float(np.mean(terms.get("cloud", 0.0)))), 0.0),
        )
