"""Give a user's estimator its samples in order, and check what it returns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground import progress
from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.environment.references import References
from adcs_ground.estimators.user.interface import Estimate, Now
from adcs_ground.estimators.user.loading import Source, UserCodeError
from adcs_ground.sensors.base import Sensor
from adcs_ground.time import SECOND, to_iso

_STEPS_A_REPORT = 2000
_RETURNS = "Return a quaternion (x, y, z, w), an adcs_ground.Estimate, or None."


class Answers(NamedTuple):
    """A row for each step, as it was returned; NaN where nothing was."""

    quaternions: Floats
    rates: Floats
    covariance: Floats
    answered: Mask
    rated: Mask
    """Where a covariance was returned."""

    @classmethod
    def empty(cls, count: int) -> "Answers":
        numbers = (np.full((count, *shape), np.nan) for shape in ((4,), (3,), (3, 3)))
        return cls(*numbers, *np.zeros((2, count), dtype=bool))


def sample_times(sensors: Sequence[Sensor]) -> Times:
    """Those of the actuators too."""
    return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *(sensor.times for sensor in sensors)]))


class Stepper:
    """One object of the user's class, which is built at its first sample."""

    def __init__(self, source: Source, kind: type) -> None:
        self.source, self.kind = source, kind
        self._estimator: Any = None
        self._first = 0

    def run(
        self, sensors: Sequence[Sensor], references: References, span: tuple[int, int] | None = None
    ) -> Answers:
        """A step for each row of `references`. `span` is the whole job's, for reporting progress."""
        times, answers = references.times, Answers.empty(len(references.times))
        rows = [dict(zip(one.times.tolist(), range(len(one.times)), strict=True)) for one in sensors]
        sunlit = (references.sun_visible > 0.5).tolist()
        for step, time in enumerate(times.tolist()):
            if span and step % _STEPS_A_REPORT == 0:
                progress.report(f"Running {self.source.label}", (time - span[0]) / max(span[1] - span[0], 1))
            if self._estimator is None:
                self._first = time
            sampled = [(one, own[time]) for one, own in zip(sensors, rows, strict=True) if time in own]
            now = Now(
                time_s=(time - self._first) / SECOND,
                time_tai_ns=time,
                readings={one.name: one.values[row].copy() for one, row in sampled},
                field_gcrf=references.field_gcrf[step].copy(),
                sun_gcrf=references.sun_gcrf[step].copy(),
                sunlit=sunlit[step],
                position_gcrf=references.position_gcrf[step].copy(),
                velocity_gcrf=references.velocity_gcrf[step].copy(),
                stars_gcrf={
                    sensor.name: sensor.stars_gcrf[row].copy()
                    for sensor, row in sampled
                    if sensor.stars_gcrf is not None
                },
            )
            try:
                if self._estimator is None:
                    self._estimator = self.kind()
                answer = self._estimator.step(now)
            except (Exception, SystemExit) as error:
                raise self.source.explained(error, _when(now)) from error
            if answer is not None:
                self._keep(answer if isinstance(answer, Estimate) else Estimate(answer), now, answers, step)
        return answers

    def _keep(self, answer: Estimate, now: Now, answers: Answers, step: int) -> None:
        """The numbers are copied, since flight code often returns the same buffer each time."""
        quaternion = (
            answer.quaternion.as_quat() if isinstance(answer.quaternion, Rotation) else answer.quaternion
        )
        answers.quaternions[step] = self._checked(quaternion, "quaternion", (4,), now)
        if answer.rate is not None:
            answers.rates[step] = self._checked(answer.rate, "rate", (3,), now)
        if answer.covariance is not None:
            answers.covariance[step] = self._checked(answer.covariance, "covariance", (3, 3), now)
        answers.answered[step], answers.rated[step] = True, answer.covariance is not None

    def _checked(self, value: Any, part: str, shape: tuple[int, ...], now: Now) -> Floats:
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            array = np.asarray(None)
        numbers = array.dtype.kind in "fiu"
        if numbers and array.shape == shape:
            return array
        found = (
            f"has the shape {array.shape}"
            if numbers
            else f"is a {type(value).__name__} that does not hold only numbers"
        )
        cause = f"the {part} that {self.source.class_name}.step returned {found}; it needs the shape {shape}"
        raise UserCodeError(cause, _RETURNS, self.source.path, _when(now))


def _when(now: Now) -> str:
    return f"at the sample of {to_iso([now.time_tai_ns])[0]} (time_s = {now.time_s:.10g})"
