"""Our speed beside the peers', in one run, on one simulated day at 1 Hz.

pip install -e '.[test,benchmark]'
python -m benchmarks.speed [references quest mekf batch process tumbling start ten-days first compare]
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from adcs_ground import Scenario, simulate
from adcs_ground.environment.references import Environment
from adcs_ground.estimators.acquisition.filter import Hypothesis, make_filter
from adcs_ground.estimators.acquisition.tracking import find_tracks
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.problem import SMOOTH_TORQUE
from adcs_ground.estimators.batch.optimiser import solve
from adcs_ground.estimators.batch.search.start import first_fit
from adcs_ground.estimators.preparation.sensors import prepare, split_at_gaps
from adcs_ground.estimators.single_frame import quest
from adcs_ground.rotations import difference, norm, unit
from adcs_ground.time import to_iso
from benchmarks import peers
from pipeline.simulate import write_mission
from tests.support.scoring import REFERENCE_DATA

DAY = 86_400
MOTION = {"motion": {"pointing": "nadir", "slew_deg": 40}, "spacecraft": {"inertia_stated": False}}
TUMBLING = {"motion": {"rate_deg_s": (1.5, -1, 2)}}
UNCALIBRATED = {
    "mag": {
        "type": "magnetometer",
        "bias": (900, -2000, 400),
        "bias_drift": 50,
        "stretch": (0.01, -0.02, 0.01, 0, 0.01, 0),
    },
    "gyro": {"type": "gyro", "bias": (0.1, -0.05, 0.2), "bias_drift": 0.005},
    "cells": {"type": "solar_cells", "cloud_variation": 0.2},
}


@cache
def perfect_day():
    """A gyro and two vectors with nothing to calibrate, on an orbit with no eclipse."""
    kinds = {"mag": "magnetometer", "gyro": "gyro", "sun": "sun_vector"}
    sensors = {name: {"type": kind, "calibrate": False} for name, kind in kinds.items()}
    return simulate(Scenario(duration_s=DAY - 1, orbit={"node_deg": 90}, sensors=sensors, **MOTION), 1)


def timed(function, repeats=1):
    """The least time of some runs, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def show(name, ours, peer, theirs, note=""):
    each = f"{ours / DAY * 1e6:.2f} µs a sample; {peer} {theirs / DAY * 1e6:.0f} µs"
    print(f"{name}: {theirs / ours:.1f}× faster ({each}). {note}", flush=True)


def errors(ours, theirs):
    truth = perfect_day().truth.quaternions
    rms = (np.degrees(np.sqrt(np.mean(norm(difference(one, truth))[600:] ** 2))) for one in (ours, theirs))
    return "Rms error {:.3f}°, the peer's {:.3f}°.".format(*rms)


def references():
    day = perfect_day()
    times, orbit = day.observations.times, day.observations.environment.orbit
    ours, found = timed(lambda: Environment(orbit).at(times), 3)
    theirs, (_, field, _) = timed(lambda: peers.references(day.tle, pd.to_datetime(to_iso(times))))
    apart = norm(found.field_gcrf - field).max() * 1e9
    show("Orbit, field and Sun", ours, "skyfield and ppigrf", theirs, f"The fields are {apart:.1f} nT apart.")


def vectors():
    (mag, _, sun), around = perfect_day().observations.sensors, perfect_day().observations.references
    field = unit(mag.values), unit(around.field_gcrf), mag.sigma / norm(around.field_gcrf)
    return field, (sun.values, around.sun_gcrf, np.full(DAY, sun.sigma))


def single_frame():
    body, gcrf, sigmas = (np.stack(pair, axis=1) for pair in zip(*vectors(), strict=True))
    ours, found = timed(lambda: quest.solve(body, gcrf, sigmas**-2), 3)
    theirs, expected = timed(lambda: peers.align_each(body, gcrf, sigmas**-2))
    show("quest", ours, "scipy's align_vectors", theirs, errors(found, expected))


def forward_pass():
    observations = perfect_day().observations
    mekf = make_filter(observations, prepare(observations, {}), None)
    return mekf, next(find_tracks(mekf, split_at_gaps(observations)))


def mekf():
    whole, (ekf, track) = timed(forward_pass, 3)
    first, record = (
        Hypothesis(track.record.states[0], 1e-4 * np.eye(6), 0, track.acceleration),
        ekf.blank_record(DAY),
    )
    ours, _ = timed(lambda: ekf.run(first.copy(), 0, DAY - 1, record), 3)
    (field, field_gcrf, _), (sun, sun_gcrf, _) = vectors()
    rates = perfect_day().observations.sensors[1].values
    theirs, expected = timed(lambda: peers.ahrs_ekf(rates, sun, field, sun_gcrf, field_gcrf))
    show("mekf forward", ours, "ahrs EKF", theirs, errors(record.states[:, :4], expected))
    show("  with measuring the noises and finding the first attitude", whole, "ahrs EKF", theirs)


def batch():
    """Both start from the filter's track with the noises given, and go on until a step is negligible."""
    day, (_, track) = perfect_day(), forward_pass()
    sensors = list(day.observations.sensors)
    sigmas = np.array([sensor.sigma for sensor in sensors])
    fit, _ = first_fit(day.observations, day.spacecraft, prepare(day.observations, {}), model_errors=False)
    fit = replace(fit, problem=replace(fit.problem, dropped=frozenset([SMOOTH_TORQUE])))
    ours, solved = timed(lambda: solve(fit, Linearisation()), 2)
    optimise, read = peers.gtsam_solver(sensors[1].values, sigmas[1], vectors(), track.record.states[:, :4])
    theirs, values = timed(optimise)
    note = errors(solved.fit.arcs[0].trajectory.quaternions, read(values))
    show("Batch solver", ours, "GTSAM", theirs, note)


def run(*arguments, **variables):
    """A new process's time in seconds, and its greatest memory in MB."""
    # Through a small go-between, since on Linux a child starts with its parent's greatest memory.
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", watcher, sys.executable, "-m", *map(str, arguments)]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    seconds, output = timed(lambda: subprocess.check_output(command, env=environment | variables))
    return seconds, int(output) / 1024


def mission(scratch, duration_s, tumbles=False):
    folder = scratch / f"mission-{duration_s}-{tumbles}"
    if not folder.exists():
        folder.mkdir()
        motion = TUMBLING if tumbles else MOTION
        scenario = Scenario(
            duration_s=duration_s, orbit={"field_error_nT": 50}, sensors=UNCALIBRATED, **motion
        )
        write_mission(simulate(scenario, 1), folder)
        (folder / "truth.csv").unlink()
    return folder


def command(name, mission_file, scratch, **variables):
    return run("pipeline.cli", name, mission_file, "--out", tempfile.mkdtemp(dir=scratch), **variables)


@cache
def processed(scratch, duration_s, tumbles=False):
    if duration_s == 600:
        command("process", mission(scratch, 600, tumbles) / "mission.toml", scratch)  # fills the caches
    else:
        processed(scratch, 600, tumbles)
    return command("process", mission(scratch, duration_s, tumbles) / "mission.toml", scratch)


def process(scratch, tumbles=False):
    ours, memory = processed(scratch, DAY, tumbles)
    theirs, peer_memory = run("benchmarks.peers", mission(scratch, DAY, tumbles))
    note = f"{ours:.1f} s and {memory:.0f} MB; the script {theirs:.1f} s and {peer_memory:.0f} MB."
    name = "process, tumbling" if tumbles else "process, pointed"
    show(name, ours, "skyfield, ppigrf and ahrs in a script", theirs, note)


def start(scratch):
    seconds = min(run("pipeline.cli", "--help")[0] for _ in range(3))
    print(f"--help: {seconds:.2f} s. A ten-minute pass: {processed(scratch, 600)[0]:.1f} s.", flush=True)


def ten_days(scratch):
    (seconds, memory), (one_day, _) = processed(scratch, 10 * DAY), processed(scratch, DAY)
    print(f"Ten days: {seconds / one_day:.1f} times one day ({seconds:.0f} s, {memory:.0f} MB).", flush=True)


def first(scratch):
    """The demo with an empty cache of compiled code, and then again."""
    demo, compiled = files("telemetry_samples") / "demo" / "mission.toml", str(scratch / "compiled")
    cold, warm = (command("process", demo, scratch, NUMBA_CACHE_DIR=compiled)[0] for _ in range(2))
    print(f"The first process of the demo: {cold / warm:.1f} times a later one ({cold:.0f} s, {warm:.1f} s).")


def compare(scratch):
    """On flight data, which needs the reference data."""
    for name in ("lightsail2/decoded.toml", "elfin/mission.toml"):
        one, every = (
            command(verb, REFERENCE_DATA / "flight" / name, scratch)[0] for verb in ("process", "compare")
        )
        print(f"compare on {name}: {every / one:.1f} times process ({every:.0f} s, {one:.0f} s).", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        parts = {"references": references, "quest": single_frame, "mekf": mekf, "batch": batch}
        whole = {"process": process, "tumbling": partial(process, tumbles=True), "start": start}
        whole |= {"ten-days": ten_days, "first": first, "compare": compare}
        for name in sys.argv[1:] or [*parts, *whole]:
            parts[name]() if name in parts else whole[name](Path(folder))
