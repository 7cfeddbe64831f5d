"""What the published days say that an operator should hear: a change in the spacecraft, or silence."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from math import exp, log, sqrt
from statistics import fmean, median
from typing import get_args

from pipeline.archive.catalogue import Catalogue
from pipeline.archive.departures import FEWEST_DAYS, Point, has_departed
from pipeline.archive.records import TIME_FORMAT, ChangeKind, Figures, FileKind, Problem, Record, in_order
from pipeline.archive.terms import components
from pipeline.mission import Mission

FALSE_ALARM_PROBABILITY = 1e-3
"""For one version of one day, over all its figures: they share it equally."""
RECENT_DAYS = 14
"""A change is listed until the archive has gone this far past it."""
HISTORY_DAYS = 30  # more would hardly lower Student's quantile, and would take in another season

# Very steady figures fail the test on changes that matter to nobody, so these must be passed too.
_LEAST_NOISE_RATIO = 1.5
_LEAST_COVERAGE_FALL = 0.1
_ORBITS_A_DAY = 15  # in low orbit, where eclipses make coverage come in stretches of about one orbit
# Terms that jump from day to day on a sound spacecraft.
_NOT_OF_THE_SPACECRAFT = re.compile(
    r"""
    cloud.* | height_error                          # the weather
    | field_error | auroral_error | ring_current    # the magnetic activity
    | along_track | clock_.*                        # the orbit's age, and the time since the clock was set
    | common_gain | bias_steps                      # the battery's charge, and what was switched that day
    | stray_field_sunlight                          # per unit of light, so the battery's charge again
    | (?!stray_field_).*_drift                      # the size of a drift; a stray field ends in a user's name
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class _Figure:
    kind: ChangeKind
    owner: str = ""
    name: str = ""
    unit: str = ""


@dataclass(frozen=True)
class _Day:
    name: str
    made_with: tuple[str, str]
    """The configuration and the release. A term may mean something else under another."""
    rows: int
    points: Mapping[_Figure, Point]


def standing_problems(catalogue: Catalogue, mission: Mission, of_inputs: Iterable[Problem]) -> list[Problem]:
    """All that needs attention now: the problems of files and of failed days, and those found here."""
    current = catalogue.current()
    return in_order(
        [
            *(problem for problem in of_inputs if problem.kind in ("failed", *get_args(FileKind))),
            *changes(current, mission),
            *_failed_validation(current),
            *_silence(mission.alerts.max_silence_h, catalogue),
        ]
    )


def changes(current: Mapping[str, Record], mission: Mission) -> list[Problem]:
    """One problem for each recent day, kind of figure and sensor that has left its history.

    The history is that figure on those of the `HISTORY_DAYS` days before that have it, so a term that
    is fitted on some days only is no change.
    """
    published = [(record, record.figures) for record in current.values() if record.figures]
    days = [_day(*one, mission) for one in published[-RECENT_DAYS - HISTORY_DAYS :]]
    problems: list[Problem] = []
    for index, day in enumerate(days):
        if _number(days[-1].name) - _number(day.name) < RECENT_DAYS:
            earlier = [one for one in days[:index] if one.made_with == day.made_with]
            problems += _changes_of(day, earlier[-HISTORY_DAYS:])
    return problems


def _failed_validation(current: Mapping[str, Record]) -> list[Problem]:
    """The verdict of the latest day that has one, if that is `fail`."""
    verdicts = [(day, one.figures.verdict) for day, one in current.items() if one.figures]
    decided = [(day, verdict) for day, verdict in verdicts if verdict in ("pass", "fail")]
    message = "The on-board estimate fails validation. That day's report says why."
    return [
        Problem(kind="onboard", subject=day, message=message) for day, last in decided[-1:] if last == "fail"
    ]


def _silence(limit_h: float | None, catalogue: Catalogue) -> list[Problem]:
    if limit_h is None:
        return []
    last_news = catalogue.last_new_telemetry()
    if (datetime.now(UTC) - last_news).total_seconds() <= limit_h * 3600:
        return []
    since = last_news.strftime(TIME_FORMAT)
    message = (
        f"No new telemetry has been published since then, for over {limit_h:g} h. Check the ground "
        "station, the transfer of its files, and that `update` or `serve` is running."
    )
    return [Problem(kind="silent", subject=since, message=message)]


def _number(day: str) -> int:
    return date.fromisoformat(day).toordinal()


def _day(record: Record, figures: Figures, mission: Mission) -> _Day:
    number = _number(record.day)
    points = {_Figure("coverage"): Point(number, figures.coverage["good"], 0.0)}
    for one in components(figures, mission):
        # A term with no sigma was not fitted: it is a setting, such as a reference temperature.
        if one.sigma > 0 and one.owner != "orbit" and not _NOT_OF_THE_SPACECRAFT.fullmatch(one.term):
            figure = _Figure("calibration", one.owner, f"{one.term} {one.label}".strip(), one.unit)
            points[figure] = Point(number, one.value, one.sigma)
    for sensor, noise in (figures.noise or {}).items():
        if noise.rms and noise.samples:  # the logarithm of the rms of N samples has the variance 1 / 2N
            figure = _Figure("noise", sensor, unit=noise.unit)
            points[figure] = Point(number, log(noise.rms), 1 / sqrt(2 * noise.samples))
    made_with = record.recipe.configuration_digest, record.software["adcs-ground"]
    return _Day(record.day, made_with, figures.rows, points)


def _changes_of(day: _Day, earlier: Sequence[_Day]) -> Iterator[Problem]:
    found = defaultdict[_Figure, list[str]](list)
    for figure, point in day.points.items():
        history = [one.points[figure] for one in earlier if figure in one.points]
        if len(history) < FEWEST_DAYS:
            continue
        usual = fmean(one.value for one in history)
        if figure.kind == "coverage":
            share_of_a_day = day.rows / max(median(one.rows for one in earlier), 1)
            point = Point(point.day, point.value, _coverage_sigma(usual, share_of_a_day))
        if _matters(figure, point.value - usual) and has_departed(
            point, history, FALSE_ALARM_PROBABILITY / len(day.points)
        ):
            found[_Figure(figure.kind, figure.owner)].append(_described(figure, point, history))
    for group, sentences in found.items():
        subject = f"{day.name} {group.owner}".strip()
        # The day as the fingerprint, so that its later versions do not alert again.
        yield Problem(kind=group.kind, subject=subject, message=" ".join(sentences), fingerprint=day.name)


def _coverage_sigma(usual: float, share_of_a_day: float) -> float:
    """The sampling error of a part of a day, as if each orbit were either all good or not good at all."""
    share = min(max(share_of_a_day, 1e-6), 1.0)
    return sqrt(usual * (1 - usual) * (1 - share) / (share * _ORBITS_A_DAY))


def _matters(figure: _Figure, change: float) -> bool:
    if figure.kind == "coverage":
        return change < -_LEAST_COVERAGE_FALL
    return figure.kind == "calibration" or abs(change) > log(_LEAST_NOISE_RATIO)


def _described(figure: _Figure, point: Point, history: Sequence[Point]) -> str:
    least, most = min(one.value for one in history), max(one.value for one in history)
    unit, before = f" {figure.unit}".rstrip(), f"on {len(history)} earlier days"
    if figure.kind == "coverage":
        return f"{point.value:.0%} of the rows are good, against {least:.0%} to {most:.0%} {before}."
    if figure.kind == "noise":
        now, least, most = exp(point.value), exp(least), exp(most)
        return f"The residuals are {now:.3g}{unit} rms, against {least:.3g} to {most:.3g} {before}."
    return f"{figure.name} is {point.value:.4g}{unit}, against {least:.4g} to {most:.4g} {before}."
