"""Fit each proposal beside the present solution, and keep the one with the best evidence. Equation (33)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.batch.evidence.correlation import evidence_divisor
from adcs_ground.estimators.batch.evidence.loop import rounds
from adcs_ground.estimators.batch.evidence.weights import robust_cost, screened
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation, linearise
from adcs_ground.estimators.batch.model.momentum import expected_turn, free_direction, turn_cost
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.estimators.batch.search.proposals import Proposal, with_margins
from adcs_ground.estimators.batch.smoother.passes import Reduction
from adcs_ground.rotations import angle_between, difference, norm
from adcs_ground.statistics import runs_of


@dataclass(frozen=True)
class Choice:
    fit: Fit
    has_changed: bool
    close: list[Arc]
    """The other solutions that the data cannot rule out, each for some epochs of one arc."""


def choose(fit: Fit, proposals: Sequence[Proposal], least: float = const.WRONG_BASIN) -> Choice:
    """The arcs are cut into stretches, so that each proposal lies within one. Each stretch is then tried
    alone, with what all the others say of the constants as its prior. A proposal is tried only if it is
    over the angle `least` from the present solution."""
    contests = [contest for arc in fit.arcs for contest in _contests(fit, arc, proposals, least)]
    if all(len(starts) == 1 for starts in contests):
        return Choice(fit, False, [])
    cut = replace(fit, arcs=tuple(starts[0] for starts in contests))
    blocks = linearise(cut)
    if not (reduction := Reduction(Objective(cut, blocks), cut, blocks)).is_finite.all():
        return Choice(fit, False, [])
    normals = [reduction.normal_of(number) for number in range(len(contests))]
    everything, solutions, costs = sum(normals, fit.outside.about(fit.problem, fit.constants)), [], []
    del reduction, blocks
    for starts, normal in zip(contests, normals, strict=True):
        arcs, own = _fitted(
            replace(fit, outside=Quadratic.at(fit.problem, fit.constants, everything - normal)), starts
        )
        solutions.append(arcs)
        costs.append(own)
    arcs, close, has_changed = list(fit.arcs), [], False
    for hypotheses, totals in zip(solutions, _with_links(fit, solutions, costs), strict=True):
        best = hypotheses[int(np.argmin(totals))]
        close += [
            arc
            for arc, cost in zip(hypotheses, totals, strict=True)
            if arc is not best and cost < totals.min() + const.EQUALLY_GOOD
        ]
        if best is not hypotheses[0]:
            number = max(n for n, arc in enumerate(arcs) if arc.epochs.start <= best.epochs.start)
            arcs[number], has_changed = arcs[number].spliced(best), True
    return Choice(replace(fit, arcs=tuple(arcs)), has_changed, close)


def likeliest_first(fit: Fit, proposals: Sequence[Proposal]) -> tuple[Fit, list[Proposal]]:
    """Before any fit: the filter's order, unless that sets a spin axis against its neighbours'."""
    hypotheses = [
        [arc, *(_started(arc, own) for own in proposals if own.epochs == arc.epochs)] for arc in fit.arcs
    ]
    totals = _with_links(fit, hypotheses, [np.arange(len(arcs), dtype=float) for arcs in hypotheses])
    arcs = tuple(own[int(np.argmin(total))] for own, total in zip(hypotheses, totals, strict=True))
    return replace(fit, arcs=arcs), [
        *proposals,
        *(Proposal.from_arc(arc, fit.problem, fit.problem) for arc in fit.arcs if arc not in arcs),
    ]


def apart(arc: Arc, quaternions: Floats, least: float = const.DISTINCT_ANGLE) -> Mask:
    """The epochs at which other attitudes are over the angle `least` from the arc's, and beyond its sigma."""
    allowed = np.clip(const.DISTINCT_SIGMAS * arc.sigma, least, const.UNOBSERVABLE_SIGMA)
    return norm(difference(arc.trajectory.quaternions, quaternions)) > allowed


def _contests(fit: Fit, arc: Arc, proposals: Sequence[Proposal], least: float) -> Iterator[list[Arc]]:
    """For each stretch of the arc in turn: the present solution, and then the starts that differ from it."""
    candidates, contested = [], np.zeros(len(arc), dtype=bool)
    for proposal in (own for own in proposals if arc.epochs.start <= own.epochs.start < arc.epochs.stop):
        rows = arc.rows_of(proposal.epochs)
        start, differs = _started(part := arc.part(rows), proposal), np.zeros(len(arc), dtype=bool)
        is_far = apart(part, proposal.quaternions, least)
        for run in runs_of(apart(part, proposal.quaternions)):
            differs[rows][run] = np.count_nonzero(is_far[run]) >= min(const.LEAST_COUNT, len(arc))
        if differs.any():
            candidates.append((start, differs))
            contested |= differs
    # Each stretch gets margins, which end halfway to the next stretch if that is near.
    seconds, cores = fit.problem.course.seconds[arc.epochs], runs_of(contested)
    edges = set(np.flatnonzero(np.diff(reach := with_margins(fit.problem, arc, contested))) + 1)
    for earlier, later in pairwise(cores):
        between = slice(earlier.stop, later.start)
        if (
            reach[between].all()
            and np.ptp(seconds[between]) > const.STRETCH_MARGIN_S
            and len(reach[between]) > 2 * const.LEAST_COUNT
        ):
            edges.add((earlier.stop + later.start) // 2)
    for first, stop in pairwise([0, *sorted(map(int, edges)), len(arc)]):
        present = arc.part(slice(first, stop))
        starts = [present]
        for start, differs in candidates:
            if differs[first:stop].any():
                shared = slice(
                    max(start.epochs.start, present.epochs.start), min(start.epochs.stop, present.epochs.stop)
                )
                starts.append(present.spliced(start.part(start.rows_of(shared))))
        yield starts[: 1 + const.MOST_PROPOSALS]


def _started(arc: Arc, proposal: Proposal) -> Arc:
    """It gets the variances that have been fitted already, or it would lose for its late start."""
    densities = (
        arc.variances.densities
        if proposal.densities is None
        else np.minimum(proposal.densities, arc.variances.densities)
    )
    return replace(
        arc,
        trajectory=replace(
            arc.trajectory,
            quaternions=proposal.quaternions,
            rates=proposal.rates,
            accelerations=0 * proposal.rates,
        ),
        variances=replace(
            arc.variances,
            densities=densities,
            profiles={key: np.minimum(own, np.median(own)) for key, own in arc.variances.profiles.items()},
        ),
    )


def _fitted(fit: Fit, starts: Sequence[Arc]) -> tuple[list[Arc], Floats]:
    """The different solutions that the starts lead to, the present one first, and their relative costs."""
    arcs, costs = list[Arc](), list[float]()
    for start in starts if len(starts) > 1 else ():
        trial, linearisation = replace(fit, arcs=(start,)), Linearisation()
        if is_new := not any(_is_same(arc, start) for arc in arcs):
            trial = screened(trial, linearisation) if arcs else trial
            for trial in islice(rounds(trial, linearisation, shared=False), const.HYPOTHESIS_ROUNDS):  # noqa: B020
                if not (is_new := bool(trial.arcs) and not any(_is_same(arc, trial.arcs[0]) for arc in arcs)):
                    break
        if is_new or not arcs:
            arcs.append(trial.arcs[0] if is_new else start)
            costs.append(trial.evidence + robust_cost(arcs[-1]) if is_new else np.inf)
    if not np.isfinite(costs).any():
        return [starts[0]], np.zeros(1)
    return arcs, (np.array(costs) - min(costs)) / evidence_divisor(fit.problem, arcs[int(np.argmin(costs))])


def _is_same(arc: Arc, other: Arc) -> bool:
    return int(apart(arc, other.trajectory.quaternions).sum()) < min(const.LEAST_COUNT, len(arc))


def _with_links(fit: Fit, hypotheses: list[list[Arc]], costs: list[Floats]) -> list[Floats]:
    """For each hypothesis, the least cost of a whole history that includes it: Viterbi's recursion, both
    ways."""
    directions = [[free_direction(fit.problem, arc) for arc in arcs] for arcs in hypotheses]
    turns = []
    for n, (earlier, later) in enumerate(pairwise(directions)):
        sigma = expected_turn(fit, hypotheses[n][0], hypotheses[n + 1][0])
        angles = np.array(
            [[np.pi if a is None or b is None else angle_between(a, b) for b in later] for a in earlier]
        )
        # A hypothesis that is fitted alone may be some degrees from where its neighbours would put it.
        turns.append(
            turn_cost(angles, np.hypot(sigma, const.DISTINCT_ANGLE)) if sigma else np.zeros_like(angles)
        )
    before, after = [np.zeros_like(cost) for cost in costs], [np.zeros_like(cost) for cost in costs]
    for n, turn in enumerate(turns):
        before[n + 1] = np.min((before[n] + costs[n])[:, None] + turn, axis=0)
    for n, turn in reversed(list(enumerate(turns))):
        after[n] = np.min(turn + after[n + 1] + costs[n + 1], axis=1)
    return [early + own + late for early, own, late in zip(before, costs, after, strict=True)]
