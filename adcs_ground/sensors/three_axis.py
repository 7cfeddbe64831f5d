"""What magnetometers and gyros share: three axes that read M @ quantity + bias. Equation (9)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import apply
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import AXES, SYMMETRIC, Comparison, Projections, Reads, Term, Terms

OWN_AXIS = np.ones((3, 1))
"""The Jacobian of a term that adds one component to each axis."""


def stretch_matrix(terms: Terms) -> Floats:
    """M: (3, 3), or (N, 3, 3) if the stretch drifts. It is symmetric, so that it cannot hide a rotation."""
    return np.eye(3) + np.tensordot(terms.get("stretch", np.zeros(6)), SYMMETRIC, 1)


def _stretched(matrix: Floats, jacobians: Floats) -> Floats:
    """`matrix @ jacobians`. With one matrix for all, a single large product is much the faster."""
    return np.tensordot(jacobians, matrix, (-2, 1)).mT if matrix.ndim == 2 else matrix @ jacobians


@dataclass(frozen=True, kw_only=True, eq=False)
class ThreeAxisSensor(Sensor):
    temperature: Floats | None = None
    """(N,), in degrees; NaN where missing. With it, the bias gains a term linear in temperature."""
    reference_temperature: float = 0.0
    """The temperature at which that term is zero."""

    per_sample: ClassVar[tuple[str, ...]] = ("times", "values", "temperature")
    models_drifts = True
    bias_per_degree: ClassVar[Term]

    @property
    def bias(self) -> Term:
        raise NotImplementedError

    @property
    def stretch(self) -> Term:
        raise NotImplementedError

    @property
    def own_readings(self) -> Floats:
        return self.values @ self.axes_key[1]

    @property
    def channel_names(self) -> tuple[str, ...]:
        return AXES

    @property
    def live_axes(self) -> Floats:
        """(k, 3): in body axes, those along which it reads."""
        return self.axes_key[1].T[~np.isin(AXES, self.dead_channels)] if self.dead_channels else np.eye(3)

    def rescaled(self, scale: Floats | None, offset: Floats | None) -> Self:
        own = self.own_readings * (1.0 if scale is None else scale) + (0.0 if offset is None else offset)
        return replace(self, values=own @ self.axes_key[1].T)

    def without_channels(self, names: Sequence[str]) -> Self:
        dead = tuple(axis for axis in AXES if axis in (*self.dead_channels, *names))
        return replace(self.rescaled(np.where(np.isin(AXES, dead), 0.0, 1.0), None), dead_channels=dead)

    def smooth_readings(self) -> Floats:
        return self.values @ self.live_axes.T

    def terms(self) -> tuple[Term, ...]:
        """With a dead channel the residuals are in the sensor's own axes, so each depends on all of a
        term."""
        terms = (
            self.bias,
            self.stretch,
            *[self.bias_per_degree] * (self.temperature is not None),
            *self.further_terms(),
        )
        return tuple(replace(term, per_channel=False) for term in terms) if self.dead_channels else terms

    def further_terms(self) -> tuple[Term, ...]:
        return ()

    def published_residuals(self, residuals: Floats) -> Floats:
        if not self.dead_channels:
            return residuals
        return residuals[:, ~np.isin(AXES, self.dead_channels)] @ self.live_axes

    def _projections(self, reads: Reads, reference_gcrf: Floats) -> list[Projections]:
        return [Projections(reads, self.live_axes, reference_gcrf, self.smooth_readings())]

    def _of_live_channels(self, comparison: Comparison) -> Comparison:
        if not self.dead_channels:
            return comparison
        to_own, jacobians = self.axes_key[1].T, dict(comparison.jacobians)
        for term in (self.bias, self.bias_per_degree, *self.further_terms()):
            if term.per_channel and term.name in jacobians:
                own = jacobians[term.name][..., None, :] * np.eye(3)[:, :, None]
                jacobians[term.name] = own.reshape(*own.shape[:-2], -1)
        residuals = np.where(np.isin(AXES, self.dead_channels), np.nan, comparison.residuals @ to_own.T)
        return Comparison(residuals, {name: to_own @ jacobian for name, jacobian in jacobians.items()})

    def reference_points(self) -> dict[str, float]:
        return {} if self.temperature is None else {"reference_temperature": self.reference_temperature}

    def with_reference_points(self, stored: Mapping[str, float]) -> Self:
        if self.temperature is None or not np.isfinite(self.temperature).any():
            return replace(self, temperature=None)
        mean = float(np.nanmean(self.temperature))
        return replace(self, reference_temperature=stored.get("reference_temperature", mean))

    def corrected(self, terms: Terms, sensor_to_body: Floats) -> Self:
        to_body = sensor_to_body @ np.linalg.inv(stretch_matrix(terms))
        return replace(self, values=apply(to_body, self.values - self.total_bias(terms)))

    def filtered(self, prepared: Prepared, states: Floats) -> tuple[Prepared, Terms]:
        if not states.shape[1] or np.isnan(states).all():
            return prepared, {}
        biases = prepared.terms["bias"] + states[:, : len(self.live_axes)] @ self.live_axes
        return replace(prepared, terms=prepared.terms | {"bias": np.nanmedian(biases, axis=0)}), {
            "bias": biases
        }

    def published_bias(self, terms: Terms) -> dict[str, Floats]:
        name, size = self.unit if self.senses_attitude else ("rad_s", 1.0)
        return {f"{self.name}_bias_{name}": self.total_bias(terms) / size} if "bias" in terms else {}

    def total_bias(self, terms: Terms) -> Floats:
        """(3,) or (N, 3): everything that is added to the readings."""
        bias = terms.get("bias", np.zeros(3))
        return bias + self._warmth() * terms["bias_per_degree"] if "bias_per_degree" in terms else bias

    def _warmth(self) -> Floats:
        if self.temperature is None:
            return np.zeros((1, 1))
        return np.nan_to_num(self.temperature - self.reference_temperature)[:, None]

    def _compare_with(self, quantity: Floats, jacobians: dict[str, Floats], terms: Terms) -> Comparison:
        """From the true (N, 3) quantity in sensor axes, and its Jacobians."""
        predicted = quantity
        if "stretch" in terms:
            matrix = stretch_matrix(terms)
            predicted = apply(matrix, quantity)
            jacobians = {name: _stretched(matrix, jacobian) for name, jacobian in jacobians.items()}
            jacobians["stretch"] = (quantity @ SYMMETRIC.T.reshape(3, 18)).reshape(-1, 3, 6)
        if "bias" in terms:
            jacobians["bias"] = OWN_AXIS
        if "bias_per_degree" in terms:
            jacobians["bias_per_degree"] = self._warmth()[:, None] * OWN_AXIS
        return Comparison(self.values - predicted - self.total_bias(terms), jacobians)
