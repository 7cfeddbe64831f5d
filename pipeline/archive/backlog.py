"""What the archive has yet to do: the days of a run that did not finish, and files that no run has taken."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from pipeline.archive import pinning
from pipeline.archive.catalogue import Catalogue
from pipeline.archive.inbox import is_downloading, known_hash, listing
from pipeline.archive.lock import is_held
from pipeline.archive.records import InputFile, Problem
from pipeline.archive.store import Store
from pipeline.ingest.files import relative_name
from pipeline.mission import Mission

_FILES_NAMED = 5


def backlog(
    store: Store, catalogue: Catalogue, mission: Mission, known: Sequence[Problem]
) -> Iterator[Problem]:
    """Nothing is changed, and no file is read but for its hash.

    Args:
        store: The archive.
        catalogue: Its catalogue.
        mission: The mission, whose files are looked at.
        known: The problems that the last run found. Their days and files are not listed again.
    """
    current, explained = (
        catalogue.current(),
        {problem.subject for problem in known if problem.kind == "failed"},
    )
    pending = {
        day: pin
        for day, pin in pinning.read_pins(store).items()
        if pin.version == pinning.next_version(day, current) and day not in explained
    }
    was_stopped = bool(pending) or any(store.work.glob("*"))
    is_running = was_stopped and is_held(store.folder)
    if was_stopped:
        days = sorted(pending)
        subject = " to ".join(dict.fromkeys(days[:1] + days[-1:])) or "the last run"
        undone = f"has {len(days)} day{'s' * (len(days) != 1)} left to make" if days else "has not finished"
        if is_running:
            yield Problem(kind="running", subject=subject, message=f"A run is at work, and {undone}.")
            return
        else:
            command = (
                "the same `reprocess`" if any(pin.needs_reprocess for pin in pending.values()) else "`update`"
            )
            message = f"A run was stopped, and {undone}. Run {command} again."
            yield Problem(kind="unfinished", subject=subject, message=message)
    if waiting := list(_untaken(store, catalogue, mission, known, was_stopped)):
        more = f" and {len(waiting) - _FILES_NAMED} more" if waiting[_FILES_NAMED:] else ""
        message = "No finished run has taken this. The next `update` will."
        yield Problem(kind="waiting", subject=", ".join(waiting[:_FILES_NAMED]) + more, message=message)


def _untaken(
    store: Store, catalogue: Catalogue, mission: Mission, known: Sequence[Problem], was_stopped: bool
) -> Iterator[str]:
    """A run copies each sound file before it makes any day. So after a stop, a copy proves nothing."""
    reported, published, seen = (
        {problem.subject: problem for problem in known},
        catalogue.telemetry_hashes(),
        set(),
    )
    for source, path in listing(mission, store):
        if (name := relative_name(mission, path)) in seen or is_downloading(name):
            continue
        seen.add(name)
        with suppress(OSError):  # the next run will report it
            sha256 = known_hash(catalogue, name, path)
            if name in reported and reported[name].fingerprint in (sha256, None):
                continue
            has_copy = store.copy_of(InputFile(name=name, sha256=sha256)).exists()
            if sha256 not in published and not (has_copy and (source is None or not was_stopped)):
                yield name
