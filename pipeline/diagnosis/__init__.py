"""`diagnose`: the estimator's search for what is wrong, as findings, a page of evidence and a mended file."""

import json
import tomllib
from pathlib import Path
from typing import Any

from adcs_ground import __version__
from adcs_ground.errors import InputError
from adcs_ground.estimators.explanation import Explanation, explain
from adcs_ground.history import AttitudeHistory
from adcs_ground.time import to_iso
from pipeline import stages
from pipeline.diagnosis.advice import Advice, advice_of, after_the_search
from pipeline.diagnosis.evidence import evidence_of
from pipeline.diagnosis.objects import Ranking, as_object, ranked, require_attitude_sensor
from pipeline.diagnosis.page import write_page
from pipeline.diagnosis.suggestion import suggested_text
from pipeline.ingest import Ingested
from pipeline.ingest.orbits.catalogue import SeveralObjects
from pipeline.mission import Mission
from pipeline.products.findings import findings_json
from pipeline.products.summary import coverage_of, median_sigma_deg
from pipeline.reading import MISSION_BYTES, read_text
from pipeline.stages import Job
from pipeline.staging import staged

FORMAT_VERSION = 1
SUGGESTED = "suggested.toml"
_STORED = "diagnosis.json"


def diagnose(job: Job, folder: Path) -> dict[str, Any]:
    """The files appear in `folder` all or none, and in place of all those of an earlier diagnosis.

    Returns:
        What diagnosis.json holds.
    """
    job.check_span()
    path = job.mission.path
    _check_folder(job.mission, folder)
    text = read_text(path, limit=MISSION_BYTES)
    with staged(folder, supersedes=[SUGGESTED]) as scratch:
        data, ranking = _read(job)
        with data.doubting_the_zone():
            explanation = explain(data.observations, data.spacecraft)
        advice = advice_of(job, tomllib.loads(text), explanation, ranking)
        history = stages.regraded(explanation.history, job.mission.quality)
        diagnosis = _figures(data, explanation, history, advice, ranking)
        suggested = suggested_text(text, advice.edits, path, folder) if advice.edits else ""
        if suggested:
            (scratch / SUGGESTED).write_text(suggested, encoding="utf-8")
        stored = json.dumps(diagnosis, indent=1, allow_nan=False, ensure_ascii=False)
        (scratch / _STORED).write_text(stored + "\n", encoding="utf-8")
        evidence = list(evidence_of(advice.findings, data.observations, explanation, ranking))
        write_page(diagnosis, evidence, suggested, scratch / "diagnosis.html")
    return diagnosis


def _check_folder(mission: Mission, folder: Path) -> None:
    """Only the files of an earlier diagnosis may be replaced."""
    remedy, suggested = "Give --out another folder.", folder / SUGGESTED
    if suggested.exists() and suggested.samefile(mission.path):
        raise InputError("would be replaced by its own diagnosis", remedy, mission.path)
    if suggested.exists() and not (folder / _STORED).exists():
        raise InputError(
            f"would be replaced, but no {_STORED} shows that diagnose wrote it", remedy, suggested
        )


def _read(job: Job) -> tuple[Ingested, Ranking | None]:
    """If the orbit files hold several objects, then on the orbit of the likeliest."""
    try:
        data, ranking = stages.ingest(job), None
    except SeveralObjects as several:
        ranking = ranked(job, several)
        data = stages.ingest(as_object(job, ranking.best))
    require_attitude_sensor(job, data.observations)
    return stages.references(data), ranking


def _figures(
    data: Ingested,
    explanation: Explanation,
    history: AttitudeHistory,
    advice: Advice,
    ranking: Ranking | None,
) -> dict[str, Any]:
    start, stop = map(str, to_iso(data.observations.times[[0, -1]]))
    coverage = coverage_of(history)
    objects = [*ranking.probabilities.items(), *dict.fromkeys(ranking.unusable).items()] if ranking else []
    of_the_fit = map(after_the_search, history.fit.warnings)
    messages = (finding.message for finding in advice.findings)
    return {
        "format_version": FORMAT_VERSION,
        "spacecraft": data.spacecraft.name,
        "start": start,
        "stop": stop,
        "conclusion": _conclusion(advice, coverage["good"]),
        "findings": findings_json(advice.findings),
        "warnings": list(dict.fromkeys((*messages, *advice.warnings, *data.warnings, *of_the_fit))),
        "suggested": SUGGESTED if advice.edits else None,
        "changes": [
            {"key": list(key), "value": value, "cause": edit.cause}
            for edit in advice.edits
            for key, value in edit.values.items()
        ],
        "objects": [{"norad_id": number, "probability": share} for number, share in objects] or None,
        "is_changed": bool(explanation.tried or ranking),
        "rows": len(history),
        "coverage": coverage,
        "median_sigma_deg": median_sigma_deg(history),
        "provenance": {"inputs": data.inputs, "versions": {"adcs-ground": __version__}},
    }


def _conclusion(advice: Advice, good_share: float) -> str:
    if advice.edits:
        words = f"{SUGGESTED} has the recommended changes. Check them, and then process that file."
    elif advice.findings:
        words = "No change to the mission file is recommended."
    else:
        words = "Nothing was found wrong, and no change is recommended."
    if not advice.is_complete:
        return (
            f"{words} The figures of the attitude also assume a choice that is left to you, so they may not "
            "hold: see the findings."
        )
    return words + " Under half of the attitude is good, and the warnings say what is known." * (
        good_share < 0.5
    )
