import numpy as np
import pytest

from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.ephemeris import Ephemeris, States
from adcs_ground.errors import InputError
from tests.support.telemetry import START_TAI, tle

TRUE = ElementHistory([ElementSet.from_tle(*tle())])


def at(seconds):
    return START_TAI + np.asarray(seconds, dtype=np.int64) * 10**9


def states(seconds):
    return States(at(seconds), np.hstack(TRUE.state(at(seconds))))


def miss(orbit, seconds):
    return np.linalg.norm(orbit.state(at(seconds))[0] - TRUE.state(at(seconds))[0], axis=1).max()


@pytest.mark.parametrize(("step", "metres"), [(60, 1), (1800, 150)])
def test_between_states_it_follows_sgp4(step, metres):
    assert miss(Ephemeris([states(range(0, 7201, step))], "test"), range(0, 7200, 7)) < metres


def test_past_its_end_it_goes_on_then_warns_then_refuses():
    orbit = Ephemeris([states([0, 60])], "test")
    assert miss(orbit, [-300, 360]) < 20
    assert orbit.check(at([-300, 360])) == []
    assert "extrapolated" in orbit.check(at([20_000]))[0]
    assert miss(orbit, [20_000]) < 7600 * orbit.along_track_sigma(at([20_000]))[0]
    for method in (orbit.check, orbit.state):
        with pytest.raises(InputError, match=r"nearest orbit state is 55\.5 h"):
            method(at([200_000]))


def test_a_later_segment_replaces_what_it_overlaps():
    old = states(range(0, 1200, 60))
    old.gcrf[10:, 0] += 5000
    assert miss(Ephemeris([states(range(570, 1500, 60)), old], "test"), range(0, 1400, 10)) < 1


def test_the_fastest_turn_is_that_of_the_elements():
    assert Ephemeris([states([0, 2000])], "test").fastest_turn() == pytest.approx(
        TRUE.fastest_turn(), rel=0.01
    )
