"""index.html: the trends over the mission, and a link to every report. It opens with no network."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from html import escape
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipeline.archive.records import Problem, Record
from pipeline.archive.store import Store
from pipeline.archive.trends import COLUMNS, Trend, cells, headline, trends
from pipeline.mission import Mission
from pipeline.products.report import page_style, plotly_script, wording
from pipeline.staging import replace_file

_GRADES = ("good", "degraded", "none")


def write_index(
    store: Store, mission: Mission, current: Mapping[str, Record], problems: Sequence[Problem]
) -> None:
    """The page holds no time of writing, so an unchanged archive leaves it untouched."""
    reports: dict[str, dict[int, str]] = {day: {} for day in current}
    for day, version in sorted(store.versions(), reverse=True):
        if (path := store.product(day, version) / "report.html").exists():
            reports[day][version] = path.relative_to(store.folder).as_posix()
    page = render(
        "index.html",
        latest=next((record for record in reversed(list(current.values())) if record.figures), None),
        spacecraft=mission.spacecraft.name,
        headline=headline(current),
        problems=problems,
        columns=COLUMNS,
        days=[(record, cells(record), reports[day]) for day, record in reversed(list(current.items()))],
        plots=[(trend, _traces(trend)) for trend in trends(current, mission)],
        days_shown=_days_shown(list(current)),
        plotly=plotly_script(),
    )
    replace_file(store.folder / "index.html", page)


def render(template: str, **values: Any) -> bytes:
    """One of the archive's pages, in the report's style, from its `template` and these `values`."""
    pages = Environment(
        loader=PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"figure": wording.figure, "share": wording.share}
    return pages.get_template(template).render(style=page_style(), **values).encode(errors="replace")


def _traces(trend: Trend) -> list[dict[str, Any]]:
    """Plotly reads tags in a name, and a label may be a user's field name."""
    return [
        {"name": escape(label, quote=False), "x": list(by_day), "y": list(by_day.values())}
        | (
            {"type": "bar", "width": 0.9 * 86_400_000}
            if label in _GRADES and not trend.is_calibration
            else {"mode": "lines+markers", "line": {"width": 1}, "marker": {"size": 5}}
        )
        for label, by_day in trend.lines.items()
    ]


def _days_shown(days: Sequence[str]) -> list[str]:
    """One range for every plot, with a day to spare at each end."""
    ends = [(min(days), -1), (max(days), 1)] if days else []
    return [str(date.fromisoformat(day) + timedelta(days=spare)) for day, spare in ends]
