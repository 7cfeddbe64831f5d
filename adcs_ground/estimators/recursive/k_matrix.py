"""What REQUEST and Optimal REQUEST share: Davenport's K, carried by the gyro and blended with new directions.

Neither paper gives the attitude's covariance. K solves Wahba's problem with certain weights, so its
error is F⁻¹ g: F = Σ w (I − r rᵀ) is the loss's curvature, and g its gradient, whose covariance C takes
in the noise of the directions and of the gyro. F and C are kept beside K, in GCRF.
"""

import numpy as np

from adcs_ground import kernels as k3
from adcs_ground.arrays import Floats
from adcs_ground.dynamics import matrix_at, put
from adcs_ground.estimators.recursive import kalman, quaternion_state
from adcs_ground.estimators.recursive.kalman import compiled
from adcs_ground.estimators.recursive.starting import InitialState
from adcs_ground.estimators.replay.gyro_integral import GyroSteps
from adcs_ground.estimators.replay.readings import ReplayInput
from adcs_ground.estimators.replay.result import AttitudeSeries
from adcs_ground.estimators.replay.scalar_observations import (
    VALUE,
    VARIANCE,
    ScalarObservations,
    direction,
    whole_vector,
)
from adcs_ground.estimators.single_frame import quest
from adcs_ground.kernels import Matrix, Quaternion, Vector

_CURVATURE, _GRADIENT = 0, 1
# Added to F and C, in units of the weight and its square, these give an angle that no direction has shown a
# variance of 1e-16 / (1e-10)² = 1e4 rad², and are too small to matter for any other.
_LEAST_CURVATURE, _LEAST_GRADIENT = 1e-10, 1e-16


def inputs(readings: ReplayInput) -> tuple[ScalarObservations, GyroSteps]:
    """The whole vectors, three rows each, and the gyro."""
    assert readings.gyro_integral is not None
    return ScalarObservations.of(readings.vectors, len(readings.seconds)), readings.gyro_integral.steps


def begin(start: InitialState) -> tuple[Floats, Floats, Floats]:
    """The (4, 4) K, the (2, 3, 3) F and C, and one number of the algorithm's own. No guess is needed."""
    return np.zeros((4, 4)), np.zeros((2, 3, 3)), np.zeros(1)


@compiled
def predict(k_matrix: Floats, errors: Floats, turn: Vector, variance: float) -> None:
    """(64), with the exact φ, for a turn in body axes whose components have this variance in rad²."""
    kalman.assign(
        k_matrix, kalman.transformed(quaternion_state.right_product(k3.from_rotvec(turn)), k_matrix)
    )
    curvature = matrix_at(errors, _CURVATURE)
    put(
        errors[_GRADIENT],
        0,
        0,
        k3.combine(matrix_at(errors, _GRADIENT), k3.product(curvature, curvature), variance),
    )


@compiled
def total_weight(rows: Floats) -> float:
    """Σ a over these whole vectors, where a = 1 / σ²."""
    total = 0.0
    for i in range(0, len(rows), 3):
        total += 1 / rows[i, VARIANCE]
    return total


@compiled
def update(k_matrix: Floats, errors: Floats, rows: Floats, kept: float, taken: float) -> None:
    """K ← kept × K + taken × δK, where δK is the weighted mean of (66) over these directions."""
    profile, curvature, total = k3.ZEROS, k3.ZEROS, total_weight(rows)
    for i in range(0, len(rows), 3):
        r, share = direction(rows, i), 1 / (rows[i, VARIANCE] * total)
        profile = k3.combine(profile, k3.outer(whole_vector(rows, i), r), share)
        curvature = k3.combine(curvature, k3.combine(k3.IDENTITY, k3.outer(r, r), -1.0), share)
    kalman.blend(k_matrix, kept, davenport_matrix(profile), taken)
    new = np.zeros((3, 3))
    put(new, 0, 0, curvature)
    kalman.blend(errors[_CURVATURE], kept, new, taken)
    kalman.blend(errors[_GRADIENT], kept * kept, new, taken * taken / total)


@compiled
def davenport_matrix(b: Matrix) -> Floats:
    """(65) and (66): the (4, 4) K of a profile matrix B."""
    result, sigma = np.zeros((4, 4)), k3.trace(b)
    put(result, 0, 0, k3.combine(k3.combine(b, k3.transpose(b), 1.0), k3.IDENTITY, -sigma))
    for i in range(3):
        result[i, 3] = result[3, i] = b[(i + 1) % 3][(i + 2) % 3] - b[(i + 2) % 3][(i + 1) % 3]
    result[3, 3] = sigma
    return result


@compiled
def profile_of(k_matrix: Floats) -> Matrix:
    """The inverse of `davenport_matrix`."""
    upper = k3.row(k_matrix, 0), k3.row(k_matrix, 1), k3.row(k_matrix, 2)
    symmetric = k3.combine(upper, k3.IDENTITY, k_matrix[3, 3])
    return k3.scaled(k3.combine(symmetric, k3.cross_matrix(k3.row(k_matrix, 3)), -1.0), 0.5)


@compiled
def solution(k_matrix: Floats, errors: Floats) -> tuple[Quaternion, Matrix]:
    """The eigenvector of K's largest eigenvalue, by QUEST, and the attitude error's covariance in GCRF."""
    curvature = matrix_at(errors, _CURVATURE)
    weight = k3.trace(curvature) / 2
    # One direction gives K a double eigenvalue, where QUEST's formula is 0 / 0 and need not even fit that
    # direction. A faint pull towards no rotation chooses among the attitudes that do fit it.
    profile = k3.scaled(profile_of(k_matrix), (1 - 3 * _LEAST_CURVATURE) / weight)
    q = quest.from_profile(k3.combine(profile, k3.IDENTITY, _LEAST_CURVATURE))
    inverse = k3.inverse(k3.combine(curvature, k3.IDENTITY, _LEAST_CURVATURE * weight))
    gradient = k3.combine(matrix_at(errors, _GRADIENT), k3.IDENTITY, _LEAST_GRADIENT * weight * weight)
    return q, k3.product(inverse, k3.product(gradient, inverse))


@compiled
def cost(k_matrix: Floats, errors: Floats, rows: Floats) -> float:
    """−2 log likelihood of these observations, given the predicted K."""
    q, covariance = solution(k_matrix, errors)
    total = 0.0
    for i in range(len(rows)):
        r = direction(rows, i)
        jacobian = k3.cross(k3.apply(k3.to_matrix(q), k3.row(rows, i)), r)
        innovation = rows[i, VALUE] - k3.dot(k3.row(rows, i), k3.to_body(q, r))
        variance = rows[i, VARIANCE] + k3.dot(jacobian, k3.apply(covariance, jacobian))
        total += kalman.innovation_cost(innovation, variance)
    return total


@compiled
def record(series: AttitudeSeries, k: int, k_matrix: Floats, errors: Floats, rate: Vector) -> None:
    """Write epoch k, with the covariance turned into body axes."""
    q, covariance = solution(k_matrix, errors)
    to_gcrf, covariance_body = k3.to_matrix(q), np.zeros((3, 3))
    put(covariance_body, 0, 0, k3.product(k3.transpose(to_gcrf), k3.product(covariance, to_gcrf)))
    kalman.record(series, k, q, rate, covariance_body)
