"""The first estimate of the definitive fit, from the preparation and the acquisition filter's tracks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.acquisition.filter import Filter, Hypothesis, filter_noise, make_filter
from adcs_ground.estimators.acquisition.tracking import (
    Track,
    find_tracks,
    joined,
    quieter_track,
    track_through,
)
from adcs_ground.estimators.batch.arc import Arc, SensorFit, samples_in
from adcs_ground.estimators.batch.clock import eclipse_information
from adcs_ground.estimators.batch.neighbours import joined_where_they_meet
from adcs_ground.estimators.batch.priors import Priors
from adcs_ground.estimators.batch.problem import BODY, Problem
from adcs_ground.estimators.batch.robust import robust_weights
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.batch.variance_components import VarianceComponents
from adcs_ground.estimators.preparation.sensors import Prepared, split_at_gaps
from adcs_ground.rotations import norm, to_matrix


def first_solver(problem: Problem, mekf: Filter, states: Floats) -> Solver:
    """Start from the calibration that the field's strength and the filter's `states` have shown."""
    constants = problem.unpacked(Priors.of(problem).means)
    for one in mekf.prepared:
        name = one.sensor.name
        constants |= {(name, term): value for term, value in one.terms.items() if value.ndim == 1}
        if "bias" in one.terms and name in mekf.bias_columns and len(states):
            constants[name, "bias"] = one.terms["bias"] + np.median(
                states[:, 1:][:, mekf.bias_columns[name]], axis=0
            )
    if mekf.noise.body_terms and len(states):
        sigmas = np.sqrt(np.diag(mekf.first_covariance))[6:15]
        found = np.clip(np.median(states[:, 7:16], axis=0), -3 * sigmas, 3 * sigmas)
        constants |= {slot.key: found[slot.constants] for slot in problem.slots if slot.owner == BODY}
    noise = {one.sensor.name: np.full(one.sensor.width, filter_noise(one)) for one in mekf.prepared}
    least = {one.sensor.name: one.least_noise for one in mekf.prepared}
    return Solver(problem, constants, VarianceComponents(noise, least), eclipse_information(problem))


def acquire_again(
    solver: Solver, prepared: Sequence[Prepared], candidates: list[list[Arc]]
) -> list[list[Arc]]:
    """Search once more with the fitted calibration and body, where the first search lost the attitude.

    The new tracks become further hypotheses. They replace the old ones if they need fewer restarts.
    """
    runs = split_at_gaps(solver.problem.observations)
    by_run = [[some for some in candidates if run.start <= some[0].epochs.start < run.stop] for run in runs]
    doubtful = [
        (run, old)
        for run, old in zip(runs, by_run, strict=True)
        if any(not some[0].unobservable for some in old) and len(old) > 1
    ]
    if not doubtful:
        return candidates
    mekf = refined_filter(solver, prepared)
    for run, old in doubtful:
        old[:] = joined_where_they_meet(solver.problem, old)
        new = [arcs_from_track(solver, mekf, track) for track in joined(mekf, find_tracks(mekf, [run]))]
        if len(old) > 1 and (through := _carried_through(solver, mekf, [some[0] for some in old], run)):
            new = [through + (new[0] if len(new) == 1 and new[0][0].epochs == run else [])]
        if 0 < len(new) < len(old):
            old[:] = new
        for some, more in product(old, new):
            if some is not more and some[0].epochs == more[0].epochs:
                some += more
    return [some for old in by_run for some in old]


def known_state(mekf: Filter, arc: Arc, row: int, acceleration: float) -> Hypothesis:
    """One epoch of a fitted arc, for the `refined_filter` to start from."""
    covariance = mekf.first_covariance / const.REFINED**2
    covariance[:6, :6] = np.diag(np.repeat([1, 1 / const.STRETCH_MARGIN_S**2], 3)) * arc.sigma[row] ** 2
    state = np.r_[arc.quaternions[row], arc.rates[row], np.zeros(len(covariance) - 6)]
    return Hypothesis(
        state, covariance, arc.epochs.start + row, max(acceleration, const.FILTER_ACCELERATIONS[0])
    )


def _carried_through(solver: Solver, mekf: Filter, arcs: list[Arc], run: slice) -> list[Arc]:
    """Neighbours that do not meet cannot all be right. Try the quietest of them over the whole run."""
    levels = {
        arc: float(np.median(arc.densities[1]))
        for arc in arcs
        if arc.is_active and len(arc) > const.LEAST_SAMPLES
    }
    starts = (
        known_state(mekf, arc, len(arc) // 2, max(levels[arc], const.FILTER_ACCELERATIONS[1]))
        for arc in sorted(levels, key=levels.__getitem__)[: const.SEARCHES]
    )
    return [
        _arc_from_track(solver, mekf, track) for one in starts if (track := track_through(mekf, one, run))
    ]


def refined_filter(solver: Solver, prepared: Sequence[Prepared]) -> Filter:
    """The acquisition filter, with the fitted calibration and body."""
    body = solver.problem.body and solver.problem.body.fitted(solver.body_terms())
    return make_filter(solver.problem.observations, [_refined(solver, one) for one in prepared], body)


def arcs_from_track(solver: Solver, mekf: Filter, track: Track) -> list[Arc]:
    """The track, and the other hypotheses that the filter could not rule out."""
    others = (*track.alternatives, *quieter_track(mekf, track))
    return [_arc_from_track(solver, mekf, one) for one in (track, *others)]


def _refined(solver: Solver, first: Prepared) -> Prepared:
    """With the fitted constants and noise."""
    name = first.sensor.name
    sensor = next(one for one in solver.problem.sensors if one.name == name)
    terms = {
        term: solver.constants.get((name, term), value * (value.ndim > 1))
        for term, value in first.terms.items()
    }
    noise = float(solver.components.noise[name].max())
    sigmas = first.sigmas | {
        term: sigma / const.REFINED for term, sigma in first.sigmas.items() if term != "bias"
    }
    return replace(first, sensor=sensor, terms=terms, sigmas=sigmas, noise=noise, scale_is_guessed=False)


def _arc_from_track(solver: Solver, mekf: Filter, track: Track) -> Arc:
    problem, states, epochs = solver.problem, track.record.states, track.epochs
    count, density = len(states), mekf.acceleration(track.acceleration, epochs)
    if problem.body is not None and mekf.body is None:  # the filter's level is for another model
        density = np.clip(density, *const.FIRST_ACCELERATIONS)
    # A nutation that the filter missed would pass for noise, unless the fit starts out free to follow it.
    nutation = const.FIRST_NUTATION * np.median(norm(states[:, 4:7])) ** 3
    to_gcrf = to_matrix(states[:, :4])
    orbit_sigma = problem.observations.environment.orbit.along_track_sigma(problem.observations.times[epochs])
    return Arc(
        epochs,
        quaternions=states[:, :4].copy(),
        rates=states[:, 4:7].copy(),
        accelerations=np.zeros((count, 3)),
        densities=np.array([density, np.maximum(density, nutation), np.full(count, const.FIRST_WANDER)]),
        fits={one.sensor.name: _first_fit(solver, mekf, track, n) for n, one in enumerate(mekf.prepared)},
        orbit_sigma_s=float(np.mean(orbit_sigma)),
        covariance=to_gcrf.mT @ track.record.covariances @ to_gcrf,
        last_turn=np.zeros((count, 3)),
        process_noise=np.zeros((count, 9)),
        # So few samples of one direction can show nothing of the turn about it.
        unobservable=count < const.LEAST_COUNT
        and np.einsum("nii->n", track.record.covariances).min() > const.SEED_SIGMA**2,
    )


def _first_fit(solver: Solver, mekf: Filter, track: Track, owner: int) -> SensorFit:
    prepared, epochs = mekf.prepared[owner], track.epochs
    sensor, samples = prepared.sensor, samples_in(solver.problem, prepared.sensor.name, epochs)
    rows = solver.problem.epochs[sensor.name][samples] - epochs.start
    innovations, wild = (
        np.abs(track.record.innovations[rows][:, mekf.owners == owner]),
        prepared.wild[samples],
    )
    if sensor.fails_whole or innovations.shape[1] != sensor.width:
        innovations = np.fmax.reduce(innovations, axis=1, keepdims=True)
    scores = np.where(wild[:, None], np.inf, innovations) * np.ones(sensor.width)
    return SensorFit(
        samples,
        wild,
        weights=robust_weights(scores),
        residuals=np.full_like(scores, np.nan),
        scores=scores,
        redundancy=np.zeros(scores.shape),
        discount=np.ones(len(rows)),
        sigma=solver.components.noise[sensor.name],
        correlation=1.0 if sensor.simple_model else const.FIRST_CORRELATION,
    )
