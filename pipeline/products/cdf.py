"""A CDF with ISTP attributes and TT2000 time. A record of fill values stands in each gap."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cdflib.cdfwrite import CDF
from numpy.typing import NDArray

from adcs_ground.history import AttitudeHistory, Flag, Quality
from adcs_ground.spin import spin_of
from adcs_ground.stored.columns import CONVENTIONS
from adcs_ground.time import SECOND
from pipeline.products.istp import global_attributes
from pipeline.products.run import Run
from pipeline.products.sampling import J2000

_FILL = {"CDF_DOUBLE": -1e31, "CDF_UINT1": 255, "CDF_UINT2": 65535, "CDF_TIME_TT2000": -(2**63)}
_FORMAT = {"CDF_DOUBLE": "E20.12", "CDF_UINT1": "I3", "CDF_UINT2": "I5", "CDF_TIME_TT2000": "I20"}
_CENTURY = 36_525 * 86_400 * SECOND


@dataclass(frozen=True)
class _Variable:
    name: str
    values: NDArray[Any]
    about: str
    unit: str
    valid: tuple[float, float]
    kind: str = "CDF_DOUBLE"


def write(run: Run, samples: AttitudeHistory, folder: Path) -> None:
    if run.span:  # midnight is the next file's first epoch, and no epoch may stand in both
        samples = samples.at(np.unique(np.minimum(samples.times, run.span[1])))
    samples = _with_gaps_filled(samples)
    attributes = global_attributes(run, samples)
    with CDF(folder / f"{attributes['Logical_file_id'][0]}.cdf", cdf_spec={"Majority": "row_major"}) as file:
        file.write_globalattrs({name: dict(enumerate(entries)) for name, entries in attributes.items()})
        for variable in _variables(run, samples):
            _write_variable(file, variable)


def _with_gaps_filled(samples: AttitudeHistory) -> AttitudeHistory:
    """So that no plot or interpolation runs straight from one arc into the next."""
    open_gaps = (np.diff(samples.arc_numbers) != 0) & samples.known[:-1] & samples.known[1:]
    midway = (samples.times[:-1] + np.diff(samples.times) // 2)[open_gaps]
    return samples.at(np.union1d(samples.times, midway))


def _variables(run: Run, samples: AttitudeHistory) -> Iterator[_Variable]:
    grades = ", ".join(f"{grade.value} {grade.name.lower()}" for grade in Quality)
    bits = ", ".join(str(flag.name).lower() for flag in Flag)
    epochs = samples.times - J2000
    yield _Variable("Epoch", epochs, "Time", "ns", (-_CENTURY // 2, _CENTURY), "CDF_TIME_TT2000")
    yield _Variable("quaternion", samples.quaternions, f"Attitude: {CONVENTIONS['quaternion']}", " ", (-1, 1))
    yield _Variable("rate", samples.rates, f"Rate {CONVENTIONS['rate']}", "rad/s", (-100, 100))
    yield _Variable("sigma", samples.sigma_deg, "Attitude sigma about each body axis", "deg", (0, 180))
    yield _Variable("position", samples.position_gcrf, "Position in GCRF", "m", (-1e10, 1e10))
    yield _Variable("quality", samples.quality, f"Quality: {grades}", " ", (0, 2), "CDF_UINT1")
    yield _Variable("flags", samples.flags, f"From bit 0: {bits}", " ", (0, 65534), "CDF_UINT2")
    if spin := spin_of(samples):
        yield _Variable(
            "spin_axis", spin.axis_gcrf, "Direction of the angular momentum in GCRF", " ", (-1, 1)
        )
        yield _Variable("spin_period", spin.period_s, "Spin period", "s", (0, 1e4))
        yield _Variable("spin_phase", spin.phase_deg, "Spin phase from the Sun", "deg", (0, 360))
        yield _Variable("nutation", spin.nutation_deg, "Body spin axis from the momentum", "deg", (0, 180))


def _write_variable(file: CDF, variable: _Variable) -> None:
    name, kind, shape = variable.name, variable.kind, list(variable.values.shape[1:])
    number = float if kind == "CDF_DOUBLE" else int
    attributes: dict[str, Any] = {
        "FIELDNAM": name,
        "CATDESC": variable.about,
        "UNITS": variable.unit,
        "FORMAT": _FORMAT[kind],
        "FILLVAL": [_FILL[kind], kind],
        "VALIDMIN": [number(variable.valid[0]), kind],
        "VALIDMAX": [number(variable.valid[1]), kind],
    }
    if name == "Epoch":
        attributes |= {"VAR_TYPE": "support_data", "MONOTON": "INCREASE", "TIME_BASE": "J2000"}
    else:
        attributes |= {"VAR_TYPE": "data", "DEPEND_0": "Epoch", "DISPLAY_TYPE": "time_series"}
    attributes |= {"LABL_PTR_1": f"{name}_labels"} if shape else {"LABLAXIS": name}
    values = np.nan_to_num(variable.values, nan=_FILL[kind]) if kind == "CDF_DOUBLE" else variable.values
    file.write_var(_layout(name, kind, shape), attributes, values)
    if shape:
        labels = [f"{name} {axis}" for axis in "xyzw"[: shape[0]]]
        about = {"FIELDNAM": f"{name}_labels", "CATDESC": f"Components of {name}", "VAR_TYPE": "metadata"}
        layout = _layout(f"{name}_labels", "CDF_CHAR", shape) | {
            "Num_Elements": len(labels[0]),
            "Rec_Vary": False,
        }
        file.write_var(layout, about | {"FORMAT": f"A{len(labels[0])}"}, labels)


def _layout(name: str, kind: str, shape: list[int]) -> dict[str, Any]:
    return {
        "Variable": name,
        "Data_Type": getattr(CDF, kind),
        "Num_Elements": 1,
        "Rec_Vary": True,
        "Dim_Sizes": shape,
        "Compress": 0,
    }
