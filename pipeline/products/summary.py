"""summary.json."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from adcs_ground import __version__
from adcs_ground.environment.field import IGRF_GENERATION
from adcs_ground.fit import Residuals
from adcs_ground.history import AttitudeHistory, Quality
from adcs_ground.time import to_iso
from adcs_ground.validation import Validation
from pipeline.calibration_file import calibration_json
from pipeline.products.run import Run

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "sgp4", "skyfield", "ppigrf")


def summarise(run: Run, rows: int, step_s: float | None) -> dict[str, Any]:
    """Coverage and sigma are those of the estimator's own rows, whatever the step of the tables."""
    history = run.history
    start, stop = to_iso(history.times[[0, -1]]) if len(history) else (None, None)
    summary = {
        "format_version": FORMAT_VERSION,
        "spacecraft": run.spacecraft.name,
        "norad_id": run.norad_id,
        "estimator": history.estimator,
        "start": start,
        "stop": stop,
        "rows": rows,
        "step_s": step_s,
        "coverage": _coverage(history),
        "median_sigma_deg": _median_sigma(history),
        "warnings": list(dict.fromkeys((*run.warnings, *history.fit.warnings))),
        "onboard": _onboard(run.validation) if run.validation else None,
        "ingest": run.counts,
        "calibration": calibration_json(history.fit.calibration),
        "residuals": {name: _residuals(each) for name, each in history.fit.residuals.items()},
        "provenance": _provenance(run),
    }
    return _plain(summary)


def _coverage(history: AttitudeHistory) -> dict[str, float]:
    quality = history.quality if len(history) else np.array([Quality.NONE])
    return {grade.name.lower(): float(np.mean(quality == grade)) for grade in reversed(Quality)}


def _median_sigma(history: AttitudeHistory) -> float | None:
    sigma = history.total_sigma_deg
    return float(np.nanmedian(sigma)) if np.isfinite(sigma).any() else None


def _onboard(validation: Validation) -> dict[str, Any]:
    check, fit, comparison = validation.convention, validation.alignment, validation.comparison
    figures = "rms_deg max_deg residual_rms_deg sunlight_rms_deg eclipse_rms_deg ground_sigma_deg"
    return {
        "verdict": validation.verdict,
        "reasons": validation.reasons,
        "findings": validation.findings,
        "limits": validation.limits,
        "samples": validation.samples,
        "compared": len(comparison.times) if comparison else 0,
        **{name: getattr(validation, name) for name in figures.split()},
        "rate_rms_deg_s": validation.rate_rms_deg_s,
        "within_3_sigma": validation.within_3_sigma,
        "lag_s": fit.lag_s if fit else None,
        "lag_sigma_s": fit.lag_sigma_s if fit else None,
        "mounting_deg": np.degrees(fit.mounting) if fit else None,
        "mounting_sigma_deg": np.degrees(fit.mounting_sigma) if fit else None,
        "divergences": [to_iso(span) for span in validation.divergences],
        "diverged_share": comparison.diverged.mean() if comparison else None,
        "best_convention": {"order": check.best.order, "rotates": check.best.rotates} if check.best else None,
        "best_frame": check.best.frame if check.best else None,
        "convention_evidence": check.evidence or None,
    }


def _residuals(residuals: Residuals) -> dict[str, Any]:
    return {
        "unit": residuals.unit,
        "rms": residuals.rms / residuals.unit_si,
        "sigma": residuals.sigma / residuals.unit_si,
        "normalised_rms": residuals.rms / residuals.sigma if residuals.sigma else None,
        "samples": len(residuals.times),
        "rejected": residuals.rejected.sum(),
    }


def _provenance(run: Run) -> dict[str, Any]:
    times = run.history.times
    return {
        "inputs": run.inputs,
        "orbit": run.observations.environment.orbit.provenance(times) if len(times) else None,
        "igrf_generation": IGRF_GENERATION,
        "versions": {
            "adcs-ground": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        **run.provenance,
    }


def _plain(value: Any) -> Any:
    """Only what JSON has. A number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
