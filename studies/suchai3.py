"""SUCHAI-3's attitude from its raw workbook. The data is from SPEL, University of Chile."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from studies import common
from studies.common import BLUE, GREY, ORANGE, Processed, rms

FILES = ("gyros-S3-240823-full.xlsx", "sat000052191.txt")
CREDIT = "Data: Space and Planetary Exploration Laboratory, University of Chile"
MICROTESLA = 1e-6


def main(data: Path) -> None:
    files = [common.find(data, name) for name in FILES]
    mission = common.gathered("suchai3", common.ROOT / "telemetry_samples/suchai3/20230824.toml", *files)
    whole = common.process(mission)
    blind = common.process(mission, "without-cells", without=("cells",))

    raw_ut, calibrated_ut = field_strength_errors(whole)
    correlations = cell_correlations(whole, blind)
    ours, other = whole.history, blind.history.at(whole.history.times)
    both = ours.known & other.known
    apart_deg = np.degrees((ours[both].rotation().inv() * other[both].rotation()).magnitude())
    spin = ours.spin()
    figures = {
        "Rows that are `good`": f"{whole.summary['coverage']['good']:.1%} of {len(ours):,}",
        "Spin period": f"{spin['spin_period_s'].median():.2f} s",
        "Field strength less IGRF's, raw and calibrated": f"{raw_ut:.0f} µT and {calibrated_ut:.2f} µT rms",
        "Correlation of the unused, sunlit cells with the Sun's cosine": ", ".join(
            f"{value:.2f} (`{name}`)" for name, value in correlations.items()
        ),
        "Median sigma, with and without the cells": (
            f"{whole.summary['median_sigma_deg']:.2f}° and {blind.summary['median_sigma_deg']:.2f}°"
        ),
        "Median angle between those two solutions": f"{np.median(apart_deg):.2f}°",
    }
    common.quote("suchai3", figures=common.table(figures))


def field_strength_errors(run: Processed) -> tuple[float, float]:
    """Plot the field's strength. Returns its rms difference from IGRF in µT, raw and calibrated."""
    figure = common.new_figure(4.6)
    rows, errors = figure.subplots(2, sharex=True), []
    stages = (
        ("As downlinked", ORANGE, run.observations.sensors),
        ("Calibrated", BLUE, run.history.fit.calibrated_sensors),
    )
    for axes, (label, colour, sensors) in zip(rows, stages, strict=True):
        mag = next(one for one in sensors if one.name == "mag")
        time = common.minutes(mag.times, run.history.times[0])
        measured, igrf = (
            np.linalg.norm(field, axis=1) / MICROTESLA
            for field in (mag.values, run.observations.environment.at(mag.times).field_gcrf)
        )
        axes.plot(time, measured, ".", color=colour, markersize=2, label=label)
        axes.plot(time, igrf, color="black", linewidth=1, label="IGRF" if axes is rows[-1] else None)
        axes.set_ylabel("Field strength, µT")
        errors.append(rms(measured - igrf))
    rows[0].set_title(CREDIT, loc="right", fontsize="small")
    rows[-1].set_xlabel("Minutes from the first sample")
    figure.legend(loc="outside upper left", ncols=3, frameon=False, markerscale=5)
    common.save(figure, "suchai3-field")
    return errors[0], errors[1]


def cell_correlations(whole: Processed, blind: Processed) -> dict[str, float]:
    """Plot each cell's readings in sunlight against the attitude that was found without the cells."""
    cells = next(one for one in whole.observations.sensors if one.name == "cells")
    attitude, around = blind.history.at(cells.times), whole.observations.environment.at(cells.times)
    lit = attitude.known & (around.sun_visible == 1)
    to_body = attitude[lit].rotation().inv()
    sun_cosines = to_body.apply(around.sun_gcrf[lit]) @ cells.normals.T
    sees_earth = to_body.apply(around.nadir_gcrf[lit]) @ cells.normals.T > 0

    figure = common.new_figure(3.8)
    columns, correlations = figure.subplots(1, len(cells.names), sharex=True, sharey=True), {}
    for axes, name, cosine, earth, reading in zip(
        columns, cells.names, sun_cosines.T, sees_earth.T, cells.values[lit].T, strict=True
    ):
        axes.plot(cosine[earth], reading[earth], ".", color=ORANGE, ms=2, label="Facing the Earth")
        axes.plot(cosine[~earth], reading[~earth], ".", color=BLUE, ms=2, label="Facing away from it")
        axes.axvline(0, color=GREY, zorder=0)
        axes.set_xlabel(f"Cosine of the Sun's angle to {name}")
        if cosine.max() > 0:
            correlations[name] = correlation(np.maximum(cosine, 0), reading)
    columns[0].set_ylabel("Reading, as downlinked")
    figure.suptitle(CREDIT, x=0.99, ha="right", fontsize="small")
    handles = columns[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, markerscale=5)
    common.save(figure, "suchai3-cells")
    return correlations


def correlation(predicted: NDArray, measured: NDArray) -> float:
    present = np.isfinite(measured)
    return float(np.corrcoef(predicted[present], measured[present])[0, 1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"a folder in or below which are {' and '.join(FILES)}")
    main(parser.parse_args().data)
