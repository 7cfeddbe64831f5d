"""What each plot of the report shows. The page escapes a user's names, in titles and in legends."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.fit import Residuals
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import norm, to_matrix
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.spin import Spin
from adcs_ground.validation.result import Comparison
from pipeline.products.report.wording import figure, written_unit
from pipeline.products.run import Run

_MICROTESLA = 1e-6


@dataclass(frozen=True)
class Trace:
    name: str
    times: Times
    values: Floats
    style: str = ""
    """A colour of the page's, by default the next; `rejected` draws crosses."""
    lane: int = 0
    """In a view with a band, its place from the top. Each lane has the same scale."""


@dataclass(frozen=True)
class View:
    name: str
    unit: str
    traces: Sequence[Trace]
    log: bool = False
    band: float | None = None
    """Half the height of a shaded band about zero."""


@dataclass(frozen=True)
class Panel:
    section: str
    title: str
    note: str
    views: Sequence[View]
    """The first is shown, and the others are a click away."""
    shade: str = ""


def panels(run: Run, spin: Spin | None) -> list[Panel]:
    """Those that have something to show."""
    history = run.history
    if len(history) == 0:
        return []
    every = [*([_spin(history, spin)] if spin else []), *_motion(history), *_pointing(run)]
    if run.validation and run.validation.comparison:
        every.append(_onboard(run.validation.comparison))
    cells = {sensor.name for sensor in run.observations.of_type(SolarCells)}
    every += [_residuals(name, each, name in cells) for name, each in history.fit.residuals.items()]
    every += _field_strengths(run)
    return [
        panel for panel in every if any(np.isfinite(trace.values).any() for trace in panel.views[0].traces)
    ]


def _each(names: Sequence[str], times: Times, values: Floats) -> list[Trace]:
    return [Trace(name, times, column) for name, column in zip(names, values.T, strict=True)]


def _motion(history: AttitudeHistory) -> Iterator[Panel]:
    times = history.times
    to_lvlh = to_matrix(history.quaternions_in("LVLH"))
    roll, yaw = np.arctan2(to_lvlh[:, 2, 1], to_lvlh[:, 2, 2]), np.arctan2(to_lvlh[:, 1, 0], to_lvlh[:, 0, 0])
    angles = np.degrees(np.c_[roll, -np.arcsin(to_lvlh[:, 2, 0].clip(-1, 1)), yaw])
    from_nadir = np.degrees(np.arccos(to_lvlh[:, 2].clip(-1, 1)))
    views = [
        View("Axes from nadir", "deg", _each(("+X", "+Y", "+Z"), times, from_nadir)),
        View("Angles in LVLH", "deg", _each(("roll", "pitch", "yaw"), times, angles)),
        View("Quaternion", "body to GCRF", _each("xyzw", times, history.quaternions)),
    ]
    yield Panel("attitude", "Attitude", "", views)
    rates = [View("Rate", "deg/s", _each("xyz", times, np.degrees(history.rates)))]
    yield Panel("attitude", "Rate", "Relative to GCRF, in body axes.", rates)
    sigmas = [
        View("Total", "deg", [Trace("total", times, history.total_sigma_deg, "accent")], log=True),
        View("By body axis", "deg", _each("xyz", times, history.sigma_deg), log=True),
    ]
    yield Panel("attitude", "Uncertainty", "One sigma. Eclipses are shaded.", sigmas, "eclipse")


def _pointing(run: Run) -> Iterator[Panel]:
    for name, found in run.pointing_errors.items():
        traces = [
            Trace("error", run.history.times, found.error_deg, "accent"),
            Trace("our sigma", run.history.times, found.sigma_deg, "muted"),
        ]
        views = [View("Error", "deg", traces, log=True)]
        yield Panel("pointing", f"Pointing error of {name}", "Eclipses are shaded.", views, "eclipse")


def _spin(history: AttitudeHistory, spin: Spin) -> Panel:
    times = history.times
    views = [
        View("Period", "s", [Trace("period", times, spin.period_s, "accent")]),
        View("Axis in GCRF", "unit vector", _each("xyz", times, spin.axis_gcrf)),
        View("Nutation", "deg", [Trace("nutation", times, spin.nutation_deg, "accent")]),
    ]
    return Panel("attitude", "Spin", "", views, "eclipse")


def _onboard(comparison: Comparison) -> Panel:
    times = comparison.times
    ours = Trace("our 3σ", times, 3 * np.degrees(norm(comparison.ground_sigma)), "muted")
    sizes = [
        Trace("as sent", times, np.degrees(norm(comparison.errors)), "warm"),
        Trace("the rest", times, np.degrees(norm(comparison.residuals)), "accent"),
    ]
    views = [
        View("Size", "deg", [*sizes, ours], log=True),
        View("By body axis", "deg", _each("xyz", times, np.degrees(comparison.errors))),
    ]
    note = "“The rest” leaves out lag, mounting and reference. Divergences are shaded red, eclipses grey."
    return Panel("onboard", "On-board error", note, views, "eclipse diverged")


def _residuals(name: str, residuals: Residuals, numbered: bool) -> Panel:
    times, values, rejected = residuals.times, residuals.values / residuals.unit_si, residuals.rejected
    count = values.shape[1]
    names = residuals.labels or (
        tuple("xyz") if count == 3 and not numbered else tuple(f"part {one + 1}" for one in range(count))
    )
    traces = [
        Trace(label, times[shown], column[shown], lane=lane)
        for lane, (label, column) in enumerate(zip(names, values.T, strict=True))
        for shown in [~rejected & np.isfinite(column)]
    ]
    worst = np.nan_to_num(np.abs(values)).argmax(axis=1)
    traces += [
        Trace(f"{label}, rejected", times[shown], values[shown, lane], "rejected", lane)
        for lane, label in enumerate(names)
        if (shown := rejected & (worst == lane)).any()
    ]
    sigma, unit = residuals.sigma / residuals.unit_si, written_unit(residuals.unit)
    note = (
        f"{figure(residuals.rms / residuals.unit_si)} {unit} rms, against {figure(sigma)} expected; "
        f"{rejected.sum():,} of {len(times):,} rejected (×). Each band is three times the expected size."
    )
    return Panel(
        "sensors",
        f"Residuals of {name}",
        note,
        [View(name, unit, traces, band=3 * sigma)],
        "eclipse",
    )


def _field_strengths(run: Run) -> Iterator[Panel]:
    first, last = run.history.times[[0, -1]]
    fit = run.history.fit
    clock = fit.clock if fit.clock and fit.clock.is_corrected else None
    fitted = {sensor.name: sensor for sensor in fit.calibrated_sensors}
    for sensor in run.observations.of_type(Magnetometer):
        if fitted.get(sensor.name, sensor).dead_channels:  # two axes do not give the strength
            continue
        read_at = clock.true_times(sensor.times) if clock else sensor.times
        sources = [("as read", read_at, sensor.values, "warm")]
        if sensor.name in fitted:
            sources.append(("calibrated", fitted[sensor.name].times, fitted[sensor.name].values, "accent"))
        readings = [
            Trace(name, times[shown], norm(values[shown]) / _MICROTESLA, style)
            for name, times, values, style in sources
            if (shown := (times >= first) & (times <= last)).any()
        ]
        if not readings:
            continue
        models = [
            norm(run.observations.environment.at(one.times).field_gcrf) / _MICROTESLA for one in readings
        ]
        excess = [
            replace(one, values=one.values - model) for one, model in zip(readings, models, strict=True)
        ]
        medians = [f"{figure(np.median(np.abs(each.values)))} µT {each.name}" for each in excess]
        views = [
            View("Strength", "µT", [*readings, Trace("IGRF", readings[0].times, models[0], "ink")]),
            View("Less IGRF", "µT", excess),
        ]
        yield Panel(
            "sensors", f"|B| of {sensor.name}", f"From IGRF, in the median: {', '.join(medians)}.", views
        )
