"""What each part of the definitive estimator buys: the same simulated missions, without each part in turn.

    python -m benchmarks.ablation [--first 9000] [--count 100] [--workers 2] [PART ...]

For each part, it prints the missions that are misleading or have no attitude, the share of the errors within
3 sigma, and the rms error over that of the whole estimator: the geometric mean, and the worst mission's. A
mission is "narrowed" if its largest error, in sigmas, grows by over a tenth.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from adcs_ground.estimators.batch import validity
from adcs_ground.estimators.batch.search.loop import explore, finish
from adcs_ground.estimators.batch.uncertainty.covariance import published_covariance
from adcs_ground.estimators.batch.validity import invalid_rows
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


def unchanged(fit, *_):
    return fit


def without_reason(reason):
    return {
        "report.invalid_rows": lambda *given: (own for own in invalid_rows(*given) if own.reason != reason)
    }


ALWAYS, CELLS, MAGNETOMETER = giving(True), has("solar_cells"), has("magnetometer")
# For each part: the missions on which it can act, and what to replace to take it out. A name in capitals is a
# constant, and any other is within adcs_ground.estimators.batch.
OF_THE_FIT = {
    "shadows": (CELLS, {"SHADOW_DEPTH": np.inf}),
    "leverage": (
        ALWAYS,
        {"model.objective._with_leverage": lambda fit: fit.outside.about(fit.problem, fit.constants)},
    ),
    "correlation": (
        ALWAYS,
        {"evidence.components.correlation_factors": lambda problem, *_: np.ones(len(problem.least_noise))},
    ),
    "drift-smoothness": (ALWAYS, {"DRIFT_SMOOTHNESS": 1.0}),
    "dropping": (ALWAYS, {"search.loop.without_absent_terms": unchanged}),
    "missed-torque": (has("gyro"), {"evidence.components._missed_torque": lambda _, arc: np.zeros(len(arc))}),
    "proposals": (gyroless, {"MOST_PROPOSALS": 0}),
    "identification": (
        unknown_inertia,
        {"search.start.body_from_gyro": giving(None), "search.loop.with_found_body": giving(None)},
    ),
    "suspects": (ALWAYS, {"search.loop.with_suspects": giving(None)}),
}
AFTER_THE_FIT = {
    "unseen-torque": (ALWAYS, {"uncertainty.covariance._with_more_noise": lambda _, arc: arc}),
    "nonlinearity": (ALWAYS, {"uncertainty.covariance.with_nonlinearity": unchanged}),
    "one-direction": (ALWAYS, {"UNCHECKED": 1.0}),
    "burst-tails": (ALWAYS, {"BURST_TAILS": 1.0}),
    "local-misfit": (ALWAYS, {"uncertainty.covariance._local_misfit": giving(1.0)}),
    "contested": (ALWAYS, {"uncertainty.covariance._contested": giving(0.0)}),
    "unresolved": (ALWAYS, {"uncertainty.covariance._unresolved": giving(0.0)}),
    "timing": (ALWAYS, {"uncertainty.covariance._timing_covariance": giving(0.0)}),
    "cell-consider": (CELLS, {"adcs_ground.sensors.solar_cells.SolarCells.consider_errors": giving([])}),
    "wobble": (MAGNETOMETER, {"WOBBLE_RATIO": np.inf}),
    "cell-share": (CELLS, {"DOUBTFUL": 0.0}),
    "separation": (ALWAYS, {"SEPARATION_ALARM": np.inf}),
    "close-losers": (
        ALWAYS,
        {
            "definitive.published_covariance": lambda fit, blocks, _, *rest: published_covariance(
                fit, blocks, [], *rest
            )
        },
    ),
    **{
        f"valid-{name.strip('_').lower().replace('_', '-')}": (
            ALWAYS,
            without_reason(getattr(validity, name)),
        )
        for name in ("_MISFIT", "_UNSETTLED", "_ASTRAY", "_UNEXPLAINED", "_UNCHECKED", "TOO_FEW")
    },
}
PARTS = OF_THE_FIT | AFTER_THE_FIT


def scored_with(flight, replacements):
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            package = "adcs_ground.constants." if name.isupper() else "adcs_ground.estimators.batch."
            stack.enter_context(
                patch(name if name.startswith("adcs_ground") else package + name, replacement)
            )
        return score(flight, flight.observations)[0]


def remembered(function):
    """It runs once, and gives the same result from then on."""
    results = []

    def once(*arguments):
        results[:] = results or [function(*arguments)]
        return results[0]

    return once


def runs_of(seed, parts):
    """The diagnosis is off, and the parts that act after the fit all use one fit."""
    flight = simulate(draw(seed, flaws=True)[0], seed)
    flight = replace(flight, observations=replace(flight.observations, diagnose=False))
    same_fit = {"search.judge.explore": remembered(explore), "definitive.finish": remembered(finish)}
    whole, rows = scored_with(flight, same_fit), []
    for part in (part for part in parts if PARTS[part][0](flight)):
        row = scored_with(flight, PARTS[part][1] | (same_fit if part in AFTER_THE_FIT else {}))
        row["seconds"] = row["seconds"] if part in OF_THE_FIT and not row["refused"] else np.nan
        rows.append(
            {"part": part, "seed": seed} | row | {f"whole_{key}": value for key, value in whole.items()}
        )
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
            "narrowed": (runs.worst_axis > 1.1 * runs.whole_worst_axis).sum(),
            "time ratio": f"{runs.seconds.sum(min_count=1) / runs.whole_seconds.sum():.2f}",
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first", type=int, default=9000, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--csv", help="a file for a row for each run")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.workers) as pool:
        rows = [row for some in pool.map(partial(runs_of, parts=options.parts), seeds) for row in some]
    if options.csv:
        pd.DataFrame(rows).to_csv(options.csv, index=False)
    print(figures.__doc__)
    print(pd.DataFrame(rows).groupby("part", sort=False).apply(figures, include_groups=False).to_string())


if __name__ == "__main__":
    main()
