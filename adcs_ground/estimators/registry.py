"""The estimators by name.

An estimator is a module with three names:

- `Settings`: a frozen dataclass whose fields all have defaults. They are the keys of the mission
  file's `[estimator]` table.
- `lacks(observations, spacecraft)`: None if it can run, else what it needs, as in "a gyro".
- `estimate(observations, spacecraft, settings)`: an `AttitudeHistory`.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from adcs_ground.errors import InputError

if TYPE_CHECKING:
    from adcs_ground.history import AttitudeHistory
    from adcs_ground.observations import Observations
    from adcs_ground.spacecraft import Spacecraft

DEFAULT = "definitive"
ESTIMATORS = {
    "definitive": "batch.definitive",
    "mekf": "recursive.mekf",
    "onboard": "onboard",
}


def estimate(
    observations: "Observations",
    spacecraft: "Spacecraft",
    name: str = DEFAULT,
    settings: Mapping[str, Any] | None = None,
) -> "AttitudeHistory":
    """Run one estimator. `settings` are its own, as in the mission file's `[estimator]` table."""
    module = _module(name)
    chosen = checked_settings(name, settings or {})
    if needed := module.lacks(observations, spacecraft):
        others = ", ".join(applicable(observations, spacecraft))
        remedy = f"With these sensors use: {others}." if others else "No estimator works with these sensors."
        raise InputError(f"the estimator {name} needs {needed}", remedy)
    return replace(module.estimate(observations, spacecraft, chosen), estimator=name)


def applicable(observations: "Observations", spacecraft: "Spacecraft") -> list[str]:
    return [name for name in ESTIMATORS if not _module(name).lacks(observations, spacecraft)]


def checked_settings(name: str, settings: Mapping[str, Any]) -> Any:
    from pydantic import TypeAdapter, ValidationError

    kind = _module(name).Settings
    known = [field.name for field in fields(kind)]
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


def _module(name: str) -> ModuleType:
    if name not in ESTIMATORS:
        raise InputError(f"there is no estimator {name!r}", _suggest(name, list(ESTIMATORS)))
    return import_module(f"adcs_ground.estimators.{ESTIMATORS[name]}")


def _suggest(word: str, known: list[str]) -> str:
    nearest = get_close_matches(word, known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Known: {', '.join(known) or 'none'}."
