"""diagnosis.html: one offline page with the evidence for each finding."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from adcs_ground.arrays import Floats
from adcs_ground.history import gaps
from pipeline.diagnosis.evidence import Evidence, Match
from pipeline.notices import other_warnings
from pipeline.products.report import page_style, plotly_script, wording
from pipeline.products.report.payload import milliseconds

_POINTS = 2500  # of each channel. They are evenly spaced, so that a reading stays with its prediction


def write_page(
    diagnosis: Mapping[str, Any], evidence: Sequence[Evidence], suggested: str, path: Path
) -> None:
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters |= {name: getattr(wording, name) for name in ("figure", "share", "moment")}
    has_plots = any(subject.matches for subject in evidence)
    page = templates.from_string(_asset("diagnosis.html")).render(
        diagnosis=diagnosis,
        warnings=other_warnings(diagnosis),
        evidence=evidence,
        suggested=suggested,
        data=[_plotted(subject) for subject in evidence],
        style=page_style(),
        scripts=[plotly_script(), _asset("diagnosis.js")] if has_plots else [],
    )
    path.write_text(page, encoding="utf-8")


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _plotted(evidence: Evidence) -> dict[str, Any]:
    names, worst = evidence.matches[0].names if evidence.matches else (), 0
    if evidence.matches:
        first = evidence.matches[0]
        worst = int(np.argmax(np.nansum((first.read - first.predicted) ** 2, axis=0)))
    spans = [(finding.start, finding.stop) for finding in evidence.findings if finding.start is not None]
    return {
        "unit": evidence.unit,
        "names": names,
        "worst": worst,
        "events": milliseconds(np.array(spans, dtype=np.int64).reshape(-1, 2)),
        "matches": [_thinned(match, names) for match in evidence.matches],
    }


def _thinned(match: Match, names: Sequence[str]) -> dict[str, Any]:
    """With a channel for each of the `names`, which is None if the match has left it out."""
    rows = slice(None, None, 1 + len(match.times) // _POINTS)
    times = match.times[rows]
    breaks = np.flatnonzero(gaps(times)) + 1

    def listed(values: Floats) -> list[float | None]:
        broken = np.insert(values[rows], breaks, np.nan)
        return [float(f"{value:.5g}") if np.isfinite(value) else None for value in broken]

    channels = {
        name: {"read": listed(read), "predicted": listed(predicted)}
        for name, read, predicted in zip(match.names, match.read.T, match.predicted.T, strict=True)
        if np.isfinite(read).any()
    }
    return {
        "t": milliseconds(np.insert(times, breaks, times[breaks])),
        "channels": list(map(channels.get, names)),
    }
