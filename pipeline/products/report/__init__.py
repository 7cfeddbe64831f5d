"""report.html: one offline page about a run."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from adcs_ground.calibration import Calibration
from adcs_ground.history import AttitudeHistory, Quality, gaps
from adcs_ground.spin import Spin
from adcs_ground.time import SECOND, describe, from_utc
from pipeline.notices import other_warnings
from pipeline.products.report import wording
from pipeline.products.report.corrections import correction_blocks
from pipeline.products.report.panels import panels
from pipeline.products.report.payload import milliseconds, payload
from pipeline.products.run import Run
from pipeline.products.sensors import is_stray_field
from pipeline.products.term_meanings import meaning_of

_PASSES_LISTED = 1000
_STRETCHES_LISTED = 200  # for each reason


@cache
def _templates() -> Environment:
    """Kept, so that a run of many days compiles each template once."""
    templates = Environment(
        loader=PackageLoader(__name__, "page"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters |= {
        name: getattr(wording, name) for name in ("figure", "share", "moment", "detail_lines", "with_sigma")
    }
    templates.filters["count"] = "{:,}".format
    return templates


def write_report(run: Run, spin: Spin | None, summary: dict[str, Any], path: Path) -> None:
    shown = panels(run, spin)
    data = (
        payload(run, shown) | {"coast": json.loads(_asset("coast.json"))["lines"]}
        if len(run.history)
        else None
    )
    page = (
        _templates()
        .get_template("report.html")
        .render(
            summary=summary,
            warnings=other_warnings(summary),
            events={event["number"]: event["span"] for event in data["events"]} if data else {},
            panels=shown,
            data=data,
            passes=list(_passes(run.history)),
            limits=_limits(summary["limits_of_coverage"]),
            health={name: one for name, one in summary["sensors"].items() if one["used_share"] is not None},
            optics=list(run.history.fit.optics) if data else [],
            calibration=list(_calibration_rows(run.history.fit.calibration)),
            corrections=list(correction_blocks(summary["sensors"])),
            style=page_style(),
            scripts=[plotly_script(), *map(_asset, ("plots.js", "optics.js", "scene.js"))] if data else [],
        )
    )
    path.write_text(page, encoding="utf-8")


def plotly_script() -> str:
    """plotly.js, to stand inside a script element."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def page_style() -> str:
    """The style sheet that all our pages share."""
    return _asset("report.css")


def _asset(name: str) -> str:
    return (files(__name__) / "page" / name).read_text(encoding="utf-8")


def _passes(history: AttitudeHistory) -> Iterator[dict[str, Any]]:
    """The stretches of data between gaps, for the menu that zooms to one."""
    if len(history) == 0:
        return
    for rows in np.split(np.arange(len(history)), np.flatnonzero(gaps(history.times)) + 1)[:_PASSES_LISTED]:
        ends = history.times[rows[[0, -1]]]
        commonest = Quality(int(np.bincount(history.quality[rows]).argmax())).name.lower()
        minutes = (ends[1] - ends[0]) / SECOND / 60
        yield {
            "label": f"{wording.moment(describe(ends[0]))}, {minutes:.1f} min, {commonest}",
            "span": milliseconds(ends),
        }


def _limits(stretches: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The summary's stretches that are not good, by reason. The reason with the most rows comes first."""
    by_reason = defaultdict[str, list[dict[str, Any]]](list)
    for stretch in stretches:
        by_reason[stretch["reason"]].append(stretch)
    groups: list[dict[str, Any]] = [
        {
            "reason": reason,
            "share": min(sum(one["share"] for one in own), 1.0),
            "count": len(own),
            "listed": [
                one | {"span": milliseconds(from_utc([one["start"], one["stop"]]))}
                for one in own[:_STRETCHES_LISTED]
            ],
        }
        for reason, own in by_reason.items()
    ]
    return sorted(groups, key=lambda group: -group["share"])


def _calibration_rows(calibration: Calibration) -> Iterator[dict[str, Any]]:
    for owner, terms in calibration.items():
        for name, term in terms.items():
            if is_stray_field(name) and term.labels:  # these have a table of their own
                continue
            meaning, labels = meaning_of(name), term.labels or ("",) * len(term.value)
            shown = map(meaning.shown, labels, term.value / term.unit_si)
            values = map(wording.with_sigma, shown, term.sigma / term.unit_si)
            yield {
                "owner": owner,
                "term": name.replace("_", " "),
                "unit": wording.written_unit(term.unit),
                "numbers": list(zip(labels, values, strict=True)),
                "meaning": meaning,
            }
