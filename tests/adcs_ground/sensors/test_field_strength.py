import numpy as np
import pytest

from adcs_ground.rotations import norm, unit
from adcs_ground.sensors.field_strength import fit_magnitude
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.sensors.noise import spikes, white_noise
from adcs_ground.sensors.three_axis import stretch_matrix


@pytest.mark.parametrize("seed", range(5))
def test_a_bias_three_times_the_field_is_found_with_no_guess(seed):
    rng = np.random.default_rng(seed)
    seconds = np.arange(0.0, 6000, 3)
    strengths = 35e-6 + 12e-6 * np.sin(seconds / 450)
    bias, stretch = 105e-6 * unit(rng.normal(size=3)), rng.normal(size=6) * 0.04
    readings = (
        unit(rng.normal(size=(2000, 3))) * strengths[:, None] @ stretch_matrix({"stretch": stretch}) + bias
    )
    readings += rng.normal(size=readings.shape) * np.where(rng.random((2000, 1)) < 0.05, 100e-6, 200e-9)
    fit = fit_magnitude(seconds, readings, strengths)
    assert norm(fit.bias - bias) < 50e-9
    assert np.abs(fit.stretch - stretch).max() < 0.002
    assert fit.scatter == pytest.approx(200e-9, rel=0.15)


def test_noise_and_spikes_are_told_from_a_moving_signal():
    rng = np.random.default_rng(0)
    values = 0.05 * np.sin(np.arange(3000)[:, None] / [20, 30, 50]) + rng.normal(size=(3000, 3)) * 2e-4
    values[[100, 700, 2000]] += 0.01
    gyro = Gyro(name="gyro", times=np.arange(3000) * 10**9, values=values)
    assert white_noise(gyro) == pytest.approx(2e-4, rel=0.07)
    assert np.flatnonzero(spikes(values)).tolist() == [100, 700, 2000]


@pytest.mark.parametrize("apart", [1, 2, 3])
def test_a_spike_does_not_hide_another_beside_it(apart):
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[[100, 100 + apart]] += [[90, 0, 40], [0, 50, 30]]
    values[200:] += 100 * np.arange(100)[:, None]  # a manoeuvre that starts at once
    found = spikes(values)
    assert found[[100, 100 + apart]].all()
    assert found[150:].sum() <= 1
