"""Choose the simplest explanation that fits: one search over conventions, frames, lags and rotations.

Explanations are compared by the Bayesian information criterion. Neighbouring errors are alike, so the data
count as three numbers for each of a few blocks, however many samples there are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.constants import DECISIVE
from adcs_ground.rotations import norm, to_rotvec
from adcs_ground.validation.convention import GROUND, is_beyond_chance, is_clearly_better
from adcs_ground.validation.fitting import (
    BLOCKS,
    SMALLEST_ANGLE,
    estimates,
    fitted,
    is_measured,
    lower_quartile,
    spread,
    with_term,
)
from adcs_ground.validation.lags import ZONES_S, LagSearch, is_likely, nearest_likely_s, search_step_s
from adcs_ground.validation.model import FRAME_ROTATION, FRAME_SIDE, TIMING, Explanation, Samples, Term
from adcs_ground.validation.reference_frames import TURNING_FRAMES, variants_of
from adcs_ground.validation.result import (
    DEFAULT_LIMITS,
    GROUND_SIGMAS,
    NEARLY_ALL,
    Convention,
    acceptable_error,
    rms,
)

_SAMPLES = 400
_NUMBERS = 3 * BLOCKS
_PARAMETER = np.log(_NUMBERS)  # the criterion's charge for one fitted number
_CHOICE = _PARAMETER / 2  # and for one choice among a few, which has nothing to fit
_STRONG = 6.0  # a smaller difference is no strong evidence (Kass and Raftery, JASA 90, 1995, section 3.2)
# These decide only between explanations that the motion cannot tell apart: the more specific comes first.
_ORDER = {Term.MOUNTING: 0.5, Term.LAG: 1.0, Term.TAGS: 1.0, Term.REFERENCE: 1.5, Term.INERTIAL: 2.0}
_OWN_SIGMAS = 2.0  # a constant rotation within so many of our sigmas may be our own error
_RANDOM_ANGLE = np.radians(132)  # the median angle between two random attitudes
_ACCEPTABLE = acceptable_error(DEFAULT_LIMITS)
_NEAR = np.radians(2)  # errors this small need no search: no other convention or distant lag is so near
_OTHER_CONVENTIONS = 2
_BEAM, _ROUNDS = 2, 4  # a round for each of the three kinds of term, and one to simplify
_TOLERANCE = 0.02  # of the errors' scale: it moves the criterion by under a tenth of a parameter
_MOST_SPOILED = 0.02  # of the samples


@dataclass(frozen=True)
class Selection:
    best: Explanation
    alternatives: tuple[Explanation, ...] = ()
    """Those that fit about as well with no more causes, likeliest first."""


def select(samples: Samples) -> Selection:
    """Find the best explanation of these samples. It has no terms if the declaration needs none.

    If some samples have no ground solution at their tags, only the lags that are likely beforehand are tried.
    """
    search = _Search(samples[spread(np.arange(len(samples)), _SAMPLES)])
    for start in search.starts():
        search.consider(start)
    expanded: list[Explanation] = []
    for _ in range(_ROUNDS):
        ranked = [score.explanation for score in search.ranked()]
        # A periodic motion has distant aliases that fit at once, so the simple beginnings are followed too.
        simple = [explanation for explanation in ranked if len(explanation.terms) == 1]
        for leader in ranked[:1] if ranked[0] is search.as_declared else ranked[:_BEAM] + simple[:1]:
            if leader not in expanded:
                expanded.append(leader)
                for neighbour in search.neighbours(leader):
                    search.consider(neighbour)

    def causes(explanation: Explanation) -> int:
        return len(explanation.terms) + (explanation.convention != samples.conventions[0])

    best, *others = search.ranked()
    close = [other.explanation for other in others if other.misfit < best.misfit + _STRONG]
    return Selection(
        best.explanation, tuple(other for other in close if causes(other) <= causes(best.explanation))
    )


def spoils(residuals: Floats, errors: Floats, ground_sigma: Floats) -> bool:
    """Whether an explanation makes right samples wrong. What it removes is then no constant.

    The (N,) angles are those with the explanation, those without it, and our total sigma.
    """
    known = np.isfinite(residuals)
    if not known.any():
        return True
    noise = lower_quartile(residuals[known]) + SMALLEST_ANGLE
    return bool(np.mean((residuals > DECISIVE * (errors + noise + ground_sigma))[known]) > _MOST_SPOILED)


@dataclass(frozen=True)
class _Candidate:
    explanation: Explanation
    angles: Floats
    """Of the residuals, without a constant rotation that may be our own error."""
    noise: float


@dataclass(frozen=True)
class _Score:
    explanation: Explanation
    misfit: float
    criterion: float
    """The misfit and the complexity together."""


class _Search:
    def __init__(self, samples: Samples) -> None:
        self._samples, self._step_s, ground = samples, search_step_s(samples), samples.ground()
        self.as_declared = plain = samples.as_declared
        self._is_compared = bool(np.isfinite(ground.quaternions).all())
        variances = np.nan_to_num(np.einsum("nii->ni", ground.covariance)) * self._is_compared
        self._sigma = np.sqrt(variances.sum(axis=1))
        self._own_rotation = _OWN_SIGMAS * np.sqrt(variances.mean(axis=0))
        self._speed = rms(np.nan_to_num(norm(ground.rates)))
        self._errors = np.nan_to_num(norm(samples.residuals(plain)), nan=_RANDOM_ANGLE)
        self._null = self._candidate(plain) or _Candidate(plain, self._errors, _RANDOM_ANGLE)
        self._candidates, self._tried = {self._key(plain): self._null}, {self._key(plain)}

    def starts(self) -> Iterator[Explanation]:
        declared = self.as_declared.convention
        conventions = [declared]
        if self._is_compared:
            yield from self.neighbours(self.as_declared)
            if np.quantile(self._errors, 1 - _MOST_SPOILED) < _NEAR:
                return
            conventions += self._likely_conventions()
            for convention in conventions[1:]:
                plain = Explanation(convention)
                yield from (plain, with_term(self._samples, plain, Term.MOUNTING))
            # Another order imitates a frame with other axes, so each frame must be tried with those too.
            for convention in self._samples.conventions[1:]:
                yield from self._variants(Explanation(convention))
                if replace(convention, frame=declared.frame) == declared:
                    yield with_term(self._samples, Explanation(convention), Term.REFERENCE)
        for convention in conventions:
            for start, rotation in self._lags.starts(convention):
                if not rotation or (convention == declared and self._is_compared):
                    yield with_term(self._samples, start, rotation) if rotation else start

    def neighbours(self, explanation: Explanation) -> Iterator[Explanation]:
        """Those with one term more or one fewer, with the shortest lag that fits, or with a simpler frame."""
        terms, frame = explanation.terms, explanation.convention.frame
        turns = frame in TURNING_FRAMES
        added = [] if Term.MOUNTING in terms else [Term.MOUNTING]
        if not terms & TIMING:
            added += [Term.LAG, Term.TAGS] if turns else [Term.LAG]
        if not terms & FRAME_SIDE:
            added += [Term.REFERENCE, Term.INERTIAL, Term.AHEAD] if turns else [Term.REFERENCE]
            yield from self._variants(explanation)
        for term in added:
            if self._key(replace(explanation, terms=terms | term)) not in self._tried:
                yield with_term(self._samples, explanation, term)
        yield from (explanation.only(~term) for term in terms)
        yield replace(explanation, lag_s=0.0)
        if turns and terms & FRAME_ROTATION:
            yield with_term(self._samples, explanation.only(~FRAME_ROTATION), Term.AHEAD)

    def consider(self, start: Explanation) -> None:
        if (key := self._key(start)) in self._tried:
            return
        self._tried.add(key)
        explanation = fitted(self._samples, start, start.terms, _TOLERANCE)
        if explanation and (candidate := self._candidate(explanation)):
            earlier = self._candidates.get(key := self._key(explanation))
            if earlier is None or (earlier is not self._null and candidate.noise < earlier.noise):
                self._candidates[key] = candidate

    def ranked(self) -> list[_Score]:
        """By the criterion, best first.

        The misfit is the mean logarithm of the squared residuals, which divergences hardly move. No
        residual counts as smaller than the least noise that any explanation leaves, or than our sigma.
        """
        noise = min(candidate.noise for candidate in self._candidates.values())
        floors = noise**2 + self._sigma**2 + SMALLEST_ANGLE**2
        floor, scores = float(np.sqrt(np.median(floors))), []
        least, misfit, logs = np.inf, 0.0, np.log(self._null.angles**2 + floors)
        # A lag leaves some samples without a prediction. So each explanation is compared, at its own samples,
        # with the best of those that have more. It then gains nothing by leaving out the worst samples.
        for candidate in sorted(self._candidates.values(), key=lambda other: np.isnan(other.angles).sum()):
            own_logs = np.log(candidate.angles**2 + floors)
            own_misfit = misfit + np.nanmean(own_logs - logs)
            score = _NUMBERS * own_misfit + self._complexity(candidate, floor)
            scores.append(_Score(candidate.explanation, _NUMBERS * own_misfit, score))
            if score < least:
                least, misfit, logs = score, own_misfit, np.where(np.isnan(own_logs), logs, own_logs)
        return sorted(scores, key=lambda score: score.criterion)

    @cached_property
    def _lags(self) -> LagSearch:
        return LagSearch(self._samples, likely_only=not self._is_compared)

    def _variants(self, explanation: Explanation) -> Iterator[Explanation]:
        for variant in variants_of(explanation.convention.frame):
            yield replace(explanation, terms=explanation.terms | Term.VARIANT, variant=variant)

    def _likely_conventions(self) -> list[Convention]:
        """Those that are nearest to our attitude as they are, at some lag, or after a constant rotation."""
        others = list(self._samples.conventions[1:])
        few = self._samples[spread(np.arange(len(self._samples)), _SAMPLES // 8)]

        def turned(convention: Convention) -> float:
            explanation = with_term(few, Explanation(convention), Term.MOUNTING)
            return float(np.median(norm(few.residuals(explanation))))

        def plain(convention: Convention) -> float:
            return float(np.median(norm(few.residuals(Explanation(convention)))))

        others.sort(key=plain)
        best = [min(others, key=score) for score in (self._lags.nearness, turned) if others]
        return list(dict.fromkeys([*others[:_OTHER_CONVENTIONS], *best]))

    def _candidate(self, explanation: Explanation) -> _Candidate | None:
        """None if the explanation may be luck, or would make right samples wrong."""
        residuals = self._samples.residuals(explanation)
        angles = norm(residuals)
        if spoils(angles, self._errors, self._sigma) or not self._may_lag(explanation, angles):
            return None
        if explanation.convention != self.as_declared.convention and not self._may_be_read(
            explanation, angles
        ):
            return None
        known = np.isfinite(angles)
        own = np.clip(np.median(residuals[known], axis=0), -self._own_rotation, self._own_rotation)
        angles = norm(residuals - own)
        return _Candidate(explanation, angles, lower_quartile(angles[known]))

    def _may_lag(self, explanation: Explanation, residuals: Floats) -> bool:
        """A long lag leaves samples out, and could then fit by luck. So it must fit closely, and be measured.

        If it leaves most out, it must have been likely beforehand, and remove most of the error by itself.
        """
        samples, lag_s = self._samples, explanation.lag_s
        if abs(lag_s) <= self._step_s:
            return self._is_compared
        tolerated = max(
            NEARLY_ALL * np.median(self._errors), _ACCEPTABLE + GROUND_SIGMAS * np.median(self._sigma)
        )
        if np.nanmedian(residuals) > tolerated:
            return False
        found = estimates(samples, explanation, explanation.terms & ~Term.VARIANT)
        lag = next((found[term] for term in found if term in TIMING), None)
        if lag is None or not is_measured(lag_s, lag):
            return False
        angles = norm(samples.residuals(explanation.only(TIMING)))
        if self._is_compared and np.isnan(angles).mean() < 0.5:
            return True
        suffices = DECISIVE * np.nanmedian(angles) < np.median(self._errors[np.isfinite(angles)])
        return bool(suffices) and is_likely(lag_s, float(lag.sigma[0]), samples)

    def _may_be_read(self, explanation: Explanation, angles: Floats) -> bool:
        """Whether its convention fits beyond chance, either alone or with its terms."""
        as_read = norm(self._samples.residuals(Explanation(explanation.convention)))
        declared, plain, left = (float(np.nanmedian(part)) for part in (self._errors, as_read, angles))
        if is_clearly_better(plain, declared, GROUND):
            return is_beyond_chance(plain, GROUND, self._samples)
        fits = left < NEARLY_ALL * declared
        return fits and is_beyond_chance(left, GROUND, self._samples, forgiving=True)

    def _complexity(self, candidate: _Candidate, floor: float) -> float:
        """A fitted number costs more, the more values it could have had: its size over the least residual."""
        explanation, declared = candidate.explanation, self.as_declared.convention
        terms, sizes = explanation.terms, list[float]()
        if Term.MOUNTING in terms:
            parts = np.abs(to_rotvec(explanation.mounting))
            # A mounting error about one body axis, such as a pitch or the phase of a spin, is one number.
            count = 3 if np.sum(parts > floor / 2 + self._own_rotation) > 1 else 1
            sizes += [float(norm(parts)) / floor] * count
        if terms & FRAME_ROTATION:
            sizes += [float(norm(to_rotvec(explanation.reference))) / floor] * 3
        if Term.AHEAD in terms:
            sizes.append(rms(norm(self._samples.frame_errors(explanation))) / floor)
        likely_s = nearest_likely_s(explanation.lag_s, self._samples)
        if terms & TIMING:
            sizes.append(abs(explanation.lag_s - likely_s) * max(self._speed / floor, 1 / self._step_s))
        choices = sum(value != getattr(declared, key) for key, value in vars(explanation.convention).items())
        choices += explanation.variant.differences if explanation.variant else 0
        numbers = np.sum(_PARAMETER + 2 * np.log1p(sizes))
        if likely_s not in (0, self._samples.late_s):  # one time zone among many
            numbers += 2 * np.log(len(ZONES_S))
        return float(numbers + _CHOICE * choices + sum(_ORDER.get(term, 0.0) for term in terms))

    def _key(self, explanation: Explanation) -> tuple[object, ...]:
        lag = round(explanation.lag_s / (2 * self._step_s))
        return explanation.convention, explanation.terms, explanation.variant, lag
