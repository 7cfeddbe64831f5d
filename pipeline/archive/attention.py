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
from pipeline.archive.regressions import regressions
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
    | tag_error                                     # how the samples fell between the seconds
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
    versions = catalogue.versions()
    current = {day: records[-1] for day, records in versions.items()}
    recent = {
        day: record.figures
        for day, record in current.items()
        if record.figures and _number(max(current)) - _number(day) < RECENT_DAYS
    }
    return in_order(
        [
            *filter(_is_of_inputs, of_inputs),
            *regressions(versions),
            *_contradicted_orbits(current, recent),
            *_findings(recent),
            *_high_rate(mission.alerts.max_rate_deg_s, recent),
            *changes(current, mission),
            *_failed_validation(versions),
            *_silence(mission.alerts.max_silence_h, catalogue),
        ]
    )


def _is_of_inputs(problem: Problem) -> bool:
    """Whether only a run can find it, by reading the mission's files."""
    is_of_orbit_files = problem.kind == "orbit" and not re.fullmatch(r"\d{4}-\d\d-\d\d", problem.subject)
    return is_of_orbit_files or problem.kind in ("failed", *get_args(FileKind))


def _contradicted_orbits(current: Mapping[str, Record], recent: Mapping[str, Figures]) -> Iterator[Problem]:
    """Each element set once, under the first day that met it. A late set may bear on an old day."""
    listed = set()
    for day, record in current.items():
        is_new = (datetime.now(UTC) - datetime.fromisoformat(record.published)).days < RECENT_DAYS
        for text in (
            record.figures.orbit_contradictions if record.figures and (day in recent or is_new) else ()
        ):
            if (named := text.partition(". ")[0].partition(")")[0]) not in listed:
                listed.add(named)
                yield Problem(kind="orbit", subject=day, message=text, fingerprint=named)


def _findings(recent: Mapping[str, Figures]) -> Iterator[Problem]:
    """Each step once. Any other kind of finding once for each subject, as its latest day has it."""
    found = defaultdict[tuple[str, str], dict[str, str]](dict)
    for day, figures in recent.items():
        for finding in figures.findings:
            when = (finding.start or "")[: len("2000-01-01T00:00")] * (finding.kind == "step")
            found[finding.subject, f"{finding.kind} {when}".strip()][day] = finding.message
    for (subject, fingerprint), messages in found.items():
        message = f"On {max(messages)}: {messages[max(messages)]}"
        if len(messages) > 1:
            message += f" It was found on {len(messages)} recent days, from {min(messages)}."
        yield Problem(kind="finding", subject=subject, message=message, fingerprint=fingerprint)


def _high_rate(limit_deg_s: float | None, recent: Mapping[str, Figures]) -> Iterator[Problem]:
    """The latest of the recent days on which the rate passed the limit."""
    over = [
        day
        for day, figures in recent.items()
        if limit_deg_s and (figures.largest_rate_deg_s or 0) > limit_deg_s
    ]
    for day in over[-1:]:
        rate = recent[day].largest_rate_deg_s
        message = f"The rate reached {rate:.3g} °/s, over the limit of {limit_deg_s:g} °/s."
        if rate != recent[day].rate_deg_s["largest"]:
            message += " That is the gyro's own reading, at a time with no attitude."
        if over[:-1]:
            message += f" It was over it on {len(over)} of the last {RECENT_DAYS} days, from {over[0]}."
        yield Problem(kind="rate", subject=day, message=message, fingerprint=day)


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


def _failed_validation(versions: Mapping[str, Sequence[Record]]) -> list[Problem]:
    """The latest verdict of pass or fail, if it is `fail`.

    A version that cannot judge does not clear a failure that an earlier version of its day found, unless
    the configuration has changed or the day was withdrawn.
    """
    for day, records in reversed(list(versions.items())):
        for record in reversed(records):
            if (
                not record.figures
                or record.recipe.configuration_digest != records[-1].recipe.configuration_digest
            ):
                break
            if record.figures.verdict == "pass":
                return []
            if record.figures.verdict == "fail":
                message = "The on-board estimate fails validation. That day's report says why."
                if record is not records[-1]:
                    message = (
                        f"The on-board estimate failed validation in version {record.version}, whose report "
                        f"says why. Version {records[-1].version} cannot judge it."
                    )
                return [Problem(kind="onboard", subject=day, message=message)]
    return []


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
    return f"{figure.name} is {point.value:.5g}{unit}, against {least:.5g} to {most:.5g} {before}."
