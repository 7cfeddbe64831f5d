"""A reason for the verdict, and those that the on-board output gives by itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from adcs_ground.time import SECOND, describe
from adcs_ground.validation.result import Spans, Validation

_FULLY_AVAILABLE = 0.99
FEWEST_DAMAGED = 3
"""Fewer bad samples may have been damaged in the downlink."""
SIGMAS_TO_SPARE = 2.0
MAY_BE_OURS = "the sensors do not show that the error is its own, so it may be ours"


class Weight(IntEnum):
    FAILS = 0
    UNDECIDED = 1
    NOTED = 2


@dataclass(frozen=True)
class Reason:
    weight: Weight
    text: str
    finding: str = ""


def output_faults(figures: Validation) -> Iterator[Reason]:
    output, limits = figures.output, figures.limits
    assert output is not None
    tolerated = limits["diverged_share"]
    if output.frozen.any():
        share = output.frozen.mean()
        yield Reason(
            Weight.FAILS if share > tolerated else Weight.NOTED,
            f"Its output was frozen {_how_often(output.frozen_spans)}: {share:.1%} of its samples repeat the "
            f"one before, against a limit of {tolerated:.1%}.",
            "frozen",
        )
    if output.dropouts and output.availability < max(limits["availability"], _FULLY_AVAILABLE):
        short, late = (
            share < limits["availability"] for share in (output.availability, output.availability_since_first)
        )
        invalid = f" {output.invalid:,} samples were sent as invalid." if output.invalid else ""
        start = (
            " Most of that is before its first sample: leave it out with --start."
            if short and not late
            else ""
        )
        yield Reason(
            Weight.NOTED if not short else Weight.FAILS if late else Weight.UNDECIDED,
            f"It dropped out {_how_often(output.dropouts)}, while telemetry was received. Its "
            f"availability is {output.availability:.1%}, against a limit of {limits['availability']:.1%}."
            f"{invalid}{start}",
            "dropout",
        )
    if output.late_s:
        when = f"{abs(output.late_s):,.0f} s {'after' if output.late_s > 0 else 'before'}"
        text = f"Its samples begin and end about {when} those of the sensors. Check its time tags."
        yield Reason(Weight.UNDECIDED, text)
    if count := len(figures.resets):
        often = "once," if count == 1 else f"{count:,} times, first"
        yield Reason(
            Weight.FAILS if count > limits["resets"] else Weight.NOTED,
            f"It was reset {often} at {describe(figures.resets[0])}: "
            f"its attitude jumped as if it had started again. The limit is {limits['resets']:g}.",
            "reset",
        )
    if count := int(output.not_unit.sum()):
        share = output.not_unit.mean()
        yield Reason(
            Weight.FAILS if share > tolerated and count >= FEWEST_DAMAGED else Weight.NOTED,
            f"Its quaternion is not of unit length, by up to {100 * output.length_error:.3g}%, in "
            f"{count:,} of its samples: {share:.1%}, against a limit of {tolerated:.1%}.",
            "norm",
        )


def _how_often(spans: Spans) -> str:
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    count = "once," if len(spans) == 1 else f"{len(spans):,} times, longest"
    return f"{count} for {(stop - start) / SECOND:,.0f} s from {describe(start)}"
