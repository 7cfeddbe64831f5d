import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from adcs_ground.dynamics import Course, linearise_steps, make_body
from adcs_ground.frames import EARTH_GM
from adcs_ground.rotations import cross_matrix, from_rotvec, multiply

INERTIA = np.array([[0.010, 0.001, 0], [0.001, 0.020, -0.002], [0, -0.002, 0.025]])
POSITION, FIELD = np.array([7e6, 0, 1e6]), np.array([2e-5, 1e-5, -3e-5])
WHEELS, DIPOLE = np.array([[1e-3, 0, -5e-4], [2e-3, 1e-3, 0]]), np.array([0.3, -0.2, 0.1])
COURSE = Course(np.array([0.0, 5.0]), np.array([[POSITION, FIELD, wheels, DIPOLE] for wheels in WHEELS]))
START, RATE = Rotation.from_rotvec([0.3, -1, 2]), np.array([0.2, -0.3, 1.0])


def integrated(inertia):
    def slopes(seconds, state):
        to_body, rate = Rotation.from_quat(state[:4]).inv(), state[4:]
        where, torque = to_body.apply(POSITION), (WHEELS[0] - WHEELS[1]) / 5
        momentum = INERTIA @ rate + WHEELS[0] - torque * seconds
        torque += 3 * EARTH_GM / np.linalg.norm(where) ** 5 * np.cross(where, INERTIA @ where)
        torque += np.cross(DIPOLE, to_body.apply(FIELD)) - np.cross(rate, momentum)
        acceleration = np.zeros(3) if inertia is None else np.linalg.solve(inertia, torque)
        return np.r_[multiply(state[:4], np.r_[rate / 2, 0]), acceleration]

    return solve_ivp(slopes, (0, 5), np.r_[START.as_quat(), RATE], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def stepped(inertia, end, change):
    quaternions = np.array([multiply(START.as_quat(), from_rotvec(change[:3])), end[:4]])
    terms = {"inertia_ratios": change[6:11], "inertia_scale": change[11:12], "dipole": change[12:]}
    rates = np.array([RATE + change[3:6], end[4:]])
    return linearise_steps(quaternions, rates, make_body(inertia, terms), COURSE, 1, 1, 15)


@pytest.mark.parametrize("inertia", [INERTIA, None], ids=["euler", "steady"])
def test_a_step_matches_scipy_and_its_slopes_match_finite_differences(inertia):
    end = integrated(inertia)
    slopes, defects, _ = stepped(inertia, end, np.zeros(15))
    assert np.abs(defects).max() < 5e-5
    numeric = np.array(
        [stepped(inertia, end, one)[1][0] - stepped(inertia, end, -one)[1][0] for one in 1e-6 * np.eye(15)]
    )
    assert np.all(np.abs(numeric.T / 2e-6 - slopes[0]) <= 2e-4 * np.abs(slopes[0]).max(axis=0))


def test_the_noise_is_the_integral_of_white_acceleration():
    dynamics = np.block([[-cross_matrix(RATE), np.eye(3)], [np.zeros((3, 6))]])
    expected, _ = quad_vec(lambda s: expm(dynamics * s)[:, 3:] @ expm(dynamics * s)[:, 3:].T, 0, 5)
    along, across, _ = stepped(None, integrated(None), np.zeros(15))[2][:, 0]
    assert_allclose(along + across, expected, atol=1e-9)
