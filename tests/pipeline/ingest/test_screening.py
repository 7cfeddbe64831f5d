"""Sound simulated telemetry, fine or coarse and dense or sparse, must come through every rule whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from pipeline.ingest.cleaning.screening import screen
from pipeline.mission.sensors import GyroKeys, MagnetometerKeys, SolarCellsKeys, SunVectorKeys

COMMON = {"type": "any", "source": "tm", "fields": "v"}
GYRO, MAGNETOMETER = GyroKeys(unit="deg/s", **COMMON), MagnetometerKeys(unit="nT", **COMMON)
NORMALS = np.r_[np.eye(3), -np.eye(3)]
CELLS, SUN = SolarCellsKeys(normals=NORMALS.tolist(), **COMMON), SunVectorKeys(**COMMON)
SEEDS = st.integers(0, 2**32)
STEPS_S = st.sampled_from([0.1, 1, 10, 60])
NOISES = st.sampled_from([0, 0.1, 0.3, 0.6, 3, 100])  # in steps of the resolution


def screened(channel, values, step_s=1.0):
    return screen(channel, (np.arange(len(values)) * step_s * 1e9).astype(np.int64), values, {})


def lost(channel, values, step_s=1.0):
    return np.isnan(screened(channel, values, step_s).values).any(axis=1)


def quantised(values, resolution, noise, draw):
    return np.rint(values / resolution + draw.normal(0, noise, values.shape)) * resolution


def assert_sound(channel, values, step_s):
    """Noise can repeat a reading by chance. That costs a reading equal to the last, and must be rare."""
    gone = lost(channel, values, step_s)
    assert not (gone & np.r_[True, np.diff(values, axis=0).any(axis=1)]).any()
    assert gone.mean() <= 0.01


def slews(draw, rows, length, count, shape):
    """From 0 to 1 and back, `count` times."""
    profile = np.zeros(rows)
    for start in (np.arange(count) + draw.uniform(0.1, 0.4, count)) * rows / count:
        ramp = np.sin(np.linspace(0, np.pi, length + 2)[1:-1])
        profile[int(start) :][:length] = {"smooth": ramp, "coasting": np.minimum(3 * ramp, 1), "step": 1}[
            shape
        ]
    return profile


@settings(max_examples=80)
@given(
    SEEDS,
    STEPS_S,
    NOISES,
    st.sampled_from([0.001, 0.0625]),
    st.sampled_from([2, 3, 10, 300]),
    st.integers(1, 4),
    st.sampled_from(["smooth", "coasting", "step"]),
)
def test_a_steady_rate_with_slews(seed, step_s, noise, resolution, length, count, shape):
    draw = np.random.default_rng(seed)
    steady, slew = draw.normal(0, draw.choice([0, 0.06, 3]), 3), draw.normal(0, 3, 3) * (draw.random(3) < 0.7)
    rates = steady + slews(draw, 2300, length, count, shape)[:, None] * slew
    assert_sound(GYRO, quantised(rates, resolution, noise, draw), step_s)


@settings(max_examples=40)
@given(SEEDS, STEPS_S, NOISES, st.sampled_from([0, 0.06, 4.713]), st.booleans())
def test_a_tumble_or_a_steady_pointing_with_slews(seed, step_s, noise, rate_deg_s, coarse):
    draw, seconds = np.random.default_rng(seed), np.arange(1500) * step_s
    turn = np.radians(rate_deg_s) * seconds + slews(draw, 1500, 200, 2, "coasting") * draw.uniform(0, 1.5)
    axis, start = Rotation.random(2, rng=draw).apply([0, 0, 1])[0], Rotation.random(rng=draw)
    attitude = Rotation.from_rotvec(turn[:, None] * axis) * (start if seed % 2 else Rotation.identity())
    latitude = 0.0011 * seconds + draw.uniform(0, 6)
    field = 25_000 * np.c_[np.cos(latitude), np.full(1500, 0.2), 2 * np.sin(latitude)]
    sun, lit = attitude.apply([0, 0, 1]), np.cos(latitude) < 0.5
    assert_sound(MAGNETOMETER, quantised(attitude.apply(field), 300 if coarse else 1, noise, draw), step_s)
    assert_sound(SUN, quantised(sun, 0.01 if coarse else 1e-4, noise, draw), step_s)
    light = np.maximum(sun @ NORMALS.T, 0) * lit[:, None] * 900
    assert_sound(CELLS, np.maximum(quantised(light, 10 if coarse else 0.1, noise, draw), 0), step_s)


def test_one_sample_of_a_slew_or_of_a_perigee_stays_if_the_samples_are_sparse():
    draw = np.random.default_rng(0)
    rates, field = draw.normal(0, 0.01, (200, 3)), draw.normal(0, 150, (200, 3))
    rates[50], field[50] = 20, 25_000
    assert not lost(GYRO, rates, 60).any()
    assert not lost(MAGNETOMETER, field, 600).any()
    for channel, values in ((GYRO, rates), (MAGNETOMETER, field)):
        assert np.flatnonzero(lost(channel, values, 1)).tolist() == [50]


def test_a_true_reading_may_look_like_a_fill_value():
    field = np.linspace([-999, 5, 9000], [-1, 7, 9999], 500).round()
    assert not lost(MAGNETOMETER, field).any()
    field[250, 0] = -999
    assert np.flatnonzero(lost(MAGNETOMETER, field)).tolist() == [250]


@pytest.mark.parametrize("noise", [0, 0.3, 5])
def test_true_saturation_and_true_polling_are_still_found(noise):
    draw, phase = np.random.default_rng(1), np.arange(900)[:, None] * 0.05 + [0, 2, 4]
    rates = quantised(10 * np.sin(phase), 0.01, noise, draw)
    assert_array_equal(lost(GYRO, np.clip(rates, -9.5, 9.5)), (np.abs(rates) >= 9.5).any(axis=1))
    light = np.maximum(quantised(900 * np.sin(phase), 1, noise, draw) @ NORMALS.T, 0)
    assert_array_equal(np.isnan(screened(CELLS, np.minimum(light, 800)).values), light >= 800)
    for channel, values in ((GYRO, rates), (CELLS, light), (SUN, rates)):
        polled = lost(channel, np.repeat(values, 3, axis=0)).reshape(-1, 3)
        assert not polled[:, 0].any()
        assert polled[:, 1:].mean() > 0.99  # a repeat is kept where one axis at a crest hardly moves
        frozen = values.copy()
        frozen[300:340] = frozen[300]
        assert np.flatnonzero(lost(channel, frozen)).tolist() == list(range(301, 340))


@pytest.mark.parametrize(("resolution", "noise", "clipped"), [(0.07, 0.03, False), (0.0175, 3, True)])
def test_a_steady_spin_with_nutation_is_saturated_only_if_noise_should_have_moved_it(
    resolution, noise, clipped
):
    seconds = np.arange(600.0)
    rates = np.c_[np.minimum(seconds / 50, 3), 0.3 * np.sin(seconds / 20), 0.3 * np.cos(seconds / 20)]
    values = quantised(rates, resolution, noise, np.random.default_rng(0))
    values[:, 0] = np.minimum(values[:, 0], 2.1)
    assert (screened(GYRO, values).saturated.sum() > 400) == clipped
    assert lost(GYRO, values).any() == clipped
