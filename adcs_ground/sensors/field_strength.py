"""Magnetometer calibration from the field's magnitude, which needs no attitude."""

from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.rotations import dot, norm
from adcs_ground.sensors.model import SYMMETRIC
from adcs_ground.sensors.noise import persistence
from adcs_ground.sensors.three_axis import stretch_matrix
from adcs_ground.statistics import robust_sigma

_MOST_SAMPLES = 3000
_INDEPENDENT_S = 200.0  # what is left after calibration is mostly drift, and changes about this fast
_PRIOR = np.r_[np.full(3, const.MAGNETOMETER_BIAS_T), np.full(6, const.MAGNETOMETER_STRETCH)]


@dataclass(frozen=True)
class MagnitudeFit:
    """Nine terms: the bias in tesla, then the stretch M − I (xx, yy, zz, xy, xz, yz)."""

    terms: Floats
    covariance: Floats
    scatter: float
    """Of the calibrated magnitude about the model's, in tesla."""
    cost: float
    """−2 log probability, for comparing fits of the same samples."""
    share: float
    """The weight of each sample, which allows for their errors being alike."""

    @property
    def bias(self) -> Floats:
        return self.terms[:3]

    @property
    def stretch(self) -> Floats:
        return self.terms[3:]


def fit_magnitude(
    seconds: Floats, readings: Floats, magnitudes: Floats, prior: tuple[Floats, Floats] | None = None
) -> MagnitudeFit:
    """The best solution of |M⁻¹(reading − bias)| = magnitude.

    `prior` is the nine terms' means and sigmas. When the readings lie near a plane, as a steady
    spinner's do, the bias and its mirror image in that plane both fit, so both are tried.
    """
    every = slice(None, None, 1 + len(seconds) // _MOST_SAMPLES)
    seconds, readings, magnitudes = seconds[every], readings[every], magnitudes[every]
    mean, sigma = prior or (np.zeros(9), _PRIOR)
    independent = min(len(seconds), 10 + 10 * len(np.unique(seconds // _INDEPENDENT_S)))
    starts = [mean[:3], *_sphere_centres(readings, magnitudes)]
    fits = [_refine(readings, magnitudes, np.r_[bias, mean[3:]], mean, sigma, independent) for bias in starts]
    # Readings that lie near a plane fit a bias on either side of it. The covariance then covers both.
    least = min(fit.cost for fit in fits)
    close = [fit for fit in fits if fit.cost < least + const.TERM_EVIDENCE]
    best = min(close, key=lambda fit: norm(fit.bias - mean[:3]))
    offset = max((fit.terms - best.terms for fit in close), key=lambda change: norm(change[:3])) / 2
    return replace(best, covariance=best.covariance + np.outer(offset, offset))


def magnitude_errors(readings: Floats, magnitudes: Floats, terms: Floats) -> Floats:
    return norm(_calibrated(readings, terms)[0]) - magnitudes


def fit_stray_fields(readings: Floats, magnitudes: Floats, fit: MagnitudeFit, currents: Floats) -> Floats:
    """The (3, k) fields of (N, k) currents, each scaled to a largest value of 1, from one linear step."""
    every = slice(None, None, 1 + len(readings) // _MOST_SAMPLES)
    errors, jacobian = _linearise(readings[every], magnitudes[every], fit.terms)
    by_current = (jacobian[:, :3, None] * currents[every, None]).reshape(len(errors), -1)
    sigmas = np.r_[_PRIOR, np.full(by_current.shape[1], const.FLAW_WIDEST * const.STRAY_FIELD_T)]
    design = np.c_[jacobian, by_current] * sigmas / fit.scatter
    weighted = design.T * fit.share / (1 + (errors / (3 * fit.scatter)) ** 2)
    step = sigmas * np.linalg.solve(weighted @ design + np.eye(len(sigmas)), weighted @ errors / fit.scatter)
    return step[len(_PRIOR) :].reshape(3, -1)


def local_scatter(
    seconds: Floats, readings: Floats, magnitudes: Floats, terms: Floats
) -> tuple[float, float]:
    """What is left of the magnitudes when every few minutes have a calibration of their own.

    That is the sensor's noise, with any non-linearity and interference, and no attitude can absorb it.
    Returns its sigma and its `persistence`; a sigma of 0 if the samples are too sparse to tell.
    """
    windows = [
        rows
        for rows in np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds // _INDEPENDENT_S)) + 1)
        if len(rows) >= 60
    ]
    scatters = []
    for rows in windows[:: 1 + len(windows) // 30]:
        errors, by_terms = _linearise(readings[rows], magnitudes[rows], terms)
        kept = np.abs(errors - np.median(errors)) <= 5 * robust_sigma(errors - np.median(errors))
        left = (
            errors - by_terms * _PRIOR @ np.linalg.lstsq(by_terms[kept] * _PRIOR, errors[kept], rcond=1e-4)[0]
        )
        scatters.append((robust_sigma(left), persistence(left)))
    sigma, alike = np.median(scatters or [(0.0, 1.0)], axis=0)
    return float(sigma), float(alike)


def _linearise(readings: Floats, magnitudes: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The errors and their Jacobian, in the readings' space: in the field's, a huge gain would shrink
    them."""
    field, inverse = _calibrated(readings, terms)
    size = np.maximum(norm(field), 1e-12)
    slope = field / size[:, None] @ inverse
    gain = 1 / np.maximum(norm(slope), 1e-3)
    on_sphere = field * (magnitudes / size)[:, None]
    products = (slope[:, :, None] * on_sphere[:, None]).reshape(-1, 9) @ SYMMETRIC.reshape(6, 9).T
    return (size - magnitudes) * gain, np.c_[slope, products] * gain[:, None]


def _calibrated(readings: Floats, terms: Floats) -> tuple[Floats, Floats]:
    inverse = np.linalg.inv(stretch_matrix({"stretch": terms[3:]})).astype(float)
    return (readings - terms[:3]) @ inverse, inverse


def _sphere_centres(readings: Floats, magnitudes: Floats) -> list[Floats]:
    """|m|² − |B|² = 2 m·b − |b|² is linear in b if |b|² is taken as a fourth unknown."""
    middle = np.median(readings, axis=0)
    near = norm(readings - middle) <= 2.5 * magnitudes.max() + np.min(norm(readings - middle))
    offsets, squares = readings[near] - readings[near].mean(axis=0), magnitudes[near] ** 2
    _, axes = np.linalg.eigh(offsets.T @ offsets)
    target = dot(offsets, offsets) - squares
    centre = np.linalg.lstsq(2 * offsets, target - target.mean(), rcond=1e-6)[0]
    flat = axes[:, 0]
    in_plane = centre - flat * (centre @ flat)
    height = np.sqrt(max(float(np.median(squares - norm(offsets - in_plane) ** 2)), 0.0))
    return [
        readings[near].mean(axis=0) + one
        for one in (centre, in_plane + height * flat, in_plane - height * flat)
    ]


def _refine(
    readings: Floats, magnitudes: Floats, terms: Floats, mean: Floats, sigma: Floats, independent: int
) -> MagnitudeFit:
    """Gauss-Newton with a Cauchy loss, in units of the prior's sigmas."""
    share = independent / len(readings)
    for _ in range(40):
        errors, by_terms = _linearise(readings, magnitudes, terms)
        scatter = max(robust_sigma(errors), 1e-9)
        jacobian = by_terms * sigma / scatter
        weights = share / (1 + (errors / (3 * scatter)) ** 2)
        # A heavy-tailed prior: a bias may be many times the usual one.
        distance = (terms - mean) / sigma
        pull = 5 / (4 + distance**2)
        information = jacobian.T @ (weights[:, None] * jacobian) + np.diag(pull)
        step = np.linalg.solve(information, jacobian.T @ (weights * errors / scatter) - pull * distance)
        terms = terms + sigma * step / max(1.0, np.abs(sigma[3:] * step[3:]).max() / 0.1)
        terms[3:] = np.clip(terms[3:], -0.3, 0.3)
        if step @ information @ step < 0.01:
            break
    cost = 2 * independent * np.log(scatter) + 5 * np.sum(np.log1p(distance**2 / 4))
    return MagnitudeFit(
        terms, np.linalg.inv(information) * np.outer(sigma, sigma), scatter, float(cost), share
    )
