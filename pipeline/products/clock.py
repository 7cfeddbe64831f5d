"""What the products say of the clock that tagged the telemetry."""

from typing import Any

import numpy as np

from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import angle_between, norm
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.time import SECOND, to_iso
from pipeline.products.motion import rate_figures
from pipeline.products.run import Run

_PPM = 1e-6
_MOMENTS = 200  # enough for a median over the orbit


def clock_figures(history: AttitudeHistory) -> dict[str, Any] | None:
    """None if the estimator did not measure the clock."""
    if (clock := history.fit.clock) is None:
        return None
    return {
        "epoch": str(to_iso([clock.start])[0]),
        "offset_s": clock.offset_s,
        "offset_sigma_s": clock.offset_sigma_s,
        "drift_ppm": clock.drift / _PPM,
        "drift_sigma_ppm": clock.drift_sigma / _PPM,
        "steps": [{"time": str(to_iso([since])[0]), "step_s": step_s} for since, step_s in clock.steps],
        "significant": clock.is_significant,
        "times_corrected": clock.is_corrected,
    }


def cost_of_a_second(run: Run) -> dict[str, float | None] | None:
    """What changes in one second, and so what tags that are a second wrong would cost. None with no rows."""
    history, environment = run.history, run.observations.environment
    if not len(history):
        return None
    times = history.times[:: 1 + len(history) // _MOMENTS]
    now, later, rates = environment.at(times), environment.at(times + SECOND), rate_figures(history)
    field_turn_deg = float(np.degrees(np.median(angle_between(now.field_gcrf, later.field_gcrf))))
    return {
        "median_turn_deg": rates["median"],
        "largest_turn_deg": rates["largest"],
        "field_turn_deg": field_turn_deg if run.observations.of_type(Magnetometer) else None,
        "along_track_km": float(np.median(norm(now.velocity_gcrf))) / 1e3,
    }


def correction_note(history: AttitudeHistory) -> str:
    """A sentence in ASCII for a file whose times are not the tags that were sent, and otherwise nothing."""
    figures = clock_figures(history)
    if not figures or not figures["times_corrected"]:
        return ""
    return (
        "Times are corrected for the fitted clock error: the tags were ahead by {offset_s:.6f} s at "
        "{epoch}, and gained {drift_ppm:.4f} ppm.".format(**figures)
    ) + "".join(" They jumped by {step_s:+.6f} s at {time}.".format(**step) for step in figures["steps"])
