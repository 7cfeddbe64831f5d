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
from adcs_ground.rotations import apply, from_rotvec, multiply, norm, to_matrix, unit
from adcs_ground.sensors.model import SYMMETRIC
from adcs_ground.sensors.triad import stretch_matrix

HOPELESS_SIGMA = np.radians(45)
_LARGEST_TURN = 0.5  # rad in one iteration
_LARGEST_STEP = 3.0  # in the terms' own prior sigmas, for those that enter non-linearly
_LONGEST_CHAIN = 24  # arcs; a chain is solved densely
_KEPT_EPOCHS = 20_000  # up to here an iteration keeps its blocks between its two passes
_LONG_ARC = 8000
_NOISY_ARC = 1.5  # times the usual noise: such an arc has a sigma of its own, and no say in the shared sizes


@dataclass
class Solver:
    problem: Problem
    constants: Floats
    noise: Floats
    """Each sensor's usual sigma."""
    least_noise: Floats
    drift_sizes: dict[Slot, Size] = field(init=False)
    deviation_sizes: dict[Slot, Size] = field(init=False)
    wander: Size = field(default_factory=lambda: Size(3 * USUAL_WANDER, USUAL_WANDER))
    border: Border = field(init=False)
    """Of the latest iteration over all the arcs, like `grams`."""
    grams: dict[Arc, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        slots = self.problem.slots
        self.drift_sizes = {
            one: Size(drift.usual, drift.usual, drift.most) for one in slots if (drift := one.term.drift)
        }
        self.deviation_sizes = {
            one: Size(usual, usual, 3 * usual) for one in slots if (usual := one.term.between_arcs)
        }
        self._varying: Ints = np.array(
            [n for one in self.deviation_sizes for n in range(one.constant.start, one.constant.stop)],
            dtype=int,
        )

    def fit(self, arcs: Sequence[Arc], most_iterations: int, activity: str = "Fitting") -> None:
        """Fit everything to the arcs that have not failed, until nothing moves."""
        settled = False
        for iteration in range(most_iterations):
            progress.report(activity, 1 - 0.8**iteration)
            last = settled or iteration == most_iterations - 1
            settled = self._iterate(arcs, last)
            if last or (settled and self._is_exact(arcs)):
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
            found = substitute(
                arc, block_at, reduction, border.arcs[0].step, square_root(border.arcs[0].covariance)
            )
            before, cost = cost, border.cost + reduction.offset + robust_offset(arc, found.sensors)
            share = min(self._safe_share(border.step), _safe_turn(found))
            offset += share * border.step
            self._move(arc, border.arcs[0], found, share)
            self._set_arc_noise(arc, self._retune_arc(arc, found))
            if arc.settled and abs(cost - before) < 3:
                break
        return cost

    def chain(self, arcs: Sequence[Arc], grams: Sequence[Floats], links: Sequence[Link]) -> Chain:
        sigmas = [size.value for slot, size in self.deviation_sizes.items() for _ in range(slot.term.size)]
        return Chain(arcs, grams, links, self._varying, np.array(sigmas))

    def prior(self) -> Floats:
        """An earlier run's calibration counts for less where the data contradict it."""
        distance, sigma = self.constants - self.problem.prior_mean, self.problem.prior_sigma.copy()
        for slot in self.problem.slots:
            if slot.term.sigma:
                widening = max(1.0, np.sqrt(np.mean((distance / sigma)[slot.constant] ** 2)))
                sigma[slot.constant] = np.minimum(sigma[slot.constant] * widening, slot.term.sigma)
        return penalty(np.diag(1 / sigma), distance / sigma)

    def _is_exact(self, arcs: Sequence[Arc]) -> bool:
        """The constants' errors take too little of a long arc's freedom to matter, until the sigmas are due."""
        return max(map(len, arcs), default=0) <= _LONG_ARC

    def _iterate(self, arcs: Sequence[Arc], last: bool) -> bool:
        small = sum(len(arc) for arc in arcs if not arc.failure) <= _KEPT_EPOCHS
        makers = {arc: self._blocks(arc, self.constants, small) for arc in arcs if not arc.failure}
        reductions = {arc: one for arc, block_at in makers.items() if (one := self._reduced(arc, block_at))}
        self.grams = {arc: reduction.gram for arc, reduction in reductions.items()}
        self.border = border = solve_border(self._chains(), self.prior())
        share, noises, drift_evidence = self._safe_share(border.step), [], np.zeros((2, self.problem.drifts))
        for (arc, reduction), step in zip(reductions.items(), border.arcs, strict=True):
            factors = (
                square_root(step.covariance)
                if last or self._is_exact([arc])
                else np.empty((len(step.step), 0))
            )
            found = substitute(arc, makers[arc], reduction, step.step, factors)
            self._move(arc, step, found, min(share, _safe_turn(found)))
            noises.append(self._retune_arc(arc, found))
            if all(one.sigma <= usual for one, usual in zip(arc.readouts, self.noise, strict=True)):
                drift_evidence += found.drift_evidence
        self.constants = self.constants + share * border.step
        if not reductions:
            return True
        self._retune_noise(list(reductions), np.array(noises))
        self._retune_shared(list(reductions), drift_evidence)
        return sum(len(arc) for arc in reductions if arc.settled) >= 0.9 * sum(map(len, reductions))

    def _blocks(self, arc: Arc, constants: Floats, keep: bool) -> Callable[[slice], Block]:
        sigmas = np.array(
            [size.value for slot, size in self.drift_sizes.items() for _ in range(slot.term.size)]
        )
        make = partial(linearise, self.problem, arc, constants=constants, drift_sigmas=sigmas)
        kept = cache(lambda start, stop: make(slice(start, stop)))
        return (lambda epochs: kept(epochs.start, epochs.stop)) if keep else make

    def _reduced(self, arc: Arc, block_at: Callable[[slice], Block]) -> Reduction | None:
        reduction = reduce(arc, block_at) if np.all(np.abs(arc.rates) < 20) else None
        if reduction is None or not np.isfinite(reduction.gram).all():
            arc.failure = "the fit diverged"
            return None
        # Fitting a gain together with what it multiplies favours a large gain, which explains the readings
        # with less motion. The slope of the evidence's log determinant cancels that.
        for sensor, readout in zip(self.problem.sensors, arc.readouts, strict=True):
            for slot in (one for one in self.problem.slots_of(sensor) if one.term.name == "stretch"):
                matrix = stretch_matrix({"stretch": self.constants[slot.constant]})
                slope = np.einsum("jba,ab->j", SYMMETRIC, np.linalg.solve(matrix, readout.leverage))
                reduction.gram[6:, -1][slot.constant] += slope
                reduction.gram[-1, 6:][slot.constant] += slope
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
        largest = [
            np.abs(step[one.constant]).max() / one.term.sigma
            for one in self.problem.slots
            if one.term.sigma and not one.term.drift
        ]
        return _LARGEST_STEP / max([_LARGEST_STEP, *largest])

    def _move(self, arc: Arc, step: ArcStep, found: Substitution, share: float) -> None:
        corrections = share * found.corrections
        arc.quaternions = unit(multiply(arc.quaternions, from_rotvec(corrections[:, :3])))
        arc.rates = arc.rates + corrections[:, 3:6]
        arc.drifts = arc.drifts + corrections[:, 6:]
        arc.deviation[self._varying] += share * step.deviation_step
        before = total_sigma(arc)
        arc.covariance, arc.last_turn = found.covariance, found.corrections[:, :3]
        sigma = total_sigma(arc)
        moves = np.quantile(
            [norm(arc.last_turn) / sigma / 0.3, np.abs(np.log(sigma / before)) / 0.05], 0.9, axis=1
        )
        arc.settled = bool(np.median(sigma) > HOPELESS_SIGMA or (moves < 1).all())
        arc.iterations += 1

    def _retune_arc(self, arc: Arc, found: Substitution) -> Floats:
        """Returns each sensor's (variance, freedom)."""
        noise, stride = [], float(np.interp(arc.iterations, [4, 8, 16], [1.5, 1.2, 0.6]))
        for index, (sensor, readout, fit) in enumerate(
            zip(self.problem.sensors, arc.readouts, found.sensors, strict=True)
        ):
            noise.append(tuning.reweigh(readout, sensor, fit))
            readout.leverage = fit.leverage
            at = self.problem.sensor_epochs[index][readout.samples] - arc.epochs.start
            in_time = tuning.correlation(apply(to_matrix(arc.quaternions[at]), fit.pull))
            readout.correlation = max(in_time, tuning.repetition(fit, readout.weights))
        for part, evidence in enumerate(found.acceleration_evidence):
            arc.acceleration[part] = tuning.retune_acceleration(
                arc.acceleration[part], evidence[0], evidence[1], stride
            )
        return np.array(noise)

    def _retune_noise(self, arcs: list[Arc], noises: Floats) -> None:
        """`noises` is (arcs, sensors, 2)."""
        for index, (variances, freedoms) in enumerate(np.moveaxis(noises, 0, -1)):
            usual = variances <= _NOISY_ARC**2 * tuning.weighted_median(variances, freedoms)
            pooled = (variances[usual] @ freedoms[usual] + 3 * self.noise[index] ** 2) / (
                freedoms[usual].sum() + 3
            )
            self.noise[index] = max(np.sqrt(pooled), self.least_noise[index])
        for arc, noise in zip(arcs, noises, strict=True):
            self._set_arc_noise(arc, noise)

    def _set_arc_noise(self, arc: Arc, noise: Floats) -> None:
        for readout, usual, (variance, freedom) in zip(arc.readouts, self.noise, noise, strict=True):
            own = float(np.sqrt((variance * freedom + 3 * usual**2) / (freedom + 3)))
            readout.sigma = own if own > _NOISY_ARC * usual else usual

    def _retune_shared(self, arcs: list[Arc], drift_evidence: Floats) -> None:
        for slot, size in self.drift_sizes.items():
            size.update(*drift_evidence[:, slot.drift].sum(axis=1))
        for slot, size in self.deviation_sizes.items():
            columns = np.isin(self._varying, np.arange(slot.constant.start, slot.constant.stop))
            sigmas = size.value * np.array([arc.deviation_scale[slot.constant] for arc in arcs])
            squares = (np.array([arc.deviation[slot.constant] for arc in arcs]) / sigmas) ** 2
            freedoms = (
                1 - np.array([step.deviation_variance[columns] for step in self.border.arcs]) / sigmas**2
            )
            size.update(squares.sum(), freedoms.sum())
        if misses := [
            (square, freedom) for link, square, freedom in self.border.link_misses if link.weight > 0.1
        ]:
            self.wander.update(*np.sum(misses, axis=0))


def total_sigma(arc: Arc) -> Floats:
    return np.sqrt(np.abs(np.einsum("nii->n", arc.covariance))) + 1e-12


def _safe_turn(found: Substitution) -> float:
    return _LARGEST_TURN / max(_LARGEST_TURN, float(np.quantile(norm(found.corrections[:, :3]), 0.99)))
