"""The runs of a study, put in order and summed up."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adcs_ground import progress
from adcs_ground.errors import InputError
from adcs_ground.montecarlo import Run, Statistics, Study, statistics_of


@dataclass(frozen=True)
class Results:
    scenario: str
    """As the command line named it."""
    study: Study
    runs: Mapping[int, Run]
    """By seed, in order."""
    statistics: Mapping[str, Statistics]
    """By estimator."""

    def command(self, seed: int, estimator: str) -> str:
        """The command that repeats one run, from the folder in which the study was started."""
        words = [
            "adcs-ground",
            "montecarlo",
            self.scenario,
            "--seed",
            seed,
            "--runs",
            1,
            "--estimator",
            estimator,
        ]
        if self.study.converged_deg != Study.converged_deg:
            words += ["--converged-deg", self.study.converged_deg]
        if self.study.diverged_deg != Study.diverged_deg:
            words += ["--diverged-deg", self.study.diverged_deg]
        return shlex.join(map(str, [*words, "--out", f"seed-{seed}"]))


def gathered(scenario: str, study: Study, finished: Iterable[Run], count: int) -> Results:
    """The runs may finish in any order. Raises `InputError` if every estimator failed in every one."""
    runs = []
    progress.report(f"Flying run 1 of {count:,}", 0)
    for run in finished:
        runs.append(run)
        progress.report(f"Flown {len(runs):,} of {count:,} runs", len(runs) / count)
    runs.sort(key=lambda run: run.seed)
    trials = [trial for run in runs for trial in run.trials.values()]
    if all(trial.outcome == "failed" for trial in trials):
        raise InputError(f"every run failed. With seed {runs[0].seed}: {trials[0].message}")
    statistics = {name: statistics_of(runs, name) for name in study.estimators}
    return Results(scenario, study, {run.seed: run for run in runs}, statistics)


def figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:.3g}"


def headline(found: Statistics) -> str:
    """The runs that did not converge, the usual and the worst error, and whether the sigma is right."""
    others = [
        f"{outcome.capitalize()}: {count:,}."
        for outcome, count in found.outcomes.items()
        if count and outcome != "converged"
    ]
    _, median, _, worst = found.rms_deg
    if np.isnan(median):
        error = "The median run has no attitude."
    else:
        error = f"The rms error is {figure(median)}° in the median run"
        error += "." if np.isnan(worst) else f", and {figure(worst)}° in the worst."
    sigma = {
        "consistent": "The sigma agrees with the error.",
        "overconfident": "The sigma is too small.",
        "conservative": "The sigma is larger than the error.",
        "no covariance": "There is no sigma.",
    }[found.consistency]
    return " ".join([*others, error, sigma])


def overview(results: Results) -> pd.DataFrame:
    """Text, with a column for each estimator."""

    def column(found: Statistics) -> dict[str, str]:
        return {
            **{outcome.capitalize(): f"{count:,}" for outcome, count in found.outcomes.items()},
            "Rms error, °: median / 95% / worst": " / ".join(map(figure, found.rms_deg[1:])),
            "Time to converge, s: median / 95% / worst": " / ".join(map(figure, found.converged_s[1:])),
            "Mean NEES": figure(found.mean_nees),
            "Its 95% bounds": " to ".join(map(figure, found.mean_nees_bounds))
            if found.mean_nees >= 0
            else "–",
            "Covariance": found.consistency,
        }

    return pd.DataFrame({name: column(found) for name, found in results.statistics.items()})


def as_text(results: Results) -> str:
    seeds = list(results.runs)
    count = (
        f"{len(seeds):,} runs, with seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    )
    lines = [f"{results.study.scenario.spacecraft.name}, {count}:", overview(results).to_string()]
    for name, found in results.statistics.items():
        seed = found.worst_seeds[0]
        if message := results.runs[seed].trials[name].message:
            lines.append(f"Seed {seed}, {name}: {message}")
        if len(seeds) > 1:
            lines.append(f"Repeat the worst run of {name} with:\n  {results.command(seed, name)}")
    return "\n".join(lines)
