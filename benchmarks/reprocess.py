"""Reprocessing on Dask: python -m benchmarks.reprocess [--days 30] [--period SECONDS]

Measures what one simulated day at 1 Hz costs, and from that sizes a year of 100 spacecraft. Then
reprocesses a month with one worker and with two, start-up included, and follows the memory of both.
With the month at a sample every 12 s, all this takes about 17 minutes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from scipy.spatial.transform import Rotation

from adcs_ground.history import AttitudeHistory
from adcs_ground.simulation import Scenario, simulate
from pipeline.simulate import write_mission

FLEET_DAYS = 100 * 365
LEAST_SPEED_UP = 1.6
MOST_GROWTH = 1.15


@dataclass(frozen=True)
class Cost:
    wall_s: float
    largest_mb: float
    """Of any one process."""
    peaks_mb: dict[int, float]
    """Of all the processes together, by the number of days published."""

    def thirds(self) -> list[float]:
        return [max(part, default=0) for part in np.array_split(list(self.peaks_mb.values()), 3)]


def mission(folder: Path, days: float, period_s: float) -> Path:
    """A slow tumbler with a magnetometer, a gyro and six cells, sent as CSV in four passes a day."""
    kinds = {"mag": "magnetometer", "gyro": "gyro", "cells": "solar_cells"}
    sensors = {name: {"type": kind, "period_s": period_s} for name, kind in kinds.items()}
    sensors["mag"]["bias"], sensors["gyro"]["bias"] = (900, -400, 250), (0.02, 0, -0.01)
    scenario = Scenario(
        start=datetime(2025, 3, 1, tzinfo=UTC),
        duration_s=days * 86_400 - period_s,
        motion={"rate_deg_s": (1.0, 0.2, 0.3)},
        sensors=sensors,
        downlink={"passes": max(round(4 * days), 1)},
    )
    folder.mkdir()
    write_mission(simulate(scenario, 0), folder)
    return folder / "mission.toml"


def measure(command: str, mission_file: Path, archive: Path, *options: str) -> Cost:
    arguments = [command, str(mission_file), "--archive", str(archive), "--settle", "0", *options]
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {
        "PREFECT_HOME": str(archive.with_name("prefect")),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    started, largest, peaks = time.perf_counter(), 0.0, dict[int, float]()
    with psutil.Popen(
        [sys.executable, "-m", "pipeline.cli", *arguments], env=env, stdout=subprocess.PIPE
    ) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                sizes = [one.memory_info().rss / 1e6 for one in (run, *run.children(recursive=True))]
                done = len(list(archive.glob("products/*")))
                largest, peaks[done] = max(largest, *sizes), max(peaks.get(done, 0), sum(sizes))
            time.sleep(0.5)
        if run.returncode:
            sys.exit(f"{command} failed:\n{run.stdout.read().decode()}")
    return Cost(time.perf_counter() - started, largest, peaks)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def greatest_difference_rad(one: Path, other: Path) -> float:
    first, second = AttitudeHistory.read(one), AttitudeHistory.read(other)
    if not (np.array_equal(first.times, second.times) and np.array_equal(first.known, second.known)):
        return np.inf
    a, b = (Rotation.from_quat(history.quaternions[first.known]) for history in (first, second))
    return float((a.inv() * b).magnitude().max())


def sizing(folder: Path) -> None:
    archive = folder / "day-archive"
    cost = measure("update", mission(folder / "day", 1, 1.0), archive)
    products, inputs = megabytes(archive / "products"), megabytes(archive / "inputs")
    print(f"One day at 1 Hz: {cost.wall_s:.1f} s, {cost.largest_mb:.0f} MB of memory")
    print(f"  on disk: {products:.1f} MB of products, {inputs:.1f} MB of copied inputs")
    hours = FLEET_DAYS * cost.wall_s / 3600
    print(f"100 spacecraft for a year: {hours:.0f} core-hours, or {hours / 32:.1f} h on 32 workers")
    print(f"  on disk, one version of each day: {FLEET_DAYS * (products + inputs) / 1e6:.2f} TB")


def scaling(folder: Path, days: int, period_s: float) -> bool:
    month = mission(folder / "month", days, period_s)
    costs = {n: measure("reprocess", month, folder / f"by-{n}", "--workers", str(n)) for n in (1, 2)}
    print(f"{days} days, a sample every {period_s:g} s:")
    for workers, cost in costs.items():
        memory = ", ".join(f"{peak:.0f}" for peak in cost.thirds())
        print(
            f"  {workers} worker(s): {cost.wall_s:.0f} s; peak memory in each third of the run: {memory} MB"
        )
    speed_up = costs[1].wall_s / costs[2].wall_s
    growth = max(cost.thirds()[-1] / cost.thirds()[0] for cost in costs.values())
    difference = greatest_difference_rad(folder / "by-1", folder / "by-2")
    print(f"  speed-up {speed_up:.2f} (target {LEAST_SPEED_UP})")
    print(f"  memory growth {growth:.2f} (limit {MOST_GROWTH})")
    print(f"  the two archives differ by at most {difference:.1e} rad")
    print(f"  an update that finds nothing new: {measure('update', month, folder / 'by-2').wall_s:.1f} s")
    return speed_up >= LEAST_SPEED_UP and growth <= MOST_GROWTH and difference < 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--period", type=float, default=12.0, help="seconds between the month's samples")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measure("update", mission(folder / "warm", 0.1, 1.0), folder / "warm-archive")  # compiles
        sizing(folder)
        sys.exit(not scaling(folder, options.days, options.period))


if __name__ == "__main__":
    main()
