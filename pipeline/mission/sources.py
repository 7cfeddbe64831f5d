"""`[sources.NAME]`: where telemetry is, how it is laid out, and how it is dated."""

import codecs
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from pipeline.mission.keys import File, Keys, Names, Number, OneOrMore, Positive, beside_mission, suggestion
from pipeline.mission.zones import zone_of

# Each format is read by `read` in the module of its name under pipeline.ingest.formats.
FORMATS = {
    "table": (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".jsonl", ".ndjson", ".json"),
    "cdf": (".cdf",),
    "hdf5": (".h5", ".hdf5"),
    "netcdf": (".nc",),
    "matlab": (".mat",),
    "fits": (".fits", ".fit", ".fts"),
    "frames": (".cadu",),
    "ccsds": (".bin", ".tlm", ".pkt", ".pkts", ".ccsds"),
    "kiss": (".kiss", ".kss"),
    "satnogs": (),
    "hex": (".hex",),
    "aem": (".aem",),
}

# The numbers of fields that each time format takes.
TIME_FORMATS = {
    "dates": (1, 2),
    "calendar": range(2, 9),
    "unix": (1,),
    "unix_ms": (1,),
    "unix_us": (1,),
    "unix_ns": (1,),
    "gps": (1, 2),
    "j2000": (1,),
    "jd": (1,),
    "mjd": (1,),
    "excel": (1,),
    "datenum": (1,),
    "gmat_mjd": (1,),
    "cds": (2, 3),
    "cuc": (1, 2),
    "elapsed": (1,),
}
CalendarPart = Literal[
    "year", "month", "day", "day_of_year", "hour", "minute", "second", "millisecond", "microsecond"
]


class TimeKeys(Keys):
    field: str | None = None
    fields: Names | None = None
    format: str = "dates"
    scale: Literal["UTC", "TAI", "GPS", "TT"] | None = None
    epoch: str | None = None
    offset_s: Annotated[Number, Field(ge=-4e9, le=4e9)] = 0.0
    tick_s: Positive | None = None
    fine_bits: Annotated[int, Field(ge=1, le=56)] | None = None
    fraction: Literal["ms", "us", "ns"] | None = None
    zone: str | None = None
    parts: tuple[CalendarPart, ...] | None = None
    correlation: File | None = None
    boot_field: str | None = None
    fit_clock: bool = False
    sigma_s: Annotated[Number, Field(ge=0, le=3600)] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.fields or (self.field or "",)

    @property
    def whole_names(self) -> tuple[str, ...]:
        """The fields that the format itself takes: all but the last, if that is a `fraction`."""
        return self.names[:-1] if self.fraction else self.names

    @property
    def is_text(self) -> bool:
        return self.format == "dates" or "%" in self.format

    @field_validator("epoch", mode="before")
    @classmethod
    def _epoch_is_a_date(cls, given: Any) -> str:
        from adcs_ground.time import from_utc

        text = given.isoformat() if isinstance(given, date) else given
        try:
            from_utc(text)
        except (ValueError, TypeError):
            raise ValueError(f"'{given}' is not a date. Write it like 2000-01-01T00:00:00") from None
        return text

    @field_validator("zone")
    @classmethod
    def _zone_is_known(cls, text: str) -> str:
        if zone_of(text) is None:
            raise ValueError(f"unknown zone '{text}'. Write it like UTC, +09:00 or Europe/Berlin")
        return text

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        if (self.field is None) == (self.fields is None):
            raise ValueError("give either field or fields")
        kind = "dates" if self.is_text else self.format
        if kind not in TIME_FORMATS:
            raise ValueError(f"unknown format '{kind}'. {suggestion(kind, TIME_FORMATS)}")
        if len(self.whole_names) not in TIME_FORMATS[kind]:
            counts = " or ".join(map(str, TIME_FORMATS[kind]))
            more = ", and one more with fraction" if kind in _ONLY_FOR["fraction"] else ""
            raise ValueError(f"format '{kind}' takes {counts} field(s){more}")
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) is not None and kind not in kinds:
                raise ValueError(f"{key} is only for format {' or '.join(kinds)}")
        if kind == "calendar":
            self._check_parts()
        if kind == "cuc" and (len(self.whole_names) == 2) != (self.fine_bits is not None):
            raise ValueError("give fine_bits (the width of the fraction) with a second field, and only then")
        if kind == "elapsed" and (self.epoch is None) == (self.correlation is None):
            raise ValueError("format 'elapsed' needs either epoch or correlation")
        if self.boot_field and not self.correlation:
            raise ValueError("boot_field needs correlation")
        return self

    def _check_parts(self) -> None:
        parts = set(self.parts or ())
        if len(parts) != len(self.names) or len(parts) != len(self.parts or ()):
            raise ValueError('parts must say what each field is, such as ["year", "day_of_year", "second"]')
        if parts & {"year", "month", "day", "day_of_year"} not in (
            {"year", "month", "day"},
            {"year", "day_of_year"},
        ):
            raise ValueError("parts needs year with either month and day, or day_of_year")


_ONLY_FOR = {
    "epoch": ("cds", "cuc", "elapsed"),
    "tick_s": ("elapsed",),
    "fine_bits": ("cuc",),
    "fraction": ("dates", "unix", "gps", "j2000", "cuc", "elapsed"),
    "zone": ("dates", "calendar", "excel", "datenum"),
    "parts": ("calendar",),
    "correlation": ("elapsed", "cuc"),
}


class SamplesKeys(Keys):
    count: Annotated[int, Field(ge=2, le=65536)]
    period_s: Annotated[Positive, Field(le=86400)]
    tagged: Literal["first", "last"] = "first"


class SourceKeys(Keys):
    files: Names
    time: TimeKeys
    format: str | None = None
    select: dict[str, OneOrMore[float | str]] = Field(default_factory=dict)
    missing: OneOrMore[Number] | None = None
    samples: SamplesKeys | None = None

    columns: Names | None = None
    channel_field: Names | None = None
    value_field: str | None = None
    sheet: str | Names | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    definition: OneOrMore[File] | None = Field(default=None, exclude_if=lambda paths: paths is None)
    decoder: str | None = None
    apid: Annotated[int, Field(ge=0, le=2046)] | None = None
    checksum: Literal["crc16", "sum16", "crc32", "crc32c", "udp"] | None = None
    headers: OneOrMore[Literal["ax25", "csp", "csp2", "tm", "ccsds"]] | None = None
    frame_field: str | None = None
    frame_bytes: Annotated[int, Field(gt=0)] | None = None
    frame_checksum: bool | None = None
    prefix_bytes: Annotated[int, Field(ge=0, le=4096)] = 0
    starts_with: Annotated[str, Field(pattern=r"^( *([0-9a-fA-F]{2}|\?\?))+ *$")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _an_aem_dates_itself(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("format", given.get("files"))).lower().endswith("aem"):
            return {"time": {"field": "time"}} | given
        return given

    @field_serializer("definition")
    def _each_path_as_a_value(self, paths: tuple[Path, ...]) -> Path | dict[str, Path]:
        """An archive digests these values, and makes a path relative only where it is a value of a table."""
        return paths[0] if len(paths) == 1 else {str(number): path for number, path in enumerate(paths)}

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str) -> str:
        if name not in FORMATS:
            raise ValueError(f"unknown format '{name}'. {suggestion(name, FORMATS)}")
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f"unknown encoding '{name}'. Use a name such as cp1252 or shift_jis") from None
        return codecs.lookup(name).name

    @field_validator("decoder")
    @classmethod
    def _decoder_beside_mission(cls, text: str, info: ValidationInfo) -> str:
        module, _, name = text.rpartition(":")
        if not module or not name.isidentifier():
            raise ValueError("write it as 'file.py:name' or 'package.module:name'")
        return f"{beside_mission(module, info)}:{name}" if module.endswith(".py") else text

    @model_validator(mode="after")
    def _one_way_to_decode(self) -> Self:
        if self.definition and self.decoder:
            raise ValueError("give definition or decoder, not both")
        return self

    @model_validator(mode="after")
    def _channels_have_values(self) -> Self:
        self.together("channel_field", "value_field")
        return self
