"""What `update` and `status` tell an operator who is not watching."""

import os
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from adcs_ground.estimators.batch.model.problem import CLOCK_DRIFT, CLOCK_OFFSET
from adcs_ground.sensors.cell_terms import cell_terms
from adcs_ground.sensors.magnetometer import BIAS_STEPS, Magnetometer
from pipeline.archive import attention
from pipeline.archive.attention import changes
from pipeline.archive.departures import Point, has_departed
from pipeline.archive.planning import Request
from pipeline.archive.runs import update
from pipeline.archive.terms import components
from pipeline.mission import load_mission
from tests.support.ground import DAY_1, DAY_2, DAY_3, Ground, table
from tests.support.sound_days import BEHAVIOURS, day_name, false_alarms, record

DEMO = Path(__file__).parents[3] / "telemetry_samples/demo"


@pytest.fixture(scope="module")
def mission():
    return load_mission(DEMO / "mission.toml")


def news(ground):
    """Run `update`, and return the problems that would alert."""
    run = update(load_mission(ground.mission), ground.archive, Request(settle_s=0))
    return [(problem.kind, problem.subject) for problem in run.new_problems]


def steady(days, seed=0):
    random = np.random.default_rng(seed)
    return [a_day(number, random.normal(400, 20), random.normal(100, 3)) for number in range(days)]


def a_day(number, bias_y=400.0, rms=100.0, sigma=10.0, **more):
    terms = {"bias_nT": [0.0, bias_y, 0.0], "bias_sigma_nT": [sigma] * 3}
    return record(number, {"mag": terms}, {"mag": rms}, **more)


def found(records, mission):
    return [(one.kind, one.subject) for one in changes({one.day: one for one in records}, mission)]


@pytest.mark.parametrize("earlier_days", [3, 30])
@pytest.mark.parametrize("walks", [False, True])
def test_the_test_keeps_its_false_alarm_probability(walks, earlier_days):
    random, trials, probability = np.random.default_rng(1), 1500, 0.05
    days = np.cumsum(random.integers(1, 4, (trials, earlier_days + 1)), axis=1)
    values = random.normal(size=days.shape)
    if walks:
        values = np.cumsum(values * np.sqrt(np.diff(days, prepend=0)), axis=1)
    histories = [
        [Point(*pair, 0.0) for pair in zip(*one, strict=True)] for one in zip(days, values, strict=True)
    ]
    alarms = sum(has_departed(points[-1], points[:-1], probability) for points in histories)
    assert 0.1 * probability < alarms / trials < probability


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_sound_histories_raise_no_alarm(mission, behaviour):
    """Of 84 days, 0.08 may be expected to. benchmarks/alerts.py counts far more of them."""
    assert false_alarms(behaviour, mission, histories=6) == (0, 84)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"bias_y": 900}, "calibration", "bias y is 900 nT"),
        ({"rms": 250}, "noise", "250 nT rms"),
        ({"rms": 10}, "noise", "10 nT rms"),
        ({"good": 0.7}, "coverage", "70% of the rows are good, against 100% to 100% on 12 earlier days"),
    ],
)
def test_a_step_is_reported_once_and_for_two_weeks(mission, change, kind, words):
    history = {one.day: one for one in steady(12)}
    for number in range(12, 27):
        history[day_name(number)] = a_day(number, **change)
        problems = changes(history, mission)
        assert [(one.kind, one.subject[:10]) for one in problems] == [(kind, day_name(12))] * (number < 26)
        assert all(words in one.message for one in problems)


@pytest.mark.parametrize(
    "last",
    [
        a_day(12, bias_y=900, sigma=300),
        a_day(12, bias_y=900, configuration="another"),
        a_day(12, good=0.95),
        record(12),
        record(12, {"mag": {"delay_s": 5.0, "delay_sigma_s": 0.01}}),
    ],
    ids=["poorly known", "new mission file", "a small fall", "terms gone", "a new term"],
)
def test_what_is_no_change(mission, last):
    assert found([*steady(12), last], mission) == []


def test_the_weather_and_the_orbit_are_not_the_spacecraft(mission):
    def terms(value):
        return {
            "orbit": {"along_track_s": value, "along_track_sigma_s": 0.01},
            "cells": {"cloud": value, "cloud_sigma": 0.01, "full_scale": value, "full_scale_sigma": 0.0},
        }

    assert found([record(number, terms(float(number == 9))) for number in range(10)], mission) == []


def jumping(term):
    """Ten days, on the last of which the term jumps by a hundred sigmas."""
    return [record(day, {"mag": {term: float(day == 9), f"{term}_sigma": 0.01}}) for day in range(10)]


def test_the_estimators_terms_of_the_environment_raise_no_alarm(mission):
    of_cells = [term for term in cell_terms(("top",), 1.0, with_earthshine=True) if not term.sigma]
    for term in (*of_cells, *Magnetometer.shared_terms, BIAS_STEPS, CLOCK_OFFSET, CLOCK_DRIFT):
        assert found(jumping(term.name), mission) == [], term.name


@pytest.mark.parametrize("term", ["gain", "dark", "response", "stray_field_rod", "stray_field_ion_drift"])
def test_the_flaws_of_the_spacecraft_are_watched(mission, term):
    assert found(jumping(term), mission) == [("calibration", f"{day_name(9)} mag")]


def test_components_have_names(mission):
    def term(name, count):
        return {name: [0.0] * count, f"{name}_sigma": [1.0] * count}

    calibration = {
        "mag": term("stretch", 6) | term("stray", 2) | term("other", 2),
        "cells": term("gain", 6),
        "spacecraft": term("inertia_ratios", 5) | term("dipole", 3),
    }
    figures = record(0, calibration, calibration_labels={"mag": {"stray": ["heater", "radio"]}}).figures
    fields = mission.sensors["cells"].fields
    cells = list(fields) if len(fields) == 6 else [f"{fields[0]}[{index}]" for index in range(6)]
    assert [one.label for one in components(figures, mission)] == [
        *["xx", "yy", "zz", "xy", "xz", "yz", "heater", "radio", "1", "2"],
        *cells,
        *["xx", "yy", "xy", "xz", "yz", "x", "y", "z"],
    ]


def test_status_leads_with_what_needs_attention_and_keeps_the_table_behind_a_flag(ground):
    lines = ground.run("status").out.splitlines()
    assert lines[2] == "Nothing needs attention."
    assert not any("bias" in line for line in lines)
    assert "mag bias (nT) z" in ground.run("status", "--trends").out
    ground.write("inbox/broken.csv", "502 Bad Gateway")
    ground.run("update")
    assert ground.run("status").out.splitlines()[3].startswith("  Unreadable inbox/broken.csv")


def test_status_is_not_calm_while_the_onboard_estimate_fails(tmp_path):
    ground = Ground.made(tmp_path, "evening", limit_deg=1.0)
    ground.run("update")
    assert f"Onboard    {DAY_1}: The on-board estimate fails" in ground.run("status").out


def test_each_new_garbage_under_one_name_alerts_once(ground):
    for garbage in ("502 Bad Gateway\n", "502 Bad Gateway\n\n"):
        ground.write("inbox/latest.csv", garbage)
        assert news(ground) == [("unreadable", "inbox/latest.csv")]
        assert news(ground) == []


@pytest.mark.parametrize("damage", ["rows", "cut"])
def test_a_pass_that_gave_little_is_used_and_reported(ground, damage):
    lines = table("noon").to_csv(index=False).splitlines()
    rest = [line.replace("2025-", "1970-") for line in lines[101:]] if damage == "rows" else []
    ground.write("inbox/noon.csv", "\n".join(lines[: 101 if rest else 11] + rest) + "\n")
    assert news(ground) == [("incomplete", "inbox/noon.csv")]
    assert ground.versions()[DAY_2] == 2
    words = "Only 100 of its 300 rows" if rest else "It gave 10 rows; a pass usually gives 300."
    assert words in ground.run("status").out
    assert news(ground) == []
    ground.drop("noon")
    assert "Incomplete" not in ground.run("update").out


def test_packets_among_garbage_and_a_pass_that_the_mission_file_does_not_list(tmp_path):
    ground = Ground(shutil.copytree(DEMO, tmp_path / "demo"))
    ground.mission.write_text(ground.mission.read_text() + '\n[estimator]\nname = "onboard"\n')
    passes = sorted(ground.folder.glob("telemetry/*"))
    for path in passes[1:]:
        path.unlink()
    passes[0].write_bytes(passes[0].read_bytes()[:5000] + np.random.default_rng(0).bytes(45_000))
    ground.write("telemetry/pass-05.bin", "garbage")
    ground.write("telemetry/notes-05.bin", "not a pass")
    assert news(ground) == [("incomplete", "telemetry/pass-01.bin"), ("unlisted", "telemetry/pass-05.bin")]
    assert "90% of its bytes are damaged" in ground.run("status").out


def test_a_transfer_that_never_finished(ground):
    path = ground.write("inbox/noon.csv.part", "time,")
    assert news(ground) == [("waiting", "inbox/noon.csv.part")]
    os.utime(path, (time.time() - 90_000,) * 2)
    assert news(ground) == [("unreadable", "inbox/noon.csv.part")]


def test_silence(ground, monkeypatch):
    def wait(hours):
        class Later(datetime):
            @classmethod
            def now(cls, zone):
                return datetime.now(UTC) + timedelta(hours=hours)

        monkeypatch.setattr(attention, "datetime", Later)

    wait(13)
    assert news(ground) == []
    ground.edit("[orbit]", "[alerts]\nmax_silence_h = 12\n[orbit]")
    assert "Silent" in ground.run("status").out  # which does not depend on `update` running
    assert [kind for kind, _ in news(ground)] == ["silent"]
    assert ground.versions() == {DAY_1: 1, DAY_2: 1, DAY_3: 1}
    wait(11)
    assert "Silent" not in ground.run("status").out


def test_only_new_readings_end_a_silence(ground):
    def silent_since():
        (line,) = (line for line in ground.run("update").out.splitlines() if "Silent" in line)
        return line.split()[1]

    ground.edit("[orbit]", "[alerts]\nmax_silence_h = 1e-9\n[orbit]")
    first = silent_since()
    time.sleep(1)  # times of publication are whole seconds
    ground.write("inbox/broken.csv", "502 Bad Gateway")
    shutil.copy(ground.folder / "inbox/morning.csv", ground.folder / "inbox/resent.csv")
    update(
        load_mission(ground.mission), ground.archive, Request(True, force=True, first_day=DAY_3, settle_s=0)
    )
    assert silent_since() == first
    ground.drop("noon")
    assert silent_since() > first
