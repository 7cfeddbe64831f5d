"""The findings of a run, as the products give them."""

from collections.abc import Iterable
from typing import Any

from adcs_ground.findings import Finding
from adcs_ground.time import to_iso
from pipeline.products.run import Run


def findings_of(run: Run) -> list[Finding]:
    """Those of the readings and those of the fit. A product of a series leaves its neighbours' to them."""
    every = dict.fromkeys((*run.observations.findings, *run.history.fit.findings))
    return [finding for finding in every if run.span is None or _overlaps(finding, *run.span)]


def findings_json(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    return [
        {
            "kind": finding.kind,
            "subject": finding.subject,
            "message": finding.message,
            "start": _iso(finding.start),
            "stop": _iso(finding.stop),
        }
        for finding in findings
    ]


def _overlaps(finding: Finding, first: int, last: int) -> bool:
    if finding.start is None or finding.stop is None or finding.concerns_all_data:
        return True
    return finding.start <= last and finding.stop >= first


def _iso(time: int | None) -> str | None:
    return None if time is None else str(to_iso([time])[0])
