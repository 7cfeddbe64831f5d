"""The archive, and a run on it, in plain text."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import TYPE_CHECKING

from pipeline.archive.records import Problem, Record
from pipeline.archive.store import Store
from pipeline.archive.trends import COLUMNS, cells, trends

if TYPE_CHECKING:
    from pipeline.archive.runs import ArchiveRun


def describe_run(run: "ArchiveRun") -> str:
    records = sorted(run.published, key=lambda record: record.day)
    done = f"published {count(len(records), 'day')}" if records else "nothing new to publish"
    days = _table([COLUMNS, *map(cells, records)]) if records else []
    return "\n".join([f"{run.mission.spacecraft.name}: {done}", *days, *_closing(run.store, run.problems)])


def describe_archive(
    store: Store, spacecraft: str, current: Mapping[str, Record], problems: Sequence[Problem], days: int
) -> str:
    lines = [f"{spacecraft}: {headline(current)}"]
    if current:
        lines += ["", *_table([COLUMNS, *map(cells, list(current.values())[-days:])])]
    if rows := _trend_rows(current):
        lines += ["", *_table([("Over the mission", "First", "Latest", "Least", "Median", "Most"), *rows])]
    return "\n".join([*lines, "", *_closing(store, problems)])


def headline(current: Mapping[str, Record]) -> str:
    if not current:
        return "no day is published yet"
    latest = max(record.published for record in current.values())
    return f"{count(len(current), 'day')} from {min(current)} to {max(current)}; last published {latest}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _trend_rows(current: Mapping[str, Record]) -> list[list[str]]:
    rows = []
    for trend in trends(current):
        for label, by_day in trend.lines.items():
            values = list(by_day.values())
            figures = values[0], values[-1], min(values), median(values), max(values)
            rows.append([f"{trend.title} {label}", *(f"{figure:.4g}" for figure in figures)])
    return rows


def _closing(store: Store, problems: Iterable[Problem]) -> list[str]:
    lines = [
        f"  {problem.kind.capitalize():<10} {problem.subject}: {problem.message}" for problem in problems
    ]
    return [*lines, f"  {'Index':<10} {store.folder / 'index.html'}"]


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
