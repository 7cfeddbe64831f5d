"""The orbit, from TLE, OMM, OEM, SP3 or STK files, or from position fixes in the telemetry."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.environment.elements import ElementHistory
from adcs_ground.environment.ephemeris import Ephemeris, States, states_from_fixes
from adcs_ground.environment.orbit import Orbit
from adcs_ground.errors import InputError
from adcs_ground.frames import from_geocentric, from_geodetic
from pipeline.ingest.files import relative_name, required_files
from pipeline.ingest.orbits.catalogue import Entry, one_object, other_numbers
from pipeline.ingest.orbits.oem import read_oem
from pipeline.ingest.orbits.omm import read_omm
from pipeline.ingest.orbits.sp3 import is_sp3, read_sp3
from pipeline.ingest.orbits.stk import is_stk, read_stk
from pipeline.ingest.orbits.tle import read_tle
from pipeline.ingest.unpacking import support_text
from pipeline.mission import Mission
from pipeline.mission.schema import OrbitFilesKeys, OrbitFixesKeys
from pipeline.mission.sensors import Readings
from pipeline.mission.units import SI

NOT_READ = {
    "CCSDS_OPM_VERS": "a CCSDS OPM, with one state",
    "CCSDS_OCM_VERS": "a CCSDS OCM",
    r"\A[Hh]1 +CPF ": "a laser ranging prediction (CPF)",
    "RINEX VERSION / TYPE": "a RINEX file",
}
"""Kinds of orbit file, by their text."""


@dataclass(frozen=True)
class ReadOrbit:
    orbit: Orbit
    span: tuple[int, int]
    """Its first and last epochs."""
    warnings: tuple[str, ...] = ()
    other_numbers: str = ""
    """The one of the warnings that says that the spacecraft may have another catalogue number too."""


def orbit_from_files(mission: Mission) -> ReadOrbit:
    if not isinstance(mission.orbit, OrbitFilesKeys):
        raise InputError("has no orbit", 'Add [orbit] with files = "your.tle".', mission.path)
    paths = required_files(mission, "orbit", mission.orbit.files)
    # Files that are named in full keep their order, which decides between two sets of one epoch.
    places = {Path(name): place for place, name in enumerate(mission.orbit.files) if Path(name).is_absolute()}
    paths.sort(key=lambda path: places.get(path, -1))
    texts = tuple((path, relative_name(mission, path), support_text(path)) for path in paths)
    return _from_texts(texts, mission.spacecraft.norad_ids)


def read_orbit_file(text: str, path: Path, name: str) -> tuple[list[Entry], list[States], list[str]]:
    """Its element sets or its ephemeris segments, going by its content, and any warnings."""
    if "CCSDS_OEM_VERS" in text[:10_000]:
        return [], read_oem(text, path), []
    if is_sp3(text) or is_stk(text):
        states, warnings = (read_sp3 if is_sp3(text) else read_stk)(text, path)
        return [], [states], warnings
    if "CCSDS_OMM_VERS" not in text[:10_000]:
        for mark, what in NOT_READ.items():
            if re.search(mark, text[:10_000]):
                remedy = "Propagate or convert it, and give an OEM over the span of the data, or a TLE."
                raise InputError(f"is {what}, which is not read as an orbit", remedy, path)
    is_omm = "MEAN_ANOMALY" in text.upper() or "CCSDS_OMM_VERS" in text[:10_000]
    return (read_omm if is_omm else read_tle)(text, path, name), [], []


@lru_cache(maxsize=1)  # an archive asks again for each day
def _from_texts(texts: tuple[tuple[Path, str, str], ...], norad_ids: tuple[int, ...]) -> ReadOrbit:
    entries: list[Entry] = []
    segments: list[States] = []
    warnings: list[str] = []
    for path, name, text in texts:
        more_entries, more_segments, more_warnings = read_orbit_file(text, path, name)
        entries += more_entries
        segments += more_segments
        warnings += more_warnings
        if entries and segments:
            raise InputError("orbit.files mixes element sets with an ephemeris", "Give only one kind.", path)
    if segments:
        ephemeris = Ephemeris(segments, ", ".join(name for _, name, _ in texts))
        return ReadOrbit(ephemeris, ephemeris.span, tuple(warnings))
    chosen = one_object(entries, norad_ids)
    history = ElementHistory([entry.load() for entry in chosen])
    notices = [entry.notice for entry in chosen if entry.notice]
    others = other_numbers(entries, history.given) if norad_ids else ""
    span = history.sets[0].epoch, history.sets[-1].epoch
    return ReadOrbit(history, span, tuple(filter(None, [*notices[:1], others])), others)


def orbit_from_fixes(mission: Mission, fixes: Readings | None) -> ReadOrbit:
    keys = mission.orbit
    assert isinstance(keys, OrbitFixesKeys) and fixes is not None
    velocity = fixes.sides["velocity_fields"] * SI[keys.unit] if keys.velocity_fields else None
    try:
        states, rejected = states_from_fixes(
            fixes.times, _positions(keys, fixes.values), velocity, keys.frame
        )
    except InputError as error:
        raise InputError(error.cause, error.remedy, mission.path, "orbit") from None
    ephemeris = Ephemeris([states], f"fixes in source '{keys.source}'")
    warning = f"{rejected} position fix(es) disagree with those around them, and were left out."
    return ReadOrbit(ephemeris, ephemeris.span, (warning,) if rejected else ())


def _positions(keys: OrbitFixesKeys, values: Floats) -> Floats:
    """(N, 3), in metres, in the Cartesian axes of the fixes' frame."""
    if keys.coordinates == "cartesian":
        return values * SI[keys.unit]
    if np.mean(np.abs(values[:, 0]) > 90) > 0.01:
        remedy = (
            "Give the fields in the order latitude, longitude, and radius or height; angles are in degrees."
        )
        raise InputError(f"a latitude is {values[np.abs(values[:, 0]).argmax(), 0]:g}", remedy)
    convert = from_geodetic if keys.coordinates == "geodetic" else from_geocentric
    return convert(np.radians(values[:, 0]), np.radians(values[:, 1]), values[:, 2] * SI[keys.unit])
