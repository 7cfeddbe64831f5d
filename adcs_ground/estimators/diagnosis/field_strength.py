"""The field's strength against IGRF's: a test of unit, orbit and clock that needs no attitude."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Times
from adcs_ground.errors import InputError
from adcs_ground.estimators.preparation.sensors import is_one_direction, seeing
from adcs_ground.findings import OVERRULE, Finding
from adcs_ground.observations import Observations
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.sensors.field_strength import MagnitudeFit, fit_magnitude
from adcs_ground.time import SECOND, seconds_since

_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_TIME_ZONES_S = np.arange(-14 * 2, 14 * 2 + 1) * 1800
_HALF_ORBIT_S = np.arange(-3000, 3001, 60)
_FINE_S = np.arange(-40, 41, 2)


def check_field_strength(observations: Observations, prepared: Prepared) -> Finding | None:
    sensor, strengths = _sample(observations, prepared)
    usual = float(np.median(strengths))
    ratio = float(np.median(norm(sensor.values))) / usual
    if 0.5 < ratio < 2 and prepared.scatter < max(const.SUSPECT_STRENGTH * usual, 2 * (sensor.sigma or 0.0)):
        return None
    declared = _fit(sensor, 1.0, strengths)
    _check_unit(sensor, strengths, ratio, declared)
    if shift := orbit_shift_s(observations, prepared):
        raise InputError(
            f"the field strength that {sensor.name} reads is that of the orbit about {abs(shift)} s "
            f"{'later' if shift > 0 else 'earlier'}",
            "Either the element set is stale or another object's (check orbit.files and norad_id), or the "
            f"clock is off (add {shift} to the source's time.offset_s). That figure is rough, so take the "
            f"exact one from the clock's record if there is one. {OVERRULE}",
            place="orbit",
        )
    limit = const.HOPELESS_STRENGTH if sensor.calibrate else const.SUSPECT_STRENGTH
    if prepared.scatter < max(const.DECISIVE * prepared.noise, limit * usual):
        return None
    remedy = "Check that the orbit is this spacecraft's, and the clock, the unit and the fields."
    if const.DECISIVE * declared.scatter < prepared.scatter and not sensor.calibrate:
        remedy = f"A calibration would mend it: remove `calibrate = false` from sensors.{sensor.name}."
    share = prepared.scatter / usual
    cause = f"The field strength that {sensor.name} reads is {share:.1%} from IGRF's"
    # A wrong orbit turns the field by more than it changes its strength. And with no second direction, the
    # turn about the field is found from small changes of the field, which magnifies its errors.
    is_magnified = share > const.HOPELESS_STRENGTH or is_one_direction(
        seeing(observations, observations.sensors)
    )
    sigma = share * (const.DECISIVE if is_magnified else 1)
    return Finding(
        "strength", sensor.name, f"{cause}, so the sigmas are widened. {remedy}", added_sigma=sigma
    )


def _sample(observations: Observations, prepared: Prepared) -> tuple[Sensor, Floats]:
    """Some of the readings, less any stray fields that are known, and IGRF's strength at them."""
    sensor = prepared.sensor
    known = {name: value for name, value in prepared.terms.items() if name not in prepared.measured}
    sensor = sensor.corrected(known, np.eye(3))[:: 1 + len(sensor.times) // const.DIAGNOSIS_SAMPLES]
    return sensor, norm(observations.references.field_gcrf[observations.epochs_of(sensor)])


def _fit(sensor: Sensor, factor: float, strengths: Floats) -> MagnitudeFit:
    return fit_magnitude(seconds_since(sensor.times, sensor.times[0]), factor * sensor.values, strengths)


def _check_unit(sensor: Sensor, strengths: Floats, ratio: float, declared: MagnitudeFit) -> None:
    """A bias may be several times the field, but it cannot cancel the field, nor be a hundred times it."""
    place, impossible = f"sensors.{sensor.name}.unit", not 0.15 < ratio < 30
    factors = [10.0**power for power in range(-12, 13) if power and 0.3 < ratio * 10.0**power < 12]
    if not factors:
        if impossible:
            cause = f"its readings are {ratio:.2g} times the Earth's field"
            raise InputError(cause, f"Check the unit, the fields and the scale. {OVERRULE}", place=place)
        return
    fits = {factor: _fit(sensor, factor, strengths) for factor in factors}
    factor = min(fits, key=lambda one: fits[one].cost)
    # A smaller factor shrinks the noise too, which is no evidence for it.
    is_better = const.DECISIVE * fits[factor].scatter / min(factor, 1) < declared.scatter
    fits_well = fits[factor].scatter < const.HOPELESS_STRENGTH * np.median(strengths)
    if impossible and not fits_well:
        raise InputError(
            f"its readings are {ratio:.2g} times the Earth's field",
            f"Check the unit, the fields and the scale. {OVERRULE}",
            place=place,
        )
    if impossible or (is_better and fits_well and len(strengths) > const.LEAST_SAMPLES):
        cause = f"the readings match IGRF's field strength only when multiplied by {factor:g}"
        raise InputError(cause, f"{unit_remedy(sensor, factor, _UNITS)} {OVERRULE}", place=place)


def unit_remedy(sensor: Sensor, factor: float, units: dict[str, float]) -> str:
    wanted = units.get(sensor.stated_unit, np.nan) * factor
    names = [name for name, size in units.items() if np.isclose(size / wanted, 1)]
    return f'Write unit = "{names[0]}".' if names else f"Multiply the sensor's scale by {factor:.4g}."


def orbit_shift_s(observations: Observations, prepared: Prepared) -> int:
    """The seconds to add to the tags for the field's strength to fit, or 0 unless some shift clearly does.

    The readings are slid along the orbit, and by the half hours of the time zones.
    """
    sensor, strengths = _sample(observations, prepared)
    span_s, (shortest_s, longest_s) = np.ptp(sensor.times) / SECOND, const.SHIFT_SPANS_S
    if len(sensor.times) < const.DIAGNOSIS_SAMPLES / 4 or not shortest_s <= span_s <= longest_s:
        return 0
    if (declared := _fit(sensor, 1.0, strengths).scatter) < const.SUSPECT_STRENGTH * np.median(strengths):
        return 0
    # Whatever the calibration, the true strength's square is a quadratic in the readings.
    x = np.c_[
        (sensor.values - np.median(sensor.values, axis=0)) / sensor.values.std(), np.ones(len(sensor.times))
    ]
    quadratics, _ = np.linalg.qr(
        np.stack([x[:, i] * x[:, j] for i in range(4) for j in range(i + 1)], axis=1)
    )

    def best_of(shifts_s: Times) -> tuple[int, Floats]:
        times = sensor.times[:, None] + shifts_s * SECOND
        strengths = norm(observations.environment.at(times.ravel()).field_gcrf).reshape(times.shape)
        left = strengths**2 - quadratics @ (quadratics.T @ strengths**2)
        best = int(np.argmin(np.median(np.abs(left), axis=0) / np.std(strengths**2, axis=0)))
        return int(shifts_s[best]), strengths[:, best]

    try:
        shift, strengths = best_of(best_of(np.r_[_HALF_ORBIT_S, _TIME_ZONES_S])[0] + _FINE_S)
    except InputError:  # the orbit does not reach that far
        return 0
    is_better = const.DECISIVE * _fit(sensor, 1.0, strengths).scatter < declared
    return shift if is_better and abs(shift) >= const.LEAST_SHIFT_S else 0
