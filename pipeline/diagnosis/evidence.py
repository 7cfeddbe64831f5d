"""The readings against their predictions, before and after the changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.estimators.explanation import Explanation
from adcs_ground.findings import CLOCK, ORBIT, SPACECRAFT, Finding
from adcs_ground.observations import Observations
from adcs_ground.rotations import apply_inverse, norm, to_matrix
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.model import AXES, Reads
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.time import SECOND
from pipeline.diagnosis.objects import Ranking
from pipeline.products.report.wording import written_unit

_MICROTESLA = 1e-6
_BY_ATTITUDE = (
    "The prediction is from the attitude that was fitted with all the changes, for a sensor with no "
    "calibration. Small biases and gains therefore remain, and so does the Earth's light on a cell."
)
_BY_STRENGTH = "The prediction is IGRF's field strength along the orbit, which needs no attitude."
_CALIBRATED = " The readings have the calibration of the last fit."
_SHOWN_BY_STRENGTH = ("moved_orbit", "object", "shift", "shift_or_clock", "strength")


@dataclass(frozen=True)
class Match:
    """One sensor's (N, channels) readings and their predictions, under one description."""

    title: str
    times: Times
    names: tuple[str, ...]
    read: Floats
    predicted: Floats

    @property
    def rms(self) -> float:
        """Of their differences; NaN if there is none."""
        left = (self.read - self.predicted)[np.isfinite(self.read - self.predicted)]
        return float(np.sqrt(np.mean(left**2))) if len(left) else np.nan


@dataclass(frozen=True)
class Evidence:
    """For all the findings of one subject. The changes to one sensor make it fit only together."""

    subject: str
    findings: tuple[Finding, ...]
    quantity: str = ""
    unit: str = ""
    note: str = "There is no attitude, so nothing predicts these readings."
    matches: tuple[Match, ...] = ()


def evidence_of(
    findings: Sequence[Finding], stated: Observations, explanation: Explanation, ranking: Ranking | None
) -> Iterator[Evidence]:
    for subject in dict.fromkeys(finding.subject for finding in findings):
        bare = Evidence(subject, tuple(finding for finding in findings if finding.subject == subject))
        options = [
            _of_the_sensor(bare, stated, explanation),
            _of_the_strength(bare, stated, explanation, ranking),
        ]
        if any(finding.kind in _SHOWN_BY_STRENGTH for finding in bare.findings):
            options.reverse()
        yield next((option for option in options if any(m.rms >= 0 for m in option.matches)), bare)


def _of_the_sensor(bare: Evidence, stated: Observations, explanation: Explanation) -> Evidence:
    """A subject that is no sensor is shown by the sensor that defines the body frame."""
    after = {sensor.name: sensor for sensor in explanation.after.sensors}
    before = next((sensor for sensor in stated.sensors if sensor.name == bare.subject), None)
    if before is None:
        is_general = bare.subject in (ORBIT, CLOCK, SPACECRAFT)
        shown = [("Readings", frame_sensor(explanation.after.sensors))] * is_general
    elif any(change.subject == bare.subject for change in explanation.tried):
        moved = replace(before, times=before.times + _clock_shift(explanation))
        shown = [("Before", moved), *([("After", after[before.name])] if before.name in after else [])]
    else:
        shown = [("Readings", after[before.name])]
    if not shown or not shown[0][1].measures:
        return replace(bare, note="These readings are not compared with a prediction.")
    sensor = shown[0][1]
    unit, size = sensor.unit if sensor.own_readings is not None else ("", 1.0)
    matches = tuple(_match(title, own, explanation, size) for title, own in shown)
    unit = "of full scale" if sensor.has_scalar_channels else written_unit(unit)
    return replace(bare, quantity=sensor.name, unit=unit, note=_BY_ATTITUDE, matches=matches)


def _match(title: str, sensor: Sensor, explanation: Explanation, size: float) -> Match:
    """A sensor of three axes is shown along its own axes, so that each channel keeps its readings."""
    observations, history = explanation.after, explanation.history
    epochs = observations.epochs_of(sensor)  # the history has a row for each
    to_gcrf, read, predicted = to_matrix(history.quaternions[epochs]), [], []
    for group in sensor.projections(observations.references[epochs]):
        is_rate = group.reads == Reads.RATE
        body = history.rates[epochs] if is_rate else apply_inverse(to_gcrf, group.reference_gcrf)
        values, axes = np.broadcast_to(group.values, (len(epochs), len(group.axes))), group.axes
        if not sensor.has_scalar_channels and (own := sensor.own_readings) is not None:
            is_dead = np.isin(sensor.channel_names, sensor.dead_channels)
            values, axes = np.where(is_dead, np.nan, own), sensor.axes_key[1].T
        read.append(values)
        predicted.append((body @ axes.T).clip(min=0 if group.reads == Reads.LIGHT else -np.inf))
    count = sum(part.shape[1] for part in read)
    names = AXES if count == len(AXES) else tuple(f"part {number + 1}" for number in range(count))
    names = names if sensor.own_readings is None else sensor.channel_names
    return Match(title, sensor.times, names, np.hstack(read) / size, np.hstack(predicted) / size)


def _of_the_strength(
    bare: Evidence, stated: Observations, explanation: Explanation, ranking: Ranking | None
) -> Evidence:
    after, is_place = explanation.after, bare.subject in (ORBIT, CLOCK)
    usable = [
        sensor
        for sensor in after.of_type(Magnetometer)
        if not sensor.dead_channels and (is_place or sensor.name == bare.subject)
    ]
    if not usable:
        return bare
    sensor, shift = usable[0], _clock_shift(explanation)
    is_changed = any(change.subject == bare.subject for change in explanation.tried)
    if is_place and not after.fit_clock:  # a bias would hide a small error of the orbit
        fitted = explanation.history.fit.calibrated_sensors
        sensor = next((own for own in fitted if own.name == sensor.name and len(own.times)), sensor)  # type: ignore[assignment]

    def match(title: str, own: Sensor, observations: Observations, later: int = 0) -> Match:
        field = observations.environment.at(own.times + later).field_gcrf
        read, predicted = (norm(vectors)[:, None] / _MICROTESLA for vectors in (own.values, field))
        return Match(title, own.times + later, ("strength",), read, predicted)

    matches = [match("After" if is_changed else "Readings", sensor, after)]
    if is_changed and is_place:
        matches.insert(0, match("Before", sensor, stated, -shift))
    elif is_changed:
        before = next(own for own in stated.sensors if own.name == sensor.name)
        matches.insert(0, match("Before", before, after, shift))
    elif ranking and bare.subject == ORBIT:
        numbers = list(ranking.probabilities)[:2][::-1]
        matches = [match(f"Object {number}", sensor, ranking.candidates[number]) for number in numbers]
    note = _BY_STRENGTH + _CALIBRATED * (sensor is not usable[0])
    quantity = f"field strength at {sensor.name}"
    return replace(bare, quantity=quantity, unit="µT", note=note, matches=tuple(matches))


def _clock_shift(explanation: Explanation) -> int:
    return sum(round(change.shift_s * SECOND) for change in explanation.tried if change.subject == CLOCK)
