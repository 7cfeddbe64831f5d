"""The first guesses: every attitude that one vector allows, at every likely rate."""

from itertools import product

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.estimators.acquisition.filter import Filter, Hypothesis
from adcs_ground.estimators.acquisition.rates import rate_guesses
from adcs_ground.rotations import from_matrix, from_rotvec, multiply, norm, perpendiculars, unit
from adcs_ground.sensors.model import DEGREE, Reads

_ROLLS = 8
_SOON_S = 30.0


def seeds(mekf: Filter, first: int, stop: int) -> list[Hypothesis]:
    """Hypotheses at or soon after epoch `first`."""
    group, epochs = _anchor(mekf, first, stop)
    if group is None:
        return _hypotheses(mekf, first, stop, _all_attitudes(), None)
    channels = np.flatnonzero(mekf.channels.links[:, 1] == group)
    hypotheses = []
    for skipped in (0, 3)[: 1 + (len(epochs) > 12)]:  # twice, lest the first sample be a wild one
        rows = epochs[skipped:]
        vectors = mekf.channels.values[np.ix_(rows, channels)]
        attitudes = _rolls(vectors[0], mekf.channels.references[rows[0], group], skipped / 6)
        hypotheses += _hypotheses(mekf, int(rows[0]), stop, attitudes, (mekf.course.seconds[rows], vectors))
    return hypotheses


def _anchor(mekf: Filter, first: int, stop: int) -> tuple[int | None, Ints]:
    """The whole vector to start from, and its epochs: of those read soon, the one read most."""
    values, links, seconds = (
        mekf.channels.values[first : min(stop, first + 4000)],
        mekf.channels.links,
        mekf.course.seconds,
    )
    options = []
    for group in np.unique(links[links[:, 0] == Reads.VECTOR, 1]):
        channels = np.flatnonzero(links[:, 1] == group)
        epochs = first + np.flatnonzero(np.abs(values[:, channels]).sum(axis=1) > 0)
        if len(channels) == 3 and len(epochs):
            wait = max(seconds[epochs[0]] - seconds[first], _SOON_S)
            options.append((wait, -len(epochs), int(group), epochs[:300]))
    return min(options)[2:] if options else (None, np.empty(0, dtype=np.int64))


def _rolls(measured_body: Floats, reference_gcrf: Floats, phase: float) -> tuple[Floats, Floats]:
    body, gcrf = (np.array([*perpendiculars(one), unit(one)]) for one in (measured_body, reference_gcrf))
    angles = (np.arange(_ROLLS) + phase) * 2 * np.pi / _ROLLS
    attitudes = multiply(from_rotvec(np.outer(angles, gcrf[2])), from_matrix((gcrf.T @ body)[None]))
    return attitudes, (8 * DEGREE) ** 2 * np.eye(3) + (25 * DEGREE) ** 2 * np.outer(gcrf[2], gcrf[2])


def _all_attitudes() -> tuple[Floats, Floats]:
    from scipy.spatial.transform import Rotation  # it takes 0.4 s, and is seldom needed

    return Rotation.create_group("I").as_quat(), (20 * DEGREE) ** 2 * np.eye(3)


def _hypotheses(
    mekf: Filter,
    epoch: int,
    stop: int,
    attitudes: tuple[Floats, Floats],
    vectors: tuple[Floats, Floats] | None,
) -> list[Hypothesis]:
    rates = _rates(mekf, epoch, stop, vectors)
    unmeasured = np.isnan(mekf.noise.acceleration[epoch:stop]).mean() > const.FEW_OUTLIERS
    hypotheses = []
    levels = list(const.FILTER_ACCELERATIONS if unmeasured else const.FILTER_ACCELERATIONS[-1:])
    # A fast tumbler's rate changes by a good share of itself in every turn.
    if (
        unmeasured
        and (tumbling := const.TUMBLING * max(norm(rate) for rate, _ in rates) ** 3) > 10 * levels[-1]
    ):
        levels.append(float(tumbling))
    for q, (rate, rate_covariance), level in product(attitudes[0], rates, levels):
        covariance = mekf.first_covariance.copy()
        covariance[:3, :3], covariance[3:6, 3:6] = attitudes[1], rate_covariance
        hypotheses.append(Hypothesis(np.r_[q, rate, np.zeros(len(covariance) - 6)], covariance, epoch, level))
    return hypotheses


def _rates(
    mekf: Filter, epoch: int, stop: int, vectors: tuple[Floats, Floats] | None
) -> list[tuple[Floats, Floats]]:
    soon = slice(
        epoch, min(stop, int(np.searchsorted(mekf.course.seconds, mekf.course.seconds[epoch] + _SOON_S)))
    )
    channels = np.flatnonzero(mekf.channels.links[:, 0] == Reads.RATE)[:3]
    gyro = mekf.channels.values[soon][:, channels] @ mekf.channels.axes[channels]
    gyro = gyro[np.isfinite(gyro).all(axis=1)]
    if len(channels) and gyro.size:
        return [(np.median(gyro[:3], axis=0), (4 * DEGREE) ** 2 * np.eye(3))]
    return rate_guesses(*vectors) if vectors else [(np.zeros(3), (2 * DEGREE) ** 2 * np.eye(3))]
