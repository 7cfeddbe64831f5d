"""Survey a mission's files: which are complete and readable, and which days they bear on.

Each good file is copied into the archive, and work is done from the copy. The copy also stands in for a
file that has since been removed or damaged, so that no new version has less data than the one before.
"""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from adcs_ground import __version__, progress
from pipeline.archive import days, passes
from pipeline.archive.catalogue import Catalogue
from pipeline.archive.orbits import read_orbit
from pipeline.archive.reach import Reach, reach_of
from pipeline.archive.records import FileKind, InputFile, Problem, Record, Stored, digest_of
from pipeline.archive.store import Store
from pipeline.faults import described, machine_fault
from pipeline.ingest import orbit_files, source_files
from pipeline.ingest.cleaning import clean_source, parts_of_readings
from pipeline.ingest.cleaning.gathering import ChannelMissing
from pipeline.ingest.files import relative_name
from pipeline.ingest.orbits.catalogue import OtherObject
from pipeline.mission import Mission
from pipeline.staging import content_hash

_DOWNLOADING = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
_COARSEST_CLOCK_S = 2.0  # of a file system: a younger file could change again and keep its stamp
_STALLED_S = 86_400  # by then the next passes have come, and a transfer that would resume has done so
_RECENT_S = 14 * 86_400  # a pass that gave little is listed this long, since nothing may be able to mend it
_MEMO_VERSION = 3


@dataclass(frozen=True)
class Telemetry:
    file: InputFile
    days: Mapping[str, Reach]


@dataclass(frozen=True)
class Inbox:
    telemetry: list[Telemetry]
    orbit: tuple[InputFile, ...]
    lost: set[str]
    """Files that a product was made from, of which not even the copy can now be read."""
    problems: list[Problem]


class _Content(Stored):
    days: dict[str, Reach] = Field(default_factory=dict)
    epochs: tuple[str, ...] = ()
    """The first and last day of an orbit file."""
    gave: passes.Yield | None = None
    """None for a file that holds only parts of readings, and so cannot be judged as a pass."""
    error: str | None = None
    is_of_another_object: bool = False


@dataclass(frozen=True)
class _Seen:
    path: Path
    file: InputFile
    stamp: tuple[int, ...]
    modified: float

    def is_unchanged(self) -> bool:
        with suppress(OSError):
            return _stamp(self.path) == self.stamp
        return False


class Survey:
    def __init__(
        self, mission: Mission, configuration_digest: str, store: Store, catalogue: Catalogue
    ) -> None:
        self._mission, self._configuration, self._store = mission, configuration_digest, store
        self._catalogue = catalogue
        self._problems: dict[str, Problem] = {}
        self._of_other_objects: dict[InputFile, str] = {}
        self._era: tuple[int, int] | None = None

    def take(self, current: Mapping[str, Record], settle_s: float, forget_missing: bool) -> Inbox:
        files = listing(self._mission, self._store)
        seen = [one for source, path in files if (one := self._look_at(source, path))]
        self._watch([one for one in seen if not self._store.copy_of(one.file).exists()], settle_s)
        orbit = self._accept_all([one for one in seen if one.file.source is None])
        self._era = _era([*current, *(day for content in orbit.values() for day in content.epochs)])
        good = self._accept_all([one for one in seen if one.file.source is not None])
        self._note_empty(good)
        present = {relative_name(self._mission, path) for _, path in files}
        usable = {(file.source, file.name) for file in good if file.name not in self._problems}
        copies = {
            file: self._from_copy(file)
            for file in _last_used(current.values())
            if (file.source, file.name) not in usable
            and (file.name in present or not forget_missing)
            and _is_used(self._mission, str(file.source))
        }
        self._note_poor_passes(good)
        self._catalogue.drop_unused_memos()
        return Inbox(
            telemetry=[Telemetry(file, content.days) for file, content in _distinct(good | copies)],
            orbit=tuple(file for file, _ in _distinct(orbit)),
            lost={file.name for file, content in copies.items() if not content.days},
            problems=[*self._problems.values(), *_other_objects(self._of_other_objects)],
        )

    def _look_at(self, source: str | None, path: Path) -> _Seen | None:
        """A file is hashed again only if its stamp has changed."""
        name = relative_name(self._mission, path)
        if re.search("[\\ud800-\\udfff]", name):
            self._note("unreadable", ascii(name), "Its name cannot be recorded. Rename it.")
            return None
        if is_downloading(name):
            if _age_s(path) > _STALLED_S:
                self._note("unreadable", name, "Its transfer stopped over a day ago. Fetch it again.")
            else:
                self._note("waiting", name, "Its name says that it is still arriving.")
            return None
        try:
            stamp, modified = _stamp(path), path.stat().st_mtime
            sha256 = known_hash(self._catalogue, name, path)
        except OSError as error:
            self._note("unreadable", name, f"It cannot be opened ({error.strerror}).")
            return None
        if time.time() - max(stamp[1:]) / 1e9 > _COARSEST_CLOCK_S:
            self._catalogue.remember(digest_of([name, stamp]), sha256)
        return _Seen(path, InputFile(name=name, sha256=sha256, source=source), stamp, modified)

    @staticmethod
    def _watch(new: list[_Seen], settle_s: float) -> None:
        """Give the youngest of the new files time to show that it is still growing."""
        age_s = time.time() - max((one.modified for one in new), default=0)
        if age_s < settle_s:
            progress.report("Watching new files, in case they are still being written", 0)
            time.sleep(min(settle_s - age_s, settle_s))

    def _accept_all(self, seen: list[_Seen]) -> dict[InputFile, _Content]:
        good = {}
        for number, one in enumerate(seen):
            progress.report("Examining inputs", number / len(seen))
            content = self._examine(one.file, one.path, one.is_unchanged) if one.is_unchanged() else None
            if content and content.is_of_another_object:
                self._of_other_objects[one.file] = str(content.error)
                self._store.keep(one.path, one.file)  # the copy tells `status` that the file has been seen
            elif content and content.error:
                self._note("unreadable", one.file.name, content.error, one.file.sha256)
            elif content and self._store.keep(one.path, one.file):
                good[one.file] = content
            else:
                self._note("waiting", one.file.name, "It is still being written.")
        return good

    def _from_copy(self, file: InputFile) -> _Content:
        content = self._examine(file, self._store.copy_of(file), lambda: True) or _Content()
        if not content.days and file.name not in self._problems:
            remedy = "Its days are left as they are; --forget-missing redoes them without it."
            cause = content.error or "It holds no usable reading."
            self._note("unreadable", file.name, f"Only the archive's copy is left. {cause} {remedy}")
        return content

    def _examine(self, file: InputFile, path: Path, is_unchanged: Callable[[], bool]) -> _Content | None:
        """None if the file changed while it was read."""
        key = digest_of(
            [
                _MEMO_VERSION,
                __version__,
                self._configuration,
                self._era,
                file.source,
                file.sha256,
                path.suffix,
            ]
        )
        if memo := self._catalogue.recall(key):
            return _Content.model_validate_json(memo)
        fault = None
        try:
            content = self._read(file.source, path)
        except Exception as error:  # whatever one file does to a reader or a decoder, the others go on
            content = _Content(
                error=described(error, about=path), is_of_another_object=isinstance(error, OtherObject)
            )
            fault = machine_fault(error)
        if not is_unchanged():
            return None
        if fault is None:
            self._catalogue.remember(key, content.model_dump_json())
        return content

    def _read(self, source: str | None, path: Path) -> _Content:
        """As `process` would, raising what it would. Times far outside the era come from an unset clock."""
        if source is None:
            return _Content(epochs=tuple(days.days_of(np.array(read_orbit(self._mission, [path]).span))))
        channels = {name: one for name, one in self._mission.channels.items() if one.source == source}
        try:
            clean = clean_source(self._mission, source, [path], channels, self._era)
        except ChannelMissing:  # some ground systems export each channel to a file of its own
            if reach := reach_of(parts_of_readings(self._mission, source, path, channels, self._era)):
                return _Content(days=reach)
            raise
        return _Content(days=reach_of(clean.readings), gave=passes.yield_of(clean.count))

    def _note_empty(self, good: Mapping[InputFile, _Content]) -> None:
        """A file that several sources share need only hold something for one of them."""
        useful = {file.name for file, content in good.items() if content.days}
        for file in good:
            if file.name not in useful:
                message = "It holds no usable reading. `adcs-ground decode` shows what is in it."
                self._note("unreadable", file.name, message, file.sha256)

    def _note_poor_passes(self, good: Mapping[InputFile, _Content]) -> None:
        yields = {
            file: one.gave for file, one in good.items() if one.gave and file.name not in self._problems
        }
        recent = {file.name for file in yields if _age_s(self._store.copy_of(file)) < _RECENT_S}
        for problem in (*passes.incomplete(yields, recent), *passes.unlisted(self._mission)):
            self._problems[problem.subject] = problem

    def _note(self, kind: FileKind, subject: str, message: str, sha256: str | None = None) -> None:
        """With its hash, a bad file that replaces another of the same name is a new problem."""
        self._problems[subject] = Problem(kind=kind, subject=subject, message=message, fingerprint=sha256)


def _other_objects(errors: Mapping[InputFile, str]) -> list[Problem]:
    """One problem for all the orbit files that have none of the spacecraft's numbers. There may be many."""
    if not errors:
        return []
    *others, file = errors
    message = errors[file] + (f" Orbit files like it: {len(others)} more." if others else "")
    return [Problem(kind="orbit", subject=file.name, message=message, fingerprint=file.sha256)]


def listing(mission: Mission, store: Store) -> list[tuple[str | None, Path]]:
    """Each of the `mission`'s files with its source, which an orbit file has not.

    A wide pattern may match the `store`'s own files, and those are left out.
    """
    found: dict[str | None, list[Path]] = {None: orbit_files(mission)}
    found |= {name: paths for name, paths in source_files(mission).items() if _is_used(mission, name)}
    archive = store.folder.resolve()
    return [
        (source, path)
        for source, paths in found.items()
        for path in paths
        if not path.resolve().is_relative_to(archive)
    ]


def is_downloading(name: str) -> bool:
    return name.lower().endswith(_DOWNLOADING)


def known_hash(catalogue: Catalogue, name: str, path: Path) -> str:
    """The SHA-256 of the file `name` at `path`. The `catalogue` remembers it until its stamp changes."""
    return catalogue.recall(digest_of([name, _stamp(path)])) or content_hash(path)


def _is_used(mission: Mission, source: str) -> bool:
    return any(channel.source == source for channel in mission.channels.values())


def _age_s(path: Path) -> float:
    """Since the file was last written; zero if it has just gone."""
    with suppress(OSError):
        return time.time() - path.stat().st_mtime
    return 0.0


def _era(known_days: list[str]) -> tuple[int, int] | None:
    """In whole years, since every file is examined again when it changes."""
    if not known_days:
        return None
    return days.span(f"{min(known_days)[:4]}-01-01")[0], days.span(f"{max(known_days)[:4]}-12-31")[1]


def _distinct(files: Mapping[InputFile, _Content]) -> list[tuple[InputFile, _Content]]:
    """In order of name. Of a file that came twice, the first is taken."""
    firsts = {(file.source, file.sha256): file for file in reversed(list(files))}.values()
    return [(file, files[file]) for file in sorted(firsts, key=lambda file: (file.name, file.source or ""))]


def _last_used(published: Iterable[Record]) -> list[InputFile]:
    """Each telemetry file as it was when a current product last used it."""
    records = sorted(published, key=lambda record: record.published)
    return list({(file.source, file.name): file for one in records for file in one.recipe.telemetry}.values())


def _stamp(path: Path) -> tuple[int, ...]:
    """The size and two times. Unlike the modification time, no copying tool can set the change time back.

    Windows gives the creation time in its place.
    """
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
