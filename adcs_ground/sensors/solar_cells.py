"""Solar cells as coarse Sun sensors. Each cell is a measurement of its own, so one lit face is of use.

The model is equations (14) to (16).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground import constants as const
from adcs_ground import parallel
from adcs_ground.arrays import Floats, Mask
from adcs_ground.environment.references import References
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.rotations import apply, dot, norm, perpendiculars, unit
from adcs_ground.sensors import cell_eclipses, cell_optics, cell_survey
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.cell_survey import DirectLight
from adcs_ground.sensors.cell_terms import CLOUD_TERMS, cell_terms
from adcs_ground.sensors.model import (
    CellOptics,
    Comparison,
    FilterModel,
    Misfit,
    Motion,
    Projections,
    Reads,
    ShadowEdges,
    Target,
    Term,
    Terms,
)
from adcs_ground.sensors.samples import LIT_SIGMAS, VectorSamples
from adcs_ground.statistics import in_blocks
from adcs_ground.time import seconds_since

_BRIGHTEST = 0.98  # the quantile of the lit readings that stands for full scale; the rest may be spikes
_GUESSED_GAIN = 0.5  # the relative sigma of that guess
_WELL_LIT = 0.3  # of full scale: more than earthshine gives
_UNTHROTTLED = 0.6  # the quantile of the common gain that is usual, since throttling only lowers it
_LOG_RANGE = 4.0  # the common gain stays within a factor of 50, so that it cannot overflow
_TWILIGHT = 0.2  # from low orbit, lit ground is in view until the Sun is about this far (rad) below level
_OPPOSITE = 1e-6  # two normals are opposite if their cosine is within this of −1, which is 0.08°
_HEMISPHERE = 0.01  # a cell sees half the sky if the cosine at the edge of its view is below this


@dataclass(frozen=True, kw_only=True, eq=False)
class SolarCells(Sensor):
    """Reads gain × (sunlight × response to its incidence + earthshine) + dark: (N, cells), in any unit."""

    normals: Floats
    """(cells, 3): unit vectors in body axes."""
    full_scale: float | None = None
    """The reading at normal incidence at 1 AU. None has it estimated."""
    albedo: float = 0.3
    half_field_of_view: float = np.pi / 2
    """As it was stated."""
    found_edge: float = np.pi / 2
    """The incidence beyond which the readings show no direct light."""
    floor: float = -np.inf
    """The value at which the readings are cut off, if they are."""
    shadowed: Mask | None = None
    """(N, cells): readings that were taken with the Sun where the cell is in a shadow."""
    warmth: Floats | None = None
    """(N, cells, lags): the sunlight that each cell has had lately. See `cell_optics.recent_light`."""

    kind = "solar_cells"
    target = Target.SUN
    per_sample = ("times", "values", "shadowed", "warmth")
    unit = ("", 1.0)
    fails_whole = False
    has_scalar_channels = True
    simple_model = False
    surveyed = ("found_edge",)

    @property
    def scale(self) -> float:
        """`full_scale`, or failing that a guess from the brightest readings."""
        if self.full_scale is not None:
            return self.full_scale
        lit = self.values[self.values > 0]
        return float(np.quantile(lit, _BRIGHTEST)) if len(lit) else 1.0

    @property
    def edge(self) -> float:
        """The largest incidence, in radians, at which a cell sees light."""
        return min(self.half_field_of_view, self.found_edge)

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels or tuple(f"cell {number}" for number in range(1, self.width + 1))

    @property
    def channel_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def own_readings(self) -> Floats:
        return self.values

    @property
    def axes_key(self) -> tuple[str, Floats]:
        return "normals", self.normals if self.stated_to_body is None else self.normals @ self.stated_to_body

    def turned(self, turn: Floats) -> Self:
        return replace(self, normals=self.normals @ turn.T)

    def reordered(self, order: Sequence[int]) -> Self:
        return replace(self, normals=self.normals[list(order)])

    def without_channels(self, names: Sequence[str]) -> Self:
        kept = ~np.isin(self.names, names)
        labels = tuple(name for name in self.names if name not in names)
        return replace(
            self,
            values=self.values[:, kept],
            normals=self.normals[kept],
            labels=labels,
            shadowed=None,
            warmth=None,
        )

    @property
    def fully_specified(self) -> bool:
        return self.sigma is not None and self.full_scale is not None

    @property
    def typical_noise(self) -> float:
        return const.CELL_NOISE * self.scale

    def smooth_readings(self) -> Floats:
        return np.where(self.values > self.typical_noise, self.values, np.nan)

    def reference_points(self) -> dict[str, float]:
        return {"full_scale": self.scale}

    def with_reference_points(self, stored: Mapping[str, float]) -> Self:
        return replace(self, full_scale=self.full_scale or stored.get("full_scale"))

    def on_scale_of(self, other: Self) -> Self:
        if self.scale == other.scale:
            return self
        return replace(self, values=self.values * (other.scale / self.scale), full_scale=other.scale)

    def in_context(self, noise: float, others: Sequence[Sensor]) -> Self:
        least = np.nanmin(self.values, initial=np.inf)
        is_clipped = (
            np.count_nonzero(self.values == least) >= const.LEAST_COUNT and least < self.typical_noise
        )
        return replace(self, floor=float(least)) if is_clipped else self

    def currents(self) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        return {self.name: (self.values, self.names)}

    def terms(self) -> tuple[Term, ...]:
        return cell_terms(self.names, self.scale, with_earthshine=self.albedo > 0)

    def prepared(self, first: Prepared, references: References) -> Prepared:
        """Take the dark offsets from the readings in the Earth's shadow."""
        night = self.values[references.sun_visible == 0]
        night = night[np.isfinite(night).all(axis=1)]
        if len(night) < const.LEAST_COUNT or "dark" not in first.terms:
            return first
        dark = np.median(night, axis=0)
        # Much light in the Earth's shadow is no dark offset, but a wrong clock or orbit.
        dark = np.where(np.abs(dark) < const.FLAW_WIDEST * const.CELL_DARK * self.scale, dark, 0.0)
        return replace(first, terms=first.terms | {"dark": dark})

    def shadow_edges(self, references: References) -> ShadowEdges | None:
        """Cells that leave part of the sky unseen give none, since a turn of the body would look like one."""
        if not cell_eclipses.see_whole_sky(self.normals, self.edge):
            return None
        return cell_eclipses.find_edges(references, np.nan_to_num(self.values).max(axis=1) / self.scale)

    def filter_model(self, prepared: Prepared) -> FilterModel:
        """The filter follows the gain that the cells share."""
        noise = float(np.sqrt(prepared.noise**2 + prepared.variance("gain", "alignment") * self.scale**2))
        if not (prepared.scale_is_guessed or "gain" in prepared.terms):
            return FilterModel(noise)
        return FilterModel(noise, np.array([[_GUESSED_GAIN**2]]), const.FILTER_GAIN_WALK * self.calibrate)

    def filtered(self, prepared: Prepared, states: Floats) -> tuple[Prepared, Terms]:
        if not states.shape[1]:
            return prepared, {}
        gains, usual = 1 + states[:, 0], 1.0
        lit = (np.nan_to_num(self.values).max(axis=1) > _WELL_LIT * self.scale) & np.isfinite(gains)
        if prepared.scale_is_guessed and lit.any():
            usual = max(float(np.quantile(gains[lit], _UNTHROTTLED)), _WELL_LIT)
        common = np.log(np.fmax(gains / usual, const.DEEPEST_THROTTLING))[:, None]
        return replace(prepared, sensor=replace(self, full_scale=self.scale * usual)), {"common_gain": common}

    def reading_per_radian(self, references: References) -> float:
        return self.scale

    def normals_with(self, terms: Terms) -> Floats:
        """(cells, 3): the normals, each tilted by its own two components of `normal_error`."""
        if "normal_error" not in terms:
            return self.normals
        return unit(self.normals + apply(self._tilt_axes(), terms["normal_error"].reshape(-1, 2)))

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        references, normals = motion.references, self.normals_with(terms)
        sun_body = motion.to_body(references.sun_gcrf)
        cosines = sun_body @ normals.T
        response = cell_optics.response(cosines, self.edge, terms.get("response"))
        sunlight, (own_gain, common_gain) = references.sunlight[:, None], self._gains(terms)
        gains, irradiance = own_gain * common_gain, sunlight * response.value
        # The irradiance's gradient with respect to each normal. Turning the body turns the normals.
        gradient = (sunlight * response.derivative)[:, :, None] * sun_body[:, None, :]
        jacobians, clouds = {}, np.zeros(1)
        if self.albedo:
            by_normal, by_pattern = self._earthshine(motion, sun_body, normals)
            irradiance, gradient = irradiance + by_pattern[..., 0], gradient + by_normal
            # The clouds' light is in no other term's Jacobian. If it were, the fit would raise the gains in
            # order to explain the readings with fewer clouds.
            for name in (one for one in CLOUD_TERMS if one in terms):
                jacobians[name] = gains[..., None] * by_pattern[..., CLOUD_TERMS[name]]
                clouds = clouds + apply(jacobians[name], terms[name])
        gradient *= gains[..., None]
        jacobians["attitude"] = np.cross(normals, gradient)
        jacobians["gain"] = (self.scale * common_gain * irradiance)[..., None]
        if "warming" in terms and self.warmth is not None:
            jacobians["warming"] = jacobians["gain"] * self.warmth
        jacobians["common_gain"] = (gains * irradiance)[..., None]
        jacobians["dark"] = np.ones((self.width, 1))
        if "response" in terms:
            jacobians["response"] = (gains * sunlight)[..., None] * response.basis
        if "normal_error" in terms:
            axes = self._tilt_axes()
            axes = axes - normals[:, :, None] * (normals[:, None] @ axes)
            axes *= dot(normals, self.normals)[:, None, None]
            jacobians["normal_error"] = (gradient.swapaxes(0, 1) @ axes).swapaxes(0, 1)
        held = tuple(
            (jacobians[name], terms[name][..., None, :]) for name in CLOUD_TERMS if name in jacobians
        )
        predicted = gains * irradiance + clouds + terms.get("dark", 0.0)
        # The air bends and dims the Sun at the edge of the shadow, and the orbit's error moves that edge.
        penumbra = (references.sun_visible > 0) & (references.sun_visible < 1)
        residuals = np.where(penumbra[:, None], np.nan, self.values - predicted)
        informative = irradiance > 0
        if "dark" in terms:  # a few of the readings in the dark are enough for that term
            informative[:: const.DARK_STRIDE] = True
        misfits = None
        if self.sigma and (clipped := self.values <= self.floor).any():
            misfits, telling = cell_optics.allow_for_clipping(clipped, self.sigma, residuals, jacobians)
            informative &= telling
        unmodelled = self._unmodelled(cosines, sunlight)
        if (
            unmodelled.any()
        ):  # a shadow or an edge only takes light away, so too much light is a contradiction
            most = predicted + gains * sunlight * (cosines - response.value)
            unmodelled &= ~(self.values > most + const.TOO_BRIGHT * self.scale)
        return Comparison(residuals, jacobians, informative, sun_body, unmodelled, misfits, held)

    def revised(self, misfit: Misfit) -> Self:
        """Find the edge of the field of view and the shadows."""
        if not self.calibrate:
            return self
        light = self.direct_light(misfit)
        edge = cell_survey.find_edge(light, self.half_field_of_view)
        shadowed = cell_survey.find_shadows(light, cell_survey.transmission(light, edge))
        sunlight = light.cosines.clip(min=0) * misfit.motion.references.sunlight[:, None]
        sunlight[~misfit.fitted] = sunlight[misfit.fitted].mean(axis=0) if misfit.fitted.any() else 0.0
        warmth = cell_optics.recent_light(seconds_since(self.times, self.times[0]), sunlight)
        return replace(self, found_edge=edge, shadowed=shadowed, warmth=warmth)

    def sees_target(self, motion: Motion) -> Mask:
        """The cone around one lit face meets that around another direction twice. A second lit face decides
        between the two, and so do dark faces that see half of the sky."""
        cosines = motion.to_body(motion.references.sun_gcrf) @ self.normals.T
        is_lit = (cosines > np.cos(self.edge)) & ~self._unmodelled(cosines, np.ones(1))
        return (is_lit.sum(axis=1) >= 1 + (self.edge < np.pi / 2)) & super().sees_target(motion)

    def consider_errors(self, misfit: Misfit) -> list[Floats]:
        """A cell with the Sun near the plane of its face cannot tell a little sunlight from earthshine. That
        counts where it lasts, since no turning of the body then averages it out."""
        sun_body = misfit.motion.to_body(misfit.motion.references.sun_gcrf)
        is_lit = (misfit.motion.references.sun_visible > 0) & misfit.fitted
        grazing = (np.abs(sun_body @ self.normals.T) < np.sin(2 * const.CELL_EDGE_MARGIN)) & is_lit[:, None]
        return [
            const.GRAZING_ERROR * np.cross(normal, sun_body) * rows[:, None]
            for normal, rows in zip(self.normals, grazing.T, strict=True)
            if 2 * np.count_nonzero(rows) > np.count_nonzero(is_lit)
        ]

    def optics(self, misfit: Misfit) -> CellOptics | None:
        if not self.calibrate:
            return None
        incidences = np.radians(np.arange(91.0))
        curve = cell_optics.response(np.cos(incidences), self.edge, misfit.terms.get("response")).value
        shadows = cell_survey.shadow_map(self.direct_light(misfit), self.edge, self.shadowed)
        return CellOptics(self.names, self.edge, incidences, curve.clip(min=0), *shadows)

    def direct_light(self, misfit: Misfit) -> DirectLight:
        """It leaves the fitted gains, normals and clouds out, because they would have taken up part of a
        shadow."""
        motion, terms = misfit.motion, misfit.terms
        sun_body, normals = motion.to_body(motion.references.sun_gcrf), self.normals
        cosines, glow = sun_body @ normals.T, np.zeros(self.values.shape)

        def glow_at(rows: slice) -> Floats:
            return self._earthshine(motion[rows], sun_body[rows], normals)[1][..., 0]

        blocks = in_blocks(slice(0, len(cosines))) if self.albedo else []
        for rows, own in zip(blocks, parallel.in_order(glow_at, blocks, len(blocks) > 1), strict=True):
            glow[rows] = own
        lit = (cosines > 0) & (motion.references.sun_visible == 1)[:, None] & misfit.fitted[:, None]
        received = np.where(lit, (self.values - terms.get("dark", 0.0)) / self.scale - glow, np.nan)
        by_attitude = (misfit.attitude_sigma[:, None] ** 2 / 3 + const.CELL_NORMAL_RAD**2) * np.maximum(
            1 - cosines**2, 0
        )
        noise = min(misfit.sigma, self.typical_noise) / self.scale
        sigma = np.sqrt(noise**2 + (const.CLOUD * glow) ** 2 + by_attitude)
        return DirectLight(sun_body, cosines, received / motion.references.solar_flux[:, None], sigma)

    def without_flaws(self, motion: Motion, terms: Terms) -> Self:
        comparison = replace(self, sigma=None).compare(motion, terms)
        own_gain, common_gain = replace(self, warmth=None)._gains(terms)
        cosines = motion.to_body(motion.references.sun_gcrf) @ self.normals_with(terms).T
        ideal = motion.references.sunlight[:, None] * np.where(cosines > np.cos(self.edge), cosines, 0.0)
        values = own_gain * ideal + comparison.residuals / common_gain + terms.get("dark", 0.0)
        values = np.where(comparison.unmodelled, np.nan, values)  # type: ignore[arg-type]
        return replace(self, values=values, albedo=0.0)

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        return replace(
            self,
            values=(self.values - terms.get("dark", 0.0)) / (1 + terms.get("gain", 0.0)),
            normals=self.normals_with(terms) @ sensor_to_body.T,
            full_scale=self.scale,
            warmth=None,
            half_field_of_view=self.edge,
            albedo=max(self.albedo * (1 + float(np.mean(terms.get("cloud", 0.0)))), 0.0),
        )

    def projections(self, references: References) -> list[Projections]:
        values = np.where(references.sun_visible[:, None] < 1, np.nan, self.values / self.scale)
        if self.half_field_of_view < np.pi / 2:  # a dark cell may then be facing the Sun after all
            values[values < np.cos(self.half_field_of_view) / 2] = np.nan
        light = references.sun_gcrf * references.solar_flux[:, None]
        return [Projections(Reads.LIGHT, self.normals, light, values, 1 / self.scale, self.albedo)]

    def vector_samples(
        self, references: References, others: Sequence[Sensor], *, past_only: bool = False
    ) -> list[VectorSamples]:
        """Babcock's (6) to (8): opposite cells give a signed cosine; a lone cell counts when surely lit."""
        assert self.sigma is not None and self.full_scale is not None
        light = self.values / (self.full_scale * references.solar_flux[:, None])
        light[references.sun_visible < 1] = np.nan
        # Earthshine that no calibration took out counts as noise, at its greatest size.
        day = np.maximum(_TWILIGHT - dot(references.sun_gcrf, references.nadir_gcrf), 0)
        glow = self.albedo * day * (EARTH_RADIUS / norm(references.position_gcrf)) ** 2
        noise, edge = self.sigma / self.full_scale, np.cos(self.half_field_of_view)
        samples, left = [], list(range(len(self.normals)))
        while left:
            cell = left.pop(0)
            normal, cosine = self.normals[cell], light[:, cell]
            opposite = [other for other in left if normal @ self.normals[other] < _OPPOSITE - 1]
            if opposite and edge < _HEMISPHERE:
                left.remove(opposite[0])
                cosine, sigma = cosine - light[:, opposite[0]], np.hypot(noise * np.sqrt(2), glow)
            else:
                cosine = np.where(cosine > edge + glow + LIT_SIGMAS * noise, cosine, np.nan)
                sigma = np.hypot(noise, glow)
            axes = np.tile(normal, (len(light), 1))
            samples.append(VectorSamples(np.arange(len(light)), axes, references.sun_gcrf, sigma, cosine))
        return samples

    def _gains(self, terms: Terms) -> tuple[Floats, Floats]:
        """Each cell's reading in full Sun, and the factor that is common to all the cells."""
        own = self.scale * (1 + terms.get("gain", np.zeros(self.width)))
        if "warming" in terms and self.warmth is not None:
            own = own + self.scale * (self.warmth @ terms["warming"])
        return own, np.exp(np.clip(terms.get("common_gain", np.zeros(1)), -_LOG_RANGE, 1.0))

    def _tilt_axes(self) -> Floats:
        return np.stack(perpendiculars(self.normals), axis=-1)

    def _unmodelled(self, cosines: Floats, sunlight: Floats) -> Mask:
        """The readings that are in a shadow, or too near the edge of the view or beyond it, to be
        predicted."""
        unmodelled = np.zeros(cosines.shape, dtype=bool) if self.shadowed is None else self.shadowed
        if self.edge < np.pi / 2:
            unmodelled = unmodelled | ((cosines > 0) & (cosines < np.cos(self.edge - const.CELL_EDGE_MARGIN)))
        return unmodelled & (sunlight > 0)

    def _earthshine(self, motion: Motion, sun_body: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Equation (16), at the stated albedo. See `earthshine` for the two arrays."""
        from adcs_ground.environment.earthshine import earthshine

        references = motion.references
        position = motion.to_body(references.position_gcrf)
        velocity = motion.to_body(references.velocity_gcrf)
        by_normal, by_pattern = earthshine(position, velocity, sun_body, normals, np.cos(self.edge))
        strength = self.albedo * references.solar_flux[:, None, None]
        return by_normal * strength, by_pattern * strength
