import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tests.support import cli
from tests.support.ground import DAY_1, Ground, table
from tests.support.processes import COMMAND, environment


@pytest.fixture
def ground(tmp_path):
    return Ground.made(tmp_path, "evening")


def process(ground, *options, code=0):
    outcome = cli.run("process", ground.mission, "--out", ground.folder / "out", *options)
    assert outcome.code == code, outcome
    return outcome


def rows(ground):
    return pd.read_csv(ground.folder / "out/attitude.csv")


def summary(ground):
    return json.loads((ground.folder / "out/summary.json").read_text())


def test_the_closing_summary_is_short_and_nothing_else_is_said(ground):
    ground.write("inbox/again.csv", table("evening")[:7].to_csv(index=False))
    outcome = process(ground)
    assert outcome.err == ""
    assert len(outcome.out.splitlines()) <= 8
    for fact in ("300 rows", "300 of 307", "7 repeated", "PASS", str(ground.folder / "out/report.html")):
        assert fact in outcome.out


def test_a_terminal_gets_a_progress_line(ground):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "process", ground.mission, "--out", ground.folder / "out"]
    shown, env = b"", environment(ground.folder, TERM="xterm")
    with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=theirs) as child:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
    assert child.returncode == 0
    assert b"Writing products" in shown


def test_options_reach_the_stages_and_a_rerun_leaves_no_stale_product(ground):
    span = ["--start", f"{DAY_1}T22:05:00Z", "--stop", f"{DAY_1}T23:15:00+01:00"]
    process(ground, *span, "--step", 60, "--format", "aem", "--estimator", "quest", "--without", "gyro")
    assert [time[11:16] for time in rows(ground)["time"]] == [f"22:{minute:02}" for minute in range(5, 16)]
    assert summary(ground)["estimator"] == "quest"
    assert "gyro" not in summary(ground)["ingest"]["adcs"]["details"]["readings"]
    assert (ground.folder / "out/attitude.aem").exists()
    process(ground)
    assert not (ground.folder / "out/attitude.aem").exists()


def test_a_stored_calibration_helps_a_short_pass(ground):
    process(ground)
    stored = (ground.folder / "out/calibration.json").rename(ground.folder / "stored.json")
    process(ground, "--stop", f"{DAY_1}T22:03")
    alone = summary(ground)["median_sigma_deg"] or np.inf
    process(ground, "--stop", f"{DAY_1}T22:03", "--calibration", stored)
    assert summary(ground)["median_sigma_deg"] < alone
    assert "stored.json" in summary(ground)["provenance"]["inputs"]


def test_the_missions_quality_limits_grade_the_rows(ground):
    process(ground)
    sigma = np.linalg.norm(rows(ground).filter(like="sigma"), axis=1)
    good, degraded = np.quantile(sigma, [0.3, 0.7])
    ground.edit(
        "[estimator]", f"[quality]\ngood_sigma_deg = {good}\ndegraded_sigma_deg = {degraded}\n[estimator]"
    )
    process(ground)
    expected = np.select([sigma <= good, sigma <= degraded], ["good", "degraded"], "none")
    assert np.mean(rows(ground)["quality"] == expected) > 0.98  # the table's sigmas are rounded
    assert rows(ground).query("quality == 'none'")["qx"].isna().all()


def test_a_failed_validation_exits_3_only_when_asked(ground):
    process(ground, "--fail-on-validation")
    ground.edit("rms_deg = 10.0", "rms_deg = 1.0")
    assert "FAIL" in process(ground).out
    process(ground, "--fail-on-validation", code=3)
    assert summary(ground)["onboard"]["verdict"] == "fail"


BAD = {
    "missing file": (("inbox/*", "inbox/gone.csv"), [], "gone.csv"),
    "missing column": (('"gyro1"', '"gyro9"'), [], "gyro9"),
    "missing unit": (('unit = "nT"', ""), [], "sensors.mag.unit"),
    "bad TLE": (("orbit/*.tle", "bad.tle"), [], "bad.tle, line 2"),
    "no data": (None, ["--start", "2025-03-21"], "The telemetry runs from"),
    "not a time": (None, ["--start", "noon"], "--start"),
    "far future": (None, ["--stop", "9999-01-01"], "--stop"),
    "backwards": (None, ["--start", "2025-03-21", "--stop", "2025-03-20"], "--start"),
    "step": (None, ["--step", "nan"], "--step"),
    "format": (None, ["--format", "pdf"], "aem"),
    "estimator": (None, ["--estimator", "mekff"], "Did you mean 'mekf'"),
    "sensor": (None, ["--without", "giro"], "Did you mean 'gyro'"),
    "calibration": (None, ["--calibration", "absent.json"], "absent.json"),
    "escape code": (('"gyro1"', '"\\u001b[2J"'), [], "[2J"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_one_message_and_no_output(ground, case):
    edit, options, named = BAD[case]
    first, second = (ground.folder / "orbit/first.tle").read_text().splitlines()
    ground.write("bad.tle", f"{first}\n{second[:-1]}{(int(second[-1]) + 1) % 10}\n")
    if edit:
        ground.edit(*edit)
    before = set(ground.folder.iterdir())
    outcome = process(ground, *options, code=2)
    assert (outcome.out, outcome.err.count("error:")) == ("", 1)
    assert named in outcome.err
    assert "\x1b" not in outcome.err
    assert set(ground.folder.iterdir()) == before
