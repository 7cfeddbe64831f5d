"""What `diagnose` tells the user: the findings, and those of the changes that the mission file can take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from adcs_ground.errors import InputError
from adcs_ground.estimators.diagnosis.changes import Change
from adcs_ground.estimators.explanation import Explanation
from adcs_ground.findings import CLOCK, ORBIT, Finding
from pipeline import stages
from pipeline.diagnosis.edits import Document, Edit, edited, edits_for
from pipeline.diagnosis.objects import Ranking, as_object
from pipeline.diagnosis.suggestion import setting
from pipeline.mission.loading import mission_of
from pipeline.mission.schema import OrbitFixesKeys
from pipeline.stages import Job

_ASSUMED = "The attitude of this diagnosis is on that object's orbit, and so are the other findings."


@dataclass(frozen=True)
class Advice:
    findings: tuple[Finding, ...]
    edits: tuple[Edit, ...]
    is_complete: bool
    """Whether the edits are all that was assumed in the fit."""
    warnings: tuple[str, ...] = ()


def advice_of(job: Job, document: Document, explanation: Explanation, ranking: Ranking | None) -> Advice:
    """Where a change is recommended, its finding quotes the lines that suggested.toml has for it."""
    # A change to a sensor that must be left out all the same has mended nothing.
    left_out = {change.subject for change in explanation.tried if change.kind == "left_out"}
    changes = [change for change in explanation.recommended if change.subject not in left_out]
    findings = [
        finding
        for finding in dict.fromkeys(explanation.findings)
        if finding.subject not in left_out or finding.kind in ("left_out", "unexplained", "saturated")
    ]
    of_the_object, edits, warnings, doubt = list[Finding](), list[Edit](), list[str](), ""
    if ranking:
        if doubt := ranking.doubt(findings, bool(explanation.history.known.any())):
            changes = [change for change in changes if change.kind != "shift"]
        else:
            edits.append(Edit(ranking.cause(), {("spacecraft", "norad_id"): ranking.best}))
        remedy = f"{doubt} {_ASSUMED}" if doubt else _remedy(edits[0], edits)
        of_the_object.append(Finding("object", ORBIT, f"{ranking.cause()} {remedy}"))
    fitted = [sensor.name for sensor in explanation.after.sensors]
    if isinstance(fixes := job.mission.orbit, OrbitFixesKeys) and any(
        job.mission.sensors[name].source == fixes.source for name in fitted
    ):  # a new offset would move the fixes too, which has not been tried
        changes = [change for change in changes if change.subject != CLOCK]
    try:
        own = _accepted_edits(job, document, changes, fitted, ranking)
    except InputError as error:
        changes, own = [], []
        warnings.append(f"The changes were not written, because the file would then be refused: {error}")
    for change, edit in zip(changes, own, strict=True):
        stated = explanation.findings[explanation.tried.index(change)]
        remedy = _remedy(edit, own)
        if change.subject == CLOCK:  # the estimator's words say what is assumed of the orbit
            remedy = change.remedy
        elif change.subject == ORBIT:
            remedy += " A newer orbit would be better, and needs no shift."
        findings[findings.index(stated)] = replace(stated, message=f"{edit.cause} {remedy}")
    findings = [replace(finding, message=after_the_search(finding.message)) for finding in findings]
    is_complete = not doubt and len(changes) == len(explanation.tried)
    return Advice((*of_the_object, *findings), (*edits, *own), is_complete, tuple(warnings))


def after_the_search(message: str) -> str:
    """The estimator sends the user to `diagnose` for a cause that it does not know."""
    return message.replace("Run `adcs-ground diagnose`.", "No change that was tried mends it.")


def _accepted_edits(
    job: Job, document: Document, changes: Sequence[Change], fitted: Sequence[str], ranking: Ranking | None
) -> list[Edit]:
    """Edits with which the telemetry has been read again. A table's label can contradict a new unit."""

    def attempt(names_units: bool) -> list[Edit]:
        edits = edits_for(changes, document, job.mission, names_units, fitted)
        trial = replace(job, mission=mission_of(edited(document, edits), job.mission.path))
        stages.ingest(as_object(trial, ranking.best) if ranking else trial)
        return edits

    try:
        return attempt(names_units=True) if changes else []
    except InputError:
        return attempt(names_units=False)


def _remedy(edit: Edit, edits: Sequence[Edit]) -> str:
    """With the last value that any of the `edits` gives each of this edit's keys."""
    last = {key: value for other in edits for key, value in other.values.items()}
    written = [setting(key, last[key]) for key in edit.values if last[key] is not None]
    removed = [f" Remove {'.'.join(key)}, which no longer holds." for key in edit.values if last[key] is None]
    return f"Write {' and '.join(written)}.{''.join(removed)}"
