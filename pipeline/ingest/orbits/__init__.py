"""The orbit, from TLE, OMM or OEM files, or from position fixes in the telemetry."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from adcs_ground.environment.elements import ElementHistory
from adcs_ground.environment.ephemeris import Ephemeris, States, states_from_fixes
from adcs_ground.environment.orbit import Orbit
from adcs_ground.errors import InputError
from pipeline.ingest.files import relative_name, required_files
from pipeline.ingest.orbits.catalogue import Entry, one_object
from pipeline.ingest.orbits.oem import read_oem
from pipeline.ingest.orbits.omm import read_omm
from pipeline.ingest.orbits.tle import read_tle
from pipeline.mission import Mission
from pipeline.mission.schema import OrbitFilesKeys, OrbitFixesKeys
from pipeline.mission.sensors import Readings
from pipeline.mission.units import SI
from pipeline.reading import SUPPORT_BYTES, read_text


@dataclass(frozen=True)
class ReadOrbit:
    orbit: Orbit
    span: tuple[int, int]
    """Its first and last epochs."""
    warnings: tuple[str, ...] = ()


def orbit_from_files(mission: Mission) -> ReadOrbit:
    if not isinstance(mission.orbit, OrbitFilesKeys):
        raise InputError("has no orbit", 'Add [orbit] with files = "your.tle".', mission.path)
    paths = required_files(mission, "orbit", mission.orbit.files)
    texts = tuple(
        (path, relative_name(mission, path), read_text(path, limit=SUPPORT_BYTES)) for path in paths
    )
    return _from_texts(texts, mission.spacecraft.norad_id)


def read_orbit_file(text: str, path: Path, name: str) -> tuple[list[Entry], list[States]]:
    """Its element sets or its ephemeris segments, going by its content."""
    if "CCSDS_OEM_VERS" in text[:10_000]:
        return [], read_oem(text, path)
    is_omm = "MEAN_ANOMALY" in text.upper() or "CCSDS_OMM_VERS" in text[:10_000]
    return (read_omm if is_omm else read_tle)(text, path, name), []


@lru_cache(maxsize=1)  # an archive asks again for each day
def _from_texts(texts: tuple[tuple[Path, str, str], ...], norad_id: int | None) -> ReadOrbit:
    entries: list[Entry] = []
    segments: list[States] = []
    for path, name, text in texts:
        more_entries, more_segments = read_orbit_file(text, path, name)
        entries += more_entries
        segments += more_segments
        if entries and segments:
            raise InputError("orbit.files mixes element sets with an ephemeris", "Give only one kind.", path)
    if segments:
        ephemeris = Ephemeris(segments, ", ".join(name for _, name, _ in texts))
        return ReadOrbit(ephemeris, ephemeris.span)
    chosen = one_object(entries, norad_id)
    history = ElementHistory([entry.load() for entry in chosen])
    notices = [entry.notice for entry in chosen if entry.notice]
    return ReadOrbit(history, (history.sets[0].epoch, history.sets[-1].epoch), tuple(notices[:1]))


def orbit_from_fixes(mission: Mission, fixes: Readings | None) -> ReadOrbit:
    keys = mission.orbit
    assert isinstance(keys, OrbitFixesKeys) and fixes is not None
    velocity = fixes.sides["velocity_fields"] * SI[keys.unit] if keys.velocity_fields else None
    try:
        states, rejected = states_from_fixes(fixes.times, fixes.values * SI[keys.unit], velocity, keys.frame)
    except InputError as error:
        raise InputError(error.cause, error.remedy, mission.path, "orbit") from None
    ephemeris = Ephemeris([states], f"fixes in source '{keys.source}'")
    warning = f"{rejected} position fix(es) disagree with those around them, and were left out."
    return ReadOrbit(ephemeris, ephemeris.span, (warning,) if rejected else ())
