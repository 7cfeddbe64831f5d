"""The figures that are followed over a mission, taken from a day's products."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from adcs_ground.history import AttitudeHistory
from pipeline.archive.records import Figures
from pipeline.digest import verdict
from pipeline.products.motion import hours_covered, rate_figures

_POINTING = ("median_deg", "p95_deg", "largest_deg", "median_sigma_deg")


def figures_of(summary: Mapping[str, Any]) -> Figures:
    """From the summary.json of this release."""
    copied = (
        "rows",
        "coverage",
        "hours",
        "median_sigma_deg",
        "rate_deg_s",
        "calibration",
        "calibration_labels",
        "findings",
    )
    errors = {name: (own["error"] or {}).get("all") for name, own in summary["instruments"].items()}
    return Figures(
        **{key: summary[key] for key in copied},
        onboard_rms_deg=(summary["onboard"] or {}).get("rms_deg"),
        verdict=verdict(summary),
        warnings=len(summary["warnings"]),
        noise=summary["residuals"],
        spin_axis_deg=_spin_axis_deg(summary),
        pointing={name: {key: error[key] for key in _POINTING} for name, error in errors.items() if error},
        orbit_contradictions=(summary["provenance"]["orbit"] or {}).get("contradictions", ()),
    )


def completed(figures: Figures, product: Path) -> Figures:
    """With what an earlier release left out of its record, as far as the `product` folder can supply it."""
    more: dict[str, Any] = {"noise": figures.noise or {}, "hours": {}}
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((product / "summary.json").read_bytes())
        more |= {"noise": summary["residuals"], "spin_axis_deg": _spin_axis_deg(summary)}
    with suppress(ValueError):  # the table is missing or damaged
        history = AttitudeHistory.read(product / "attitude.parquet")
        more |= {"hours": hours_covered(history), "rate_deg_s": rate_figures(history)}
    with suppress(ValueError):
        return Figures(**dict(figures) | more)
    return figures.model_copy(update={"hours": {}})


def _spin_axis_deg(summary: Mapping[str, Any]) -> tuple[float, float] | None:
    """The right ascension and declination in the day's latest spin."""
    spins = summary["spin"]
    return (spins[-1]["right_ascension_deg"], spins[-1]["declination_deg"]) if spins else None
