"""Find the attitude with no first guess, follow it, and find it again when it is lost.

A bank of filters starts from every seed. Those that fall far behind are dropped and those that have
come together are merged, until one is left or the data can tell no more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Floats
from adcs_ground.estimators.acquisition.filter import Filter, Hypothesis
from adcs_ground.estimators.acquisition.filter_kernels import Record
from adcs_ground.estimators.acquisition.seeds import seeds
from adcs_ground.rotations import difference, norm
from adcs_ground.sensors.model import DEGREE

_MARGIN = 40.0  # in cost; and a little more for each epoch, since the filter's model is never quite right
_MARGIN_PER_EPOCH = 0.1
_BUDGET = 40_000  # filter steps in a round, once the bank has been thinned
_LONGEST_SEARCH_S = 4000.0
_MOST_ALTERNATIVES = 3
_WATCHED = 40  # samples of a sensor over which a loss is judged
_LOST = 6.0  # their mean square innovation, each capped at 16


@dataclass(frozen=True)
class Track:
    """A forward pass over epochs that belong together."""

    epochs: slice
    record: Record
    acceleration: float
    alternatives: tuple["Track", ...] = ()
    """Other solutions that the filter could not rule out, likeliest first."""
    cost: float = 0.0
    origin: Hypothesis | None = None
    """What the search found. None if the track was joined from several."""


def find_tracks(mekf: Filter, runs: list[slice], whole_covariance: bool = False) -> Iterator[Track]:
    for run in runs:
        first = run.start
        while first < run.stop:
            progress.report("Finding the attitude", first / runs[-1].stop)
            track = _track(mekf, first, run.stop, whole_covariance)
            if track:
                yield track
            first = track.epochs.stop if track else first + 200


def whole_tracks(mekf: Filter, tracks: Sequence[Track], search_again: bool) -> list[Track]:
    """Other tracks that fit all the epochs of these consecutive `tracks`, with the likeliest first.

    A search can end in a false solution, which the filter follows until it is lost, or for ever with a large
    torque noise. So the state that each search found is followed over the whole run, and at each smaller
    noise. With `search_again`, so are those that further searches find, which start elsewhere.
    """
    first, stop = tracks[0].epochs.start, tracks[-1].epochs.stop
    if _first_blind_step(mekf, first, stop) < stop:
        return []
    known = [
        track.origin for track in sorted(tracks, key=lambda track: -len(track.record.states)) if track.origin
    ]
    known = known[: const.SEARCHES]
    for start in (
        np.linspace(first, stop, const.SEARCHES, endpoint=False)[1:].astype(int).tolist()
        if search_again
        else ()
    ):
        known += acquire(mekf, start, stop)[:2]
    can_be_quieter = mekf.has_dynamics and np.isnan(mekf.noise.acceleration).mean() > const.FEW_OUTLIERS
    found = list(tracks[: len(tracks) == 1])
    for state in known:
        most = max(state.acceleration, const.FILTER_ACCELERATIONS[1])
        levels = [level for level in const.FILTER_ACCELERATIONS if level < most and can_be_quieter]
        for level in [*levels, most]:
            if found and state is found[0].origin and level >= state.acceleration:
                break
            track = _follow(mekf, replace(state, acceleration=level), first, stop, whole_covariance=False)
            if track and track.epochs.stop == stop and fits(mekf, track):
                found += [track] * all(_differ(track, other, const.FEW_OUTLIERS) for other in found)
                break
    return sorted(found[len(tracks) == 1 :], key=lambda track: track.acceleration)


def _track(mekf: Filter, first: int, stop: int, whole_covariance: bool) -> Track | None:
    stop = _first_blind_step(mekf, first, stop)
    tracks: list[Track] = []
    # A search can fail where the motion is at its wildest, so it is tried again further on.
    for start in np.unique(np.linspace(first, stop, const.SEARCHES, endpoint=False).astype(int)).tolist():
        found: list[Track] = []
        for hypothesis in acquire(mekf, start, stop)[: 1 + _MOST_ALTERNATIVES]:
            track = _follow(mekf, hypothesis, first, stop, whole_covariance)
            if track and all(_differ(track, other) for other in found):
                found.append(track)
        is_fitted = any(fits(mekf, track) for track in found)
        tracks = found if is_fitted or not tracks else tracks
        if is_fitted or stop - first < const.SEARCHES * _WATCHED:
            break
    if not tracks:
        return None
    best = max(tracks, key=lambda one: one.epochs.stop)
    if not _has_few_kicks(best):  # they follow a sensor's error, and no manoeuvres
        return _track(
            replace(mekf, noise=mekf.noise._replace(manoeuvre=np.inf)), first, stop, whole_covariance
        )
    return replace(
        best, alternatives=tuple(one for one in tracks if one is not best and one.epochs == best.epochs)
    )


def fits(mekf: Filter, track: Track) -> bool:
    """Whether most readings of the attitude sensors with simple models are as near as their noise allows."""
    trusted = [
        n for n, one in enumerate(mekf.prepared) if one.sensor.senses_attitude and one.sensor.simple_model
    ]
    innovations = track.record.innovations[:, np.isin(mekf.owners, trusted)]
    return (
        _has_few_kicks(track)
        and np.sum(innovations**2 > _LOST) <= const.MISFIT_SHARE * np.isfinite(innovations).sum()
    )


def _has_few_kicks(track: Track) -> bool:
    return (
        int(np.count_nonzero(track.record.kicks))
        <= const.MOST_KICKS * len(track.record.kicks) + const.LEAST_COUNT
    )


def _first_blind_step(mekf: Filter, first: int, stop: int) -> int:
    """A filter cannot cross a step in which the attitude may have gone anywhere."""
    steps = np.diff(mekf.course.seconds[first:stop])
    blind = np.flatnonzero(mekf.noise.acceleration[first + 1 : stop] * steps**3 / 3 > 0.5**2)
    return first + 1 + int(blind[0]) if len(blind) else stop


def acquire(mekf: Filter, first: int, stop: int) -> list[Hypothesis]:
    """The hypotheses that survive, best first, all at one epoch."""
    bank, seconds = seeds(mekf, first, stop), mekf.course.seconds
    reached = max(hypothesis.epoch for hypothesis in bank)
    for hypothesis in bank:  # costs count from where all have started
        mekf.run(hypothesis, hypothesis.epoch, reached)
        hypothesis.cost = 0.0 if np.isfinite(hypothesis.cost) else np.inf
    origin, bank = reached, [hypothesis for hypothesis in bank if hypothesis.cost == 0]
    while bank and reached < stop - 1:
        span = max(16, reached - origin)
        bank = _most_varied(bank, max(6, _BUDGET // span))
        last = min(reached + span, stop - 1)
        for hypothesis in bank:
            mekf.run(hypothesis, reached + 1, last)
        reached = last
        bank = _survivors(bank, _MARGIN + _MARGIN_PER_EPOCH * (reached - origin))
        settled = bank and reached - origin > 200 and len(bank) == 1 and _attitude_sigma(bank[0]) < 5 * DEGREE
        if settled or seconds[reached] - seconds[origin] > _LONGEST_SEARCH_S:
            break
    return _most_varied(bank, len(bank))


def _attitude_sigma(hypothesis: Hypothesis) -> float:
    return float(np.sqrt(max(np.trace(hypothesis.covariance[:3, :3]), 0)))


def _apart(bank: list[Hypothesis]) -> Floats:
    quaternions = np.array([hypothesis.state[:4] for hypothesis in bank])
    return 2 * np.arccos(np.minimum(np.abs(quaternions @ quaternions.T), 1))


def _survivors(bank: list[Hypothesis], margin: float) -> list[Hypothesis]:
    least = min(hypothesis.cost for hypothesis in bank)
    bank = sorted(
        (hypothesis for hypothesis in bank if hypothesis.cost < least + margin),
        key=lambda hypothesis: hypothesis.cost,
    )
    if not bank:
        return bank
    rates, levels = np.array([one.state[4:7] for one in bank]), np.array([one.acceleration for one in bank])
    rate_sigma = np.sqrt(np.abs([np.trace(one.covariance[3:6, 3:6]) for one in bank]))
    same = (_apart(bank) < 8 * DEGREE) & (levels == levels[:, None])
    same &= norm(rates - rates[:, None]) < np.maximum(rate_sigma, 0.01 * norm(rates) + 1e-4)
    return [
        hypothesis
        for hypothesis, repeated in zip(bank, np.tril(same, -1).any(axis=1), strict=True)
        if not repeated
    ]


def _most_varied(bank: list[Hypothesis], count: int) -> list[Hypothesis]:
    """From a bank in order of cost: first the best at each distinct attitude, then the rest."""
    if not bank:
        return bank
    near, leaders = _apart(bank) < 25 * DEGREE, [0]
    for index in range(1, len(bank)):
        if not near[index, leaders].any():
            leaders.append(index)
    leaders = leaders[: max(count // 2, _MOST_ALTERNATIVES + 1)]
    return [bank[index] for index in leaders + [n for n in range(len(bank)) if n not in leaders]][:count]


def _follow(mekf: Filter, found: Hypothesis, first: int, stop: int, whole_covariance: bool) -> Track | None:
    """Go back to the start, so that the first epochs too are linearised about the right attitude."""
    hypothesis = _loosened(mekf, found)
    mekf.run(hypothesis, found.epoch, first)
    if not np.isfinite(hypothesis.cost):
        return None
    hypothesis, parts, reached = _loosened(mekf, hypothesis), [], first - 1
    searched = found.epoch + 1 - first
    while reached < stop - 1:  # in growing parts, so that a loss wastes no more work than has been done
        last = min(reached + max(2 * searched, reached - first, 2000), stop - 1)
        parts.append(mekf.blank_record(last - reached, whole_covariance))
        mekf.run(hypothesis, reached + 1, last, parts[-1])
        record, reached = Record(*map(np.concatenate, zip(*parts, strict=True))), last
        kept = _epochs_held(mekf, record, searched)
        if kept < len(record.states):
            break
    if kept == 0:
        return None
    return Track(
        slice(first, first + kept),
        Record(*(one[:kept] for one in record)),
        found.acceleration,
        cost=found.cost,
        origin=found,
    )


def _loosened(mekf: Filter, hypothesis: Hypothesis) -> Hypothesis:
    """Widen the covariance so that the same readings can be used again, but not beyond the linear range."""
    sigmas = np.sqrt(np.abs(np.diag(hypothesis.covariance)))
    most = np.r_[np.full(3, 0.3), np.full(3, 0.05), np.sqrt(np.diag(mekf.first_covariance)[6:])]
    growth = np.clip(most / np.maximum(sigmas, 1e-30), 1, 10)
    return replace(hypothesis.copy(), covariance=hypothesis.covariance * np.outer(growth, growth), cost=0.0)


def _epochs_held(mekf: Filter, record: Record, searched: int) -> int:
    """How many epochs pass before some sensor's innovations say that the attitude is lost."""
    held = int(np.isfinite(record.states[:, 0]).sum())
    for owner, one in enumerate(mekf.prepared):
        squares = np.minimum(record.innovations[:held, mekf.owners == owner] ** 2, 16)
        rows = np.flatnonzero(np.isfinite(squares).any(axis=1))
        if not one.sensor.senses_attitude or len(rows) <= _WATCHED:
            continue
        sums = np.r_[0, np.cumsum(np.nanmean(squares[rows], axis=1))]
        level, begins = (sums[_WATCHED:] - sums[:-_WATCHED]) / _WATCHED, rows[: 1 - _WATCHED]
        # A sensor that fitted no attitude during the search would not fit after another.
        usual = np.median(level[begins < searched]) if begins[0] < searched else 0.0
        lost = np.flatnonzero((level > max(_LOST, 2 * usual)) & (begins >= min(searched, 200)))
        if len(lost):
            held = int(begins[lost[0]])
    return held


def _differ(one: Track, other: Track, share: float = 0.5) -> bool:
    count = min(len(one.record.states), len(other.record.states))
    angles = norm(difference(one.record.states[:count, :4], other.record.states[:count, :4]))
    return bool(np.mean(angles > 10 * DEGREE) > share)
