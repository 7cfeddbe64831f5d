from functools import cache

import numpy as np
import pytest

from adcs_ground import Scenario, simulate
from adcs_ground.calibration import FittedTerm
from adcs_ground.environment.element_screening import FieldReadings, screened
from adcs_ground.environment.elements import ElementHistory, ElementSet
from tests.support.element_sets import later_set

MAGNETOMETER = {"bias": (30_000, -9000, 4000), "stretch": (0.04, -0.03, 0, 0.02, 0, 0), "spike_share": 0.02}


@cache
def flight(is_pointed):
    return simulate(
        Scenario(
            duration_s=5000,
            motion={"pointing": "nadir"} if is_pointed else {"rate_deg_s": (1, -0.5, 1.5)},
            sensors={"mag": {"type": "magnetometer", "period_s": 10, "sigma": 300, **MAGNETOMETER}},
        )
    )


def outcome(sets, is_pointed=False, readings=slice(None), calibration=None):
    """For (hours, degrees ahead) of each set: the hours of those that are kept, and the sentences."""
    (mag,) = flight(is_pointed).observations.sensors
    given = {ElementSet.from_satrec(later_set(flight(is_pointed).tle, *own)): own[0] for own in sets}
    field = readings and FieldReadings(mag.times[readings], mag.values[readings], calibration or {})
    history = screened(ElementHistory(list(given)), mag.times, field)
    return [given[member] for member in history.given], " ".join(history.contradictions)


def stored(bias_error_nt):
    bias = FittedTerm(np.add(MAGNETOMETER["bias"], bias_error_nt) * 1e-9, np.full(3, 50e-9))
    return {"bias": bias, "stretch": FittedTerm(np.array(MAGNETOMETER["stretch"]), np.full(6, 1e-3))}


@pytest.mark.parametrize(
    ("is_pointed", "calibration"), [(False, None), (False, stored(9000)), (True, stored(100))]
)
def test_the_field_convicts_the_wrong_set_and_not_the_right_one(is_pointed, calibration):
    kept, words = outcome([(-12, 0), (0, 6)], is_pointed, calibration=calibration)
    assert (kept, "passed over" in words) == ([-12], True)
    assert outcome([(-12, 6), (0, 0)], is_pointed, calibration=calibration) == ([-12, 0], "")


@pytest.mark.parametrize("calibration", [None, stored(9000)], ids=["none", "stale"])
def test_where_the_gains_can_imitate_the_shift_the_dispute_is_only_reported(calibration):
    for sets in ([(-12, 0), (0, 6)], [(-12, 6), (0, 0)]):
        kept, words = outcome(sets, True, slice(150), calibration)
        assert (kept, "no measured field shows which is right" in words) == ([-12, 0], True)


def test_two_wrong_sets_do_not_vouch_for_each_other():
    assert outcome([(-20, 0), (-8, 6), (0, 6)])[0] == [-20]


def test_after_a_manoeuvre_the_new_set_stands_against_all_the_old():
    assert outcome([(-30, -8), (-15, -8), (0, 0), (10, 0)]) == ([-30, -15, 0, 10], "")


@pytest.mark.parametrize("readings", [None, slice(10)], ids=["no magnetometer", "too few readings"])
def test_without_the_field_it_takes_a_neighbour_on_each_side(readings):
    kept, words = outcome([(-12, 0), (0, 6), (12, 0)], readings=readings)
    assert (kept, "agree with each other" in words) == ([-12, 12], True)
    kept, words = outcome([(-12, 0), (0, 6)], readings=readings)
    assert (kept, "no measured field shows which is right" in words) == ([-12, 0], True)
    assert outcome([(-24, 6), (-12, 0), (0, 0)], readings=readings) == ([-24, -12, 0], "")


def test_the_usual_errors_of_sets_are_no_contradiction():
    sets = [(hours, 0.06 * np.cos(hours) + 0.01 * (hours / 24) ** 2) for hours in (-400, -48, 0, 1, 30)]
    assert outcome(sets) == ([hours for hours, _ in sets], "")
