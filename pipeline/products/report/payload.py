"""The numbers that the page's script draws: thinned, and packed as base64 arrays."""

from base64 import b64encode
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adcs_ground.arrays import Ints, Times
from adcs_ground.frames import itrs_to_gcrf, lvlh_to_gcrf
from adcs_ground.history import AttitudeHistory, Flag, Quality, gaps
from adcs_ground.pointing import pointing_of
from adcs_ground.rotations import apply_inverse, unit
from adcs_ground.time import to_unix_ns
from pipeline.products.findings import findings_of
from pipeline.products.report.optics import optics_payload
from pipeline.products.report.panels import Panel, Trace, View
from pipeline.products.report.thinning import spans, thin, thinned_line
from pipeline.products.run import Run

_POINTS_IN_ALL = 130_000  # 16 bytes each, beside plotly's 4.8 MB
_POINTS_IN_A_TRACE = 6000
_CROSSES = 150  # in each lane
_SPANS = 1000
_MOMENTS = 2000
_POLAR_SQUEEZE = 0.9933056  # (b/a)² of WGS 84


def payload(run: Run, panels: list[Panel]) -> dict[str, Any]:
    history = run.history
    times = history.times
    traces = sum(
        trace.style != "rejected" for panel in panels for view in panel.views for trace in view.traces
    )
    most = min(_POINTS_IN_A_TRACE, _POINTS_IN_ALL // max(traces, 1))
    diverged = np.array(run.validation.divergences if run.validation else (), dtype=np.int64)
    moments = np.unique(np.linspace(0, len(history) - 1, _MOMENTS).astype(int))
    masks = {grade.name.lower(): history.quality == grade for grade in Quality}
    masks["eclipse"] = history.flags & Flag.ECLIPSE != 0
    return {
        "span": milliseconds(times[[0, -1]]),
        "spans": {name: milliseconds(spans(times, mask, _SPANS)) for name, mask in masks.items()}
        | {"diverged": milliseconds(diverged[:_SPANS])},
        "events": _events(run),
        "panels": [
            {"shade": each.shade.split(), "views": [_view(view, most, history) for view in each.views]}
            for each in panels
        ],
        "moments": _moments(run, history, moments),
        "instruments": [
            _instrument(name, keys.boresight, history[moments]) for name, keys in run.instruments.items()
        ],
        "optics": [optics_payload(one) for one in history.fit.optics.values()],
    }


def milliseconds(times: Times) -> list[Any]:
    return (to_unix_ns(times) // 1_000_000).tolist()


def _events(run: Run) -> list[dict[str, Any]]:
    """The findings that have a time, each with its number in the page's list."""
    return [
        {"number": number, "span": milliseconds(np.array([finding.start, finding.stop]))}
        for number, finding in enumerate(findings_of(run), 1)
        if finding.start is not None and finding.stop is not None
    ]


def _view(view: View, most: int, history: AttitudeHistory) -> dict[str, Any]:
    band = view.band if view.band and np.isfinite(view.band) else None
    return {
        "unit": view.unit,
        "log": view.log,
        "band": band,
        "traces": [_trace(trace, most, history, band is not None) for trace in view.traces],
    }


def _trace(trace: Trace, most: int, history: AttitudeHistory, has_lanes: bool) -> dict[str, Any]:
    if trace.style == "rejected":
        rows = thin(trace.values, _CROSSES)
        times, values = trace.times[rows], trace.values[rows]
    else:
        arcs = history.arc_numbers if trace.times is history.times else 0
        times, values = thinned_line(trace.times, trace.values, most, arcs)
        if len(times) > 1.2 * most:  # each break is a point too
            times, values = thinned_line(trace.times, trace.values, most // 2, arcs)
    return {
        "name": trace.name,
        "style": trace.style,
        "lane": trace.lane * has_lanes,
        "t": _packed_times(times),
        "y": _packed(values),
    }


def _instrument(name: str, boresight: tuple[float, ...], shown: AttitudeHistory) -> dict[str, Any]:
    columns = pointing_of(shown, boresight)
    ground = {key: _packed(columns[f"{key}_deg"]) for key in ("longitude", "latitude")}
    return {"name": name, "boresight": boresight, **ground}


def _moments(run: Run, history: AttitudeHistory, rows: Ints) -> dict[str, str]:
    """For the ground track and the view of the body, which is drawn in LVLH."""
    shown = history[rows]
    references = run.observations.environment.at(shown.times)
    lvlh = lvlh_to_gcrf(references.position_gcrf, references.velocity_gcrf)
    x, y, z = apply_inverse(itrs_to_gcrf(shown.times), references.position_gcrf).T
    pieces = np.cumsum(np.r_[False, gaps(history.times)])[rows]
    return {
        "t": _packed_times(shown.times),
        "body": _packed(shown.quaternions_in("LVLH")),
        "sigma": _packed(shown.total_sigma_deg),
        "sun": _packed(apply_inverse(lvlh, references.sun_gcrf)),
        "field": _packed(apply_inverse(lvlh, unit(references.field_gcrf))),
        "lit": _packed(references.sun_visible),
        "longitude": _packed(np.degrees(np.arctan2(y, x))),
        "latitude": _packed(np.degrees(np.arctan2(z, _POLAR_SQUEEZE * np.hypot(x, y)))),
        "piece": _packed(pieces),
    }


def _packed(values: ArrayLike) -> str:
    return b64encode(np.clip(np.asarray(values), -1e30, 1e30).astype("<f4").tobytes()).decode()


def _packed_times(times: Times) -> str:
    return b64encode((to_unix_ns(times) / 1e6).astype("<f8").tobytes()).decode()
