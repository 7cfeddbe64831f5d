import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground import frames
from adcs_ground.conventions import DIRECTIONS, ORDERS, to_body_to_gcrf
from adcs_ground.errors import InputError
from tests.support.histories import environment, times_at

TIMES = times_at(np.linspace(0, 86_400, 200))
MATRICES = {
    "GCRF": lambda: np.eye(3),
    "J2000": lambda: frames.j2000_to_gcrf(TIMES).copy(),
    "TEME": lambda: frames.teme_to_gcrf(TIMES),
    "ITRS": lambda: frames.itrs_to_gcrf(TIMES),
    "LVLH": lambda: frames.lvlh_to_gcrf(*environment().orbit.state(TIMES)),
}


@pytest.mark.parametrize("frame", MATRICES)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rotates", DIRECTIONS)
def test_every_convention_against_scipy(frame, order, rotates):
    truth = Rotation.random(len(TIMES), np.random.default_rng(1))
    in_frame = Rotation.from_matrix(MATRICES[frame]()).inv() * truth
    sent = (in_frame if rotates == "body_to_frame" else in_frame.inv()).as_quat(scalar_first=order == "wxyz")
    ours = to_body_to_gcrf(
        -3 * sent, TIMES, order=order, frame=frame, rotates=rotates, orbit=environment().orbit
    )
    assert (Rotation.from_quat(ours).inv() * truth).magnitude().max() < 1e-8


def test_zeros_are_missing_and_an_unknown_convention_is_refused():
    convention = {"frame": "GCRF", "rotates": "body_to_frame"}
    assert np.isnan(to_body_to_gcrf(np.zeros((1, 4)), TIMES[:1], order="xyzw", **convention)).all()
    with pytest.raises(InputError, match="no quaternion convention"):
        to_body_to_gcrf(np.ones((1, 4)), TIMES[:1], order="zyxw", **convention)
