"""New versions of a day that are much worse than an earlier version. This needs no history of other days."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta

from pipeline.archive.records import Figures, InputFile, Problem, Record

_LISTED_FOR = timedelta(days=14)
_LEAST_KEPT = 2 / 3  # of the good rows, or of those with an attitude
_FEWEST_LOST = 10  # rows
_SIGMA_RATIO = 3.0
_MORE_ROWS = 1.25  # with this many times the rows, a larger median sigma may be that of the new rows alone


def regressions(versions: Mapping[str, Sequence[Record]]) -> Iterator[Problem]:
    """One problem for each cause, which names the latest day that it made worse.

    Args:
        versions: Each day's records, oldest first. A day is compared with all its earlier versions, so that a
            second bad version does not hide the first.
    """
    by_cause = defaultdict[str, list[tuple[Record, Record, str]]](list)
    for *earlier, latest in versions.values():
        if (
            latest.figures is None
            or datetime.now(UTC) - datetime.fromisoformat(latest.published) > _LISTED_FOR
        ):
            continue
        for better in reversed(earlier):
            # The operator has taken a file out, with --forget-missing, and so expects fewer rows.
            is_cut = not _names(better.recipe.telemetry) <= _names(latest.recipe.telemetry)
            if better.figures and (loss := _loss(better.figures, latest.figures, is_cut)):
                by_cause[_changed(better, latest)].append((better, latest, loss))
                break
    for cause, (*others, (better, latest, loss)) in by_cause.items():
        message = f"Version {latest.version} is much worse than version {better.version}: {loss}. {cause}"
        if others:
            days = "1 earlier day is" if len(others) == 1 else f"{len(others)} earlier days are"
            message += f" {days} worse too, from {others[0][1].day}."
        yield Problem(kind="worse", subject=latest.day, message=message, fingerprint=f"v{better.version}")


def _loss(before: Figures, now: Figures, is_cut: bool) -> str | None:
    """Rows are counted, since a new pass that is poor lowers the shares but takes nothing away."""
    for words, grades in (("are good", ["good"]), ("have an attitude", ["good", "degraded"])):
        old, new = (round(own.rows * sum(own.coverage[grade] for grade in grades)) for own in (before, now))
        expected = old * min(now.rows / max(before.rows, 1), 1) if is_cut else old
        if new < _LEAST_KEPT * expected and expected - new >= _FEWEST_LOST:
            return f"{new:,} of {now.rows:,} rows {words}, against {old:,} of {before.rows:,}"
    old_sigma, sigma = before.median_sigma_deg, now.median_sigma_deg
    old_known, known = (own.rows * (1 - own.coverage["none"]) for own in (before, now))
    if (
        old_sigma
        and sigma
        and not is_cut
        and sigma > _SIGMA_RATIO * old_sigma
        and known < _MORE_ROWS * old_known
    ):
        return f"the median sigma is {sigma:.2g}°, against {old_sigma:.2g}°"
    return None


def _changed(before: Record, now: Record) -> str:
    parts = {
        "the orbit": set(before.recipe.orbit) != set(now.recipe.orbit),
        "the telemetry": set(before.recipe.telemetry) != set(now.recipe.telemetry),
        "the mission's configuration": before.recipe.configuration_digest != now.recipe.configuration_digest,
        "the release": before.software["adcs-ground"] != now.software["adcs-ground"],
        "the starting calibration": before.starting_calibration != now.starting_calibration,
    }
    changed = ", ".join(part for part, differs in parts.items() if differs)
    return f"What changed: {changed}." if changed else "No input changed."


def _names(files: Sequence[InputFile]) -> set[str]:
    return {file.name for file in files}
