"""`definitive`: one robust fit of attitude, rate, drifts and calibration to all the data.

docs/model.md gives the model and the method. The equation numbers in this package are those of that page.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from annotated_types import Ge

from adcs_ground import constants as const
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.report import estimates_of
from adcs_ground.estimators.batch.search.loop import Search, explore, finish
from adcs_ground.estimators.batch.search.mirror import check_handedness
from adcs_ground.estimators.batch.uncertainty.covariance import published_covariance
from adcs_ground.estimators.batch.uncertainty.separation import can_alarm, separate
from adcs_ground.estimators.batch.uncertainty.timing import Clock, orbit_error_s
from adcs_ground.estimators.batch.windows import fit_in_windows
from adcs_ground.estimators.diagnosis import diagnose, gross_errors_of_time, shifted_orbit
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.estimators.results import lacks_attitude_sensor, published_history, with_centred_tags
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.spacecraft import Spacecraft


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
    search, linearisation = (
        Search(spacecraft, settings.model_errors, settings.most_iterations),
        Linearisation(),
    )
    ahead, shift_s = gross_errors_of_time(given, spacecraft.calibration)
    for _ in range(const.SHIFT_ROUNDS):
        shifted = given.with_orbit_shift(shift_s)
        observations = with_centred_tags(shifted.shifted(-ahead))
        prepared = prepare(observations, spacecraft.calibration)
        findings = diagnose(observations, prepared)
        explored = explore(search, observations, prepared)
        if abs(left_s := orbit_error_s(explored.best)) < const.LINEAR_SHIFT_S:
            break
        shift_s += left_s
    # An earlier calibration would take sides, and a doubtful orbit fits neither way.
    if observations.diagnose and not findings and not spacecraft.calibration:
        findings = check_handedness(search, explored)
    fit, close = finish(search, explored, linearisation)
    separations = {
        sensor.name: separation
        for sensor in fit.problem.sensors
        if can_alarm(fit.problem, sensor) and (separation := separate(fit, linearisation, sensor))
    }
    clock = Clock(fit) if fit.problem.fits_clock and fit.arcs else None
    uncertainty = published_covariance(fit, linearisation, close, separations, clock)
    findings += [shifted_orbit(given, shift_s + left_s)] * (shifted is not given)
    return published_history(
        shifted, observations, estimates_of(fit, uncertainty, separations, clock), findings, ahead
    )
