import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from adcs_ground import kernels, rotations

rotvecs = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


@njit
def compiled(a, b):
    q = kernels.turned(kernels.from_rotvec(a), b)
    return kernels.to_matrix(q), kernels.to_rotvec(kernels.from_rotvec(a)), kernels.right_jacobian(a)


@given(rotvecs, rotvecs)
@example(np.zeros(3), np.array([np.pi, 0, 0]))
@example(np.array([1e-3, 0, 9e-3]), np.array([1e-12, 0, 0]))
def test_both_algebras_match_scipy(a, b):
    first, second = Rotation.from_rotvec(a), Rotation.from_rotvec(b)
    product = rotations.multiply(rotations.from_rotvec(a), rotations.from_rotvec(b))
    matrix, rotvec, _ = compiled(tuple(a), tuple(b))
    for found in (rotations.to_matrix(product), matrix):
        assert_allclose(found, (first * second).as_matrix(), atol=1e-14)
    for found in (rotations.to_rotvec(-first.as_quat()), rotvec):
        assert_allclose(found, a, atol=1e-14)
    assert_allclose(rotations.cross_matrix(a) @ b, np.cross(a, b), atol=1e-15)


@given(rotvecs)
def test_the_right_jacobian_by_finite_differences(a):
    undo = Rotation.from_rotvec(a).inv()
    ahead, behind = (
        (undo * Rotation.from_rotvec(a + sign * 1e-5 * np.eye(3))).as_rotvec() for sign in (1, -1)
    )
    for found in (rotations.right_jacobian(a), compiled(tuple(a), tuple(a))[2]):
        assert_allclose(found, (ahead - behind).T / 2e-5, atol=1e-8)


def test_signs_are_made_continuous_across_missing_rows():
    q = np.array([0.5, 0.5, 0.5, 0.5])
    assert_allclose(rotations.continuous(np.array([q, -q, q * np.nan, -q, q])), [q, q, q * np.nan, q, q])
