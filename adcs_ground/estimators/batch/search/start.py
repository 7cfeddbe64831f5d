"""The first estimate of the definitive fit, from the preparation and the acquisition filter's tracks."""

from collections.abc import Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.acquisition.filter import Filter, make_filter
from adcs_ground.estimators.acquisition.tracking import Track, find_tracks, whole_tracks
from adcs_ground.estimators.batch.model.estimate import Arc, ArcPosterior, ArcVariances, Fit, Trajectory
from adcs_ground.estimators.batch.model.priors import Priors
from adcs_ground.estimators.batch.model.problem import BODY, Problem, Values, make_problem
from adcs_ground.estimators.batch.model.quadratic import Quadratic
from adcs_ground.estimators.batch.optimiser import DIVERGED
from adcs_ground.estimators.batch.search.inertia import body_from_gyro, for_sparse_gyro
from adcs_ground.estimators.batch.search.proposals import Proposal, stitched
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing, split_at_gaps
from adcs_ground.estimators.results import stated_body
from adcs_ground.observations import Observations
from adcs_ground.rotations import to_matrix
from adcs_ground.sensors.base import Prepared
from adcs_ground.spacecraft import Spacecraft


def first_fit(
    observations: Observations,
    spacecraft: Spacecraft,
    prepared: Sequence[Prepared],
    model_errors: bool,
    failed: Sequence[int] = (),
) -> tuple[Fit, list[Proposal]]:
    """The filter's likeliest tracks as a fit, and the other tracks that it could not rule out."""
    body, actuators = stated_body(spacecraft), observations.actuators
    if body is None and not actuators:
        body = body_from_gyro(prepared)
    prepared, filter_body = for_sparse_gyro(prepared, body) if body and not actuators else (prepared, body)
    mekf = make_filter(observations, prepared, filter_body, const.MANOEUVRE_MISS)
    runs, others = [], []
    # With one direction and no gyro, nothing but the evidence tells a false solution from the true one.
    is_loose = all(first.sensor.senses_attitude for first in prepared) and is_one_direction(
        seeing(observations, observations.sensors)
    )
    spans = split_at_gaps(observations)
    for run in (
        run for n, span in enumerate(spans) if n not in failed for run in stitched(find_tracks(mekf, [span]))
    ):
        hypotheses = [run, *([track] for track in whole_tracks(mekf, run, is_loose))]
        others += [[other] for track in run for other in track.alternatives]
        runs.append(hypotheses.pop(1 if len(run) > 1 and len(hypotheses) > 1 else 0))
        others += hypotheses
    states = mekf.blank_record(len(observations.times)).states
    for track in (track for run in runs for track in run):
        states[track.epochs] = track.record.states
    if any(actuator.stores_momentum for actuator in actuators) and not all(
        first.sensor.senses_attitude for first in prepared
    ):
        # Wheels take up every torque. Euler's equation would pass off the unmodelled ones as the dipole's and
        # gravity's, and turn the attitude to suit. The gyro tells the rate without that.
        body = None
    prepared = [first for first, _ in mekf.calibrations(observations, states)]
    problem = make_problem(observations, prepared, body, mekf.course, spacecraft.calibration, model_errors)
    noise = problem.by_channel(
        {
            first.sensor.name: first.sensor.filter_model(first).noise
            if first.sensor.simple_model
            else max(first.noise, const.FIRST_NOISE * first.sensor.filter_model(first).noise)
            for first in prepared
        }
    )
    arcs, outside = (
        tuple(_first_arc(problem, mekf, run, noise) for run in runs),
        Quadratic({}, np.empty(0), np.zeros((1, 1))),
    )
    proposals = [Proposal.of(problem, mekf, tracks) for tracks in others]
    return Fit(
        problem,
        _first_constants(problem, mekf, prepared, states),
        arcs,
        noise,
        outside,
        outside,
        unsolved=tuple((spans[n], DIVERGED) for n in failed),
    ), proposals


def _first_constants(problem: Problem, mekf: Filter, prepared: Sequence[Prepared], states: Floats) -> Values:
    constants = problem.unpacked(Priors.of(problem).means)
    for first in prepared:
        constants |= {
            (first.sensor.name, name): value for name, value in first.terms.items() if value.ndim == 1
        }
    if (count := mekf.noise.body_terms) and np.isfinite(states).any():
        limits = const.LARGEST_STEP * np.sqrt(np.diag(mekf.first_covariance))[6:][:count]
        found = np.clip(np.nanmedian(states[:, 7:][:, :count], axis=0), -limits, limits)
        constants |= {slot.key: found[slot.constants] for slot in problem.slots if slot.owner == BODY}
    return constants


def _first_arc(problem: Problem, mekf: Filter, tracks: Sequence[Track], noise: Floats) -> Arc:
    start = Proposal.of(problem, mekf, tracks)
    epochs, count, to_gcrf = start.epochs, len(start.rates), to_matrix(start.quaternions)
    weights = np.ones((count, len(noise)))
    correlation = {
        sensor.name: 1.0 if sensor.simple_model else const.FIRST_CORRELATION for sensor in problem.sensors
    }
    orbit_sigma = problem.observations.environment.orbit.along_track_sigma(problem.observations.times[epochs])
    covariance = to_gcrf.mT @ np.concatenate([track.record.covariances for track in tracks]) @ to_gcrf
    unknown, zeros = np.broadcast_to(np.nan, weights.shape), np.broadcast_to(0.0, (count, 3))
    assert start.densities is not None
    return Arc(
        epochs,
        Trajectory(start.quaternions, start.rates, zeros),
        ArcVariances(
            start.densities * const.FIRST_DENSITY_SHARE,
            weights,
            noise,
            problem.by_channel(correlation),
            float(orbit_sigma.mean()),
        ),
        ArcPosterior(covariance, zeros, np.zeros((count, 9)), unknown, unknown, 0 * weights),
    )
