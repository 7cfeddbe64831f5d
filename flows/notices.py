"""What a run leaves on the Prefect server: an artifact to read, and events to alert on."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from pipeline.digest import verdict

VALIDATION_FAILED = "adcs-ground.validation.failed"
INPUT_UNREADABLE = "adcs-ground.input.unreadable"
DAY_FAILED = "adcs-ground.day.failed"


def slug(name: str) -> str:
    """A spacecraft's name in the letters that Prefect allows in a key."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "spacecraft"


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
