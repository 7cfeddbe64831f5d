"""How direct sunlight reaches a solar cell: its response curve, and the floor of its readings."""

from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask

_TUMBLING_LIGHT = 0.25  # the mean of the positive cosine over all directions


@dataclass(frozen=True)
class Response:
    """The share of full sunlight that a cell takes in, equation (15). All are zero beyond the edge."""

    value: Floats
    derivative: Floats
    """With respect to the cosine of incidence."""
    basis: Floats
    """The derivatives with respect to the curve's coefficients, along a last axis."""


def response(cosines: Floats, edge: float, coefficients: Floats | None) -> Response:
    """`edge` is the largest incidence in radians. With no `coefficients`, this is the cosine law."""
    in_view = cosines > np.cos(edge)
    value = cosines * in_view
    if coefficients is None:
        return Response(value, in_view * 1.0, np.empty((*cosines.shape, 0)))
    span, powers = 1 - np.cos(edge), np.array(const.CELL_RESPONSE_POWERS)
    grazing = np.clip((1 - cosines) / span, 1e-12, 1)  # 0 at normal incidence, and 1 at the edge
    shapes = np.stack([grazing**power for power in const.CELL_RESPONSE_POWERS], axis=-1)
    transmission = 1 + shapes @ coefficients
    derivative = transmission - cosines * (shapes @ (powers * coefficients)) / (grazing * span)
    return Response(value * transmission, derivative * in_view, value[..., None] * shapes)


def recent_light(seconds: Floats, light: Floats) -> Floats:
    """(N, cells, lags): the (N, cells) `light` after first-order lags, which a panel's temperature follows.

    Each starts at its mean, and is counted from the light on a face that tumbles in the Sun. The times may be
    uneven.
    """
    from scipy.linalg import solve_banded

    step_s, longest_s = min(const.CELL_WARMING_TIMES_S) / 10, max(const.CELL_WARMING_TIMES_S)
    # A longer gap would only take memory.
    steps_s = np.minimum(np.diff(seconds, prepend=seconds[0]), longest_s)
    elapsed, energies = np.cumsum(steps_s), np.cumsum(light * steps_s[:, None], axis=0)
    grid = np.arange(0, elapsed[-1] + 2 * step_s, step_s)
    lagged = np.empty((*light.shape, len(const.CELL_WARMING_TIMES_S)))
    for cell, energy in enumerate(energies.T):
        means = np.diff(np.interp(grid, elapsed, energy)) / step_s - np.mean(light[:, cell])
        for lag, decay in enumerate(np.exp(-step_s / np.array(const.CELL_WARMING_TIMES_S))):
            # y[n] − decay y[n − 1] = (1 − decay) x[n]. scipy.signal would take a second to import.
            bands = np.repeat([[1.0], [-decay]], len(means), axis=1)
            lagged[:, cell, lag] = np.interp(
                elapsed, grid[1:], solve_banded((1, 0), bands, (1 - decay) * means)
            )
    return lagged + (light.mean(axis=0) - _TUMBLING_LIGHT)[:, None]


def allow_for_clipping(
    clipped: Mask, sigma: float, residuals: Floats, jacobians: dict[str, Floats]
) -> tuple[Floats, Mask]:
    """A reading at the floor says only that the truth is below it (Tobin 1958). Equation (14).

    This changes those (N, cells) residuals and their Jacobians in place, so that least squares takes Newton's
    step on the probability of being below the floor. It returns the roots of all the readings' costs, and the
    readings that still say something.
    """
    from scipy.special import erfcx, log_ndtr

    below = np.clip(residuals[clipped] / sigma, -1e4, 8)
    mills = np.sqrt(2 / np.pi) / erfcx(-below / np.sqrt(2))  # φ / Φ
    scale, misfits = np.ones(residuals.shape), residuals.copy()
    misfits[clipped] = sigma * np.sqrt(-2 * log_ndtr(below))
    scale[clipped] = np.sqrt(np.clip(np.nan_to_num(mills * (mills + below)), 1e-30, 1))
    residuals[clipped] = -sigma * mills / scale[clipped]
    for name, jacobian in jacobians.items():
        jacobians[name] = jacobian * scale[..., None]
    return misfits, scale**2 > const.LEAST_CLIPPED_WEIGHT
