"""The archive, and a run on it, in plain text."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from pipeline.archive.attention import standing_problems
from pipeline.archive.backlog import backlog
from pipeline.archive.catalogue import Catalogue
from pipeline.archive.departures import FEWEST_DAYS
from pipeline.archive.records import Problem, Record, in_order
from pipeline.archive.runs import ArchiveRun
from pipeline.archive.store import Store
from pipeline.archive.trends import COLUMNS, cells, count, headline, trends
from pipeline.mission import Mission

_KIND_WIDTH = 10


def describe_run(run: ArchiveRun) -> str:
    records = sorted(run.published, key=lambda record: record.day)
    done = f"published {count(len(records), 'day')}" if records else "nothing new to publish"
    days = _table([COLUMNS, *map(cells, records)]) if records else []
    return "\n".join(
        [f"{run.mission.spacecraft.name}: {done}", *days, *_listed(run.problems), _index(run.store)]
    )


def problems_now(store: Store, catalogue: Catalogue, mission: Mission) -> list[Problem]:
    """Those that the last run left, with what the clock and the mission's folders show since."""
    standing = standing_problems(catalogue, mission, catalogue.problems())
    return in_order([*standing, *backlog(store, catalogue, mission, standing)])


def describe_archive(
    store: Store,
    mission: Mission,
    current: Mapping[str, Record],
    problems: Sequence[Problem],
    days: int,
    with_trends: bool,
) -> str:
    """The `problems`, then the latest `days` of the `current` versions, then on request every trend."""
    lines = [f"{mission.spacecraft.name}: {headline(current)}", ""]
    lines += [problem.message for problem in problems if problem.kind == "running"]
    problems = [problem for problem in problems if problem.kind != "running"]
    lines += ["Needs attention", *_listed(problems)] if problems else ["Nothing needs attention."]
    if len(current) <= FEWEST_DAYS:
        lines += [f"Calibration, noise and coverage are watched once a day has {FEWEST_DAYS} days before it."]
    if current:
        lines += ["", *_table([COLUMNS, *map(cells, list(current.values())[-days:])])]
    if with_trends and (rows := _trend_rows(current, mission)):
        lines += ["", *_table([("Over the mission", "First", "Latest", "Least", "Median", "Most"), *rows])]
    return "\n".join([*lines, "", _index(store)])


def _trend_rows(current: Mapping[str, Record], mission: Mission) -> list[list[str]]:
    rows = []
    for trend in trends(current, mission):
        for label, by_day in trend.lines.items():
            values = list(by_day.values())
            figures = values[0], values[-1], min(values), median(values), max(values)
            rows.append([f"{trend.title} {label}", *(f"{figure:.5g}" for figure in figures)])
    return rows


def _listed(problems: Iterable[Problem]) -> list[str]:
    return [f"  {one.kind.capitalize():<{_KIND_WIDTH}} {one.subject}: {one.message}" for one in problems]


def _index(store: Store) -> str:
    return f"  {'Index':<{_KIND_WIDTH}} {store.folder / 'index.html'}"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
