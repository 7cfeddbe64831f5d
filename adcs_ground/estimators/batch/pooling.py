"""One report from those of several windows, each of which was fitted by itself."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from adcs_ground.estimators.coverage import limits_of_coverage, other_warnings
from adcs_ground.fit import FitReport, Residuals, SensorHealth
from adcs_ground.history import AttitudeHistory
from adcs_ground.sensors.base import Sensor, end_to_end
from adcs_ground.time import describe


def pooled_report(parts: Sequence[AttitudeHistory]) -> FitReport:
    """The `parts` follow one another, and hold only the rows that they publish.

    The windows' calibrations have different terms and reference points, so no mean of them would be one. The
    report has that of the latest window which has at least half as many attitudes as the best.
    """
    reports, most = [part.fit for part in parts], max(part.known.sum() for part in parts)
    chosen = next(part for part in reversed(parts) if 2 * part.known.sum() >= most)
    clocks = (report.clock for report in reports if report.clock and report.clock.is_significant)
    note = (
        f"The data were fitted in {len(parts)} windows. The calibration in this product is that of the "
        f"window {_span(chosen)}. For each day's calibration, keep an archive with `update`."
    )
    return replace(
        chosen.fit,
        residuals={
            name: _residuals([one.residuals[name] for one in reports if name in one.residuals])
            for name in _names(one.residuals for one in reports)
        },
        calibrated_sensors=_calibrated_sensors(parts, chosen),
        warnings=(*_dated(parts, [other_warnings(one) for one in reports]), note),
        diagnoses=_dated(parts, [one.diagnoses for one in reports]),
        health={
            name: _health([one.health[name] for one in reports if name in one.health])
            for name in _names(one.health for one in reports)
        },
        clock=next(clocks, chosen.fit.clock),
        troubles=tuple(stretch for part in parts for stretch in limits_of_coverage(part)),
    )


def _names(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _span(part: AttitudeHistory) -> str:
    return f"from {describe(part.times[0])} to {describe(part.times[-1])}"


def _dated(parts: Sequence[AttitudeHistory], texts: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """A warning that only some windows give says which."""
    dated = []
    for text in _names(texts):
        spans = [_span(part) for part, own in zip(parts, texts, strict=True) if text in own]
        dated.append(text if len(spans) == len(parts) else f"{text} This applies {', and '.join(spans)}.")
    return tuple(dated)


def _residuals(parts: Sequence[Residuals]) -> Residuals:
    times, values, rejected = (
        np.concatenate([getattr(one, name) for one in parts]) for name in ("times", "values", "rejected")
    )
    sigma = float(np.sqrt(np.mean([one.sigma**2 for one in parts])))
    return replace(parts[0], times=times, values=values, rejected=rejected, sigma=sigma)


def _health(parts: Sequence[SensorHealth]) -> SensorHealth:
    """Each figure is the mean over the windows that have it."""
    figures = {}
    for name in vars(parts[0]):
        if known := [value for one in parts if (value := getattr(one, name)) is not None]:
            figures[name] = float(np.mean(known))
    return SensorHealth(**figures)


def _calibrated_sensors(parts: Sequence[AttitudeHistory], chosen: AttitudeHistory) -> tuple[Sensor, ...]:
    """Each has the constants of the `chosen` window, if it has readings there. Actuators are never split."""
    pieces: dict[str, list[Sensor]] = {}
    for part in parts:
        for one in (one for one in part.fit.calibrated_sensors if one.measures):
            pieces.setdefault(one.name, []).append(one)
    models = {one.name: one for one in chosen.fit.calibrated_sensors if len(one.times)}
    sensors = (end_to_end(models.get(name, own[-1]), own) for name, own in pieces.items())
    return *sensors, *(one for one in chosen.fit.calibrated_sensors if not one.measures)
