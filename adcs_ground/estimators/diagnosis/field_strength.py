"""The field's strength against IGRF's: a test of the scale, the orbit and the clock that needs no
attitude."""

from dataclasses import dataclass

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Times
from adcs_ground.errors import InputError
from adcs_ground.estimators.diagnosis.changes import Change, offset_change, scale_change
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing
from adcs_ground.findings import OVERRULE, Finding
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.field_strength import fit_magnitude
from adcs_ground.time import SECOND, seconds_since

_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_TIME_ZONES_S = np.arange(-14 * 2, 14 * 2 + 1) * 1800
_HALF_ORBIT_S = np.arange(-3000, 3001, 60)
_FINE_S = np.arange(-40, 41, 2)
_POSSIBLE = (
    0.15,
    30.0,
)  # times the field: a bias may be several times it, but neither cancels it nor is far more


@dataclass(frozen=True)
class _Scaled:
    """The best fit of scale × reading + offset to the strength, in the sensor's own axes."""

    scale: Floats
    offset: Floats
    scatter: float
    """As a share of the field."""


class Strength:
    """Some of one magnetometer's readings, less any stray fields that are known, against an orbit."""

    def __init__(self, observations: Observations, prepared: Prepared) -> None:
        self._observations, self._prepared = observations, prepared
        known = {name: value for name, value in prepared.terms.items() if name not in prepared.measured}
        every = slice(None, None, 1 + len(prepared.wild) // const.DIAGNOSIS_SAMPLES)
        self.sensor: Sensor = prepared.sensor.corrected(known, np.eye(3))[every]
        self._readings = np.asarray(self.sensor.own_readings)
        self._seconds = seconds_since(self.sensor.times, self.sensor.times[0])
        self._stated = norm(observations.references.field_gcrf[observations.epochs_of(self.sensor)])
        self._usual = float(np.median(self._stated))
        self.ratio = float(np.median(norm(self._readings))) / self._usual

    @property
    def is_sound(self) -> bool:
        limit = max(const.SUSPECT_STRENGTH * self._usual, 2 * (self.sensor.sigma or 0.0))
        is_stretched = np.abs(self._prepared.terms.get("stretch", 0.0)).max() > const.WRONG_SCALE
        is_stretched = is_stretched and self._scatter_without_gains() > limit
        return 0.5 < self.ratio < 2 and self._prepared.scatter < limit and not is_stretched

    def _scatter_without_gains(self) -> float:
        """An axis whose reading hardly changes can be given any gain, so a fitted gain alone proves
        nothing."""
        design = np.c_[2 * self._readings / self._usual, np.ones(len(self._readings))]
        excess = (norm(self._readings) ** 2 - self._stated**2) / self._usual**2
        left = excess - design @ np.linalg.lstsq(design, excess)[0]
        return float(np.sqrt(np.mean(left**2))) / 2 * self._usual

    def scatter(self) -> float:
        """At the best scale, as a share of the field."""
        return self._best(self._stated).scatter

    def shift_s(self, is_suspect: bool = False) -> int:
        """The seconds to add to the tags for the strength to fit, or 0 unless some shift clearly does.

        The readings are slid along the orbit, and by the half hours of the time zones. `is_suspect` says
        that the eclipses have shown a shift already, so that a small scatter does not rule one out.
        """
        shortest_s, longest_s = const.SHIFT_SPANS_S
        if (
            len(self._seconds) < const.DIAGNOSIS_SAMPLES / 4
            or not shortest_s <= self._seconds[-1] <= longest_s
        ):
            return 0
        if (declared := self.scatter()) < const.SUSPECT_STRENGTH * (not is_suspect):
            return 0
        # Whatever the calibration, the true strength's square is a quadratic in the readings.
        x = np.c_[self._centred(), np.ones(len(self._seconds))]
        quadratics, _ = np.linalg.qr(
            np.stack([x[:, i] * x[:, j] for i in range(4) for j in range(i + 1)], axis=1)
        )

        def best_of(shifts_s: Times, count: int) -> list[tuple[int, Floats]]:
            times = self.sensor.times[:, None] + shifts_s * SECOND
            strengths = norm(self._observations.environment.at(times.ravel()).field_gcrf).reshape(times.shape)
            left = strengths**2 - quadratics @ (quadratics.T @ strengths**2)
            order = np.argsort(np.median(np.abs(left), axis=0) / np.std(strengths**2, axis=0))
            return [(int(shifts_s[best]), strengths[:, best]) for best in order[:count]]

        try:
            rough = best_of(_HALF_ORBIT_S, 1) + best_of(_TIME_ZONES_S, const.MOST_DESCRIPTIONS)
            shifts = dict([*rough, *(best_of(shift + _FINE_S, 1)[0] for shift, _ in rough[:2])])
        except InputError:  # the orbit does not reach that far
            return 0
        scatter, shift = min((self._best(strengths).scatter, shift) for shift, strengths in shifts.items())
        is_better = (const.TIED_MISFIT if is_suspect else const.DECISIVE) * scatter < declared
        return shift if is_better and abs(shift) >= const.LEAST_SHIFT_S else 0

    def changes(self) -> list[Change]:
        """Of the scale and the offset. Raises `InputError` if the readings are impossible, and nothing mends
        them."""
        best, is_possible = self._best(self._stated), _POSSIBLE[0] < self.ratio < _POSSIBLE[1]
        if best.scatter > const.HOPELESS_STRENGTH or len(self._seconds) < const.LEAST_SAMPLES * is_possible:
            if is_possible:
                return []
            cause, place = (
                f"its readings are {self.ratio:.2g} times the Earth's field",
                f"sensors.{self.sensor.name}.unit",
            )
            raise InputError(cause, f"Check the unit, the fields and the scale. {OVERRULE}", place=place)
        changes = []
        if np.abs(np.log(best.scale)).max() > const.WRONG_SCALE:
            # A smaller factor shrinks the noise too, which is no evidence for it.
            declared = self._fit(np.ones(3), np.zeros(3), self._stated).scatter * min(best.scale.min(), 1)
            if is_possible and const.DECISIVE * best.scatter > declared:
                return []
            changes.append(scale_change(self.sensor, best.scale, _UNITS))
        is_offset = norm(best.offset) > const.FLAW_WIDEST * const.MAGNETOMETER_BIAS_T
        return changes + [offset_change(self.sensor, best.offset, _UNITS)] * bool(is_offset)

    def finding(self) -> Finding | None:
        """Where the strength does not fit, and no change mends it."""
        prepared, sensor = self._prepared, self.sensor
        limit = const.HOPELESS_STRENGTH if sensor.calibrate else const.SUSPECT_STRENGTH
        if prepared.scatter < max(const.DECISIVE * prepared.noise, limit * self._usual):
            return None
        remedy = "Check that the orbit is this spacecraft's, and the clock, the unit and the fields."
        if (
            const.DECISIVE * self.scatter() < (share := prepared.scatter / self._usual)
            and not sensor.calibrate
        ):
            remedy = f"A calibration would mend it: remove `calibrate = false` from sensors.{sensor.name}."
        cause = (
            f"The field strength that {sensor.name} reads is {share:.1%} from IGRF's, so the sigmas are "
            "widened."
        )
        # A wrong orbit turns the field by more than it changes its strength. And with no second direction,
        # the turn about the field is found from small changes of the field, which magnifies its errors.
        is_alone = is_one_direction(seeing(self._observations, self._observations.sensors))
        sigma = share * (const.DECISIVE if share > const.HOPELESS_STRENGTH or is_alone else 1)
        return Finding("strength", sensor.name, f"{cause} {remedy}", added_sigma=sigma)

    def _centred(self) -> Floats:
        """With a size of about 1, and the wildest readings drawn in."""
        offsets = self._readings - np.median(self._readings, axis=0)
        return (offsets / (np.quantile(norm(offsets), const.SETTLED_SHARE) + 1e-300)).clip(-3, 3)

    def _best(self, strengths: Floats) -> _Scaled:
        """From the powers of ten, and from a sphere and an ellipsoid whose equations are linear in their
        terms."""
        powers = [10.0**power for power in range(-12, 13) if 0.3 < self.ratio * 10.0**power < 12]
        fits = [self._fit(np.full(3, factor), np.zeros(3), strengths) for factor in sorted({1.0, *powers})]
        best, x = min(fits, key=lambda fit: fit.scatter), self._centred()
        size = np.quantile(norm(self._readings - np.median(self._readings, axis=0)), const.SETTLED_SHARE)
        for squares in (np.sum(x**2, axis=1, keepdims=True), x**2)[: 2 * (len(x) >= const.LEAST_SAMPLES)]:
            terms = np.linalg.lstsq(np.c_[x, np.ones(len(x)), squares], strengths**2)[0]
            if np.all((curvature := terms[4:] * np.ones(3)) > 0):
                scale = np.sqrt(curvature) / size
                centre = np.median(self._readings, axis=0) - size * terms[:3] / curvature / 2
                fit = self._fit(scale, -scale * centre, strengths)
                best = fit if const.TIED_MISFIT * fit.scatter < best.scatter else best
        return best

    def _fit(self, scale: Floats, offset: Floats, strengths: Floats) -> _Scaled:
        fit = fit_magnitude(self._seconds, scale * self._readings + offset, strengths)
        gains = 1 + fit.stretch[:3]
        return _Scaled(scale / gains, (offset - fit.bias) / gains, fit.scatter / self._usual)
