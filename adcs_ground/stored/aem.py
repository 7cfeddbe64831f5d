"""A CCSDS Attitude Ephemeris Message (504.0-B-1 and B-2) of quaternions, as an `AttitudeTable`."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.attitude_table import AttitudeTable, Flag, Quality, joined
from adcs_ground.conventions import to_body_to_frame, to_body_to_gcrf
from adcs_ground.errors import InputError
from adcs_ground.fit import FitReport
from adcs_ground.frames import CCSDS_FRAMES, EARTH_RATE
from adcs_ground.rotations import apply_inverse, conjugate, from_rotvec, multiply, norm, to_matrix
from adcs_ground.stored.aem_syntax import REMEDY, Segment, read_segments
from adcs_ground.time import SECOND, TAI_MINUS_GPS, TT_MINUS_TAI, from_utc, to_unix_ns

_NUMBERS = {"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/ANGVEL": 7, "QUATERNION/RATE": 7}
_NOT_A_BODY = re.compile(r"$|LVLH|QSW|RSW|RTN|TNW|NTW|VNC|VVLH|NSW|PQW|SEZ|EQW|TOD|MOD|GTOD|TDR|GRC|GS[EM]")
_TO_TAI = {"UTC": None, "TAI": 0, "TT": -TT_MINUS_TAI, "GPS": TAI_MINUS_GPS}
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)")
_LENGTH_TOLERANCE = 0.01
_LARGEST_NUMBER = 1e9  # far beyond any rate, and small enough to square
# Rates with no stated frame are taken in the frame in which they predict the next attitude this many
# times better. In the wrong frame they miss by about a whole step, and in the right one by the noise.
_CLEARLY_BETTER = 10.0
_SAME_RATES = 1e-6  # of their size: the rate is along the axis that the two frames share


class _Refused(Exception):
    """Cause, remedy, and the line if it is not the segment's first."""


def read_aem(path: Path) -> AttitudeTable:
    """An AEM says nothing of uncertainty or position, so those are NaN and every row is DEGRADED."""
    version, segments = read_segments(path)
    if version not in ("1.0", "2.0"):
        raise InputError(f"AEM version {version or '(none)'} is not supported", REMEDY, path)
    parts = []
    for segment in segments:
        try:
            parts.append(_history(segment, version))
        except _Refused as refusal:
            cause, remedy, *line = refusal.args
            raise InputError(cause, remedy, path, f"line {line[0] if line else segment.line}") from None
    if len(bodies := {each.metadata[_frame(each.metadata)[1]][:40] for each in segments}) > 1:
        raise InputError(f"describes several frames: {', '.join(sorted(bodies))}", "Keep the body's.", path)
    parts = sorted((part for part in parts if len(part)), key=lambda part: part.times[0])
    if not parts:
        raise InputError("has no attitude within its usable span", REMEDY, path)
    history = joined(parts)
    left_out = sum(len(segment.rows) for segment in segments) - len(history)
    warnings = [f"{left_out} rows lie outside the usable span, or under a later segment."] if left_out else []
    warnings += dict.fromkeys(warning for part in parts for warning in part.fit.warnings)
    fit = FitReport(warnings=tuple(f"{path.name}: {warning}" for warning in warnings))
    return replace(history, estimator="aem", fit=fit)


def _history(segment: Segment, version: str) -> AttitudeTable:
    metadata = segment.metadata
    kind = _choice(metadata, "ATTITUDE_TYPE", _NUMBERS)
    frame, body_key = _frame(metadata)
    order, forward = "xyzw", True
    if version == "1.0":
        order = "wxyz" if _choice(metadata, "QUATERNION_TYPE", ("FIRST", "LAST")) == "FIRST" else "xyzw"
        forward = _choice(metadata, "ATTITUDE_DIR", ("A2B", "B2A")) == "A2B"
    # The standard's "from A to B" turns coordinates, which is our "B to A" that turns vectors.
    rotates = "body_to_frame" if forward == (body_key == "REF_FRAME_B") else "frame_to_body"
    if not segment.rows:
        return AttitudeTable.blank(np.empty(0, dtype=np.int64))

    numbers = _numbers(segment, _NUMBERS[kind])
    times = _times([row[0] for row in segment.rows], metadata)
    if np.any(backwards := np.diff(times) <= 0):
        raise _Refused("the time does not increase", REMEDY, segment.lines[np.argmax(backwards) + 1])
    body_to_frame = to_body_to_frame(numbers[:, :4], order=order, rotates=rotates)
    rates = np.full((len(times), 3), np.nan)  # version 1's RATE is left unread: writers disagree on it
    warnings: tuple[str, ...] = ()
    if kind == "QUATERNION/DERIVATIVE":
        derivatives = (
            to_body_to_frame(numbers[:, 4:], order=order, rotates=rotates) * norm(numbers[:, 4:])[:, None]
        )
        rates = 2 * multiply(conjugate(body_to_frame), np.nan_to_num(derivatives))[:, :3]
    elif kind == "QUATERNION/ANGVEL":
        rates = _angular_velocity(np.radians(numbers[:, 4:]), times, body_to_frame, metadata, body_key)
        if np.isnan(rates).any():
            warnings = (
                "ANGVEL_FRAME is missing and the attitudes do not show it, so rates were left unread.",
            )
    if frame == "ITRS":
        rates = rates + EARTH_RATE * to_matrix(body_to_frame)[:, 2]

    history = replace(
        AttitudeTable.blank(times),
        quaternions=to_body_to_gcrf(numbers[:, :4], times, order=order, frame=frame, rotates=rotates),
        rates=rates,
        quality=np.full(len(times), Quality.DEGRADED, dtype=np.uint8),
    )
    usable = [metadata.get("USEABLE_START_TIME", segment.rows[0][0])]
    usable.append(metadata.get("USEABLE_STOP_TIME", segment.rows[-1][0]))
    history = history.between(*_times(usable, metadata))
    history.flags[:1] |= np.uint16(Flag.ARC_START)
    return replace(history, fit=FitReport(warnings=warnings))


def _choice(metadata: dict[str, str], key: str, known: Collection[str]) -> str:
    if metadata.get(key) not in known:
        cause = f"{key} = {metadata[key][:40]} is not supported" if key in metadata else f"{key} is missing"
        raise _Refused(cause, f"Export it with one of {', '.join(known)}.")
    return metadata[key]


def _frame(metadata: dict[str, str]) -> tuple[str, str]:
    """Our name for the outer frame, and the key that names the body."""
    for outer, body in (("REF_FRAME_A", "REF_FRAME_B"), ("REF_FRAME_B", "REF_FRAME_A")):
        names = [re.sub(r"^(ITRF|ICRF|GCRF).*", r"\1", metadata.get(key, "")) for key in (outer, body)]
        if names[0] in CCSDS_FRAMES and names[1] not in CCSDS_FRAMES and not _NOT_A_BODY.match(names[1]):
            return CCSDS_FRAMES[names[0]], body
    first, second = (metadata.get(key, "(none)")[:40] for key in ("REF_FRAME_A", "REF_FRAME_B"))
    raise _Refused(
        f"the frames {first} and {second} are not supported",
        f"One must be the body, and the other one of {', '.join(CCSDS_FRAMES)}.",
    )


def _angular_velocity(
    rates: Floats, times: Times, body_to_frame: Floats, metadata: dict[str, str], body_key: str
) -> Floats:
    """The body's rate relative to the outer frame, in body axes: (N, 3), rad/s. NaN if it cannot be told.

    The standard's `rates` are of B relative to A, in the axes of ANGVEL_FRAME. That key is optional and
    has no default, so without it the attitudes decide between the two frames.
    """
    if_in_body = rates if body_key == "REF_FRAME_B" else -rates
    if_in_outer = apply_inverse(to_matrix(body_to_frame), if_in_body)
    if "ANGVEL_FRAME" in metadata:
        keys = {name: key for key in ("REF_FRAME_A", "REF_FRAME_B") for name in (key, metadata[key])}
        return if_in_body if keys[_choice(metadata, "ANGVEL_FRAME", keys)] == body_key else if_in_outer
    if np.all(norm(if_in_body - if_in_outer) <= _SAME_RATES * norm(rates)):
        return if_in_body
    if len(times) > 1:
        for rates_body, other in ((if_in_body, if_in_outer), (if_in_outer, if_in_body)):
            miss, other_miss = (_median_miss(times, body_to_frame, each) for each in (rates_body, other))
            if _CLEARLY_BETTER * miss < other_miss:
                return rates_body
    return np.full_like(rates, np.nan)


def _median_miss(times: Times, body_to_frame: Floats, rates_body: Floats) -> float:
    """How far the rates lead from each attitude's successor, as the sine of half the angle."""
    turns = (rates_body[:-1] + rates_body[1:]) / 2 * (np.diff(times) / SECOND)[:, None]
    predicted = multiply(body_to_frame[:-1], from_rotvec(turns))
    return float(np.median(norm(multiply(conjugate(predicted), body_to_frame[1:])[:, :3])))


def _numbers(segment: Segment, count: int) -> Floats:
    numbers = np.empty((len(segment.rows), count))
    for place, row in enumerate(segment.rows):
        try:
            if len(row) != count + 1:
                raise ValueError
            numbers[place] = row[1:]
        except ValueError:
            raise _Refused(f"expected a time and {count} numbers", REMEDY, segment.lines[place]) from None
    possible = np.abs(numbers) < _LARGEST_NUMBER
    lengths = norm(np.where(possible, numbers, 0)[:, :4])
    sound = possible.all(axis=1) & (np.abs(lengths - 1) < _LENGTH_TOLERANCE)
    if not sound.all():
        raise _Refused(
            "this is not a unit quaternion with possible rates", REMEDY, segment.lines[np.argmin(sound)]
        )
    return numbers


def _times(texts: list[str], metadata: dict[str, str]) -> Times:
    offset = _TO_TAI[_choice(metadata, "TIME_SYSTEM", _TO_TAI)]
    try:
        as_utc = from_utc([_by_month(text) for text in texts])
    except (ValueError, OverflowError):
        raise _Refused(
            "a time in this segment is not a date", "Write it as 2026-03-14T15:09:26.535."
        ) from None
    return as_utc if offset is None else to_unix_ns(as_utc) + offset


def _by_month(text: str) -> str:
    if parts := _DAY_OF_YEAR.fullmatch(text):
        return f"{date(int(parts[1]), 1, 1) + timedelta(int(parts[2]) - 1)}{parts[3]}"
    return text
