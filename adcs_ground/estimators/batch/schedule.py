"""The order of the definitive fit's work: acquire, learn the model, choose among hypotheses, check the
integrity."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.acquisition.filter import make_filter
from adcs_ground.estimators.acquisition.tracking import find_tracks, joined
from adcs_ground.estimators.batch import coarse
from adcs_ground.estimators.batch.arc import Arc
from adcs_ground.estimators.batch.clock import hold_sound_clock
from adcs_ground.estimators.batch.fitting import allow_for_unseen_torque, fit, judge, revise_sensors, settle
from adcs_ground.estimators.batch.hypotheses import Choice, choose, likeliest_first
from adcs_ground.estimators.batch.identification import body_from_gyro, body_from_motion
from adcs_ground.estimators.batch.neighbours import judge_neighbours
from adcs_ground.estimators.batch.problem import make_problem
from adcs_ground.estimators.batch.selection import drop_absent_terms
from adcs_ground.estimators.batch.separation import Separations, can_alarm, discount_disagreeing, separate
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.batch.start import (
    acquire_again,
    arcs_from_track,
    first_solver,
    refined_filter,
)
from adcs_ground.estimators.batch.stretches import try_stretches
from adcs_ground.estimators.preparation.sensors import Prepared, split_at_gaps
from adcs_ground.estimators.results import stated_body
from adcs_ground.observations import Observations
from adcs_ground.rotations import difference
from adcs_ground.sensors.actuators import Wheels
from adcs_ground.spacecraft import Spacecraft


@dataclass(frozen=True)
class Solution:
    solver: Solver
    choices: list[Choice]
    """One for each arc, in order of time."""

    @property
    def arcs(self) -> list[Arc]:
        """Those that have an attitude."""
        return [choice.best for choice in self.choices if choice.best.is_active]


def solve(
    observations: Observations,
    spacecraft: Spacecraft,
    prepared: list[Prepared],
    model_errors: bool,
    most: int,
) -> Solution:
    """`most` limits the iterations of each stage."""
    solver, candidates = _acquire(observations, spacecraft, prepared, model_errors)
    arcs = [some[0] for some in candidates]
    if thin := coarse.thinned(solver, arcs):
        _learn_model_from_pieces(*thin[:2], most)
        coarse.refine(solver, arcs, *thin)
        revise_sensors(solver, arcs)
    else:
        _learn_model_from_pieces(solver, arcs, most)
    candidates = acquire_again(solver, prepared, candidates)
    return Solution(solver, _fit_hypotheses(solver, prepared, candidates, most))


def _acquire(
    observations: Observations, spacecraft: Spacecraft, prepared: list[Prepared], model_errors: bool
) -> tuple[Solver, list[list[Arc]]]:
    """A first solver, and each arc's hypotheses with the likeliest first."""
    body, is_free = stated_body(spacecraft), all(one.measures for one in observations.sensors)
    if body is None and is_free:
        body = body_from_gyro(prepared)
    mekf = make_filter(observations, prepared, body)
    tracks = [
        track for run in split_at_gaps(observations) for track in joined(mekf, find_tracks(mekf, [run]))
    ]
    states = np.concatenate([mekf.blank_record(0).states, *(track.record.states for track in tracks)])
    if observations.of_type(Wheels) and not all(one.sensor.senses_attitude for one in prepared):
        # Wheels take up every torque. Euler's equation would pass off the unmodelled ones as the dipole's
        # and gravity's, and turn the attitude to suit. The gyro tells the rate without that.
        body = None
    problem = make_problem(
        observations, mekf.sensors(states), body, mekf.course, spacecraft.calibration, model_errors
    )
    solver = first_solver(problem, mekf, states)
    return solver, likeliest_first(solver, [arcs_from_track(solver, mekf, track) for track in tracks])


def _learn_model_from_pieces(solver: Solver, arcs: list[Arc], most_iterations: int) -> None:
    """Long data are first fitted from a few pieces. A flaw that comes and goes is judged on the whole."""
    pieces = coarse.pieces_of(solver.problem, arcs, const.PIECE_EPOCHS)
    _learn_model(solver, pieces or arcs, most_iterations, are_pieces=bool(pieces))
    if pieces:
        coarse.pass_on(solver, pieces, arcs)
        revise_sensors(solver, arcs)
        fit(solver, arcs, most_iterations, const.LEARNING_TOLERANCE, "Calibrating")
        drop_absent_terms(solver, arcs, keep_local=False)


def _start_from_simple_sensors(solver: Solver, arcs: list[Arc]) -> None:
    """Where they determine the attitude alone, a sensor with a doubtful model is first judged against
    them."""
    whole = solver.problem
    simple = tuple(one for one in whole.sensors if one.simple_model)
    senses = sum(one.senses_attitude for one in simple)
    if len(simple) == len(whole.sensors) or not senses or (len(simple) == 1 and whole.body is None):
        return
    trial = replace(solver, problem=replace(whole, sensors=simple), components=deepcopy(solver.components))
    copies = [arc.copy() for arc in arcs]
    fit(trial, copies, const.SIMPLE_ITERATIONS, const.LEARNING_TOLERANCE, "Starting")
    kept = [
        (arc, copy)
        for arc, copy in zip(arcs, copies, strict=True)
        if copy.is_active and np.median(copy.sigma) < const.SIMPLE_SIGMA
    ]
    if kept:
        revised = {one.name: one for one in trial.problem.sensors}
        solver.problem = replace(whole, sensors=tuple(revised.get(one.name, one) for one in whole.sensors))
        solver.constants, solver.components = trial.constants, trial.components
        for arc, copy in kept:
            vars(arc).update(vars(copy))


def _learn_model(solver: Solver, arcs: list[Arc], most_iterations: int, are_pieces: bool) -> None:
    """Fit with every flaw in the model, and then drop those that are absent."""
    _start_from_simple_sensors(solver, arcs)
    revise_sensors(solver, arcs)  # or the first step would bend the attitude to suit a shadow
    fit(
        solver, arcs, min(most_iterations, const.LEARNING_ITERATIONS), const.LEARNING_TOLERANCE, "Calibrating"
    )
    is_free = all(one.measures for one in solver.problem.observations.sensors)
    if solver.problem.body is None and is_free and (body := body_from_motion(solver.problem, arcs)):
        solver.problem = replace(solver.problem, body=body)
        for arc in arcs:
            arc.accelerations[:] = 0.0
        fit(
            solver,
            arcs,
            min(most_iterations, const.LEARNING_ITERATIONS),
            const.LEARNING_TOLERANCE,
            "Calibrating",
        )
    drop_absent_terms(solver, arcs, keep_local=are_pieces)
    hold_sound_clock(solver, arcs)


def _fit_hypotheses(
    solver: Solver, prepared: list[Prepared], candidates: list[list[Arc]], most_iterations: int
) -> list[Choice]:
    """Fit the likeliest hypotheses together, try the others against them, and fit again if any wins."""
    rounds = 2 if sum(len(some) > 1 for some in candidates) <= const.MANY_ARCS else 1
    arcs, everyone = [some[0] for some in candidates], candidates
    fit(solver, arcs, most_iterations)
    judge(solver, arcs)
    for _ in range(rounds):
        choices = choose(solver, candidates)
        if arcs == (arcs := [choice.best for choice in choices]):
            break
        candidates = [[choice.best, *choice.rest] for choice in choices]
        fit(solver, arcs, most_iterations)
        judge(solver, arcs)
    changed, mekf = False, cache(partial(refined_filter, solver, prepared))
    for choice, some in zip(choices, everyone, strict=True):
        if choice.best.is_active:
            mended, close = try_stretches(
                solver, choice.best, [arc for arc in some if arc is not choice.best and not arc.failure], mekf
            )
            choice.close.extend(close)
            changed |= mended
    if changed:
        fit(solver, arcs, most_iterations)
    return choices


def check_integrity(solution: Solution, most_iterations: int) -> Separations:
    """Test the clock and each sensor, and fit again where that changes the model."""
    solver, arcs = solution.solver, solution.arcs
    if hold_sound_clock(solver, arcs):
        fit(solver, arcs, most_iterations)
    allow_for_unseen_torque(solver, arcs)
    judge(solver, arcs)
    judge_neighbours(solver.problem, arcs)
    separations = separate(solver, arcs, [one for one in solver.problem.sensors if not one.simple_model])
    if discount_disagreeing(solver, separations):
        before = {arc: arc.quaternions for arc in arcs}
        settle(solver, arcs)
        # The fault may have been in the other sensors after all, so the sigma covers the move.
        for arc in arcs:
            arc.contested_turn = difference(arc.quaternions, before[arc])
    # A test that cannot raise an alarm only describes the sensor's health, for which a few pieces will do.
    pieces = coarse.pieces_of(solver.problem, [arc for arc in arcs if arc.is_active], const.HEALTH_EPOCHS)
    for sensor in (one for one in solver.problem.sensors if one.simple_model):
        separations |= separate(
            solver, arcs if can_alarm(solver.problem, sensor) else pieces or arcs, [sensor]
        )
    return separations
