"""Decide which days need a new version, and from what."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ground import __version__
from pipeline.archive import SETTLE_S, pinning
from pipeline.archive.configuration import Configuration
from pipeline.archive.days import OVERLAP_S
from pipeline.archive.inbox import Inbox, Telemetry
from pipeline.archive.orbits import DayOrbit, Orbits
from pipeline.archive.pinning import Pin
from pipeline.archive.records import Order, Recipe, Record, digest_of
from pipeline.archive.store import Store


@dataclass(frozen=True)
class Request:
    """The defaults are those of `update`."""

    reprocess: bool = False
    """Also redo days made by another release or without one of `formats`, and try failed days again."""
    force: bool = False
    first_day: str = "0000-00-00"
    last_day: str = "9999-99-99"
    forget_missing: bool = False
    """Stop using the archive's copies of files that are no longer among the mission's."""
    settle_s: float = SETTLE_S
    formats: tuple[str, ...] = ()

    def covers(self, day: str) -> bool:
        return self.first_day <= day <= self.last_day


def recipes(
    inbox: Inbox,
    orbits: Orbits,
    configuration: Configuration,
    current: Mapping[str, Record],
    request: Request,
) -> dict[str, Recipe]:
    """What each day would be made from now. A published day with no telemetry left has an empty recipe."""
    reaching = defaultdict[str, list[Telemetry]](list)
    for telemetry in inbox.telemetry:
        for day in telemetry.days:
            reaching[day].append(telemetry)
    with_data = {day for day, files in reaching.items() if any(one.days[day].within for one in files)}
    result = {}
    for day in filter(request.covers, sorted(with_data | current.keys())):
        if day in current and any(file.name in inbox.lost for file in current[day].recipe.telemetry):
            continue  # a slip in the mission file must not empty the archive
        files = reaching[day] if day in with_data else []
        kept = {} if request.forget_missing else current
        day_before = max((other for other in kept if other < day), default="")
        probes = np.unique([time for one in files for time in one.days[day].probes])
        orbit = orbits.choose(probes, kept.get(day), kept.get(day_before)) if files else DayOrbit()
        contents = sorted({(one.file.source, one.days[day].digest) for one in files})
        result[day] = Recipe(
            telemetry=tuple(one.file for one in files),
            orbit=orbit.files,
            former_norad_ids=orbit.numbers,
            configuration=configuration.files,
            configuration_digest=configuration.digest,
            fingerprint=digest_of([configuration.digest, contents, orbit.digest]) if files else "",
        )
    return result


def orders(
    store: Store,
    wanted: Mapping[str, Recipe],
    configuration: Configuration,
    current: Mapping[str, Record],
    hopeless: Collection[tuple[str, str | None]],
    request: Request,
) -> Sequence[Order]:
    """The days that are due, newest first. Their starting calibrations are pinned on disk first."""
    pins = pinning.unfinished(pinning.read_pins(store), current)
    result = []
    for day, recipe in sorted(wanted.items(), reverse=True):
        version, pin = pinning.next_version(day, current), pins.get(day)
        # A forced run that is taken up again skips the days that it has done, and does the rest.
        forced = pin.version == version if pin and pin.forced else request.force
        if not _due(recipe, current.get(day), request, forced) or (day, recipe.fingerprint) in hopeless:
            continue
        if pin and (pin.version, pin.configuration_digest) == (version, configuration.digest):
            calibration = pin.calibration
        else:
            calibration = configuration.calibration or pinning.earlier_calibration(
                store, day, configuration.digest, current
            )
        pins[day] = Pin(
            version=version,
            configuration_digest=configuration.digest,
            calibration=calibration,
            forced=forced,
            by_reprocess=request.reprocess,
        )
        earlier_formats = current[day].formats if day in current else ()
        result.append(
            Order(
                day=day,
                version=version,
                recipe=recipe,
                starting_calibration=calibration,
                overlap_s=OVERLAP_S,
                formats=tuple(sorted({*request.formats, *earlier_formats})),
                software={"adcs-ground": __version__},
            )
        )
    # A day that an earlier run left undone may be due no longer, because its inputs have changed back.
    ordered = {order.day for order in result}
    for day, pin in list(pins.items()):
        is_ours = request.covers(day) and not pin.forced and (request.reprocess or not pin.by_reprocess)
        if is_ours and day not in ordered:
            del pins[day]
    pinning.write_pins(store, pins)
    return result


def _due(recipe: Recipe, record: Record | None, request: Request, forced: bool) -> bool:
    if record is None or record.recipe.fingerprint != recipe.fingerprint:
        return True
    if not (request.reprocess and recipe.telemetry):
        return False
    return (
        forced or record.software["adcs-ground"] != __version__ or not {*request.formats} <= {*record.formats}
    )
