"""A run's summary in the few lines that a person reads."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.notices import merged, other_warnings


def digest(summary: Mapping[str, Any], folder: Path) -> str:
    lines = [
        f"{summary['spacecraft']}, {summary['start'][:19]}Z to {summary['stop'][:19]}Z, "
        f"by {summary['estimator']}",
        *_labelled("Attitude", [_attitude(summary)]),
        *_labelled("Telemetry", [_telemetry(summary["ingest"])]),
        *_labelled("On board", _onboard(summary)),
        *_findings_and_warnings(summary),
        *_labelled("Report", [str(folder / "report.html")]),
    ]
    return "\n".join(lines)


def diagnosis_digest(diagnosis: Mapping[str, Any], folder: Path) -> str:
    """The same, for what `diagnose` found."""
    suggested = diagnosis["suggested"]
    lines = [
        f"{diagnosis['spacecraft']}, {diagnosis['start'][:19]}Z to {diagnosis['stop'][:19]}Z",
        *_findings_and_warnings(diagnosis),
        *_labelled("Attitude", [_attitude(diagnosis)]),
        *_labelled("Result", [diagnosis["conclusion"]]),
        *_labelled("Suggested", [str(folder / suggested)] if suggested else []),
        *_labelled("Evidence", [str(folder / "diagnosis.html")]),
    ]
    return "\n".join(lines)


def verdict(summary: Mapping[str, Any]) -> str | None:
    """Of the on-board estimate: pass, fail or inconclusive. None if there was none to judge."""
    return (summary.get("onboard") or {}).get("verdict")


def _labelled(label: str, lines: list[str]) -> list[str]:
    return [f"  {label if number == 0 else '':<10} {line}" for number, line in enumerate(lines)]


def _findings_and_warnings(summary: Mapping[str, Any]) -> list[str]:
    texts = [("Finding", finding["message"]) for finding in summary.get("findings", ())]
    texts += [("Warning", text) for text in merged(other_warnings(summary))]
    return [line for label, text in texts for line in _labelled(label, [text])]


def _attitude(summary: Mapping[str, Any]) -> str:
    shares = ", ".join(f"{summary['coverage'][grade]:.1%} {grade}" for grade in ("good", "degraded", "none"))
    sigma = summary["median_sigma_deg"]
    return f"{summary['rows']:,} rows: {shares}" + (f"; median sigma {sigma:.2g}°" if sigma else "")


def _telemetry(sources: Mapping[str, Any]) -> str:
    read, kept = (sum(source[key] for source in sources.values()) for key in ("read", "kept"))
    dropped = sum((Counter(source["dropped"]) for source in sources.values()), Counter())
    reasons = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in dropped.most_common())
    return f"{kept:,} of {read:,} rows kept" + (f" (dropped: {reasons})" if reasons else "")


def _onboard(summary: Mapping[str, Any]) -> list[str]:
    if verdict(summary) is None:
        return []
    onboard = summary["onboard"]
    rms = (
        "" if onboard.get("rms_deg") is None else f", {onboard['rms_deg']:.2f}° rms from the ground solution"
    )
    return [onboard["verdict"].upper() + rms, *onboard.get("reasons", ())]
