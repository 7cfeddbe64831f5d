"""What the rest of the package asks of an orbit, whatever it was made from."""

from typing import Any, Protocol

from adcs_ground.arrays import Floats, Times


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
