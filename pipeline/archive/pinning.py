"""plan.json: what was decided for the days of an unfinished run.

A day starts from the calibration of an earlier day. If a run that was cut short chose again, it would
find days that the first attempt had published, and reach another answer. So the choice is written down
before any work starts, and stands until the day is done.
"""

from collections.abc import Collection, Mapping
from datetime import date

from pipeline.archive.records import FORMAT_VERSION, InputFile, Record, Stored, as_json, read_stored
from pipeline.archive.store import Store
from pipeline.staging import content_hash, replace_file

_OLDEST_DAYS = 30
_LEAST_GOOD_SHARE = 0.5


class Pin(Stored):
    version: int
    """The one to be made."""
    configuration_digest: str
    calibration: InputFile | None
    forced: bool
    by_reprocess: bool = False

    @property
    def needs_reprocess(self) -> bool:
        """Whether `update` may find the day up to date, and so leave it undone."""
        return self.forced or self.by_reprocess


class _Plan(Stored):
    format_version: int = FORMAT_VERSION
    days: dict[str, Pin]


def read_pins(store: Store) -> dict[str, Pin]:
    path = store.folder / "plan.json"
    return dict(read_stored(_Plan, path).days) if path.exists() else {}


def write_pins(store: Store, pins: Mapping[str, Pin]) -> None:
    if pins:
        replace_file(store.folder / "plan.json", as_json(_Plan(days=dict(sorted(pins.items())))))
    else:
        (store.folder / "plan.json").unlink(missing_ok=True)


def unfinished(
    pins: Mapping[str, Pin], current: Mapping[str, Record], given_up: Collection[str] = ()
) -> dict[str, Pin]:
    """The pins still needed. Those of a forced run stay until all of it is done, to say how far it got."""
    pending = {
        day for day, pin in pins.items() if day not in given_up and pin.version == next_version(day, current)
    }
    forcing = any(pins[day].forced for day in pending)
    return {day: pin for day, pin in pins.items() if day in pending or (forcing and pin.forced)}


def next_version(day: str, current: Mapping[str, Record]) -> int:
    return current[day].version + 1 if day in current else 1


def earlier_calibration(
    store: Store, day: str, configuration_digest: str, current: Mapping[str, Record]
) -> InputFile | None:
    """That of the latest earlier day that went well under the same configuration.

    Never the day's own, which was fitted to the same samples and would count them twice.
    """
    for other in sorted((other for other in current if other < day), reverse=True):
        if (date.fromisoformat(day) - date.fromisoformat(other)).days > _OLDEST_DAYS:
            break
        record = current[other]
        path = store.product(other, record.version) / "calibration.json"
        if (
            record.recipe.configuration_digest == configuration_digest
            and record.figures
            and record.figures.calibration
            and record.figures.coverage["good"] >= _LEAST_GOOD_SHARE
            and path.exists()
        ):
            file = InputFile(name=path.relative_to(store.folder).as_posix(), sha256=content_hash(path))
            store.keep(path, file)
            return file
    return None
