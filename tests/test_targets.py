"""Some cases of each kind in the reference data, held to their targets by that data's own programs."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.long


def assert_holds(program, *arguments):
    command = [sys.executable, program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("folder", "case"),
    [
        ("hard", "shaded-diodes"),
        ("hard", "stray-fields"),
        ("hard", "lone-magnetometer"),
        ("hard", "trackers"),
        ("hard", "swarm-94"),
        ("awkward", "passes-whole-seconds"),
        ("awkward", "sparse-slews"),
        ("awkward", "gyro-saturated"),
        ("awkward", "reboot"),
        ("awkward", "orbit-ahead"),
        ("awkward", "6u-false-lock"),
    ],
)
def test_flawed_and_awkward_telemetry(shared, folder, case):
    assert_holds(
        shared / "tools/scoreboard.py", case, "--runs", "--targets", shared / folder / "targets.toml"
    )


@pytest.mark.parametrize(
    "case", ["nadir-gyro-mirrored", "nadir-cell-dead", "tumbler-counts", "tumbler-which-object"]
)
def test_a_mistake_is_found_and_its_advice_works(shared, case):
    assert_holds(shared / "tools/check_mistakes.py", case)


def test_a_sound_mission_file_gets_no_advice(shared):
    assert_holds(shared / "tools/check_mistakes.py", "--sound", "nadir-gyro-mirrored")
