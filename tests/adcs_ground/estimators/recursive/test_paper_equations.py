"""The filters' matrices, against finite differences, the textbook formulas and Monte Carlo."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from adcs_ground.estimators.recursive import (
    cosine_state,
    k_matrix,
    kalman,
    optimal_request,
    quaternion_state,
    quest_ekf,
    truncated_state,
)
from adcs_ground.estimators.replay import scalar_observations
from adcs_ground.rotations import cross_matrix, davenport_matrix, from_rotvec, multiply, unit
from tests.support.papers import derivative

Q = unit(np.array([0.3, -0.7, 0.5, 0.4]))


def turned(turn):
    return multiply(Q, from_rotvec(turn))


def vector_rows(gcrf, variance=1.0):
    rows = np.zeros((3, scalar_observations.WIDTH))
    rows[:, :3], rows[:, 3:6], rows[:, scalar_observations.VARIANCE] = np.eye(3), gcrf, variance
    return rows


def test_update_is_the_matrix_formula():
    rng = np.random.default_rng(0)
    root, h, residuals, variances = (
        rng.normal(size=(7, 7)),
        rng.normal(size=(5, 7)),
        rng.normal(size=5),
        rng.random(5),
    )
    p = root @ root.T
    innovation_covariance = h @ p @ h.T + np.diag(variances)
    expected = p @ h.T @ np.linalg.inv(innovation_covariance)
    after = (np.eye(7) - expected @ h) @ p
    correction, gain, cost = kalman.update(p, h, residuals, variances)
    assert gain == pytest.approx(expected)
    assert correction == pytest.approx(expected @ residuals)
    assert p == pytest.approx(after)
    assert cost == pytest.approx(
        np.linalg.slogdet(innovation_covariance)[1]
        + residuals @ np.linalg.solve(innovation_covariance, residuals)
    )


def test_quaternion_transition_is_the_exponential_of_omega():
    turn = np.array([0.4, -1.1, 2.0])
    omega = np.block([[-cross_matrix(turn), turn[:, None]], [-turn, 0]])
    assert quaternion_state.right_product(tuple(from_rotvec(turn))) == pytest.approx(expm(omega / 2))


def test_sensitivity_to_each_quaternion_component_and_the_pseudo_linear_form():
    gcrf = unit(np.array([1.0, 2, -2]))

    def seen(change):
        return Rotation.from_quat(Q + change).inv().apply(gcrf) * np.sum((Q + change) ** 2)

    h, residuals, _ = quaternion_state.linearised(tuple(Q), vector_rows(gcrf), 4, 0.0)
    assert h == pytest.approx(derivative(seen, 4), abs=1e-8)
    assert h / 2 @ Q == pytest.approx(seen(0))
    assert residuals == pytest.approx(-seen(0))


def test_tangents():
    assert quaternion_state.tangent(tuple(Q)) == pytest.approx(derivative(turned, 3), abs=1e-8)
    mrp = derivative(lambda turn: Rotation.from_quat(turned(turn)).as_mrp(), 3)
    assert quest_ekf.mrp_tangent(quest_ekf.to_mrp(tuple(Q))) == pytest.approx(mrp, abs=1e-8)
    x = np.zeros(12)
    cosine_state.set_columns(x, tuple(Q))
    cosines = derivative(lambda turn: Rotation.from_quat(turned(turn)).inv().as_matrix().ravel("F"), 3)
    assert cosine_state.tangent(x) == pytest.approx(cosines, abs=1e-8)


@pytest.mark.parametrize("c", range(4))
def test_dependent_component(c):
    def whole(change):
        rest = np.delete(Q, c) + change[:3]
        return np.r_[np.insert(rest, c, np.sign(Q[c]) * np.sqrt(1 - rest @ rest)), change[3:]]

    assert truncated_state.expansion(tuple(Q), c) == pytest.approx(derivative(whole, 6), abs=1e-7)


def test_shadow_set_keeps_the_attitude_and_its_covariance():
    root = np.random.default_rng(0).normal(size=(6, 6))
    x, p = np.array([0.9, -0.6, 0.3, 0.1, 0.2, 0.3]), root @ root.T
    attitude, turns = (
        Rotation.from_mrp(x[:3]),
        kalman.error_covariance(p, quest_ekf.mrp_tangent(tuple(x[:3]))),
    )
    quest_ekf.switch(x, p)
    assert np.linalg.norm(x[:3]) < 1
    assert Rotation.from_mrp(x[:3]).approx_equal(attitude)
    assert kalman.error_covariance(p, quest_ekf.mrp_tangent(tuple(x[:3]))) == pytest.approx(turns)


def test_residual_rule():
    assert quest_ekf.nearer_set((1.0, 0.0, 0.0), (-1.0, 0.0, 0.0)) == (-1, 0, 0)
    assert quest_ekf.nearer_set((0.9, 0.0, 0.0), (0.8, 0.0, 0.0)) == (0.9, 0, 0)
    assert quest_ekf.nearer_set((0.0, 0.0, 0.0), (-1.0, 0.0, 0.0)) == (0, 0, 0)


def test_optimal_requests_noise_traces_by_monte_carlo():
    rng, sigma, gcrf = np.random.default_rng(2), 1e-3, unit(np.array([1.0, 2, -2]))
    body = Rotation.from_quat(Q).inv().apply(gcrf)
    exact = davenport_matrix(np.outer(body, gcrf)[None])[0]
    errors = rng.normal(0, sigma, (40_000, 3))

    def mean_square(bodies):
        return np.sum((davenport_matrix(bodies[:, :, None] * gcrf) - exact) ** 2) / len(bodies)

    process = mean_square(Rotation.from_rotvec(errors).apply(body))
    assert optimal_request.process_trace(exact, sigma**2) == pytest.approx(process, rel=0.02)
    measurement = mean_square(unit(body + errors))
    assert optimal_request.measurement_trace(vector_rows(gcrf, sigma**2)) == pytest.approx(
        measurement, rel=0.02
    )


def test_the_k_matrix_of_one_direction_gives_an_attitude_that_fits_it():
    for body, gcrf in unit(np.random.default_rng(0).normal(size=(200, 2, 3))):
        matrix, errors, rows = np.zeros((4, 4)), np.zeros((2, 3, 3)), vector_rows(gcrf, 1e-4)
        rows[:, scalar_observations.VALUE] = body
        k_matrix.update(matrix, errors, rows, 0.0, 1.0)
        quaternion, covariance = k_matrix.solution(matrix, errors)
        np.testing.assert_allclose(Rotation.from_quat(quaternion).apply(body), gcrf, atol=1e-4)
        assert gcrf @ covariance @ gcrf > np.pi**2
