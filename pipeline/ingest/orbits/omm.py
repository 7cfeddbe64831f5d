"""Orbit Mean-Elements Messages (CCSDS 502.0) in KVN and XML, and the JSON and CSV of the catalogues."""

import json
import math
import re
from functools import partial
from pathlib import Path

from sgp4.alpha5 import from_alpha5

from adcs_ground.environment.designator import international_designator
from adcs_ground.environment.elements import ElementSet
from adcs_ground.errors import InputError
from adcs_ground.time import DAY, UNIX_EPOCH_JD, to_unix_ns
from pipeline.ingest.orbits.catalogue import Entry
from pipeline.ingest.orbits.messages import TIME_SYSTEMS, epochs, keyword, leaves, require
from pipeline.ingest.tables.delimited import read_delimited
from pipeline.reading import parse_xml, split_lines

# The catalogues' JSON and CSV leave these out.
_IMPLIED = {"MEAN_ELEMENT_THEORY": "SGP4", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
_OPTIONAL = {"MEAN_MOTION_DOT": "0", "MEAN_MOTION_DDOT": "0", "EPHEMERIS_TYPE": "0"}
_PER_MINUTE = math.tau / 1440  # from revolutions a day
_ELEMENTS = {  # in the order of `ElementSet.elements`, each with its factor to SGP4's units
    "BSTAR": 1.0,
    "MEAN_MOTION_DOT": _PER_MINUTE / 1440,
    "MEAN_MOTION_DDOT": _PER_MINUTE / 1440**2,
    "ECCENTRICITY": 1.0,
    "ARG_OF_PERICENTER": math.pi / 180,
    "INCLINATION": math.pi / 180,
    "MEAN_ANOMALY": math.pi / 180,
    "MEAN_MOTION": _PER_MINUTE,
    "RA_OF_ASC_NODE": math.pi / 180,
}


def read_omm(text: str, path: Path, name: str) -> list[Entry]:
    entries = []
    for number, record in enumerate(_records(text, path), 1):
        keys = _IMPLIED | _OPTIONAL | {key.upper(): value for key, value in record.items() if value}
        for key in keys.keys() & {"NORAD_CAT_ID", "EPHEMERIS_TYPE"}:  # pandas writes whole numbers as 99001.0
            keys[key] = re.sub(r"\.0*$", "", keys[key])
        try:
            norad_id = from_alpha5(keys["NORAD_CAT_ID"]) if "NORAD_CAT_ID" in keys else None
        except ValueError:
            raise InputError("NORAD_CAT_ID is not a number", "Mend it.", path, f"set {number}") from None
        entries.append(Entry(norad_id, path, partial(_load, keys, norad_id, path, f"set {number}", name)))
    if not entries:
        raise InputError("holds no element set", "Give a TLE, an OMM or an OEM.", path)
    return entries


def _records(text: str, path: Path) -> list[dict[str, str]]:
    start = text.lstrip()[:1]
    if start == "<":
        return [leaves(segment) for segment in parse_xml(text, path).iter("segment")]
    if start in "[{":
        try:
            document = json.loads(text)
            items = document if isinstance(document, list) else [document]
            return [
                {key: str(value).strip() for key, value in item.items() if value is not None}
                for item in items
            ]
        except (ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"is not a JSON list of element sets ({error})", "Get it again.", path) from None
    pairs = [pair for pair in map(keyword, split_lines(text, path)) if pair]
    if "EPOCH" not in dict(pairs):
        table = read_delimited(path, text, ["EPOCH", *_ELEMENTS])
        columns = {key: column.to_pylist() for key, column in table.columns.items()}
        return [{key: cells[row].strip() for key, cells in columns.items()} for row in range(len(table))]
    records: list[dict[str, str]] = [{}]
    for key, value in pairs:
        if key in records[-1]:
            records.append({})
        records[-1][key] = value
    return records


def _load(keys: dict[str, str], norad_id: int | None, path: Path, place: str, name: str) -> ElementSet:
    require(keys, "MEAN_ELEMENT_THEORY", ("SGP4", "SGP/SGP4"), path, place)
    require(keys, "EPHEMERIS_TYPE", ("0", "2", "SGP4"), path, place)
    require(keys, "CENTER_NAME", ("EARTH",), path, place)
    require(keys, "REF_FRAME", ("TEME",), path, place)
    scale = require(keys, "TIME_SYSTEM", TIME_SYSTEMS, path, place)
    elements = {}
    for key, factor in _ELEMENTS.items():
        try:
            elements[key] = float(keys[key]) * factor
        except (KeyError, ValueError):
            elements[key] = math.nan
        if not math.isfinite(elements[key]):
            raise InputError(f"{key} is missing or not a number", "SGP4 needs it.", path, place)
    if elements["MEAN_MOTION"] <= 0 or not 0 <= elements["ECCENTRICITY"] < 1:
        raise InputError("MEAN_MOTION or ECCENTRICITY is impossible", "Get the file again.", path, place)
    days, rest = divmod(int(to_unix_ns(epochs([keys.get("EPOCH", "")], scale, path, place))[0]), DAY)
    return ElementSet(
        norad_id or 0,
        (UNIX_EPOCH_JD + days, rest / DAY),
        tuple(elements.values()),
        f"{name}, {place}",
        international_designator(keys.get("OBJECT_ID", "")),
    )
