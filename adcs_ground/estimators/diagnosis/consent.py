"""What a run does with a diagnosis. It makes the changes that leave the products' meaning as it is, and stops
for the others."""

from dataclasses import replace

import numpy as np

from adcs_ground.errors import InputError
from adcs_ground.estimators.diagnosis.search import Diagnosis, is_mirror_image
from adcs_ground.findings import CLOCK, OVERRULE, Finding
from adcs_ground.history import AttitudeHistory

_DONE = {
    "offset": "It was taken out.",
    "dead_channel": "That channel was left out.",
    "left_out": "So it was left out.",
    "shift": "The orbit was moved by that much.",
}


def accepted(diagnosis: Diagnosis) -> list[Finding]:
    """Its findings, with those of the changes that a run may make.

    Raises:
        InputError: If a change needs the user's consent. It names every such change, and the remedies.
    """
    if is_mirror_image(diagnosis.changes):
        return [_mirror_image(diagnosis)]
    if not (stopping := [change for change in diagnosis.changes if change.needs_consent]):
        return [*(change.finding(_DONE[change.kind]) for change in diagnosis.changes), *diagnosis.findings]
    first, undecided = stopping[0], diagnosis.alternatives[0] if diagnosis.alternatives else []
    remedies = [
        change.remedy if change is first else f"Also, {change.cause}. {change.remedy}"
        for change in diagnosis.changes
        if change not in undecided
    ]
    place = (
        "orbit" if first.subject == CLOCK else f"sensors.{first.subject}{'.unit' * (first.kind == 'scale')}"
    )
    remedy = " ".join(
        [
            *remedies,
            *([choice_of(diagnosis)] if undecided else []),
            "`adcs-ground diagnose` shows the evidence.",
            OVERRULE,
        ]
    )
    raise InputError(first.cause, remedy, place=place)


def with_offsets_restored(history: AttitudeHistory, diagnosis: Diagnosis) -> AttitudeHistory:
    """The published biases are those of the readings as they were given, so they include what was taken
    out."""
    calibration, biases = dict(history.fit.calibration), dict(history.biases)
    for sensor in diagnosis.observations.sensors:
        name = sensor.name
        for offset in (change.offset for change in diagnosis.changes if change.subject == name):
            if offset is not None and (bias := calibration.get(name, {}).get("bias")):
                offset = sensor.axes_key[1] @ offset
                calibration[name] = {**calibration[name], "bias": replace(bias, value=bias.value - offset)}
                biases |= {
                    key: biases[key] - offset
                    for key in sensor.published_bias({"bias": offset})
                    if key in biases
                }
    return replace(history, biases=biases, fit=replace(history.fit, calibration=calibration))


def choice_of(diagnosis: Diagnosis) -> str:
    """The alternatives in words, and what would decide between them."""
    options = [" ".join(change.remedy for change in description) for description in diagnosis.alternatives]
    if diagnosis.alternatives[0][0].kind == "shift":
        return f"{' '.join(options)} A newer orbit, or the clock's record, would decide."
    either = " Or: ".join(options)
    return (
        f"The data cannot choose. Either: {either} The drawings would decide, or a third sensor, or data in "
        "which the spacecraft turns about other axes."
    )


def _mirror_image(diagnosis: Diagnosis) -> Finding:
    """It never stops a run: a true fit that is stuck can give any lead, and nothing tells that from a
    mirror."""
    (change,) = diagnosis.changes
    message = (
        f"No attitude is given, because the readings of {change.subject} fit best as their own mirror "
        "image, so it could be half a turn wrong. Check the sensor's axes against its drawing: one may be "
        "reversed, or two swapped, and the data cannot tell which. Only if all three are reversed: "
        f"{change.remedy} {OVERRULE}"
    )
    return Finding("axes", change.subject, message, added_sigma=np.pi)
