"""Go from simulated raw counts, with unknown scales and axes, to an attitude. It needs no data."""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import adcs_ground
import pipeline
from adcs_ground.estimators.diagnosis.changes import written
from adcs_ground.simulation import Simulation
from adcs_ground.time import to_iso
from pipeline.mission import load_mission
from pipeline.simulate.loading import load_scenario
from studies import common
from studies.common import BLUE, GREY, Processed, rms

MAG_UT, GYRO_DEG_S = 0.15, 1 / 131  # for each count
TO_BODY = {"mag": [[0, 1, 0], [1, 0, 0], [0, 0, 1]], "gyro": [[0, 0, -1], [1, 0, 0], [0, -1, 0]]}
MISSION = """[spacecraft]
name = "Tumbling 3U (simulated)"
inertia = [0.035, 0.032, 0.007]

[orbit]
files = "orbit.tle"

[sources.adcs]
files = "counts.csv"
time = { field = "time" }

[sensors.mag]
type = "magnetometer"
source = "adcs"
fields = ["mag_0", "mag_1", "mag_2"]
unit = "uT"  # really counts

[sensors.gyro]
type = "gyro"
source = "adcs"
fields = ["gyro_0", "gyro_1", "gyro_2"]
unit = "deg/s"  # really counts

[sensors.cells]
type = "solar_cells"
source = "adcs"
fields = ["cell_0", "cell_1", "cell_2", "cell_3", "cell_4", "cell_5"]
normals = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]
"""


def main() -> None:
    flight = adcs_ground.simulate(load_scenario(Path(__file__).with_suffix(".toml")))
    mission = downlink(flight)
    found = pipeline.diagnose(mission, mission.parent / "diagnosis")
    findings = "\n".join(f"> - {finding['message']}" for finding in found["findings"])
    if not found["suggested"]:
        raise SystemExit(f"Nothing was suggested:\n{findings}")
    suggested = mission.parent / "diagnosis" / found["suggested"]
    run, keys = common.process(suggested, "../out"), load_mission(suggested).sensors
    history = run.history[run.history.known]
    errors_deg = (history.rotation().inv() * flight.truth.at(history.times).rotation()).as_rotvec(
        degrees=True
    )
    plot_errors(run, history.times, errors_deg)

    def compared(name: str, scale: float, unit: str) -> dict[str, str]:
        scales = ", ".join(f"{number:.4g}" for number in keys[name].scale)
        to_body = written(np.array(keys[name].to_body or np.eye(3)))
        return {
            f"One count of `{name}`, in {unit}": f"{scales} | {scale:.4g}",
            f"`to_body` of `{name}`": f"`{to_body}` | `{TO_BODY[name]}`",
        }

    settings = compared("mag", MAG_UT, "µT") | compared("gyro", GYRO_DEG_S, "°/s")
    figures = {
        "Rows that are `good`": f"{run.summary['coverage']['good']:.1%}",
        "Error against the truth": f"{rms(np.linalg.norm(errors_deg, axis=1)):.2f}° rms",
        "Median total sigma": f"{run.summary['median_sigma_deg']:.2f}°",
        "Errors within three sigmas": f"{np.mean(np.abs(errors_deg) <= 3 * history.sigma_deg):.1%}",
    }
    common.quote(
        "raw-counts",
        mission=f"```toml\n{MISSION}```",
        findings=findings,
        settings=common.table(settings, "Found", "Simulated"),
        figures=common.table(figures),
    )


def downlink(flight: Simulation) -> Path:
    """Write the readings as whole counts, each sensor in its own axes. Returns the mission file's path."""
    folder = common.WORK / "raw-counts"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    mag, gyro, cells = flight.observations.sensors
    counts = {
        "mag": mag.values @ TO_BODY["mag"] * 1e6 / MAG_UT,
        "gyro": np.degrees(gyro.values) @ TO_BODY["gyro"] / GYRO_DEG_S,
        "cell": cells.values,
    }
    columns = {
        f"{name}_{number}": np.rint(column).astype(int)
        for name, values in counts.items()
        for number, column in enumerate(values.T)
    }
    pd.DataFrame({"time": to_iso(mag.times), **columns}).to_csv(folder / "counts.csv", index=False)
    (folder / "orbit.tle").write_text("\n".join(flight.tle) + "\n", encoding="ascii")
    (folder / "mission.toml").write_text(MISSION, encoding="utf-8")
    return folder / "mission.toml"


def plot_errors(run: Processed, times: np.ndarray, errors_deg: np.ndarray) -> None:
    figure, time = common.new_figure(4.2), common.minutes(times, times[0])
    rows = figure.subplots(3, sharex=True, sharey=True)
    sigmas = run.history.sigma_deg[run.history.known]
    for axes, name, error, sigma in zip(rows, "XYZ", errors_deg.T, sigmas.T, strict=True):
        axes.fill_between(time, -3 * sigma, 3 * sigma, color=GREY, lw=0)
        axes.plot(time, error, color=BLUE, linewidth=0.8)
        axes.set_ylabel(f"About {name}, °")
    rows[0].set_title("Simulated. The error, and three of our sigmas in grey.", loc="right", fontsize="small")
    rows[-1].set(xlabel="Minutes from the first sample", xlim=(0, time[-1]))
    common.save(figure, "raw-counts-error")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
