"""All that can be learned of the sensors before there is an attitude."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from adcs_ground import constants as const
from adcs_ground.calibration import Calibration
from adcs_ground.estimators.preparation.false_runs import with_false_runs
from adcs_ground.estimators.preparation.priors import prior_of
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.mounting import fitted_terms, frame_sensor
from adcs_ground.sensors.noise import least_noise, white_noise
from adcs_ground.time import SECOND

_SHORTEST_GAP_S = 120.0


def prepare(observations: Observations, earlier: Calibration) -> list[Prepared]:
    """For each sensor that measures and has samples. `earlier` is a calibration to start from."""
    present = [one for one in observations.sensors if len(one.times)]
    defining = frame_sensor(present)
    prepared = [
        _prepared(sensor, sensor is defining, observations, earlier) for sensor in present if sensor.measures
    ]
    return with_false_runs(observations, prepared)


def split_at_gaps(observations: Observations) -> list[slice]:
    """The runs of epochs between gaps."""
    steps = np.diff(observations.times) / SECOND
    longest = max(_SHORTEST_GAP_S, 5 * float(np.median(steps))) if len(steps) else 0.0
    edges = [0, *(np.flatnonzero(steps > longest) + 1).tolist(), len(observations.times)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def seeing(
    observations: Observations, sensors: Iterable[Sensor], epochs: slice = slice(None)
) -> list[Sensor]:
    """The sensors of attitude that have readings at these epochs. Those of the Sun count only in its
    light."""
    (first, stop, _), found = epochs.indices(len(observations.times)), []
    for sensor in (one for one in sensors if one.senses_attitude):
        rows = np.searchsorted(sensor.times, observations.times[[first, stop - 1]] + [0, 1])
        at = np.searchsorted(observations.times, sensor.times[slice(*rows)])
        if observations.references.sun_visible[at].any() if sensor.target is Target.SUN else len(at):
            found.append(sensor)
    return found


def is_one_direction(sensors: Iterable[Sensor]) -> bool:
    """Whether these sensors of attitude all look at the same thing, such as the Sun."""
    targets = {one.target for one in sensors}
    return len(targets) == 1 and None not in targets


def _prepared(
    given: Sensor, defines_frame: bool, observations: Observations, earlier: Calibration
) -> Prepared:
    stored = {
        name: float(term.value[0]) for name, term in earlier.get(given.name, {}).items() if term.value.size
    }
    sensor = given.with_reference_points(stored)
    guessed = not replace(sensor, sigma=1.0).fully_specified
    sensor = sensor.with_reference_points(sensor.reference_points())
    noise = sensor.sigma or white_noise(sensor)
    if (
        not (sensor.sigma or sensor.senses_attitude)
        and np.median(np.diff(sensor.times, prepend=sensor.times[0])) > const.SPARSE_S * SECOND
    ):
        noise = min(noise, sensor.typical_noise)  # sparse differences cannot tell the noise from the motion
    sensor = sensor.in_context(
        noise, [one for one in observations.sensors if one is not given and len(one.times)]
    )
    terms = [term for term in fitted_terms(sensor, defines_frame) if term.sigma]
    priors = {term.name: prior_of(sensor.name, term, earlier) for term in terms}
    first = Prepared(
        sensor,
        noise=noise,
        least_noise=sensor.sigma or least_noise(sensor),
        wild=np.zeros(len(sensor.times), dtype=bool),
        terms={name: mean for name, (mean, _) in priors.items()},
        sigmas={name: sigma for name, (_, sigma) in priors.items()},
        scale_is_guessed=guessed,
    )
    return sensor.prepared(first, observations.references[observations.epochs_of(sensor)])
