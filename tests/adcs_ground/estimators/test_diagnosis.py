import ast
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from adcs_ground.errors import InputError
from adcs_ground.estimators.batch.search.judge import Judge
from adcs_ground.estimators.batch.search.loop import Search
from adcs_ground.estimators.diagnosis.search import Diagnosis, Searcher
from adcs_ground.estimators.preparation.sensors import prepare
from adcs_ground.estimators.registry import estimate
from adcs_ground.history import Quality
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.time import SECOND
from benchmarks import mistakes

SWAPS = [np.eye(3)[[1, 0, 2]], np.diag([1.0, 1, -1]), np.eye(3)[[1, 2, 0]]]


@cache
def flight(inclination_deg=97.6):
    sensors = {
        "mag": {"type": "magnetometer", "bias": (3000, -8000, 1500), "period_s": 2},
        "gyro": {"type": "gyro", "bias": (0.2, -0.1, 0.1), "period_s": 2},
        "sun": {"type": "sun_vector", "period_s": 2},
    }
    orbit, motion = {"inclination_deg": inclination_deg}, {"rate_deg_s": (2, -1.5, 3)}
    body = {"inertia": (0.02, 0.035, 0.028)}  # every rate changes: a steady one, mirrored, is only a bias
    return simulate(
        Scenario(duration_s=5000, spacecraft=body, orbit=orbit, motion=motion, sensors=sensors), 3
    )


def altered(name, change, without=(), **fields):
    observations = flight().observations
    return observations.with_sensors(
        replace(one, values=change(one.values), **fields) if one.name == name else one
        for one in observations.sensors
        if one.name not in without
    )


def refusal(observations, **spacecraft):
    with pytest.raises(InputError) as caught:
        estimate(observations, replace(flight().spacecraft, **spacecraft))
    return str(caught.value)


def suggested(message, name):
    return np.array(ast.literal_eval(re.search(rf"sensors\.{name}\.to_body = (\[\[.*?\]\])", message)[1]))


def test_sound_sensors_give_no_finding():
    assert not estimate(flight().observations, flight().spacecraft).fit.findings


@pytest.mark.parametrize(
    ("name", "factor", "stated", "right"),
    [
        ("mag", 0.01, "uT", "G"),
        ("mag", 1000, "uT", "nT"),
        ("mag", 10, "uT", "mG"),
        ("gyro", np.pi / 180, "deg/s", "rad/s"),
        ("gyro", 180 / np.pi, "rad/s", "deg/s"),
    ],
)
def test_a_wrong_unit_is_named(name, factor, stated, right):
    message = refusal(altered(name, lambda values: values * factor, stated_unit=stated))
    assert message.startswith(f"sensors.{name}.unit")
    assert f'unit = "{right}"' in message


@pytest.mark.parametrize("swap", SWAPS)
@pytest.mark.parametrize("name", ["mag", "gyro", "sun"])
def test_the_sensor_with_wrong_axes_is_named_with_its_remedy(name, swap):
    message = refusal(altered(name, lambda values: values @ swap.T))
    assert "Either" not in message
    assert np.array_equal(suggested(message, name) @ swap, np.eye(3))


def test_a_wrong_first_calibration_is_not_taken_for_wrong_axes():
    observations = flight().observations
    observations = observations.with_sensors(one for one in observations.sensors if one.name != "gyro")
    mag, sun = prepare(observations, {})
    mag = replace(mag, terms=mag.terms | {"stretch": np.array([-2.0, -2, 0, 0, 0, 0])})
    searcher = Searcher(Judge(Search(flight().spacecraft)), {})
    assert not searcher.mended(Diagnosis(observations, [mag, sun])).changes


def test_of_two_sensors_either_may_be_the_wrong_one_unless_the_inertia_decides():
    observations = altered("gyro", lambda values: values @ SWAPS[2].T, without=["sun"])
    assert "sensors.mag" not in refusal(observations)
    message = refusal(observations, inertia=None)
    assert np.array_equal(suggested(message, "gyro"), SWAPS[2].T)
    assert np.array_equal(suggested(message, "mag"), SWAPS[2])


@pytest.mark.parametrize("late_s", [240, -3600])
def test_an_orbit_or_clock_that_is_out_is_measured(late_s):
    observations = flight().observations
    message = refusal(
        observations.with_sensors(
            replace(one, times=one.times + late_s * SECOND) for one in observations.sensors
        )
    )
    assert "element set is stale or another object's" in message
    assert int(re.search(r"add (-?\d+) to", message)[1]) == pytest.approx(-late_s, abs=10)


def test_another_spacecrafts_orbit_never_gives_a_good_attitude():
    wrong = replace(flight().observations, environment=flight(inclination_deg=20).observations.environment)
    history = estimate(wrong, flight().spacecraft, "mekf")
    assert "Check that the orbit is this spacecraft's" in history.fit.warnings[0]
    assert not np.any(history.quality == Quality.GOOD)


def test_a_lone_magnetometer_that_is_mirrored_is_named_and_gives_no_attitude():
    history = estimate(altered("mag", np.negative, without=["sun"]), flight().spacecraft)
    assert not history.known.any()
    assert "mirror image" in history.fit.diagnoses[0]
    assert np.array_equal(suggested(history.fit.diagnoses[0], "mag"), -np.eye(3))


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "found"),
    [
        pytest.param(1016, "mag:axes", id="one sensor is turned rather than two"),
        pytest.param(29, "orbit:moved_orbit gyro:offset", id="a shift that stray fields could take up"),
    ],
)
def test_following_the_suggested_file_mends_a_planted_mistake(seed, found):
    row = mistakes.run_of(seed, is_sound=False)
    assert row["found"] == found
    assert row["mended"]


@pytest.mark.long
def test_a_swapped_gyro_on_a_slow_tumbler_is_given_no_false_scale():
    row = mistakes.run_of(1, is_sound=False)
    assert row["found"] == "orbit:moved_orbit gyro:axes"
    assert not row["misleading"]
