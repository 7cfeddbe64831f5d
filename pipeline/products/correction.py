"""A sensor's calibration as flight software applies it: to the numbers as they were sent.

The mission file makes a reading y = T (scale × fields + offset), where T is `to_body`. The fit finds
y = M Aᵀ v + bias, for the true vector v in body axes, the stretch M and the alignment A. So

    v = A M⁻¹ T diag(scale) (fields − zero),   where   zero = (T⁻¹ bias − offset) / scale.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.calibration import FittedTerm
from adcs_ground.history import Quality
from adcs_ground.rotations import from_rotvec, norm, to_matrix
from adcs_ground.sensors.magnetometer import STRAY_FIELD
from adcs_ground.sensors.model import Terms
from adcs_ground.sensors.mounting import fitted_terms, frame_sensor
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.three_axis import stretch_matrix
from pipeline.mission.sensors import NadirVectorKeys, SensorKeys, StarVectorKeys, SunVectorKeys, TriadKeys
from pipeline.mission.units import SI
from pipeline.products.run import Run

_DETERMINED = 0.5  # the data determine a component if they at least halve its prior sigma
_STEP = 1e-3  # of a component's sigma, for the derivative with respect to it
_CHANGING = {
    "stretch_drift": "The matrix wanders by {:.2g} rms.",
    "gain_drift": "Each full scale wanders by {:.1%} rms.",
    "common_gain": "All the full scales change together by {:.1%} rms, as with the battery's charge.",
    "warming": "The full scales change with the panels' temperature, which follows the sunlight.",
    "response": "The cells depart from the cosine law: see their response.",
}


@dataclass
class _Propagation:
    """Functions of one sensor's terms, with their sigmas."""

    terms: Mapping[str, FittedTerm]
    prior_sigmas: Mapping[str, float]
    undetermined: list[str] = field(default_factory=list)
    """The elements of the functions so far whose sigma is mostly from components that the data left open."""

    def of(
        self, name: str, function: Callable[[Terms], Floats], by_row: bool = False
    ) -> tuple[Floats, Floats]:
        """The function's value and sigma. With `by_row`, each row is a vector that has one sigma.

        The fit reports no correlations, so the components' shares add up, and not their squares. The sigma
        is then the largest that any correlation could give.
        """
        values = {key: term.value for key, term in self.terms.items()}
        value = function(values)
        sigma, open_part = np.zeros((2, *value.shape))
        for key, term in self.terms.items():
            for step, own_sigma in zip(np.diag(_STEP * term.sigma), term.sigma, strict=True):
                share = np.abs(function(values | {key: term.value + step}) - value) / _STEP
                sigma += share
                open_part += share * (own_sigma > _DETERMINED * self.prior_sigmas.get(key, np.inf))
        if by_row:
            sigma, open_part = norm(sigma), norm(open_part)
        for index in np.argwhere(open_part > sigma / 2):
            self.undetermined.append(name + "".join(f"[{number}]" for number in index))
        return value, sigma


def correction_of(run: Run, name: str) -> dict[str, Any] | None:
    """What summary.json has as `sensors.NAME.correction`.

    Args:
        run: The run.
        name: The sensor's name.

    Returns:
        None, unless the run has the whole calibration of a magnetometer, gyro, cells or a vector sensor.
    """
    fit, keys = run.history.fit, run.sensor_keys.get(name)
    terms = fit.calibration.get(name)
    calibrated = next((sensor for sensor in fit.calibrated_sensors if sensor.name == name), None)
    if keys is None or not terms or calibrated is None or not run.history.known.any():
        return None
    stated = next(sensor for sensor in run.observations.sensors if sensor.name == name)
    if calibrated.dead_channels:
        return None
    unknowns = fitted_terms(replace(calibrated, calibrate=True), defines_frame=False)
    propagation = _Propagation(terms, {term.name: term.sigma for term in unknowns if term.name != "delay"})
    if isinstance(stated, SolarCells):
        dead = [label for label in stated.names if label not in calibrated.channel_names]
        figures = _of_cells(keys, stated.without_channels(dead), propagation)
    elif isinstance(keys, TriadKeys | SunVectorKeys | NadirVectorKeys | StarVectorKeys):
        figures = _of_vector(keys, propagation)
    else:
        return None
    delay = terms.get("delay")
    return {
        **figures,
        "delay_s": delay.value[0] if delay else None,
        "delay_sigma_s": delay.sigma[0] if delay else None,
        "body_frame": frame_sensor([sensor for sensor in fit.calibrated_sensors if sensor.measures]).name,
        "undetermined": propagation.undetermined,
        "notes": list(_notes(run, terms, figures.get("unit"))),
    }


def _of_vector(keys: SensorKeys, propagation: _Propagation) -> dict[str, Any]:
    terms, unit = propagation.terms, getattr(keys, "unit", None)
    to_body, scale = np.array(keys.to_body or np.eye(3)), np.broadcast_to(keys.scale, 3)
    to_sent = np.linalg.inv(to_body * scale) / SI.get(unit or "", 1.0)

    def as_sent(name: str, term: str, part: slice = slice(None)) -> tuple[Floats, Floats]:
        return propagation.of(name, lambda values: to_sent @ values.get(term, np.zeros(3))[part])

    matrix, matrix_sigma = propagation.of(
        "matrix",
        lambda values: _alignment(values) @ np.linalg.inv(stretch_matrix(values)) @ (to_body * scale),
    )
    bias, offset_sigma = as_sent("offset", "bias")
    if steps := terms.get("bias_steps"):  # the bias is that of no one level between the steps
        offset_sigma = np.hypot(offset_sigma, norm(to_sent) * steps.value[0])
    figures = {
        "fields": keys.fields,
        "unit": unit,
        "matrix": matrix,
        "matrix_sigma": matrix_sigma,
        "offset": bias - keys.offset / scale,
        "offset_sigma": offset_sigma,
        "temperature": None,
        "stray_fields": [],
    }
    if "bias_per_degree" in terms:
        per_degree, sigma = as_sent("temperature.offset_per_degree", "bias_per_degree")
        figures["temperature"] = {
            "field": getattr(keys, "temperature_field", None),
            "reference": terms["reference_temperature"].value[0],
            "offset_per_degree": per_degree,
            "offset_per_degree_sigma": sigma,
        }
    for term_name, term in terms.items():
        count = len(term.value) // 3  # a stray field holds x for all its currents, then y, then z
        for number in range(count if term_name.startswith(STRAY_FIELD) else 0):
            place = f"stray_fields[{len(figures['stray_fields'])}].offset_per_unit"
            per_unit, sigma = as_sent(place, term_name, slice(number, None, count))
            figures["stray_fields"].append(
                {
                    "source": term_name.removeprefix(STRAY_FIELD),
                    "current": term.labels[number].rpartition(": ")[0],
                    "offset_per_unit": per_unit,
                    "offset_per_unit_sigma": sigma,
                }
            )
    return figures


def _of_cells(keys: SensorKeys, cells: SolarCells, propagation: _Propagation) -> dict[str, Any]:
    """(field − offset) / full_scale is the light on a cell, as a share of full Sun at 1 AU."""
    is_used, none = np.isin(keys.labels, cells.names), np.zeros(cells.width)
    scale, stated = (np.broadcast_to(numbers, keys.width)[is_used] for numbers in (keys.scale, keys.offset))
    offset, offset_sigma = propagation.of(
        "offset", lambda values: (values.get("dark", none) - stated) / scale
    )
    full_scale, full_scale_sigma = propagation.of(
        "full_scale", lambda values: values["full_scale"] * (1 + values.get("gain", none)) / scale
    )
    normals, normal_sigma = propagation.of(
        "normals", lambda values: cells.normals_with(values) @ _alignment(values).T, by_row=True
    )
    return {
        "fields": cells.names,
        "offset": offset,
        "offset_sigma": offset_sigma if offset_sigma.any() else None,
        "full_scale": full_scale,
        "full_scale_sigma": full_scale_sigma,
        "normals": normals,
        "normal_sigma_deg": np.degrees(normal_sigma) if normal_sigma.any() else None,
    }


def _alignment(terms: Terms) -> Floats:
    return to_matrix(from_rotvec(terms.get("alignment", np.zeros(3))))


def _rounded(value: float) -> str:
    """To two digits, as 530 and not 5.3e+02."""
    return f"{float(f'{value:.2g}'):g}"


def _notes(run: Run, terms: Mapping[str, FittedTerm], unit: str | None) -> Iterator[str]:
    """What the constants do not say."""
    if run.history.fit.diagnoses:
        yield "Do not upload this until the warnings about the units, axes, orbit or clock are resolved."
    elif 2 * np.count_nonzero(run.history.quality == Quality.GOOD) < len(run.history):
        yield "Under half of the attitude is good. Confirm this on other data before you upload it."
    if unit and (drift := terms.get("bias_drift")):
        yield f"The offset is the mean. It wanders by {_rounded(drift.value[0] / SI[unit])} {unit} rms."
    if unit and (steps := terms.get("bias_steps")):
        yield (
            f"The offset changed in steps of {_rounded(steps.value[0] / SI[unit])} {unit} rms, which its "
            "sigma includes. For the present offset, process only the time since the last step."
        )
    for name, sentence in _CHANGING.items():
        if name in terms:
            yield sentence.format(terms[name].value[0])
    if "gain" in terms and "dark" not in terms:
        yield "The data show no dark offset, so the offsets are as stated."
    if "gain" in terms and "normal_error" not in terms:
        yield "The data show no tilt of single cells, so the normals are the stated ones, turned as a set."
