"""Which order, direction and frame the on-board numbers have, where there is too little to fit more."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from math import comb

import numpy as np

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.conventions import DIRECTIONS, INERTIAL_FRAMES, ORDERS
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import angle_between, apply_inverse, difference, norm, to_matrix, unit
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.time import SECOND
from adcs_ground.validation.fitting import spread
from adcs_ground.validation.model import Samples
from adcs_ground.validation.reference_frames import TURNING_FRAMES
from adcs_ground.validation.result import Convention, ConventionCheck

GROUND, MAGNETOMETER = "the ground solution", "the magnetometer"
_SAMPLES = 1000
_FEWEST = 5
_NEAREST_READING = 2 * SECOND
_CLEAR_RATIO = 0.6
# A wrong convention is 132° from the attitude and 90° from the field, in the median of random attitudes.
WORST_FIT = {GROUND: np.radians(60), MAGNETOMETER: np.radians(45)}
CLEAR_MARGIN = np.radians(10)
_LARGEST_CHANCE = 0.001  # for each of about sixteen candidates
_SAME_SITUATION = 600 * SECOND


@dataclass(frozen=True)
class _Evidence:
    name: str
    rows: Ints
    distance: Callable[[Floats], Floats]
    """From candidate attitudes at these on-board rows to how far each is from the evidence, in radians."""
    forgiving: bool = False
    """A constant is fitted to each candidate first."""


def conventions_for(onboard: OnboardEstimate) -> tuple[Convention, ...]:
    """The declared one, and then the others. One inertial frame stands for all, since they are so near."""
    declared = Convention(onboard.order, onboard.rotates, onboard.frame)
    inertial = onboard.frame if onboard.frame in INERTIAL_FRAMES else "GCRF"
    frames = inertial, *TURNING_FRAMES, onboard.frame
    choices = product(frames, ORDERS if onboard.has_order else [onboard.order], DIRECTIONS)
    return tuple(
        dict.fromkeys([declared, *(Convention(order, rotates, frame) for frame, order, rotates in choices)])
    )


def check_convention(samples: Samples, compared: Ints, observations: Observations) -> ConventionCheck:
    """Try each kind of evidence in turn, until one tells. `compared` are rows of `samples`."""
    declared = samples.conventions[0]
    for evidence in sorted(_evidence(samples, compared, observations), key=lambda kind: kind.forgiving):
        used = samples[evidence.rows]
        scores = {
            convention: float(np.median(evidence.distance(used.in_gcrf(convention))))
            for convention in samples.conventions
        }
        best = _choose(scores, declared, evidence.name)
        if best is None:
            continue
        if best == declared or is_beyond_chance(scores[best], evidence.name, used, evidence.forgiving):
            medians_deg = np.degrees([scores[declared], scores[best]])
            return ConventionCheck(declared, best, evidence.name, *medians_deg)
    return ConventionCheck(declared, None)


def is_clearly_better(angle: float, other: float, evidence: str) -> bool:
    """The angles are the median distances of two conventions from that evidence, in radians."""
    return bool(angle < min(_CLEAR_RATIO * other, other - CLEAR_MARGIN, WORST_FIT[evidence]))


def is_beyond_chance(angle: float, evidence: str, samples: Samples, forgiving: bool = False) -> bool:
    """Whether a random attitude would hardly come so near: a lost estimator may suit a convention by luck.

    Samples count as one trial while they are within the same ten minutes and about 60° of each other. If the
    test was `forgiving`, a constant was fitted first, and two trials are spent on it.
    """
    values, periods = unit(samples.values), (samples.times - samples.times[0]) // _SAME_SITUATION
    turns = np.arccos(np.abs(values @ values[0]).clip(0, 1)) // np.radians(30)
    trials = max(min(len(np.unique(np.c_[periods, turns], axis=0)), 100) - 2 * forgiving, 0)
    hit = (angle - np.sin(angle)) / np.pi if evidence == GROUND else (1 - np.cos(angle)) / 2
    half = range((trials + 1) // 2, trials + 1)
    chance = sum(comb(trials, hits) * hit**hits * (1 - hit) ** (trials - hits) for hits in half)
    return bool(chance < _LARGEST_CHANCE)


def _choose(scores: dict[Convention, float], declared: Convention, evidence: str) -> Convention | None:
    best = min(scores, key=scores.__getitem__)
    # Of those that fit as well as the best, the nearest to what was declared is the likeliest.
    close = [other for other in scores if not is_clearly_better(scores[best], scores[other], evidence)]
    if scores[best] > WORST_FIT[evidence] or len(close) == len(scores):
        return None
    if declared in close:
        return declared if declared == best or scores[declared] < CLEAR_MARGIN else None
    same_frame = [other for other in close if other.frame == declared.frame]
    return min(same_frame or close, key=scores.__getitem__)


def _evidence(samples: Samples, compared: Ints, observations: Observations) -> Iterator[_Evidence]:
    if len(compared) >= _FEWEST:
        ground = samples[compared].ground().quaternions
        yield _Evidence(GROUND, compared, lambda theirs: norm(difference(ground, theirs)))
    calibrated = [
        sensor for sensor in samples.history.fit.calibrated_sensors if isinstance(sensor, Magnetometer)
    ]
    for sensor in observations.of_type(Magnetometer) + calibrated:
        rows, readings = _paired(samples.times, sensor)
        if len(rows) >= _FEWEST:
            field_gcrf = observations.environment.at(samples.times[rows]).field_gcrf
            for fit_bias in (False, True):
                yield _Evidence(MAGNETOMETER, rows, _from_field(field_gcrf, readings, fit_bias), fit_bias)


def _from_field(field_gcrf: Floats, readings: Floats, fit_bias: bool) -> Callable[[Floats], Floats]:
    def distance(candidate: Floats) -> Floats:
        field_body = apply_inverse(to_matrix(candidate), field_gcrf)
        bias = np.median(readings - field_body, axis=0) if fit_bias else 0
        return angle_between(readings - bias, field_body)

    return distance


def _paired(times: Times, sensor: Magnetometer) -> tuple[Ints, Floats]:
    """Rows of `times` that have a reading close by, and those readings."""
    if len(sensor.times) == 0:
        return np.empty(0, dtype=np.int64), np.empty((0, 3))
    nearest = np.searchsorted(sensor.times[:-1] + np.diff(sensor.times) // 2, times)
    rows = spread(np.flatnonzero(np.abs(sensor.times[nearest] - times) <= _NEAREST_READING), _SAMPLES)
    return rows, sensor.values[nearest[rows]]
