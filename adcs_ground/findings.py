"""Something that is wrong with the spacecraft or its description, and that the user should know of."""

from dataclasses import dataclass

ORBIT, CLOCK, SPACECRAFT = "orbit", "clock", "spacecraft"
OVERRULE = "If the mission file is right as it is, write diagnose = false under [estimator]."


@dataclass(frozen=True)
class Finding:
    kind: str
    """One of the words in docs/findings.md."""
    subject: str
    """A sensor's name, `ORBIT`, `CLOCK` or `SPACECRAFT`."""
    message: str
    """Whole sentences: what was found, what was done about it, and what the user can do."""
    start: int | None = None
    """In nanoseconds of TAI, like `stop`. Both are None if it holds for the whole span."""
    stop: int | None = None
    added_sigma: float = 0.0
    """Radians that it adds to the attitude's sigma about every axis."""

    @property
    def concerns_all_data(self) -> bool:
        """Whether it puts a unit, the axes, the orbit or the clock in doubt."""
        return self.kind in ("scale", "axes", "shift", "strength") or (self.kind, self.subject) == (
            "step",
            CLOCK,
        )


@dataclass(frozen=True)
class FalseRun:
    """Readings of one sensor, from one tag to another, that are false together."""

    sensor: str
    start: int
    stop: int
