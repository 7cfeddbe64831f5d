"""What is followed over a mission, for both the index page and `status`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from pipeline.archive.records import Record

COLUMNS = (
    "Day",
    "Version",
    "Rows",
    "Good",
    "Degraded",
    "None",
    "Sigma",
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


def trends(current: Mapping[str, Record]) -> list[Trend]:
    """Coverage, sigma, on-board error, and then each calibration term. One with no value is left out."""
    table: dict[tuple[str, bool], dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for day, record in current.items():
        if (figures := record.figures) is None:
            continue
        points: list[tuple[str, bool, Mapping[str, float | None]]] = [
            ("Coverage (%)", False, {grade: 100 * share for grade, share in figures.coverage.items()}),
            ("Median sigma (°)", False, {"": figures.median_sigma_deg}),
            ("On-board error, rms (°)", False, {"": figures.onboard_rms_deg}),
        ]
        points += [
            (f"{owner} {term}", True, _components(value))
            for owner, terms in figures.calibration.items()
            for term, value in terms.items()
            if not (term.endswith("_sigma") or "_sigma_" in term)
        ]
        for title, is_calibration, values in points:
            for label, value in values.items():
                if value is not None:
                    table[title, is_calibration][label][day] = value
    found = [Trend(title, lines, is_calibration) for (title, is_calibration), lines in table.items()]
    return sorted(found, key=lambda trend: trend.is_calibration)


def cells(record: Record) -> list[str]:
    """One day under `COLUMNS`."""
    start = [record.day, f"v{record.version}"]
    if (figures := record.figures) is None:
        return [*start, "withdrawn", *["-"] * (len(COLUMNS) - 3)]
    return [
        *start,
        f"{figures.rows:,}",
        *(f"{figures.coverage[grade]:.1%}" for grade in ("good", "degraded", "none")),
        *(
            "-" if angle is None else f"{angle:.3f}°"
            for angle in (figures.median_sigma_deg, figures.onboard_rms_deg)
        ),
        figures.verdict or "-",
        str(figures.warnings),
    ]


def _components(value: float | list[float] | None) -> Mapping[str, float | None]:
    if not isinstance(value, list):
        return {"": value}
    return {str(number): component for number, component in enumerate(value, start=1)}
