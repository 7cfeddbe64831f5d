"""False alarms and missed faults of validation: python -m benchmarks.validation [MISSIONS]

Each simulated mission is solved once by `definitive`, then judged with a healthy on-board estimator
and with one that has a lag, a mounting error and a divergence.
"""

import sys
from collections import Counter

import numpy as np

from adcs_ground.estimators.registry import estimate
from adcs_ground.rotations import unit
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.validation import validate

POINTINGS = ("free", "nadir", "inertial")


def judge(seed: int, tally: Counter) -> None:
    random, pointing = np.random.default_rng(seed), POINTINGS[seed % 3]
    motion = {"rate_deg_s": tuple(random.normal(size=3) * 1.5)} if pointing == "free" else {"slew_deg": 60}
    mission = {
        "duration_s": 5400,
        "motion": {"pointing": pointing, **motion},
        "orbit": {"node_deg": random.uniform(0, 360), "inclination_deg": random.uniform(40, 98)},
    }
    healthy = {"sigma_deg": random.uniform(0.05, 0.7), "frame": ("GCRF", "TEME", "LVLH", "ITRS")[seed % 4]}
    lag_s, mounting, start_s = random.uniform(2, 5), 2 * unit(random.normal(size=3)), random.uniform(0, 4800)
    faults = {
        "lag_s": lag_s,
        "mounting_deg": tuple(mounting),
        "divergences": [{"start_s": start_s, "stop_s": start_s + 400}],
    }
    sound, faulty = (
        simulate(Scenario(**mission, onboard=each), seed) for each in (healthy, healthy | faults)
    )
    history = estimate(sound.observations, sound.spacecraft)
    first, second = validate(history, sound.observations), validate(history, faulty.observations)

    fit = second.alignment
    found = (np.array(second.divergences) - history.times[0]) / 1e9
    outcomes = {
        "healthy: passes with no finding": (first.verdict, first.findings) == ("pass", ()),
        "faulty: fails": second.verdict == "fail",
        "faulty: one divergence, ends within 30 s": len(found) == 1
        and np.abs(found - [start_s, start_s + 400]).max() < 30,
        "faulty: lag measured": fit.lag_s is not None,
        "faulty: lag measured, and within 3 sigma": fit.lag_s is not None
        and abs(fit.lag_s - lag_s) < 3 * fit.lag_sigma_s,
        "faulty: mounting within 3 sigma": np.all(
            np.abs(fit.mounting - np.radians(mounting)) < 3 * fit.mounting_sigma
        ),
    }
    tally.update({name: int(met) for name, met in outcomes.items()})
    if missed := [name for name, met in outcomes.items() if not met]:
        print(f"seed {seed}, {pointing}: not {missed}; healthy: {first.verdict} {first.findings}")


if __name__ == "__main__":
    missions, tally = int(sys.argv[1]) if sys.argv[1:] else 30, Counter()
    for seed in range(missions):
        judge(seed, tally)
    for name, count in tally.items():
        print(f"{count:3} of {missions}  {name}")
