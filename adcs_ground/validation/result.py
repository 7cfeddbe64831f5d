"""What validation finds."""

from dataclasses import dataclass
from typing import Literal

from adcs_ground.arrays import Floats, Mask, Times


@dataclass(frozen=True)
class Convention:
    order: str
    rotates: str
    frame: str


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
class Alignment:
    """on-board(t) = ground(t − lag) ⊗ exp(mounting)."""

    mounting: Floats
    mounting_sigma: Floats
    lag_s: float | None
    """None where the motion cannot tell a lag from a mounting error, as at rest or in a steady spin."""
    lag_sigma_s: float | None
    frame_share: float
    frame_share_sigma: float
    """0 if the frame is the one assumed, 1 if TEME and J2000 were taken for each other."""


@dataclass(frozen=True)
class Comparison:
    """The on-board samples that could be compared, read in the convention that fits best. Radians."""

    times: Times
    errors: Floats
    """(N, 3): the rotation from our attitude to theirs, in body axes."""
    residuals: Floats
    """The same, with the lag and the mounting taken out. NaN where we know nothing one lag earlier."""
    ground_sigma: Floats
    """(N, 3)."""
    eclipse: Mask
    diverged: Mask


@dataclass(frozen=True)
class Validation:
    """A figure is None where it could not be measured."""

    verdict: Literal["pass", "fail", "inconclusive"]
    reasons: tuple[str, ...]
    """Plain sentences, the gravest first."""
    findings: tuple[str, ...]
    """One word for each fault found: convention, frame, divergence, lag, mounting, eclipse, rate, sigma."""
    limits: dict[str, float]
    samples: int
    convention: ConventionCheck
    comparison: Comparison | None = None
    alignment: Alignment | None = None
    divergences: tuple[tuple[int, int], ...] = ()
    rms_deg: float | None = None
    max_deg: float | None = None
    """These two are of the values as declared, with nothing taken out."""
    residual_rms_deg: float | None = None
    sunlight_rms_deg: float | None = None
    eclipse_rms_deg: float | None = None
    """These three leave out the lag, the mounting and the divergences."""
    ground_sigma_deg: float | None = None
    rate_rms_deg_s: float | None = None
    within_3_sigma: float | None = None
    """The share of errors that the on-board sigma and ours cover together."""
