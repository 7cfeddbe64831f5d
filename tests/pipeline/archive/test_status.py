"""What `status` says of worse versions, unfinished work, the hours, the rate, and several spacecraft."""

import os
import shutil
import signal
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from adcs_ground import Scenario, simulate
from pipeline import stages
from pipeline.archive.planning import Request
from pipeline.archive.runs import planned
from pipeline.mission import load_mission
from pipeline.simulate import write_mission
from tests.support import cli
from tests.support.element_sets import later_set, lines_of
from tests.support.ground import DAY_1, DAY_2, DAY_3, Ground, fingerprints, flight, table


def listed(ground, kind, *options):
    return [line for line in ground.run("status", *options).out.splitlines() if line.startswith(f"  {kind} ")]


def test_a_much_worse_version_is_a_problem_from_the_first_day_and_hides_no_failure(tmp_path):
    """With the checks off, a wrong element set gets through."""
    ground = Ground.made(tmp_path, "evening", limit_deg=1.0)
    ground.edit("[estimator]", "[estimator]\ndiagnose = false")
    ground.run("update")
    for version, ahead_deg in ((2, 25), (3, 26)):
        ground.write("orbit/first.tle", lines_of(later_set(flight().tle, 0, ahead_deg)))
        assert f"Version {version} is much worse than version 1" in ground.run("update").out
        (line,) = listed(ground, "Worse")
        assert all(
            part in line for part in (DAY_1, "of 300 rows are good, against 300", "What changed: the orbit.")
        )
        assert "failed validation in version 1" in listed(ground, "Onboard")[0]
    ground.write("orbit/first.tle", lines_of(later_set(flight().tle, 0)))
    ground.run("update")
    assert listed(ground, "Worse") == []


def test_a_pass_that_shrinks_is_worse_and_one_that_is_taken_out_is_not(ground):
    (ground.folder / "inbox/evening.csv").unlink()
    ground.run("update", "--forget-missing")
    assert (ground.versions()[DAY_1], listed(ground, "Worse")) == (2, [])
    ground.write("inbox/morning.csv", table("morning")[:150].to_csv(index=False))
    ground.run("update")
    assert f"{DAY_3}: Version 2" in listed(ground, "Worse")[0]


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
def test_after_a_kill_status_names_the_run_and_the_pass(ground):
    ground.drop("noon")
    assert "inbox/noon.csv: No finished run" in listed(ground, "Waiting")[0]
    if not (child := os.fork()):
        stages.publish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        try:
            ground.run("update")
        finally:
            os._exit(99)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    before = fingerprints(ground.archive)
    assert listed(ground, "Unfinished") == [
        f"  Unfinished {DAY_2}: A run was stopped, and has 1 day left to make. Run `update` again."
    ]
    assert ["inbox/noon.csv:" in line for line in listed(ground, "Waiting")] == [True]
    assert fingerprints(ground.archive) == before
    shutil.copy(ground.folder / "inbox/noon.csv", ground.folder / "inbox/twice.csv")
    ground.run("update", "--settle", 0)
    assert "Nothing needs attention" in ground.run("status").out


def test_a_run_at_work_is_no_problem_and_a_day_that_is_due_no_longer_is_forgotten(ground):
    ground.drop("noon")
    with planned(load_mission(ground.mission), ground.archive, Request()):
        assert (
            "A run is at work, and has 1 day left to make.\nNothing needs attention"
            in ground.run("status").out
        )
    assert len(listed(ground, "Unfinished")) == 1
    (ground.folder / "inbox/noon.csv").unlink()
    ground.run("update")
    assert "Nothing needs attention" in ground.run("status").out


def test_ten_minutes_are_a_sixth_of_an_hour(tmp_path):
    ground = Ground.made(tmp_path)
    ground.write(
        "inbox/short.csv", pd.concat([table("evening")[:61], table("evening")[200:261]]).to_csv(index=False)
    )
    ground.run("update")
    assert listed(ground, DAY_1)[0].split()[:4] == [DAY_1, "v1", "0.17", "122"]
    assert sum(float(line.split()[3]) for line in listed(ground, "Coverage", "--trends")) == pytest.approx(
        1 / 6, 1e-3
    )
    assert "0.17 of 24 hours" in (ground.archive / "index.html").read_text(encoding="utf-8")


def test_a_spin_that_doubles_is_trended_and_passes_its_limit(tmp_path):
    """The attitude is the on-board one, so nothing need be estimated."""
    ground, axes = Ground(tmp_path), []
    for day, rate_deg_s in ((20, 15), (21, 30)):
        scenario = Scenario(
            start=datetime(2025, 3, day, tzinfo=UTC),
            duration_s=200,
            motion={"rate_deg_s": (0, 0, rate_deg_s)},
            sensors={"gyro": {"type": "gyro"}},
            onboard={"sigma_deg": 0.01, "period_s": 1},
        )
        (tmp_path / str(day)).mkdir()
        write_mission(flown := simulate(scenario, day), tmp_path / str(day))
        axes.append(flown.truth[:1].pointing([0, 0, 1])[["ra_deg", "dec_deg"]].to_numpy()[0])
    text = (
        (tmp_path / "20/mission.toml")
        .read_text()
        .replace('"telemetry/', '"*/telemetry/')
        .replace('"orbit', '"20/orbit')
    )
    ground.mission.write_text(text + '\n[estimator]\nname = "onboard"\nsigma_deg = 0.1\n')
    ground.run("update", "--settle", 0)
    assert listed(ground, "Rate") == []
    ground.mission.write_text(ground.mission.read_text() + "[alerts]\nmax_rate_deg_s = 20\n")
    assert f"{DAY_2}: The rate reached 30 °/s, over the limit of 20 °/s." in ground.run("update").out
    assert (len(listed(ground, "Rate")), ground.versions()) == (1, {DAY_1: 1, DAY_2: 1})
    firsts_and_latests = [line.split()[-5:-3] for line in listed(ground, "Spin axis", "--trends")]
    np.testing.assert_allclose(np.array(firsts_and_latests, dtype=float), np.transpose(axes), atol=0.2)
    assert list(
        map(float, listed(ground, "Rate (°/s) median", "--trends")[0].split()[-5:-3])
    ) == pytest.approx([15, 30], 0.01)


def test_the_gyro_reports_a_rate_where_there_is_no_attitude(ground):
    ground.mission.write_text(ground.mission.read_text() + "[alerts]\nmax_rate_deg_s = 5\n")
    ground.write(
        "inbox/noon.csv", table("noon").assign(gyro0=table("noon")["gyro0"] + 40).to_csv(index=False)
    )
    ground.run("update")
    (line,) = listed(ground, "Rate")
    assert all(part in line for part in (DAY_2, "reached 40.", "the gyro's own reading"))


def test_several_missions_get_one_page_that_each_run_renews(tmp_path):
    grounds = [
        Ground.made(tmp_path / name[-1], "evening", name=name) for name in ("<b>Sat 1", "Sat 2", "Sat 3")
    ]
    shared, missions = tmp_path / "archives", [ground.mission for ground in grounds]
    for mission, folder in zip(missions[:2], ("b-sat-1", "sat-2"), strict=True):
        assert cli.run("update", mission, "--archive", shared / folder).code == 0
    grounds[1].drop("noon")
    outcome = cli.run("status", *missions, "--archive", shared)
    assert (outcome.code, "sat-3: there is no archive here" in outcome.err) == (2, True)
    assert all(
        part in outcome.out
        for part in ("<b>Sat 1: 1 day", "Sat 2: 1 day", f"Overview: {shared / 'index.html'}")
    )
    page = (shared / "index.html").read_text(encoding="utf-8")
    assert all(
        part in page for part in ("3 spacecraft. 2 need attention", "&lt;b&gt;Sat 1", "inbox/noon.csv")
    )
    assert cli.run("update", missions[1], "--archive", shared / "sat-2").code == 0
    page = (shared / "index.html").read_text(encoding="utf-8")
    links = [part.partition('"')[0] for part in page.split('<a href="')[1:]]
    assert "None needs attention" in page
    assert f"sat-2/products/{DAY_2}/v0001/report.html" in links
    assert [(shared / link).is_file() for link in links] == [True] * 4

    apart = *missions[:2], "--archive", shared / "b-sat-1", "--archive", shared / "sat-2"
    assert "--overview FILE" in cli.run("status", *apart).out
    assert cli.run("status", *apart, "--overview", tmp_path / "all.html").code == 0
    assert 'href="archives/sat-2/index.html"' in (tmp_path / "all.html").read_text(encoding="utf-8")
    outcome = cli.run("status", *apart, "--overview", missions[0])
    assert (outcome.code, "is not an overview" in outcome.err, bool(load_mission(missions[0]))) == (
        2,
        True,
        True,
    )
