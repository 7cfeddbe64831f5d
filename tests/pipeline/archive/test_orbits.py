"""A wrong element set, and a change of catalogue number, through `update` and `status`."""

import json

import numpy as np
import pytest

from tests.support.element_sets import later_set, lines_of
from tests.support.ground import DAY_1, DAY_2, DAY_3, Ground, angles, fingerprints, flight


def tle(hours, ahead_deg=0.0, number=99999):
    return lines_of(later_set(flight().tle, hours, ahead_deg), number)


def orbit_of(ground, day):
    summary = json.loads((ground.product(day, ground.versions()[day]) / "summary.json").read_bytes())
    return summary["provenance"]["orbit"]


def problems(ground, kind):
    return [line for line in ground.run("status").out.splitlines() if line.startswith(f"  {kind} ")]


def assert_settled(ground):
    before = fingerprints(ground.archive / "products")
    ground.run("update")
    assert fingerprints(ground.archive / "products") == before


@pytest.mark.parametrize("hours", [0, 1.5])
@pytest.mark.parametrize("name", ["second.tle", "first.tle"], ids=["added", "overwritten"])
def test_a_wrong_set_is_passed_over_and_reported(tmp_path, name, hours):
    ground = Ground.made(tmp_path, "evening", "midnight", limit_deg=1.0)
    ground.run("update")
    before, failure = ground.history(), problems(ground, "Onboard")
    ground.write(f"orbit/{name}", tle(hours, ahead_deg=6))
    ground.drop("morning")
    assert "was passed over" in ground.run("update").out
    (line,) = problems(ground, "Orbit")
    assert all(
        part in line for part in (f"({name}, line 1) was passed over", "6.0° of the orbit", "measured field")
    )
    assert (angles(ground.history()[: len(before)], before) < np.radians(before.total_sigma_deg)).all()
    assert {
        entry["epoch"][:13]
        for day in (DAY_1, DAY_2, DAY_3)
        for entry in orbit_of(ground, day)["element_sets"]
    } == {f"{DAY_1}T22"}
    assert (len(failure), len(problems(ground, "Onboard")), problems(ground, "Worse")) == (1, 1, [])
    assert_settled(ground)
    ground.write(f"orbit/{name}", tle(hours))
    ground.run("update", "--forget-missing")
    assert problems(ground, "Orbit") == []


def test_a_right_set_replaces_a_wrong_first_one(tmp_path):
    ground = Ground.made(tmp_path, "evening", "midnight")
    ground.edit('name = "mekf"', 'name = "onboard"')
    ground.write("orbit/first.tle", tle(0, ahead_deg=6))
    ground.run("update")
    ground.write("orbit/second.tle", tle(12))
    ground.run("update")
    assert [entry["epoch"][:13] for entry in orbit_of(ground, DAY_1)["element_sets"]] == [f"{DAY_2}T10"]
    assert "(first.tle, line 1) was passed over" in problems(ground, "Orbit")[0]


def test_a_sound_set_raises_nothing_and_redoes_only_its_days(ground):
    ground.write("orbit/second.tle", tle(27, ahead_deg=0.05))
    ground.run("update")
    assert ground.versions() == {DAY_1: 1, DAY_2: 1, DAY_3: 2}
    assert "Nothing needs attention" in ground.run("status").out


@pytest.fixture
def launched(tmp_path):
    """The first day is published under a provisional number."""
    ground = Ground.made(tmp_path, "evening")
    ground.write("orbit/first.tle", tle(0, number=98765))
    ground.edit("inertia =", "norad_id = 98765\ninertia =")
    ground.run("update")
    return ground


@pytest.mark.parametrize(
    ("is_stated", "name", "words"),
    [
        (True, "second.tle", "only for 60123"),
        (True, "first.tle", "norad_id = [98765, 60123]"),
        (False, "second.tle", "they hold element sets of 2 objects"),
    ],
)
def test_a_new_number_is_reported_before_any_day_needs_it(launched, is_stated, name, words):
    if not is_stated:
        launched.edit("norad_id = 98765\n", "")
    launched.write(f"orbit/{name}", tle(0, number=98765) * (name == "first.tle") + tle(27, number=60123))
    assert words in launched.run("update").out
    (line,) = problems(launched, "Orbit")
    assert words in line
    assert problems(launched, "Unreadable") == problems(launched, "Waiting") == []


@pytest.mark.parametrize("stated", ["[98765, 60123]", "[60123, 98765]", "60123"])
@pytest.mark.parametrize("name", ["second.tle", "first.tle"], ids=["added", "appended"])
def test_each_day_keeps_its_better_orbit_under_a_new_number(launched, name, stated):
    before = launched.history()
    launched.write(f"orbit/{name}", tle(0, number=98765) * (name == "first.tle") + tle(27, number=60123))
    launched.edit("norad_id = 98765", f"norad_id = {stated}")
    launched.drop("morning")
    launched.run("update")
    used = [
        [entry["norad_id"] for entry in orbit_of(launched, day)["element_sets"]] for day in (DAY_1, DAY_3)
    ]
    assert used == [[98765], [60123]]
    assert angles(launched.history()[: len(before)], before).max() < 1e-9
    assert json.loads((launched.product(DAY_1, 2) / "summary.json").read_bytes())["norad_id"] == 60123
    assert problems(launched, "Unreadable") == []
    assert len(problems(launched, "Orbit")) == (stated == "60123")
    assert_settled(launched)
