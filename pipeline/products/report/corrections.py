"""Each sensor's correction, as lines of text to copy into flight software."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_DIGITS = 8  # more than single precision holds


def correction_blocks(sensors: Mapping[str, Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """One for each of summary.json's `sensors` that has a correction: its `numbers`, and their `sigmas`."""
    for name, sensor in sensors.items():
        if correction := sensor["correction"]:
            rows = list(_rows(correction))
            yield {
                "sensor": name,
                "correction": correction,
                "numbers": "\n".join(
                    _line(key, value, _DIGITS) for key, value, _ in rows if value is not None
                ),
                "sigmas": "\n".join(_line(key, sigma, 2) for key, _, sigma in rows if sigma is not None),
            }


def _rows(correction: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each number's name, as in summary.json, with its value and its sigma."""
    yield "fields", correction["fields"], None
    for key in ("matrix", "offset", "full_scale"):
        if key in correction:
            yield key, correction[key], correction[f"{key}_sigma"]
    if "normals" in correction:
        yield "normals", correction["normals"], None
        yield "normal_sigma_deg", None, correction["normal_sigma_deg"]
    if heat := correction.get("temperature"):
        yield "temperature.field", heat["field"], None
        yield "temperature.reference", heat["reference"], None
        yield "temperature.offset_per_degree", heat["offset_per_degree"], heat["offset_per_degree_sigma"]
    for number, stray in enumerate(correction.get("stray_fields", ())):
        yield (
            f"stray_fields[{number}].current",
            ": ".join(dict.fromkeys((stray["source"], stray["current"]))),
            None,
        )
        yield (
            f"stray_fields[{number}].offset_per_unit",
            stray["offset_per_unit"],
            stray["offset_per_unit_sigma"],
        )
    if correction["delay_s"] is not None:
        yield "delay_s", correction["delay_s"], correction["delay_sigma_s"]


def _line(key: str, value: Any, digits: int) -> str:
    if np.ndim(value) == 2:
        return "\n".join([f"{key} = [", *(f"  {_written(row, digits)}," for row in value), "]"])
    return f"{key} = {_written(value, digits)}"


def _written(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_written(item, digits) for item in value)}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:z.{digits}g}"
