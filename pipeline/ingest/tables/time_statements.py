"""What the attributes of a scientific file say of a time variable."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.ingest.table import Statement, plain

_SYSTEM_KEY = re.compile(
    r"time(sys(tem)?|scale|standard|zone|reference(system|scale))|(clock|gnss)timesystem"
)
_EPOCH_KEY = re.compile(
    r"(time|ref|reference)?epoch(time|date)?|time(base|origin|ref|reference)|reference(time|date)"
)
_LEAP_KEY = re.compile(r"\w*leapsec\w*")
_YES, _NO = re.compile(r"true|yes|1|included|counted"), re.compile(r"false|no|0|none|excluded|ignored")
_OF_THE_TIMES = re.compile(r"[^.;\n]*\b(?:times?|timestamps?|time ?tags?|epochs?)\b[^.;\n]*", re.IGNORECASE)
_NOT_ABOUT_THE_CLOCK = ("units", "unit", "calendar", "history", "name", "class", "references", "source")
_CALENDARS = {"tai": "TAI", "utc": "UTC with leap seconds", "gps": "GPS"}  # the first two are of CF 1.12
ORDINARY_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian", *_CALENDARS)


def text_of(value: Any) -> str:
    found = np.ravel(value)
    text = found[0] if len(found) else ""
    return (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()


def statements_in(own: Mapping[str, Any], around: Sequence[Mapping[str, Any]]) -> tuple[Statement, ...]:
    """From a time variable's `own` attributes, and those of the groups `around` it, the nearest first.

    The nearest time system overrules the others. What is said in passing, in a description, is not firm.
    """
    statements, has_system = list[Statement](), False
    for level, attributes in enumerate([own, *around]):
        systems = []
        for key, value in attributes.items():
            name, text = plain(key), text_of(value)[:2000]
            origin = f'{key} = "{text[:80]}"'
            if not text:
                continue
            if _SYSTEM_KEY.fullmatch(name):
                systems.append(Statement(text, origin))
            elif name == "calendar" and text.lower() in _CALENDARS:
                systems.append(Statement(_CALENDARS[text.lower()], origin))
            elif _EPOCH_KEY.fullmatch(name) and (not level or "time" in name):  # a file's may be an orbit's
                statements.append(Statement(f"since {text}", origin, is_firm=False))
            elif _LEAP_KEY.fullmatch(name) and (_YES.fullmatch(text.lower()) or _NO.fullmatch(text.lower())):
                word = "with" if _YES.fullmatch(text.lower()) else "without"
                statements.append(Statement(f"{word} leap seconds", origin, is_firm=False))
            elif name not in _NOT_ABOUT_THE_CLOCK:
                # A group describes much else, so only its sentences about times are taken.
                about = ". ".join(_OF_THE_TIMES.findall(text)) if level else text
                statements += [Statement(about, origin, is_firm=False)] * bool(about)
        statements += [] if has_system else systems
        has_system |= bool(systems)
    return tuple(statements)
