"""Guessing the orbit from position fixes in the telemetry."""

import re
from contextlib import suppress

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.environment.ephemeris import states_from_fixes
from adcs_ground.errors import InputError
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.rotations import norm
from pipeline.ingest.drafting.names import groups, label_of, median, numbers, words
from pipeline.ingest.drafting.toml import Entry
from pipeline.ingest.table import Table
from pipeline.mission.units import QUANTITIES, SI

_POSITION = re.compile(r"pos|gps|gnss|ec[ei]f?|itr[fs]|teme|j2000|(^|_)(r|xyz)($|_)|^w$|^sat|^sc")
_VELOCITY = re.compile(r"vel|(^|_)v($|_)")
_FRAMES = {
    "ece?f|itr[fs]|wgs|fixed": "ITRS",
    "teme": "TEME",
    "gcrf|icrf": "GCRF",
    "eci|j2000|eme|inertial": "J2000",
}
_FARTHEST = 5e8  # m, beyond the Moon
_LOWEST_KM = 100
_ROWS_TRIED = 2000


def guess_positions(table: Table, times: Times | None) -> tuple[list[str], list[Entry]] | None:
    """The fields that are used, and the entries of `[orbit]` but its source. `times` are of the rows."""
    names = {name: words(name) for name in table.columns}
    return _cartesian(table, names, times) or _angular(table, names)


def _cartesian(
    table: Table, names: dict[str, str], times: Times | None
) -> tuple[list[str], list[Entry]] | None:
    found = [
        (stem, fields, values)
        for stem, fields in groups(table, names)
        if (values := numbers(table, fields)) is not None and values.shape[1] == 3
    ]
    for stem, fields, values in found:
        size = median(norm(values)[norm(values) > 0])
        fitting = [unit for unit in ("m", "km", "cm") if EARTH_RADIUS < size * SI[unit] < _FARTHEST]
        label = label_of(table, fields[0])
        if (
            not _POSITION.search(stem)
            or re.search("vel|mag|sun|moon|err|sigma", stem)
            or (len(table) and not fitting)
        ):
            continue
        unit = label if label in QUANTITIES["length"] else next(iter(fitting), "m")
        # An orbit's speed is 1 to 11 km/s, which no other vector with such a name has.
        speeds = [
            own
            for name, own, rates in found
            if _VELOCITY.search(name) and 1e3 < median(norm(rates)) * SI[unit] < 1.1e4
        ]
        entries = [
            Entry("fields", fields, "position fixes; or give files in place of this table"),
            *(
                [Entry("velocity_fields", speeds[0], "in the same frame, and unit per second")]
                if speeds
                else []
            ),
            Entry(
                "unit",
                unit,
                f"the positions are about {size:.3g}" if len(table) else "from its label, if any",
            ),
            _frame(stem, values * SI[unit], times),
        ]
        return [*fields, *(speeds[0] if speeds else ())], entries
    return None


def _frame(stem: str, positions: Floats, times: Times | None) -> Entry:
    named = next((frame for pattern, frame in _FRAMES.items() if re.search(pattern, stem)), None)
    if named:
        return Entry("frame", named, "from the names")
    if times is not None:
        rows = np.unique(times, return_index=True)[1]
        rows = rows[np.isfinite(positions[rows]).all(axis=1)][:_ROWS_TRIED]
        rejected = {}
        for frame in ("ITRS", "J2000"):
            with suppress(InputError):
                rejected[frame] = states_from_fixes(times[rows], positions[rows], None, frame)[1]
        if rejected.get("J2000", np.inf) < rejected.get("ITRS", np.inf):
            return Entry("frame", "J2000", "the fixes follow an orbit in an inertial frame; it may be TEME")
    return Entry("frame", "ITRS", "Earth-fixed, as from a GPS receiver")


def _angular(table: Table, names: dict[str, str]) -> tuple[list[str], list[Entry]] | None:
    def first(pattern: str, least: float = -np.inf) -> str | None:
        for name, text in names.items():
            if re.search(f"(^|_)({pattern})($|_)", text) and not re.search(
                "(^|_)(m|mag|qd|sun|station)_", text
            ):
                values = numbers(table, [name])
                if values is not None and not median(values) < least:
                    return name
        return None

    latitude, longitude = first("lat|latitude"), first("lon|long|lng|longitude")
    # An elevation above the horizon is at most 90, and no height of an orbit is so small in any unit.
    radius = first("radius|rmag|r", least=_LOWEST_KM)
    third = radius or first("alt|altitude|height|hgt|h|elev|elevation", least=_LOWEST_KM)
    if not (latitude and longitude and third):
        return None
    size, label = median(numbers(table, [third])), label_of(table, third)
    # No orbit is below 100 km, and few are 100,000 km above.
    unit = label if label in QUANTITIES["length"] else "km" if size < 1e5 else "m"
    is_radius = third == radius
    entries = [
        Entry("fields", [latitude, longitude, third], "position fixes; or give files in place of this table"),
        Entry(
            "coordinates",
            "geocentric" if is_radius else "geodetic",
            f"the third is a {'radius' if is_radius else 'height'}",
        ),
        Entry("unit", unit, f"of the third, which is about {size:.3g}"),
        Entry("frame", "ITRS"),
    ]
    return [latitude, longitude, third], entries
