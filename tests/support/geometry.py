"""Where a line of sight points, by SPICE from our kernels and by astropy from our attitudes."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from adcs_ground.time import to_iso

ANGLES = ("sun_angle_deg", "nadir_angle_deg", "velocity_angle_deg")


def by_spice(spice, observer, frame, boresight, times):
    """The columns of `pointing`, from the loaded kernels alone."""
    rows, (equator, _, pole) = [], spice.bodvrd("EARTH", "RADII", 3)[1]
    for text in to_iso(times):
        moment = spice.str2et(str(text).rstrip("Z"))
        sight = spice.pxform(frame, "J2000", moment) @ boresight
        state = spice.spkezr(observer, moment, "J2000", "NONE", "EARTH")[0]
        # Ours is the Sun's apparent place from the Earth's centre, less the spacecraft's position.
        sun = spice.spkpos("SUN", moment, "J2000", "LT+S", "EARTH")[0] - state[:3]
        row = dict(zip(("ra_deg", "dec_deg"), np.degrees(spice.recrad(sight)[1:]), strict=True))
        for name, other in zip(ANGLES, (sun, -state[:3], state[3:]), strict=True):
            row[name] = np.degrees(spice.vsep(sight, np.ascontiguousarray(other)))
        with spice.no_found_check():
            point, _, _, found = spice.sincpt(
                "ELLIPSOID", "EARTH", moment, "ITRF93", "NONE", observer, frame, boresight
            )
        place = np.degrees(spice.recgeo(point, equator, 1 - pole / equator)[:2]) if found else [np.nan] * 2
        rows.append(row | dict(zip(("longitude_deg", "latitude_deg"), place, strict=True)))
    return pd.DataFrame(rows)


@contextmanager
def offline_astropy():
    """With the Earth-orientation tables that are installed, however old they are."""
    from astropy.utils import data, iers

    with (
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", iers.IERSStaleWarning)
        yield


def by_astropy(history, boresight):
    """The sky position and the ground point. Unlike ours, astropy's Earth-fixed frame has polar motion."""
    import erfa
    from astropy import units
    from astropy.coordinates import GCRS, ITRS, CartesianRepresentation, EarthLocation
    from astropy.time import Time

    sight = Rotation.from_quat(history.quaternions).apply(np.divide(boresight, np.linalg.norm(boresight)))
    with offline_astropy():
        moments = Time(np.char.rstrip(to_iso(history.times), "Z"), scale="utc")
        sky = GCRS(CartesianRepresentation(sight.T), obstime=moments)
        start, ahead = (
            GCRS(CartesianRepresentation(points.T * units.m), obstime=moments)
            .transform_to(ITRS(obstime=moments))
            .cartesian.xyz.value.T
            for points in (history.position_gcrf, history.position_gcrf + 1e6 * sight)
        )
    ground = np.full((len(history), 2), np.nan)
    for row, (origin, step) in enumerate(zip(start, ahead - start, strict=True)):

        def height(distance, origin=origin, step=step):
            return erfa.gc2gd(erfa.WGS84, origin + np.multiply.outer(distance, step))[2]

        tried = np.linspace(0, 4, 4000)
        if (below := height(tried) < 0).any():
            point = origin + step * brentq(height, 0, tried[below.argmax()])
            place = EarthLocation.from_geocentric(*point, unit=units.m)
            ground[row] = place.lon.deg, place.lat.deg
    columns = sky.ra.deg, sky.dec.deg, *ground.T
    return pd.DataFrame(
        dict(zip(("ra_deg", "dec_deg", "longitude_deg", "latitude_deg"), columns, strict=True))
    )


def differences_deg(ours, theirs):
    """The largest angle between two tables: on the sky, on the ground, and in each angle that both have."""
    from astropy.coordinates import angular_separation

    ours, result = ours.reset_index(drop=True), {}
    for name, columns in {"sky": ["ra_deg", "dec_deg"], "ground": ["longitude_deg", "latitude_deg"]}.items():
        first, second = (np.radians(table[columns].to_numpy()).T for table in (ours, theirs))
        np.testing.assert_array_equal(np.isnan(first), np.isnan(second))
        result[name] = np.degrees(np.nanmax(angular_separation(*first, *second)))
    return result | {name: np.abs(ours[name] - theirs[name]).max() for name in ANGLES if name in theirs}
