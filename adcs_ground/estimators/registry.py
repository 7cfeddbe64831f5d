"""The estimators by name.

An estimator is a module with three names:

- `Settings`: a frozen dataclass whose fields all have defaults. They are the keys of the mission
  file's `[estimator]` table.
- `lacks(observations, spacecraft)`: None if it can run, else what it needs, as in "a gyro".
- `estimate(observations, spacecraft, settings)`: an `AttitudeHistory`.

One that assumes calibrated sensors has `replay(readings, spacecraft, settings)` in place of `estimate`,
and settings that extend those of `adcs_ground.estimators.replay.readings`.

A name of the form FILE.py:NAME is a user's own class: see `adcs_ground.estimators.user`.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from adcs_ground.errors import InputError
from adcs_ground.estimators.user.loading import Source, is_own

if TYPE_CHECKING:
    from adcs_ground.history import AttitudeHistory
    from adcs_ground.observations import Observations
    from adcs_ground.spacecraft import Spacecraft

DEFAULT = "definitive"
ESTIMATORS = {
    "definitive": "batch.definitive",
    "mekf": "recursive.mekf",
    "spin-batch": "batch.spin_batch",
    "triad": "single_frame.triad",
    "two-vector": "single_frame.two_vector",
    "q-method": "single_frame.q_method",
    "quest": "single_frame.quest",
    "svd": "single_frame.svd",
    "request": "recursive.request",
    "optimal-request": "recursive.optimal_request",
    "ekf-quaternion": "recursive.ekf_quaternion",
    "ekf-continuous": "recursive.ekf_continuous",
    "ekf-7": "recursive.ekf_7",
    "ekf-truncated": "recursive.ekf_truncated",
    "quest-ekf": "recursive.quest_ekf",
    "q-filter": "recursive.q_filter",
    "d-filter": "recursive.d_filter",
    "onboard": "onboard",
}


def estimate(
    observations: "Observations",
    spacecraft: "Spacecraft",
    name: str = DEFAULT,
    settings: Mapping[str, Any] | None = None,
    *,
    calibration_run: "AttitudeHistory | None" = None,
) -> "AttitudeHistory":
    """Estimate the attitude from the sensors' readings.

    Args:
        observations: The readings and the orbit, from `pipeline.load` or `simulate`.
        spacecraft: What is known of the spacecraft, from the same call.
        name: One of the estimators of docs/estimators.md, or `FILE.py:NAME` for your own class. Naming a
            file runs its code.
        settings: That estimator's settings, with the keys of the mission file's `[estimator]` table.
        calibration_run: The result of `definitive` on the same observations. An estimator that uses the
            calibration of `definitive` then need not run it again.

    Returns:
        The attitude (body to GCRF) at each measurement time, with the rate (rad/s) and the attitude's
            covariance (rad²) in body axes. A row that the data cannot determine has the quality `NONE`.

    Raises:
        InputError: The name or a setting is unknown, the estimator lacks a sensor that it needs, or the
            readings clearly fit another unit, other axes or another orbit.
    """
    module = module_of(name)
    chosen = checked_settings(name, settings or {})
    if settings and settings.get("diagnose") is False and observations.diagnose:
        observations = replace(observations, diagnose=False)
    if needed := module.lacks(observations, spacecraft):
        others = ", ".join(applicable(observations, spacecraft))
        remedy = f"With these sensors use: {others}." if others else "No estimator works with these sensors."
        raise InputError(f"the estimator {name} needs {needed}", remedy)
    if not takes_calibration(name, observations, settings):
        calibration_run = None
    elif calibration_run is None or observations.fit_clock:  # these estimators keep the tags that were sent
        calibration_run = estimate(replace(observations, fit_clock=False), spacecraft)
    if calibration_run is not None:
        from adcs_ground.fitted_orbit import on_fitted_orbit

        observations = on_fitted_orbit(observations, calibration_run)
    if is_own(name):
        source = Source.named(name)
        return replace(module.estimate_with(source, observations, calibration_run), estimator=source.label)
    if not hasattr(module, "replay"):
        return replace(module.estimate(observations, spacecraft, chosen), estimator=name)
    from adcs_ground.estimators.replay import readings

    prepared = readings.prepare(observations, calibration_run)
    return replace(module.replay(prepared, spacecraft, chosen), estimator=name)


def takes_calibration(
    name: str, observations: "Observations", settings: Mapping[str, Any] | None = None
) -> bool:
    """Whether the estimator is given the sensors as `definitive` calibrates them."""
    if not is_own(name) and not hasattr(module_of(name), "replay"):
        return False
    from adcs_ground.estimators.replay.readings import needs_calibration

    calibrated = checked_settings(name, settings or {}).calibrated
    return needs_calibration(observations) if calibrated is None else calibrated


def applicable(observations: "Observations", spacecraft: "Spacecraft") -> list[str]:
    return [name for name in ESTIMATORS if not module_of(name).lacks(observations, spacecraft)]


def checked_settings(name: str, settings: Mapping[str, Any]) -> Any:
    from pydantic import TypeAdapter, ValidationError

    kind = module_of(name).Settings
    known, settings = [*(field.name for field in fields(kind)), "diagnose"], dict(settings)
    if not isinstance(settings.pop("diagnose", True), bool):  # every estimator takes this one
        raise InputError("it must be true or false", "Correct it.", place="estimator.diagnose")
    for key in settings.keys() - set(known):
        raise InputError(f"{name} has no setting {key!r}", _suggest(key, known), place="[estimator]")
    if not settings:
        return kind()
    try:
        return TypeAdapter(kind).validate_python(dict(settings))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(["estimator", *map(str, first["loc"])])
        raise InputError(first["msg"], "Correct it, or leave it out for the default.", place=place) from None


def module_of(name: str) -> ModuleType:
    if is_own(name):
        Source.named(name)  # a missing file or a syntax error is then refused before any long work
        return import_module("adcs_ground.estimators.user.running")
    if name not in ESTIMATORS:
        raise InputError(f"there is no estimator {name!r}", _suggest(name, list(ESTIMATORS)))
    return import_module(f"adcs_ground.estimators.{ESTIMATORS[name]}")


def _suggest(word: str, known: list[str]) -> str:
    nearest = get_close_matches(word, known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Known: {', '.join(known) or 'none'}."
