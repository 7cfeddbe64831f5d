"""What the rest of the package asks of an orbit, whatever it was made from."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from adcs_ground.arrays import Floats, Times
from adcs_ground.constants import SHIFTED_SIGMA_S
from adcs_ground.time import SECOND


class Orbit(Protocol):
    def state(self, times: Times) -> tuple[Floats, Floats]:
        """Position (m) and velocity (m/s) in GCRF.

        Must go on smoothly for five minutes past any time that `check` accepts: the coarse grid of
        the references reaches that far.
        """

    def check(self, times: Times) -> list[str]:
        """Warnings about using the orbit at these times. Raises `InputError` if it cannot be used."""

    def along_track_sigma(self, times: Times) -> Floats:
        """The usual size of the along-track error, in seconds of flight: a prior, not a measurement."""

    def fastest_turn(self) -> float:
        """The largest angular rate about the Earth's centre, in rad/s."""

    def provenance(self, times: Times) -> dict[str, Any]:
        """What was used for these times, ready for JSON."""


@dataclass(frozen=True)
class ShiftedOrbit:
    """The orbit of a spacecraft that flies `shift_s` ahead of the `stated` one, in the same plane."""

    stated: Orbit
    shift_s: float
    most_sigma_s: float
    """An error that has been measured is no longer the one that the orbit's age suggests."""

    def state(self, times: Times) -> tuple[Floats, Floats]:
        return self.stated.state(self._later(times))

    def check(self, times: Times) -> list[str]:
        return self.stated.check(self._later(times))

    def along_track_sigma(self, times: Times) -> Floats:
        return np.minimum(self.stated.along_track_sigma(times), self.most_sigma_s)

    def fastest_turn(self) -> float:
        return self.stated.fastest_turn()

    def provenance(self, times: Times) -> dict[str, Any]:
        return self.stated.provenance(times) | {"shift_s": self.shift_s}

    def _later(self, times: Times) -> Times:
        return times + round(self.shift_s * SECOND)


def shifted(orbit: Orbit, shift_s: float, most_sigma_s: float = SHIFTED_SIGMA_S) -> Orbit:
    if isinstance(orbit, ShiftedOrbit):
        return shifted(orbit.stated, orbit.shift_s + shift_s, min(most_sigma_s, orbit.most_sigma_s))
    return ShiftedOrbit(orbit, shift_s, most_sigma_s) if shift_s else orbit
