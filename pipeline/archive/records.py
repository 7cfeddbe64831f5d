"""What the archive knows of each product. It is kept beside the product, as record.json."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field

from adcs_ground.errors import InputError

FORMAT_VERSION = 1
RECORD_FILE = "record.json"
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True)


class InputFile(Stored):
    name: str
    """Relative to the mission file."""
    sha256: str
    source: str | None = None
    """None for a file that is not telemetry."""


class Recipe(Stored):
    """Everything that a day's attitude is made from."""

    telemetry: tuple[InputFile, ...]
    orbit: tuple[InputFile, ...]
    configuration: tuple[InputFile, ...]
    """The mission file, and the definitions, decoders and tables that it names."""
    configuration_digest: str
    """Of their meaning: comments, layout and globs do not count."""
    fingerprint: str
    """Of the configuration, and of the telemetry and orbit that bear on this day."""
    former_norad_ids: tuple[int, ...] = ()
    """Catalogue numbers of the orbit files that the mission file gave earlier, but gives no longer."""


class Order(Stored):
    """One version of one day, as it was planned."""

    format_version: int = FORMAT_VERSION
    day: str
    version: int
    recipe: Recipe
    starting_calibration: InputFile | None
    overlap_s: int
    formats: tuple[str, ...]
    software: dict[str, str]


class Noise(Stored):
    """The size of one sensor's residuals."""

    rms: float | None
    unit: str
    samples: int


class Found(Stored):
    """One of the findings of summary.json."""

    kind: str
    subject: str
    message: str
    start: str | None = None
    stop: str | None = None


class Figures(Stored):
    """The part of summary.json that is followed over a mission."""

    rows: int
    coverage: dict[str, float]
    median_sigma_deg: float | None
    calibration: dict[str, dict[str, Any]]
    onboard_rms_deg: float | None
    verdict: str | None
    warnings: int
    calibration_labels: dict[str, dict[str, list[str]]] = Field(default_factory=dict)
    noise: dict[str, Noise] | None = None
    """By sensor. None in a record of release 0.1.0, for which the catalogue takes it from summary.json."""
    hours: dict[str, float] | None = None
    """By grade. An earlier release's record lacks this and the next two, and the catalogue adds them."""
    rate_deg_s: dict[str, float | None] = Field(default_factory=dict)
    spin_axis_deg: tuple[float, float] | None = None
    pointing: dict[str, dict[str, float | None]] = Field(default_factory=dict)
    """By instrument."""
    orbit_contradictions: tuple[str, ...] = ()
    findings: tuple[Found, ...] = ()

    @property
    def largest_rate_deg_s(self) -> float | None:
        """Where there is no attitude, by the gyro."""
        rates = (self.rate_deg_s.get(key) for key in ("largest", "largest_by_gyro"))
        return max((rate for rate in rates if rate is not None), default=None)


class Record(Order):
    published: str
    figures: Figures | None
    """None in a version that withdraws a day, because no telemetry falls in it any more."""


FileKind = Literal["unreadable", "incomplete", "unlisted", "waiting"]
ChangeKind = Literal["coverage", "noise", "calibration"]


class Problem(Stored):
    kind: Literal[
        "silent",
        "unfinished",
        "failed",
        "worse",
        "orbit",
        "finding",
        "rate",
        ChangeKind,
        "onboard",
        FileKind,
        "running",
    ]
    """In the order in which they are listed."""
    subject: str
    """A file's name, a day, a day and a sensor, or the subject of a finding."""
    message: str
    fingerprint: str | None = None
    """What makes it the same problem in a later run; without one, the message does.

    For a day that failed it is that of a recipe that would only fail again, so `update` does not retry it.
    """

    @property
    def identity(self) -> tuple[str, str, str]:
        return self.kind, self.subject, self.fingerprint or self.message


def in_order(problems: Iterable[Problem]) -> list[Problem]:
    """The most pressing kinds first."""
    kinds = get_args(Problem.model_fields["kind"].annotation)
    return sorted(problems, key=lambda problem: (kinds.index(problem.kind), problem.subject))


S = TypeVar("S", bound=Stored)


def read_stored(kind: type[S], path: Path) -> S:
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version <= FORMAT_VERSION:
            return kind.model_validate(document)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError("is missing or damaged", "Restore it from a backup.", path) from None
    raise too_new(path, version)


def too_new(path: Path, version: int) -> InputError:
    return InputError(
        f"has format version {version}, newer than this release reads", "Upgrade adcs-ground.", path
    )


def as_json(stored: Stored) -> bytes:
    return stored.model_dump_json(indent=1).encode() + b"\n"


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
