"""The orbit of `telemetry.tle()` in other formats, converted by sgp4 and ERFA."""

from datetime import timedelta

import erfa
import numpy as np
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from tests.support.telemetry import START, tle

_EARTH_RATE = 7.292115e-5


def state(second, fixed=False, lines=None):
    """In km and km/s: in TEME, or fixed to the Earth."""
    day = (2460388.5, (10_800 + second) / 86_400)
    position, velocity = map(np.array, Satrec.twoline2rv(*lines or tle()).sgp4(*day)[1:])
    if not fixed:
        return position, velocity
    turn = erfa.rz(erfa.gmst82(*day), np.eye(3))
    return turn @ position, turn @ velocity - np.cross([0, 0, _EARTH_RATE], turn @ position)


def _elements(pairs):
    return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)


def oem(xml=False):
    keys = {
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "TEME",
        "TIME_SYSTEM": "UTC",
        "USEABLE_START_TIME": START.isoformat(),
    }
    rows = [
        [(START + timedelta(minutes=minute)).isoformat(), *np.r_[state(60 * minute)]] for minute in range(4)
    ]
    if not xml:
        about = "".join(f"{key} = {value}\n" for key, value in keys.items())
        return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{about}META_STOP\n" + "\n".join(
            " ".join(map(str, row)) for row in rows
        )
    names = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    vectors = _elements(("stateVector", _elements(zip(names, row, strict=True))) for row in rows)
    segment = _elements([("metadata", _elements(keys.items()))]) + vectors
    return f'<oem id="CCSDS_OEM_VERS"><segment>{segment}</segment></oem>'


def omm(xml=False):
    satrec = Satrec.twoline2rv(*tle())
    satrec.intldesg = "24001A"
    keys = export_omm(satrec, "TEST").items()
    if xml:
        return f'<omm id="CCSDS_OMM_VERS"><segment>{_elements(keys)}</segment></omm>'
    return "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in keys)


def sp3(frame="IGS20", system="GPS", ahead_s=18, velocities=True, step_s=60, lines=None):
    rows = [f"#dV2024  3 19  3  0  0.00000000      10   SLR {frame} FIT  OWN", f"%c L  cc {system} ccc cccc"]
    for second in range(0, 10 * step_s, step_s):
        position, velocity = state(second, frame != "TEME", lines)
        rows.append(f"*  {START + timedelta(seconds=second + ahead_s):%Y %m %d %H %M %S}.00000000")
        for kind, numbers in [("P", position), ("V", 1e4 * velocity)][: 1 + velocities]:
            rows.append(f"{kind}L01" + "".join(f"{number:14.6f}" for number in numbers))
    return "\n".join([*rows, "EOF"])


def stk(kind="TimePosVel", keys="", metres=1.0, fixed=True, time=str):
    rows = []
    for second in range(0, 600, 60):
        position, velocity = 1e3 * np.array(state(second, fixed))
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, position)
        numbers = {
            "TimePos": position / metres,
            "TimePosVel": np.r_[position, velocity] / metres,
            "TimePosVelAcc": np.r_[position, velocity, 0, 0, 0] / metres,
            "LLATimePos": [*np.degrees([latitude, longitude]), height / metres],
        }[kind]
        rows.append(" ".join([time(second), *map(str, numbers)]))
    head = "stk.v.11.0\n# A remark\nBEGIN Ephemeris\nNumberOfEphemerisPoints 10\n"
    head += "ScenarioEpoch 19 Mar 2024 03:00:00.000"
    return "\n".join([head, keys, f"Ephemeris{kind}", *rows, "END Ephemeris"])
