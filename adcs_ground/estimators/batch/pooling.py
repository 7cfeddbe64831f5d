"""One report from those of several windows, each of which was fitted by itself."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from adcs_ground.estimators.coverage import limits_of_coverage, other_warnings
from adcs_ground.findings import Finding
from adcs_ground.fit import FitReport, Residuals, SensorHealth
from adcs_ground.history import AttitudeHistory, Quality
from adcs_ground.sensors.base import Sensor, end_to_end
from adcs_ground.statistics import runs_of
from adcs_ground.time import describe


def pooled_report(parts: Sequence[AttitudeHistory]) -> FitReport:
    """The `parts` follow one another, and hold only the rows that they publish.

    The calibrations cannot be averaged, because their terms and reference points differ. The report takes the
    calibration, the optics and the clock from one window. That is the latest which has at least half as many
    good rows as the best window, or else half as many rows with an attitude.
    """
    reports, known = [part.fit for part in parts], [int(part.known.sum()) for part in parts]
    good = [np.count_nonzero(part.quality == Quality.GOOD) for part in parts]
    counts = np.array(good if any(good) else known)
    chosen = parts[np.flatnonzero(2 * counts >= counts.max())[-1]]
    note = f"The data were fitted in {len(parts)} windows."
    if chosen.fit.calibration:
        note += (
            f" The calibration, the clock and the optics in this product are those of the window "
            f"{_span(chosen, chosen)}. To get a calibration for each day, use `adcs-ground update`."
        )
    # A finding for a whole window stands once, in the words of the latest window that has it.
    dated = (_dated(found, part) for part in parts for found in part.fit.findings)
    findings = {(found.kind, found.subject, found.start): found for found in dated}.values()
    names = list(chosen.fit.residuals)
    residuals = {name: _residuals([one.residuals[name] for one in reports]) for name in names}
    return replace(
        chosen.fit,
        residuals=residuals,
        calibrated_sensors=_calibrated_sensors(reports, chosen.fit, residuals),
        warnings=(*(found.message for found in findings), *_dated_warnings(parts), note),
        findings=tuple(findings),
        health={name: _health([one.health[name] for one in reports], known) for name in names},
        troubles=tuple(stretch for part in parts for stretch in limits_of_coverage(part)),
    )


def _dated(finding: Finding, part: AttitudeHistory) -> Finding:
    """Each window has moved the orbit by its own amount."""
    if finding.kind != "moved_orbit":
        return finding
    message = f"For the data {_span(part, part)}: {finding.message}"
    return replace(finding, message=message, start=int(part.times[0]), stop=int(part.times[-1]))


def _span(first: AttitudeHistory, last: AttitudeHistory) -> str:
    return f"from {describe(first.times[0])} to {describe(last.times[-1])}"


def _dated_warnings(parts: Sequence[AttitudeHistory]) -> Iterator[str]:
    """Add the dates to each warning that only some of the windows give."""
    found = {finding.message for part in parts for finding in part.fit.findings}
    given = [[text for text in other_warnings(part.fit) if text not in found] for part in parts]
    for text in dict.fromkeys(text for own in given for text in own):
        gives = np.array([text in own for own in given])
        spans = (_span(parts[run.start], parts[run.stop - 1]) for run in runs_of(gives))
        yield text if gives.all() else f"For the data {', and '.join(spans)}: {text}"


def _residuals(parts: Sequence[Residuals]) -> Residuals:
    times, values, rejected = (
        np.concatenate([getattr(one, name) for one in parts]) for name in ("times", "values", "rejected")
    )
    counts = [np.count_nonzero(np.isfinite(one.values[~one.rejected])) for one in parts]
    sigma = float(
        np.sqrt(np.average([one.sigma**2 for one in parts], weights=counts if any(counts) else None))
    )
    return replace(parts[0], times=times, values=values, rejected=rejected, sigma=sigma)


def _health(parts: Sequence[SensorHealth], rows: Sequence[int]) -> SensorHealth:
    """Each figure is the mean over the windows that have it, weighted by their `rows` with an attitude."""
    figures = {}
    for name in vars(parts[0]):
        values = np.array([getattr(one, name) for one in parts], dtype=float)
        if (weights := np.where(np.isnan(values), 0, rows)).any():
            figures[name] = float(np.average(np.nan_to_num(values), weights=weights))
    return replace(SensorHealth(0.0), **figures)


def _calibrated_sensors(
    reports: Sequence[FitReport], chosen: FitReport, residuals: Mapping[str, Residuals]
) -> tuple[Sensor, ...]:
    """Each sensor has the constants of the `chosen` window, or else those of its longest piece."""
    sensors = []
    for model in chosen.calibrated_sensors:
        every = (one for report in reports for one in report.calibrated_sensors)
        if model.measures and (pieces := [one for one in every if one.name == model.name and len(one.times)]):
            like = model if len(model.times) else max(pieces, key=lambda one: len(one.times))
            sensors.append(replace(end_to_end(like, pieces), sigma=residuals[model.name].sigma))
        else:
            sensors.append(model)
    return tuple(sensors)
