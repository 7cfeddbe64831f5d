"""A gyro must predict how a measured direction turns in the body. That needs no attitude, and it is linear in
the gyro's scale, axes and offset."""

from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Times
from adcs_ground.estimators.diagnosis.axes import SWAPS, axes_change
from adcs_ground.estimators.diagnosis.changes import Change, offset_change, scale_change
from adcs_ground.rotations import angle_between, cross_matrix, dot, norm, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import DEGREE
from adcs_ground.sensors.noise import lone_spikes
from adcs_ground.time import seconds_since

_UNITS = {"rad/s": 1.0, "deg/s": DEGREE}
_LEAST_TURN, _LONGEST_S = 0.1, 30.0  # a pair of directions spans this many radians, or else this time
_LARGEST_TURN = 1.0  # rad between two samples: beyond it, a nutating body's rate is far from its mean
_UNCAPPED = 0.99  # slews are all the evidence of a pointed spacecraft, and may take a few percent of the time
_LARGE_BIAS = 3 * const.GYRO_BIAS  # three sigmas of the prior: a fit takes up a smaller bias


@dataclass(frozen=True)
class _Option:
    """The rate is `matrix` @ reading + `bias`."""

    matrix: Floats
    bias: Floats
    misfit: float
    freedom: int
    """How much of the description it gives up."""


class Turning:
    """Pairs of directions a short time apart, with what the gyro read between them."""

    def __init__(self, times: Times, directions: Floats, gyro: Sensor) -> None:
        times, directions = times[kept := ~lone_spikes(directions)], unit(directions[kept])
        self.gyro, seconds = gyro, seconds_since(times, times[0])
        step_s, turn = np.median(np.diff(seconds)), np.median(angle_between(directions[1:], directions[:-1]))
        lag = int(np.clip(min(_LEAST_TURN / (turn + 1e-9), _LONGEST_S / step_s), 1, len(seconds) // 4))
        at = seconds_since(gyro.times, times[0])
        spans, readings = (
            seconds[lag:] - seconds[:-lag],
            np.diff(np.searchsorted(at, [seconds[:-lag], seconds[lag:]]), axis=0)[0],
        )
        first = np.flatnonzero((readings > np.median(readings) / 2) & (spans < 1.5 * np.median(spans)))
        first = first[:: 1 + len(first) // (2 * const.DIAGNOSIS_SAMPLES)]
        within = seconds[first, None] + spans[first, None] * (np.arange(8) + 0.5) / 8
        self._rates = np.column_stack([np.interp(within, at, axis).mean(axis=1) for axis in gyro.values.T])
        self._spans, self._changes = spans[first], directions[first + lag] - directions[first]
        self._by_rate = (
            cross_matrix((directions[first + lag] + directions[first]) / 2) * spans[first, None, None]
        )
        self.is_tested = len(first) >= const.LEAST_SAMPLES and turn < _LARGEST_TURN

    def mends(self, share: float) -> list[list[Change]]:
        """The simplest descriptions that fit about as well as any, if they leave no more than a `share` of
        the stated one's misfit. An empty description among them is the stated one."""
        stated, free = (
            self._fit(np.eye(3), None, _LARGE_BIAS, 0),
            self._fit(np.zeros((3, 3)), np.eye(9).reshape(9, 3, 3), np.inf, 3),
        )
        if free.misfit > share * stated.misfit:
            return [[]]
        options = [stated, self._fit(np.eye(3), None, np.inf, 1)]
        if (
            free.misfit < share * self._fit(np.zeros((3, 3)), None, np.inf, 0).misfit
        ):  # the gyro shows some motion
            for swap in SWAPS:
                is_turned = swap is not SWAPS[0]
                options += [
                    self._fit(swap, None, _LARGE_BIAS, 1),
                    self._fit(swap, None, np.inf, 2),
                ] * is_turned
                scaled = self._fit(0 * swap, swap[None], np.inf, 1 + is_turned)
                options += [scaled] * bool(np.sum(scaled.matrix * swap) > 0)
            options += [free] * bool(np.linalg.cond(free.matrix) < const.FLAW_WIDEST)
        least = min(option.misfit for option in options)
        if least > share * stated.misfit:
            return [[]]
        tied = sorted(
            (option for option in options if option.misfit < const.TIED_MISFIT * least),
            key=lambda option: option.misfit,
        )
        fewest = min(option.freedom for option in tied)
        mends = [self._changes_for(option) for option in tied if option.freedom == fewest]
        # A body that turns no faster than the direction does gives false scales, so a plain swap is tried
        # too.
        swap = max(SWAPS, key=lambda swap: np.sum(swap * tied[0].matrix))
        is_near = np.abs(np.log(np.linalg.norm(tied[0].matrix, axis=0))).max() < np.log(const.FLAW_WIDEST)
        if is_near and swap is not SWAPS[0] and any(change.is_free for change in mends[0]):
            mends.insert(1, self._changes_for(self._fit(swap, None, np.inf, 1)))
        return mends

    def is_incomplete(self) -> bool:
        """Whether the direction turns in a way that no description of this gyro explains."""
        free = self._fit(np.zeros((3, 3)), np.eye(9).reshape(9, 3, 3), np.inf, 3)
        return bool(free.misfit > (2 * const.FIELD_TURN * np.median(self._spans)) ** 2 + (2 * DEGREE) ** 2)

    def _fit(self, matrix: Floats, basis: Floats | None, largest_bias: float, freedom: int) -> _Option:
        """With any sum of the (k, 3, 3) `basis` added to the `matrix`. A bias that the direction cannot show
        is taken as the one that makes the usual rate zero, if it may be large."""
        basis, centre = (
            np.zeros((0, 3, 3)) if basis is None else basis,
            np.median(self._rates, axis=0) * np.isinf(largest_bias),
        )
        readings, count = self._rates - centre, len(basis)
        design = np.concatenate(
            [self._by_rate @ np.einsum("kij,nj->nik", basis, readings), self._by_rate], axis=2
        )
        known, weights, found = readings @ matrix.T, np.ones(len(readings)), np.zeros(count + 3)
        rates = known * (count == 0)
        for _ in range(3):
            # Cayley's formula: the change is the middle crossed with 2 tan(θ/2) along the axis.
            half = np.clip(norm(rates) * self._spans / 2, 1e-9, 1.2)[:, None]
            target = self._changes * half / np.tan(half) - np.einsum("nij,nj->ni", self._by_rate, known)
            weighted = (design * weights[:, None, None]).reshape(-1, count + 3)
            normal = weighted.T @ design.reshape(-1, count + 3)
            found = np.linalg.solve(
                normal + np.diag(1e-4 * np.diag(normal) + 1e-300), weighted.T @ target.ravel()
            )
            found[count:] = found[count:].clip(-largest_bias, largest_bias)
            total = matrix + np.tensordot(found[:count], basis, 1)
            rates, squares = readings @ total.T + found[count:], dot(*[target - design @ found] * 2)
            limit = np.quantile(squares, _UNCAPPED) + 1e-12
            weights = limit / np.maximum(squares, limit)
        return _Option(total, found[count:] - total @ centre, float(np.mean(squares * weights)), freedom)

    def _changes_for(self, option: _Option) -> list[Change]:
        """In the order in which they must be made."""
        to_body, changes = self.gyro.axes_key[1], []
        scale = np.linalg.norm(option.matrix @ to_body, axis=0)
        left, _, right = np.linalg.svd(option.matrix @ to_body / scale @ to_body.T)
        if np.abs(np.log(scale)).max() > const.WRONG_SCALE / 2:
            changes.append(scale_change(self.gyro, scale, _UNITS))
        if norm(option.bias) > _LARGE_BIAS:
            changes.append(offset_change(self.gyro, option.bias @ left @ right @ to_body, _UNITS))
        return changes + axes_change(self.gyro, left @ right)
