"""What summary.json and the report say of each sensor: its health, correction, optics and stray fields."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adcs_ground.constants import NANOTESLA
from adcs_ground.fit import CellOptics, FitReport, SensorHealth
from adcs_ground.rotations import norm
from adcs_ground.sensors.magnetometer import STRAY_FIELD, Magnetometer
from pipeline.products.correction import correction_of
from pipeline.products.run import Run

_CURVE_STEP = 5  # of the curve's points, which are a degree apart


def sensor_figures(run: Run) -> dict[str, dict[str, Any]]:
    """By name, for every sensor that measures. What the estimator did not find is None."""
    fit = run.history.fit
    names = [*(one.name for one in run.observations.sensors if one.measures), *fit.health, *fit.optics]
    return {
        name: {
            **_health(fit.health.get(name)),
            "correction": correction_of(run, name),
            "response": _response(fit.optics[name]) if name in fit.optics else None,
            "shadows": dict(_shadows(fit.optics[name])) if name in fit.optics else None,
            "stray_fields": list(_stray_fields(fit, name)) or None,
        }
        for name in dict.fromkeys(names)
    }


def _health(health: SensorHealth | None) -> dict[str, float | None]:
    sigma = health.median_sigma_without if health else None
    return {
        "agreement": health.agreement if health else None,
        "disagreeing_share": health.disagreeing_share if health else None,
        "used_share": health.used_share if health else None,
        "median_sigma_without_deg": None if sigma is None else np.degrees(sigma),
    }


def _response(optics: CellOptics) -> dict[str, Any]:
    return {
        "edge_deg": np.degrees(optics.edge),
        "incidence_deg": np.degrees(optics.incidences[::_CURVE_STEP]).round(6),
        "share": optics.response[::_CURVE_STEP].round(6),
    }


def _shadows(optics: CellOptics) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, light, marked in zip(optics.names, optics.transmission.T, optics.shadowed.T, strict=True):
        seen = np.isfinite(light)
        shadow = np.flatnonzero(seen & marked)
        darkest = shadow[np.argmin(light[shadow])] if len(shadow) else None
        figures = {
            "shadowed_share": len(shadow) / seen.sum() if seen.any() else None,
            "least_transmission": None if darkest is None else max(light[darkest], 0.0),
            "darkest_sun_body": None if darkest is None else optics.sun_body[darkest],
        }
        yield name, figures


def _stray_fields(fit: FitReport, sensor_name: str) -> Iterator[dict[str, Any]]:
    """One entry for each current. A term holds x for all its currents, then y, then z."""
    terms = {name: one for name, one in fit.calibration.get(sensor_name, {}).items() if is_stray_field(name)}
    sensor = next((one for one in fit.calibrated_sensors if one.name == sensor_name), None)
    currents = (
        sensor.stray_currents({name: term.value for name, term in terms.items()})
        if isinstance(sensor, Magnetometer) and len(sensor.times)
        else {}
    )
    for name, term in terms.items():
        fields, sigmas = (numbers.reshape(3, -1).T / NANOTESLA for numbers in (term.value, term.sigma))
        largest = np.abs(currents[name]).max(axis=0) if name in currents else np.full(len(fields), np.nan)
        for label, field, sigma, current in zip(term.labels, fields, sigmas, largest, strict=False):
            yield {
                "source": name.removeprefix(STRAY_FIELD),
                "current": label.rpartition(": ")[0],
                "field_nT": field,
                "field_sigma_nT": sigma,
                "largest_current": current,
                "largest_field_nT": current * norm(field),
            }


def is_stray_field(term_name: str) -> bool:
    return term_name.startswith(STRAY_FIELD)
