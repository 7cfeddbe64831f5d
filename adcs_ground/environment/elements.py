"""An orbit from a history of SGP4 element sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from adcs_ground.arrays import Floats, Ints, Times
from adcs_ground.environment.designator import international_designator
from adcs_ground.errors import InputError
from adcs_ground.frames import teme_to_gcrf
from adcs_ground.rotations import apply, norm
from adcs_ground.time import DAY, SECOND, UNIX_EPOCH_JD, describe, from_unix_ns, seconds_since

STALE_DAYS = 7.0
TEMPORARY_NUMBERS = range(70_000, 100_000)
"""The catalogue gives no object one of these for good. They stand in element sets made before a launch, for
objects not yet identified and by simulators, so different spacecraft often share one."""
_HANDOVER_S = 1800.0  # half the time over which one set fades into the next
_REISSUE = 1800 * SECOND  # of two sets this close, the later is a correction of the earlier
_DECAYED = 6
_SGP4_EPOCH_JD = 2433281.5
_ELEMENTS = ("bstar", "ndot", "nddot", "ecco", "argpo", "inclo", "mo", "no_kozai", "nodeo")


@dataclass(frozen=True)
class ElementSet:
    """One set of mean elements, as plain numbers, so that it can be sent to another process."""

    norad_id: int
    epoch_jd: tuple[float, float]
    """Whole and fractional UTC Julian date."""
    elements: tuple[float, ...]
    origin: str = ""
    """Where it was read, for messages and provenance."""
    designator: str = ""
    """The international designator, as 2019-036AC. Empty if the set states none."""

    @classmethod
    def from_satrec(cls, satrec: Satrec, origin: str = "") -> "ElementSet":
        elements = tuple(getattr(satrec, name) for name in _ELEMENTS)
        epoch_jd = satrec.jdsatepoch, satrec.jdsatepochF
        return cls(satrec.satnum, epoch_jd, elements, origin, international_designator(satrec.intldesg))

    @classmethod
    def from_tle(cls, line1: str, line2: str, origin: str = "") -> "ElementSet":
        """From two lines that are known to be well formed."""
        return cls.from_satrec(Satrec.twoline2rv(line1, line2), origin)

    @cached_property
    def epoch(self) -> int:
        whole, fraction = self.epoch_jd
        days, rest = divmod(whole - UNIX_EPOCH_JD, 1)
        return int(from_unix_ns(int(days) * DAY + round((rest + fraction) * DAY)))

    def satrec(self) -> Satrec:
        satrec = Satrec()
        satrec.sgp4init(WGS72, "i", 0, sum(self.epoch_jd) - _SGP4_EPOCH_JD, *self.elements)
        return satrec

    def teme_state(self, times: Times) -> Floats:
        """Position (m) and velocity (m/s) side by side. Elapsed time is TAI: a leap second is no step."""
        satrec = self.satrec()
        fraction = satrec.jdsatepochF + (times - self.epoch) / DAY
        codes, position, velocity = satrec.sgp4_array(np.full(len(times), satrec.jdsatepoch), fraction)
        # Long after the drag has brought it down, SGP4 reports no error and flings the orbit outwards.
        codes[(codes == 0) & (norm(position) > 1.5 * (1 + satrec.alta) * satrec.radiusearthkm)] = _DECAYED
        if codes.any():
            first = np.flatnonzero(codes)[0]
            raise InputError(
                f"SGP4 fails at {describe(times[first])} with the element set of {describe(self.epoch)}: "
                f"{SGP4_ERRORS[int(codes[first])]}",
                "Give an element set from near that time, and check the telemetry's clock.",
                self.origin or None,
            )
        return np.c_[position, velocity] * 1e3


class ElementHistory:
    """Uses the set nearest each time, and fades between neighbours so that the orbit has no jump."""

    def __init__(self, sets: Sequence[ElementSet], contradictions: Sequence[str] = ()) -> None:
        """Of two `sets` with one epoch, the later in the list counts."""
        if not sets:
            raise InputError("there is no element set", "Give at least one TLE or OMM.")
        latest: dict[tuple[int, tuple[float, ...]], ElementSet] = {}
        for member in reversed(sets):
            latest.setdefault((member.epoch, member.elements), member)
        distinct = list(latest.values())[::-1]
        self.given = ordered = sorted(distinct, key=lambda member: member.epoch)
        """Each distinct set, with those that a reissue replaces."""
        self.contradictions = tuple(contradictions)
        """Sentences on the sets that were found wrong or doubtful, for the provenance."""
        self.sets = [ordered[-1]]
        for earlier in reversed(ordered[:-1]):
            if self.sets[-1].epoch - earlier.epoch >= _REISSUE:
                self.sets.append(earlier)
        self.sets.reverse()
        self._epochs = np.array([one.epoch for one in self.sets], dtype=np.int64)

    def state(self, times: Times) -> tuple[Floats, Floats]:
        earlier, share = self._shares(times)
        state = np.zeros((len(times), 6))
        for index, weight in ((earlier, 1 - share), (earlier + 1, share)):
            for used in np.unique(index[weight > 0]):
                rows = (index == used) & (weight > 0)
                state[rows] += weight[rows, None] * self.sets[used].teme_state(times[rows])
        to_gcrf = teme_to_gcrf(times)
        return apply(to_gcrf, state[:, :3]), apply(to_gcrf, state[:, 3:])

    def age_days(self, times: Times) -> Floats:
        earlier, share = self._shares(times)
        return np.abs(times - self._epochs[earlier + (share > 0.5)]) / DAY

    def check(self, times: Times) -> list[str]:
        age = self.age_days(times)
        if age.max() <= STALE_DAYS:
            return []
        return [
            f"The nearest element set is {age.max():.0f} days from the data at "
            f"{describe(times[age.argmax()])}. Add element sets from that time to orbit.files."
        ]

    def along_track_sigma(self, times: Times) -> Floats:
        # In low orbit: a few km at the epoch, then a drift that drag makes quadratic.
        age = self.age_days(times)
        return 0.3 + 0.3 * age + 0.03 * age**2

    def fastest_turn(self) -> float:
        elements = dict(zip(_ELEMENTS, np.array([one.elements for one in self.sets]).T, strict=True))
        eccentricity = np.clip(elements["ecco"], 0, 0.999)
        return float(
            np.max(elements["no_kozai"] / 60 * np.sqrt((1 + eccentricity) / (1 - eccentricity) ** 3))
        )

    def used(self, times: Times) -> list[ElementSet]:
        return list(self.times_by_set(times))

    def times_by_set(self, times: Times) -> dict[ElementSet, Times]:
        """The sets in use, each with those of the `times` at which it has some weight."""
        earlier, share = self._shares(times)
        return {
            self.sets[index]: times[
                ((earlier == index) & (share < 1)) | ((earlier == index - 1) & (share > 0))
            ]
            for index in np.union1d(earlier[share < 1], earlier[share > 0] + 1)
        }

    def provenance(self, times: Times) -> dict[str, Any]:
        return {
            "kind": "sgp4",
            "greatest_age_days": round(float(self.age_days(times).max()), 3),
            "element_sets": [
                {"norad_id": one.norad_id, "epoch": describe(one.epoch), "origin": one.origin}
                for one in self.used(times)
            ],
            "contradictions": list(self.contradictions),
        }

    def _shares(self, times: Times) -> tuple[Ints, Floats]:
        """For each time, the earlier of the two sets around it, and the later one's weight."""
        if len(self.sets) == 1:
            return np.zeros(len(times), dtype=np.int64), np.zeros(len(times))
        earlier = np.clip(np.searchsorted(self._epochs, times) - 1, 0, len(self.sets) - 2)
        half_gap = np.diff(self._epochs)[earlier] / (2 * SECOND)
        from_middle = seconds_since(times - self._epochs[earlier], 0) - half_gap
        x = np.clip(0.5 + from_middle / (2 * np.minimum(half_gap, _HANDOVER_S)), 0, 1)
        # Three continuous derivatives, so that the coarse grid can follow the handover.
        return earlier, x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
