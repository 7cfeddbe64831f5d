"""The code and the frame name of a spacecraft in SPICE.

SPICE keeps one table of codes and one of names for all loaded kernels. If two spacecraft share either,
it answers with the attitude of whichever was loaded last, and reports no error.
"""

import hashlib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.mission.delivery import BUILT_IN_FRAME, LONGEST_FRAME_NAME, LOWEST_NAIF_ID
from pipeline.products.identity import Identity
from pipeline.products.text import identifier

_EARTH_ORBITERS = -100_000  # less the catalogue number: NAIF's rule for those that it has given no code
# Codes made from a name are those of the catalogue numbers from 900,000, which are far from being used.
_FROM_A_NAME = range(-1_999_999, -999_999)
_SUFFIX = "_BODY"
_HASH_DIGITS = 6
_LONGEST_PART = 12  # of an instrument's name, in a frame's name that had to be cut


@dataclass(frozen=True)
class InstrumentFrame:
    name: str
    code: int


@dataclass(frozen=True)
class SpiceNames:
    code: int
    """The NAIF id of the spacecraft and of its clock."""
    frame: str
    is_made_up: bool
    """The code comes from the spacecraft's name, so no other tool knows it."""

    @property
    def frame_code(self) -> int:
        """NAIF's convention for a spacecraft's bus."""
        return self.code * 1000

    def instrument_frames(self, instruments: Iterable[str]) -> dict[str, InstrumentFrame]:
        """By instrument. The codes follow the bus's, in the order of the alphabet.

        A name is the spacecraft's and the instrument's. If that is too long or is taken, a hash replaces the
        end of the spacecraft's.
        """
        stem, frames = self.frame.removesuffix(_SUFFIX), {}
        for number, instrument in enumerate(sorted(instruments), 1):
            name = f"{stem}_{instrument.upper()}"
            if len(name) > LONGEST_FRAME_NAME or name == self.frame or BUILT_IN_FRAME.fullmatch(name):
                end = f"{_hash_of(f'{self.frame} {instrument}')[:_HASH_DIGITS]}_{instrument[:_LONGEST_PART]}"
                name = f"{stem[: LONGEST_FRAME_NAME - len(end) - 1].rstrip('_')}_{end}".upper()
            frames[instrument] = InstrumentFrame(name, self.frame_code - number)
        return frames


def spice_names(name: str, identity: Identity) -> SpiceNames:
    """From the mission file if it states them; otherwise from the catalogue number and the name."""
    code = identity.naif_id
    if code is None and identity.norad_id and _EARTH_ORBITERS - identity.norad_id >= LOWEST_NAIF_ID:
        code = _EARTH_ORBITERS - identity.norad_id
    return SpiceNames(
        code=code or _FROM_A_NAME[int(_hash_of(name), 16) % len(_FROM_A_NAME)],
        frame=identity.spice_frame or _frame_name(name),
        is_made_up=code is None,
    )


def _frame_name(name: str) -> str:
    """A name that is cut short or transliterated may equal another, so a hash of the whole is added."""
    stem, room = identifier(name).upper(), LONGEST_FRAME_NAME - len(_SUFFIX)
    is_latin = all(one.isascii() or not one.isalnum() for one in unicodedata.normalize("NFKD", name))
    if len(stem) > room or not is_latin:
        stem = f"{stem[: room - _HASH_DIGITS - 1].rstrip('_')}_{_hash_of(name)[:_HASH_DIGITS].upper()}"
    return stem + _SUFFIX


def _hash_of(name: str) -> str:
    return hashlib.sha256(unicodedata.normalize("NFC", name).encode()).hexdigest()
