"""How often a wrong element set is found: python -m benchmarks.element_sets [--count 60]

Each random simulated mission has two sets, twelve hours apart, and one of them is 6° wrong along the track.
Every second mission has the flaws of real spacecraft. Exits 1 if a right set is passed over, or if a wrong
set is used and not reported.
"""

import argparse
import sys
from itertools import product

import numpy as np
import pandas as pd

from adcs_ground import simulate
from adcs_ground.calibration import FittedTerm
from adcs_ground.environment.element_screening import FieldReadings, screened
from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.time import SECOND
from benchmarks import random_missions
from tests.support.element_sets import later_set

BIAS_ERRORS_NT = {"none": None, "sound": 200, "stale": 3000}
"""Of the earlier calibration."""
SPANS_S = {"25 minutes": 1500, "all": 10**6}


def trials(seed):
    scenario, rng = random_missions.draw(seed, flaws=seed % 2 == 1)[0], np.random.default_rng(seed)
    flight = simulate(scenario, seed)
    for sensor in flight.observations.of_type(Magnetometer)[:1]:
        spec = scenario.sensors[sensor.name]
        for (name, error_nt), span, nearest in product(BIAS_ERRORS_NT.items(), SPANS_S, ("wrong", "right")):
            bias_nt = spec.bias + (error_nt or 0) * rng.normal(size=3)
            terms = {
                "bias": FittedTerm(bias_nt * 1e-9, np.full(3, 1e-7)),
                "stretch": FittedTerm(np.array(spec.stretch), np.full(6, 2e-3)),
            }
            shifts_deg = np.array([nearest == "right", nearest == "wrong"]) * rng.choice([-6, 6])
            sets = [later_set(flight.tle, *own) for own in zip((-12, 0), shifts_deg, strict=True)]
            used = sensor[sensor.times < sensor.times[0] + SPANS_S[span] * SECOND]
            readings = FieldReadings(used.times, used.values, terms if error_nt else {})
            found = screened(ElementHistory(list(map(ElementSet.from_satrec, sets))), used.times, readings)
            outcome = (
                "passed over" if len(found.given) == 1 else "reported" if found.contradictions else "silent"
            )
            yield {"nearest": nearest, "span": span, "calibration": name, "outcome": outcome}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=60)
    table = pd.DataFrame([row for seed in range(parser.parse_args().count) for row in trials(seed)])
    print(pd.crosstab([table["nearest"], table["span"], table["calibration"]], table["outcome"]))
    return int((table["outcome"] == np.where(table["nearest"] == "right", "passed over", "silent")).any())


if __name__ == "__main__":
    sys.exit(main())
