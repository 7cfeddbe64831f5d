"""What `mekf` and `definitive` do in the same way, before and after their own work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Floats
from adcs_ground.dynamics import RigidBody
from adcs_ground.estimators.coverage import with_coverage_warning
from adcs_ground.estimators.grading import graded_history
from adcs_ground.findings import Finding
from adcs_ground.fit import FitReport, Stretch
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.observations import Observations
from adcs_ground.sensors.mounting import centred
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.time import SECOND


@dataclass(frozen=True)
class Estimates:
    """An estimator's arrays before they are graded, as in `AttitudeHistory`, with a row for each epoch."""

    quaternions: Floats
    rates: Floats
    covariance: Floats
    flags: NDArray[np.uint16]
    biases: dict[str, Floats]
    fit: FitReport


def lacks_attitude_sensor(observations: Observations) -> str | None:
    if any(sensor.senses_attitude and len(sensor.times) for sensor in observations.sensors):
        return None
    return "a sensor of attitude, such as a magnetometer, Sun sensor or star tracker"


def stated_body(spacecraft: Spacecraft) -> RigidBody | None:
    return None if spacecraft.inertia is None else RigidBody(spacecraft.inertia, spacecraft.dipole)


def with_centred_tags(observations: Observations) -> Observations:
    """Tag each reading that is a mean at the middle of its window. The given tags stay among the epochs."""
    if not any(one.averaging_s for one in observations.sensors):
        return observations
    return replace(
        observations, sensors=tuple(map(centred, observations.sensors)), extra_times=observations.times
    )


def with_nonlinearity(covariance: Floats, sigma: float) -> Floats:
    """Double (N, 3, 3) covariances whose total sigma is `sigma`, and widen larger ones far more.

    Far from the solution the model is not linear, and a weak direction may hide a wholly different attitude.
    """
    return covariance * (1 + (np.einsum("kii->k", covariance)[:, None, None] / sigma**2) ** 2)


def published_history(
    given: Observations, used: Observations, estimates: Estimates, findings: Sequence[Finding], ahead: int = 0
) -> AttitudeHistory:
    """Grade the `estimates`, which are at the epochs of `used`, and keep the rows of the `given` epochs.

    The given tags are `ahead` of the used ones by that many nanoseconds. A fitted clock error is taken out.
    """
    given = given if used.environment is given.environment else replace(given, environment=used.environment)
    rows = slice(None) if used is given else np.searchsorted(used.times, given.times - ahead)
    flags, report, references = estimates.flags[rows].copy(), estimates.fit, given.references
    starts = used.times[estimates.flags & Flag.ARC_START > 0] + ahead
    flags[np.minimum(np.searchsorted(given.times, starts), len(flags) - 1)] |= np.uint16(Flag.ARC_START)
    tags = {one.name: one.times for one in given.sensors}
    if report.clock and report.clock.is_corrected:
        clock = replace(
            report.clock,
            start=report.clock.start + ahead,
            offset_s=report.clock.offset_s + ahead / SECOND,
            steps=tuple((since + ahead, step_s) for since, step_s in report.clock.steps),
        )
        references = given.environment.at(clock.true_times(given.times))
        tags = {name: clock.true_times(times) for name, times in tags.items()}
        ends = clock.true_times(
            np.array([(one.start, one.stop) for one in report.troubles], dtype=np.int64) + ahead
        )
        troubles = (
            Stretch(start, stop, one.reason)
            for (start, stop), one in zip(ends.tolist(), report.troubles, strict=True)
        )
        sensors = (
            replace(one, times=clock.true_times(one.times + ahead)) for one in report.calibrated_sensors
        )
        report = replace(report, clock=clock, troubles=tuple(troubles), calibrated_sensors=tuple(sensors))
    findings = (*given.findings, *findings, *report.findings)
    report = replace(
        report,
        residuals={name: replace(one, times=tags[name]) for name, one in report.residuals.items()},
        warnings=(*(finding.message for finding in findings), *report.warnings),
        diagnoses=tuple(finding.message for finding in findings if finding.concerns_all_data),
        findings=findings,
    )
    history = graded_history(
        references,
        estimates.quaternions[rows],
        estimates.rates[rows],
        estimates.covariance[rows] + sum(finding.added_sigma**2 for finding in findings) * np.eye(3),
        flags=flags,
        biases={name: bias[rows] for name, bias in estimates.biases.items()},
        fit=report,
    )
    return with_coverage_warning(history)
