"""Swarm's attitude from its magnetometer alone, against its star tracker. The data is ESA's."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from adcs_ground import AttitudeHistory
from studies import common
from studies.common import BLUE, GREY, ORANGE, Processed, rms

AXES = ("X (roll)", "Y (pitch)", "Z (yaw)")
CREDIT = "Data: ESA, Swarm Level 1b, from VirES"
ROWS = 2160  # twelve hours, at a sample every 20 s


def main(data: Path) -> None:
    lines = common.find(data, "swarmdata.csv", "vires.csv").read_bytes().splitlines(keepends=True)
    mission = common.gathered("swarm", common.ROOT / "telemetry_samples/swarm/mission.toml")
    mission.with_name("vires.csv").write_bytes(b"".join(lines[: 1 + ROWS]))
    held = mission.with_name("held.toml")
    text = mission.read_text(encoding="utf-8")
    held.write_text(text.replace("[sensors.mag]\n", "[sensors.mag]\ncalibrate = false\n"), encoding="utf-8")
    export = pd.read_csv(mission.with_name("vires.csv"))

    run = common.process(mission)
    ours, error_deg = errors(run, export)
    plot_errors(common.minutes(ours.times, ours.times[0]) / 60, error_deg, ours.sigma_deg)
    fitted = figures(run, ours, error_deg)

    run = common.process(held, "held")
    ours, error_deg = errors(run, export)
    known = ours[ours.known]
    field_body = known.rotation().inv().apply(run.observations.environment.at(known.times).field_gcrf)
    plot_by_latitude(export["Latitude"].to_numpy()[ours.known], error_deg[ours.known], field_body)
    both = {name: f"{fitted[name]} | {value}" for name, value in figures(run, ours, error_deg).items()}
    common.quote("swarm", figures=common.table(both, "Default settings", "`calibrate = false`"))


def errors(run: Processed, export: pd.DataFrame) -> tuple[AttitudeHistory, NDArray]:
    """Our attitude at the export's rows, and its error: (N, 3), degrees, body axes. NaN with no attitude."""
    ours = run.history.at(export["Timestamp"])
    quaternions = export["q_NEC_CRF"].str.strip("{}").str.split(";", expand=True).astype(float)
    nec_to_body = Rotation.from_quat(quaternions.to_numpy()[ours.known])
    error_deg = np.full((len(ours), 3), np.nan)
    error_deg[ours.known] = (nec_to_body * ours[ours.known].rotation("NEC")).as_rotvec(degrees=True)
    return ours, error_deg


def figures(run: Processed, ours: AttitudeHistory, error_deg: NDArray) -> dict[str, str]:
    sigmas = (np.abs(error_deg) / ours.sigma_deg)[ours.known]
    return {
        f"Rows that are `good`, of {len(ours):,}": f"{run.summary['coverage']['good']:.1%}",
        "Error against the star tracker": f"{rms(np.linalg.norm(error_deg, axis=1)):.2f}° rms",
        "Total sigma that we state": f"{rms(ours.total_sigma_deg):.2f}° rms",
        "Errors within three sigmas, axis by axis": f"{np.mean(sigmas <= 3):.1%}",
        "Largest error about one axis": f"{sigmas.max():.1f} sigmas",
        "Verdict on the star tracker": f"`{run.summary['onboard']['verdict']}`",
    }


def plot_errors(hours: NDArray, error_deg: NDArray, sigma_deg: NDArray) -> None:
    figure = common.new_figure(5.5)
    rows = figure.subplots(3, sharex=True)
    for axes, name, error, sigma in zip(rows, AXES, error_deg.T, sigma_deg.T, strict=True):
        axes.fill_between(hours, -3 * sigma, 3 * sigma, color=GREY, linewidth=0, label="Three sigmas")
        axes.plot(hours, error, color=BLUE, linewidth=1, label="Error against the star tracker")
        axes.set_ylabel(f"About {name}, °")
    rows[-1].set(xlabel="Hours from the first sample", xlim=(0, hours[-1]))
    rows[0].set_title(CREDIT, loc="right", fontsize="small")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    common.save(figure, "swarm-error")


def plot_by_latitude(latitude_deg: NDArray, error_deg: NDArray, field_body: NDArray) -> None:
    along = field_body / np.linalg.norm(field_body, axis=1, keepdims=True)
    about, across = (
        np.abs(np.sum(error_deg * along, axis=1)),
        np.linalg.norm(np.cross(error_deg, along), axis=1),
    )
    figure = common.new_figure(3.8)
    axes = figure.subplots()
    axes.semilogy(latitude_deg, about, ".", color=ORANGE, markersize=3, label="Error about the field")
    axes.semilogy(latitude_deg, across, ".", color=BLUE, markersize=3, label="Error across the field")
    axes.set(xlabel="Geocentric latitude, °", ylabel="Angle, °", xlim=(-90, 90), ylim=(0.003, None))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_title(CREDIT, loc="right", fontsize="small")
    figure.legend(loc="outside upper left", ncols=2, frameon=False, markerscale=4)
    common.save(figure, "swarm-latitude")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder in or below which is swarmdata.csv or vires.csv")
    main(parser.parse_args().data)
