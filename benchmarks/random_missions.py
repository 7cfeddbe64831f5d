"""Error against sigma for an estimator, on simulated missions drawn at random.

    python benchmarks/random_missions.py [--first 0] [--count 100] [--flaws | --awkward] [--workers 2]

Every mission counts, and every row that has an attitude, `degraded` ones too. A mission is

    refused      if the estimator stops with an error: the data are sound;
    misleading   if a row is wrong by over 5 times its total sigma, or by over 10 sigma about one axis;
    unexplained  if under half of its rows are `good`, and there is no warning.

The truth is that of the sensor which defines the body frame. Each row is compared with the truth at the time
that the row gives, with one exception. A clock's error of a fraction of a second cannot be told from the
orbit's. So where the clock is wrong, and neither fitted nor stated with a sigma, each row is compared with
the truth at the moment of its readings. The summary also counts the missions in which such a clock goes
unnamed, and makes a row misleading at its tag.

Exits 1 if a mission is refused or unexplained, over 1% are misleading, under 97% of the errors are within
3 sigma, the median sigma is twice the error, or an added sensor makes over 2% of the missions worse.
"""

import argparse
import os
import re
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

import pipeline
from adcs_ground.errors import InputError
from adcs_ground.estimators import registry
from adcs_ground.history import Quality
from adcs_ground.rotations import difference, from_rotvec, multiply, norm
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.simulation import simulate
from benchmarks import awkward_missions, flawed_missions, plain_missions
from pipeline.simulate import write_mission

WORSE = 1.25
BLANK = {
    **{
        "refused": "",
        "findings": "",
        "crashed": False,
        "good": 0.0,
        "solved": 0.0,
        "misleading": False,
        "unexplained": False,
        "misled_by_clock": False,
    },
    **{"warnings": 0, "diagnoses": 0, "clock_wrong": False, "clock_named": False, "axes": 0, "inside": 0},
    **dict.fromkeys(
        ["rms_deg", "sigma_to_error", "worst", "worst_axis", "with_over_without", "with_over_expected"],
        np.nan,
    ),
}


def draw(seed, flaws=False, lone_magnetometer=False, awkward=False):
    """A scenario, a few words that describe it, and the names of its flaws."""
    if awkward:
        return awkward_missions.draw(seed)
    if flaws or lone_magnetometer:
        return flawed_missions.draw(seed, flaws=flaws, lone_magnetometer=lone_magnetometer)
    return *plain_missions.draw(seed), []


def through_files(simulation):
    """The observations as the ground would read them, with saturated readings screened out."""
    with tempfile.TemporaryDirectory() as folder:
        write_mission(simulation, Path(folder))
        return pipeline.load(Path(folder) / "mission.toml")[0]


def rms(vectors):
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def is_misleading(errors, sigmas):
    return not (np.all(norm(errors) <= 5 * norm(sigmas)) and np.all(np.abs(errors) <= 10 * sigmas))


def score(simulation, observations, estimator="definitive"):
    """One run's figures, and its total error and sigma in degrees by time tag, where it has an attitude."""
    row, started, nothing = BLANK, time.process_time(), pd.DataFrame()
    try:
        history = registry.estimate(observations, simulation.spacecraft, estimator)
    except InputError as error:
        return row | {"refused": str(error)}, nothing
    except Exception as error:  # one crash must not lose the other missions' figures
        traceback.print_exc()
        return row | {"refused": f"crashed: {error!r}", "crashed": True}, nothing
    seconds = time.process_time() - started
    row, errors = figures_of(simulation, observations, history)
    return row | {"seconds": seconds}, errors


def figures_of(simulation, observations, history):
    row, nothing = dict(BLANK), pd.DataFrame()
    warnings, solved, clock = history.fit.warnings, history.known, simulation.scenario.clock
    is_step_found = any((found.subject, found.kind) == ("clock", "step") for found in history.fit.findings)
    row |= {
        "good": np.mean(history.quality == Quality.GOOD),
        "solved": solved.mean(),
        "warnings": len(warnings),
        "diagnoses": len(getattr(history.fit, "diagnoses", ())),
        "clock_wrong": bool(clock.offset_s or clock.drift_ppm or (clock.steps and not is_step_found))
        and not (clock.fit or clock.stated_sigma_s),
        "clock_named": any(re.search(r"\bclock\b|fit_clock", warning) for warning in warnings),
        "text": " | ".join(warnings),
        "findings": " ".join(f"{found.subject}:{found.kind}" for found in history.fit.findings),
    }
    row["unexplained"] = row["good"] < 0.5 and not warnings
    if not solved.any():
        return row, nothing
    sigmas, truth = history.sigma_deg[solved], simulation.truth_at(history.times).quaternions
    # A run with a sensor fewer may have another body frame, and no sigma includes that frame's own mounting.
    frame = simulation.scenario.sensors[frame_sensor(observations.sensors).name]
    mounting = from_rotvec(np.radians(frame.misalignment_deg))
    errors = np.degrees(difference(history.quaternions, multiply(truth, mounting)))[solved]
    if row["clock_wrong"]:
        row["misled_by_clock"] = not row["clock_named"] and is_misleading(errors, sigmas)
        truth = simulation.truth.quaternions[np.searchsorted(simulation.observations.times, history.times)]
        errors = np.degrees(difference(history.quaternions, multiply(truth, mounting)))[solved]
    worst, worst_axis = np.max(norm(errors) / norm(sigmas)), np.max(np.abs(errors) / sigmas)
    row |= {
        "rms_deg": rms(errors),
        "sigma_to_error": rms(sigmas) / rms(errors),
        "worst": worst,
        "worst_axis": worst_axis,
        "misleading": is_misleading(errors, sigmas),
        "axes": errors.size,
        "inside": int(np.sum(np.abs(errors) <= 3 * sigmas)),
    }
    # A fitted clock moves the times of the rows, by an amount that differs between runs.
    tags = observations.times if len(history) == len(observations.times) else history.times
    on_body = np.degrees(norm(difference(history.quaternions, truth)))[solved]
    return row, pd.DataFrame({"error": on_body, "sigma": norm(sigmas)}, index=tags[solved])


def runs_of(seed, options):
    """A row for the mission with all its sensors, and with --ablate one without each sensor."""
    scenario, label, flaws = draw(seed, options.flaws, options.lone_magnetometer, options.awkward)
    simulation = simulate(scenario, seed)
    observations = through_files(simulation) if options.awkward else simulation.observations
    names = {"seed": seed, "mission": label, "flaws": " ".join(flaws)}
    whole, errors = score(simulation, observations, options.estimator)
    rows = [names | {"without": "", "epochs": len(observations.times)} | whole]
    for left_out in observations.sensors if options.ablate and len(errors) else ():
        rest = observations.with_sensors(one for one in observations.sensors if one is not left_out)
        if not len(rest.times) or registry.module_of(options.estimator).lacks(rest, simulation.spacecraft):
            continue
        row, others = score(simulation, rest, options.estimator)
        if len(both := errors.index.intersection(others.index)):
            error, others = (np.sqrt((one.loc[both] ** 2).mean()) for one in (errors.error, others))
            row |= {"with_over_without": error / others.error, "with_over_expected": error / others.max()}
        rows.append(names | {"without": left_out.name, "epochs": len(rest.times)} | row)
    return rows


def line(rows):
    run = argparse.Namespace(**rows[0])
    text = f"{run.seed:4} {run.mission:52} "
    if run.refused:
        return f"{text}REFUSED: {run.refused} [{run.flaws}]"
    text += f"good {run.good:4.0%}, solved {run.solved:4.0%}"
    if run.axes:
        text += f": error {run.rms_deg:7.4f}°, sigma {run.rms_deg * run.sigma_to_error:7.4f}°"
        text += f", worst {run.worst:4.1f} and {run.worst_axis:4.1f} by axis"
    notes = ["MISLEADING"] * run.misleading + ["UNEXPLAINED"] * bool(run.unexplained)
    notes += ["diagnosis warns"] * bool(run.diagnoses) + ["clock named"] * run.clock_named
    notes += [
        f"WORSE with {row['without']} ×{row['with_over_without']:.2f}"
        for row in rows
        if row["with_over_without"] > WORSE
    ]
    return " ".join([f"{text} ({run.seconds:.1f} s)", *notes, f"[{run.flaws}]" * bool(run.flaws)]).rstrip()


def summarise(table):
    """Print the totals, and say whether they hold."""
    runs, ablated = table[table.without == ""], table[table.without != ""]

    def count(name, rows):
        seeds = rows.seed.unique()
        print(f"{name}: {len(seeds)}" + f" ({','.join(map(str, seeds))})" * bool(len(seeds)))
        return len(seeds)

    print(f"\n{len(runs)} missions. {(runs.good > 0.5).sum()} are mostly good.")
    refused = count("Refused", runs[runs.refused != ""])
    count("With no attitude at all", runs[(runs.refused == "") & (runs.solved == 0)])
    misleading = count("Misleading", runs[runs.misleading])
    unexplained = count("Unexplained", runs[runs.unexplained])
    count("With a finding", runs[runs.findings != ""])
    count("With a warning from the diagnosis", runs[runs.diagnoses > 0])
    count(
        "With a warning that names a clock which is sound or fitted",
        runs[runs.clock_named & ~runs.clock_wrong],
    )
    count("With a wrong clock that a warning names", runs[runs.clock_wrong & runs.clock_named])
    count("With a wrong clock that no warning names", runs[runs.clock_wrong & ~runs.clock_named])
    count("Of those, misleading at their tags", runs[runs.misled_by_clock])
    inside, ratio = runs.inside.sum() / max(runs["axes"].sum(), 1), runs.sigma_to_error.median()
    print(f"Of all rows with an attitude, {inside:.2%} of errors are within 3 sigma;", end=" ")
    print(f"the worst is {runs.worst_axis.max():.1f} sigma. The median sigma is {ratio:.2f} times the error.")
    worse = 0
    if len(ablated):
        print(f"{len(ablated)} runs without a sensor: {(ablated.refused != '').sum()} refused,", end=" ")
        print(f"{ablated.misleading.sum()} misleading, {ablated.with_over_without.count()} compared.")
        worse = count(f"Over {WORSE} times worse with a sensor", ablated[ablated.with_over_without > WORSE])
        # Where a sensor adds little, a few slow errors decide which run is the better, and that is chance.
        count("Of those, also against the sigma without it", ablated[ablated.with_over_expected > WORSE])
    few = misleading <= 0.01 * len(runs) and worse <= 0.02 * len(runs)
    return (
        few and not refused and not unexplained and not table.crashed.any() and inside >= 0.97 and ratio < 2
    )


def seed_list(text):
    """As in 3,17,20-25."""
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [seed for span in spans for seed in range(span[0], span[-1] + 1)]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seeds", type=seed_list, nargs="+", help="in place of those two, as in 3,17 20-25")
    parser.add_argument("--estimator", default="definitive")
    parser.add_argument("--flaws", action="store_true", help="more suites, with the flaws of real spacecraft")
    parser.add_argument("--lone-magnetometer", action="store_true", help="only that suite")
    parser.add_argument("--awkward", action="store_true", help="sparse, badly timed or interrupted telemetry")
    parser.add_argument("--ablate", action="store_true", help="run also without each sensor in turn")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--csv", help="a file for a row for each run")
    options = parser.parse_args(arguments)
    listed = [seed for part in options.seeds or [] for seed in part]
    seeds, rows = listed or range(options.first, options.first + options.count), []
    with ProcessPoolExecutor(options.workers) as pool:
        for found in (pool.map if options.workers > 1 else map)(partial(runs_of, options=options), seeds):
            print(line(found), flush=True)
            rows += found
            if options.csv:
                pd.DataFrame(rows).to_csv(options.csv, index=False)
    return int(not summarise(pd.DataFrame(rows)))


if __name__ == "__main__":
    sys.exit(main())
