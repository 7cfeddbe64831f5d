"""The full search for what is wrong with a mission's description, which `adcs-ground diagnose` makes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Floats
from adcs_ground.estimators import registry
from adcs_ground.estimators.batch.search.judge import Judge
from adcs_ground.estimators.batch.search.loop import Search
from adcs_ground.estimators.diagnosis.axes import SWAPS, axes_change
from adcs_ground.estimators.diagnosis.changes import Change, changed, scale_change
from adcs_ground.estimators.diagnosis.consent import choice_of
from adcs_ground.estimators.diagnosis.field_strength import Strength
from adcs_ground.estimators.diagnosis.search import Diagnosis, Searcher, first_hours
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.estimators.results import with_centred_tags
from adcs_ground.findings import Finding
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.rotations import from_rotvec, norm, to_matrix
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.sensors.three_axis import stretch_matrix
from adcs_ground.spacecraft import Spacecraft

_IN_DOUBT = "No change is recommended, because the readings fit poorly in other ways too."
_SHORTLIST = 5  # objects. The strength finds the place along the orbit to some tens of kilometres


@dataclass(frozen=True)
class Explanation:
    recommended: tuple[Change, ...]
    """The changes to write into the mission file, in the order in which they are made."""
    tried: tuple[Change, ...]
    """Those, and the changes that are not recommended: one of some alternatives, or a sensor that is left
    out."""
    findings: tuple[Finding, ...]
    """First one for each of the changes that were `tried`, in their order. Then those that no change
    mends."""
    after: Observations
    """With the changes that were tried."""
    history: AttitudeHistory
    """The definitive attitude from those observations."""


def explain(observations: Observations, spacecraft: Spacecraft) -> Explanation:
    """Search for the fewest changes to the description that make the readings fit, and fit them with those.

    Raises `InputError` if a magnetometer's readings are impossible at any scale.
    """
    searcher = _searcher(spacecraft)
    with progress.part("Searching for changes", 0, 2):
        found = searcher.investigate(with_centred_tags(replace(observations, diagnose=True)))
    undecided = found.alternatives[0] if found.alternatives else []
    tried = found.changes if undecided else _refined(observations, found, searcher)
    findings = [
        replace(change, remedy=choice_of(found)).finding() if change in undecided else change.finding()
        for change in tried
    ]
    after = changed(observations, tried)
    with progress.part("Fitting with the changes", 1, 2):
        history = registry.estimate(replace(after, diagnose=False), spacecraft)
    # Axes are judged against the other sensors, so they are in doubt as long as anything is unexplained.
    is_open = any(finding.kind in ("left_out", "unexplained") for finding in (*findings, *found.findings))
    doubtful = ("left_out", "axes", "order") if is_open else ()
    sure = tuple(change for change in tried if change not in undecided and change.kind not in doubtful)
    findings = [
        replace(change, remedy=_IN_DOUBT).finding() if change.kind in doubtful[1:] else finding
        for change, finding in zip(tried, findings, strict=True)
    ]
    return Explanation(
        sure, tuple(tried), (*findings, *found.findings, *history.fit.findings), after, history
    )


def rank_objects(candidates: Mapping[int, Observations], spacecraft: Spacecraft) -> list[tuple[int, float]]:
    """The catalogue numbers, each with the probability that it is the spacecraft's. The likeliest comes
    first.

    The `candidates` differ only in their orbits. It is assumed that one of them is right, and that the clock
    is good to its stated sigma, or else to a second.
    """
    parts = {number: first_hours(with_centred_tags(own)) for number, own in candidates.items()}
    numbers = sorted(parts, key=lambda number: _strength_scatter(parts[number]))
    searcher = _searcher(spacecraft)
    changes = [change for change in searcher.diagnose(parts[numbers[0]]).changes if change.kind != "shift"]
    shortlist = numbers[:_SHORTLIST] if np.isfinite(_strength_scatter(parts[numbers[0]])) else numbers
    verdicts, times = [], None
    for done, number in enumerate(shortlist):
        trial = replace(changed(parts[number], changes), clock_sigma_s=parts[number].clock_sigma_s or 1.0)
        with progress.part(f"Trying object {number}", done, len(shortlist)):
            verdicts.append(searcher.judge(trial, prepare(trial, spacecraft.calibration), times, False))
        times = verdicts[0].times
    best = min(verdicts, key=lambda verdict: verdict.cost)
    # The odds are tempered by a half, since the field model's errors return in every orbit.
    odds = np.exp([(best.cost - verdict.cost) / best.divisor / 4 for verdict in verdicts])
    shares = dict.fromkeys(numbers, 0.0) | dict(zip(shortlist, (odds / odds.sum()).tolist(), strict=True))
    return sorted(shares.items(), key=lambda pair: -pair[1])


def _searcher(spacecraft: Spacecraft) -> Searcher:
    return Searcher(Judge(Search(spacecraft)), spacecraft.calibration, is_thorough=True)


def _strength_scatter(observations: Observations) -> float:
    fields = [
        sensor for sensor in observations.sensors if sensor.target is Target.FIELD and len(sensor.times)
    ]
    if not fields or fields[0].dead_channels:
        return np.inf
    return Strength(observations, prepare(observations.with_sensors(fields[:1]), {})[0]).scatter()


def _refined(stated: Observations, found: Diagnosis, searcher: Searcher) -> tuple[Change, ...]:
    """The cheap tests give a scale or a mounting only roughly. The fit's terms tell the rest."""
    terms, changes = searcher.verdict(found).terms, list[Change]()
    sensors = {sensor.name: sensor for sensor in stated.sensors}
    alignments = {name: terms[name, "alignment"] for name in sensors if (name, "alignment") in terms}
    turns = {change.subject: change.turn for change in found.changes if change.turn is not None}
    frame = frame_sensor(found.observations.sensors).name
    # What all the other sensors have in common belongs to the one that they were compared with.
    common = np.mean([*alignments.values()], axis=0) if alignments else np.zeros(3)
    is_common = len(alignments) > 1 and all(
        norm(own - common) < norm(common) / 2 for own in alignments.values()
    )
    if (frame in turns and not _is_swap(turns[frame])) or (is_common and norm(common) > const.MISALIGNED):
        alignments = {name: own - common for name, own in alignments.items()} | {frame: -common}
    for name, alignment in alignments.items():
        if norm(alignment) > const.MISALIGNED or not _is_swap(turns.get(name, SWAPS[0])):
            turns[name] = to_matrix(from_rotvec(alignment)) @ turns.get(name, SWAPS[0])
    for change in (change for change in found.changes if change.turn is None):
        if change.scale is not None and not change.unit and (change.subject, "stretch") in terms:
            to_body = next(own for own in found.observations.sensors if own.name == change.subject).axes_key[
                1
            ]
            gains = np.diag(
                to_body.T @ stretch_matrix({"stretch": terms[change.subject, "stretch"]}) @ to_body
            )
            change = scale_change(sensors[change.subject], change.scale / gains, {})
        changes.append(change)
    mended = {sensor.name: sensor for sensor in changed(stated, changes).sensors}
    return (
        *changes,
        *(
            change
            for name, turn in turns.items()
            if name in mended
            for change in axes_change(mended[name], turn)
        ),
    )


def _is_swap(turn: Floats) -> bool:
    return bool(np.all(turn == turn.round()))
