"""`definitive`: one robust fit of attitude, rate, drifts and calibration to all the data.

docs/model.md gives the model, and docs/solver.md and docs/uncertainty.md give the method. The equation
numbers in this package are those of these pages.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from annotated_types import Ge

from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.report import estimates_of
from adcs_ground.estimators.batch.search.judge import Judge
from adcs_ground.estimators.batch.search.loop import Search, finish
from adcs_ground.estimators.batch.uncertainty.covariance import published_covariance
from adcs_ground.estimators.batch.uncertainty.separation import can_alarm, separate
from adcs_ground.estimators.batch.uncertainty.timing import Clock
from adcs_ground.estimators.batch.windows import fit_in_windows
from adcs_ground.estimators.diagnosis.consent import accepted, with_offsets_restored
from adcs_ground.estimators.diagnosis.search import Searcher
from adcs_ground.estimators.diagnosis.shifts import gross_clock_error
from adcs_ground.estimators.preparation.sensors import split_at_gaps
from adcs_ground.estimators.results import lacks_attitude_sensor, published_history, with_centred_tags
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.time import SECOND

_NUMERICAL = np.linalg.LinAlgError, ArithmeticError


@dataclass(frozen=True)
class Settings:
    model_errors: bool = True
    """False takes the field model and the orbit as exact."""
    most_iterations: Annotated[int, Ge(1)] = 30


def lacks(observations: Observations, spacecraft: Spacecraft) -> str | None:
    return lacks_attitude_sensor(observations)


def estimate(given: Observations, spacecraft: Spacecraft, settings: Settings) -> AttitudeHistory:
    """Estimate the attitude at every epoch of `given`, from all its sensors at once.

    The result has the attitude (body to GCRF), the rate and the attitude's covariance in body axes, and in
    its `fit` the calibration, the residuals, each sensor's health and the clock's error. It needs no first
    guess. Where the data leave the attitude undetermined, the rows are empty, and `fit.troubles` says why.
    Long data are fitted in windows of a day or more.

    Raises `InputError` if the data can only be explained by another unit, other axes or another orbit.
    """
    return fit_in_windows(given, partial(_estimate_at_once, spacecraft=spacecraft, settings=settings))


def _estimate_at_once(given: Observations, spacecraft: Spacecraft, settings: Settings) -> AttitudeHistory:
    """A run of epochs on which the arithmetic fails costs only its own rows."""
    search = Search(spacecraft, settings.model_errors, settings.most_iterations)
    try:
        return _estimate(given, search)
    except _NUMERICAL:
        runs, failed = split_at_gaps(given), []
    for number in range(len(runs)):
        try:
            _estimate(given, replace(search, failed=tuple(n for n in range(len(runs)) if n != number)))
        except _NUMERICAL:
            failed.append(number)
    try:
        return _estimate(given, replace(search, failed=tuple(failed)))
    except _NUMERICAL:
        return _estimate(given, replace(search, failed=tuple(range(len(runs)))))


def _estimate(given: Observations, search: Search) -> AttitudeHistory:
    earlier, linearisation = search.spacecraft.calibration, Linearisation()
    ahead = gross_clock_error(given, earlier) if given.fit_clock else 0
    diagnosis = Searcher(judge := Judge(search), earlier).investigate(
        with_centred_tags(given.shifted(-ahead))
    )
    findings, explored = accepted(diagnosis), judge.explored(diagnosis.observations, diagnosis.prepared)
    fit, close = finish(search, explored, linearisation)
    separations = {
        sensor.name: separation
        for sensor in fit.problem.sensors
        if can_alarm(fit.problem, sensor) and (separation := separate(fit, linearisation, sensor))
    }
    excess = max((separation.excess for separation in separations.values()), default=1.0)
    clock = Clock(fit, excess, ahead / SECOND) if fit.problem.fits_clock and fit.arcs else None
    estimates = estimates_of(
        fit, published_covariance(fit, linearisation, close, separations, clock), separations, clock
    )
    history = published_history(given, diagnosis.observations, estimates, findings, ahead)
    return with_offsets_restored(history, diagnosis)
