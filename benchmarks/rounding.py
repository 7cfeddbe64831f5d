"""Whether `definitive` is steady: the same flawed missions, with their readings rounded to float32.

    python -m benchmarks.rounding [--first 0] [--count 60] [--workers 2]

A third of the missions have no gyro. Exits 1 if rounding moves a published row by over one sigma, or makes a
run misleading or empty.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count, islice

import numpy as np
import pandas as pd

from adcs_ground.estimators import registry
from adcs_ground.rotations import difference, norm
from adcs_ground.simulation import simulate
from benchmarks.random_missions import draw, figures_of


def run_of(seed):
    flight = simulate(draw(seed, flaws=True)[0], seed)
    exact = flight.observations
    rounded = exact.with_sensors(
        replace(sensor, values=sensor.values.astype(np.float32).astype(float)) for sensor in exact.sensors
    )
    first, second = (registry.estimate(observations, flight.spacecraft) for observations in (exact, rounded))
    before, after = (figures_of(flight, exact, history)[0] for history in (first, second))
    moves = np.degrees(norm(difference(first.quaternions, second.quaternions))) / first.total_sigma_deg
    return {
        "seed": seed,
        "move": moves[first.known & second.known].max(initial=0.0),
        "rows_changed": int(np.sum(first.known != second.known)),
        "turned_misleading": after["misleading"] > before["misleading"],
        "turned_empty": bool(before["solved"] and not after["solved"]),
    }


def seeds_from(first, has_gyro):
    for seed in count(first):
        if any(sensor.type == "gyro" for sensor in draw(seed, flaws=True)[0].sensors.values()) == has_gyro:
            yield seed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    gyroless = options.count // 3
    seeds = [
        *islice(seeds_from(options.first, True), options.count - gyroless),
        *islice(seeds_from(options.first, False), gyroless),
    ]
    with ProcessPoolExecutor(options.workers) as pool:
        runs = pd.DataFrame(pool.map(run_of, seeds))
    print(runs.nlargest(5, "move").to_string(index=False))
    failed = runs[(runs.move > 1) | runs.turned_misleading | runs.turned_empty]
    print(f"{len(runs)} missions. The median of the largest moves is {runs.move.median():.1g} sigma.")
    print(
        f"Rows that were gained or lost: {runs.rows_changed.sum()}. Unsteady missions: {list(failed.seed)}."
    )
    return int(len(failed) > 0)


if __name__ == "__main__":
    sys.exit(main())
