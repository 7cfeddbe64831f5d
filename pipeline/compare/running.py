"""Run the estimators on one mission, and score them."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from numba.core.event import TimingListener, install_listener

from adcs_ground import progress
from adcs_ground.errors import InputError
from adcs_ground.estimators import registry
from adcs_ground.estimators.replay.readings import needs_calibration
from adcs_ground.history import AttitudeHistory
from pipeline import stages
from pipeline.compare.scoring import Reference, Score, score
from pipeline.compare.truth import read_truth
from pipeline.ingest import Ingested


@dataclass(frozen=True)
class Entry:
    estimator: str
    score: Score
    run_s: float
    """Without compiling, and without the run of `definitive` that calibrates for it."""


@dataclass(frozen=True)
class Comparison:
    spacecraft: str
    reference: Reference
    entries: list[Entry]
    left_out: dict[str, str]
    """The reason, by estimator."""
    calibrated: bool
    warnings: tuple[str, ...]


def compare(job: stages.Job, truth: Path | None = None, only: tuple[str, ...] = ()) -> Comparison:
    """Against a truth file, or else against `definitive`. The mission's settings go to its own estimator."""
    job.check()
    modules = {name: registry.module_of(name) for name in only or registry.ESTIMATORS}
    reference = read_truth(truth) if truth else None
    data = stages.references(stages.ingest(job))
    if not len(data.observations.times):
        raise InputError("it has no sensor readings to estimate from", "Add a sensor.", job.mission.path)
    calibrated = needs_calibration(data.observations)
    base = None
    if calibrated or reference is None or registry.DEFAULT in modules:
        base, base_s = _timed(job, data, registry.DEFAULT, None)
    reference = _within(reference, data, truth) if reference else _as_reference(base)
    entries, left_out = [], {}
    for done, (name, module) in enumerate(modules.items()):
        progress.report(f"Running {name}", done / len(modules))
        if needed := module.lacks(data.observations, data.spacecraft):
            left_out[name] = f"needs {needed}"
            continue
        try:
            history, run_s = (
                (base, base_s) if name == registry.DEFAULT and base else _timed(job, data, name, base)
            )
        except InputError as error:
            left_out[name] = str(error)
            continue
        entries.append(Entry(name, score(history, reference), run_s))
    warnings = (*data.warnings, *(base.fit.warnings if base else ()))
    return Comparison(data.spacecraft.name, reference, entries, left_out, calibrated, warnings)


def _timed(
    job: stages.Job, data: Ingested, name: str, base: AttitudeHistory | None
) -> tuple[AttitudeHistory, float]:
    settings = job.settings if name == job.estimator_name else {}
    compiling = TimingListener()  # numba holds this lock while it compiles, or loads from its cache
    with install_listener("numba:compiler_lock", compiling):
        began = time.perf_counter()
        history = registry.estimate(data.observations, data.spacecraft, name, settings, calibration_run=base)
        spent = time.perf_counter() - began
    return history, spent - (compiling.duration if compiling.done else 0.0)


def _within(truth: Reference, data: Ingested, path: Path | None) -> Reference:
    times = data.observations.times
    rows = (truth.times >= times[0]) & (truth.times <= times[-1])
    if not rows.any():
        raise InputError(
            "has no row within the telemetry's span", "Check that it is this mission's truth.", path
        )
    return replace(
        truth, times=truth.times[rows], quaternions=truth.quaternions[rows], sigma_deg=truth.sigma_deg[rows]
    )


def _as_reference(history: AttitudeHistory | None) -> Reference:
    if history is None or not history.known.any():
        raise InputError(
            "definitive finds no attitude to compare with", "Run `process` to see why, or give --truth."
        )
    known = history[history.known]
    return Reference(registry.DEFAULT, known.times, known.quaternions, known.sigma_deg)
