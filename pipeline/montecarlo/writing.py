"""montecarlo.csv, montecarlo.json and montecarlo.html."""

import json
import shlex
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined

from adcs_ground import __version__
from adcs_ground.montecarlo.statistics import PERCENTILES
from pipeline.montecarlo.results import Results, figure, headline, overview
from pipeline.products.report import page_style, plotly_script
from pipeline.products.text import spreadsheet_text

FORMAT_VERSION = 1


def write_study(results: Results, folder: Path) -> None:
    """No file holds a run time or a count of workers, so the same study always gives the same bytes."""
    _table(results).to_csv(folder / "montecarlo.csv", index=False, float_format="%.6g")
    study = results.study
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "adcs_ground": __version__,
        "scenario": study.scenario.model_dump(mode="json"),
        "first_seed": min(results.runs),
        "runs": len(results.runs),
        "converged_deg": study.converged_deg,
        "diverged_deg": study.diverged_deg,
        "percentiles": PERCENTILES,
        "seconds": _rounded(study.seconds),
        "estimators": {name: _rounded(asdict(found)) for name, found in results.statistics.items()},
    }
    (folder / "montecarlo.json").write_text(json.dumps(summary, allow_nan=False) + "\n", encoding="utf-8")
    template = (files(__package__) / "montecarlo.html").read_text(encoding="utf-8")
    pages = Environment(autoescape=True, undefined=StrictUndefined)
    pages.filters["figure"] = figure
    text = pages.from_string(template).render(
        results=results,
        summary=summary,
        overview=overview(results),
        plotted=[
            summary["estimators"][name]
            | {"times": _rounded([run.trials[name].converged_s for run in results.runs.values()])}
            for name in study.estimators
        ],
        quoted_scenario=shlex.quote(results.scenario),
        headline=headline,
        style=page_style(),
        plotly=plotly_script(),
    )
    (folder / "montecarlo.html").write_text(text, encoding="utf-8")


def _table(results: Results) -> pd.DataFrame:
    """A row for each run and estimator: its figures, and then what was drawn for it."""
    rows = [
        {"seed": seed, "estimator": name, **vars(trial), **run.drawn, "command": results.command(seed, name)}
        for seed, run in results.runs.items()
        for name, trial in run.trials.items()
    ]
    table = pd.DataFrame(rows).drop(columns="series")
    return table.assign(**{key: table[key].map(spreadsheet_text) for key in ("estimator", "message")})


def _rounded(value: Any) -> Any:
    """For JSON: six digits, and null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value
