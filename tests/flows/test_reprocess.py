import json
import os
import signal
import sys
from contextlib import ExitStack

import pytest

from tests.support.ground import DAY_1, DAY_2, DAY_3, PASSES, Ground, angles, assert_whole, fingerprints
from tests.support.processes import COMMAND, run, running, wait_for

ONE_EACH = {DAY_1: 1, DAY_2: 1, DAY_3: 1}
# A worker that stalls once its first day is half written, and says so, to be killed at a known moment.
STALLING = """
import os, pathlib, time
from pipeline import stages

real = stages.publish

def publish(*arguments):
    summary = real(*arguments)
    try:
        os.symlink(str(os.getpid()), pathlib.Path(__file__).with_name("victim"))
    except FileExistsError:
        return summary
    time.sleep(300)

stages.publish = publish
"""


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    ground = Ground.made(tmp_path_factory.mktemp("serial"), *PASSES)
    ground.run("update")
    return ground.history()


def test_local_workers_match_the_serial_run_and_a_range_is_kept_to(tmp_path, env, serial):
    ground = Ground.made(tmp_path, *PASSES)
    done = run([*COMMAND, *ground.arguments("reprocess", "--workers", 2, "--start", DAY_2)], env)
    assert (done.returncode, done.stderr) == (0, "")
    assert ground.versions() == {DAY_2: 1, DAY_3: 1}
    history = ground.history()
    assert angles(history, serial[serial.times >= history.times[0]]).max() < 1e-9


def test_killing_a_worker_of_an_existing_cluster_loses_no_day(tmp_path, env, serial):
    ground, contact, log = Ground.made(tmp_path, *PASSES), tmp_path / "scheduler.json", tmp_path / "log"
    (tmp_path / "stalling.py").write_text(STALLING)
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    with ExitStack() as stack:
        scheduler = [*dask, "scheduler", *loopback, "--port", 0, "--scheduler-file", contact]
        stack.enter_context(running(scheduler, env, tmp_path / "scheduler.log"))
        wait_for(
            lambda: contact.exists() and contact.read_text().rstrip().endswith("}"),
            tmp_path / "scheduler.log",
        )
        address = json.loads(contact.read_text())["address"]
        worker = [*dask, "worker", address, *loopback, "--nthreads", 1, "--no-nanny", "--preload", "stalling"]
        for number in range(2):
            stack.enter_context(running(worker, env, tmp_path / f"worker-{number}.log", cwd=tmp_path))
        command = [*COMMAND, *ground.arguments("reprocess", "--scheduler", address)]
        process = stack.enter_context(running(command, env, log))
        wait_for((tmp_path / "victim").is_symlink, log)
        os.kill(int((tmp_path / "victim").readlink().name), signal.SIGKILL)
        assert process.wait(300) == 0, log.read_text()
    assert ground.versions() == ONE_EACH
    assert_whole(ground.archive)
    assert angles(ground.history(), serial).max() < 1e-9

    before = fingerprints(ground.archive)
    assert "nothing new" in run([*COMMAND, *ground.arguments("reprocess")], env).stdout
    assert fingerprints(ground.archive) == before
