"""Swapped or mirrored axes, and a gyro's unit.

Two things need no attitude: a gyro must predict how the field turns in the body, and the angle between
the field and any other vector is the same in the body as in space. Each is tried with all 48 ways to
swap and mirror three axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask
from adcs_ground.errors import InputError
from adcs_ground.estimators.diagnosis.field_strength import unit_remedy
from adcs_ground.estimators.preparation.angles import angles_to_field
from adcs_ground.findings import OVERRULE
from adcs_ground.observations import Observations
from adcs_ground.rotations import angle_between, cross_matrix, norm, unit
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import DEGREE
from adcs_ground.time import seconds_since

_SWAPS = sorted(
    (
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ),
    key=lambda matrix: np.count_nonzero(np.diag(matrix) != 1),
)
"""The identity first, then by the number of axes changed."""
_TIED = " But other settings fit the data as well, so take the right one from the drawings."
_RATE_UNITS = {"rad/s": 1.0, "deg/s": DEGREE}


@dataclass(frozen=True)
class _Finding:
    """`other` agrees with the magnetometer once its readings are multiplied by `factor` × `swap`."""

    other: Sensor
    swap: Floats
    factor: float = 1.0
    ties: int = 0
    """How many other settings fit as well, as they do for a spin about one axis."""

    @property
    def is_sound(self) -> bool:
        return self.factor == 1 and self.swap is _SWAPS[0]

    def agrees_with(self, finding: "_Finding") -> bool:
        """Whether one change of the magnetometer's axes would mend both. A gyro cannot see its sign."""
        signs = (1, -1) if (not finding.other.senses_attitude) else (1,)
        return finding.factor == 1 and any(np.array_equal(self.swap, sign * finding.swap) for sign in signs)


def check_axes(observations: Observations, magnetometer: Prepared, prepared: Sequence[Prepared]) -> None:
    field = magnetometer.sensor.corrected(magnetometer.terms, np.eye(3))[~magnetometer.wild]
    if len(field.times) < const.LEAST_SAMPLES:
        return
    findings = []
    for one in prepared:
        if not one.sensor.senses_attitude:
            findings.append(_against_gyro(field, one.sensor))
        elif one is not magnetometer:
            other = one.sensor.corrected(one.terms, np.eye(3))[~one.wild]
            finding = _against_vector(observations, field, other)
            # In a short or steady flight, the field's strength can give a bias that is far from the true one.
            if finding and not finding.is_sound:
                as_read = _against_vector(observations, magnetometer.sensor[~magnetometer.wild], other)
                finding = as_read if as_read and as_read.is_sound else finding
            findings.append(finding)
    tested = [finding for finding in findings if finding]
    wrong = [finding for finding in tested if not finding.is_sound]
    if wrong:
        chosen = min(wrong, key=lambda one: not one.other.senses_attitude)
        error = _error(field, chosen, sum(map(chosen.agrees_with, wrong)), len(tested) - len(wrong))
        unsure = _TIED if chosen.ties and chosen.factor == 1 else ""
        raise InputError(error.cause, f"{error.remedy}{unsure} {OVERRULE}", place=error.place)


def _error(field: Sensor, finding: _Finding, alike: int, sound: int) -> InputError:
    """`alike` sensors have given this same finding, and `sound` ones agree with the magnetometer."""
    other = finding.other
    if finding.factor != 1:
        remedy = unit_remedy(other, finding.factor, _RATE_UNITS)
        cause = f"the field turns in the body {finding.factor:.3g} times as fast as {other.name} reads"
        return InputError(cause, remedy, place=f"sensors.{other.name}.unit")
    # A rate is an axial vector: it does not see a mirror's change of sign.
    inverse = finding.swap.T * (np.linalg.det(finding.swap) if (not other.senses_attitude) else 1)
    mend_field, mend_other = setting(field, inverse), setting(other, finding.swap)
    if not other.senses_attitude:
        mend_field += " (or its negative)"
    cause = f"the axes of {field.name} and {other.name} disagree: some are swapped or mirrored"
    if alike > 1:
        return InputError(
            cause,
            f"The other sensors put the fault in {field.name}: write {mend_field}.",
            place=f"sensors.{field.name}",
        )
    if sound and not np.array_equal(finding.swap, -np.eye(3)):
        return InputError(
            cause,
            f"The other sensors agree with {field.name}: write {mend_other}.",
            place=f"sensors.{other.name}",
        )
    return InputError(cause, f"Either write {mend_field}, or {mend_other}.", place="sensors")


def setting(sensor: Sensor, swap: Floats) -> str:
    if hasattr(sensor, "normals"):
        key, matrix = "normals", sensor.normals @ swap.T
    else:
        key = "to_body"
        matrix = swap @ (np.eye(3) if sensor.stated_to_body is None else sensor.stated_to_body)
    rows = ", ".join("[" + ", ".join(f"{value + 0:.4g}" for value in row.round(4)) + "]" for row in matrix)
    return f"sensors.{sensor.name}.{key} = [{rows}]"


def _as_good(misfits: ArrayLike) -> Mask:
    return np.less_equal(misfits, const.TIED_MISFIT * np.min(misfits))


def _simplest_better(misfits: Floats, least_wrong: float) -> int | None:
    """0 if the declared setting is as good as any, another place if that is clearly right, else None."""
    if misfits[0] > max(const.DECISIVE * misfits.min(), least_wrong):
        return int(np.argmax(_as_good(misfits)))
    return 0 if const.DECISIVE * misfits[0] < np.median(misfits) else None


def _against_gyro(field: Sensor, gyro: Sensor) -> _Finding | None:
    seconds, directions = seconds_since(field.times, field.times[0]), unit(field.values)
    turns = {lag: np.median(angle_between(directions[lag:], directions[:-lag])) for lag in (1, 3, 10, 25)}
    lag = next((lag for lag, turn in turns.items() if turn > 0.1), 25)
    spans = seconds[lag:] - seconds[:-lag]
    gyro_seconds = seconds_since(gyro.times, field.times[0])
    covered = np.searchsorted(gyro_seconds, seconds[lag:], side="right") > np.searchsorted(
        gyro_seconds, seconds[:-lag]
    )
    first = np.flatnonzero(covered & (spans < 1.5 * np.median(spans)))
    first = first[:: 1 + len(first) // const.DIAGNOSIS_SAMPLES]
    if len(first) < 20:
        return None
    spans, within = spans[first], seconds[first, None] + spans[first, None] * [0.11, 0.5, 0.89]
    turn = (
        np.stack(
            [np.interp(within, gyro_seconds, axis) @ [0.28, 0.44, 0.28] for axis in gyro.values.T], axis=1
        )
        * spans[:, None]
    )
    change = directions[first + lag] - directions[first]
    middle = (directions[first + lag] + directions[first]) / 2
    # Cayley's formula: change = middle × 2 tan(θ/2) axis. A bias of the usual size may take up the rest.
    by_bias = (cross_matrix(middle) * spans[:, None, None]).reshape(-1, 3)
    damping = 1e-4 * np.sum(spans**2) * np.eye(3)
    fit_bias = np.linalg.solve(by_bias.T @ by_bias + damping, by_bias.T)
    options, misfits = [*product((1.0, 1 / DEGREE, DEGREE), _SWAPS), (0.0, _SWAPS[0])], []
    for factor, swap in options:
        angle = np.clip(factor * norm(turn), 1e-9, 3.0)[:, None]
        left = change - np.cross(middle, turn @ swap.T * factor * np.tan(angle / 2) / (angle / 2))
        bias = np.clip(fit_bias @ np.clip(left, -1, 1).ravel(), -3 * const.GYRO_BIAS, 3 * const.GYRO_BIAS)
        misfits.append(np.median(norm(left - (by_bias @ bias).reshape(-1, 3))))
    if const.DECISIVE * min(misfits) > misfits[-1]:
        return None  # no setting does much better than no gyro at all
    best = _simplest_better(np.array(misfits), max(2 * const.FIELD_TURN * float(np.median(spans)), 0.02))
    return (
        None
        if best is None
        else _Finding(gyro, options[best][1], options[best][0], int(_as_good(misfits).sum()) - 1)
    )


def _against_vector(observations: Observations, field: Sensor, other: Sensor) -> _Finding | None:
    other = other[:: 1 + len(other.times) // (10 * const.DIAGNOSIS_SAMPLES)]
    if (angles := angles_to_field(observations, field, other)) is None:
        return None
    measured, field_body = (
        angles.measured.reshape(-1, 3),
        np.tile(angles.field_body, (len(angles.measured), 1)),
    )
    rows = np.flatnonzero(np.isfinite(measured + field_body)[:, 0])
    rows = rows[:: 1 + len(rows) // const.DIAGNOSIS_SAMPLES]
    if len(rows) < const.LEAST_SAMPLES:
        return None
    expected = angles.expected.ravel()[rows]
    own = rows // len(other.times)
    if max(np.ptp(expected[own == group]) for group in np.unique(own)) < 20 * DEGREE:
        return None  # one of 48 would fit by chance
    misfits = [
        np.quantile(np.abs(angle_between(measured[rows] @ swap.T, field_body[rows]) - expected), 0.7)
        for swap in _SWAPS
    ]
    best = _simplest_better(np.array(misfits), 15 * DEGREE)
    return None if best is None else _Finding(other, _SWAPS[best], ties=int(_as_good(misfits).sum()) - 1)
