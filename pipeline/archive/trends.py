"""What is followed over a mission, for both the index page and `status`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pipeline.archive.records import Figures, Record
from pipeline.archive.terms import components
from pipeline.mission import Mission
from pipeline.products.report.wording import written_unit
from pipeline.products.term_meanings import meaning_of

COLUMNS = (
    "Day",
    "Version",
    "Hours",
    "Rows",
    "Good",
    "Degraded",
    "None",
    "Sigma",
    "Rate",
    "On-board rms",
    "Verdict",
    "Warnings",
)


@dataclass(frozen=True)
class Trend:
    title: str
    lines: Mapping[str, Mapping[str, float]]
    """By label, then by day."""
    is_calibration: bool = False
    note: str = ""
    from_zero: bool = True


def trends(current: Mapping[str, Record], mission: Mission) -> list[Trend]:
    """Coverage, sigma, on-board error, noise, motion and pointing, then each calibration term.

    Only those that have a value on some day are given.
    """
    kinds: dict[str, Trend] = {}
    lines: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for day, record in current.items():
        for kind, values in _points(record.figures, mission) if record.figures else ():
            for label, value in values.items():
                if value is not None:
                    kinds[kind.title], lines[kind.title][label][day] = kind, value
    found = [replace(kind, lines=lines[title]) for title, kind in kinds.items()]
    return sorted(found, key=lambda trend: trend.is_calibration)


def _points(figures: Figures, mission: Mission) -> Iterator[tuple[Trend, Mapping[str, float | None]]]:
    """Each trend, without its lines, and this day's values by label."""
    yield Trend("Coverage (hours)", {}, note="The time with telemetry, by its grade."), figures.hours or {}
    yield Trend("Median sigma (°)", {}), {"": figures.median_sigma_deg}
    yield Trend("On-board error, rms (°)", {}), {"": figures.onboard_rms_deg}
    for sensor, noise in (figures.noise or {}).items():
        yield Trend(_titled(f"{sensor} residuals, rms", noise.unit), {}), {"": noise.rms}
    yield (
        Trend("Rate (°/s)", {}),
        {"median": figures.rate_deg_s.get("median"), "largest": figures.largest_rate_deg_s},
    )
    if figures.spin_axis_deg:
        axis = dict(zip(("right ascension", "declination"), figures.spin_axis_deg, strict=True))
        yield Trend("Spin axis (°)", {}, note="In GCRF, in each day's latest spin.", from_zero=False), axis
    for name, error in figures.pointing.items():
        labels = {
            "median_deg": "median",
            "p95_deg": "95%",
            "largest_deg": "largest",
            "median_sigma_deg": "our sigma",
        }
        yield (
            Trend(f"{name} pointing error (°)", {}),
            {label: error.get(key) for key, label in labels.items()},
        )
    for component in components(figures, mission):
        meaning, name = meaning_of(component.term), f"{component.owner} {component.term}"
        if meaning.is_factor and not meaning.shown(
            component.label, 0
        ):  # on one axis, 0 and 1 hide any change
            name += " off the diagonal"
        title = _titled(name, component.unit)
        note = f"{meaning.words} In {meaning.axes}." if meaning.axes else meaning.words
        yield Trend(title, {}, True, note, from_zero=False), {component.label: component.value}


def cells(record: Record) -> list[str]:
    """One day under `COLUMNS`."""
    start = [record.day, f"v{record.version}"]
    if (figures := record.figures) is None:
        return [*start, "withdrawn", *["-"] * (len(COLUMNS) - 3)]
    return [
        *start,
        f"{sum(figures.hours.values()):.2f}" if figures.hours else "-",
        f"{figures.rows:,}",
        *(f"{figures.coverage[grade]:.1%}" for grade in ("good", "degraded", "none")),
        *(
            "-" if value is None else style.format(value)
            for style, value in (
                ("{:.3f}°", figures.median_sigma_deg),
                ("{:.2f} °/s", figures.largest_rate_deg_s),
                ("{:.3f}°", figures.onboard_rms_deg),
            )
        ),
        figures.verdict or "-",
        str(figures.warnings),
    ]


def headline(current: Mapping[str, Record]) -> str:
    if not current:
        return "no day is published yet"
    latest = max(record.published for record in current.values())
    return f"{count(len(current), 'day')} from {min(current)} to {max(current)}; last published {latest}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _titled(name: str, unit: str) -> str:
    return f"{name} ({written_unit(unit)})" if unit else name
