"""Run the product, and servers for it, as real processes on loopback."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

COMMAND = (sys.executable, "-m", "pipeline.cli")
PATIENCE_S = 180


def environment(home, **settings):
    """With none of the developer's own Prefect or Dask settings, so that no test can reach their servers."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "DASK_"))
    }
    return inherited | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "DASK_TEMPORARY_DIRECTORY": str(home),
        "no_proxy": "127.0.0.1,localhost",
        **settings,
    }


def run(arguments, env, **options):
    command = [str(argument) for argument in arguments]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@contextmanager
def running(arguments, env, log, **options):
    """A process whose output goes to the file `log`. Whatever is left of it and its children is killed."""
    command = [str(argument) for argument in arguments]
    with (
        log.open("w") as file,
        subprocess.Popen(command, env=env, stdout=file, stderr=subprocess.STDOUT, **options) as process,
    ):
        try:
            yield process
        finally:
            if process.poll() is None:
                family = descendants(process)
                process.kill()
                for child in family:
                    if is_alive(child):
                        child.kill()


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition, log=None):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"it never happened\n{log.read_text() if log else ''}")
        time.sleep(0.1)
    return result
