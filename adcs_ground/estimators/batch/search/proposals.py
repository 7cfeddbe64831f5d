"""Other trajectories that may fit better. One stretch of an arc can be half a turn wrong while the rest is
right, most often where only one direction is measured."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.estimators.acquisition.filter import Filter, Hypothesis, make_filter
from adcs_ground.estimators.acquisition.tracking import Track, find_tracks, fits
from adcs_ground.estimators.batch.evidence.thinning import interpolated
from adcs_ground.estimators.batch.model.estimate import Arc, Fit
from adcs_ground.estimators.batch.model.geometry import bursts, has_gyro, jumps
from adcs_ground.estimators.batch.model.problem import BODY, Problem
from adcs_ground.process_noise import WHITE
from adcs_ground.rotations import (
    apply,
    apply_inverse,
    difference,
    dot,
    from_rotvec,
    multiply,
    norm,
    to_matrix,
)
from adcs_ground.sensors.base import Prepared
from adcs_ground.statistics import runs_of


@dataclass(frozen=True)
class Proposal:
    """A start for the fit of some epochs."""

    epochs: slice
    quaternions: Floats
    rates: Floats
    densities: Floats | None = None
    """The process noise that goes with it, if that is not the present one."""

    @classmethod
    def of(cls, problem: Problem, mekf: Filter, tracks: Sequence[Track]) -> "Proposal":
        """From tracks that follow one another. The process noise allows for the jumps between them."""
        from scipy.ndimage import maximum_filter1d

        epochs = slice(tracks[0].epochs.start, tracks[-1].epochs.stop)
        states = np.concatenate([track.record.states for track in tracks])
        quaternions, rates = np.ascontiguousarray(states[:, :4]), np.ascontiguousarray(states[:, 4:7])
        density = np.concatenate([mekf.acceleration(track.acceleration, track.epochs) for track in tracks])
        if problem.body is not None and not mekf.has_dynamics:  # the filter's level is for another model
            density = np.clip(density, *const.FIRST_ACCELERATIONS)
        kicks = np.concatenate([track.record.kicks for track in tracks])
        density = np.maximum(density, maximum_filter1d(kicks, 2 * const.LEAST_COUNT - 1))
        for row in (track.epochs.start - epochs.start for track in tracks[1:]):
            step_s = np.ptp(problem.course.seconds[epochs][row - 1 : row + 1])
            miss = difference(
                multiply(quaternions[row - 1], from_rotvec(rates[row - 1] * step_s)), quaternions[row]
            )
            change = rates[row] - rates[row - 1]
            density[row] = max(density[row], miss @ miss / step_s**3 + change @ change / step_s)
        # A nutation that the filter missed would pass for noise, unless the fit starts out free to follow it.
        nutation = np.maximum(density, const.FIRST_NUTATION * np.median(norm(rates)) ** 3)
        return cls(
            epochs, quaternions, rates, np.c_[density, nutation, np.full(len(rates), const.FIRST_WANDER)]
        )

    @classmethod
    def from_arc(cls, arc: Arc, own: Problem, other: Problem) -> "Proposal":
        """From an arc of its `own` problem, for an `other` that has at least the same epochs."""
        first, last = np.searchsorted(other.observations.times, own.observations.times[arc.epochs][[0, -1]])
        epochs = slice(int(first), int(last) + 1)
        trajectory, _, after = interpolated(arc, own.course.seconds[arc.epochs], other.course.seconds[epochs])
        return cls(epochs, trajectory.quaternions, trajectory.rates, arc.variances.densities[after])

    def at(self, own: Problem, thinned: Problem) -> "Proposal":
        """For a thinned copy of its `own` problem."""
        kept = np.searchsorted(own.observations.times, thinned.observations.times)
        epochs = slice(*np.searchsorted(kept, [self.epochs.start, self.epochs.stop]).tolist())
        rows = kept[epochs] - self.epochs.start
        return Proposal(
            epochs,
            self.quaternions[rows],
            self.rates[rows],
            None if self.densities is None else self.densities[rows],
        )


def stitched(tracks: Iterable[Track]) -> list[list[Track]]:
    """The runs of tracks that follow one another with no epoch between them."""
    runs: list[list[Track]] = []
    for track in tracks:
        if not runs or runs[-1][-1].epochs.stop != track.epochs.start:
            runs.append([])
        runs[-1].append(track)
    return runs


def proposals_for(fit: Fit, prepared: Sequence[Prepared]) -> Iterator[Proposal]:
    mekf = None
    for arc in fit.arcs:
        yield from _other_ways_round(fit.problem, arc)
        if (doubtful := _doubtful(fit, arc)).any():
            mekf = mekf or _refined_filter(fit, prepared)
            for rows in runs_of(with_margins(fit.problem, arc, doubtful)):
                yield from _flights(fit.problem, mekf, arc, rows)
        if mekf and jumps(arc).any():
            yield from (
                Proposal.of(fit.problem, mekf, run) for run in stitched(find_tracks(mekf, [arc.epochs]))
            )


def with_margins(problem: Problem, arc: Arc, rows: Mask) -> Mask:
    """Those rows, and the data on each side that hold a stretch while it is tried. Data hold nothing where
    the attitude is weakly known, so the margins begin beyond that."""
    seconds, reach = problem.course.seconds[arc.epochs], np.zeros(len(arc), dtype=bool)
    for run in (run for run in runs_of(rows | (arc.sigma > const.WEAK_SIGMA)) if rows[run].any()):
        first, last = np.searchsorted(
            seconds, seconds[[run.start, run.stop - 1]] + np.array([-1, 1]) * const.STRETCH_MARGIN_S
        )
        reach[max(min(first, run.start - const.LEAST_COUNT), 0) : max(last, run.stop + const.LEAST_COUNT)] = (
            True
        )
    return reach


def _doubtful(fit: Fit, arc: Arc) -> Mask:
    """A fit can get into a wrong solution and out of it by a burst of torque, or by an excursion of a gyro's
    bias."""
    problem, seconds = fit.problem, fit.problem.course.seconds[arc.epochs]
    gyros = [sensor.name for sensor in problem.used_sensors if not sensor.senses_attitude]
    doubtful = bursts(arc) & ~has_gyro(problem, arc)
    for slot in (slot for slot in problem.drift_slots.values() if slot.owner in gyros):
        excess = norm(arc.trajectory.drift(slot) - np.median(arc.trajectory.drift(slot), axis=0))
        for run in runs_of(excess > slot.drift.usual):
            doubtful[run] |= np.trapezoid(excess[run], seconds[run]) > np.pi
    return doubtful | jumps(arc)


def _flights(problem: Problem, mekf: Filter, arc: Arc, rows: slice) -> Iterator[Proposal]:
    """Fly the filter through a stretch from each side, with the torque noise of the rest of the arc. It goes
    on until it meets the present solution again."""
    quiet = max(
        float(np.quantile(arc.variances.densities[:, WHITE], const.QUIET_QUANTILE, 0).max()),
        const.FILTER_ACCELERATIONS[0],
    )
    for first, way in [(rows.start, 1)] * (rows.start > 0) + [(rows.stop - 1, -1)] * (rows.stop < len(arc)):
        covariance = mekf.first_covariance / const.REFINED**2
        covariance[:6, :6] = np.diag(np.repeat([1, 1 / const.STRETCH_MARGIN_S**2], 3)) * arc.sigma[first] ** 2
        state = np.r_[
            arc.trajectory.quaternions[first], arc.trajectory.rates[first], np.zeros(len(covariance) - 6)
        ]
        start = arc.epochs.start + first
        count = rows.stop - rows.start
        most = len(arc) - first if way > 0 else first + 1
        flown = None
        while True:
            record, last = mekf.blank_record(count), start + way * (count - 1)
            mekf.run(Hypothesis(state.copy(), covariance.copy(), start, quiet), start, last, record)
            track = Track(
                slice(min(start, last), max(start, last) + 1),
                type(record)(*(own[::way] for own in record)),
                quiet,
            )
            if not (np.isfinite(record.states).all() and fits(mekf, track)):
                break
            flown = track
            miss = difference(record.states[-1, :4], arc.trajectory.quaternions[last - arc.epochs.start])
            if count == most or norm(miss) < const.WRONG_BASIN:
                break
            count = min(2 * count, most)
        if flown:
            present = arc.variances.densities[arc.rows_of(flown.epochs)]
            yield replace(
                Proposal.of(problem, mekf, [flown]),
                densities=np.minimum(
                    present, const.BURST * np.quantile(arc.variances.densities, const.QUIET_QUANTILE, 0)
                ),
            )


def _other_ways_round(problem: Problem, arc: Arc) -> Iterator[Proposal]:
    """Where the sigma swells, the body may have made one more whole turn about the weak axis, or one
    fewer."""
    for run in runs_of(arc.sigma > const.WEAK_SIGMA):
        if (
            run == slice(0, len(arc))
            or not 2 * const.WEAK_SIGMA < arc.sigma[run].max() < const.UNOBSERVABLE_SIGMA
        ):
            continue
        part = arc.part(run)
        if len(part) < 2:
            continue
        to_gcrf, seconds = to_matrix(part.trajectory.quaternions), problem.course.seconds[part.epochs]
        axes = apply(to_gcrf, np.linalg.eigh(part.posterior.covariance)[1][:, :, -1])
        axes[1:] *= np.cumprod(np.where(dot(axes[1:], axes[:-1]) < 0, -1, 1))[:, None]
        share = np.cumsum(part.sigma - const.WEAK_SIGMA) / np.sum(part.sigma - const.WEAK_SIGMA)
        # A stretch at an end of the arc is held on one side only, and can stop half a turn away.
        angles = np.pi * (share - 1 if run.start == 0 else share if run.stop == len(arc) else 2 * share)
        for turns in (angles, -angles):
            quaternions = multiply(from_rotvec(axes * turns[:, None]), part.trajectory.quaternions)
            extra = apply_inverse(to_gcrf, axes) * np.gradient(turns, seconds)[:, None]
            yield Proposal(part.epochs, quaternions, part.trajectory.rates + extra)


def _refined_filter(fit: Fit, prepared: Sequence[Prepared]) -> Filter:
    """The acquisition filter, with the fitted calibration, noises and body."""
    problem, refined = fit.problem, []
    for first, sensor in zip(prepared, problem.sensors, strict=True):
        misfit = fit.misfit_of(sensor)
        # The filter follows the slow drifts itself, but not the steps.
        steps = {
            slot.term.name
            for slot in problem.slots_of(sensor)
            if slot.term.drift and np.isinf(slot.drift.time_s)
        }
        terms = {
            name: fit.constants[sensor.name, name]
            for name in first.terms
            if (sensor.name, name) in fit.constants
        }
        terms |= {name: misfit.terms[name] for name in steps}
        first = replace(first, wild=misfit.fitted & np.isnan(misfit.residuals).all(axis=1))
        sigmas = {
            name: sigma / (1.0 if name == "bias" else const.REFINED) for name, sigma in first.sigmas.items()
        }
        noise = float(fit.noise[problem.channels[sensor.name]].max())
        refined.append(
            replace(first, sensor=sensor, terms=terms, sigmas=sigmas, noise=noise, scale_is_guessed=False)
        )
    body_terms = {name: value for (owner, name), value in fit.constants.items() if owner == BODY}
    return make_filter(
        problem.observations, refined, problem.body and problem.body.fitted(body_terms), const.MANOEUVRE_MISS
    )
