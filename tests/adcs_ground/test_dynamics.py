import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from adcs_ground.dynamics import NO_BODY, Course, linearise_steps, make_body
from adcs_ground.frames import EARTH_GM
from adcs_ground.process_noise import noise_statistics, with_noise
from adcs_ground.rotations import cross_matrix, from_rotvec, multiply

INERTIA = np.array([[0.010, 0.001, 0], [0.001, 0.020, -0.002], [0, -0.002, 0.025]])
POSITION, FIELD = np.array([7e6, 0, 1e6]), np.array([2e-5, 1e-5, -3e-5])
WHEELS, DIPOLE = np.array([[1e-3, 0, -5e-4], [2e-3, 1e-3, 0]]), np.array([0.3, -0.2, 0.1])
COURSE = Course(np.array([0.0, 5.0]), np.array([[POSITION, FIELD, wheels, DIPOLE] for wheels in WHEELS]))
START, RATE = Rotation.from_rotvec([0.3, -1, 2]), np.array([0.2, -0.3, 1.0])


def integrated(inertia):
    def derivatives(seconds, state):
        to_body, rate = Rotation.from_quat(state[:4]).inv(), state[4:]
        where, torque = to_body.apply(POSITION), (WHEELS[0] - WHEELS[1]) / 5
        momentum = INERTIA @ rate + WHEELS[0] - torque * seconds
        torque += 3 * EARTH_GM / np.linalg.norm(where) ** 5 * np.cross(where, INERTIA @ where)
        torque += np.cross(DIPOLE, to_body.apply(FIELD)) - np.cross(rate, momentum)
        acceleration = np.zeros(3) if inertia is None else np.linalg.solve(inertia, torque)
        return np.r_[multiply(state[:4], np.r_[rate / 2, 0]), acceleration]

    return solve_ivp(derivatives, (0, 5), np.r_[START.as_quat(), RATE], "DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]


def stepped(inertia, end, change):
    quaternions = np.array([multiply(START.as_quat(), from_rotvec(change[:3])), end[:4]])
    terms = {"inertia_ratios": change[6:11], "inertia_scale": change[11:12], "dipole": change[12:]}
    rates = np.array([RATE + change[3:6], end[4:]])
    return linearise_steps(
        quaternions, rates, NO_BODY if inertia is None else make_body(inertia, terms), COURSE, 1, 2
    )


@pytest.mark.parametrize("inertia", [INERTIA, None], ids=["euler", "steady"])
def test_a_step_matches_scipy_and_its_jacobian_matches_finite_differences(inertia):
    end = integrated(inertia)
    jacobian, defects = stepped(inertia, end, np.zeros(15))
    assert np.abs(defects).max() < 5e-5
    numeric = np.array(
        [
            stepped(inertia, end, one)[1][0] - stepped(inertia, end, -one)[1][0]
            for one in 1e-6 * np.eye(15)[: jacobian.shape[2]]
        ]
    )
    assert np.all(np.abs(numeric.T / 2e-6 - jacobian[0]) <= 2e-4 * np.abs(jacobian[0]).max(axis=0))


def noise_of(rate, densities):
    transitions, noises = with_noise(
        np.zeros((1, 6, 6)), rate[None], np.array([5.0]), np.array(densities)[:, None]
    )
    return transitions[0], noises[0]


def test_the_noise_is_the_integral_of_white_acceleration():
    dynamics = np.block([[-cross_matrix(RATE), np.eye(3)], [np.zeros((3, 6))]])
    expected, _ = quad_vec(lambda s: expm(dynamics * s)[:, 3:] @ expm(dynamics * s)[:, 3:].T, 0, 5)
    assert_allclose(noise_of(RATE, [1.0, 1, 0])[1], expected, atol=1e-9)


def test_a_smooth_torque_is_the_integral_of_white_changes_of_acceleration():
    dynamics = np.eye(9, k=3)
    expected, _ = quad_vec(lambda s: expm(dynamics * s)[:, 6:] @ expm(dynamics * s)[:, 6:].T, 0, 5)
    assert_allclose(noise_of(np.zeros(3), [0.0, 0, 0, 1, 1])[1], expected, atol=1e-9)
    dynamics[:3, :3] = -cross_matrix(RATE)
    assert_allclose(noise_of(RATE, np.zeros(5))[0][:6, 6:], expm(dynamics * 5)[:6, 6:], atol=1e-9)


def test_each_part_of_the_noise_is_weighed_by_its_own_covariance():
    rng, densities = np.random.default_rng(0), np.arange(1.0, 6)
    adjoint, information = rng.normal(size=9), rng.normal(size=(9, 9))
    found = noise_statistics(
        RATE[None], np.array([5.0]), densities[:, None], adjoint[None], information[None]
    )
    parts = [noise_of(RATE, alone)[1] for alone in np.diag(densities)]
    assert_allclose(
        found[..., 0].T, [(adjoint @ part @ adjoint, np.sum(part * information)) for part in parts]
    )
