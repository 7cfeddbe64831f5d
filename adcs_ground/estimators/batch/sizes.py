"""The sizes of the noises that all arcs share: the sensors', the drifts', and the changes between arcs."""

from collections.abc import Sequence

import numpy as np

from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.border import Border
from adcs_ground.estimators.batch.momentum import USUAL_WANDER
from adcs_ground.estimators.batch.problem import Problem
from adcs_ground.estimators.batch.tuning import Size

_NOISY_ARC = 1.5  # times the usual noise: such an arc has its own sigma, and no say in the drifts' sizes
_MEMORY = 3  # degrees of freedom for the previous figure, so that a few readings cannot upset it
# Real drifts are smoother than a Markov process. The likeliest size then suits their quick changes, and is
# too small for the slow ones, which are what the calibration and the attitude suffer from.
_SMOOTHNESS = 1.3


class Sizes:
    def __init__(self, problem: Problem, noise: Floats, least_noise: Floats) -> None:
        self.noise, self._least_noise = noise, least_noise
        self._stated = [sensor.sigma for sensor in problem.sensors]
        self.drifts = {
            one: Size(drift.usual, drift.usual, drift.most)
            for one in problem.slots
            if (drift := one.term.drift)
        }
        self.deviations = {
            one: Size(usual, usual, 3 * usual) for one in problem.slots if (usual := one.term.between_arcs)
        }
        self.wander = Size(3 * USUAL_WANDER, USUAL_WANDER)
        columns = np.arange(len(problem.prior_mean))
        self.varying: Ints = np.concatenate(
            [columns[:0], *(columns[one.constant] for one in self.deviations)]
        )
        """The constants from which each arc deviates."""

    @property
    def drift_sigmas(self) -> Floats:
        return np.array([size.value for slot, size in self.drifts.items() for _ in range(slot.term.size)])

    @property
    def deviation_sigmas(self) -> Floats:
        return np.array([size.value for slot, size in self.deviations.items() for _ in range(slot.term.size)])

    def retune(self, arcs: Sequence[Arc], noises: Floats, drift_evidence: Floats, border: Border) -> None:
        """`noises` is (arcs, sensors, 2) of variance and freedom; `drift_evidence` is (arcs, 2, drifts)."""
        quiet = [
            all(one.sigma <= usual for one, usual in zip(arc.readouts, self.noise, strict=True))
            for arc in arcs
        ]
        for slot, size in self.drifts.items():
            square, freedom = drift_evidence[quiet][:, :, slot.drift].sum(axis=(0, 2))
            size.update(_SMOOTHNESS * square, freedom)
        self._retune_deviations(arcs, border)
        for index, (variances, freedoms) in enumerate(np.moveaxis(noises, 0, -1)):
            usual = variances <= _NOISY_ARC**2 * _weighted_median(variances, freedoms)
            pooled = _pooled(variances[usual] @ freedoms[usual], freedoms[usual].sum(), self.noise[index])
            stated = self._stated[index] if freedoms.sum() < 1 else None  # as for cells that were never lit
            self.noise[index] = stated or max(pooled, self._least_noise[index])
        for arc, noise in zip(arcs, noises, strict=True):
            self.set_noise_of(arc, noise)

    def set_noise_of(self, arc: Arc, noise: Floats) -> None:
        for readout, usual, (variance, freedom) in zip(arc.readouts, self.noise, noise, strict=True):
            own = _pooled(variance * freedom, freedom, usual)
            readout.sigma = own if own > _NOISY_ARC * usual else usual

    def _retune_deviations(self, arcs: Sequence[Arc], border: Border) -> None:
        for slot, size in self.deviations.items():
            columns = (self.varying >= slot.constant.start) & (self.varying < slot.constant.stop)
            sigmas = size.value * np.array([arc.deviation_scale[slot.constant] for arc in arcs])
            squares = (np.array([arc.deviation[slot.constant] for arc in arcs]) / sigmas) ** 2
            left = np.array([step.deviation_variance[columns] for step in border.arcs]) / sigmas**2
            size.update(squares.sum(), np.sum(1 - left))
        if misses := [(square, freedom) for link, square, freedom in border.link_misses if link.weight > 0.1]:
            self.wander.update(*np.sum(misses, axis=0))


def _pooled(squares: float, freedom: float, previous: float) -> float:
    return float(np.sqrt((squares + _MEMORY * previous**2) / (freedom + _MEMORY)))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2.0001)])
