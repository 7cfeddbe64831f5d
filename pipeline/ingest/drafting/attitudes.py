"""Guessing which fields hold an attitude, and in what convention."""

import re
from itertools import permutations

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.conventions import DECLARED_FRAMES, from_euler_angles
from adcs_ground.rotations import conjugate, multiply, norm, unit
from pipeline.ingest.drafting.names import label_of, median, numbers, words
from pipeline.ingest.drafting.toml import Entry, Guess
from pipeline.ingest.table import Table
from pipeline.mission.units import QUANTITIES, SI

_NOT_THE_ATTITUDE = re.compile(r"cmd|command|err|target|desired|(^|_)(ref|tgt)($|_)|mount|align")
_TRACKER = re.compile(r"tracker|star|(^|_)str?\d?($|_)")
_FRAMES = {
    "lvlh|orbit|(^|_)orc": "LVLH",
    "(^|_)ne[cd]($|_)": "NEC",
    "(^|_)(rtn|rsw|ric)($|_)": "RTN",
    "(^|_)gse($|_)": "GSE",
    "(^|_)gsm($|_)": "GSM",
    "ece?f|itr[fs]": "ITRS",
    "teme": "TEME",
    "gcrf|icrf": "GCRF",
}
_OTHER_FRAMES = f"or {', '.join(DECLARED_FRAMES)}"
_ANGLES = {"X": "roll", "Y": "pitch", "Z": "yaw"}
_NOT_AN_ANGLE = re.compile(r"rate|dot|vel|gyr|sigma|bias|torq|wheel")
_ROWS_TRIED = 2000


def guess_quaternion(stem: str, fields: list[str], values: Floats) -> Guess | None:
    """Four numbers of unit length, whatever their name, or of one length and with a quaternion's name."""
    sizes = norm(values)[norm(values) > 0]
    size, is_named = median(sizes), re.search(r"q$|quat|(^|_)q|att", stem)
    is_steady = not median(np.abs(sizes / size - 1)) > 0.01
    if _NOT_THE_ATTITUDE.search(stem) or not is_steady or not (is_named or abs(size - 1) < 0.01):
        return None
    named = next(
        ((frame, found) for pattern, frame in _FRAMES.items() if (found := re.search(pattern, stem))), None
    )
    # A name such as q_NEC_CRF or q_lvlh_to_body gives the frame first.
    from_frame = named and re.search(r"b(ody)?|crf|sc", stem[named[1].end() :])
    scalar_first = words(fields[0]).endswith("0") and not words(fields[1]).endswith("y")
    checked, is_tracker = "`process` names a convention that fits better", _TRACKER.search(stem)
    entries = [
        Entry(
            "fields",
            fields,
            "a star tracker" if is_tracker else "the on-board estimate; a star tracker is a sensor",
        ),
        Entry("order", "wxyz" if scalar_first else "xyzw", checked),
        Entry("frame", named[0] if named else "J2000", _OTHER_FRAMES),
        Entry("rotates", "frame_to_body" if from_frame else "body_to_frame", checked),
    ]
    if is_tracker:
        return "tracker", fields, [Entry("type", "star_tracker", "from the names"), *entries]
    return "onboard", fields, entries


def guess_angles(table: Table, names: dict[str, str], rates: Floats | None) -> Guess | None:
    """Roll, pitch and yaw. `rates` are a gyro's readings in the same rows, which can tell the sequence."""
    usable = {
        name: text
        for name, text in names.items()
        if not (_NOT_THE_ATTITUDE.search(text) or _NOT_AN_ANGLE.search(text))
    }
    fields = {
        axis: next((name for name, text in usable.items() if word in text.split("_")), "")
        for axis, word in _ANGLES.items()
    }
    angles = numbers(table, list(fields.values())) if all(fields.values()) else None
    if angles is None or angles.shape[1] != 3:
        return None
    label = label_of(table, fields["X"])
    is_small = len(angles) and not np.any(np.abs(angles) > 2 * np.pi) and np.any(np.abs(angles) > 1.5)
    own_unit = label if label in QUANTITIES["angle"] else "rad" if is_small else "deg"
    sequence, why = "ZYX", "the commonest sequence; nothing here confirms it"
    if rates is not None:
        misses = {
            "".join(axes): _miss(
                angles[:, ["XYZ".index(axis) for axis in axes]] * SI[own_unit], "".join(axes), rates
            )
            for axes in permutations("ZYX")
        }
        best, second = sorted(misses, key=misses.__getitem__)[:2]
        if misses[best] < min(0.8 * misses[second], 0.3):
            sequence, why = best, "with this sequence the angles turn as the gyro does"
    frame = next(
        (name for pattern, name in _FRAMES.items() if re.search(pattern, names[fields["X"]])), "LVLH"
    )
    ordered = [fields[axis] for axis in sequence]
    entries = [
        Entry("fields", ordered, "the on-board estimate, in the order of the turns"),
        Entry("euler", sequence, why),
        Entry("unit", own_unit, "from its label" if label == own_unit else "from the size of the angles"),
        Entry("frame", frame, _OTHER_FRAMES),
        Entry("rotates", "body_to_frame", "the turns take the frame's axes to the body's"),
    ]
    return "onboard", ordered, entries


def _miss(angles: Floats, sequence: str, rates: Floats) -> float:
    """How far the axis of each step of the attitude is from the gyro's, which needs no unit and no time."""
    rows = np.flatnonzero(np.isfinite(angles).all(axis=1) & np.isfinite(rates).all(axis=1))[:_ROWS_TRIED]
    attitudes = from_euler_angles(angles[rows], sequence)
    steps = multiply(conjugate(attitudes[:-1]), attitudes[1:])
    apart = unit(steps[:, :3] * np.sign(steps[:, 3:])) - unit(rates[rows[:-1]] + rates[rows[1:]])
    return float(np.nan_to_num(median(norm(apart)), nan=np.inf))


def attitude_of_an_aem(table: Table) -> list[Entry]:
    """The message states its convention, which the reader has converted. Its rates are the estimate's own."""
    rates = [name for name in table.columns if name.startswith("w")]
    entries = [
        Entry("fields", ["qx", "qy", "qz", "qw"], "an estimate to check; a star tracker is a sensor"),
        Entry("order", "xyzw"),
        Entry("frame", "GCRF"),
        Entry("rotates", "body_to_frame"),
    ]
    has_rates = np.isfinite(table.columns[rates[0]]).any()
    return entries + ([Entry("rate_fields", rates), Entry("rate_unit", "rad/s")] if has_rates else [])
