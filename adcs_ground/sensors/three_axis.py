"""What magnetometers and gyros share: three axes that read M @ quantity + bias. Equation (9)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import apply
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import SYMMETRIC, Comparison, Term, Terms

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

    def terms(self) -> tuple[Term, ...]:
        return (self.bias, self.stretch) + (() if self.temperature is None else (self.bias_per_degree,))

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
        biases = prepared.terms["bias"] + states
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
