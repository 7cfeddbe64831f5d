"""The orbit files of each day. A new element set changes only the days for which it is the nearest, or whose
own sets it contradicts."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.environment.element_screening import disputes
from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.orbit import Orbit
from adcs_ground.errors import InputError
from adcs_ground.time import SECOND
from pipeline.archive.records import InputFile, Problem, Record, digest_of
from pipeline.archive.store import Store
from pipeline.ingest.orbits import ReadOrbit, orbit_from_files
from pipeline.mission import Mission
from pipeline.mission.schema import OrbitFilesKeys

Files = tuple[InputFile, ...]
Numbers = tuple[int, ...]
_WORSE = 1.05  # a reissue of the same set moves its epoch a little, and must still be taken


@dataclass(frozen=True)
class DayOrbit:
    files: Files = ()
    digest: str = ""
    error_s: float = np.inf
    """The expected error along track."""
    numbers: Numbers = ()
    """Catalogue numbers that its files need, and that the mission file no longer gives."""
    history: ElementHistory | None = None


class Orbits:
    def __init__(self, mission: Mission, store: Store, files: Files, configuration_digest: str) -> None:
        self._mission, self._store, self._files = mission, store, files
        self._configuration_digest = configuration_digest
        self._read = lru_cache(maxsize=4)(self._read_or_error)

    def problems(self) -> list[Problem]:
        """What keeps some of today's files from being used, although each can be read by itself."""
        if not self._files:
            return []
        read = self._read(self._files, ())
        if isinstance(read, InputError):
            cause = read.cause.replace("holds", "they hold", 1)
            message = f"They cannot be used together: {cause}. {read.remedy}"
        else:
            message = read.other_numbers
        # The fingerprint stays as more sets arrive, so that this alerts once.
        return [Problem(kind="orbit", subject="orbit.files", message=message, fingerprint="files")] * bool(
            message
        )

    def choose(self, times: Times, own: Record | None, day_before: Record | None) -> DayOrbit:
        """Today's files, unless those that the day was last made from are better.

        Many operators overwrite one file with the newest element set. That must not redo the past, and a
        wrong set must still meet the sets that it replaced.

        Args:
            times: Some of the day's times, in order.
            own: The day's current version, if its files may be used again.
            day_before: Likewise, that of the nearest earlier day.
        """
        times = times + round(self._mission.orbit_shift_s * SECOND)
        chosen = self._at(self._files, (), times)
        if own and own.recipe.orbit:
            numbers = self._former_numbers(own)
            if (own.recipe.orbit, numbers) != (chosen.files, ()):
                earlier = self._at(own.recipe.orbit, numbers, times)
                chosen = earlier if chosen.error_s > _WORSE * earlier.error_s else chosen
        if chosen.history is None:
            return chosen
        # In this order, today's files win over a copy that has a set of the same epoch.
        copies = [file for record in (day_before, own) if record for file in record.recipe.orbit]
        copies = list(dict.fromkeys(file for file in copies if file not in self._files))
        sets = [
            self._sets_in(files, chosen.numbers) for files in (*((file,) for file in copies), self._files)
        ]
        pool = ElementHistory([member for part in sets for member in part] or chosen.history.given)
        if not disputes(ElementHistory([*pool.given, *chosen.history.used(times)]), times):
            return chosen
        witnesses = [other for dispute in disputes(pool, times) for other in dispute.neighbours]
        return replace(_of_sets((*copies, *self._files), pool, times, witnesses), numbers=chosen.numbers)

    def _at(self, files: Files, numbers: Numbers, times: Times) -> DayOrbit:
        """What is wrong with files that are unusable is said when the day is built."""
        with suppress(InputError):
            if files and not isinstance(read := self._read(files, numbers), InputError):
                read.orbit.check(times)
                if isinstance(read.orbit, ElementHistory):
                    return replace(_of_sets(files, read.orbit, times), numbers=numbers)
                positions = np.rint(read.orbit.state(times)[0]).tolist()
                return DayOrbit(files, digest_of(positions), _error_s(read.orbit, times))
        return DayOrbit(files, digest_of([file.sha256 for file in files]))

    def _former_numbers(self, record: Record) -> Numbers:
        """Those of the sets that this version used, if a change of `norad_id` has left them out."""
        if record.recipe.configuration_digest == self._configuration_digest:
            return record.recipe.former_norad_ids
        stated = self._mission.spacecraft.norad_ids
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads(
                (self._store.product(record.day, record.version) / "summary.json").read_bytes()
            )
            used = {entry["norad_id"] for entry in summary["provenance"]["orbit"]["element_sets"]}
            return tuple(sorted(used - {*stated})) if stated else ()
        return ()

    def _sets_in(self, files: Files, numbers: Numbers) -> Sequence[ElementSet]:
        read = self._read(files, numbers) if files else None
        return (
            read.orbit.given if isinstance(read, ReadOrbit) and isinstance(read.orbit, ElementHistory) else ()
        )

    def _read_or_error(self, files: Files, numbers: Numbers) -> ReadOrbit | InputError:
        try:
            return read_orbit(self._mission, [self._store.copy_of(file) for file in files], numbers)
        except InputError as error:
            return error


def _of_sets(
    files: Files, history: ElementHistory, times: Times, witnesses: Iterable[ElementSet] = ()
) -> DayOrbit:
    """The sets in use and the `witnesses`, and those of the `files` that hold them."""
    sets = list(dict.fromkeys([*history.used(times), *witnesses]))
    needed = tuple(file for file in files if any(file.sha256 in member.origin for member in sets))
    digest = digest_of([(member.epoch, member.elements) for member in sets])
    return DayOrbit(needed or files, digest, _error_s(history, times), history=history)


def _error_s(orbit: Orbit, times: Times) -> float:
    return float(np.mean(orbit.along_track_sigma(times)))


def read_orbit(mission: Mission, paths: Sequence[Path], former_numbers: Numbers = ()) -> ReadOrbit:
    return orbit_from_files(with_orbit_files(mission, paths, former_numbers))


def with_orbit_files(mission: Mission, paths: Sequence[Path], former_numbers: Numbers = ()) -> Mission:
    """The mission with these `paths` for its orbit, which may also have sets of the `former_numbers`."""
    if not isinstance(mission.orbit, OrbitFilesKeys):
        return mission
    if not paths:
        raise InputError(
            "there is no usable orbit file", "Add a TLE, OMM or OEM.", mission.path, "orbit.files"
        )
    spacecraft = mission.spacecraft
    if former_numbers:
        spacecraft = spacecraft.model_copy(update={"norad_id": (*former_numbers, *spacecraft.norad_ids)})
    orbit = mission.orbit.model_copy(update={"files": tuple(map(str, paths))})
    return mission.model_copy(update={"orbit": orbit, "spacecraft": spacecraft})
