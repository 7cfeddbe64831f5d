"""A three-axis rate gyro. Equations (9) and (13)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adcs_ground import constants as const
from adcs_ground.environment.references import References
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import (
    DEGREE,
    SYMMETRIC_ELEMENTS,
    Comparison,
    Drift,
    FilterModel,
    Motion,
    Projections,
    Reads,
    Term,
    Terms,
)
from adcs_ground.sensors.noise import lone_spikes, noise_floor, spikes
from adcs_ground.sensors.three_axis import ThreeAxisSensor
from adcs_ground.time import SECOND


@dataclass(frozen=True, kw_only=True, eq=False)
class Gyro(ThreeAxisSensor):
    """Reads M @ rate + bias: (N, 3), rad/s."""

    grade: float = 1.0
    """Its noise density as a share of a MEMS gyro's. Its drift, scale error and alignment shrink with it."""

    period_s: float = 0.0
    """Its usual time between samples, once that has been measured."""

    kind = "gyro"
    unit = ("deg_s", DEGREE)
    usual_sigma = const.GYRO_NOISE
    senses_attitude = False
    bias_per_degree = Term(
        "bias_per_degree", 3, const.GYRO_BIAS_PER_DEGREE, "deg_s", DEGREE, per_channel=True, linear=True
    )

    @property
    def bias(self) -> Term:
        usual = self.grade * const.GYRO_DRIFT
        drift = Drift(const.GYRO_DRIFT_TIME_S, usual, roughest=const.GYRO_ROUGHEST * usual)
        return Term(
            "bias",
            3,
            const.GYRO_BIAS,
            "deg_s",
            DEGREE,
            drift,
            drift.usual,
            per_channel=True,
            linear=True,
            step=const.GYRO_BIAS,
        )

    @property
    def stretch(self) -> Term:
        sigma = self.grade * const.GYRO_STRETCH
        ageing = const.AGEING * sigma
        return Term(
            "stretch",
            6,
            sigma,
            ageing=ageing,
            labels=SYMMETRIC_ELEMENTS,
            widest=const.GYRO_STRETCH,
            multiplies="rate",
        )

    def further_terms(self) -> tuple[Term, ...]:
        """Many gyros give the mean since the last sample without saying so, which is a delay of half a
        period."""
        sigma = min(self.period_s / 2, const.GYRO_DELAY_S)
        delay = Term("delay", 1, sigma, "s", ageing=const.AGEING * sigma, optional=True)
        return (delay,) if sigma else ()

    @property
    def longest_mean_s(self) -> float:
        return 0.0 if self.averaging_s else self.period_s

    def alignment_sigma(self) -> float:
        return self.grade * const.ALIGNMENT_RAD

    def in_context(self, noise: float, others: Sequence[Sensor]) -> Self:
        if len(self.times) < 2:
            return self
        period_s = float(np.median(np.diff(self.times))) / SECOND
        density = noise * np.sqrt(period_s)
        return replace(
            self,
            period_s=period_s,
            grade=float(np.clip(density / const.MEMS_NOISE_DENSITY, const.BEST_GYRO_CLASS, 1)),
        )

    def prepared(self, first: Prepared, references: References) -> Prepared:
        """Nothing else sees the rate sample by sample, so a fit would follow a gyro's spikes. Among sparse
        samples a slew looks much the same, but it lasts for more than one of them."""
        wild = spikes(self.values) if self.period_s < const.SPARSE_S else lone_spikes(self.values)
        wild |= norm(self.values) > const.FASTEST_RATE
        return replace(first, least_noise=self.sigma or noise_floor(self[~wild]), wild=wild)

    def filter_model(self, prepared: Prepared) -> FilterModel:
        if "bias" not in prepared.terms:
            return FilterModel(prepared.noise)
        walk = 2 * (self.grade * const.GYRO_DRIFT) ** 2 / const.GYRO_DRIFT_TIME_S
        # An unknown scale is like a bias that follows the rate.
        coupling = 3 * prepared.variance("stretch", "alignment")
        return FilterModel(prepared.noise, np.diag(prepared.sigmas["bias"] ** 2), walk, coupling)

    def compare(self, motion: Motion, terms: Terms) -> Comparison:
        return self._of_live_channels(self._compare_with(motion.rates, {"rate": np.eye(3)}, terms))

    def projections(self, references: References) -> list[Projections]:
        return self._projections(Reads.RATE, np.zeros_like(self.values))
