"""The building blocks of the schema."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

T = TypeVar("T")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    names = list(by_lower.values())
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"Choose from: {listed}." if names else "There is none to choose from."


def beside_mission(text: str | Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return folder / Path(str(text).replace("\\", "/")).expanduser()


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _has_length(vector: tuple[float, float, float]) -> tuple[float, ...]:
    length = float(np.linalg.norm(vector))
    if length == 0:
        raise ValueError("a direction cannot be all zeros")
    return tuple(component / length for component in vector)


def _not_despun(frame: Any) -> Any:
    if frame == "DSL":
        raise ValueError(
            "DSL follows the spin axis, so an attitude in DSL does not say where that axis points. Give an "
            "attitude in a frame that the time and the orbit define, such as GCRF"
        )
    return frame


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
OneOrMore = Annotated[tuple[T, ...], BeforeValidator(_listed), Field(min_length=1)]
Names = OneOrMore[str]
AnyNames = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Vector = tuple[Number, Number, Number]
Direction = Annotated[Vector, AfterValidator(_has_length)]
Matrix = tuple[Vector, Vector, Vector]
File = Annotated[Path, AfterValidator(beside_mission)]
Order = Literal["xyzw", "wxyz"]
Frame = Annotated[
    Literal["GCRF", "J2000", "TEME", "ITRS", "LVLH", "NEC", "RTN", "GSE", "GSM"], BeforeValidator(_not_despun)
]
Rotates = Literal["body_to_frame", "frame_to_body"]
SideFields = dict[str, tuple[tuple[str, ...] | None, int]]


class Keys(BaseModel):
    """One table of the mission file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_key(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return given

    def together(self, *keys: str) -> None:
        if len({getattr(self, key) is None for key in keys}) > 1:
            raise ValueError(f"give {' and '.join(keys)} together")


@dataclass(frozen=True)
class PhysicalLimits:
    """What a quantity cannot exceed on any spacecraft, in the sensor's unit."""

    size: float
    change_per_s: float


class Channel(Keys):
    """Fields of a source that make one reading, with what cleaning may assume of them."""

    source: str
    fields: Names
    valid_field: str | None = None
    valid_values: OneOrMore[float | str] | None = None

    zero_is_missing: ClassVar[bool] = True
    """A reading of all zeros cannot be a measurement."""
    goes_stale: ClassVar[bool] = True
    """An exact repeat of a changing reading is an old value polled again."""
    holds_steady: ClassVar[bool] = True
    """The true quantity can stay constant, as a rate or a pointing can and the Earth's field cannot."""
    clips: ClassVar[bool] = False
    """Readings pile up at the end of the sensor's range."""
    scalars: ClassVar[bool] = False
    """Each field is a measurement of light on its own, so a reading may be partly missing."""
    reports_unusable: ClassVar[bool] = False
    """The times of readings that were sent but cannot be used are a result too."""
    needs_sides: ClassVar[bool] = False
    """A reading is missing if one of its `side_fields` is."""

    @property
    def width(self) -> int:
        """How many numbers `fields` must hold."""
        return 3

    @property
    def is_live(self) -> tuple[bool, ...]:
        """For each of those numbers, whether it is used. Cleaning sees only those that are."""
        return (True,) * self.width

    @property
    def live_fields(self) -> tuple[str, ...]:
        """Those of the `fields` that are read. An array is read whole, even if a part of it is not used."""
        if len(self.fields) != self.width:
            return self.fields
        return tuple(compress(self.fields, self.is_live))

    @property
    def field_unit(self) -> str | None:
        """The unit that a label in the data must agree with."""
        return None

    def units_of(self, key: str) -> tuple[str | None, ...]:
        """The same, for each of the fields that `key` names. `rate_fields` are in `rate_unit`, and so on."""
        if key == "fields":
            return (self.field_unit,) * len(self.live_fields)
        unit = getattr(self, key.replace("_fields", "_unit"), None) if key.endswith("_fields") else None
        return (unit,) * len(getattr(self, key)) if unit else ()

    @property
    def rescales(self) -> bool:
        """Whether the mission file converts the fields' numbers."""
        converted = self.in_unit(np.outer([0, 1], np.ones(sum(self.is_live))))
        return bool(np.any(np.abs(converted) != [[0], [1]]))

    @property
    def side_fields(self) -> SideFields:
        """Keys that name further fields, each with its fields (if given) and their width."""
        return {}

    @property
    def physical_limits(self) -> PhysicalLimits | None:
        return None

    def in_unit(self, raw: np.ndarray) -> np.ndarray:
        return raw

    def saturated(self, raw: np.ndarray) -> np.ndarray | None:
        """Which numbers are past a stated limit; None if no limit is stated."""
        return None

    @model_validator(mode="after")
    def _valid_values_need_a_field(self) -> "Channel":
        if self.valid_values and not self.valid_field:
            raise ValueError("valid_values needs valid_field")
        return self
