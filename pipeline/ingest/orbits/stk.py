"""STK's ephemeris files (.e), as STK, ODTK and GMAT write them."""

import re
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.environment.ephemeris import States
from adcs_ground.errors import InputError
from adcs_ground.frames import from_geocentric, from_geodetic
from adcs_ground.time import SECOND
from pipeline.ingest.orbits.messages import epochs, require
from pipeline.ingest.orbits.states import checked_states
from pipeline.reading import split_lines

# For the Earth, STK's Inertial is the ICRF.
_FRAMES = {"FIXED": "ITRS", "ICRF": "GCRF", "INERTIAL": "GCRF", "J2000": "J2000", "TEMEOFDATE": "TEME"}
_METRES = {"METERS": 1.0, "KILOMETERS": 1e3, "CENTIMETERS": 0.01, "FEET": 0.3048, "NAUTICALMILES": 1852.0}
_SECONDS = {"EPSEC": 1, "EPMIN": 60, "EPHR": 3600, "EPDAY": 86_400}
_DATES = {
    "UTCG": ("UTC", 4),
    "TAIG": ("TAI", 4),
    "GPSG": ("GPS", 4),
    "TDTG": ("TT", 4),
    "ISO-YMD": ("UTC", 1),
}
"""The scale of each format of dates, and the words that a date takes."""
_DEFAULTS = {
    "CentralBody": "Earth",
    "CoordinateSystem": "Fixed",
    "DistanceUnit": "Meters",
    "TimeFormat": "EpSec",
}
_KEYS = {key.lower(): key for key in (*_DEFAULTS, "ScenarioEpoch", "NumberOfEphemerisPoints", "TimeScale")}
_BLOCK = re.compile(r"ephemeris(eci|ecf|j2000|lla|llr|)time(pos|posvel|posvelacc)")
_LONGEST_SPAN_S = 3e9
_AGAIN = "Export it again, or as a CCSDS OEM."


def is_stk(text: str) -> bool:
    return bool(re.match(r"(?:\s|#.*\n)*+stk\.v\.", text[:10_000], re.IGNORECASE))


def read_stk(text: str, path: Path) -> tuple[States, list[str]]:
    """The states, and any warnings."""
    keys, block, rows = _parts(text, path)
    if not (layout := _BLOCK.fullmatch(block.lower())):
        cause = f"its STK data is {block[:40]}, which is not read" if block else "holds no STK ephemeris"
        raise InputError(cause, "Export it as EphemerisTimePosVel.", path)
    kind, width = layout[1], len(layout[2])  # three letters name each vector of three
    require(keys, "CentralBody", ("EARTH",), path, "its header")
    implied = {"eci": "J2000", "j2000": "J2000", "ecf": "ITRS", "lla": "ITRS", "llr": "ITRS"}.get(kind)
    frame = implied or _FRAMES[require(keys, "CoordinateSystem", _FRAMES, path, "its header")]
    metres = _METRES[require(keys, "DistanceUnit", _METRES, path, "its header")]
    time_format = require(keys, "TimeFormat", (*_SECONDS, *_DATES), path, "its header")
    if "TimeScale" in keys:
        require(keys, "TimeScale", ("UTC",), path, "its header")
    words = _DATES[time_format][1] if time_format in _DATES else 1
    numbers = np.empty((len(rows), width))
    for index, (line, cells) in enumerate(rows.items()):
        try:
            numbers[index] = np.array(cells[words:], dtype=float).reshape(width)
        except ValueError:
            raise InputError(
                f"is not a time followed by {width} numbers", _AGAIN, path, f"line {line}"
            ) from None
    times = _times([" ".join(cells[:words]) for cells in rows.values()], keys, time_format, path)
    with np.errstate(over="ignore", invalid="ignore"):
        if kind in ("lla", "llr"):  # their rates are of the angles, so the velocity is worked out again
            convert = from_geodetic if kind == "lla" else from_geocentric
            numbers = convert(np.radians(numbers[:, 0]), np.radians(numbers[:, 1]), numbers[:, 2] * metres)
        else:
            numbers = numbers[:, :6] * metres
    states, warnings = checked_states(times, numbers, frame, path)
    if (stated := keys.get("NumberOfEphemerisPoints", "")).isdecimal() and stated.lstrip("0") != str(
        len(rows)
    ):
        warnings.append(f"{path.name}: NumberOfEphemerisPoints is {stated[:20]}, but {len(rows)} were read.")
    return states, warnings


def _parts(text: str, path: Path) -> tuple[dict[str, str], str, dict[int, list[str]]]:
    """The keywords, the name of the block of states, and that block's rows by their line."""
    keys, block, rows, is_in_block = dict(_DEFAULTS), "", dict[int, list[str]](), False
    for number, line in enumerate(split_lines(text, path), 1):
        words = line.partition("#")[0].split()
        first = words[0].lower() if words else ""
        if not first[:1].isalpha():
            rows |= {number: words} if words and is_in_block else {}
        elif first == "end" and line.lower().split()[1:2] == ["ephemeris"]:
            return keys, block, rows
        elif first.startswith("ephemeris") and "time" in first and len(words) == 1:
            if block:
                raise InputError("holds a second block of states", _AGAIN, path, f"line {number}")
            block, is_in_block = words[0], True
        elif is_in_block and len(words) > 2:
            raise InputError("is not a row of numbers", _AGAIN, path, f"line {number}")
        else:
            is_in_block = False  # covariances may follow
            keys |= {_KEYS[first]: " ".join(words[1:])} if first in _KEYS else {}
    raise InputError("ends before its END Ephemeris", "It may have been cut short: get it again.", path)


def _times(texts: list[str], keys: dict[str, str], time_format: str, path: Path) -> Times:
    if not texts:
        raise InputError("holds no state", _AGAIN, path)
    if time_format in _DATES:
        return epochs(texts, _DATES[time_format][0], path, "a row")
    if "ScenarioEpoch" not in keys:
        raise InputError("has no ScenarioEpoch", "Add the UTC date from which its times count.", path)
    try:
        seconds = np.array([float(text) * _SECONDS[time_format] for text in texts])
    except ValueError:
        seconds = np.array([np.nan])
    if not np.all(np.abs(seconds) < _LONGEST_SPAN_S):
        raise InputError(f"a time is not a number of {keys['TimeFormat']}", _AGAIN, path)
    start = epochs([keys["ScenarioEpoch"]], "UTC", path, "ScenarioEpoch")
    return start + np.rint(seconds * SECOND).astype(np.int64)
