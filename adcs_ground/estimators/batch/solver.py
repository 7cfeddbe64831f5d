"""Iterated Gauss-Newton over all the arcs, fitting the noises as it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from adcs_ground import progress
from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.batch import tuning
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.border import ArcStep, Border, Chain, penalty, solve_border, square_root
from adcs_ground.estimators.batch.linearise import Block, linearise
from adcs_ground.estimators.batch.momentum import USUAL_WANDER, Link, make_link
from adcs_ground.estimators.batch.passes import Reduction, Substitution, reduce, robust_offset, substitute
from adcs_ground.estimators.batch.problem import Problem, Slot
from adcs_ground.estimators.batch.tuning import Size
from adcs_ground.estimators.start.noise import least_noise
from adcs_ground.rotations import apply, from_rotvec, multiply, norm, to_matrix, unit

HOPELESS_SIGMA = np.radians(45)
_LARGEST_TURN = 0.5  # rad in one iteration
_LARGEST_STEP = 3.0  # in the terms' own prior sigmas, for those that enter non-linearly
_LONGEST_CHAIN = 24  # arcs; a chain is solved densely
_KEPT_EPOCHS = 20_000  # up to here an iteration keeps its blocks between its two passes
_NOISY_ARC = 1.5  # times the usual noise: such an arc has a sigma of its own, and no say in the shared sizes


@dataclass
class Solver:
    problem: Problem
    constants: Floats
    noise: Floats
    """Each sensor's usual sigma."""
    drift_sizes: dict[Slot, Size] = field(init=False)
    deviation_sizes: dict[Slot, Size] = field(init=False)
    wander: Size = field(default_factory=lambda: Size(3 * USUAL_WANDER, USUAL_WANDER))
    border: Border = field(init=False)
    """Of the latest iteration over all the arcs, like `grams`."""
    grams: dict[Arc, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        slots = self.problem.slots
        self.drift_sizes = {one: Size(drift.usual, drift.usual, drift.most) for one in slots if (drift := one.term.drift)}
        self.deviation_sizes = {one: Size(one.term.between_arcs, one.term.between_arcs) for one in slots if one.varies}
        self._floors = np.array([sensor.sigma or least_noise(sensor) for sensor in self.problem.sensors])
        self._varying: Ints = np.array([n for one in self.deviation_sizes for n in range(one.constant.start, one.constant.stop)], dtype=int)

    def fit(self, arcs: Sequence[Arc], most_iterations: int, activity: str = "Fitting") -> None:
        """Fit everything to the arcs that have not failed, until nothing moves."""
        settled = False
        for iteration in range(most_iterations):
            progress.report(activity, 1 - 0.8**iteration)
            last = settled or iteration == most_iterations - 1
            settled = self._iterate(arcs, last)
            if last and (settled or sum(map(len, arcs)) > _KEPT_EPOCHS):
                return

    def fit_alone(self, arc: Arc, others: Floats, most_iterations: int) -> float:
        """Fit one arc with the shared sizes held, and return its cost. The shared constants stay put.

        `others` is the gram matrix of all else that is known of the constants.
        """
        offset, cost = np.zeros(len(self.constants)), np.inf
        for _ in range(most_iterations):
            block_at = self._blocks(arc, self.constants + offset, len(arc) <= _KEPT_EPOCHS)
            if (reduction := self._reduced(arc, block_at)) is None:
                return np.inf
            shift = np.eye(len(others))
            shift[:-1, -1] = offset
            border = solve_border([self.chain([arc], [reduction.gram], [])], shift.T @ others @ shift)
            found = substitute(arc, block_at, reduction, border.arcs[0].step, square_root(border.arcs[0].covariance))
            before, cost = cost, border.cost + reduction.offset + robust_offset(arc, found.sensors)
            share = min(self._safe_share(border.step), _safe_turn(found))
            offset += share * border.step
            self._move(arc, border.arcs[0], found, share)
            self._set_arc_noise(arc, self._retune_arc(arc, found)[0])
            if abs(cost - before) < 0.5 and share == 1:
                break
        return cost

    def chain(self, arcs: Sequence[Arc], grams: Sequence[Floats], links: Sequence[Link]) -> Chain:
        sigmas = [size.value for slot, size in self.deviation_sizes.items() for _ in range(slot.term.size)]
        return Chain(arcs, grams, links, self._varying, np.array(sigmas))

    def prior(self) -> Floats:
        """Widened for a term that turns out far from its prior, as the rest of it then may be too."""
        distance, sigma = self.constants - self.problem.prior_mean, self.problem.prior_sigma.copy()
        for slot in self.problem.slots:
            if slot.term.sigma:
                sigma[slot.constant] *= max(1.0, np.sqrt(np.mean((distance / sigma)[slot.constant] ** 2)))
        return penalty(np.diag(1 / sigma), distance / sigma)

    def _iterate(self, arcs: Sequence[Arc], last: bool) -> bool:
        small = sum(len(arc) for arc in arcs if not arc.failure) <= _KEPT_EPOCHS
        makers = {arc: self._blocks(arc, self.constants, small) for arc in arcs if not arc.failure}
        reductions = {arc: one for arc, block_at in makers.items() if (one := self._reduced(arc, block_at))}
        self.grams = {arc: reduction.gram for arc, reduction in reductions.items()}
        self.border = border = solve_border(self._chains(), self.prior())
        share, gains, noises = self._safe_share(border.step), [0.0], []
        drift_evidence, unsettled = np.zeros((2, self.problem.drifts)), 0
        for (arc, reduction), step in zip(reductions.items(), border.arcs, strict=True):
            # The constants' errors take too little of a long arc's freedom to matter, until the sigmas are due.
            factors = square_root(step.covariance) if last or small or len(arc) < 2000 else np.empty((len(step.step), 0))
            found = substitute(arc, makers[arc], reduction, step.step, factors)
            self._move(arc, step, found, min(share, _safe_turn(found)))
            noise, gain = self._retune_arc(arc, found)
            noises.append(noise)
            unsettled += len(arc) * (gain > 1.5 or not _has_settled(arc))
            if all(one.sigma <= usual for one, usual in zip(arc.readouts, self.noise, strict=True)):
                drift_evidence += found.drift_evidence
        self.constants = self.constants + share * border.step
        if not reductions:
            return True
        noise_change = self._retune_noise(list(reductions), np.array(noises))
        gains += self._retune_shared(list(reductions), drift_evidence)
        return unsettled <= 0.05 * sum(map(len, reductions)) and max(gains) < 1.0 and noise_change < 0.03

    def _blocks(self, arc: Arc, constants: Floats, keep: bool) -> Callable[[slice], Block]:
        sigmas = np.array([size.value for slot, size in self.drift_sizes.items() for _ in range(slot.term.size)])
        make = partial(linearise, self.problem, arc, constants=constants, drift_sigmas=sigmas)
        kept = cache(lambda start, stop: make(slice(start, stop)))
        return (lambda epochs: kept(epochs.start, epochs.stop)) if keep else make

    def _reduced(self, arc: Arc, block_at: Callable[[slice], Block]) -> Reduction | None:
        reduction = reduce(arc, block_at) if np.all(np.abs(arc.rates) < 20) else None
        if reduction is None or not np.isfinite(reduction.gram).all():
            arc.failure = "the fit diverged"
            return None
        return reduction

    def _chains(self) -> list[Chain]:
        runs: list[tuple[list[Arc], list[Link]]] = []
        for arc in self.grams:
            open_ended = runs and len(runs[-1][0]) < _LONGEST_CHAIN
            if open_ended and (link := make_link(self.problem, runs[-1][0][-1], arc, self.wander.value)):
                runs[-1][0].append(arc)
                runs[-1][1].append(link)
            else:
                runs.append(([arc], []))
        return [self.chain(arcs, [self.grams[arc] for arc in arcs], links) for arcs, links in runs]

    def _safe_share(self, step: Floats) -> float:
        largest = [np.abs(step[one.constant]).max() / one.term.sigma for one in self.problem.slots if one.term.sigma and not one.term.drift]
        return _LARGEST_STEP / max([_LARGEST_STEP, *largest])

    def _move(self, arc: Arc, step: ArcStep, found: Substitution, share: float) -> None:
        corrections = share * found.corrections
        arc.quaternions = unit(multiply(arc.quaternions, from_rotvec(corrections[:, :3])))
        arc.rates = arc.rates + corrections[:, 3:6]
        arc.drifts = arc.drifts + corrections[:, 6:]
        arc.deviation[self._varying] += share * step.deviation_step
        arc.covariance, arc.last_turn = found.covariance, found.corrections[:, :3]

    def _retune_arc(self, arc: Arc, found: Substitution) -> tuple[Floats, float]:
        """Returns each sensor's (variance, freedom), and the gain left in the torque noise."""
        noise, gains = [], []
        for index, (sensor, readout, fit) in enumerate(zip(self.problem.sensors, arc.readouts, found.sensors, strict=True)):
            noise.append(tuning.reweigh(readout, sensor, fit))
            at = self.problem.sensor_epochs[index][readout.samples] - arc.epochs.start
            readout.correlation = tuning.correlation(apply(to_matrix(arc.quaternions[at]), fit.pull))
        for part, evidence in enumerate(found.acceleration_evidence):
            arc.acceleration[part], gain = tuning.retune_acceleration(arc.acceleration[part], *evidence)
            gains.append(gain)
        return np.array(noise), max(gains)

    def _retune_noise(self, arcs: list[Arc], noises: Floats) -> float:
        """`noises` is (arcs, sensors, 2). Returns the largest relative change."""
        before = self.noise.copy()
        for index, (variances, freedoms) in enumerate(np.moveaxis(noises, 0, -1)):
            usual = variances <= _NOISY_ARC**2 * tuning.weighted_median(variances, freedoms)
            pooled = (variances[usual] @ freedoms[usual] + 3 * before[index] ** 2) / (freedoms[usual].sum() + 3)
            self.noise[index] = max(np.sqrt(pooled), self._floors[index])
        for arc, noise in zip(arcs, noises, strict=True):
            self._set_arc_noise(arc, noise)
        return float(np.abs(np.log(self.noise / before)).max())

    def _set_arc_noise(self, arc: Arc, noise: Floats) -> None:
        for readout, usual, (variance, freedom) in zip(arc.readouts, self.noise, noise, strict=True):
            own = float(np.sqrt((variance * freedom + 3 * usual**2) / (freedom + 3)))
            readout.sigma = own if own > _NOISY_ARC * usual else usual

    def _retune_shared(self, arcs: list[Arc], drift_evidence: Floats) -> list[float]:
        gains = [size.update(*drift_evidence[:, slot.drift].sum(axis=1)) for slot, size in self.drift_sizes.items()]
        for slot, size in self.deviation_sizes.items():
            columns = np.isin(self._varying, np.arange(slot.constant.start, slot.constant.stop))
            sigmas = size.value * np.array([arc.deviation_scale[slot.constant] for arc in arcs])
            squares = (np.array([arc.deviation[slot.constant] for arc in arcs]) / sigmas) ** 2
            freedoms = 1 - np.array([step.deviation_variance[columns] for step in self.border.arcs]) / sigmas**2
            gains.append(size.update(squares.sum(), freedoms.sum()))
        if misses := [(square, freedom) for link, square, freedom in self.border.link_misses if link.weight > 0.1]:
            gains.append(self.wander.update(*np.sum(misses, axis=0)))
        return gains


def total_sigma(arc: Arc) -> Floats:
    return np.sqrt(np.abs(np.einsum("nii->n", arc.covariance)))


def _safe_turn(found: Substitution) -> float:
    return _LARGEST_TURN / max(_LARGEST_TURN, float(np.quantile(norm(found.corrections[:, :3]), 0.99)))


def _has_settled(arc: Arc) -> bool:
    sigma = total_sigma(arc)
    return bool(np.median(sigma) > HOPELESS_SIGMA or np.quantile(norm(arc.last_turn) / sigma, 0.95) < 0.25)
