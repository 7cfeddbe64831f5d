"""summary.json."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from adcs_ground import __version__
from adcs_ground.environment.field import IGRF_GENERATION
from adcs_ground.fit import Residuals
from adcs_ground.history import AttitudeHistory, Quality
from adcs_ground.rotations import dot, unit
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.spin import Spin
from adcs_ground.time import to_iso
from adcs_ground.validation import Validation
from pipeline.calibration_file import calibration_json, calibration_labels
from pipeline.products.clock import clock_figures, cost_of_a_second
from pipeline.products.findings import findings_json, findings_of
from pipeline.products.instruments import instrument_figures
from pipeline.products.limits import stretches_not_good
from pipeline.products.motion import hours_covered, rate_figures
from pipeline.products.run import Run
from pipeline.products.sensors import sensor_figures
from pipeline.products.term_meanings import meaning_of

FORMAT_VERSION = 1
_SPANS_LISTED = 1000
_LIBRARIES = ("numpy", "scipy", "numba", "sgp4", "skyfield", "ppigrf")


def summarise(run: Run, spin: Spin | None, rows: AttitudeHistory, step_s: float | None) -> dict[str, Any]:
    """Coverage and sigma are those of the estimator's own rows, whatever the `rows` of the tables."""
    history = run.history
    start, stop = to_iso(history.times[[0, -1]]) if len(history) else (None, None)
    summary = {
        "format_version": FORMAT_VERSION,
        "spacecraft": run.spacecraft.name,
        "norad_id": run.identity.norad_id,
        "estimator": history.estimator,
        "start": start,
        "stop": stop,
        "rows": len(rows),
        "step_s": step_s,
        "coverage": coverage_of(history),
        "hours": hours_covered(history),
        "median_sigma_deg": median_sigma_deg(history),
        "rate_deg_s": rate_figures(history, run.observations.of_type(Gyro)),
        "warnings": list(dict.fromkeys((*run.warnings, *history.fit.warnings))),
        "findings": findings_json(findings_of(run)),
        "limits_of_coverage": _limits(history, rows),
        "sensors": sensor_figures(run),
        "instruments": instrument_figures(run),
        "clock": clock_figures(history),
        "one_second_of_clock": cost_of_a_second(run),
        "onboard": _onboard(run.validation) if run.validation else None,
        "spin": list(_spin(history, spin)) if spin else None,
        "ingest": run.counts,
        "calibration": calibration_json(history.fit.calibration),
        "calibration_labels": calibration_labels(history.fit.calibration),
        "calibration_meanings": {
            owner: {name: meaning_of(name) for name in terms}
            for owner, terms in history.fit.calibration.items()
        },
        "residuals": {name: _residuals(each) for name, each in history.fit.residuals.items()},
        "provenance": _provenance(run),
    }
    return _plain(summary)


def coverage_of(history: AttitudeHistory) -> dict[str, float]:
    quality = history.quality if len(history) else np.array([Quality.NONE])
    return {grade.name.lower(): float(np.mean(quality == grade)) for grade in reversed(Quality)}


def median_sigma_deg(history: AttitudeHistory) -> float | None:
    sigma = history.total_sigma_deg
    return float(np.nanmedian(sigma)) if np.isfinite(sigma).any() else None


def _limits(history: AttitudeHistory, rows: AttitudeHistory) -> list[dict[str, Any]]:
    stretches = stretches_not_good(history, rows)
    ends = np.array([(one.start, one.stop) for one in stretches], dtype=np.int64).reshape(-1, 2)
    counts = np.searchsorted(history.times, ends[:, 1], "right") - np.searchsorted(history.times, ends[:, 0])
    return [
        {"start": start, "stop": stop, "share": count / len(history), "reason": one.reason}
        for one, start, stop, count in zip(stretches, *map(to_iso, ends.T), counts, strict=True)
    ]


def _onboard(validation: Validation) -> dict[str, Any]:
    check, fit, comparison = validation.convention, validation.alignment, validation.comparison
    output, reference = validation.output, fit.reference if fit else None
    is_reference = "reference" in validation.findings
    figures = "rms_deg max_deg residual_rms_deg sunlight_rms_deg eclipse_rms_deg ground_sigma_deg"
    return {
        "verdict": validation.verdict,
        "reasons": validation.reasons,
        "findings": validation.findings,
        "limits": validation.limits,
        "samples": validation.samples,
        "compared": len(comparison.times) if comparison else 0,
        **{name: getattr(validation, name) for name in figures.split()},
        "unexplained_deg": validation.unexplained_deg,
        "rate_rms_deg_s": validation.rate_rms_deg_s,
        "within_3_sigma": validation.within_3_sigma,
        "lag_s": fit.lag_s if fit else None,
        "lag_sigma_s": fit.lag_sigma_s if fit else None,
        "mounting_deg": np.degrees(fit.mounting) if fit else None,
        "mounting_sigma_deg": np.degrees(fit.mounting_sigma) if fit else None,
        "reference_deg": np.degrees(reference.rotation) if reference else None,
        "reference_sigma_deg": np.degrees(reference.sigma) if reference else None,
        "reference_cause": (reference.cause or None) if reference and is_reference else None,
        "orbit_ahead_s": reference.ahead_s if reference and is_reference else None,
        "outliers": to_iso(comparison.times[comparison.wild][:_SPANS_LISTED] if comparison else []),
        "divergences": [to_iso(span) for span in validation.divergences],
        "diverged_share": comparison.diverged.mean() if comparison else None,
        "disputed_share": comparison.disputed.mean() if comparison else None,
        "availability": output.availability if output else None,
        "invalid": output.invalid if output else None,
        "dropouts": [to_iso(span) for span in (output.dropouts if output else ())[:_SPANS_LISTED]],
        "frozen": [to_iso(span) for span in (output.frozen_spans if output else ())[:_SPANS_LISTED]],
        "not_unit": output.not_unit.sum() if output else None,
        "resets": to_iso(np.array(validation.resets[:_SPANS_LISTED], dtype=np.int64)),
        "patterns_deg": {one.kind: np.degrees(one.size) for one in validation.patterns},
        "best_convention": {"order": check.best.order, "rotates": check.best.rotates} if check.best else None,
        "best_frame": check.best.frame if check.best else None,
        "convention_evidence": check.evidence or None,
    }


def _spin(history: AttitudeHistory, spin: Spin) -> Iterator[dict[str, Any]]:
    """One entry for each arc that is a spin."""
    for arc in history.arcs():
        rows = arc.start + np.flatnonzero(spin.spinning[arc])
        if len(rows) == 0:
            continue
        axis, body, covariance = (
            unit(spin.axis_gcrf[rows].mean(axis=0)),
            spin.axis_body[rows[0]],
            history.covariance[rows],
        )
        across = np.einsum("nii->n", covariance) - dot(covariance @ body, body)
        start, stop = to_iso(history.times[rows[[0, -1]]])
        yield {
            "start": start,
            "stop": stop,
            "axis_gcrf": axis,
            "right_ascension_deg": np.degrees(np.arctan2(axis[1], axis[0])) % 360,
            "declination_deg": np.degrees(np.arcsin(axis[2])),
            "axis_sigma_deg": np.degrees(np.sqrt(np.abs(np.median(across)))),
            "axis_body": body,
            "period_s": np.median(spin.period_s[rows]),
            "phase_at_start_deg": spin.phase_deg[rows[0]],
            "nutation_deg": np.median(spin.nutation_deg[rows]),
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
