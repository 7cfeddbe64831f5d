"""What validation finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times

DEFAULT_LIMITS = {
    "rms_deg": 5.0,
    "lag_s": 1.0,
    "mounting_deg": 1.0,
    "diverged_share": 0.01,
    "availability": 0.95,
    "resets": 0,
}
FEWEST_SAMPLES = 10
GROUND_SIGMAS = 3.0
"""How much of a figure may be our own error, in our total sigmas. Averaging does not make it smaller."""
GROUND_SIGMAS_AT_WORST = 5.0
"""The same for single samples: the bound beyond which the benchmarks call an estimator misleading."""
NEARLY_ALL = 0.1
"""An explanation that leaves less than this share of the error's size fits, however large the rest is."""
WORTH_NAMING = 0.25
"""The share of its limit from which a pattern or a wild sample is mentioned."""
Spans = tuple[tuple[int, int], ...]
"""The first and the last time of each."""


def acceptable_error(limits: Mapping[str, float]) -> float:
    """The rms angle that an explanation may leave, in radians. A tight limit does not make it smaller."""
    return float(np.radians(max(limits["rms_deg"], DEFAULT_LIMITS["rms_deg"])))


def rms(angles: Floats) -> float:
    return float(np.sqrt(np.mean(angles**2)))


class Testimony(Enum):
    """What the raw sensors say of the on-board attitude, where it differs from ours."""

    AGAINST = "against"
    """They fit it clearly worse. Also when the reference was not estimated from these sensors."""
    NEITHER = "neither"
    FOR = "for"


@dataclass(frozen=True)
class Convention:
    order: str
    rotates: str
    frame: str

    def changes_from(self, other: "Convention") -> str:
        """The settings that differ, as they are written in a mission file."""
        changed = (f'{key} = "{value}"' for key, value in vars(self).items() if value != getattr(other, key))
        return " and ".join(changed)


@dataclass(frozen=True)
class ConventionCheck:
    declared: Convention
    best: Convention | None
    """None if the data cannot tell."""
    evidence: str = ""
    """What decided: "the ground solution" or "the magnetometer"."""
    declared_deg: float | None = None
    best_deg: float | None = None
    """The median distance from that evidence."""

    @property
    def misdeclared(self) -> bool:
        return self.best is not None and self.best != self.declared


@dataclass(frozen=True)
class Reference:
    """The rotation on the frame's side. Radians."""

    rotation: Floats
    """Its mean, in the axes of the declared frame: on-board = exp(rotation) ⊗ ground."""
    size: float
    """Its rms angle."""
    sigma: float
    cause: str = ""
    """The usual cause that fits, in words."""
    ahead_s: float | None = None
    """How far the on-board orbit is ahead of the orbit files, if that is the cause."""
    is_chosen: bool = True
    """False if the explanation needs no such rotation, which was then only measured."""
    is_match: bool = False
    """A frame with nothing to fit has the very shape and size of the error."""


@dataclass(frozen=True)
class Alignment:
    """on-board(t) = exp(reference) ⊗ ground(t − lag) ⊗ exp(mounting). Radians."""

    mounting: Floats
    mounting_sigma: Floats
    lag_s: float | None = None
    """None where the motion cannot tell a lag from a mounting error, as at rest or in a steady spin."""
    lag_sigma_s: float | None = None
    reference: Reference | None = None
    """None where the motion cannot tell it from a mounting error."""
    time_scale: str = ""
    """The difference of time scales, or the time zone, that equals the lag."""
    alternatives: tuple[str, ...] = ()
    """In words, the other causes that fit as well."""
    explains: bool = False
    """These terms remove most of the error, and what they leave is small."""


@dataclass(frozen=True)
class Comparison:
    """The on-board samples that could be compared, read in the convention that fits best. Radians."""

    times: Times
    errors: Floats
    """(N, 3): the rotation from our attitude to theirs, in body axes."""
    residuals: Floats
    """The same, with the alignment taken out. NaN where we know nothing one lag earlier."""
    ground_sigma: Floats
    """(N, 3)."""
    eclipse: Mask
    diverged: Mask
    disputed: Mask
    """As far from ours as a divergence or an outlier, but the error may be ours."""
    wild: Mask
    """The outliers."""
    departures: Floats
    """(N,): the least of the error as declared, the error as read, and the residual."""


@dataclass(frozen=True)
class Output:
    """What the output shows by itself. The masks have a row for each valid sample."""

    availability: float
    """The share of the time with telemetry in which a valid estimate was sent."""
    availability_since_first: float
    dropouts: Spans
    invalid: int
    """How many samples were sent as invalid, as zeros or as no number."""
    frozen: Mask
    frozen_spans: Spans
    not_unit: Mask
    length_error: float
    """The largest difference of a quaternion's length from 1."""
    late_s: float | None = None
    """How much later than the sensors it begins and ends, where no lag was found to account for that."""


@dataclass(frozen=True)
class Pattern:
    """A drift, an oscillation, or an error tied to eclipses or slews. Radians."""

    kind: str
    size: float
    """The whole change of a drift, an oscillation from peak to peak, or else the rms."""
    least: float
    """The size less what may be our own error."""
    span: tuple[int, int]
    rows: Ints
    """Among the compared samples."""
    errors: Floats
    """(rows, 3): the pattern as rotation vectors in body axes."""
    seconds: float = 0.0
    """The time that a drift takes, or the period of an oscillation."""
    elsewhere: float = 0.0
    """The median error outside the eclipses or the slews."""
    testimony: Testimony = Testimony.NEITHER


@dataclass(frozen=True)
class Validation:
    """A figure is None where it could not be measured."""

    verdict: Literal["pass", "fail", "inconclusive"]
    reasons: tuple[str, ...]
    """Plain sentences, the gravest first."""
    findings: tuple[str, ...]
    """One word for each fault found: see docs/validation.md."""
    limits: dict[str, float]
    samples: int
    convention: ConventionCheck
    comparison: Comparison | None = None
    alignment: Alignment | None = None
    divergences: Spans = ()
    rms_deg: float | None = None
    max_deg: float | None = None
    """These two are of the values as declared, with nothing taken out."""
    residual_rms_deg: float | None = None
    sunlight_rms_deg: float | None = None
    eclipse_rms_deg: float | None = None
    """These three leave out the alignment, the divergences and the outliers."""
    unexplained_deg: float | None = None
    """The rms that is left without everything that has a name."""
    ground_sigma_deg: float | None = None
    rate_rms_deg_s: float | None = None
    within_3_sigma: float | None = None
    """The share of errors that the on-board sigma and ours cover together."""
    rest_within_3_sigma: float | None = None
    """The same share of the residuals."""
    output: Output | None = None
    resets: tuple[int, ...] = ()
    """The time of each."""
    patterns: tuple[Pattern, ...] = ()
    testimony: dict[str, Testimony] = field(default_factory=dict)
    """By the name of the limit, or of the finding, that it bears on."""
