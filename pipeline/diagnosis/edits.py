"""The estimator's changes to the description, as new values for the keys of a mission file."""

from collections.abc import Collection, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.estimators.diagnosis.changes import Change
from adcs_ground.findings import CLOCK, ORBIT
from adcs_ground.sensors.model import AXES
from pipeline.mission import Mission
from pipeline.mission.loading import mission_of
from pipeline.mission.sensors import SensorKeys, SolarCellsKeys
from pipeline.mission.units import SI

Document = dict[str, Any]
"""A mission file, as `tomllib` reads it."""
Key = tuple[str, ...]
_DIGITS = 6  # far finer than any of the figures is known
_JUST_UNDER = 1 - 2e-5  # so that rounding cannot put a saturated reading below its limit


@dataclass(frozen=True)
class Edit:
    """What one change asks of the mission file."""

    cause: str
    """A whole sentence."""
    values: dict[Key, Any]
    """None removes a key."""


def edits_for(
    changes: Sequence[Change],
    document: Document,
    mission: Mission,
    names_units: bool = True,
    fitted: Collection[str] | None = None,
) -> list[Edit]:
    """One edit for each change, in order. A later edit may set a key again.

    Args:
        changes: In the order in which they are made.
        document: The file of the `mission`.
        mission: Gives the folder that the file's paths start from.
        names_units: False writes a wrong unit as a scale, which a table's own label cannot contradict.
        fitted: The sensors that were fitted with the changes, by default all. A shift of the clock is written
            only for their sources, since another source may have a clock of its own.

    Raises:
        InputError: The mission file cannot hold one of the changes.
    """
    edits = []
    for change in changes:
        if change.kind == "shift":
            values = dict(
                _of_a_shift(change, document, mission, mission.sensors if fitted is None else fitted)
            )
        else:
            keys, table = mission.sensors[change.subject], document["sensors"][change.subject]
            own = _of_a_sensor(change, keys, table, names_units)
            values = {("sensors", change.subject, key): value for key, value in own}
        edits.append(Edit(f"{change.cause[0].upper()}{change.cause[1:]}.", values))
        document = edited(document, edits[-1:])
        mission = mission_of(document, mission.path)
    return edits


def edited(document: Document, edits: Sequence[Edit]) -> Document:
    document = deepcopy(document)
    for edit in edits:
        for key, value in edit.values.items():
            table = document
            for name in key[:-1]:
                table = table.setdefault(name, {})
            table[key[-1]] = value
            if value is None:
                del table[key[-1]]
    return document


def _of_a_shift(
    change: Change, document: Document, mission: Mission, fitted: Collection[str]
) -> Iterator[tuple[Key, Any]]:
    if change.subject == ORBIT:
        yield ("orbit", "shift_s"), round(float(mission.orbit_shift_s + change.shift_s), 3)
    if change.subject == CLOCK:
        for name in dict.fromkeys(mission.sensors[sensor].source for sensor in fitted):
            time = mission.sources[name].time
            if (
                "time" not in document["sources"][name]
            ):  # an AEM needs no such table, but a table needs a field
                yield ("sources", name, "time", "field"), time.field
            yield ("sources", name, "time", "offset_s"), round(float(time.offset_s + change.shift_s), 6)


def _of_a_sensor(
    change: Change, keys: SensorKeys, table: Document, names_units: bool
) -> Iterator[tuple[str, Any]]:
    if change.unit and names_units:
        yield "unit", change.unit
    elif change.scale is not None or change.offset is not None:
        yield from _of_the_numbers(change, keys)
    to_body = np.array(keys.to_body or np.eye(3))
    if isinstance(keys, SolarCellsKeys) and (change.turn is not None or change.order):
        normals, live = np.array(table["normals"], dtype=float), np.flatnonzero(keys.is_live)
        if change.order:
            normals[live] = normals[live[list(change.order)]]
        if change.turn is not None:
            normals = normals @ np.linalg.solve(to_body, change.turn @ to_body).T
        yield "normals", _plain(normals.round(_DIGITS))
    elif change.turn is not None:
        yield "to_body", _plain((change.turn @ to_body).round(_DIGITS))
    if change.dead:
        labels = {} if isinstance(keys, SolarCellsKeys) else dict(zip(AXES, keys.labels, strict=True))
        yield "ignore", list(dict.fromkeys([*keys.ignore, *(labels.get(name, name) for name in change.dead)]))


def _of_the_numbers(change: Change, keys: SensorKeys) -> Iterator[tuple[str, Any]]:
    """The stated offset and saturation are in the sensor's unit, so they follow the scale."""
    factor = np.ones(keys.width) if change.scale is None else change.scale
    added = np.zeros(keys.width) if change.offset is None else change.offset / SI[getattr(keys, "unit", "")]
    if change.scale is not None:
        yield "scale", _one_or_each(factor * keys.scale)
    if change.offset is not None or any(keys.offset):
        yield "offset", _one_or_each(factor * keys.offset + added)
    if keys.saturation:
        # One limit serves all the axes both ways. Where it no longer can, cleaning finds the range's ends.
        is_even = not np.ptp(factor) and not added.any()
        yield "saturation", _plain(factor[0] * keys.saturation * _JUST_UNDER) if is_even else None
    if change.unit and (sigma := getattr(keys, "sigma", None)):
        yield "sigma", _plain(sigma * factor[0])


def _one_or_each(numbers: Floats) -> Any:
    return _plain(numbers if np.ptp(numbers) else numbers[0])


def _plain(numbers: Any) -> Any:
    """A whole number has no point, as a person would write it."""
    if np.ndim(numbers):
        return [_plain(part) for part in numbers]
    number = float(f"{numbers:.{_DIGITS}g}")
    return int(number) if number.is_integer() and abs(number) < 10**_DIGITS else number
