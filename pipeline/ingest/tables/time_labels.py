"""What a table says of its own times, in a heading, a row under it or a line above it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, tzinfo
from typing import Any

from adcs_ground.errors import InputError
from adcs_ground.time import DAY, SECOND
from pipeline.ingest.table import Table, is_text, plain, split_unit
from pipeline.ingest.tables.cells import distinct
from pipeline.mission.zones import zone_of

# STK ends a scale's name with G for dates and J for Julian dates. TDB is within 2 ms of TT.
_SCALES = {"UTC[GJ]?|GMT|UT|Z|ZULU": "UTC", "GPS[TG]?": "GPS", "TAI[GJ]?|IAT": "TAI", "TT|TDTG?|TDBG?": "TT"}
_GMAT_NAME = re.compile(r"(UTC|TAI|TT|TDB|A1)(?:ModJulian|Gregorian)$")
_ZONE = re.compile(r"(?:[A-Z][a-z]+|\bUS)/[A-Z][\w/+-]+|(?i:UTC|GMT|\bUT) ?[-+] ?\d[\d:.]*|^[-+]\d\d:?\d\d$")
_SIGN_IN_WORDS = re.compile(r"(UTC|GMT)[ _]?(p|plus|m|minus)[ _]?(?=\d)", re.IGNORECASE)
_ZONE_COLUMNS = ("timezone", "tz", "utcoffset")
_OTHER_SCALE = re.compile(r"\b(?:UT[012]|TC[GB]|GLO(?:NASS)?|GLONASST)\b|\b(?:GPS|TAI|TT|Z) ?[-+] ?\d")
_ZONE_OF_ABBREVIATION = {
    "Europe/Berlin": "CET CEST",
    "Europe/Athens": "EET EEST",
    "Europe/Moscow": "MSK",
    "America/New_York": "EST EDT",
    "America/Denver": "MST MDT",
    "America/Los_Angeles": "PST PDT",
    "Asia/Tokyo": "JST",
    "Asia/Seoul": "KST",
    "Australia/Sydney": "AEST AEDT",
    "Pacific/Auckland": "NZST NZDT",
}
_SOME_ZONE = re.compile(
    r"(?i:local|\bLCLG?\b|browser|daylight|summer|standard time|eastern|central|mountain|pacific|ortszeit"
    r"|\b(?:cest?|cet|mes?z)\b|\b(?:africa|america|asia|australia|europe)/)"
    r"|\b(?!LST|LAST|TEST|TDT|GPST)[A-Z]{1,2}[SD]T\b|\b([ECMP]|[WCE]A|HK|SG|IC|BR)T\b"
)
_UNITS_NS = {
    "d|days?": DAY,
    "h|hrs?|hours?": 3600 * SECOND,
    "mins?|minutes?": 60 * SECOND,
    "s|secs?|seconds?": SECOND,
    "ms|msecs?|milliseconds?": 10**6,
    "[uµμ]s|usecs?|microseconds?": 10**3,
    "ns|nsecs?|nanoseconds?": 1,
}
_BESIDE_A_SCALE = re.compile(
    r"\d+|[ymdhsft]+|times?|dates?|scale|system|epoch|weeks?|since|of|in|the|iso\d*|m?jd|j2000|julian|gregorian"
    r"|terrestrial|international|atomic|on",
    re.IGNORECASE,
)
_DATE = r"\d{4}-\d\d?-\d\d?(?:[T ]\d\d?:[\d:.]*\d)?(?: ?(?:Z\b|[-+]\d\d?(?::?\d\d)?))?|JD \d+(?:\.\d+)?"
_SINCE = re.compile(rf"(\w+) +(?i:since) +({_DATE})(.*)")
_NAMED_EPOCHS = {  # as XTCE and the ISTP guidelines name them
    "J2000": ("2000-01-01T12:00:00", "TT"),
    "GPS": ("1980-01-06", "GPS"),
    "UNIX": ("1970-01-01", "UTC"),
    "POSIX": ("1970-01-01", "UTC"),
    "1970": ("1970-01-01", "UTC"),
    "TAI": ("1958-01-01", "TAI"),
}
_SINCE_IN_PROSE = re.compile(
    rf"(?:(\w+) +)?(?:since|from(?= \d| .{{1,10}} epoch)) +(?:the +)?(?:({_DATE})( ?UTC)?"
    rf"|({'|'.join(_NAMED_EPOCHS)})(?= epoch|\.0|$|[.,;)]))",
    re.IGNORECASE,
)
_SCALES_IN_WORDS = {"international atomic time": "TAI", "terrestrial (dynamical )?time": "TT"}
_ON_A_SCALE = re.compile(
    r"\b(?:in|on|as|are|is) (?:the )?(?:TAI|TT|TDT|TDB|GPS (?:time|seconds))\b"
    r"|\b(?:TAI|TT|TDB) (?:time|seconds|scale)|\bGPS seconds"
)
_LEAP_SECONDS = re.compile(r"leap[ _-]?sec", re.IGNORECASE)
_LEFT_OUT = re.compile(
    r"\b(?:no|not|without|exclud\w+|ignor\w+|neglect\w+) (?:\w+ ){0,3}leap"
    r"|leap[ _-]?sec\w*\W+(?:(?:are|is) )?(?:none|not|ignored|excluded)",
    re.IGNORECASE,
)
_COUNTED = re.compile(
    r"\b(?:with|includ\w+|count\w+) (?:\w+ )?leap|leap[ _-]?sec\w*\W+(?:(?:are|is) )?(?:included|counted)",
    re.IGNORECASE,
)
_ORDER = re.compile(r"\b(dd?[-/.]mm?[-/.]yy|mm?[-/.]dd?[-/.]yy|yy[-/.]mm[-/.]dd)", re.IGNORECASE)


@dataclass(frozen=True)
class Stated:
    """None where the table does not say."""

    scale: str | None = None
    zone: tzinfo | None = None
    abbreviation: str | None = None
    """Of the zone, which must then be in force on the dates: people write CET in summer too."""
    unknown_zone: str | None = None
    """A label that says the times are local, but not where."""
    unknown_scale: str | None = None
    """A label that names a scale that we do not convert, such as TCG."""
    unit_ns: int | None = None
    epoch: str | None = None
    order: str | None = None
    """Of day, month and year: `dmy`, `mdy` or `ymd`."""
    hinted_scale: str | None = None
    """From a name such as `gps_time`, or a sentence, which may tell of the receiver and not of the scale."""
    counts_leap_seconds: bool | None = None
    mentions_leap_seconds: bool | None = None
    """Without saying plainly whether the count includes them."""
    epoch_is_utc: bool | None = None
    described: frozenset[str] = frozenset()
    """Which of these come only from statements that are not firm."""


def is_time_label(label: str) -> bool:
    return any(_from_label(label).values())


def stated_by(table: Table, names: Sequence[str]) -> tuple[Stated, str]:
    """What the table says of the time in these columns, and its words for messages."""
    texts = [text for text in (table.time_label, _in_zone_column(table)) if text]
    claims = list(map(_from_label, texts))
    for index, name in enumerate(names):
        own = [_from_name(split_unit(name)[0]), *map(_from_label, table.labels_of(name))]
        claims += [claim | {"unit_ns": None} for claim in own] if index else own
        texts += [name, *([table.labels[name]] if name in table.labels else [])]
    descriptions = [_from_description(label) for label in table.labels_of(names[0]) if _names_an_epoch(label)]
    origins = []
    for statement in table.statements.get(names[0], ()):
        claim = (_from_label if statement.is_firm else _from_description)(statement.label)
        if any(value is not None for value in claim.values()):
            (claims if statement.is_firm else descriptions).append(claim)
            origins.append(statement.origin)
    words = ", ".join([*(f"'{text}'" for text in texts), *dict.fromkeys(origins)])
    found: dict[str, Any] = {}
    described = set()
    for key in (field.name for field in fields(Stated) if field.name != "described"):
        firm, others = (
            list(dict.fromkeys(claim[key] for claim in group if claim.get(key) is not None))
            for group in (claims, descriptions)
        )
        if len(firm) > 1 and key in ("scale", "zone", "unit_ns"):
            raise InputError(
                f"its labels of the time disagree ({words})", "Remove the wrong one.", table.path
            )
        found[key] = next(iter([*firm, *others]), None)
        described |= {key} if others and not firm else set()
    stated = Stated(**found, described=frozenset(described))
    return _from_a_utc_epoch(stated) if stated.epoch_is_utc else stated, words


def _from_a_utc_epoch(stated: Stated) -> Stated:
    """A count on another scale that begins at a date in UTC is the time that has elapsed since then."""
    described = stated.described - {"scale"} | ({"scale"} if "epoch_is_utc" in stated.described else set())
    if stated.scale in (None, "UTC"):
        return replace(stated, scale="UTC", described=described)
    if "scale" not in stated.described and "epoch_is_utc" in stated.described:
        return stated
    described |= {"counts_leap_seconds"} if "scale" in stated.described else set()
    return replace(stated, scale="UTC", counts_leap_seconds=True, described=described)


def _names_an_epoch(label: str) -> bool:
    return bool((since := _SINCE_IN_PROSE.search(label)) and since[4])


def _from_description(text: str) -> dict[str, Any]:
    """A sentence may speak of much else, so only an epoch, a scale and leap seconds are taken from it."""
    found = _of_leap_seconds(text) | {"unit_ns": _first(_UNITS_NS, [text.lower()])}
    if re.search(r"\bTAI[ _-]?93\b", text):  # NASA's Earth science count, which begins at a UTC date
        return found | {"epoch": "1993-01-01", "scale": "UTC", "counts_leap_seconds": True}
    since = _SINCE_IN_PROSE.search(text)
    unit_ns = _first(_UNITS_NS, [(since[1] or "").lower()]) if since else None
    if since and (unit_ns or text.startswith("since")):  # and not "in orbit since 2019-06-25"
        found["unit_ns"] = unit_ns
        found["epoch"], found["scale"] = _NAMED_EPOCHS[since[4].upper()] if since[4] else (since[2], None)
        found["epoch_is_utc"] = True if since[3] else None
        text = text[: since.start()] + text[since.end() :]
    for pattern, name in _SCALES_IN_WORDS.items():
        text = re.sub(pattern, name, text, flags=re.IGNORECASE)
    words = re.findall(r"[^\W_]+", text.replace("TT&C", ""))
    scales = {_first(_SCALES, [word]) for word in words if word not in ("Z", "UT")} - {None}
    if _OTHER_SCALE.search(text):
        return found | {"unknown_scale": text}
    if len(scales) == 1 and (scales == {"UTC"} or _ON_A_SCALE.search(text) or _from_label(text).get("scale")):
        found["scale"] = found.get("scale") if scales == {"UTC"} and not found.get("epoch") else scales.pop()
    elif others := sorted(scales - {"UTC"}):  # GPS may be the receiver, and two scales may be compared
        found["hinted_scale"] = others[0]
    return found


def _of_leap_seconds(text: str) -> dict[str, Any]:
    if not _LEAP_SECONDS.search(text) or re.search("unknown", text, re.IGNORECASE):
        return {}
    if _LEFT_OUT.search(text) or _COUNTED.search(text):
        return {"counts_leap_seconds": not _LEFT_OUT.search(text)}
    return {"mentions_leap_seconds": True}


def _in_zone_column(table: Table) -> str:
    """The label that a column such as `timezone` gives. Several zones in one table settle none."""
    for name, column in table.columns.items():
        if plain(name) in _ZONE_COLUMNS and is_text(column) and (zones := set(distinct(column)[0]) - {""}):
            return min(zones) if len(zones) == 1 and is_time_label(min(zones)) else f"local time, by {name}"
    return ""


def _with_plain_signs(text: str) -> str:
    """`UTC–5` and `utc_minus_5` as `UTC-5`."""
    text = re.sub("[‐‑‒–—−]", "-", text)
    return _SIGN_IN_WORDS.sub(lambda found: found[1] + ("+" if found[2][0] in "pP" else "-"), text)


def unit_of(table: Table, name: str) -> int | None:
    """The nanoseconds in one count of a column, if the table says."""
    return next(filter(None, (_from_label(label).get("unit_ns") for label in table.labels_of(name))), None)


def _from_label(label: str) -> dict[str, Any]:
    found = _of_leap_seconds(label)
    label = _with_plain_signs(re.sub(r"(?i)\b(\w+ )?leap[ _-]?sec\w*", "", label))
    if since := _SINCE.fullmatch(label):
        found["epoch"], label = since[2], f"{since[1]} {since[3]}"
        if since[3].strip() == "UTC":
            found["epoch_is_utc"], label = True, since[1]
    for pattern, name in _SCALES_IN_WORDS.items():
        label = re.sub(pattern, name, label, flags=re.IGNORECASE)
    if order := _ORDER.search(label):
        found["order"] = "".join(dict.fromkeys(re.findall("[dmy]", order[1].lower())))
    words = re.findall(r"[^\W_]+", label)
    if since or not re.search(r"[/:]|\b(?:dd|yy|hh)|\d h\b", label, re.IGNORECASE):  # not deg/s, nor hh:mm
        found["unit_ns"] = _first(_UNITS_NS, [word.lower() for word in words])
    if (written := _ZONE.search(label)) and (zone := zone_of(written[0].rstrip(".:"))):
        return found | {"zone": zone}
    if _OTHER_SCALE.search(label):
        return found | {"unknown_scale": label}
    found["scale"] = _first(_SCALES, [word.upper() for word in words if word not in ("z", "uT")])
    is_prose = not all(
        _BESIDE_A_SCALE.fullmatch(word)
        or _first(_SCALES, [word.upper()])
        or _first(_UNITS_NS, [word.lower()])
        for word in words
    )
    if is_prose and found["scale"] not in (None, "UTC"):  # as in "from the GPS receiver", which may give UTC
        found["hinted_scale"] = found.pop("scale")
    for name, abbreviations in _ZONE_OF_ABBREVIATION.items():
        for abbreviation in set(abbreviations.split()) & set(words):
            return found | {"zone": zone_of(name), "abbreviation": abbreviation}
    if written or _SOME_ZONE.search(label):
        found["unknown_zone"] = label
    return found


def _from_name(name: str) -> dict[str, Any]:
    """A bare name says less than a label does, so only what cannot mean anything else is taken."""
    if gmat := _GMAT_NAME.search(name):
        return {"scale": "TT" if gmat[1] == "TDB" else gmat[1]}
    if (written := _ZONE.search(_with_plain_signs(name))) and (zone := zone_of(written[0])):
        return {"zone": zone}
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).upper())
    if "LOCAL" in words:
        return {"hinted_scale": "local time"}
    abbreviations = " ".join(_ZONE_OF_ABBREVIATION.values()).split()
    for word in words:
        if word in abbreviations and word != "EST":  # in a name, that is more often "estimated"
            return _from_label(word)
    if "TAI" in words:
        return {"scale": "TAI"}
    return {"hinted_scale": _first({"UTC|GMT": "UTC", "GPST?": "GPS", "TT|TDB": "TT"}, words)}


def _first(patterns: dict[str, Any], words: Sequence[str]) -> Any:
    return next(
        (value for word in words for pattern, value in patterns.items() if re.fullmatch(pattern, word)), None
    )


def zone_in_heading(table: Table, names: Sequence[str]) -> bool:
    """Whether the zone is said of these very columns, and not of the whole file or of its station."""
    return any(
        claim.get("zone") or claim.get("unknown_zone")
        for name in names
        for claim in (_from_name(split_unit(name)[0]), *map(_from_label, table.labels_of(name)))
    )


def is_utc(stated: Stated) -> bool:
    return stated.zone is UTC or "UTC" in (stated.scale, stated.hinted_scale)
