"""Find an element set that is wrong: it contradicts the sets around it, and the measured field.

A contradiction alone does not say which set is wrong, and after a manoeuvre neither is. The strength of the
field needs no attitude, so it can be tested against each set before anything is estimated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.calibration import FittedTerm
from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.field import field_gcrf
from adcs_ground.errors import InputError
from adcs_ground.rotations import norm
from adcs_ground.time import SECOND, describe

_NEIGHBOURS = 2  # on each side, so that two wrong sets in a row do not vouch for each other
_SIGMAS = 5.0  # of the two sets' usual errors along the track
_LEAST_DEG = 0.5  # a smaller shift changes the field's strength by less than IGRF's own error
_GROSS_DEG = 2.0  # drag can explain a smaller one, which is therefore reported only if the field confirms it
_PROBES, _SAMPLES = 50, 1000
_FEWEST_MINUTES = 5
_CLEARLY_BETTER = 2.0  # a ratio of misfits
_MODEL_ERROR_UT = 0.1
_BIAS_UT, _STRETCH = 20.0, 0.05  # the prior sigmas without a calibration
_AGED_BIAS_UT, _AGED_STRETCH = 0.5, 0.003  # how far a calibration may have moved since it was made
_STILL_FITS = 1.5  # the most by which a calibration that still holds may raise the misfit


@dataclass(frozen=True)
class FieldReadings:
    times: Times
    values: Floats
    """(N, 3), tesla, in body axes as they were stated."""
    calibration: Mapping[str, FittedTerm] = field(default_factory=dict)
    """The sensor's terms from an earlier run. Without them, a bias can imitate a wrong orbit for an hour."""


@dataclass(frozen=True)
class Dispute:
    """A set that is in use, and those around it."""

    chosen: ElementSet
    times: Times
    """Some of the times at which it is used."""
    neighbours: Sequence[ElementSet]
    against: dict[ElementSet, float]
    """The neighbours that contradict it, and by how many degrees of the orbit."""


def disputes(history: ElementHistory, times: Times) -> list[Dispute]:
    """One for each set that is used at these sorted `times` and that a neighbour contradicts."""
    found = []
    for chosen, own_times in history.times_by_set(times).items():
        place, probes = history.given.index(chosen), _thinned(own_times, _PROBES)
        around = history.given[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
        apart = {other: _contradiction_deg(chosen, other, probes) for other in around if other != chosen}
        if against := {other: angle for other, angle in apart.items() if angle > 0}:
            found.append(Dispute(chosen, probes, [other for other in apart if apart[other] >= 0], against))
    return found


def screened(history: ElementHistory, times: Times, readings: FieldReadings | None) -> ElementHistory:
    """Pass over the sets that are shown to be wrong at these times.

    Args:
        history: All the sets.
        times: The sorted times of the telemetry.
        readings: A magnetometer's, if there is one.

    Returns:
        The history without those sets. Its `contradictions` name them, and the disputes that stay undecided.
    """
    passed_over: list[str] = []
    while True:
        undecided = []
        for dispute in disputes(history, times):
            ratios = _misfit_ratios(dispute, readings)
            if reason := _reason_to_pass_over(dispute, ratios):
                passed_over.append(f"{_named(dispute.chosen)} was passed over. {reason}")
                history = ElementHistory([other for other in history.given if other != dispute.chosen])
                break
            if _is_undecided(dispute, ratios):
                undecided.append(dispute)
        else:
            return ElementHistory(history.given, (*passed_over, *map(_doubt, undecided[:1])))


def _reason_to_pass_over(dispute: Dispute, ratios: dict[ElementSet, float]) -> str | None:
    """`ratios` are the chosen set's misfit to the field over that of each set that contradicts it."""
    best = max(ratios, key=ratios.__getitem__)
    if ratios[best] > _CLEARLY_BETTER:
        return (
            f"It is {dispute.against[best]:.1f}° of the orbit from the set of {describe(best.epoch)}, which "
            f"fits the measured field {ratios[best]:.0f} times better."
        )
    gross = [other for other, angle in dispute.against.items() if angle > _GROSS_DEG]
    before = [other for other in gross if other.epoch <= dispute.chosen.epoch][-1:]
    after = [other for other in gross if other.epoch > dispute.chosen.epoch][:1]
    is_surrounded = before and after and _contradiction_deg(before[0], after[0], dispute.times) == 0
    if is_surrounded and ratios[best] > 1 / _CLEARLY_BETTER:
        return (
            f"It is {dispute.against[after[0]]:.1f}° of the orbit from the sets before and after it, which "
            "agree with each other."
        )
    return None


def _is_undecided(dispute: Dispute, ratios: dict[ElementSet, float]) -> bool:
    has_support = len(dispute.neighbours) > len(dispute.against)
    return not has_support and any(
        angle > _GROSS_DEG and ratios[other] > 1 / _CLEARLY_BETTER for other, angle in dispute.against.items()
    )


def _doubt(dispute: Dispute) -> str:
    other = max(dispute.against, key=dispute.against.__getitem__)
    return (
        f"{_named(dispute.chosen)} is {dispute.against[other]:.1f}° of the orbit from the set of "
        f"{describe(other.epoch)}, and no measured field shows which is right. The nearest in time was used. "
        "Unless the spacecraft manoeuvred between them, remove the wrong one."
    )


def _named(element_set: ElementSet) -> str:
    place = f" ({PurePosixPath(element_set.origin).name})" if element_set.origin else ""
    return f"The element set of {describe(element_set.epoch)}{place}"


def _contradiction_deg(first: ElementSet, second: ElementSet, times: Times) -> float:
    """Their largest distance, as an angle at the Earth's centre.

    It is 0 if their usual errors explain it, and NaN if SGP4 fails.
    """
    try:
        state, other = first.teme_state(times), second.teme_state(times)
    except InputError:
        return np.nan
    distance = norm(state[:, :3] - other[:, :3])
    sigma_s = np.hypot(*(ElementHistory([own]).along_track_sigma(times) for own in (first, second)))
    angle_deg = np.degrees(2 * np.arcsin(np.minimum(distance / norm(state[:, :3]) / 2, 1)))
    is_beyond = (distance > _SIGMAS * sigma_s * norm(state[:, 3:])) & (angle_deg > _LEAST_DEG)
    return float(angle_deg.max()) if is_beyond.any() else 0.0


def _misfit_ratios(dispute: Dispute, readings: FieldReadings | None) -> dict[ElementSet, float]:
    """Each is 1 where there are too few readings to tell."""
    unknown = dict.fromkeys(dispute.against, 1.0)
    if readings is None:
        return unknown
    rows = np.flatnonzero((readings.times >= dispute.times[0]) & (readings.times <= dispute.times[-1]))
    rows = _thinned(rows, _SAMPLES)
    times, values_ut = readings.times[rows], readings.values[rows] * 1e6
    if len(np.unique(times // (60 * SECOND))) < _FEWEST_MINUTES:
        return unknown
    models = {
        member: norm(field_gcrf(times, ElementHistory([member]).state(times)[0])) * 1e6
        for member in (dispute.chosen, *dispute.against)
    }
    misfits = {
        member: _misfit_ut(times, model, values_ut, _BIAS_UT, _STRETCH) for member, model in models.items()
    }
    if calibrated := _calibrated(values_ut, readings.calibration):
        closer = {member: _misfit_ut(times, model, *calibrated) for member, model in models.items()}
        misfits = closer if min(closer.values()) < _STILL_FITS * min(misfits.values()) else misfits
    return {other: misfits[dispute.chosen] / misfits[other] for other in dispute.against}


def _calibrated(values_ut: Floats, terms: Mapping[str, FittedTerm]) -> tuple[Floats, float, float] | None:
    """The readings after an earlier calibration, and the sigmas of the bias (µT) and the stretch."""
    bias, stretch = terms.get("bias"), terms.get("stretch")
    if bias is None or stretch is None or (bias.value.shape, stretch.value.shape) != ((3,), (6,)):
        return None
    matrix = np.eye(3) + stretch.value[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return (
        (values_ut - bias.value * 1e6) @ np.linalg.pinv(matrix),
        float(np.hypot(bias.sigma.max() * 1e6, _AGED_BIAS_UT)),
        float(np.hypot(stretch.sigma.max(), _AGED_STRETCH)),
    )


def _misfit_ut(times: Times, model: Floats, readings_ut: Floats, bias_ut: float, stretch: float) -> float:
    """The rms difference of the measured strength from the `model`'s, less a fitted bias and stretch.

    The squared strength is linear in ten functions of those two, whose prior sigmas follow from `bias_ut`
    and `stretch`. Each minute counts by its median, so that noise and spikes count for little.
    """
    priors = np.r_[np.full(3, 2 * stretch), np.full(3, 4 * stretch), np.full(3, 2 * bias_ut), 3 * bias_ut**2]
    products = readings_ut[:, [0, 1, 2, 0, 0, 1]] * readings_ut[:, [0, 1, 2, 1, 2, 2]]
    jacobian = np.c_[products, readings_ut, np.ones(len(times))] * priors / (2 * model[:, None])
    excess = (norm(readings_ut) ** 2 - model**2) / (2 * model)
    residuals = excess
    for _ in range(10):  # iteratively reweighted, with Cauchy's loss
        variance = np.median(residuals**2) * 2.2 + _MODEL_ERROR_UT**2
        weighted = jacobian.T / (variance + residuals**2 / 9)
        residuals = excess - jacobian @ np.linalg.solve(weighted @ jacobian + np.eye(10), weighted @ excess)
    minutes = np.split(residuals, np.flatnonzero(np.diff(times // (60 * SECOND))) + 1)
    return float(np.sqrt(np.mean([np.median(minute) ** 2 for minute in minutes]) + _MODEL_ERROR_UT**2))


def _thinned(values: Times, most: int) -> Times:
    """At most `most` of the values, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).astype(int))]
