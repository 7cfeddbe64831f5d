"""Magnetometer calibration from the field's magnitude, which needs no attitude."""

from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.start.noise import robust_sigma
from adcs_ground.rotations import dot, norm
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.model import SYMMETRIC

_MOST_SAMPLES = 3000
_INDEPENDENT_S = 200.0  # what is left after calibration is mostly drift, and changes about this fast
_PRIOR = np.r_[np.full(3, Magnetometer.bias.sigma), np.full(6, Magnetometer.stretch.sigma)]


@dataclass(frozen=True)
class MagnitudeFit:
    """Nine terms: the bias in tesla, then the stretch M − I (xx, yy, zz, xy, xz, yz)."""

    terms: Floats
    covariance: Floats
    scatter: float
    """Of the calibrated magnitude about the model's, in tesla."""
    cost: float
    """−2 log probability, for comparing fits of the same samples."""

    @property
    def bias(self) -> Floats:
        return self.terms[:3]

    @property
    def stretch(self) -> Floats:
        return self.terms[3:]


def fit_magnitude(
    seconds: Floats, readings: Floats, magnitudes: Floats, prior: tuple[Floats, Floats] | None = None
) -> list[MagnitudeFit]:
    """The distinct solutions of |M⁻¹(reading − bias)| = magnitude, best first.

    `prior` is the nine terms' means and sigmas. When the readings lie near a plane, as a steady
    spinner's do, the bias and its mirror image in that plane both fit.
    """
    every = slice(None, None, 1 + len(seconds) // _MOST_SAMPLES)
    seconds, readings, magnitudes = seconds[every], readings[every], magnitudes[every]
    mean, sigma = prior or (np.zeros(9), _PRIOR)
    independent = min(len(seconds), 10 + 10 * len(np.unique(seconds // _INDEPENDENT_S)))
    starts = [mean[:3], *_sphere_centres(readings, magnitudes)]
    fits = [_refine(readings, magnitudes, np.r_[bias, mean[3:]], mean, sigma, independent) for bias in starts]
    distinct: list[MagnitudeFit] = []
    for fit in sorted(fits, key=lambda one: one.cost):
        if all(norm(fit.bias - kept.bias) > 0.1 * np.median(magnitudes) for kept in distinct):
            distinct.append(fit)
    return distinct


def magnitude_errors(readings: Floats, magnitudes: Floats, terms: Floats) -> Floats:
    return norm(_calibrated(readings, terms)[0]) - magnitudes


def _calibrated(readings: Floats, terms: Floats) -> tuple[Floats, Floats]:
    inverse = np.linalg.inv(np.eye(3) + np.tensordot(terms[3:], SYMMETRIC, 1))
    return (readings - terms[:3]) @ inverse, inverse


def _sphere_centres(readings: Floats, magnitudes: Floats) -> list[Floats]:
    """|m|² − |B|² = 2 m·b − |b|² is linear in b if |b|² is taken as a fourth unknown."""
    middle = np.median(readings, axis=0)
    near = norm(readings - middle) < 2.5 * magnitudes.max() + np.min(norm(readings - middle))
    offsets, squares = readings[near] - readings[near].mean(axis=0), magnitudes[near] ** 2
    _, axes = np.linalg.eigh(offsets.T @ offsets)
    target = dot(offsets, offsets) - squares
    centre = np.linalg.lstsq(2 * offsets, target - target.mean(), rcond=1e-6)[0]
    flat = axes[:, 0]
    in_plane = centre - flat * (centre @ flat)
    height = np.sqrt(max(float(np.median(squares - norm(offsets - in_plane) ** 2)), 0.0))
    return [readings[near].mean(axis=0) + one for one in (centre, in_plane + height * flat, in_plane - height * flat)]


def _refine(
    readings: Floats, magnitudes: Floats, terms: Floats, mean: Floats, sigma: Floats, independent: int
) -> MagnitudeFit:
    """Gauss-Newton with a Cauchy loss, in units of the prior's sigmas."""
    share = independent / len(readings)
    for _ in range(40):
        field, inverse = _calibrated(readings, terms)
        size = np.maximum(norm(field), 1e-12)
        slope = field / size[:, None] @ inverse
        # As distances between readings: in the field's space, a huge gain would shrink every error.
        gain = 1 / np.maximum(norm(slope), 1e-3)
        errors = (size - magnitudes) * gain
        on_sphere = field * (magnitudes / size)[:, None]
        products = (slope[:, :, None] * on_sphere[:, None]).reshape(-1, 9) @ SYMMETRIC.reshape(6, 9).T
        scatter = max(robust_sigma(errors), 1e-9)
        jacobian = np.c_[slope, products] * gain[:, None] * sigma / scatter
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
    return MagnitudeFit(terms, np.linalg.inv(information) * np.outer(sigma, sigma), scatter, float(cost))
