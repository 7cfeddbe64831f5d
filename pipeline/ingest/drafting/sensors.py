"""Guessing sensors and units from names, labels and the sizes of the numbers."""

import re
from collections.abc import Iterator

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.rotations import norm
from pipeline.ingest.drafting.attitudes import guess_angles, guess_quaternion
from pipeline.ingest.drafting.names import groups, label_of, median, numbers, words
from pipeline.ingest.drafting.toml import Entry, Guess
from pipeline.ingest.table import Table
from pipeline.mission.units import QUANTITIES, SI

_VECTORS = {  # by type: the table's name, and what its fields tend to be called
    "magnetometer": ("mag", r"mag(?!netor)|mtm|(^|_)(b|tam|fg[ms])($|_)"),
    "gyro": ("gyro", r"gyr|omega|(^|_)(w|rates?|ang_?vel)($|_)"),
    "sun_vector": ("sun", r"sun|(^|_)[fd]ss"),
    "nadir_vector": ("nadir", r"nadir"),
}
_QUANTITY = {"magnetometer": "field", "gyro": "rate"}
_NOT_A_READING = re.compile(
    r"bias|cmd|command|err|model|igrf|ref|temp|sigma|cov|torq|wheel|(^|_)(est|res|resid|d_?b)($|_|im)"
    r"|on_?board_(w|rate|omega)|lvlh|(^|_)(nec|ned|eci|ecef|gse|gsm|teme|j2000)($|_)"
)
_FASTEST_RATE = 1.0  # rad/s: few spacecraft turn faster than this 57 °/s
_CELL = re.compile(r"cell|css|panel|photo|sun|(^|_)pd")
_FACE = re.compile(
    r"(?:^|_)(p|m|n|pos|neg|plus|minus)_?([xyz])(?:$|_)|(?:^|_)([xyz])_?(p|m|n|pos|neg|plus|minus)(?:$|_)"
)
_USUAL_FIELD_T = 35e-6


def guess_channels(table: Table, time_fields: list[str]) -> Iterator[Guess]:
    free = {name: words(name) for name in table.columns if name not in time_fields}
    found = [
        (stem, fields)
        for stem, fields in groups(table, free)
        if not _NOT_A_READING.search(stem)
        or len(fields) == 4
        or np.shape(table.columns[fields[0]])[1:] == (4,)
    ]
    rates = None
    for stem, fields in found:
        values = numbers(table, fields)
        if values is None or not free.keys() >= set(fields):
            continue
        guess = (
            guess_quaternion(stem, fields, values)
            if values.shape[1] == 4
            else _vector(table, stem, fields, values)
        )
        if guess:
            free = {name: text for name, text in free.items() if name not in fields}
            rates = values if guess[0] == "gyro" and rates is None else rates
            yield guess
    if angles := guess_angles(table, free, rates):
        yield angles
    yield from _cells(free)


def _vector(table: Table, stem: str, fields: list[str], values: Floats) -> Guess | None:
    label = label_of(table, fields[0])
    kinds = [
        kind
        for kind, quantity in _QUANTITY.items()
        if label in QUANTITIES[quantity] and label not in ("G", "mG", "rpm")
    ]
    kinds += [kind for kind, (_, pattern) in _VECTORS.items() if re.search(pattern, stem)]
    if not kinds or values.shape[1] != 3:
        return None
    kind = kinds[0]
    entries = [Entry("type", kind, "from the names"), Entry("fields", fields, "in the order x, y, z")]
    if kind not in _QUANTITY:
        if abs(median(norm(values)[norm(values) > 0]) - 1) > 0.2 or _are_cells(fields, values):
            return None
    elif kind == "magnetometer":
        entries += _field_unit(values, label if label in QUANTITIES["field"] else None)
    else:
        entries.append(
            Entry("unit", label, "from its label") if label in QUANTITIES["rate"] else _rate_unit(values)
        )
    turn = Entry(
        "to_body", np.eye(3, dtype=int).tolist(), "if its axes are not the body's", todo=True, needed=False
    )
    return _VECTORS[kind][0], fields, [*entries, turn]


def _are_cells(fields: list[str], values: Floats) -> bool:
    """`sun_mx` may be the cell on the face −X, or a measured vector's x. No cell reads far below zero."""
    return all(_FACE.search(words(name)) for name in fields) and not np.any(values < -0.1)


def _field_unit(values: Floats, label: str | None) -> list[Entry]:
    size = median(norm(values))
    if not size > 0:
        return [Entry("unit", label or "nT", "from its label" if label else "there is nothing to tell by")]
    miss = {name: abs(np.log10(size * SI[name] / _USUAL_FIELD_T)) for name in ("nT", "uT", "mG", "G", "T")}
    likeliest = min(miss, key=miss.__getitem__)
    if not label and miss[likeliest] < 0.8:
        return [
            Entry("unit", likeliest, f"the readings are about {size:.3g}; the Earth's field is 20 to 50 µT")
        ]
    label = label or "nT"
    excess = round(np.log10(size * SI[label] / _USUAL_FIELD_T))
    scale = (
        [Entry("scale", 10.0**-excess, f"the readings are about {size:.3g}, so perhaps counts")]
        if excess
        else []
    )
    return [*scale, Entry("unit", label, "from its label, or after scale")]


def _rate_unit(values: Floats) -> Entry:
    """Small readings suit either unit: a slow turn in rad/s, or a slower one or a bias in deg/s."""
    size = median(norm(values))
    if size > _FASTEST_RATE:
        return Entry("unit", "deg/s", f"the readings are about {size:.3g}, which would be very fast in rad/s")
    why = f"readings of about {size:.3g} could be in either" if size > 0 else "the file does not say which"
    return Entry("unit", "deg/s", f"deg/s or rad/s; {why}", todo=True)


def _cells(names: dict[str, str]) -> Iterator[Guess]:
    cells = {
        name: _FACE.search(text)
        for name, text in names.items()
        if _CELL.search(text) and not _NOT_A_READING.search(text)
    }
    normals = {}
    for name, face in cells.items():
        if face:
            sign = 1 if (face[1] or face[4]).startswith("p") else -1
            normals[name] = [sign * (axis == (face[2] or face[3])) for axis in "xyz"]
    # Two fields on one face are the axes of a Sun sensor, not cells.
    if normals and len({tuple(normal) for normal in normals.values()}) == len(normals):
        entries = [
            Entry("type", "solar_cells", "from the names"),
            Entry("fields", list(normals)),
            Entry("normals", list(normals.values()), "outward, in body axes, from the names"),
        ]
        yield "cells", list(normals), entries
