"""A three-axis magnetometer. Equations (9) to (12)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.environment.aurora import auroral_axes
from adcs_ground.environment.references import References
from adcs_ground.rotations import apply, cross_matrix, dot, norm, unit
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.field_strength import (
    MagnitudeFit,
    fit_magnitude,
    fit_stray_fields,
    local_scatter,
    magnitude_errors,
)
from adcs_ground.sensors.model import (
    AURORAL_ERROR,
    AXES,
    FIELD_ERROR,
    FIELD_TERMS,
    RING_CURRENT,
    SYMMETRIC_ELEMENTS,
    Comparison,
    Drift,
    FilterModel,
    Misfit,
    Motion,
    Projections,
    Reads,
    Target,
    Term,
    Terms,
)
from adcs_ground.sensors.steps import accumulated_steps, find_steps
from adcs_ground.sensors.three_axis import OWN_AXIS, ThreeAxisSensor
from adcs_ground.statistics import robust_sigma, runs_of
from adcs_ground.time import SECOND, seconds_since

STRAY_FIELD = "stray_field_"
"""A stray field's term is named by this and the name of its source."""
_SUNLIGHT = "sunlight"
_USUAL_MODEL_ERROR = 300e-9  # tesla; IGRF alone can be this far out
_FACES = tuple(sign + axis for sign in "+-" for axis in AXES)
_NT = ("nT", const.NANOTESLA)
BIAS_STEPS = Term(
    "bias_steps", 3, 0.0, *_NT, Drift(np.inf, const.FLAW_WIDEST * const.STRAY_FIELD_T), per_channel=True
)


@dataclass(frozen=True)
class StraySource:
    """Currents whose field moves the readings: some columns of `Magnetometer.currents_seen`."""

    term: Term
    """The field for one unit of each current: x for every current, then y, then z."""
    columns: slice
    held_s: float = 0.0
    """How long each value of the currents is held, if they are commands."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Magnetometer(ThreeAxisSensor):
    """Reads M @ field_body + bias + stray fields: (N, 3), tesla."""

    disturbances: Floats | None = None
    """(N, k): currents or switches, in any unit, that move the reading. NaN where missing."""
    disturbance_labels: tuple[str, ...] = ()
    currents_seen: Floats | None = None
    """(N, j): the disturbances, and the currents of the other sensors and the actuators, at its own tags."""
    stray_sources: tuple[StraySource, ...] = ()
    sunlight_columns: slice | None = None
    """With no solar cells among the sensors, the light on the six faces stands in for the panels' currents.
    These columns of `currents_seen` hold it, once there is an attitude."""
    steps: Times = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """The tags of the first readings after each step in the bias."""
    gains_drift: bool = False
    """Fit a drifting stretch. It is costly, so it is set only where the field's strength calls for it."""

    kind = "magnetometer"
    target = Target.FIELD
    per_sample = (*ThreeAxisSensor.per_sample, "disturbances", "currents_seen")
    false_readings_hint = "The sensor may have been settling, or a torquer may have been on."
    surveyed = ("steps",)
    unit = _NT
    usual_sigma = const.MAGNETOMETER_NOISE_T
    shared_terms = FIELD_TERMS
    bias_per_degree = Term(
        "bias_per_degree", 3, const.MAGNETOMETER_BIAS_PER_DEGREE_T, *_NT, per_channel=True, linear=True
    )

    @property
    def bias(self) -> Term:
        drift = Drift(const.MAGNETOMETER_DRIFT_TIME_S, const.MAGNETOMETER_DRIFT_T)
        sigma = const.MAGNETOMETER_BIAS_T
        return Term("bias", 3, sigma, *_NT, drift, drift.usual, per_channel=True, linear=True)

    @property
    def stretch(self) -> Term:
        sigma = const.MAGNETOMETER_STRETCH
        term = Term(
            "stretch", 6, sigma, ageing=const.AGEING * sigma, labels=SYMMETRIC_ELEMENTS, multiplies="attitude"
        )
        drift = Drift(const.MAGNETOMETER_DRIFT_TIME_S, const.MAGNETOMETER_STRETCH_DRIFT, sigma)
        return replace(term, drift=drift, optional=True) if self.gains_drift else term

    @property
    def step_times(self) -> Times:
        return self.steps

    @property
    def frame_rank(self) -> int:
        """Two axes cannot tell their own tilt from a stretch."""
        return 3 if self.dead_channels else 1

    def further_terms(self) -> tuple[Term, ...]:
        steps = (BIAS_STEPS,) if len(self.steps) else ()
        return (*(source.term for source in self.stray_sources), *steps)

    def in_context(self, noise: float, others: Sequence[Sensor]) -> Self:
        """Gather the currents that may move it (Springmann and Cutler 2012)."""
        found = [
            (name, one.times, one.holds_currents, *currents)
            for one in others
            for name, currents in one.currents().items()
        ]
        if self.disturbances is not None:
            found += [
                (label, self.times, False, column[:, None], (label,))
                for label, column in zip(self.disturbance_labels, self.disturbances.T, strict=True)
            ]
        columns: list[Floats] = []
        sources = {}
        for name, times, is_held, values, labels in found:
            seen = [_at(self.times, times, column, is_held) for column in values.T]
            if self.calibrate and np.ptp(seen, axis=1).any() and name not in sources:
                term = _stray_term(name, labels, float(np.abs(seen).max()))
                sources[name] = StraySource(
                    term,
                    slice(len(columns), len(columns) + len(seen)),
                    is_held * float(np.median(np.diff(times))) / SECOND,
                )
                columns += seen
        lit = None
        if (
            self.calibrate
            and _SUNLIGHT not in sources
            and not any(one.kind == "solar_cells" for one in others)
        ):
            lit = slice(len(columns), len(columns) + len(_FACES))
            sources[_SUNLIGHT] = StraySource(_stray_term(_SUNLIGHT, _FACES, 1.0), lit)
            columns += [np.zeros(len(self.times))] * len(_FACES)
        return replace(
            self,
            currents_seen=np.column_stack(columns) if columns else None,
            stray_sources=tuple(sources.values()),
            sunlight_columns=lit,
        )

    @property
    def has_measured_currents(self) -> bool:
        return len(self.stray_sources) > (self.sunlight_columns is not None)

    def prepared(self, first: Prepared, references: References) -> Prepared:
        """Calibrate it from the field's strength, equation (41)."""
        if self.dead_channels:
            return replace(first, scatter=const.MAGNETOMETER_STRETCH * self.reading_per_radian(references))
        sensor, magnitudes = self, norm(references.field_gcrf)
        terms, seconds, readings = np.zeros(9), seconds_since(sensor.times, sensor.times[0]), sensor.values
        if sensor.calibrate:
            fit, stray, readings, steps = self._calibrated_by_strength(first, seconds, magnitudes)
            sensor = replace(sensor, steps=sensor.times[steps])
            terms, sigmas = fit.terms, np.sqrt(np.diag(fit.covariance))
            first = replace(
                first,
                terms=first.terms | stray | {"bias": fit.bias, "stretch": fit.stretch},
                sigmas=first.sigmas | {"bias": sigmas[:3], "stretch": sigmas[3:]},
                measured={"bias": fit.covariance[:3, :3], "stretch": fit.covariance[3:, 3:]},
            )
        errors = magnitude_errors(readings, magnitudes, terms)
        wild = np.abs(errors) > np.maximum(
            8 * max(robust_sigma(errors), sensor.sigma or 0.0), 0.2 * magnitudes
        )
        # A run of such readings, as of a sensor that is settling, lasts until they are within the noise
        # again.
        for run in runs_of(np.abs(errors) > const.ROBUST_KNEE * robust_sigma(errors)):
            wild[run] |= wild[run].sum() > (run.start > 0)
        scatter = float(np.quantile(np.abs(errors[~wild]), 0.9)) / 1.645
        local, alike = local_scatter(seconds[~wild], readings[~wild], magnitudes[~wild], terms)
        # A fast spin looks like noise from one sample to the next, but leaves the magnitude alone.
        noise = (
            max(sensor.sigma or 1e-9, local)
            if local
            else sensor.sigma or min(first.noise, max(scatter, 50e-9))
        )
        # Errors that persist from sample to sample would be fitted as a wobble, unless they count as more
        # noise.
        floor = 0.0 if sensor.has_measured_currents else const.MAGNETOMETER_FLOOR * local * np.sqrt(alike)
        return replace(
            first,
            sensor=replace(sensor, gains_drift=scatter > max(3 * noise, _USUAL_MODEL_ERROR)),
            noise=noise,
            least_noise=max(first.least_noise, const.NANOTESLA, floor),
            scatter=scatter,
            wild=wild,
        )

    def filter_model(self, prepared: Prepared) -> FilterModel:
        noise = max(prepared.noise, prepared.scatter)
        if "bias" not in prepared.terms:
            return FilterModel(noise)
        # What the strengths leave unexplained is taken for drift, with as much again that they cannot see.
        wander = max(4 * (prepared.scatter**2 - prepared.noise**2), const.MAGNETOMETER_DRIFT_T**2)
        covariance = prepared.measured.get("bias", np.diag(prepared.sigmas["bias"] ** 2)) + wander * np.eye(3)
        return FilterModel(noise, covariance, 2 * wander / const.MAGNETOMETER_DRIFT_TIME_S)

    def reading_per_radian(self, references: References) -> float:
        return float(np.median(norm(references.field_gcrf)))

    def consider_errors(self, misfit: Misfit) -> list[Floats]:
        """Its noise is alike in all directions, but a wobble that the fit did not follow moves the field only
        sideways. The wobble about the field is unseen, and is taken to be as large."""
        rows = np.flatnonzero(norm(misfit.residuals) < const.REJECTED_SIGMAS * misfit.sigma)
        if self.dead_channels or len(rows) < const.LEAST_SAMPLES:
            return []
        residuals, body = (
            misfit.residuals[rows],
            misfit.motion.to_body(misfit.motion.references.field_gcrf)[rows],
        )
        along = np.mean(dot(residuals, unit(body)) ** 2)
        across = (np.mean(dot(residuals, residuals)) - along) / 2
        # The ratio of two such variances is good to √(3/n).
        excess = across - along * (const.WOBBLE_RATIO + const.ROBUST_KNEE * np.sqrt(3 / len(rows)))
        angle = np.sqrt(max(excess, 0.0) / np.mean(dot(body, body)))
        return [np.broadcast_to(angle * axis, self.values.shape) for axis in np.eye(3)] if angle else []

    def hidden_lag_s(self, terms: Iterable[str]) -> float:
        """A detumbling dipole follows the field's rate of change, so its stray field looks like a lag of up
        to one command."""
        return (
            max([0.0, *(source.held_s for source in self.stray_sources if source.term.name in terms)])
            / 12**0.5
        )

    def total_bias(self, terms: Terms) -> Floats:
        bias = super().total_bias(terms) + terms.get(BIAS_STEPS.name, 0.0)
        for name, currents in self.stray_currents(terms).items():
            bias = bias + currents @ terms[name].reshape(3, -1).T
        return bias

    def stray_currents(self, terms: Terms) -> dict[str, Floats]:
        """For each stray field among `terms`, its (N, k) currents."""
        if self.currents_seen is None:
            return {}
        return {
            source.term.name: self.currents_seen[:, source.columns]
            for source in self.stray_sources
            if source.term.name in terms
        }

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        field_gcrf, jacobians = motion.references.field_gcrf, {}
        if "along_track" in terms:
            field_gcrf = field_gcrf + motion.field_rate_gcrf * terms["along_track"]
            jacobians["along_track"] = motion.to_body(motion.field_rate_gcrf)[:, :, None]
        field_body = motion.to_body(field_gcrf)
        comparison = self._compare_with(field_body, jacobians | {"attitude": cross_matrix(field_body)}, terms)
        _add_field_errors(comparison, motion, terms)
        for name, currents in self.stray_currents(terms).items():
            comparison.jacobians[name] = currents[:, None, :]
        if BIAS_STEPS.name in terms:
            comparison.jacobians[BIAS_STEPS.name] = OWN_AXIS
        return self._of_live_channels(comparison)

    def revised(self, misfit: Misfit) -> Self:
        if (
            self.currents_seen is not None
            and self.sunlight_columns
            and STRAY_FIELD + _SUNLIGHT in misfit.terms
        ):
            references, currents = misfit.motion.references, self.currents_seen.copy()
            light = (
                misfit.motion.to_body(references.sun_gcrf) * (references.sunlight * misfit.fitted)[:, None]
            )
            currents[:, self.sunlight_columns] = np.c_[light, -light].clip(min=0)
            self = replace(self, currents_seen=currents)
        if not self.calibrate or np.isnan(misfit.residuals).all():
            return self
        unexplained = misfit.residuals + misfit.terms["bias"] + misfit.terms.get(BIAS_STEPS.name, 0.0)
        return replace(self, steps=self.times[find_steps(unexplained, const.LEAST_STEP_T)])

    def projections(self, references: References) -> list[Projections]:
        return self._projections(Reads.VECTOR, references.field_gcrf)

    def _calibrated_by_strength(
        self, first: Prepared, seconds: Floats, magnitudes: Floats
    ) -> tuple[MagnitudeFit, dict[str, Floats], Floats, Ints]:
        """The fit; the stray fields and steps that clearly improve it; the readings without them; and the
        steps' rows."""
        prior = (
            np.r_[first.terms["bias"], first.terms["stretch"]],
            np.r_[first.sigmas["bias"], first.sigmas["stretch"]],
        )

        def fitted(terms: dict[str, Floats]) -> tuple[MagnitudeFit, dict[str, Floats], Floats]:
            readings = self.values - self.total_bias(terms)
            return fit_magnitude(seconds, readings, magnitudes, prior), terms, readings

        best = fitted({name: first.terms[name] for name in self.stray_currents(first.terms)})
        steps = np.arange(0)
        if self.has_measured_currents and best[0].scatter > _USUAL_MODEL_ERROR:
            assert self.currents_seen is not None
            largest, trial = np.maximum(np.abs(self.currents_seen).max(axis=0), np.finfo(float).tiny), best
            for _ in range(3):
                fields = (
                    fit_stray_fields(trial[2], magnitudes, trial[0], self.currents_seen / largest) / largest
                )
                trial = fitted(
                    {
                        source.term.name: trial[1][source.term.name] + fields[:, source.columns].ravel()
                        for source in self.stray_sources
                    }
                )
            best = trial if trial[0].scatter < best[0].scatter / 2 else best
        rows, sums = accumulated_steps(seconds, best[2], const.LEAST_STEP_T, 3 * const.MAGNETOMETER_BIAS_T)
        if len(rows):
            # The errors of many steps add up, so they must prove themselves. A few need only do no harm.
            trial = fitted(best[1] | {BIAS_STEPS.name: sums})
            allowance = 2 if len(rows) <= const.LEAST_SAMPLES else 1
            if trial[0].scatter < allowance * best[0].scatter:
                best, steps = trial, rows
        return *best, steps


def _add_field_errors(comparison: Comparison, motion: Motion, terms: Terms) -> None:
    """Add the errors of the field model to the prediction, in place. Equation (11).

    The stretch does not multiply them. If it did, the fit would raise a gain in order to explain the readings
    with smaller errors.
    """
    jacobians, to_body = comparison.jacobians, motion.body_to_gcrf.mT
    own = {name: to_body for name in (FIELD_ERROR.name, RING_CURRENT.name) if name in terms}
    if AURORAL_ERROR.name in terms:
        own[AURORAL_ERROR.name] = to_body @ auroral_axes(motion.references)
    if own:
        error_body = np.sum([apply(jacobian, terms[name]) for name, jacobian in own.items()], axis=0)
        comparison.residuals[:] -= error_body
        jacobians.update(own, attitude=jacobians["attitude"] + cross_matrix(error_body))


def _stray_term(source: str, labels: tuple[str, ...], largest_current: float) -> Term:
    sigma = const.STRAY_FIELD_T / largest_current
    return Term(
        STRAY_FIELD + source,
        3 * len(labels),
        sigma,
        *_NT,
        ageing=const.AGEING * sigma,
        labels=tuple(f"{label}: {axis}" for axis in AXES for label in labels),
        widest=const.MAGNETOMETER_BIAS_T / largest_current,
        optional=True,
        per_channel=True,
        linear=True,
    )


def _at(times: Times, known_times: Times, values: Floats, is_held: bool) -> Floats:
    """The known values, held or interpolated to `times`."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(len(times))
    if is_held:
        return np.r_[0.0, values[known]][np.searchsorted(known_times[known], times, side="right")]
    return np.interp(
        seconds_since(times, times[0]), seconds_since(known_times[known], times[0]), values[known]
    )
