"""The search over changes to the description of the spacecraft.

Cheap tests that need no attitude propose the changes. A change is made only if a fit of the readings with it
has decisively more evidence than a fit without it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from adcs_ground import constants as const
from adcs_ground import progress
from adcs_ground.arrays import Floats, Times
from adcs_ground.calibration import Calibration
from adcs_ground.estimators.diagnosis.axes import SWAPS, Rolling, axes_change
from adcs_ground.estimators.diagnosis.changes import Change, Judge, Verdict, changed, cost_as_noise
from adcs_ground.estimators.diagnosis.channels import flat_channels
from adcs_ground.estimators.diagnosis.eclipses import check_eclipses
from adcs_ground.estimators.diagnosis.field_strength import Strength
from adcs_ground.estimators.diagnosis.gyro import Turning
from adcs_ground.estimators.diagnosis.shifts import orbit_change, shift_changes
from adcs_ground.estimators.preparation.angles import calibrated_field, whole_vectors
from adcs_ground.estimators.preparation.sensors import prepare, seeing, split_at_gaps
from adcs_ground.findings import ORBIT, OVERRULE, Finding
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import Target
from adcs_ground.time import SECOND

Description = list[Change]


@dataclass(frozen=True)
class Diagnosis:
    observations: Observations
    """With the `changes`."""
    prepared: list[Prepared]
    changes: tuple[Change, ...] = ()
    """In the order in which they are made."""
    alternatives: tuple[Description, ...] = ()
    """If the data cannot choose: the sets of changes that fit as well. The first is the last of the
    `changes`."""
    findings: tuple[Finding, ...] = ()
    """What is wrong, and no change mends."""


@dataclass(frozen=True)
class Searcher:
    judge: Judge
    earlier: Calibration
    is_thorough: bool = False
    """True also tries the changes for which the cheap tests give little sign."""
    tries_mirror: bool = True
    """False saves two fits where a magnetometer is the only sensor of attitude."""

    def investigate(self, observations: Observations) -> Diagnosis:
        """`diagnose`, and then what a fit of all the readings shows: a poor fit, or a shift of the orbit."""
        found = self.diagnose(observations)
        if not observations.diagnose or (
            not self.is_thorough and any(change.needs_consent for change in found.changes)
        ):
            return found
        if self.verdict(found).is_poor and not (found.findings or found.alternatives):
            better = found if self.is_thorough else replace(self, is_thorough=True).mended(found)
            is_mended = len(better.changes) > len(found.changes)
            found = better if is_mended or (rest := self._without_a_sensor(found)) is found else rest
        for _ in range(const.SHIFT_ROUNDS):
            verdict = self.verdict(found)
            is_stale = verdict.is_orbit_wrong or any(change.subject == ORBIT for change in found.changes)
            if not is_stale or abs(shift_s := verdict.orbit_error_s) < const.LINEAR_SHIFT_S:
                break
            found = self._with_orbit_moved(found, shift_s)
        return found

    def diagnose(self, observations: Observations) -> Diagnosis:
        """What the cheap tests point to. Sound readings cost no fit, unless they could be a mirror image."""
        found = Diagnosis(observations, prepare(observations, self.earlier))
        if not observations.diagnose:
            return found
        for name in [first.sensor.name for first in found.prepared if first.sensor.target is Target.FIELD]:
            found = self._with_magnetometer_mended(found, name)
        found = replace(found, findings=found.findings or _of_the_eclipses(found))
        return found if found.findings or found.alternatives else self.mended(found)

    def verdict(self, found: Diagnosis) -> Verdict:
        return self.judge(found.observations, found.prepared, None, True)

    def mended(self, found: Diagnosis) -> Diagnosis:
        """With the changes that make the sensors agree with each other. The same diagnosis if there are
        none."""
        return self._chosen(found, self._descriptions(found))

    def _with_orbit_moved(self, found: Diagnosis, shift_s: float) -> Diagnosis:
        """By that much more, where a fit has measured it."""
        moved = self._with(found, [orbit_change(found.observations, shift_s)])
        total_s = sum(change.shift_s for change in moved.changes if change.subject == ORBIT)
        others = (change for change in found.changes if change.subject != ORBIT)
        return replace(moved, changes=(orbit_change(found.observations, total_s), *others))

    def _without_a_sensor(self, found: Diagnosis) -> Diagnosis:
        """For a poor fit that no change mends."""
        sensors, options = [first.sensor for first in found.prepared], []
        for sensor in sensors:
            if any(other.senses_attitude for other in sensors if other is not sensor):
                cause = f"the readings fit an attitude without the sensor {sensor.name}, and not with it"
                remedy = "What is wrong with that sensor is not known. Run `adcs-ground diagnose`."
                options.append([Change("left_out", sensor.name, cause, remedy)])
        chosen = self._chosen(found, options)
        if chosen.alternatives or chosen is found:
            return found
        (change,) = chosen.changes[len(found.changes) :]
        is_direction = any(sensor.name == change.subject and sensor.senses_attitude for sensor in sensors)
        if is_direction and len(chosen.prepared) == 1:
            return replace(chosen, findings=(_unchecked(change, chosen.prepared[0].sensor),))
        return chosen

    def _with(self, found: Diagnosis, changes: Sequence[Change]) -> Diagnosis:
        if not changes:
            return found
        observations = changed(found.observations, changes)
        prepared = prepare(observations, self.earlier)
        return replace(
            found, observations=observations, prepared=prepared, changes=(*found.changes, *changes)
        )

    def _with_magnetometer_mended(self, found: Diagnosis, name: str) -> Diagnosis:
        def first() -> Prepared:
            return next(first for first in found.prepared if first.sensor.name == name)

        if np.ptp(first().sensor.times) > const.SHIFT_SPANS_S[0] * SECOND:
            found = self._chosen(found, [[change] for change in flat_channels(first().sensor)])
        if first().sensor.dead_channels:
            return found
        strength, is_suspect = Strength(found.observations, first()), bool(_of_the_eclipses(found))
        # Stray fields and steps that were fitted against a wrong orbit have taken up much of its error.
        as_read = Strength(found.observations, replace(first(), terms={}))
        if strength.is_sound and not is_suspect and as_read.scatter() < const.SUSPECT_STRENGTH:
            return found
        shift_s = as_read.shift_s(is_suspect) or strength.shift_s(is_suspect)
        if shifts := shift_changes(found.observations, name, shift_s):
            found = self._with(found, shifts[:1])
            found = replace(found, alternatives=tuple([shift] for shift in shifts) * (len(shifts) > 1))
            strength = Strength(found.observations, first())
        if not strength.is_sound and (changes := strength.changes()):
            found = self._with(found, changes)
            strength = Strength(found.observations, first())
        return replace(found, findings=(*found.findings, *filter(None, [strength.finding()])))

    def _descriptions(self, found: Diagnosis) -> list[Description]:
        """Each sensor is tested against the magnetometer, whose own axes may be the wrong ones. So every turn
        that would mend another sensor is also tried on the magnetometer, both as it is and as its mirror
        image."""
        field, mends = calibrated_field(found.prepared), self._mends(found, SWAPS[0])
        turns = [
            change.turn.T
            for options in mends
            for option in options
            for change in option
            if change.turn is not None
        ]
        descriptions = [description for description in _combined([], mends) if description]
        if field is None:
            return descriptions[: const.MOST_DESCRIPTIONS]
        stated = next(first.sensor for first in found.prepared if first.sensor.name == field.name)
        turns = [sign * turn for turn in turns[: const.MOST_DESCRIPTIONS] for sign in (1, -1)]
        for turn in {(turn.round(1) + 0.0).tobytes(): turn for turn in turns}.values():
            if (own := axes_change(stated, turn)) and own[0].turn is not None:
                descriptions += _combined(own, self._mends(found, own[0].turn))
        descriptions += [axes_change(stated, turn) for turn in self._unseen_mirrors(found, field)]
        descriptions = [description for description in descriptions if _is_possible(found, description)]
        # The fewest changes first, but both hands must be tried.
        hands = [[own for own in descriptions if _mirrors(own, field.name) == hand] for hand in (False, True)]
        fewest = min(map(_subjects, descriptions), default=0)
        return [
            description
            for hand in hands
            for description in [
                own for own in hand if _subjects(own) == min(map(_subjects, hand)) <= fewest + 1
            ][: const.MOST_DESCRIPTIONS]
        ]

    def _unseen_mirrors(self, found: Diagnosis, field: Sensor) -> list[Floats]:
        """The mirror images of the magnetometer that no cheap test can tell from it.

        The field's path is nearly flat, so such an image gives a confident attitude that is half a turn
        wrong. An earlier calibration would take sides.
        """
        observations = found.observations
        if self.earlier or not self.tries_mirror:
            return []
        if not (
            others := [
                sensor for sensor in seeing(observations, observations.sensors) if sensor.name != field.name
            ]
        ):
            longest = max(np.ptp(observations.times[run]) for run in split_at_gaps(observations))
            return [-SWAPS[0]] * bool(longest > const.MIRROR_SPAN_S * SECOND)
        if any(
            whole_vectors(observations, first.sensor)
            for first in found.prepared
            if first.sensor.name != field.name
        ):
            return []  # a whole direction, or a gyro, shows a single reversed axis
        tests = [
            Rolling(observations, field, first.sensor)
            for first in found.prepared
            if first.sensor.name != field.name
        ]
        flips = [np.diag(signs) for signs in 1 - 2 * np.eye(3)] * bool(
            others and all(test.is_tested for test in tests)
        )
        return [
            flip
            for flip in flips
            if all(test.misfit(flip) < const.TIED_MISFIT * test.misfit() for test in tests)
        ]

    def _mends(self, found: Diagnosis, turn: Floats) -> list[list[Description]]:
        """For each other sensor, what would make it agree with the magnetometer after that `turn`."""
        field, mends = calibrated_field(found.prepared), []
        field = field and field.turned(turn)
        share = const.THOROUGH_SHARE if self.is_thorough else const.SUSPECT_SHARE
        for first in found.prepared:
            sensor = first.sensor[
                ~first.wild if first.wild.mean() < 0.5 or first.sensor.senses_attitude else slice(None)
            ]
            if len(sensor.times) < const.LEAST_SAMPLES or (field and sensor.name == field.name):
                continue
            if (
                not sensor.senses_attitude
                and not sensor.dead_channels
                and (vectors := _direction(found, field))
            ):
                if (test := Turning(*vectors, sensor)).is_tested:
                    flat = [[change] for change in flat_channels(sensor)]
                    mends.append(
                        test.mends(share)
                        + (flat if flat and (self.is_thorough or test.is_incomplete()) else [])
                    )
            elif (
                sensor.senses_attitude
                and field
                and (rolling := Rolling(found.observations, field, sensor)).is_tested
            ):
                options = rolling.mends(share)
                # In a short or steady flight, the field's strength can give a calibration that is far from
                # the true one.
                as_read = next(own.sensor for own in found.prepared if own.sensor.name == field.name).turned(
                    turn
                )
                other = Rolling(found.observations, as_read, sensor) if options[0] else rolling
                is_sound = other.misfit() < share * rolling.misfit() and not other.mends(share)[0]
                mends.append([[]] if is_sound else options)
        return mends

    def _chosen(self, found: Diagnosis, descriptions: Sequence[Description]) -> Diagnosis:
        """With the description that has the best evidence, if that is decisively better than the present
        one's."""
        is_free = [any(change.is_free for change in description) for description in descriptions]
        if any(is_free) and not self.is_thorough and not self.verdict(found).is_poor:
            # A fit that is sound has taken up such errors in its own terms.
            descriptions = [own for own, free in zip(descriptions, is_free, strict=True) if not free]
        if not descriptions:
            return found
        part, verdicts = first_hours(found.observations), list[Verdict]()

        def judged(description: Description) -> Verdict:
            times, trial = verdicts[0].times if verdicts else None, changed(part, description)
            prepared = found.prepared if trial is found.observations else prepare(trial, self.earlier)
            verdict = self.judge(trial, prepared, times, self.is_thorough or not description)
            return replace(verdict, cost=verdict.cost + _cost_of_changes(part, description, verdict.times))

        for number, description in enumerate(descriptions := [[], *descriptions]):
            with progress.part("Trying changes to the mission file", number, len(descriptions)):
                verdicts.append(judged(description))
        divisor, wide = (
            min(verdicts, key=lambda verdict: verdict.cost).divisor,
            const.FLAW_WIDEST * const.CHANGE_EVIDENCE,
        )
        prices = [_subjects(own) + any(change.is_free for change in own) for own in descriptions]
        costs = np.array([verdict.cost for verdict in verdicts]) / divisor + const.CHANGE_EVIDENCE * np.array(
            prices
        )
        best = int(np.argmin(costs))
        is_narrow, is_poor = costs[best] > costs[0] - wide, verdicts[best].is_poor
        if not best or (is_poor and is_narrow):
            return found
        # A narrow lead may only show that the present fit is stuck. Neither fit can be believed then.
        is_advice = any(change.needs_consent for change in descriptions[best])
        if (is_narrow and is_advice and not is_mirror_image(descriptions[best])) or (
            is_poor and any(change.is_free for change in descriptions[best])
        ):
            return replace(found, findings=(*found.findings, _unexplained(descriptions[best])))
        close = [
            descriptions[n]
            for n in np.argsort(costs)
            if n and costs[n] < costs[best] + const.CHANGE_EVIDENCE / 2
        ]
        # Two descriptions that differ by a turn of the body frame differ in evidence mostly by the chance of
        # the search. So the one that turns the fewest sensors is taken, unless it fits far worse.
        known = {_result(part, own): verdict for own, verdict in zip(descriptions, verdicts, strict=True)}
        for other in _in_other_frames(found, descriptions[best]):
            if (known.get(_result(part, other)) or judged(other)).cost < verdicts[best].cost + wide * divisor:
                close.append(other)
        close = [own for own in close if _turned(own) == min(map(_turned, close))]
        different = list({_result(part, own): own for own in close[::-1]}.values())
        others = [description for description in different if description is not close[0]]
        return replace(self._with(found, close[0]), alternatives=(close[0], *others) * bool(others))


def _in_other_frames(found: Diagnosis, description: Description) -> Iterator[Description]:
    """The same description in the body frame of each sensor that it turns, if that turns no more sensors."""
    turns = {change.subject: change.turn for change in description if change.turn is not None}
    rest = [change for change in description if change.turn is None]
    sensors = [first.sensor for first in found.prepared]
    for turn in (turn for turn in turns.values() if np.linalg.det(turn) > 0):
        other = [
            change
            for sensor in sensors
            for change in axes_change(sensor, turn.T @ turns.get(sensor.name, SWAPS[0]))
        ]
        if len(other) <= len(turns):
            yield [*rest, *other]


def is_mirror_image(changes: Sequence[Change]) -> bool:
    return len(changes) == 1 and changes[0].turn is not None and np.array_equal(changes[0].turn, -np.eye(3))


def _turned(description: Description) -> int:
    return sum(change.turn is not None or bool(change.order) for change in description)


def _of_the_eclipses(found: Diagnosis) -> tuple[Finding, ...]:
    cells = (first.sensor for first in found.prepared if not first.sensor.simple_model)
    return tuple(filter(None, (check_eclipses(found.observations, sensor) for sensor in cells)))


def _unchecked(left_out: Change, rest: Sensor) -> Finding:
    message = (
        f"No attitude is given, because {rest.name} and {left_out.subject} disagree, and no third sensor "
        f"shows which has the stated axes. If {rest.name} has them, remove {left_out.subject} from the "
        "mission file."
    )
    return Finding("unexplained", left_out.subject, message, added_sigma=np.pi)


def _unexplained(nearest: Description) -> Finding:
    """For a change that shows that the present fit is wrong, but not why."""
    message = (
        "No attitude is given, because the sensors do not agree with each other, and the cause is not "
        f"known. They agree better if {', and if '.join(change.cause for change in nearest)}. But the "
        "evidence is too weak to recommend that. Check the axes against the drawings, and whether a bias "
        f"changes from pass to pass. Longer passes would show more. {OVERRULE}"
    )
    return Finding("unexplained", nearest[0].subject, message, added_sigma=np.pi)


def _direction(found: Diagnosis, field: Sensor | None) -> tuple[Times, Floats] | None:
    """The times and the values of a direction in the body that turns slowly in space: the field's, or
    another."""
    if field:
        return (field.times, field.values) if len(field.times) >= const.LEAST_SAMPLES else None
    for sensor in (
        first.sensor[~first.wild] for first in found.prepared if first.sensor.target is Target.SUN
    ):
        for _, measured in whole_vectors(found.observations, sensor)[:1]:
            if (rows := norm(measured) > 0.5).sum() >= const.LEAST_SAMPLES:
                return sensor.times[rows], measured[rows]
    return None


def _combined(own: Description, mends: Sequence[Sequence[Description]]) -> Iterator[Description]:
    for choice in islice(product(*mends), const.MOST_DESCRIPTIONS**2):
        yield [*own, *(change for changes in choice for change in changes)]


def _subjects(description: Description) -> int:
    """How many sensors it changes. An offset is a term of every fit, and pays for itself there."""
    return len({change.subject for change in description if change.kind != "offset"})


def _mirrors(description: Description, name: str) -> bool:
    return any(
        change.turn is not None and np.linalg.det(change.turn) < 0
        for change in description
        if change.subject == name
    )


def _is_possible(found: Diagnosis, description: Description) -> bool:
    return not any(
        _mirrors(description, first.sensor.name) for first in found.prepared if not first.sensor.can_mirror
    )


def _result(observations: Observations, description: Description) -> bytes:
    """The same for two descriptions that give every sensor the same axes and channels, and that scale the
    same sensors."""
    sensors = changed(observations, description).sensors
    scaled = sorted(change.subject for change in description if change.scale is not None)
    return repr(scaled).encode() + b"".join(
        (sensor.axes_key[1].round(1) + 0.0).tobytes() + repr(sensor.dead_channels).encode()
        for sensor in sensors
    )


def first_hours(observations: Observations) -> Observations:
    times = observations.times
    last = max(const.DIAGNOSIS_EPOCHS, np.searchsorted(times, times[0] + const.DIAGNOSIS_SPAN_S * SECOND))
    if len(runs := split_at_gaps(observations)) > const.DIAGNOSIS_ARCS:
        last = min(last, runs[const.DIAGNOSIS_ARCS].start - 1)
    return observations if last >= len(times) else observations.between(times[0], times[last])


def _cost_of_changes(observations: Observations, description: Description, times: Times) -> float:
    """What makes the cost of the changed readings that of the readings as they were sent."""
    sensors, cost = {sensor.name: sensor for sensor in observations.sensors}, 0.0
    for change in (change for change in description if change.subject in sensors):
        sensor = sensors[change.subject]
        if change.scale is not None:
            cost -= 2 * np.isin(sensor.times, times).sum() * np.log(change.scale).sum()
        if change.dead or change.kind == "left_out":
            cost += cost_as_noise(sensor, times, change.dead or None)
        sensors[change.subject] = change.made_to(sensor)
    return float(cost)
