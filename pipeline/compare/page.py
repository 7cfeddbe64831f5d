"""A comparison as compare.csv, compare.html and lines for the terminal."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined

from adcs_ground.arrays import Floats, Times
from adcs_ground.time import describe, to_unix_ns
from pipeline.compare.running import Comparison
from pipeline.compare.scoring import CONVERGED_DEG
from pipeline.products.report import page_style, plotly_script
from pipeline.products.report.thinning import thinned_line
from pipeline.products.text import spreadsheet_text

_POINTS = 1200
_COLUMNS = {
    "coverage": ("Coverage", "{:.1%}"),
    "rms_deg": ("Rms error °", "{:.3f}"),
    "median_deg": ("Median °", "{:.3f}"),
    "max_deg": ("Largest °", "{:.2f}"),
    "converged_s": ("Converged s", "{:,.0f}"),
    "sigma_rms_deg": ("Rms sigma °", "{:.3f}"),
    "within_3_sigma": ("Within 3σ", "{:.1%}"),
    "run_s": ("Run s", "{:.2f}"),
}


def write_comparison(comparison: Comparison, folder: Path) -> None:
    table = _table(comparison)
    if comparison.onboard:
        copied = {entry.estimator: entry.from_onboard for entry in comparison.entries if entry.from_onboard}
        for key in ("rms_deg", "median_deg", "max_deg"):
            table[f"from_onboard_{key}"] = pd.Series(
                {name: getattr(one, key) for name, one in copied.items()}, dtype=float
            )
    table.replace(np.inf, np.nan).rename(index=spreadsheet_text).to_csv(
        folder / "compare.csv", float_format="%.6g"
    )
    template = (files(__package__) / "compare.html").read_text(encoding="utf-8")
    reference = comparison.reference
    curves = {
        entry.estimator: [
            _line(reference.times, values) for values in (entry.score.error_deg, entry.score.sigma_deg)
        ]
        for entry in comparison.entries
        if entry.score.coverage > 0 and entry.estimator != reference.name
    }
    onboard = comparison.onboard
    copies = {
        entry.estimator: _line(onboard.times, entry.from_onboard.error_deg)
        for entry in comparison.entries
        if onboard and entry.from_onboard and entry.from_onboard.coverage > 0
    }
    page = Environment(autoescape=True, undefined=StrictUndefined).from_string(template)
    text = page.render(
        comparison=comparison,
        span=[describe(time) for time in reference.times[[0, -1]]],
        table=_formatted(comparison),
        curves=curves,
        copies=copies,
        agreement=_agreement(comparison),
        eclipses=(to_unix_ns(comparison.eclipses) // 1_000_000).tolist(),
        converged_deg=CONVERGED_DEG,
        style=page_style(),
        plotly=plotly_script(),
    )
    (folder / "compare.html").write_text(text, encoding="utf-8")


def as_text(comparison: Comparison) -> str:
    lines = [f"{comparison.spacecraft}, against {comparison.reference.name}:"]
    lines += [_formatted(comparison).rename_axis(None).to_string()] if comparison.entries else []
    lines += _agreement(comparison)
    lines += (
        [f"Left out: {', '.join(comparison.left_out)}. The page says why."] if comparison.left_out else []
    )
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in comparison.warnings)])


def _agreement(comparison: Comparison) -> list[str]:
    """For each of the user's own estimators, whether it does on the ground what flew."""
    sentences = []
    for entry in comparison.entries:
        if comparison.onboard is None or (found := entry.from_onboard) is None:
            continue
        if found.coverage == 0:
            sentences.append(f"{entry.estimator} has no attitude at the times of the downlinked estimate.")
            continue
        worst = describe(comparison.onboard.times[np.nanargmax(found.error_deg)])
        sentences.append(
            f"{entry.estimator} differs from the downlinked estimate by {found.median_deg:.3g}° in the "
            f"median and {found.rms_deg:.3g}° rms, over {found.coverage:.1%} of its samples. "
            f"The largest difference is {found.max_deg:.3g}°, at {worst}."
        )
    return sentences


def _table(comparison: Comparison) -> pd.DataFrame:
    """Best first. The reference has no error of its own to show."""
    rows = {entry.estimator: {**vars(entry.score), "run_s": entry.run_s} for entry in comparison.entries}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="estimator"), list(_COLUMNS), dtype=float)
    table = table.sort_values("rms_deg", kind="stable")
    own = table.index == comparison.reference.name
    table.loc[own, ["rms_deg", "median_deg", "max_deg", "converged_s", "within_3_sigma"]] = np.nan
    return table


def _formatted(comparison: Comparison) -> pd.DataFrame:
    table = _table(comparison)
    columns = {
        title: table[key].map(style.format, na_action="ignore") for key, (title, style) in _COLUMNS.items()
    }
    return pd.DataFrame(columns, dtype=object).fillna("–").replace("inf", "never")


def _line(times: Times, values: Floats) -> dict[str, Any]:
    times, values = thinned_line(times, values, _POINTS)
    shown = [float(f"{value:.3g}") if np.isfinite(value) else None for value in values]
    return {"x": (to_unix_ns(times) // 1_000_000).tolist(), "y": shown}
