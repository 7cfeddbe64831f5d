"""ingest → references → estimate → validate → publish, as plain functions.

`process` calls them in turn; a Prefect flow makes a task of each.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ground import progress
from adcs_ground import validation as validating
from adcs_ground.errors import InputError
from adcs_ground.estimators import grading, registry
from adcs_ground.estimators.coverage import with_coverage_warning
from adcs_ground.estimators.user.loading import Source, is_own, is_same
from adcs_ground.fit import FitReport
from adcs_ground.fitted_orbit import on_fitted_orbit
from adcs_ground.history import AttitudeHistory, Quality
from adcs_ground.memory import release_freed
from adcs_ground.validation import Validation
from pipeline import ingest as ingesting
from pipeline.calibration_file import read_calibration
from pipeline.ingest import Ingested
from pipeline.ingest.files import relative_name
from pipeline.mission import Mission
from pipeline.mission.schema import QualityKeys
from pipeline.products import PRODUCT_FILES, Run, check_formats, check_step, write_products
from pipeline.products.identity import identity_of
from pipeline.staging import content_hash, staged

Summary = dict[str, Any]
"""What summary.json holds."""


@dataclass(frozen=True)
class Job:
    """One run of the stages. Times are TAI nanoseconds, both ends included."""

    mission: Mission
    estimator: str | None = None
    without: tuple[str, ...] = ()
    start: int | None = None
    stop: int | None = None
    calibration: Path | None = None
    step_s: float | None = None
    formats: tuple[str, ...] = ()
    files: Mapping[str, Sequence[Path]] | None = None
    """By source, in place of the mission file's globs."""
    keep: tuple[int, int] | None = None
    """The span to publish, where the data on either side only serves the fit."""
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def estimator_name(self) -> str:
        named = self.mission.estimator.name
        if named and not self.estimator and is_own(named):
            remedy = "Give the estimator with --estimator, if you trust its file."
            raise InputError("a mission file cannot run code", remedy, self.mission.path, "estimator.name")
        return self.estimator or named or registry.DEFAULT

    @property
    def settings(self) -> Mapping[str, Any]:
        """The mission file's, unless they were written for another estimator."""
        table = self.mission.estimator
        return table.settings if table.name is None or is_same(table.name, self.estimator_name) else {}

    @property
    def calibration_file(self) -> Path | None:
        return self.calibration or self.mission.spacecraft.calibration

    def check(self) -> None:
        """Refuse now what would otherwise be refused after the long work."""
        registry.checked_settings(self.estimator_name, self.settings)
        check_formats(self.formats)
        check_step(self.step_s)
        self.check_span()

    def check_span(self) -> None:
        if self.start is not None and self.stop is not None and self.start > self.stop:
            raise InputError("it is later than --stop", "Swap them.", place="--start")


Runner = Callable[[Job, Path], Summary]


def run(job: Job, folder: Path) -> Summary:
    """All the stages, into an empty folder."""
    data = references(ingest(job))
    history = estimate(job, data)
    return publish(job, data, history, validate(job, data, history), folder)


def process(job: Job, folder: Path, runner: Runner = run) -> Summary:
    """The products appear in `folder` all or none, and in place of all those of an earlier run."""
    job.check()
    with staged(folder, supersedes=PRODUCT_FILES) as scratch:
        return runner(job, scratch)


def ingest(job: Job) -> Ingested:
    progress.report("Reading telemetry", 0)
    calibration = read_calibration(path) if (path := job.calibration_file) else {}
    data = ingesting.ingest(
        job.mission,
        without=job.without,
        start=job.start,
        stop=job.stop,
        files=job.files,
        calibration=calibration,
    )
    release_freed()
    if job.estimator and is_own(job.estimator):
        code = Source.named(job.estimator).path
        data = replace(
            data, inputs={**data.inputs, relative_name(job.mission, code.resolve()): content_hash(code)}
        )
    if job.mission.estimator.settings.get("diagnose") is False:
        data = replace(data, observations=replace(data.observations, diagnose=False))
    if (keys := job.mission.onboard) and (onboard := data.observations.onboard):
        onboard = replace(
            onboard, limits=keys.limits.model_dump(exclude_none=True), has_order=keys.width == 4
        )
        data = replace(data, observations=replace(data.observations, onboard=onboard))
    if path is None:
        return data
    warnings = data.warnings
    if strangers := calibration.keys() - {*job.mission.sensors, "spacecraft", "orbit"}:
        warnings += (
            f"{path.name} has terms for {', '.join(sorted(strangers))}, which this mission file does not "
            "name. Check that it is this spacecraft's calibration.",
        )
    return replace(
        data,
        spacecraft=replace(data.spacecraft, calibration=calibration),
        inputs={**data.inputs, relative_name(job.mission, path): content_hash(path)},
        warnings=warnings,
    )


def references(data: Ingested) -> Ingested:
    """Check the orbit and the field model at the data's times, and evaluate them there."""
    progress.report("Orbit, field and Sun", 0)
    observations = data.observations
    onboard = [observations.onboard.times] if observations.onboard else []
    found = observations.environment.check(np.unique(np.concatenate([observations.times, *onboard])))
    if len(observations.times):
        _ = observations.references  # kept by the observations, for every later stage
    return replace(data, warnings=tuple(dict.fromkeys((*data.warnings, *found))))


def estimate(job: Job, data: Ingested) -> AttitudeHistory:
    progress.report(f"Estimating with {job.estimator_name}", 0)
    with data.doubting_the_zone():
        history = registry.estimate(data.observations, data.spacecraft, job.estimator_name, job.settings)
    history = regraded(history, job.mission.quality)
    if job.keep:
        history = replace(history.between(*job.keep), origin=replace(history, fit=FitReport()))
        if not len(history):
            raise ingesting.NoData("no usable sample falls in this span", "Check the telemetry's clock.")
    if data.observations.fit_clock and job.estimator_name != registry.DEFAULT:
        warning = f"Only {registry.DEFAULT} fits the clock, so these rows keep the tags that were sent."
        history = replace(
            history, fit=replace(history.fit, warnings=(*history.fit.warnings, warning), clock=None)
        )
    return with_coverage_warning(history)


def validate(job: Job, data: Ingested, history: AttitudeHistory) -> Validation | None:
    if job.mission.onboard is None:
        return None
    progress.report("Checking the on-board estimate", 0)
    return validating.validate(history, data.observations, span=job.keep)


def publish(
    job: Job, data: Ingested, history: AttitudeHistory, validation: Validation | None, folder: Path
) -> Summary:
    """Write the products into an empty folder."""
    progress.report("Writing products", 0)
    release_freed()
    run = Run(
        spacecraft=data.spacecraft,
        observations=on_fitted_orbit(data.observations, history),
        history=history,
        validation=validation,
        counts=data.counts,
        warnings=data.warnings,
        inputs=data.inputs,
        provenance=dict(job.provenance),
        identity=identity_of(job.mission.spacecraft, data.observations.environment.orbit),
        cdf=job.mission.cdf,
        sensor_keys=job.mission.sensors,
        instruments=job.mission.instruments,
        span=job.keep,
    )
    return write_products(run, folder, formats=job.formats, step_s=job.step_s)


def regraded(history: AttitudeHistory, limits: QualityKeys) -> AttitudeHistory:
    """Grade by the mission's own limits. A row with no attitude or no covariance keeps its grade."""
    good_sigma_deg, degraded_sigma_deg = limits.good_sigma_deg, limits.degraded_sigma_deg
    if (good_sigma_deg, degraded_sigma_deg) == (grading.GOOD_SIGMA_DEG, grading.DEGRADED_SIGMA_DEG):
        return history
    graded = grading.grade(history.covariance, history.flags, good_sigma_deg, degraded_sigma_deg)
    quality = np.where(np.isfinite(history.covariance).all(axis=(1, 2)), graded, history.quality)
    unknown = (quality == Quality.NONE)[:, None]
    return replace(
        history,
        quality=quality,
        sigma_limits_deg=(good_sigma_deg, degraded_sigma_deg),
        quaternions=np.where(unknown, np.nan, history.quaternions),
        rates=np.where(unknown, np.nan, history.rates),
        covariance=np.where(unknown[:, None], np.nan, history.covariance),
        biases={name: np.where(unknown, np.nan, bias) for name, bias in history.biases.items()},
    )
