"""The orbit files of each day. A new element set changes only the days for which it is the nearest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.environment.elements import ElementHistory
from adcs_ground.errors import InputError
from pipeline.archive.records import InputFile, digest_of
from pipeline.archive.store import Store
from pipeline.ingest.orbits import ReadOrbit, orbit_from_files
from pipeline.mission import Mission
from pipeline.mission.schema import OrbitFilesKeys

Files = tuple[InputFile, ...]
_WORSE = 1.05  # a reissue of the same set moves its epoch a little, and must still be taken


@dataclass(frozen=True)
class DayOrbit:
    files: Files = ()
    digest: str = ""
    error_s: float = np.inf
    """The expected error along track."""


class Orbits:
    def __init__(self, mission: Mission, store: Store, files: Files) -> None:
        self._mission, self._store, self._files = mission, store, files
        self._read = lru_cache(maxsize=2)(self._read_or_none)

    def choose(self, times: Times, before: Files) -> DayOrbit:
        """Today's files, unless those that the day was last made from are better.

        Many operators overwrite one file with the newest element set. That must not redo the past.
        """
        now = self._at(self._files, times)
        earlier = self._at(before, times) if before and before != now.files else now
        return earlier if now.error_s > _WORSE * earlier.error_s else now

    def _at(self, files: Files, times: Times) -> DayOrbit:
        unusable = DayOrbit(files, digest_of([file.sha256 for file in files]))
        if (read := self._read(files)) is None:
            return unusable
        orbit = read.orbit
        try:
            orbit.check(times)
            error_s = float(np.mean(orbit.along_track_sigma(times)))
            if not isinstance(orbit, ElementHistory):
                return DayOrbit(files, digest_of(np.rint(orbit.state(times)[0]).tolist()), error_s)
        except InputError:
            return unusable
        sets = orbit.used(times)
        used = tuple(file for file in files if any(file.sha256 in one.origin for one in sets))
        return DayOrbit(used or files, digest_of([(one.epoch, one.elements) for one in sets]), error_s)

    def _read_or_none(self, files: Files) -> ReadOrbit | None:
        """What is wrong is said when the day is built."""
        try:
            return read_orbit(self._mission, [self._store.copy_of(file) for file in files]) if files else None
        except InputError:
            return None


def read_orbit(mission: Mission, paths: Sequence[Path]) -> ReadOrbit:
    return orbit_from_files(with_orbit_files(mission, paths))


def with_orbit_files(mission: Mission, paths: Sequence[Path]) -> Mission:
    if not isinstance(mission.orbit, OrbitFilesKeys):
        return mission
    if not paths:
        raise InputError(
            "there is no usable orbit file", "Add a TLE, OMM or OEM.", mission.path, "orbit.files"
        )
    return mission.model_copy(update={"orbit": OrbitFilesKeys(files=tuple(map(str, paths)))})
