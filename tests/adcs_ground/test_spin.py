import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground.environment.sun import sun_position_gcrf
from adcs_ground.spin import spin_of
from tests.support.histories import SPINNER, Top, times_at, truth_history


def test_a_nutating_top():
    table = SPINNER.history(np.arange(0, 120, 0.25)).spin()
    assert np.abs(table.filter(like="axis").to_numpy() - SPINNER.momentum_gcrf).max() < 1e-4
    assert table["spin_period_s"].to_numpy() == pytest.approx(
        360 / (180 - 60 * np.cos(np.radians(2))), abs=1e-4
    )
    assert table["nutation_deg"].to_numpy() == pytest.approx(2, abs=0.01)


def test_phase_is_zero_when_x_faces_the_sun_and_grows_with_the_spin():
    top = Top(precession_deg_s=-30, turn_deg_s=0, cone_deg=0)
    history = top.history(np.arange(0, 60, 0.5))
    phase = spin_of(history).phase_deg
    assert np.diff(phase) % 360 == pytest.approx(15, abs=1e-3)
    sun_body = history.rotation().inv().apply(sun_position_gcrf(history.times))
    turned = Rotation.from_rotvec(np.outer(phase, [0, 0, -1]), degrees=True).apply(sun_body)
    assert np.arctan2(turned[:, 1], turned[:, 0]) == pytest.approx(0, abs=1e-6)


def test_a_coarse_grid_takes_its_spin_from_the_fine_rows():
    history = SPINNER.history(np.r_[np.arange(0, 60, 0.25), np.arange(200, 260, 0.25)])
    spin = spin_of(history.at(times_at([30, 130, 230])))
    assert spin.spinning.tolist() == [True, False, True]
    assert spin.phase_deg[0] == pytest.approx(spin_of(history).phase_deg[120])


@pytest.mark.parametrize("top", [Top(), Top(precession_deg_s=10, turn_deg_s=7, cone_deg=80)])
def test_slow_motion_and_tumbling_are_no_spin(top):
    history = top.history(np.arange(1200.0))
    assert spin_of(history) is None
    assert history.spin().isna().all(axis=None)


def test_the_axis_is_the_reference_spinners_momentum(shared):
    truth = truth_history(shared / "truth" / "spinner")
    momentum = truth.rotation().apply(truth.rates * [0.82, 0.86, 1.25])
    momentum /= np.linalg.norm(momentum, axis=1, keepdims=True)
    spin = spin_of(truth)
    assert np.degrees(np.abs(spin.axis_gcrf - momentum)).max() < 0.005
    nutation = np.degrees(np.arccos(np.sum(momentum * truth.rotation().apply([0, 0, 1]), axis=1)))
    assert spin.nutation_deg == pytest.approx(nutation, abs=0.005)
