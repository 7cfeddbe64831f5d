"""The orbit as a SPICE kernel, with what SPICE's geometry routines need besides.

Those are the Earth's shape and orientation, and the places of the Earth, the Moon and the Sun.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
import spiceypy
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Times
from adcs_ground.environment.orbit import Orbit
from adcs_ground.environment.sun import SUN_RADIUS
from adcs_ground.frames import EARTH_FLATTENING, EARTH_RADIUS, itrs_to_gcrf
from adcs_ground.history import AttitudeHistory, gaps
from adcs_ground.time import DAY, SECOND
from pipeline.products.run import Run
from pipeline.products.spice_names import spice_names
from pipeline.products.spice_text import binary_kernel, ephemeris_time, write_text_kernel, write_text_kernels

_SUN, _EARTH_AND_MOON, _MOON, _EARTH = 10, 3, 301, 399
_ITRF93 = 3000  # the class id of SPICE's built-in Earth-fixed frame
_MARGIN = 10 * SECOND  # SPICE corrects for aberration with the states of a second before and after
_TURN_PER_STATE = 0.03  # rad about the Earth's centre, at perigee
_LONGEST_STEP_S = 60
_DEGREE = 7  # of the polynomial through the nearest states
_RECORD = 6 * 3600 * SECOND  # of the Earth's orientation, as one polynomial
_RECORD_DEGREE = 3


def write(run: Run, samples: AttitudeHistory, folder: Path) -> list[str]:
    """Write the kernels into `folder`, and return the warnings for summary.json.

    The orbit covers each stretch of the run's telemetry, with or without an attitude, and all the `samples`.
    """
    times = np.union1d(run.history.times, samples.times)
    spans = [
        (part[0] - _MARGIN, part[-1] + _MARGIN) for part in np.split(times, np.flatnonzero(gaps(times)) + 1)
    ]
    first, last = int(times[0]) - DAY, int(times[-1]) + DAY
    with binary_kernel(folder / "attitude.bsp") as name:
        handle = spiceypy.spkopn(name, "adcs-ground", 0)
        try:
            _copy_planets(handle, first, last)
            code = spice_names(run.spacecraft.name, run.identity).code
            for start, stop in spans:
                _write_states(handle, code, run.observations.environment.orbit, start, stop)
        finally:
            spiceypy.dafcls(handle)
    with binary_kernel(folder / "attitude.bpc") as name:
        _write_earth_orientation(name, first, last)
    equator_km = EARTH_RADIUS / 1e3
    radii = {
        f"BODY{_EARTH}_RADII": f"( {equator_km} {equator_km} {equator_km * (1 - EARTH_FLATTENING)} )",
        f"BODY{_SUN}_RADII": f"( {' '.join([str(SUN_RADIUS / 1e3)] * 3)} )",
    }
    write_text_kernel(folder / "attitude.tpc", "PCK", "The WGS 84 ellipsoid, and the Sun's radius.", radii)
    return write_text_kernels(run, folder)


def _write_states(handle: int, code: int, orbit: Orbit, start: int, stop: int) -> None:
    """Type 9 interpolates the position and the velocity apart, and SGP4's two do not quite agree."""
    step_s = np.clip(_TURN_PER_STATE / orbit.fastest_turn(), 1, _LONGEST_STEP_S)
    count = max(int((stop - start) / SECOND / step_s) + 2, _DEGREE + 1)
    times = start + np.linspace(0, stop - start, count).astype(np.int64)
    epochs, states_km = ephemeris_time(times), np.hstack(orbit.state(times)) / 1e3
    spiceypy.spkw09(
        handle, code, _EARTH, "J2000", epochs[0], epochs[-1], "adcs-ground", _DEGREE, count, states_km, epochs
    )


def _copy_planets(handle: int, start: int, stop: int) -> None:
    """The part of DE421 from which the Sun's direction was worked out, and the Moon."""
    source = spiceypy.dafopr(str(files("skyfield_data") / "data" / "de421.bsp"))
    try:
        spiceypy.dafbfs(source)
        segments = []
        while spiceypy.daffna():
            segments.append((spiceypy.dafgs()[:5], spiceypy.dafgn()))
        for descriptor, label in segments:
            if spiceypy.spkuds(descriptor)[0] in (_SUN, _EARTH_AND_MOON, _MOON, _EARTH):
                spiceypy.spksub(source, descriptor, label, *ephemeris_time(np.array([start, stop])), handle)
    finally:
        spiceypy.dafcls(source)


def _write_earth_orientation(name: str, start: int, stop: int) -> None:
    """Our ITRS as SPICE's ITRF93: Chebyshev polynomials of the 3-1-3 angles from the ecliptic of J2000.

    From the equator of J2000, the first and the last angle could hardly be told apart.
    """
    count = (stop - start) // _RECORD + 1
    places = np.linspace(-1, 1, 2 * _RECORD_DEGREE + 1)
    times: Times = start + (_RECORD * (np.arange(count)[:, None] + (places + 1) / 2)).astype(np.int64)
    itrs_to_ecliptic = spiceypy.pxform("J2000", "ECLIPJ2000", 0.0) @ itrs_to_gcrf(times.ravel())
    angles = Rotation.from_matrix(itrs_to_ecliptic).as_euler("ZXZ").reshape(count, len(places), 3)
    epochs, length_s = ephemeris_time(times), _RECORD / SECOND
    first, coefficients = float(epochs[0, 0]), []
    for number, (own_epochs, own_angles) in enumerate(zip(epochs, np.unwrap(angles, axis=1), strict=True)):
        scaled = 2 * ((own_epochs - first) / length_s - number) - 1
        coefficients.append(np.polynomial.chebyshev.chebfit(scaled, own_angles, _RECORD_DEGREE).T)
    handle = spiceypy.pckopn(name, "adcs-ground", 0)
    try:
        spiceypy.pckw02(
            handle,
            _ITRF93,
            "ECLIPJ2000",
            first,
            first + (stop - start) / SECOND - 1,
            "adcs-ground",
            length_s,
            count,
            _RECORD_DEGREE,
            np.ravel(coefficients),
            first,
        )
    finally:
        spiceypy.dafcls(handle)
