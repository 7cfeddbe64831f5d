"""A change to the description of the spacecraft, which can be tried on the readings and written as advice."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Times
from adcs_ground.findings import CLOCK, ORBIT, Finding
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Prepared, Sensor
from adcs_ground.time import SECOND


@dataclass(frozen=True, eq=False)
class Change:
    """Its `kind` says which one of the later fields is set."""

    kind: str
    """`scale`, `offset`, `axes`, `order`, `dead_channel`, `left_out` or `shift`."""
    subject: str
    cause: str
    """What the readings show, as a sentence without its capital and its full stop."""
    remedy: str
    """What to write in the mission file, in whole sentences."""
    scale: Floats | None = None
    """(3,): factors on the readings, in the sensor's own axes."""
    unit: str = ""
    """The unit whose change from the stated one is that `scale`, if there is one."""
    offset: Floats | None = None
    """(3,), SI: to be added to the readings, in the sensor's own axes."""
    turn: Floats | None = None
    """(3, 3): from the stated body axes to the true ones. It may mirror."""
    order: tuple[int, ...] = ()
    """For each channel, the channel whose stated axis it has."""
    dead: tuple[str, ...] = ()
    """Among the sensor's `channel_names`."""
    shift_s: float = 0.0
    """To be added to the orbit's shift, or to the clock's tags."""

    @property
    def needs_consent(self) -> bool:
        """Whether it changes what the products mean, so that only the user may make it."""
        return self.kind in ("scale", "axes", "order") or self.subject == CLOCK

    @property
    def is_free(self) -> bool:
        """Whether it has fitted numbers, and is not one of a few choices such as a unit or a swap."""
        is_turned = self.turn is not None and not np.all(self.turn == self.turn.round())
        return is_turned or (self.scale is not None and not self.unit)

    def finding(self, done: str = "") -> Finding:
        message = f"{self.cause[0].upper()}{self.cause[1:]}. {done} {self.remedy}".replace("  ", " ")
        return Finding("moved_orbit" if self.subject == ORBIT else self.kind, self.subject, message.strip())

    def made_to(self, sensor: Sensor) -> Sensor:
        if self.scale is not None or self.offset is not None:
            sensor = sensor.rescaled(self.scale, self.offset)
        if self.unit and self.scale is not None:
            sensor = replace(
                sensor, sigma=sensor.sigma and sensor.sigma * self.scale[0], stated_unit=self.unit
            )
        if self.turn is not None:
            sensor = sensor.turned(self.turn)
        if self.order:
            sensor = sensor.reordered(self.order)
        return sensor.without_channels(self.dead) if self.dead else sensor


def changed(observations: Observations, changes: Iterable[Change]) -> Observations:
    """A sensor that is left out leaves its epochs behind."""
    for change in changes:
        if change.kind == "shift":
            is_clock, shift_s = change.subject == CLOCK, change.shift_s
            observations = (
                observations.shifted(round(shift_s * SECOND))
                if is_clock
                else observations.with_orbit_shift(shift_s)
            )
        elif change.kind == "left_out":
            rest = tuple(sensor for sensor in observations.sensors if sensor.name != change.subject)
            observations = replace(observations, sensors=rest, extra_times=observations.times)
        else:
            observations = observations.with_sensors(
                change.made_to(sensor) if sensor.name == change.subject else sensor
                for sensor in observations.sensors
            )
    return observations


def written(values: Floats) -> str:
    """A number, a vector or a matrix, as a mission file has it."""
    if np.ndim(values):
        return f"[{', '.join(map(written, values))}]"
    return f"{values + 0:.4g}"


def setting(sensor: Sensor) -> str:
    """The line of the mission file that gives the sensor its axes."""
    key, matrix = sensor.axes_key
    return f"sensors.{sensor.name}.{key} = {written(matrix.round(4))}"


def scale_change(sensor: Sensor, scale: Floats, units: dict[str, float]) -> Change:
    """A scale that is nearly that of another of the `units` is taken to be that unit. Three that are nearly
    alike are taken to be one."""
    stated, tolerance = units.get(sensor.stated_unit, np.nan), const.WRONG_SCALE / 2
    misses = {name: scale * stated / size - 1 for name, size in units.items()}
    is_near = (
        name for name, miss in misses.items() if max(np.abs(miss).max(), 2 * abs(miss.mean())) < tolerance
    )
    unit = next(is_near, "")
    if unit or np.ptp(scale) < tolerance * scale.mean():
        scale = np.full(3, units[unit] / stated if unit else scale.mean())
    factor, what = (
        written(scale if np.ptp(scale) else scale[0]),
        "IGRF's field strength" if sensor.senses_attitude else "the turning of the body",
    )
    cause = f"the readings of {sensor.name} match {what} only when multiplied by {factor}"
    remedy = (
        f'Write unit = "{unit}" for {sensor.name}.'
        if unit
        else f"Multiply sensors.{sensor.name}.scale by {factor}."
    )
    return Change("scale", sensor.name, cause, remedy, scale, unit)


def offset_change(sensor: Sensor, offset: Floats, units: dict[str, float]) -> Change:
    """The advice is in the stated unit, if that is among the `units`."""
    name, size = sensor.unit[0].replace("_", "/"), sensor.unit[1]
    own, own_size = (
        (sensor.stated_unit, units[sensor.stated_unit]) if sensor.stated_unit in units else (name, size)
    )
    return Change(
        "offset",
        sensor.name,
        f"the readings of {sensor.name} have an offset of {np.linalg.norm(offset) / size:.3g} {name}",
        f"Add {written(offset / own_size)} {own} to sensors.{sensor.name}.offset.",
        offset=offset,
    )


@dataclass(frozen=True)
class Verdict:
    """How well one description of the spacecraft explains the readings."""

    cost: float
    """−2 log of the marginal likelihood of the readings at `times`. A reading with no attitude counts as
    noise."""
    divisor: float
    """By how much correlated residuals overstate a difference of two costs."""
    times: Times
    is_poor: bool
    """Whether the readings fit worse than sound sensors would."""
    orbit_error_s: float
    """How far the spacecraft is ahead of its orbit, as far as that is not put down to the clock."""
    is_orbit_wrong: bool
    """Whether that is beyond doubt."""
    terms: Mapping[tuple[str, str], Floats]
    """The fitted constants, by their owner and their name."""


Judge = Callable[[Observations, Sequence[Prepared], Times | None, bool], Verdict]
"""Fits the readings at those times, or at some that it chooses. True asks for the whole search, and not a
short one."""


def cost_as_noise(sensor: Sensor, times: Times, channels: Iterable[str] | None = None) -> float:
    """Of its readings at those `times`, if no attitude explains them: each channel is then white noise."""
    rows, own = np.isin(sensor.times, times), sensor.own_readings
    if own is None:  # a direction that may be anywhere has a variance of about a square radian
        return float(rows.sum() * sensor.width)
    own = own[:, np.isin(sensor.channel_names, list(channels or sensor.channel_names))]
    variances = np.fmax(np.nanvar(own, axis=0), (sensor.typical_noise / 100) ** 2)
    return float(np.isfinite(own[rows]).sum(axis=0) @ (1 + np.log(variances)))
