"""Something that is wrong with the spacecraft or its description, and that the user should know of."""

from dataclasses import dataclass

ORBIT, CLOCK, SPACECRAFT = "orbit", "clock", "spacecraft"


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
