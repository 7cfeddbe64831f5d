"""Which of two attitudes the raw sensors agree with.

Our sigma may be too small, so a disagreement alone does not show whose attitude is wrong. If theirs is
wrong, a sensor sees the part of the error that is across its direction, and fits theirs that much worse.
If ours is wrong, it is mostly where no sound sensor can see, and theirs fits as well as ours. Each sensor
is calibrated afresh under each attitude, since our own calibration would take our side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.estimators.replay import vector_observations
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.rotations import apply_inverse, conjugate, difference, multiply, norm, to_matrix
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.time import SECOND
from adcs_ground.validation.fitting import spread
from adcs_ground.validation.result import Testimony

# A sensor sees sin²θ of the square of an error whose axis is θ from its direction: 2/3 on average.
SEEN_BRIEFLY = 0.04
"""The least share that counts for one axis: 98% of all axes are more than 11.5° from a direction."""
SEEN_THROUGHOUT = 0.1
"""The least share that counts over a long time, in which the direction moves."""
_NEAREST = 30 * SECOND  # our own motion carries an attitude over to a reading that is this near
_FEWEST = 3
_CLEAR_OF_MISFIT = 0.25  # of the squared misfit: a sensor that fits neither attitude cannot choose
_SPIKE = 5.0  # times the median: a reading that fits neither attitude
_LARGEST_FLAW = 0.15  # rms, as a share of the field: 5 µT of stray field or of wrong gains
_FIT_SAMPLES = 2000
_SYMMETRIC = np.zeros((6, 3, 3))
_SYMMETRIC[np.arange(6), *np.triu_indices(3)] = _SYMMETRIC[np.arange(6), *np.triu_indices(3)[::-1]] = 1
_GENERAL = np.eye(9).reshape(9, 3, 3)


@dataclass(frozen=True)
class _Direction:
    """One direction that a sensor measures. Each array has a row for each reading."""

    times: Times
    measured: Floats
    gcrf: Floats
    """In the unit of `measured`."""
    gains: Floats
    """(P, 3, 3): the matrices whose multiples its calibration may add."""
    offsets: Floats
    """(N, K): the columns whose multiples its calibration may add to each axis."""

    def __getitem__(self, rows: Ints) -> "_Direction":
        return _Direction(
            self.times[rows], self.measured[rows], self.gcrf[rows], self.gains, self.offsets[rows]
        )

    def misfit(self, attitudes: Floats) -> Floats:
        """(N,): the residuals as angles, after a robust calibration under these attitudes."""
        predicted = apply_inverse(to_matrix(attitudes), self.gcrf)
        residuals = self.measured - predicted
        if len(self.gains):
            rows = spread(np.arange(len(residuals)), _FIT_SAMPLES)
            by_gain = np.einsum("pij,nj->nip", self.gains, predicted[rows])
            by_offset = np.einsum("nk,ij->nikj", self.offsets[rows], np.eye(3)).reshape(len(rows), 3, -1)
            found = _robust_fit(np.concatenate([by_gain, by_offset], axis=2), residuals[rows])
            gain = np.tensordot(found[: len(self.gains)], self.gains, 1)
            # A calibration that no real sensor needs would hide a wrong attitude. B-dot's dipole, for one,
            # has the very shape of a lag.
            stray = self.offsets @ found[len(self.gains) :].reshape(-1, 3)
            for part in (predicted @ gain.T, stray):
                mean, size = (
                    part.mean(axis=0),
                    np.sqrt(np.sum(part.var(axis=0)) / np.mean(norm(self.gcrf) ** 2)),
                )
                residuals = residuals - mean - (part - mean) * min(_LARGEST_FLAW / max(size, 1e-300), 1)
        return norm(residuals) / norm(self.gcrf)


@dataclass(frozen=True)
class _Witness:
    direction: _Direction
    rows: Ints
    """The compared sample that each of its readings belongs to."""
    turn: Floats
    """The body's motion from that sample to the reading."""

    def misfit(self, attitudes: Floats) -> Floats:
        """At every compared sample; NaN where there is no reading."""
        misfit = np.full(len(attitudes), np.nan)
        misfit[self.rows] = self.direction.misfit(multiply(attitudes[self.rows], self.turn))
        return misfit


class Witnesses:
    """`ground` and `theirs` (N, 4) are the two attitudes at the compared samples."""

    def __init__(
        self, history: AttitudeHistory, observations: Observations, ground: AttitudeHistory, theirs: Floats
    ) -> None:
        # A reference that was not estimated from these sensors, such as a truth file, is taken at its word.
        self._is_independent = not history.fit.residuals
        # A diagnosis doubts a sensor, the orbit or the clock, and every witness rests on those.
        directions = (
            () if self._is_independent or history.fit.diagnoses else _directions(observations, history)
        )
        paired = (_paired(one, history, ground) for one in directions)
        self._witnesses = [one for one in paired if len(one.rows) >= _FEWEST]
        self._theirs, self._apart = theirs, norm(difference(ground.quaternions, theirs))
        self._under_theirs = [one.misfit(theirs) for one in self._witnesses]
        self._under_ours = [one.misfit(ground.quaternions) for one in self._witnesses]

    def on_samples(self, rows: Ints | Mask | slice, least_share: float) -> Testimony:
        """About the whole disagreement at these samples."""
        return self._testimony(self._under_theirs, self._under_ours, self._apart, rows, least_share)

    def on_correction(
        self, corrected: Floats, faulty: Floats | None = None, rows: Mask | slice = slice(None)
    ) -> Testimony:
        """About one fault. `corrected` (N, 4) is `faulty`, by default their attitude, without that fault."""
        before = self._under_theirs if faulty is None else [one.misfit(faulty) for one in self._witnesses]
        after = [one.misfit(corrected) for one in self._witnesses]
        angles = norm(difference(corrected, self._theirs if faulty is None else faulty))
        return self._testimony(before, after, angles, rows, SEEN_BRIEFLY)

    def _testimony(
        self,
        accused: list[Floats],
        alternatives: list[Floats],
        angles: Floats,
        rows: Ints | Mask | slice,
        least_share: float,
    ) -> Testimony:
        if self._is_independent:
            return Testimony.AGAINST
        squares, shares = (2 * np.sin(angles[rows] / 2)) ** 2, []  # a misfit is a chord, not an arc
        for under_theirs, under_other in zip(accused, alternatives, strict=True):
            theirs, other = under_theirs[rows], under_other[rows]
            better = np.minimum(theirs, other)
            if np.isfinite(better).sum() >= np.clip(len(better), 1, _FEWEST):
                kept = better <= _SPIKE * np.nanmedian(better)
                gain = np.sum(theirs[kept] ** 2 - other[kept] ** 2)
                if abs(gain) > _CLEAR_OF_MISFIT * np.sum(better[kept] ** 2):
                    shares.append(gain / max(squares.sum(), 1e-300))
        if min(shares, default=0) < -least_share:
            return Testimony.FOR
        return Testimony.AGAINST if max(shares, default=0) > least_share else Testimony.NEITHER


def _directions(observations: Observations, history: AttitudeHistory) -> Iterator[_Direction]:
    """Solar cells have the most flaws that could have misled us, so they testify only if nothing else can."""
    sensors = [one for one in vector_observations.measuring(observations.sensors) if one.senses_attitude]
    simple = [one for one in sensors if not isinstance(one, SolarCells)]
    for sensor in simple:
        references = observations.environment.at(sensor.times)
        turned = sensor.fit_alignment and sensor is not frame_sensor(sensors)
        fixed, ones = _GENERAL[:0], np.ones((len(sensor.times), 1))
        if isinstance(sensor, Magnetometer):
            gains = fixed if not sensor.calibrate else _GENERAL if turned else _SYMMETRIC
            columns = [one for one in (ones, sensor.temperature, sensor.disturbances) if one is not None]
            columns += _currents(observations, sensor.times)
            yield _Direction(
                sensor.times,
                sensor.values,
                references.field_gcrf,
                gains,
                np.nan_to_num(np.column_stack(columns)),
            )
            continue
        for one in replace(sensor, sigma=sensor.sigma or sensor.usual_sigma).vector_samples(
            references, sensors
        ):
            if one.cosine is None:
                gains = _GENERAL if sensor.calibrate and turned else fixed
                yield _Direction(sensor.times[one.rows], one.body, one.gcrf, gains, ones[one.rows, :0])
    if not simple:
        cells = observations.with_sensors(
            one
            for one in history.fit.calibrated_sensors
            if isinstance(one, SolarCells) and one.fully_specified
        )
        for sun in vector_observations.as_vectors(vector_observations.of_sensors(cells, past_only=False)):
            yield _Direction(cells.times[sun.epochs], sun.body, sun.gcrf, _GENERAL[:0], sun.body[:, :0])


def _currents(observations: Observations, times: Times) -> list[Floats]:
    """The last readings of the actuators, whose fields a magnetometer may feel.

    The cells' currents follow the attitude, so a fit to them could hide its errors.
    """
    actuators = [one for one in observations.sensors if not one.measures and len(one.times)]
    return [
        one.values[np.maximum(np.searchsorted(one.times, times, side="right") - 1, 0)] for one in actuators
    ]


def _paired(direction: _Direction, history: AttitudeHistory, ground: AttitudeHistory) -> _Witness:
    direction = direction[np.flatnonzero(np.isfinite((direction.measured + direction.gcrf).sum(axis=1)))]
    times = direction.times
    if not len(times):
        return _Witness(direction, np.empty(0, dtype=np.int64), np.empty((0, 4)))
    nearest = np.searchsorted(times[:-1] + np.diff(times) // 2, ground.times)
    turn = multiply(conjugate(ground.quaternions), history.at(times[nearest]).quaternions)
    rows = np.flatnonzero((np.abs(times[nearest] - ground.times) <= _NEAREST) & np.isfinite(turn[:, 0]))
    return _Witness(direction[nearest[rows]], rows, turn[rows])


def _robust_fit(design: Floats, residuals: Floats) -> Floats:
    """Least squares with Cauchy weights, so that it follows the samples whose attitude is right."""
    sizes = np.maximum(np.sqrt(np.sum(design**2, axis=(0, 1))), 1e-300)
    design, weights = design / sizes, np.ones(len(design))
    for _ in range(8):
        weighted = (design * weights[:, None, None]).reshape(-1, len(sizes))
        normal = weighted.T @ design.reshape(-1, len(sizes))
        found = np.linalg.lstsq(normal, weighted.T @ residuals.ravel(), rcond=1e-12)[0]
        left = norm(residuals - design @ found)
        weights = 1 / (1 + (left / max(2 * np.quantile(left, 0.25), 1e-300)) ** 2)
    return found / sizes
