"""A simulated spacecraft's passes over three days, and a folder to drop them in."""

import json
import os
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from adcs_ground.history import AttitudeHistory
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.time import SECOND, from_utc, to_iso
from tests.support import cli

DAY_1, DAY_2, DAY_3 = "2025-03-20", "2025-03-21", "2025-03-22"
PASSES = {  # start, minutes
    "evening": (f"{DAY_1}T22:00", 25),
    "midnight": (f"{DAY_1}T23:35", 50),
    "noon": (f"{DAY_2}T12:00", 25),
    "late": (f"{DAY_2}T23:35", 20),
    "morning": (f"{DAY_3}T01:00", 25),
}
MISSION = """
[spacecraft]
name = "{name}"
inertia = [0.035, 0.032, 0.007]

[orbit]
files = "orbit/*.tle"

[sources.adcs]
files = "inbox/*"
time = {{ field = "time" }}

[sensors.mag]
type = "magnetometer"
source = "adcs"
fields = ["mag0", "mag1", "mag2"]
unit = "nT"
sigma = 100.0

[sensors.gyro]
type = "gyro"
source = "adcs"
fields = ["gyro0", "gyro1", "gyro2"]
unit = "deg/s"
sigma = 0.01

[sensors.nadir]
type = "nadir_vector"
source = "adcs"
fields = ["nadir0", "nadir1", "nadir2"]
sigma_deg = 0.5
calibrate = false

[onboard]
source = "adcs"
fields = ["q0", "q1", "q2", "q3"]
order = "xyzw"
frame = "GCRF"
rotates = "body_to_frame"
limits = {{ rms_deg = {limit_deg}, max_deg = 20.0, mounting_deg = 10.0 }}

[estimator]
name = "{estimator}"
"""


@cache
def flight():
    every_5_s = {"period_s": 5.0}
    scenario = Scenario(
        start=datetime(2025, 3, 20, 22, tzinfo=UTC),
        duration_s=27.5 * 3600,
        motion={"rate_deg_s": (0.5, 0.1, 0.1)},
        sensors={
            "mag": {"type": "magnetometer", "bias": (900, -400, 250), **every_5_s},
            "gyro": {"type": "gyro", "bias": (0.02, 0, -0.01), **every_5_s},
            "nadir": {"type": "nadir_vector", **every_5_s},
        },
        onboard={"sigma_deg": 0.3, "mounting_deg": (4, 0, 0), **every_5_s},
    )
    return simulate(scenario, seed=4)


@cache
def table(name: str) -> pd.DataFrame:
    observations = flight().observations
    mag, gyro, nadir = (sensor.values for sensor in observations.sensors)
    columns = {"mag": mag * 1e9, "gyro": np.degrees(gyro), "nadir": nadir, "q": observations.onboard.values}
    start, minutes = PASSES[name]
    seconds = (observations.times - from_utc(start)[0]) / SECOND
    rows = (seconds >= 0) & (seconds < 60 * minutes)
    numbers = {f"{key}{k}": column[rows] for key, part in columns.items() for k, column in enumerate(part.T)}
    return pd.DataFrame({"time": to_iso(observations.times[rows]), **numbers})


@dataclass(frozen=True)
class Ground:
    folder: Path

    @classmethod
    def made(cls, folder, *passes, name="Test-1", estimator="mekf", limit_deg=10.0):
        ground = cls(folder)
        (folder / "inbox").mkdir(parents=True)
        (folder / "orbit").mkdir()
        ground.write("orbit/first.tle", "\n".join(flight().tle) + "\n")
        ground.mission.write_text(MISSION.format(name=name, estimator=estimator, limit_deg=limit_deg))
        ground.drop(*passes)
        return ground

    @property
    def mission(self):
        return self.folder / "mission.toml"

    @property
    def archive(self):
        return self.folder / "archive"

    def write(self, name, text):
        """As if it had been complete for an hour."""
        scratch = self.folder / ".arriving"
        scratch.write_text(text)
        os.utime(scratch, (time.time() - 3600,) * 2)
        return scratch.rename(self.folder / name)

    def drop(self, *passes):
        for name in passes:
            self.write(f"inbox/{name}.csv", table(name).to_csv(index=False))

    def edit(self, old, new):
        text = self.mission.read_text()
        assert old in text
        self.mission.write_text(text.replace(old, new))

    def arguments(self, command, *options):
        return [command, str(self.mission), "--archive", str(self.archive), *map(str, options)]

    def run(self, command, *options, code=0):
        outcome = cli.run(*self.arguments(command, *options))
        assert outcome.code == code, outcome
        return outcome

    def versions(self):
        """How many each day has."""
        return {day.name: len(list(day.iterdir())) for day in self.archive.glob("products/*")}

    def product(self, day, version):
        return self.archive / "products" / day / f"v{version:04d}"

    def record(self, day, version):
        return json.loads((self.product(day, version) / "record.json").read_text())

    def history(self):
        return AttitudeHistory.read(self.archive)


def fingerprints(folder):
    """Enough of every file to tell if it was rewritten, even with the same bytes."""
    return {
        path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in folder.rglob("*") if path.is_file()
    }


def angles(one, other):
    """Between two histories that must have the same rows, in radians."""
    np.testing.assert_array_equal(one.times, other.times)
    np.testing.assert_array_equal(one.known, other.known)
    assert one.known.mean() > 0.9
    first, second = (Rotation.from_quat(history.quaternions[one.known]) for history in (one, other))
    return (first.inv() * second).magnitude()


def assert_whole(archive):
    """Everything under products/ is a complete product."""
    for day in archive.glob("products/*"):
        assert list(day.iterdir())
        for product in day.iterdir():
            rows = json.loads((product / "record.json").read_text())["figures"]["rows"]
            assert json.loads((product / "summary.json").read_text())["rows"] == rows
            assert len(AttitudeHistory.read(product / "attitude.parquet")) == rows
            assert (product / "attitude.csv").read_text().count("\n") == rows + 1
            assert (product / "report.html").read_bytes().rstrip().endswith(b"</html>")
