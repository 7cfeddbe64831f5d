"""How the on-board quaternion can differ from our attitude by something constant.

With F the attitude of the on-board frame in GCRF, and g our attitude, the quaternion that is sent is

    reference ⊗ F(t + ahead)⁻¹ ⊗ g(t − lag) ⊗ mounting.

An explanation says how to read the four numbers, and which of these terms are present.
"""

from dataclasses import dataclass, field, replace
from enum import Flag as Bits
from enum import auto

import numpy as np

from adcs_ground.arrays import Floats, Ints, Mask, Times
from adcs_ground.conventions import to_body_to_frame
from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.rotations import (
    apply_inverse,
    conjugate,
    difference,
    from_rotvec,
    multiply,
    to_matrix,
    to_rotvec,
)
from adcs_ground.time import SECOND
from adcs_ground.validation.reference_frames import TURNING_FRAMES, Frames, Variant
from adcs_ground.validation.result import Convention

_WORST_GROUND_SIGMA_DEG = 10.0


class Term(Bits):
    MOUNTING = auto()
    LAG = auto()
    """The attitude is from an earlier moment, but the frame is from the moment of the tag."""
    TAGS = auto()
    """The attitude and the frame are both from an earlier moment."""
    REFERENCE = auto()
    """A rotation that is constant in the axes of the on-board frame."""
    INERTIAL = auto()
    """A rotation that is constant in GCRF, where the on-board frame turns."""
    AHEAD = auto()
    """The frame is from a later moment: the on-board orbit, or the Earth's rotation, is ahead."""
    VARIANT = auto()
    """The frame is another one."""


NO_TERMS = Term(0)
TIMING = Term.LAG | Term.TAGS
FRAME_ROTATION = Term.REFERENCE | Term.INERTIAL
FRAME_SIDE = FRAME_ROTATION | Term.AHEAD | Term.VARIANT


def _identity() -> Floats:
    return np.array([0.0, 0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Explanation:
    convention: Convention
    terms: Term = NO_TERMS
    mounting: Floats = field(default_factory=_identity)
    lag_s: float = 0.0
    reference: Floats = field(default_factory=_identity)
    ahead_s: float = 0.0
    variant: Variant | None = None

    def only(self, terms: Term) -> "Explanation":
        """Return it without its other terms."""
        terms &= self.terms
        return Explanation(
            self.convention,
            terms,
            self.mounting if Term.MOUNTING in terms else _identity(),
            self.lag_s if TIMING & terms else 0.0,
            self.reference if FRAME_ROTATION & terms else _identity(),
            self.ahead_s if Term.AHEAD in terms else 0.0,
            self.variant if Term.VARIANT in terms else None,
        )

    def moved(self, term: Term, step: Floats) -> "Explanation":
        """Return it after a step in one term, in the order of that term's columns of the Jacobian."""
        if term is Term.MOUNTING:
            return replace(self, mounting=multiply(self.mounting, from_rotvec(step)))
        if term in FRAME_ROTATION:
            return replace(self, reference=multiply(from_rotvec(step), self.reference))
        if term in TIMING:
            return replace(self, lag_s=self.lag_s + float(step[0]))
        return replace(self, ahead_s=self.ahead_s + float(step[0])) if term is Term.AHEAD else self


def trusted(ground: AttitudeHistory) -> Mask:
    """The rows of our attitude that are sure enough to judge by."""
    doubted = ground.flags & (Flag.LARGE_RESIDUALS | Flag.AMBIGUOUS) != 0
    return ground.known & ~doubted & ~(ground.total_sigma_deg > _WORST_GROUND_SIGMA_DEG)


def trusted_at(history: AttitudeHistory, times: Times) -> AttitudeHistory:
    """Our attitude at these times, with NaN for the quaternions that are not trusted."""
    ground = history.at(times)
    return replace(ground, quaternions=np.where(trusted(ground)[:, None], ground.quaternions, np.nan))


@dataclass(frozen=True)
class Samples:
    """On-board samples, and what an explanation predicts for them. A prediction is NaN where ours is."""

    history: AttitudeHistory
    frames: Frames
    times: Times
    values: Floats
    conventions: tuple[Convention, ...]
    """The ways in which the values may be read. The declared one is first."""
    late_s: float = 0.0
    """How much later than the sensors the estimate begins and ends: a lag that is likely beforehand."""
    _grounds: dict[int, AttitudeHistory] = field(default_factory=dict, init=False)
    _attitudes: dict[tuple[str | Variant, int], Floats] = field(default_factory=dict, init=False)

    def __getitem__(self, rows: Ints | Mask) -> "Samples":
        return replace(self, times=self.times[rows], values=self.values[rows])

    def __len__(self) -> int:
        return len(self.times)

    @property
    def as_declared(self) -> Explanation:
        return Explanation(self.conventions[0])

    def only_as_declared(self) -> "Samples":
        return replace(self, conventions=self.conventions[:1])

    def ground(self, lag_s: float = 0.0) -> AttitudeHistory:
        if (lag := round(lag_s * SECOND)) not in self._grounds:
            self._grounds[lag] = trusted_at(self.history, self.times - lag)
        return self._grounds[lag]

    def frame(self, frame: str | Variant, ahead_s: float = 0.0) -> Floats:
        if (key := (frame, round(ahead_s * SECOND))) not in self._attitudes:
            evaluate = self.frames.on_trial if ahead_s else self.frames.to_gcrf
            self._attitudes[key] = evaluate(frame, self.times + key[1])
        return self._attitudes[key]

    def sent(self, convention: Convention) -> Floats:
        """(N, 4): their attitude, from the body to the on-board frame."""
        return to_body_to_frame(self.values, order=convention.order, rotates=convention.rotates)

    def sending(self, body_to_frame: Floats) -> "Samples":
        """The samples that have this attitude, and can be read only as declared."""
        declared = self.conventions[0]
        quaternions = body_to_frame if declared.rotates == "body_to_frame" else conjugate(body_to_frame)
        values = quaternions[:, ["xyzw".index(part) for part in declared.order]]
        return replace(self, values=values).only_as_declared()

    def in_gcrf(self, convention: Convention, quaternions: Floats | None = None) -> Floats:
        """(N, 4): their attitude, or these quaternions to the on-board frame, from the body to GCRF."""
        return multiply(
            self.frame(convention.frame), self.sent(convention) if quaternions is None else quaternions
        )

    def predicted(self, explanation: Explanation) -> Floats:
        """(N, 4), from the body to the on-board frame."""
        attitude = multiply(self.ground(explanation.lag_s).quaternions, explanation.mounting)
        return multiply(self.from_gcrf(explanation), attitude)

    def residuals(self, explanation: Explanation) -> Floats:
        """(N, 3): the rotation from the prediction to their attitude, in body axes."""
        return difference(self.predicted(explanation), self.sent(explanation.convention))

    def from_gcrf(self, explanation: Explanation) -> Floats:
        """(N, 4): the whole of the frame's side, from GCRF to the on-board frame."""
        to_frame = conjugate(self._own_frame(explanation))
        if Term.INERTIAL in explanation.terms:
            return multiply(to_frame, explanation.reference)
        return multiply(explanation.reference, to_frame)

    def frame_errors(self, explanation: Explanation) -> Floats:
        """(N, 3): the rotation that the terms on the frame's side add, in the axes of the declared frame."""
        own = self.from_gcrf(explanation.only(FRAME_SIDE))
        return to_rotvec(multiply(own, self.frame(explanation.convention.frame)))

    def jacobian(self, explanation: Explanation, term: Term) -> Floats:
        """(N, 3, 3) or (N, 3, 1): the change of the prediction with one term, in body axes.

        A variant has no parameter. Its column is for the share of it that is present.
        """
        ground = self.ground(explanation.lag_s)
        if term is Term.MOUNTING:
            return np.broadcast_to(np.eye(3), (len(self), 3, 3))
        to_gcrf = multiply(ground.quaternions, explanation.mounting)
        if term is Term.INERTIAL:
            return to_matrix(multiply(explanation.reference, to_gcrf)).mT
        to_frame = to_matrix(multiply(self.from_gcrf(explanation), to_gcrf))
        if term is Term.REFERENCE:
            return to_frame.mT
        if term is Term.VARIANT:
            return apply_inverse(to_frame, self.frame_errors(explanation))[:, :, None]
        column = -np.nan_to_num(ground.rates) @ to_matrix(explanation.mounting) * (term in TIMING)
        if term is not Term.LAG:
            rate = difference(self._own_frame(explanation), self._own_frame(explanation, 1.0))  # rad/s
            column += apply_inverse(to_frame, rate) * (1 if term is Term.TAGS else -1)
        return column[:, :, None]

    def _own_frame(self, explanation: Explanation, later_s: float = 0.0) -> Floats:
        frame = explanation.convention.frame
        ahead_s = explanation.ahead_s - explanation.lag_s * (Term.TAGS in explanation.terms) + later_s
        return self.frame(explanation.variant or frame, ahead_s * (frame in TURNING_FRAMES))
