"""All that can be learned of the sensors before there is an attitude."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints, Mask
from adcs_ground.calibration import Calibration
from adcs_ground.dynamics import FASTEST_RATE
from adcs_ground.estimators.preparation.magnitude import (
    MagnitudeFit,
    fit_magnitude,
    fit_stray_fields,
    local_scatter,
    magnitude_errors,
)
from adcs_ground.estimators.preparation.noise import least_noise, spikes, white_noise
from adcs_ground.estimators.preparation.priors import prior_of
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.magnetometer import BIAS_STEPS, Magnetometer
from adcs_ground.sensors.model import Target
from adcs_ground.sensors.mounting import fitted_terms, frame_sensor
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.steps import accumulated_steps
from adcs_ground.statistics import robust_sigma
from adcs_ground.time import SECOND, seconds_since

_SHORTEST_GAP_S = 120.0
_USUAL_MODEL_ERROR = 300e-9  # tesla; IGRF alone can be this far out


@dataclass(frozen=True)
class Prepared:
    """A sensor as it was read, with a first calibration."""

    sensor: Sensor
    noise: float
    """The stated sigma, or the white noise that the readings show."""
    least_noise: float
    """Below this, a fit would be taking some of the noise for signal."""
    wild: Mask
    """Samples that no attitude could explain."""
    terms: dict[str, Floats] = field(default_factory=dict)
    sigmas: dict[str, Floats] = field(default_factory=dict)
    magnitude: MagnitudeFit | None = None
    scatter: float = 0.0
    """Of a magnetometer's calibrated magnitude about the model's."""
    scale_is_guessed: bool = False
    """For solar cells whose `full_scale` was not given."""


def prepare(observations: Observations, earlier: Calibration) -> list[Prepared]:
    """For each sensor that measures and has samples. `earlier` is a calibration to start from."""
    present = [one for one in observations.sensors if len(one.times)]
    defining = frame_sensor(present)
    return [
        _prepared(sensor, sensor is defining, observations, earlier) for sensor in present if sensor.measures
    ]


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
    guessed = isinstance(sensor, SolarCells) and sensor.full_scale is None
    sensor = sensor.with_reference_points(sensor.reference_points())
    noise = sensor.sigma or white_noise(sensor)
    sensor = sensor.in_context(
        noise, [one for one in observations.sensors if one is not given and len(one.times)]
    )
    terms = [term for term in fitted_terms(sensor, defines_frame) if term.sigma]
    priors = {term.name: prior_of(sensor.name, term, earlier) for term in terms}
    measured = sensor.first_terms(observations.references[observations.epochs_of(sensor)]) if terms else {}
    first = Prepared(
        sensor,
        noise=noise,
        least_noise=sensor.sigma or least_noise(sensor),
        wild=np.zeros(len(sensor.times), dtype=bool),
        terms={name: measured.get(name, mean) for name, (mean, _) in priors.items()},
        sigmas={name: sigma for name, (_, sigma) in priors.items()},
        scale_is_guessed=guessed,
    )
    if isinstance(sensor, Magnetometer):
        return _from_magnitude(first, sensor, observations)
    if sensor.senses_attitude:
        return first
    # Nothing else sees the rate sample by sample, so a fit would follow a gyro's spikes.
    return replace(first, wild=spikes(sensor.values) | (norm(sensor.values) > FASTEST_RATE))


def _from_magnitude(first: Prepared, sensor: Magnetometer, observations: Observations) -> Prepared:
    terms, seconds, readings = np.zeros(9), seconds_since(sensor.times, sensor.times[0]), sensor.values
    magnitudes = norm(observations.references.field_gcrf)[observations.epochs_of(sensor)]
    if sensor.calibrate:
        fit, stray, readings, steps = _calibrated_by_magnitude(first, sensor, seconds, magnitudes)
        sensor = replace(sensor, steps=sensor.times[steps])
        terms, sigmas = fit.terms, np.sqrt(np.diag(fit.covariance))
        first = replace(
            first,
            terms=first.terms | stray | {"bias": fit.bias, "stretch": fit.stretch},
            sigmas=first.sigmas | {"bias": sigmas[:3], "stretch": sigmas[3:]},
            magnitude=fit,
        )
    errors = magnitude_errors(readings, magnitudes, terms)
    wild = np.abs(errors) > np.maximum(8 * max(robust_sigma(errors), sensor.sigma or 0.0), 0.2 * magnitudes)
    scatter = float(np.quantile(np.abs(errors[~wild]), 0.9)) / 1.645
    local, alike = local_scatter(seconds[~wild], readings[~wild], magnitudes[~wild], terms)
    # A fast spin looks like noise from one sample to the next, but leaves the magnitude alone.
    noise = (
        max(sensor.sigma or 1e-9, local) if local else sensor.sigma or min(first.noise, max(scatter, 50e-9))
    )
    # Errors that persist from sample to sample would be fitted as a wobble, unless they count as more noise.
    floor = 0.0 if sensor.has_measured_currents else const.MAGNETOMETER_FLOOR * local * np.sqrt(alike)
    return replace(
        first,
        sensor=replace(sensor, gains_drift=scatter > max(3 * noise, _USUAL_MODEL_ERROR)),
        noise=noise,
        least_noise=max(first.least_noise, const.NANOTESLA, floor),
        scatter=scatter,
        wild=wild,
    )


def _calibrated_by_magnitude(
    first: Prepared, sensor: Magnetometer, seconds: Floats, magnitudes: Floats
) -> tuple[MagnitudeFit, dict[str, Floats], Floats, Ints]:
    """The fit; the stray fields and steps that clearly improve it; the readings without them; and the steps'
    rows."""
    prior = (
        np.r_[first.terms["bias"], first.terms["stretch"]],
        np.r_[first.sigmas["bias"], first.sigmas["stretch"]],
    )

    def fitted(terms: dict[str, Floats]) -> tuple[MagnitudeFit, dict[str, Floats], Floats]:
        readings = sensor.values - sensor.total_bias(terms)
        return fit_magnitude(seconds, readings, magnitudes, prior), terms, readings

    best, steps = (
        fitted({name: first.terms[name] for name in sensor.stray_currents(first.terms)}),
        np.arange(0),
    )
    if sensor.has_measured_currents and best[0].scatter > _USUAL_MODEL_ERROR:
        assert sensor.currents_seen is not None
        largest, trial = np.maximum(np.abs(sensor.currents_seen).max(axis=0), np.finfo(float).tiny), best
        for _ in range(3):
            fields = (
                fit_stray_fields(trial[2], magnitudes, trial[0], sensor.currents_seen / largest) / largest
            )
            trial = fitted(
                {
                    one.term.name: trial[1][one.term.name] + fields[:, one.columns].ravel()
                    for one in sensor.stray_sources
                }
            )
        best = trial if trial[0].scatter < best[0].scatter / 2 else best
    rows, sums = accumulated_steps(seconds, best[2], const.LEAST_STEP_T, 3 * const.MAGNETOMETER_BIAS_T)
    if len(rows):
        # The errors of many steps add up, so they must prove themselves. A few need only do no harm.
        trial, allowance = (
            fitted(best[1] | {BIAS_STEPS.name: sums}),
            2 if len(rows) <= const.LEAST_SAMPLES else 1,
        )
        if trial[0].scatter < allowance * best[0].scatter:
            best, steps = trial, rows
    return *best, steps
