"""Two-line element sets. `Satrec.twoline2rv` accepts nearly anything, so the lines are checked here."""

import re
from functools import partial
from pathlib import Path

from sgp4.alpha5 import from_alpha5
from sgp4.io import compute_checksum

from adcs_ground.environment.elements import ElementSet
from adcs_ground.errors import InputError
from pipeline.ingest.orbits.catalogue import Entry
from pipeline.reading import split_lines

_LOOKS_LIKE = re.compile(r"[12]\s+[A-Z\d]\d{0,4}[A-Z]?\s.*\d\.\d{4}")
_KEY = re.compile(r"""(?i)(?:tle|line)_?[12]["']?\s*[=:]\s*["']?""")  # as in gpredict's files, or in JSON
_ANGLE, _POWER = r"[ \d]{3}\.[ \d]{4}", r"[ +-][ \d]{5}[ +-][ \d]"
_LAYOUTS = {
    "1": (
        "1 NNNNNC NNNNNAAA NNNNN.NNNNNNNN +.NNNNNNNN +NNNNN-N +NNNNN-N N NNNNN",
        re.compile(
            rf"1 [A-Z \d][ \d]{{3}}\d. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} "
            rf"[ +0-]\.\d{{8}} {_POWER} {_POWER} [ \d] [ \d]{{4}}\d?"
        ),
    ),
    "2": (
        "2 NNNNN NNN.NNNN NNN.NNNN NNNNNNN NNN.NNNN NNN.NNNN NN.NNNNNNNNNNNNNN",
        re.compile(
            rf"2 [A-Z \d][ \d]{{3}}\d {_ANGLE} {_ANGLE} [ \d]{{7}} "
            rf"{_ANGLE} {_ANGLE} [ \d]{{2}}\.[ \d]{{13}}\d?"
        ),
    ),
}
_AGAIN = "Copy the element set again from its source."

Line = tuple[int, str]


def read_tle(text: str, path: Path, name: str) -> list[Entry]:
    """Names, comments, a key such as `TLE1=`, and anything after column 69 are passed over."""
    tidy = (line.replace("\xa0", " ").strip(' \t"') for line in split_lines(text, path))
    lines = [
        (number, part[:69].partition('"')[0].rstrip())
        for number, line in enumerate(tidy, 1)
        for part in _KEY.split(line)
        if _LOOKS_LIKE.match(part[:80])
    ]
    if not lines:
        raise InputError(
            "holds no element set", "Give a TLE, an OMM, an OEM, an SP3 file or an STK ephemeris.", path
        )
    entries = []
    for index in range(0, len(lines), 2):
        first, second = lines[index], lines[min(index + 1, len(lines) - 1)]
        if first[1][0] != "1":
            cause = "line 2 of an element set has no line 1 before it"
            raise InputError(cause, "Put line 1 first: the two may be swapped.", path, f"line {first[0]}")
        if second[1][0] != "2":
            raise InputError(
                "line 1 of an element set has no line 2 after it", _AGAIN, path, f"line {first[0]}"
            )
        numbers = [from_alpha5(re.findall(r"[A-Z]?\d+", line)[1].zfill(5)) for _, line in (first, second)]
        if numbers[0] != numbers[1]:
            cause = f"line 1 is of object {numbers[0]} but line 2 is of object {numbers[1]}"
            raise InputError(cause, _AGAIN, path, f"line {second[0]}")
        short = [number for number, line in (first, second) if len(line) == 68]
        notice = (
            f"{name}, line {short[0]}: no checksum (68 characters), so it was read unchecked."
            if short
            else ""
        )
        entries.append(Entry(numbers[0], path, partial(_load, first, second, path, name), notice))
    return entries


def _load(first: Line, second: Line, path: Path, name: str) -> ElementSet:
    for number, line in (first, second):
        picture, layout = _LAYOUTS[line[0]]
        if not line.isascii() or not layout.fullmatch(line):
            remedy = f"Every character has its column, so keep the spaces:\n  {picture}\n  {line}"
            raise InputError("is not laid out as a TLE line", remedy, path, f"line {number}")
        if len(line) == 69 and int(line[68]) != compute_checksum(line):
            cause = f"the checksum is {line[68]} but the line adds up to {compute_checksum(line)}"
            raise InputError(cause, _AGAIN, path, f"line {number}")
    if first[1][62] == "4":
        raise InputError(
            "is an SGP4-XP element set", "Give an SGP4 set, or an OEM.", path, f"line {first[0]}"
        )
    if not 1 <= float(first[1][20:32].replace(" ", "0")) < 368 or not second[1][52:63].strip(" 0."):
        raise InputError("the epoch or the mean motion is impossible", _AGAIN, path, f"line {first[0]}")
    return ElementSet.from_tle(first[1].ljust(69), second[1].ljust(69), f"{name}, line {first[0]}")
