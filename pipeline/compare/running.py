"""Run the estimators on one mission, and score them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.event import TimingListener, install_listener

from adcs_ground import progress
from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from adcs_ground.estimators import registry
from adcs_ground.estimators.replay.cross_check import DISAGREES
from adcs_ground.estimators.user.loading import UserCodeError, is_own, is_same
from adcs_ground.estimators.user.running import CLAIMED
from adcs_ground.history import AttitudeHistory
from pipeline import stages
from pipeline.compare.scoring import Reference, Score, score
from pipeline.compare.truth import read_truth
from pipeline.ingest import Ingested
from pipeline.products.report.thinning import spans

_ONBOARD = "onboard"
_MOST_ECLIPSES = 1000
_UNCHECKED_REFERENCE = (
    "definitive finds no attitude, so the reference is the downlinked estimate. Nothing has checked that "
    "estimate, and a difference from it need not be an estimator's error."
)
Settings = Mapping[str, Mapping[str, Any]]
"""By estimator."""


@dataclass(frozen=True)
class Entry:
    estimator: str
    score: Score
    run_s: float
    """Without compiling, and without the run of `definitive` that calibrates for it."""
    from_onboard: Score | None = None
    """For a user's own estimator, against the downlinked estimate at that estimate's times."""


@dataclass(frozen=True)
class Comparison:
    spacecraft: str
    reference: Reference
    entries: list[Entry]
    left_out: dict[str, str]
    """The reason, by estimator."""
    calibrated: tuple[str, ...]
    """The estimators that took the sensors as `definitive` calibrates them."""
    warnings: tuple[str, ...]
    eclipses: Times
    """(K, 2): when each starts and stops."""
    onboard: Reference | None = None
    """The downlinked estimate, if a user's own estimator was compared with it."""


def compare(job: stages.Job, truth: Path | None = None, only: tuple[str, ...] = ()) -> Comparison:
    """Against a truth file, or else against `definitive`, or else against the downlinked estimate.

    A user's own estimator is always shown beside the downlinked estimate.
    """
    names = list(dict.fromkeys(only or registry.ESTIMATORS))
    settings = _settings(job, names)
    job.check_span()
    reference = read_truth(truth) if truth else None
    data = stages.references(stages.ingest(job))
    if not len(data.observations.times):
        raise InputError("it has no sensor readings to estimate from", "Add a sensor.", job.mission.path)
    reference = _within(reference, data, truth) if reference else None
    own = list(filter(is_own, names))
    has_onboard = not registry.module_of(_ONBOARD).lacks(data.observations, data.spacecraft)
    beside = bool(own) and has_onboard
    names = list(dict.fromkeys([*own, *names, *[_ONBOARD] * beside]))
    runs = _Runs(data, settings, [*names, *[registry.DEFAULT] * (reference is None)], strict=not own)
    for name in own:  # first, so that a fault in the user's code is reported before the long work
        runs.result(name)
    onboard = _as_reference(_ONBOARD, runs.result(_ONBOARD)) if beside else None
    warnings = [*data.warnings]
    reference = reference or _as_reference(registry.DEFAULT, runs.result(registry.DEFAULT))
    if reference is None and has_onboard and (reference := _as_reference(_ONBOARD, runs.result(_ONBOARD))):
        warnings.append(_UNCHECKED_REFERENCE)
    if reference is None:
        why = runs.left_out.get(registry.DEFAULT, "Run `process` to see why.")
        raise InputError("definitive finds no attitude to compare with", f"{why} Or give --truth.")
    entries = [
        Entry(
            name,
            score(history, reference),
            runs.seconds[name],
            score(history, onboard) if onboard and name in own else None,
        )
        for name in names
        if (history := runs.result(name)) is not None
    ]
    for name in (registry.DEFAULT, *own):
        warnings += history.fit.warnings if (history := runs.histories.get(name)) is not None else ()
    for name, solved in runs.histories.items():
        warnings += (f"{name}: {one}" for one in solved.fit.warnings if one.startswith(DISAGREES))
    shown = tuple(one for one in warnings if not one.startswith(CLAIMED))
    eclipses = spans(data.observations.times, data.observations.references.sun_visible < 1, _MOST_ECLIPSES)
    return Comparison(
        data.spacecraft.name,
        reference,
        entries,
        runs.left_out,
        tuple(runs.calibrated),
        shown,
        eclipses,
        onboard,
    )


class _Runs:
    """Each estimator is run once, when it is first asked for."""

    def __init__(self, data: Ingested, settings: Settings, planned: list[str], strict: bool) -> None:
        self.data, self.settings, self.strict = data, settings, strict
        """With `strict`, a refusal by `definitive` ends the comparison: it names a fault of the input."""
        runnable = [name for name in planned if not self._lacks(name)]
        self.calibrated = [
            name
            for name in runnable
            if registry.takes_calibration(name, data.observations, settings.get(name))
        ]
        self.count = len({*runnable, *[registry.DEFAULT] * bool(self.calibrated)})
        self.started = 0
        self.histories: dict[str, AttitudeHistory] = {}
        self.seconds: dict[str, float] = {}
        self.left_out: dict[str, str] = {}

    def result(self, name: str) -> AttitudeHistory | None:
        if name in self.histories or name in self.left_out:
            return self.histories.get(name)
        if needed := self._lacks(name):
            self.left_out[name] = f"needs {needed}"
            return None
        base = self.result(registry.DEFAULT) if name in self.calibrated else None
        # A user's estimator can take the readings as they were sent. The others need the calibration.
        if name in self.calibrated and (base is None or not (base.known.any() or is_own(name))):
            self.left_out[name] = "needs the calibration of definitive, which gives no attitude"
            self.calibrated.remove(name)
            self.count -= 1
            return None
        if base is not None and not any(one.measures for one in base.fit.calibrated_sensors):
            self.calibrated.remove(name)
        try:
            self._run(name, base)
        except InputError as error:
            if isinstance(error, UserCodeError) or (name == registry.DEFAULT and self.strict):
                raise
            self.left_out[name] = str(error)
        return self.histories.get(name)

    def _lacks(self, name: str) -> str | None:
        return registry.module_of(name).lacks(self.data.observations, self.data.spacecraft)

    def _run(self, name: str, base: AttitudeHistory | None) -> None:
        self.started += 1
        self.count = max(self.count, self.started)  # the downlinked estimate may not have been planned
        shown = progress.part(
            f"Running {name} ({self.started} of {self.count})", self.started - 1, self.count
        )
        compiling = TimingListener()  # numba holds this lock while it compiles, or loads from its cache
        with install_listener("numba:compiler_lock", compiling), shown:
            began = time.perf_counter()
            self.histories[name] = registry.estimate(
                self.data.observations,
                self.data.spacecraft,
                name,
                self.settings.get(name),
                calibration_run=base,
            )
            spent = time.perf_counter() - began
        self.seconds[name] = spent - (compiling.duration if compiling.done else 0.0)


def _settings(job: stages.Job, names: list[str]) -> Settings:
    """The mission file's go to the estimator that it names. With no name, each goes to those that have it."""
    table, keys = job.mission.estimator, {}
    for name in (registry.DEFAULT, *names):
        keys[name] = {field.name for field in fields(registry.module_of(name).Settings)}
    if table.name:
        settings = {name: table.settings for name in (*keys, table.name) if is_same(name, table.name)}
    else:
        settings = {
            name: {key: table.settings[key] for key in own & table.settings.keys()}
            for name, own in keys.items()
        }
        settings[registry.DEFAULT] |= {
            key: table.settings[key] for key in table.settings.keys() - set().union(*keys.values())
        }
    for name, given in settings.items():
        if name in keys or not is_own(name):
            registry.checked_settings(name, given)
    return settings


def _as_reference(name: str, history: AttitudeHistory | None) -> Reference | None:
    if history is None or not history.known.any():
        return None
    known = history[history.known]
    return Reference(name, known.times, known.quaternions, np.nan_to_num(known.sigma_deg))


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
