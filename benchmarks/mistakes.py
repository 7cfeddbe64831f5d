"""`diagnose` on simulated missions with one or two planted mistakes, or with none.

    python -m benchmarks.mistakes [--first 0] [--count 100] [--sound] [--workers 2]

Half of the missions have flawed sensors too. A mission is

    mended    if the file that it ends with comes within 1.5 times the error of the correct file, on at least
              90% as many rows;
    harmed    if following `suggested.toml` makes it misleading where the correct file does not, or gives it
              a larger error or fewer rows than both the mistaken and the correct file.

The sensor that defines the body frame is only ever swapped or mirrored. Any other turn of it redefines that
frame, so that the truth could not be compared. Exits 1 if under 90% are mended or any is harmed, or, with
--sound, if over 1% are told to change.
"""

import argparse
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from scipy.spatial.transform import Rotation

import pipeline
from adcs_ground.errors import InputError
from adcs_ground.estimators.diagnosis.axes import SWAPS
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.simulation import simulate
from benchmarks import awkward_missions, flawed_missions
from benchmarks.plain_missions import between
from benchmarks.random_missions import BLANK, score, seed_list
from pipeline.simulate import write_mission

NEAR = 1.5
LEAST_PERIOD_S = 5
# Those with a second sensor to check the magnetometer. Detumbling needs faster samples than these have.
SUITES = {
    **awkward_missions.SUITES,
    "detumbling": (0.0, []),
    "tumbler": (0.47, awkward_missions.SUITES["tumbler"][1]),
}
_FIGURES = "{rms_deg:.3f}° on {solved:.0%}, against {right_rms_deg:.3f}° on {right_solved:.0%};"


def swapped(rng, wrong, name, **_):
    wrong["sensors"][name]["to_body"] = SWAPS[rng.integers(1, len(SWAPS))].tolist()


def turned(rng, wrong, name, **_):
    wrong["sensors"][name]["to_body"] = Rotation.random(random_state=rng).as_matrix().tolist()


def scaled(rng, wrong, name, **_):
    wrong["sensors"][name]["scale"] = float(between(rng, 1.5, 300) ** rng.choice([-1, 1]))
    wrong["sensors"][name].pop("sigma", None)


def offset(rng, wrong, name, **_):
    size = between(rng, 30_000, 300_000) if name == "mag" else between(rng, 8, 40)
    wrong["sensors"][name]["offset"] = (size * Rotation.random(random_state=rng).as_matrix()[0]).tolist()


def exchanged(rng, wrong, name, **_):
    fields = wrong["sensors"][name]["fields"]
    first, second = map(int, rng.choice(len(fields), 2, replace=False))
    fields[first], fields[second] = str(fields[second]), str(fields[first])


def dead(rng, wrong, name, right, folder):
    """The channel is stuck at one of its values, or reads only noise."""
    table, path = wrong["sensors"][name], folder / f"telemetry/{name}.csv"
    field, rows = str(rng.choice(table["fields"])), pd.read_csv(path)
    noise = rows[table["fields"]].std().max() * between(rng, 0.001, 0.01)
    rows[field] = (
        rows[field].sample(random_state=rng).iloc[0]
        if rng.random() < 0.5
        else rng.normal(0, noise, len(rows))
    )
    rows.to_csv(path, index=False)
    right["sensors"][name]["ignore"] = [field]


def stale_orbit(rng, wrong, right, **_):
    """Only a clock that is known to be good tells this from the clock's error."""
    wrong["orbit"]["shift_s"] = float(between(rng, 10, 600) * rng.choice([-1, 1]))
    for mission in (wrong, right):
        for source in mission["sources"].values():
            source["time"]["sigma_s"] = 0.01


def time_zone(rng, wrong, **_):
    hours = int(rng.integers(1, 12) * rng.choice([-1, 1]))
    for source in wrong["sources"].values():
        source["time"]["offset_s"] = 3600 * hours


MISTAKES = {
    "mag": [swapped, swapped, scaled, offset, dead],
    "gyro": [swapped, swapped, turned, scaled, offset, dead],
    "cells": [exchanged, dead],
    "sun": [swapped, turned],
    "time": [stale_orbit, time_zone],
}


def flight_of(seed):
    rng = np.random.default_rng([seed, 4])
    draft = flawed_missions.drafted(rng, SUITES)
    if draft.chance(0.5):
        flawed_missions.add_flaws(draft)
    draft.flaws = [flaw for flaw in draft.flaws if not flaw.startswith("clock")]
    draft.tables["clock"] = {}
    duration_s = rng.uniform(1, 2) * awkward_missions.ORBIT_S
    awkward_missions.resampled(draft, int(rng.integers(LEAST_PERIOD_S, 2 * LEAST_PERIOD_S + 1)), duration_s)
    scenario, label, flaws = flawed_missions.finished(draft)
    return simulate(scenario, seed), f"{label} [{' '.join(flaws)}]"


def planted(seed, flight, folder):
    """Write wrong.toml beside the correct mission.toml, and name its mistakes."""
    rng, frame = np.random.default_rng([seed, 5]), frame_sensor(flight.observations.sensors).name
    wrong, right = (tomlkit.parse((folder / "mission.toml").read_text()) for _ in range(2))
    subjects = [name for name in MISTAKES if name in wrong["sensors"]]
    shares = np.r_[np.ones(len(subjects)), 0.5]
    names = []
    for name in rng.choice([*subjects, "time"], rng.integers(1, 3), replace=False, p=shares / shares.sum()):
        mistake = rng.choice([own for own in MISTAKES[name] if not (own is turned and name == frame)])
        mistake(rng=rng, wrong=wrong, name=str(name), right=right, folder=folder)
        names.append(f"{name}:{mistake.__name__}")
    (folder / "wrong.toml").write_text(tomlkit.dumps(wrong))
    (folder / "mission.toml").write_text(tomlkit.dumps(right))
    return " ".join(names)


def scored(flight, mission):
    try:
        observations = pipeline.load(mission)[0]
    except InputError as error:
        return BLANK | {"refused": str(error)}
    if not np.isin(observations.times[[0, -1]], flight.observations.times).all():
        return BLANK | {"refused": "the tags are not the true times"}
    return score(flight, observations)[0]


def run_of(seed, is_sound):
    flight, label = flight_of(seed)
    with tempfile.TemporaryDirectory() as name:
        write_mission(flight, folder := Path(name))
        row = {
            "seed": seed,
            "mission": label,
            "undecided": False,
            "mistakes": "" if is_sound else planted(seed, flight, folder),
        }
        given, suggested = (
            folder / ("mission.toml" if is_sound else "wrong.toml"),
            folder / "out/suggested.toml",
        )
        started = time.process_time()
        try:
            found = pipeline.diagnose(given, folder / "out")["findings"]
            row["undecided"] = any("would decide" in finding["message"] for finding in found)
            row["found"] = " ".join(f"{finding['subject']}:{finding['kind']}" for finding in found)
        except InputError as error:
            row["found"] = f"refused: {error}"
        except Exception as error:  # one crash must not lose the other missions' figures
            traceback.print_exc()
            row["found"] = f"crashed: {error!r}"
        row |= {"seconds": time.process_time() - started, "suggests": suggested.exists()}
        if is_sound:
            return row
        right, after = (
            scored(flight, folder / "mission.toml"),
            scored(flight, suggested if row["suggests"] else given),
        )
        is_mended = _is_near(after, right) and after["misleading"] <= right["misleading"]
        is_harmed = (
            row["suggests"]
            and not is_mended
            and (after["misleading"] or not _is_near(after, scored(flight, given)))
        )
    figures = {
        "rms_deg": after["rms_deg"],
        "right_rms_deg": right["rms_deg"],
        "solved": after["solved"],
        "right_solved": right["solved"],
    }
    return row | figures | {"mended": is_mended, "harmed": is_harmed, "misleading": after["misleading"]}


def _is_near(run, other):
    return bool(run["solved"] >= 0.9 * other["solved"] and not run["rms_deg"] > NEAR * other["rms_deg"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seeds", type=seed_list, help="in place of those two, as in 3,17,20-25")
    parser.add_argument("--sound", action="store_true", help="plant no mistake")
    parser.add_argument("--workers", type=int, default=1)
    options, rows = parser.parse_args(), []
    seeds = options.seeds or range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.workers) as pool:
        for row in pool.map(partial(run_of, is_sound=options.sound), seeds):
            rows.append(row)
            words = [
                name.upper()
                for name in ("suggests", "undecided", "mended", "harmed", "misleading")
                if row.get(name)
            ]
            if not options.sound:
                words.append(_FIGURES.format(**row))
            print(
                row["seed"],
                row["mistakes"],
                *words,
                f"{row['seconds']:.0f} s; found {row['found']} | {row['mission']}",
                flush=True,
            )
    runs = pd.DataFrame(rows)
    print(
        f"{len(runs)} missions, {runs.suggests.sum()} with a suggestion. The longest took "
        f"{runs.seconds.max():.0f} s."
    )
    if options.sound:
        return int(runs.suggests.mean() > 0.01)
    print(f"Mended: {runs.mended.sum()}. Harmed: {runs.harmed.sum()}. Misleading: {runs.misleading.sum()}.")
    print(
        f"Of the others, {(runs.undecided & ~runs.mended).sum()} list alternatives that the data cannot "
        "decide."
    )
    return int(runs.mended.mean() < 0.9 or runs.harmed.any())


if __name__ == "__main__":
    sys.exit(main())
