"""Why each stretch of a history is not `good`, in words, with what would help."""

from collections import Counter
from dataclasses import replace

import numpy as np

from adcs_ground.arrays import Ints, Mask
from adcs_ground.estimators.grading import LARGE_RESIDUALS, running_misfit
from adcs_ground.fit import FitReport, Stretch
from adcs_ground.history import AttitudeHistory, Flag, Quality
from adcs_ground.rotations import norm

_MOSTLY_NOT_GOOD = "Under half of the rows are good."


def limits_of_coverage(history: AttitudeHistory) -> list[Stretch]:
    """The runs of rows that are not good and have the same reason, in order of time."""
    reasons, numbers = _reasons(history)
    starts = np.flatnonzero(np.diff(numbers, prepend=-2))
    return [
        Stretch(int(history.times[first]), int(history.times[stop - 1]), reasons[numbers[first]])
        for first, stop in zip(starts, [*starts[1:], len(history)], strict=False)
        if numbers[first] >= 0
    ]


def with_coverage_warning(history: AttitudeHistory) -> AttitudeHistory:
    """Warn, with the commonest reason, if the history is mostly not good. An earlier such warning is
    replaced."""
    warnings = other_warnings(history.fit)
    if 2 * np.count_nonzero(history.quality == Quality.GOOD) < len(history):
        reasons, numbers = _reasons(history)
        commonest = reasons[Counter(numbers[numbers >= 0].tolist()).most_common(1)[0][0]]
        if not any(commonest[1:] in text for text in warnings):
            warnings.append(f"{_MOSTLY_NOT_GOOD} {commonest}")
    return replace(history, fit=replace(history.fit, warnings=tuple(warnings)))


def other_warnings(report: FitReport) -> list[str]:
    """The report's warnings, without the one that `with_coverage_warning` adds."""
    return [text for text in report.warnings if not text.startswith(_MOSTLY_NOT_GOOD)]


def _reasons(history: AttitudeHistory) -> tuple[list[str], Ints]:
    """Sentences, and for each row the number of its sentence, or −1 if it is good. The first that applies
    counts."""
    reasons: dict[str, int] = {}
    numbers, unexplained = np.full(len(history), -1), history.quality != Quality.GOOD

    def explain(rows: Mask | bool, reason: str, where: slice = slice(None)) -> None:
        if (chosen := unexplained[where] & rows).any():
            numbers[where][chosen], unexplained[where][chosen] = (
                reasons.setdefault(reason, len(reasons)),
                False,
            )

    def flagged(flag: Flag) -> Mask:
        return history.flags & flag > 0

    for trouble in history.fit.troubles:
        first, stop = np.searchsorted(history.times, [trouble.start, trouble.stop + 1])
        explain(True, trouble.reason, slice(first, stop))
    explain(
        flagged(Flag.FIT_FAILED), "No attitude fits the readings here. Check the sensors' axes and the clock."
    )
    explain(
        flagged(Flag.AMBIGUOUS),
        "Two attitudes fit equally well, and the sigma covers both. More data or another sensor would "
        "decide.",
    )
    for name, residuals in history.fit.residuals.items() if flagged(Flag.LARGE_RESIDUALS).any() else ():
        explain(
            running_misfit(history.times, residuals) > LARGE_RESIDUALS,
            f"The readings of {name} disagree with the attitude by more than their noise. Look for "
            "interference, saturation or a shadow at these times.",
        )
    explain(
        history.known & np.isnan(history.covariance[:, 0, 0]),
        "The attitude came with no sigma. Give its accuracy in the mission file.",
    )
    if (clock := history.fit.clock) and clock.is_corrected:
        explain(
            norm(np.nan_to_num(history.rates, nan=np.pi)) * clock.offset_sigma_s
            > np.radians(history.sigma_limits_deg[0]),
            f"The fitted clock is uncertain by {clock.offset_sigma_s:.2g} s, and the sigma includes the "
            "turn in that time. A longer span or a better orbit would help, or a clock that is known to be "
            "right.",
        )
    if history.fit.diagnoses:
        explain(
            True,
            "The sigma is widened, because the clock, the orbit or a sensor is in doubt. See the warnings.",
        )
    explain(
        flagged(Flag.ECLIPSE),
        "The sigma is too large in the Earth's shadow, where the Sun is hidden. A sensor of the horizon "
        "or the stars would help. So would a gyro or the inertia, if the mission file has none.",
    )
    explain(
        True,
        "The sigma is too large: the measured directions are too few, too close together or not yet "
        "calibrated. A longer span, another sensor or an earlier run's calibration would help.",
    )
    return list(reasons), numbers
