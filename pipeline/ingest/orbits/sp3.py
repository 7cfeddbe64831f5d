"""Precise orbits in the SP3 format of the IGS, versions a to d."""

import re
from datetime import date
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.environment.ephemeris import States
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, SECOND
from pipeline.ingest.orbits.states import checked_states
from pipeline.ingest.times.dates import Labels
from pipeline.ingest.times.scales import to_tai
from pipeline.reading import split_lines

# The format's own frames are fixed to the Earth. They have many names, and differ by centimetres.
_INERTIAL_FRAMES = {"[IG]CR[FS].*": "GCRF", "J2000|J2K|EME.*": "J2000", "TEME": "TEME"}
_OTHER_FRAMES = re.compile(r"[TM]OD|ECI|INERT|B1950|M50")
# The scale, and the seconds that the system is behind it. Those like GPS time are within 50 ns of it, and
# before version c the field was a placeholder.
_SYSTEMS = {name: (name, 0) for name in ("GPS", "UTC", "TAI", "TT")} | {"BDT": ("GPS", 14)}
_SYSTEMS |= dict.fromkeys(("GAL", "QZS", "IRN", "CCC"), ("GPS", 0))
_METRES = {"P": 1e3, "V": 0.1}  # positions are in km, and velocities in dm/s

_Epoch = tuple[int, int]
"""The minute, as nanoseconds since 1970, and the nanoseconds after it."""


def is_sp3(text: str) -> bool:
    return bool(re.match(r"\s*#[a-d ][PV ]\d{4} [ \d]?\d [ \d]?\d ", text[:1000]))


def read_sp3(text: str, path: Path) -> tuple[States, list[str]]:
    """The states, and any warnings."""
    lines = split_lines(text, path)
    frame = _frame(text.lstrip()[:80].partition("\n")[0][39:].upper().split()[:-1], path)
    described = (line.upper().split() for line in lines if line.startswith("%c"))
    system = next((words[3] for words in described if len(words) > 3), "GPS")
    if system not in _SYSTEMS:
        raise InputError(f"its SP3 time system is {system[:20]}", "Give it on GPS time, UTC or TAI.", path)
    epochs, records = _records(lines, path)
    rows = [row for row in range(len(epochs)) if any(records.get((row, "P"), ()))]  # zeros mean "not known"
    if not rows:
        raise InputError("holds no SP3 position", "Get the file again.", path)
    kinds = "PV" if all(any(records.get((row, "V"), ())) for row in rows) else "P"
    numbers = np.array([[number for kind in kinds for number in records[row, kind]] for row in rows])
    return checked_states(_times([epochs[row] for row in rows], *_SYSTEMS[system]), numbers, frame, path)


def _frame(words: list[str], path: Path) -> str:
    """From the words of the first line before the agency's, since writers do not keep to its columns."""
    if other := next(filter(_OTHER_FRAMES.fullmatch, words), None):
        raise InputError(f"its SP3 frame is {other}", "Give it Earth-fixed, or in GCRF, J2000 or TEME.", path)
    named = (
        name for word in words for pattern, name in _INERTIAL_FRAMES.items() if re.fullmatch(pattern, word)
    )
    return next(named, "ITRS")


def _times(epochs: list[_Epoch], scale: str, behind_s: int) -> Times:
    minutes, rests = np.array(epochs, dtype=np.int64).T
    return to_tai(Labels(minutes, np.ones(len(minutes), dtype=bool)), scale) + rests + behind_s * SECOND


def _epoch(line: str) -> _Epoch:
    """Some writers round up to minute 60 or hour 24, or write a month's last day as day 0 of the next."""
    *whole, second = line[1:].split()
    year, month, day, hour, minute = map(int, whole)
    if not (1900 < year < 2200 and 0 <= day <= 32 and 0 <= hour <= 24 and 0 <= minute <= 60):
        raise ValueError
    if not (1 <= month <= 12 and 0 <= float(second) < 61):
        raise ValueError
    days = (date(year, month, 1) - date(1970, 1, 1)).days + day - 1
    return days * DAY + (60 * hour + minute) * 60 * SECOND, round(float(second) * SECOND)


def _records(lines: list[str], path: Path) -> tuple[list[_Epoch], dict[tuple[int, str], list[float]]]:
    """The epochs, and each epoch's position and velocity in SI."""
    epochs, records, objects = list[_Epoch](), {}, set()
    for number, line in enumerate(lines, 1):
        try:
            if line.startswith("*"):
                epochs.append(_epoch(line))
            elif line[:1] in _METRES and epochs:
                objects.add(line[1:4].strip())
                if len(line.rstrip()) < 46:  # a number that is cut short would still be a number
                    raise ValueError
                records[len(epochs) - 1, line[0]] = [
                    float(line[at : at + 14]) * _METRES[line[0]] for at in (4, 18, 32)
                ]
        except ValueError:
            raise InputError(
                "is not laid out as an SP3 line", "Get the file again.", path, f"line {number}"
            ) from None
    if len(objects) > 1:
        raise InputError(
            f"holds several objects ({', '.join(sorted(objects)[:8])})", "Keep only your own.", path
        )
    return epochs, records
