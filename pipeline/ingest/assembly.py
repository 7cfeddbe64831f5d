"""A mission's files as the input of an estimator."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Times
from adcs_ground.calibration import Calibration
from adcs_ground.environment.element_screening import FieldReadings, screened
from adcs_ground.environment.elements import ElementHistory
from adcs_ground.environment.orbit import Orbit, shifted
from adcs_ground.environment.references import Environment
from adcs_ground.errors import InputError
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.rotations import norm
from adcs_ground.sensors.base import Sensor
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.time import SECOND, describe
from pipeline.ingest.cleaning import CleanSource, SourceCount, clean_source
from pipeline.ingest.files import hashes, orbit_files, required_files, support_files
from pipeline.ingest.orbits import ReadOrbit, orbit_from_files, orbit_from_fixes
from pipeline.ingest.tables.cells import POINT_IN_DOUBT
from pipeline.ingest.times.scales import NO_ZONE
from pipeline.ingest.times.tags import ALL_TIME, Span
from pipeline.mission import Mission
from pipeline.mission.keys import Channel, suggestion
from pipeline.mission.schema import OnboardKeys
from pipeline.mission.sensors import MagnetometerKeys, Readings
from pipeline.mission.units import SI
from pipeline.notices import merged
from pipeline.reading import is_unicode, read_bytes

_USUAL_FIELD_T = 45e-6  # at the surface, where it is between half and one and a half times this


class NoData(InputError):
    """There is no usable reading in the span."""


@dataclass(frozen=True)
class Ingested:
    observations: Observations
    spacecraft: Spacecraft
    counts: dict[str, SourceCount]
    warnings: tuple[str, ...]
    inputs: dict[str, str]
    """The SHA-256 of every file that was read, by its path from the mission file."""

    @contextmanager
    def doubting_the_zone(self) -> Iterator[None]:
        """For work that may find the data impossible. Dates in an unstated zone are then a likely cause."""
        try:
            yield
        except InputError as error:
            notice = next((text for text in self.warnings if NO_ZONE in text), None)
            if notice is None:
                raise
            raise type(error)(
                error.cause, f"{error.remedy} Also, {notice}", error.file, error.place
            ) from None


def ingest(
    mission: Mission,
    *,
    without: Iterable[str] = (),
    start: int | None = None,
    stop: int | None = None,
    files: Mapping[str, Sequence[Path]] | None = None,
    calibration: Calibration | None = None,
) -> Ingested:
    """Read, date, merge and screen the telemetry from `start` to `stop` (TAI ns, both included).

    `without` names sensors to leave out. `files` replaces the sources' patterns. An earlier `calibration`
    helps to tell a wrong element set.
    """
    channels = _channels(mission, without)
    span = (ALL_TIME[0] if start is None else int(start), ALL_TIME[1] if stop is None else int(stop))
    paths = {
        name: required_files(mission, f"sources.{name}", source.files)
        if files is None
        else files.get(name, ())
        for name, source in mission.sources.items()
        if any(channel.source == name for channel in channels.values())
    }
    from_files = None if "orbit" in channels else orbit_from_files(mission)
    sources = {}
    for name, found in paths.items():
        own = {table: channel for table, channel in channels.items() if channel.source == name}
        sources[name] = clean_source(mission, name, found, own, from_files.span if from_files else None, span)
    readings = {table: channel for source in sources.values() for table, channel in source.readings.items()}
    fixes = readings.pop("orbit", None)
    if not any(len(channel.times) for channel in readings.values()):
        raise _no_data(mission, sources, span, from_files)
    orbit = from_files or orbit_from_fixes(mission, fixes if span == ALL_TIME else _all_fixes(mission, paths))
    if mission.estimator.settings.get("diagnose") is not False:
        orbit = _screened(orbit, mission, readings, calibration or {})
    orbit = replace(orbit, orbit=shifted(orbit.orbit, mission.orbit_shift_s))
    sensors = tuple(
        keys.build(name, readings[f"sensors.{name}"], orbit.orbit)
        for name, keys in mission.sensors.items()
        if f"sensors.{name}" in readings and len(readings[f"sensors.{name}"].times)
    )
    if mission.estimator.settings.get("diagnose") is not False:
        _check_points(mission, sensors, sources, orbit.orbit)
    onboard = None
    if mission.onboard:
        unusable = sources[mission.onboard.source].unusable["onboard"]
        onboard = _onboard(mission.onboard, readings["onboard"], unusable, mission.path)
    warnings = [*orbit.warnings, *(warning for source in sources.values() for warning in source.warnings)]
    warnings += [
        f"{table} has no usable reading, and is left out."
        for table, channel in readings.items()
        if not len(channel.times)
    ]
    if mission.path.is_file() and not is_unicode(read_bytes(mission.path)):
        warnings.append(
            f"{mission.path.name}: is not saved as UTF-8, so its letters beyond ASCII were guessed, and the "
            f"spacecraft's name reads {mission.spacecraft.name!r}. Save it as UTF-8."
        )
    inertia, dipole = (
        None if given is None else np.array(given, dtype=float)
        for given in (mission.spacecraft.inertia, mission.spacecraft.dipole)
    )
    fit_clock = any(mission.sources[name].time.fit_clock for name in sources)
    sigmas_s = [sigma_s for name in sources if (sigma_s := mission.sources[name].time.sigma_s) is not None]
    read = [
        mission.path,
        *orbit_files(mission),
        *support_files(mission),
        *(path for found in paths.values() for path in found),
    ]
    findings = tuple(finding for source in sources.values() for finding in source.findings)
    return Ingested(
        Observations(
            sensors,
            Environment(orbit.orbit),
            onboard,
            fit_clock,
            clock_sigma_s=max(sigmas_s, default=None),
            findings=findings,
        ),
        Spacecraft(mission.spacecraft.name, inertia, dipole=dipole),
        {name: source.count for name, source in sources.items()},
        (*(finding.message for finding in findings), *merged(warnings)),
        hashes(mission, read),
    )


def _channels(mission: Mission, without: Iterable[str]) -> dict[str, Channel]:
    channels = mission.channels
    for name in without:
        if name not in mission.sensors:
            raise InputError(
                f"has no sensor '{name}' to leave out", suggestion(name, mission.sensors), mission.path
            )
        channels.pop(f"sensors.{name}", None)
    if not channels.keys() - {"orbit"}:
        remedy = "Add a [sensors.NAME] or [onboard] table, or leave fewer sensors out."
        raise InputError("there is no sensor to work from", remedy, mission.path)
    return channels


def _screened(
    read: ReadOrbit, mission: Mission, readings: Mapping[str, Readings], calibration: Calibration
) -> ReadOrbit:
    """Without the element sets that their neighbours and the first magnetometer show to be wrong."""
    if not isinstance(read.orbit, ElementHistory) or len(read.orbit.given) < 2:
        return read
    ahead = round(mission.orbit_shift_s * SECOND)
    fields = [
        FieldReadings(own.times + ahead, keys.in_body(own.values * SI[keys.unit]), calibration.get(name, {}))
        for name, keys in mission.sensors.items()
        if isinstance(keys, MagnetometerKeys)
        and not keys.ignore
        and (own := readings.get(f"sensors.{name}"))
        and len(own.times)
    ]
    times = np.unique(np.concatenate([channel.times for channel in readings.values()]))
    history = screened(read.orbit, times + ahead, fields[0] if fields else None)
    return replace(read, orbit=history, warnings=(*read.warnings, *history.contradictions))


def _all_fixes(mission: Mission, paths: Mapping[str, Sequence[Path]]) -> Readings:
    """Fixes from outside the span too, since the nearest may be there."""
    keys = mission.channels["orbit"]
    return clean_source(mission, keys.source, paths[keys.source], {"orbit": keys}, None).readings["orbit"]


def _onboard(keys: OnboardKeys, readings: Readings, unusable: Times, path: Path) -> OnboardEstimate | None:
    if not len(readings.times) and not len(unusable):
        return None
    quaternions, order = keys.quaternions(readings.values)
    sound = np.asarray(np.isfinite(quaternions).all(axis=1))
    if sound.sum() < len(sound) / 2:
        remedy = "With no scalar, the numbers cannot be counts: give their scale in the packet's definition."
        raise InputError("the vector part of most quaternions is longer than 1", remedy, path, "onboard")
    rates = readings.sides["rate_fields"][sound] * SI[keys.rate_unit] if keys.rate_unit else None
    sigmas = readings.sides["sigma_fields"][sound] * SI[keys.sigma_unit] if keys.sigma_unit else None
    return OnboardEstimate(
        readings.times[sound],
        quaternions[sound],
        order,
        keys.frame,
        keys.rotates,
        rates,
        sigmas,
        unusable_times=np.union1d(unusable, readings.times[~sound]),
    )


def _check_points(
    mission: Mission, sensors: Sequence[Sensor], sources: dict[str, CleanSource], orbit: Orbit
) -> None:
    """Where a table's points could mark thousands, the strength of the Earth's field shows if they do."""
    for sensor in sensors:
        keys = mission.sensors[sensor.name]
        doubt = next((text for text in sources[keys.source].warnings if POINT_IN_DOUBT in text), None)
        if doubt and isinstance(keys, MagnetometerKeys):
            radius = np.median(norm(orbit.state(sensor.times[:1])[0]))
            share = np.median(norm(sensor.values)) / (_USUAL_FIELD_T * (EARTH_RADIUS / radius) ** 3)
            if 1e-3 / 3 < share < 3e-3:
                raise InputError(
                    "the readings are about a thousandth of the Earth's field "
                    f"({doubt.partition(', and was')[0]})",
                    'Set decimal = "," in the source if points mark thousands. Otherwise set decimal = ".", '
                    "and check the unit.",
                    mission.path,
                    f"sensors.{sensor.name}",
                )


def _no_data(
    mission: Mission, sources: dict[str, CleanSource], span: Span, orbit: ReadOrbit | None
) -> NoData:
    extents = [source.extent for source in sources.values() if source.extent]
    if extents and span != ALL_TIME:
        asked = [
            f"{word} {describe(time)}"
            for word, time in zip(("from", "to"), span, strict=True)
            if time not in ALL_TIME
        ]
        first, last = min(extent[0] for extent in extents), max(extent[1] for extent in extents)
        remedy = f"The telemetry runs from {describe(first)} to {describe(last)}."
        return NoData(f"there is no data {' '.join(asked)}", remedy, mission.path)
    name, count = max(
        ((name, source.count) for name, source in sources.items()), key=lambda pair: pair[1].read
    )
    reasons = ", ".join(f"{reason}: {rows}" for reason, rows in count.dropped.items()) or "no rows"
    remedy = " ".join(
        [
            *[text for text in sources[name].warnings if NO_ZONE not in text][:1],
            "Check the source's files, its time, and the sensors' fields.",
        ]
    )
    if orbit and not extents and "unset clock" in count.dropped:
        remedy = (
            f"Its times, such as {count.details['examples']['unset clock'][0]}, are over a year from "
            f"the orbit's ({describe(orbit.span[0])} to {describe(orbit.span[1])}). "
            "Check the time's format, and orbit.files."
        )
        # A link layer that was not taken off gives such times too.
        remedy = " ".join([remedy, *[text for text in sources[name].warnings if "headers" in text][:1]])
    return NoData(f"there is no usable data ({reasons})", remedy, mission.path, f"sources.{name}")
