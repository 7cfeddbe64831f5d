"""The lags that are worth fitting, from seconds to a day, and the time scales that would explain one."""

from collections.abc import Iterator

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import conjugate, dot, multiply, norm, to_rotvec
from adcs_ground.time import SECOND, TAI_MINUS_GPS, TT_MINUS_TAI, to_unix_ns
from adcs_ground.validation.fitting import spread
from adcs_ground.validation.model import NO_TERMS, Explanation, Samples, Term, trusted_at
from adcs_ground.validation.reference_frames import TURNING_FRAMES
from adcs_ground.validation.result import GROUND_SIGMAS, Convention

_ZONE_STEP_S = 1800.0  # most time zones are whole hours, and a few are half hours
ZONES_S = _ZONE_STEP_S * np.array([*range(-28, 0), *range(1, 29), -48, 48])  # up to 14 hours, and a day
LONGEST_SCALE_S = 80.0  # TT less UTC, with room for more leap seconds
_TURN_PER_STEP = np.radians(30)  # a linear step can correct half of this
_LONGEST_STEP_S = 20.0  # a slew takes longer than this
_MOST_STEPS, _PROBES = 500, 32  # steps on each side of zero, and samples: they bound the time of the search
_FEWEST_PROBES = 4
_LATE_STEPS = 8  # around the lateness of the samples, which is known only to their spacing
_FIT_REACH = 3  # steps: two starts so near each other end in the same fit
_LINEAR_ERROR = np.radians(0.5)  # about what a linear correction over half a step leaves
_SHORTER_FIRST = 0.05  # a lag e times as long must fit by 5% better, since a periodic motion fits many
_LATENCY_S = 0.5  # an estimator's own delay may add this much to a difference of time scales
_COINCIDENCE = 0.25  # of the distance between two scales: a wider tolerance would match one by chance
_WIDEST_TOLERANCE_S = (
    _ZONE_STEP_S / 40
)  # either way, so that one random lag in twenty comes so near to a zone


def search_step_s(samples: Samples) -> float:
    """A change of the lag that one fit can cross."""
    speeds = np.nan_to_num(norm(samples.history.rates[samples.history.known]))
    fastest = np.quantile(speeds, 0.9) if len(speeds) else 0.0
    return float(_TURN_PER_STEP / max(fastest, _TURN_PER_STEP / _LONGEST_STEP_S))


def nearest_zone_s(lag_s: float) -> float:
    return round(lag_s / _ZONE_STEP_S) * _ZONE_STEP_S


def nearest_likely_s(lag_s: float, samples: Samples) -> float:
    """The nearest of the lags that are likely beforehand: none, a time zone, and the samples' lateness."""
    return min(nearest_zone_s(lag_s), samples.late_s, key=lambda likely_s: abs(lag_s - likely_s))


def time_scale_words(lag_s: float, sigma_s: float, time: int) -> str:
    """The difference of time scales, or the time zone, that equals this lag at this time. Else empty."""
    zone_s, tolerance_s = nearest_zone_s(lag_s), GROUND_SIGMAS * sigma_s + _LATENCY_S
    scales = _scales_less_utc(time)
    name = min(scales, key=lambda name: abs(scales[name] - abs(lag_s - zone_s)))
    if abs(scales[name] - abs(lag_s - zone_s)) > tolerance_s or tolerance_s > _WIDEST_TOLERANCE_S:
        return ""
    words = [f"{abs(zone_s) / 3600:g} hour{'' if abs(zone_s) == 3600 else 's'}"] if zone_s else []
    if scales[name] and tolerance_s < _COINCIDENCE * scales["GPS"]:
        words.append(f"{name} less UTC ({scales[name]:g} s)")
    return " and ".join(words)


def is_likely(lag_s: float, sigma_s: float, samples: Samples) -> bool:
    """Whether a lag clearly equals one that was likely beforehand. A periodic motion also fits others."""
    tolerance_s = GROUND_SIGMAS * sigma_s + np.median(np.diff(samples.times)) / SECOND
    is_lateness = abs(lag_s - samples.late_s) < tolerance_s and GROUND_SIGMAS * sigma_s < _WIDEST_TOLERANCE_S
    return bool(is_lateness or time_scale_words(lag_s, sigma_s, int(samples.times[0])))


class LagSearch:
    """Our attitude at many lags from a few of the samples.

    The lags are those that are likely beforehand and, unless `likely_only`, a grid around zero.
    """

    def __init__(self, samples: Samples, *, likely_only: bool = False) -> None:
        self._probes = probes = samples[spread(np.arange(len(samples)), _PROBES)]
        self._step_s = search_step_s(samples)
        scales = np.array(list(_scales_less_utc(int(samples.times[0])).values()))
        grid = np.arange(-_MOST_STEPS, _MOST_STEPS + 1) * self._step_s
        zones = np.r_[ZONES_S, [] if likely_only else 0][:, None] + np.r_[scales, -scales]
        late = samples.late_s + grid[_MOST_STEPS - _LATE_STEPS : _MOST_STEPS + _LATE_STEPS + 1]
        lags_s = np.unique(np.r_[zones.ravel(), late if samples.late_s else [], [] if likely_only else grid])
        times = probes.times - np.rint(lags_s[:, None] * SECOND).astype(np.int64)
        inside = np.clip(times, *samples.history.times[[0, -1]])
        overlaps = np.sum(inside == times, axis=1) >= _FEWEST_PROBES
        self._lags_s, self._times = lags_s[overlaps], inside[overlaps]
        self._unlikely_s = np.minimum(np.abs(self._lags_s), np.abs(self._lags_s - samples.late_s))
        ground = trusted_at(samples.history, times[overlaps].ravel())
        self._ground = ground.quaternions.reshape(-1, len(probes), 4)
        self._rates = np.nan_to_num(ground.rates).reshape(-1, len(probes), 3)

    def nearness(self, convention: Convention) -> float:
        """A cost that is low if, read this way, their attitude is near ours at some lag."""
        squares = _squared_angles(self._ground, self._probes.in_gcrf(convention))
        return float(_costs(squares, _TURN_PER_STEP / 2).min(initial=np.inf))

    def starts(self, convention: Convention) -> Iterator[tuple[Explanation, Term]]:
        """Lags from which to start a fit, each with the constant rotation that it needs, if any."""
        probes = self._probes
        sent, frames = probes.sent(convention), {Term.LAG: probes.frame(convention.frame)}
        if convention.frame in TURNING_FRAMES and len(self._lags_s):
            earlier = probes.frames.on_trial(convention.frame, self._times.ravel())
            frames[Term.TAGS] = earlier.reshape(self._ground.shape)
        for term, frame in frames.items():
            inverse = multiply(conjugate(self._ground), frame)
            errors = to_rotvec(body_side := multiply(inverse, sent))
            # A linear step, along our rates, covers the lags between those of the grid.
            squares = np.sum(dot(self._rates, self._rates) * np.isfinite(errors[:, :, 0]), axis=1)
            moved_s = -np.nansum(dot(errors, self._rates), axis=1) / np.maximum(squares, np.finfo(float).tiny)
            moved_s = np.clip(moved_s, -self._step_s / 2, self._step_s / 2)
            for row in self._best(norm(errors + self._rates * moved_s[:, None, None]) ** 2, 2):
                yield Explanation(convention, term, lag_s=float(self._lags_s[row] + moved_s[row])), NO_TERMS
            # A constant rotation on one side makes the errors on that side equal at any two samples.
            for rotation, side in ((Term.MOUNTING, body_side), (Term.REFERENCE, multiply(sent, inverse))):
                for row in self._best(_squared_angles(side, np.roll(side, 2, axis=1)), 1):
                    yield Explanation(convention, term, lag_s=float(self._lags_s[row])), rotation

    def _best(self, squares: Floats, count: int) -> Iterator[int]:
        """The rows of the lowest separate minima."""
        costs = _costs(squares, _LINEAR_ERROR) + _SHORTER_FIRST * np.log1p(self._unlikely_s / self._step_s)
        for _ in range(count):
            if np.isfinite(costs).any():
                yield (row := int(np.argmin(costs)))
                costs[np.abs(self._lags_s - self._lags_s[row]) < _FIT_REACH * self._step_s] = np.inf


def _squared_angles(first: Floats, second: Floats) -> Floats:
    """Between quaternions: exact for small angles, and increasing for all."""
    return 8 * np.abs(1 - np.abs(dot(first, second)))


def _costs(squares: Floats, floor: float) -> Floats:
    """The mean logarithm of (lags, probes) squared angles. Two more of one radian temper a small overlap."""
    known = np.isfinite(squares)
    counts, sums = known.sum(axis=1), np.log(np.where(known, squares + floor**2, 1)).sum(axis=1)
    return np.where(counts >= _FEWEST_PROBES, sums / (counts + _FEWEST_PROBES / 2), np.inf)


def _scales_less_utc(time: int) -> dict[str, float]:
    tai = time - int(to_unix_ns(time))
    scales = {"UTC": 0, "GPS": tai - TAI_MINUS_GPS, "TAI": tai, "TT": tai + TT_MINUS_TAI}
    return {name: offset / SECOND for name, offset in scales.items()}
