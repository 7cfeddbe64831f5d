"""What each part of the definitive estimator buys: the same simulated missions, without each part in turn.

    python -m benchmarks.ablation [--first 9000] [--count 24] [--workers 2] [PART ...]

For each part, it prints the missions that are misleading or have no attitude, the share of the errors within
3 sigma, and the rms error over that of the whole estimator: the geometric mean, and the worst mission's.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from adcs_ground.simulation import simulate
from benchmarks.random_missions import draw, score


def giving(value):
    return lambda *_, **__: value


def has(*kinds):
    return lambda flight: any(one.kind in kinds for one in flight.observations.sensors)


def gyroless(flight):
    return not has("gyro")(flight)


def unknown_inertia(flight):
    return flight.spacecraft.inertia is None


ALWAYS, CELLS, MAGNETOMETER = giving(True), has("solar_cells"), has("magnetometer")
BATCH = "estimators.batch."
# For each part: the missions on which it can act, and what to replace in adcs_ground to take it out.
PARTS = {
    "shadows": (CELLS, {"constants.SHADOW_DEPTH": np.inf}),
    "simple-first": (CELLS, {BATCH + "schedule._start_from_simple_sensors": giving(None)}),
    "correlation": (ALWAYS, {BATCH + "refitting.correlation_factor": giving(1.0)}),
    "leverage": (ALWAYS, {BATCH + "solver.has_leverage": giving(False)}),
    "drift-smoothness": (ALWAYS, {"constants.DRIFT_SMOOTHNESS": 1.0}),
    "magnetometer-floor": (MAGNETOMETER, {"constants.MAGNETOMETER_FLOOR": 0.0}),
    "unfollowed": (MAGNETOMETER, {BATCH + "covariance._unfollowed": giving(0.0)}),
    "dropping": (ALWAYS, {BATCH + "schedule.drop_absent_terms": giving(None)}),
    "stretches": (gyroless, {BATCH + "schedule.try_stretches": giving((False, []))}),
    "unseen-torque": (gyroless, {"constants.UNSEEN_TORQUE": 1.0}),
    "identification": (
        unknown_inertia,
        {BATCH + f"schedule.body_from_{source}": giving(None) for source in ("gyro", "motion")},
    ),
}


def runs_of(seed, parts):
    flight = simulate(draw(seed, flaws=True)[0], seed)
    whole, rows = score(flight, flight.observations)[0], []
    for part in (one for one in parts if PARTS[one][0](flight)):
        with ExitStack() as stack:
            for name, replacement in PARTS[part][1].items():
                stack.enter_context(patch(f"adcs_ground.{name}", replacement))
            rows.append({"part": part, "seed": seed} | score(flight, flight.observations)[0])
        rows[-1] |= {f"whole_{key}": value for key, value in whole.items()}
    return rows


def figures(runs):
    """Each pair is without the part, and then with it."""
    ratios = runs.rms_deg / runs.whole_rms_deg

    def both(figure):
        return " / ".join(figure(prefix) for prefix in ("", "whole_"))

    return pd.Series(
        {
            "missions": len(runs),
            "misleading": both(lambda p: f"{runs[p + 'misleading'].sum()}"),
            "unsolved": both(lambda p: f"{(runs[p + 'solved'] == 0).sum()}"),
            "in 3 sigma": both(lambda p: f"{runs[p + 'inside'].sum() / runs[p + 'axes'].sum():.2%}"),
            "rms ratio": f"{np.exp(np.log(ratios).mean()):.3f}",
            "worst ratio": f"{ratios.max():.2f}",
            "time ratio": f"{runs.seconds.sum() / runs.whole_seconds.sum():.2f}",
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first", type=int, default=9000, help="the first seed")
    parser.add_argument("--count", type=int, default=24)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.workers) as pool:
        rows = [row for some in pool.map(partial(runs_of, parts=options.parts), seeds) for row in some]
    print(figures.__doc__)
    print(pd.DataFrame(rows).groupby("part", sort=False).apply(figures, include_groups=False).to_string())


if __name__ == "__main__":
    main()
