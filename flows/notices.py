"""What a run leaves on the Prefect server: an artifact to read, and events to alert on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from pipeline.archive.fleet import slug
from pipeline.archive.records import Problem
from pipeline.digest import verdict

VALIDATION_FAILED = "adcs-ground.validation.failed"
# For each kind of problem that alerts: its event, and the payload's names for the words of its subject.
_EVENTS = {
    "unreadable": ("adcs-ground.input.unreadable", ["file"]),
    "incomplete": ("adcs-ground.input.incomplete", ["file"]),
    "unlisted": ("adcs-ground.input.unlisted", ["file"]),
    "silent": ("adcs-ground.telemetry.silent", ["since"]),
    "failed": ("adcs-ground.day.failed", ["day"]),
    "worse": ("adcs-ground.day.worse", ["day"]),
    "orbit": ("adcs-ground.orbit.doubted", ["subject"]),
    "rate": ("adcs-ground.rate.exceeded", ["day"]),
    "coverage": ("adcs-ground.coverage.fell", ["day"]),
    "noise": ("adcs-ground.noise.changed", ["day", "sensor"]),
    "calibration": ("adcs-ground.calibration.changed", ["day", "sensor"]),
}


def leave_artifact(spacecraft: str, text: str) -> None:
    # Indented, it is a code block, in which nothing from a user's files can act as Markdown.
    block = "\n".join(f"    {line}" for line in text.splitlines())
    create_markdown_artifact(block, key=f"adcs-ground-{slug(spacecraft)}", description="Attitude processing")


def announce(event: str, spacecraft: str, **payload: Any) -> None:
    resource = {
        "prefect.resource.id": f"adcs-ground.spacecraft.{slug(spacecraft)}",
        "prefect.resource.name": spacecraft,
    }
    emit_event(event, resource, payload=payload)


def announce_problem(problem: Problem, spacecraft: str) -> None:
    """A file that is still arriving has no event, and a failed validation has one for each version."""
    if problem.kind in _EVENTS:
        event, names = _EVENTS[problem.kind]
        subject = dict(zip(names, problem.subject.split(" ", len(names) - 1), strict=True))
        announce(event, spacecraft, **subject, message=problem.message)


def announce_validation(summary: Mapping[str, Any], folder: Path) -> None:
    if verdict(summary) == "fail":
        announce(
            VALIDATION_FAILED,
            summary["spacecraft"],
            start=summary["start"],
            stop=summary["stop"],
            rms_deg=summary["onboard"].get("rms_deg"),
            reasons=summary["onboard"].get("reasons", []),
            report=str(folder / "report.html"),
        )
