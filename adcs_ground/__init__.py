"""Spacecraft attitude from telemetry: the science, with arrays in and arrays out.

The names in `__all__` are public, and keep working in later releases. docs/api.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adcs_ground.errors import InputError
    from adcs_ground.estimators.registry import estimate
    from adcs_ground.estimators.user.interface import Estimate
    from adcs_ground.history import AttitudeHistory, Flag, Quality
    from adcs_ground.simulation import Scenario, simulate
    from adcs_ground.validation import validate

__version__ = "0.3.0"
__all__ = [
    "AttitudeHistory",
    "Estimate",
    "Flag",
    "InputError",
    "Quality",
    "Scenario",
    "estimate",
    "simulate",
    "validate",
]

_HOMES = {
    "AttitudeHistory": "history",
    "Estimate": "estimators.user.interface",
    "Flag": "history",
    "InputError": "errors",
    "Quality": "history",
    "Scenario": "simulation",
    "estimate": "estimators.registry",
    "simulate": "simulation",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'adcs_ground' has no attribute {name!r}")
    return getattr(import_module(f"adcs_ground.{_HOMES[name]}"), name)
