"""False verdicts and missed faults of validation.

    python -m benchmarks.validation [healthy] [planted] [named] [swarm] [--first 0] [--workers 2]

healthy  Sound on-board estimators, on random missions with flawed sensors. Each is judged by the default
         limits, and by tight ones: twice its true rms error. None may fail.
planted  Each fault, on the first missions that can show it: those with a gyro and two directions or a
         star tracker, and with slews, an eclipse or a tumble where the fault needs one. Each must fail and
         be named, by the default limits.
named    Faults of the frame and the tags, and outliers. Each is planted in the first missions that can
         show it, half of them pointed and half tumbling. It must get its own name and cause, and no other.
         Missions in which our own median sigma is over 1° have rows of their own.
swarm    Swarm's star tracker, by its mission file's limits, on every span of 40, 94 and 720 minutes. None
         may fail. It needs the reference data.

A refusal by the ground estimator counts as a miss. So does a verdict whose figures contradict each other.
Exits 1 if there is any miss.
"""

import argparse
import os
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count, islice, product

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import pipeline
from adcs_ground import InputError, Scenario, estimate, simulate, validate
from adcs_ground.rotations import unit
from adcs_ground.simulation.onboard import onboard_estimate
from adcs_ground.simulation.scenario import Onboard
from adcs_ground.simulation.world import World
from adcs_ground.time import SECOND, to_iso
from benchmarks.flawed_missions import draw
from benchmarks.plain_missions import between
from pipeline.mission import load_mission
from tests.support.scoring import REFERENCE_DATA
from tests.support.verdicts import contradictions

FAULTS = (
    *("frozen", "dropout", "invalid", "norm", "reset", "drift", "oscillation", "slew", "eclipse"),
    *("divergence", "lag", "mounting"),
)
# The findings that are right for each, and words that its reasons must hold.
NAMED = {
    "orbit ahead": ({"reference"}, "along-track"),
    "geodetic LVLH": ({"reference"}, "geodetic LVLH"),
    "Earth-fixed LVLH": ({"reference"}, "Earth-fixed velocity"),
    "inertial offset": ({"reference"}, "reference frame"),
    "RTN as LVLH": ({"frame"}, 'frame = "RTN"'),
    "late by minutes": ({"lag"}, "time tags"),
    "late by hours": ({"lag"}, "hour"),
    "late by a scale": ({"lag"}, "less UTC"),
    "outliers": ({"outliers"}, "wild"),
}
WEAK = ", weak ground"
PARTS = ["healthy", "planted", "named", "swarm"]
SWARM = REFERENCE_DATA / "flight/swarm/mission.toml"


def healthy_onboard(scenario, seed):
    rng = np.random.default_rng([seed, 10])
    period_s = min(getattr(sensor, "period_s", np.inf) for sensor in scenario.sensors.values())
    return {
        "sigma_deg": between(rng, 0.02, 0.7),
        "period_s": period_s * rng.choice([1, 2]),
        "frame": str(rng.choice(["GCRF", "J2000", "TEME", "LVLH", "ITRS"])),
    }


def planted(fault, scenario, seed):
    """The keys of [onboard] that plant it, at a random time and of a random size."""
    rng, duration_s = np.random.default_rng([seed, 11, FAULTS.index(fault)]), scenario.duration_s
    length_s = between(rng, 0.1, 0.7) * duration_s
    start_s = rng.uniform(0.03 * duration_s, duration_s - length_s)
    for first, last in scenario.gaps_s:  # a fault cannot be seen in a gap
        start_s = last + 30 if first - length_s / 2 < start_s < last else start_s
    span = {"start_s": start_s, "stop_s": start_s + length_s}
    others = {
        "divergence": {"divergences": [span | {"size_deg": between(rng, 20, 90)}]},
        "lag": {"lag_s": rng.choice([-1, 1]) * between(rng, 3, 20)},
        "mounting": {"mounting_deg": tuple(between(rng, 4, 15) * unit(rng.normal(size=3)))},
    }
    keys = {
        "norm": span | {"length": 1 + rng.choice([-1, 1]) * between(rng, 0.005, 0.5)},
        "reset": {"start_s": start_s, "size_deg": between(rng, 25, 170), "time_s": between(rng, 20, 200)},
        "drift": {"start_s": rng.uniform(0, 0.4) * duration_s, "size_deg": between(rng, 20, 60)},
        "oscillation": {"size_deg": between(rng, 8, 25), "time_s": between(rng, 30, duration_s / 8)},
        "slew": {"size_deg": between(rng, 20, 60)},
        "eclipse": {"size_deg": between(rng, 20, 60)},
    }
    return others.get(fault) or {"faults": [{"type": fault, **keys.get(fault, span)}]}


def planted_to_name(fault, seed):
    rng = np.random.default_rng([seed, 12, list(NAMED).index(fault)])
    sign, lvlh = rng.choice([-1, 1]), {"frame": "LVLH"}
    return {
        "orbit ahead": lvlh | {"orbit_ahead_s": sign * between(rng, 30, 300)},
        # The whole difference is 0.19°, so only an estimator that is better than that can show it.
        "geodetic LVLH": lvlh | {"true_frame": "geodetic_LVLH", "sigma_deg": between(rng, 0.003, 0.03)},
        "Earth-fixed LVLH": lvlh | {"true_frame": "earth_fixed_LVLH"},
        "inertial offset": {"frame": "GCRF", "reference_deg": between(rng, 2, 30) * unit(rng.normal(size=3))},
        "RTN as LVLH": lvlh | {"true_frame": "RTN"},
        "late by minutes": {"tags_late_s": sign * between(rng, 80, 600)},
        "late by hours": {"tags_late_s": sign * 3600.0 * rng.integers(1, 4)},
        "late by a scale": {"tags_late_s": sign * rng.choice([18, 37, 69.184])},
        "outliers": {"faults": [{"type": "outliers", "count": rng.integers(1, 9)}]},
    }[fault]


def can_be_named(fault, scenario, pointed):
    """Without slews, no data can tell a frame's error or a lag from a mounting error."""
    motion = scenario.motion
    if pointed:
        moves = motion.slew_deg > 0 and scenario.duration_s > 3 * motion.slew_every_s
    else:
        moves = motion.pointing == "free" and 0.3 < np.linalg.norm(motion.rate_deg_s) < 10
    return moves and can_show(fault, scenario)


def drawn(seed, tracker):
    """Only a star tracker is precise enough to show geodetic LVLH, so one is added for that."""
    scenario, label, flaws = draw(seed)
    if tracker and "tracker" not in scenario.sensors:
        added = {"type": "star_tracker", "period_s": scenario.sensors["gyro"].period_s}
        tables = scenario.model_dump()
        scenario, label = (
            Scenario(**tables | {"sensors": tables["sensors"] | {"tracker": added}}),
            f"{label} tracker",
        )
    return scenario, f"seed {seed}, {label} [{' '.join(flaws)}]"


def can_show(fault, scenario):
    sensors, motion = scenario.sensors.keys(), scenario.motion
    two_directions = "mag" in sensors and bool({"cells", "sun"} & sensors)
    if (
        "gyro" not in sensors
        or not (two_directions or "tracker" in sensors)
        or scenario.sensors["gyro"].period_s > 4
    ):
        return False
    if fault == "eclipse":
        world = World(scenario, 0)
        return 0.15 < np.mean(world.at(world.ticks(30)).sun_visible < 1) < 0.6
    if fault == "lag":  # in a steady spin or at rest, a lag cannot be told from a mounting error
        return motion.pointing == "free" and 1 < np.linalg.norm(motion.rate_deg_s) < 10
    return fault != "slew" or (motion.slew_deg > 0 and scenario.duration_s > 3 * motion.slew_every_s)


def solved(observations, spacecraft, label):
    """`label` names the data, for a caller that keeps the solutions."""
    return estimate(observations, spacecraft)


def outcome(history, observations, limits=None):
    found = validate(history, observations, limits)
    wrong = contradictions(found)
    return "contradictory" if wrong else found.verdict, found.findings, " ".join([*wrong, *found.reasons])


def mission(seed, tracker, cases):
    """(case, label, verdict, findings, reasons) for each case: healthy, or a fault. It is solved once."""
    scenario, label = drawn(seed, tracker)
    onboard, sound, rows = healthy_onboard(scenario, seed), simulate(scenario, seed), []
    try:
        history = solved(sound.observations, sound.spacecraft, f"{seed}{'-tracker' * tracker}")
    except InputError as error:
        return [(case, label, "refused", (), str(error)) for case in cases]
    is_weak = not np.median(np.nan_to_num(history.total_sigma_deg, nan=np.inf)) <= 1
    for case in cases:
        keys = (
            planted(case, scenario, seed)
            if case in FAULTS
            else planted_to_name(case, seed)
            if case in NAMED
            else {}
        )
        sent = onboard_estimate(Onboard(**onboard | keys), sound._world, sound._flight, seed, None)
        tight = dict.fromkeys(("rms_deg", "mounting_deg"), 2 * np.sqrt(3) * onboard["sigma_deg"])
        observations = replace(sound.observations, onboard=sent)
        case += WEAK * (case in NAMED and is_weak)
        rows.append((case, label, *outcome(history, observations, tight if "tight" in case else None)))
    return rows


def swarm(minutes, start):
    first, last = to_iso([start, start + (60 * minutes - 1) * SECOND]).tolist()
    case, (observations, spacecraft) = (
        f"Swarm, {minutes} minutes",
        pipeline.load(SWARM, start=first, stop=last),
    )
    try:
        history = solved(observations, spacecraft, f"{minutes}-{start}")
    except InputError as error:
        return [(case, first, "refused", (), str(error))]
    limits = load_mission(SWARM).onboard.limits.model_dump(exclude_none=True)
    return [(case, first, *outcome(history, observations, limits))]


def jobs(options):
    cases = defaultdict(list)
    if "healthy" in options.parts:
        for seed in range(options.first, options.first + options.healthy):
            cases[seed, False] += ["healthy", "healthy, tight limits"]
    for fault in FAULTS if "planted" in options.parts else ():
        able = (seed for seed in count(options.first) if can_show(fault, draw(seed)[0]))
        for _ in range(options.planted):
            cases[next(able), False].append(fault)
    for fault, pointed in product(NAMED if "named" in options.parts else (), (True, False)):
        able = (seed for seed in count(options.first) if can_be_named(fault, draw(seed)[0], pointed))
        for seed in islice(able, options.named // 2):
            cases[seed, fault == "geodetic LVLH" and "tracker" not in draw(seed)[0].sensors].append(fault)
    yield from ((mission, *key, names) for key, names in sorted(cases.items()))
    if "swarm" in options.parts:
        times = pipeline.load(SWARM)[0].times
        for minutes in (40, 94, 720):
            span = 60 * minutes * SECOND
            yield from (
                (swarm, minutes, start) for start in range(times[0], times[-1] - span + 60 * SECOND, span)
            )


def done(job):
    return job[0](*job[1:])


def graded(case, verdict, findings, reasons):
    """Whether the case is met, and whether it was given a name that is not its own."""
    if case.removesuffix(WEAK) in NAMED:
        names, words = NAMED[case.removesuffix(WEAK)]
        misnamed = bool(set(findings) - names)
        return bool(findings) and not misnamed and words in reasons and verdict != "contradictory", misnamed
    if case in FAULTS:
        # Such a fault may also diverge or pass its own sigma, but it is never a constant of another kind.
        misnamed = bool({"convention", "frame", "reference", "lag", "mounting"} & set(findings) - {case})
        return verdict == "fail" and ("dropout" if case == "invalid" else case) in findings, misnamed
    return verdict in ("pass", "inconclusive"), False


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--healthy", type=int, default=100, help="how many healthy estimators")
    parser.add_argument("--planted", type=int, default=20, help="how many missions for each fault")
    parser.add_argument("--named", type=int, default=10, help="how many missions for each fault to name")
    parser.add_argument("--workers", type=int, default=1)
    options, tallies = parser.parse_args(arguments), defaultdict(Counter)
    if set(options.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    with ProcessPoolExecutor(options.workers) as pool:
        for rows in (pool.map if options.workers > 1 else map)(done, jobs(options)):
            for case, label, verdict, findings, reasons in rows:
                met, misnamed = graded(case, verdict, findings, reasons)
                tallies[case]["misnamed"] += misnamed
                tallies[case].update({"runs": 1, "met": met, verdict: 1, "with a finding": bool(findings)})
                if misnamed or not met:
                    print(f"MISS {case}: {label}\n     {verdict} {findings}: {reasons}", flush=True)
    columns = ("runs", "met", "misnamed", "pass", "inconclusive", "fail", "refused", "with a finding")
    print(f"\n{'':30}", *(f"{column:>{len(column) + 2}}" for column in columns))
    for case, tally in sorted(
        tallies.items(), key=lambda row: (WEAK in row[0], row[0] in NAMED, row[0] in FAULTS)
    ):
        print(f"{case:30}", *(f"{tally[column]:>{len(column) + 2}}" for column in columns))
    return int(any(tally["met"] < tally["runs"] or tally["misnamed"] for tally in tallies.values()))


if __name__ == "__main__":
    sys.exit(main())
