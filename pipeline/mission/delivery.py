"""The keys that concern those who receive our work: users of SPICE, AEMs and CDFs, and the operator."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from adcs_ground.environment.designator import international_designator
from pipeline.mission.keys import Keys, OneOrMore, Positive

LOWEST_NAIF_ID = -(2**31 // 1000)  # the frame's code is 1000 times the spacecraft's, and has 32 bits
LONGEST_FRAME_NAME = 26
# SPICE lets no kernel redefine these, and would answer for its own frame instead of the spacecraft's.
BUILT_IN_FRAME = re.compile(
    r"(ECLIP)?(J2000|B1950)|FK4|DE-\d+|GALACTIC|MARSIAU|IAU_.*|ITRF93|EARTH_FIXED", re.ASCII
)
_SET_BY_THE_WRITER = ("Logical_file_id", "Format_version")
# In a CDF, one name cannot serve both a global attribute and an attribute of variables.
_OF_VARIABLES = re.compile(
    r"CATDESC|DEPEND_\d|DISPLAY_TYPE|FIELDNAM|FILLVAL|FORMAT|LABLAXIS|LABL_PTR_\d|MONOTON|TIME_BASE|UNITS"
    r"|VALIDM(IN|AX)|VAR_TYPE"
)
_PART_OF_THE_FILE_NAME = ("Logical_source", "Source_name", "Data_type", "Descriptor", "Data_version")


def _designator(text: str) -> str:
    if designator := international_designator(text):
        return designator
    raise ValueError("it is not an international designator. Write it as 2019-036AC")


def _frame_name(text: str) -> str:
    if not re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{LONGEST_FRAME_NAME - 1}}}", text):
        raise ValueError(
            f"SPICE cannot use this name. Use up to {LONGEST_FRAME_NAME} letters, digits, _ and -"
        )
    if BUILT_IN_FRAME.fullmatch(text.upper()):
        raise ValueError("SPICE keeps this name for a frame of its own. Choose another, such as MYSAT_BODY")
    return text.upper()


Designator = Annotated[str, AfterValidator(_designator)]
NaifId = Annotated[int, Field(strict=True, ge=LOWEST_NAIF_ID, lt=0)]
SpiceFrame = Annotated[str, AfterValidator(_frame_name)]
_Entry = Annotated[str, Field(min_length=1, max_length=10_000, coerce_numbers_to_str=True)]


class CdfKeys(Keys):
    istp_file_name: bool = False
    attributes: dict[str, OneOrMore[_Entry]] = Field(default_factory=dict)

    @field_validator("attributes")
    @classmethod
    def _follow_istp(cls, attributes: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        for name, entries in attributes.items():
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
                raise ValueError(
                    f"'{name}' cannot name an attribute. Use a letter, then up to 63 letters, digits and _"
                )
            if name in _SET_BY_THE_WRITER:
                raise ValueError(f"{name} is set when the file is written. Remove it")
            if _OF_VARIABLES.fullmatch(name):
                raise ValueError(f"{name} belongs to variables, and cannot be a global attribute. Remove it")
            if name in _PART_OF_THE_FILE_NAME and len(entries) > 1:
                raise ValueError(f"{name} is part of the file's name. Give one value")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", *attributes.get("Logical_source", ["a"])):
            raise ValueError(
                "Logical_source cannot start a file's name. Use up to 100 letters, digits, _ and -"
            )
        if not re.fullmatch(r"0*[1-9][0-9]{0,3}", *attributes.get("Data_version", ["1"])):
            raise ValueError("Data_version is not a whole number from 1 to 9999. Write it as 2")
        return attributes


class AlertsKeys(Keys):
    max_silence_h: Positive | None = None
    max_rate_deg_s: Positive | None = None
