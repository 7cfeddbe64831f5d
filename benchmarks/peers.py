"""The peers' side of `benchmarks.speed`, each called as its own documentation shows.

Run alone, it is the script that a team might write: python -m benchmarks.peers FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def references(tle, dates):
    """skyfield and ppigrf at every sample: position, field and Sun in GCRF."""
    from importlib.resources import files

    import ppigrf
    from skyfield.api import EarthSatellite, load, load_file
    from skyfield.framelib import itrs

    timescale = load.timescale(builtin=True)
    planets = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
    seconds = (dates - dates[0].floor("D")).total_seconds().to_numpy()
    when = timescale.utc(dates[0].year, dates[0].month, dates[0].day, 0, 0, seconds)
    place = EarthSatellite(*tle, ts=timescale).at(when)
    sun = planets["earth"].at(when).observe(planets["sun"]).apparent().position.km - place.position.km
    x, y, z = position = place.frame_xyz(itrs).km
    radius = np.linalg.norm(position, axis=0)
    colatitude, longitude = np.arccos(z / radius), np.arctan2(y, x)
    date = dates[0].tz_localize(None).to_pydatetime()
    up, south, east = np.squeeze(ppigrf.igrf_gc(radius, np.degrees(colatitude), np.degrees(longitude), date))
    eastward = np.array([-np.sin(longitude), np.cos(longitude), 0 * x])
    field = up * position / radius + east * eastward + south * np.cross(eastward, position / radius, axis=0)
    planets.close()
    return place.position.m.T, np.einsum("jin,jn->ni", itrs.rotation_at(when), field) * 1e-9, sun.T


def align_each(body, gcrf, weights):
    from scipy.spatial.transform import Rotation

    return np.array(
        [Rotation.align_vectors(*one)[0].as_quat() for one in zip(gcrf, body, weights, strict=True)]
    )


def ahrs_ekf(rates, sun_body, field_body, sun_gcrf, field_gcrf):
    """Its two references are made for the ground; here they are moved at every step."""
    from ahrs.filters import EKF

    ekf, quaternions = EKF(frequency=1.0, magnetic_ref=field_gcrf[0]), np.empty((len(rates), 4))
    ekf.mag, q = field_body, np.array([1.0, 0, 0, 0])
    sun_gcrf, field_gcrf = (
        one / np.linalg.norm(one, axis=1, keepdims=True) for one in (sun_gcrf, field_gcrf)
    )
    for k in range(len(rates)):
        ekf.a_ref, ekf.m_ref = sun_gcrf[k], field_gcrf[k]
        quaternions[k] = q = ekf.update(q, rates[k], sun_body[k], field_body[k])
    return np.roll(quaternions, -1, axis=1)


def gtsam_solver(rates, rate_sigma, vectors, start):
    """Builds the graph, and returns a function that solves it and one that reads the quaternions.

    `vectors` holds (body, gcrf, sigma in radians) for each sensor; `start` is the first guess.
    """
    import gtsam

    graph, guess = gtsam.NonlinearFactorGraph(), gtsam.Values()
    turn_noise = gtsam.noiseModel.Isotropic.Sigma(3, rate_sigma)
    for k, (x, y, z, w) in enumerate(start):
        guess.insert(k, gtsam.Rot3.Quaternion(w, x, y, z))
        if k:
            graph.add(
                gtsam.BetweenFactorRot3(
                    k - 1, k, gtsam.Rot3.Expmap((rates[k - 1] + rates[k]) / 2), turn_noise
                )
            )
        for body, gcrf, sigmas in vectors:
            noise = gtsam.noiseModel.Isotropic.Sigma(2, sigmas[k])
            graph.add(gtsam.AttitudeFactorRot3(k, gtsam.Unit3(gcrf[k]), noise, gtsam.Unit3(body[k])))

    def read(values):
        return np.array([values.atRot3(k).toQuaternion().coeffs() for k in range(len(start))])

    return gtsam.GaussNewtonOptimizer(graph, guess).optimize, read


def script(folder):
    table = pd.concat([pd.read_csv(path, index_col="time") for path in folder.rglob("*.csv")], axis=1)
    dates = pd.DatetimeIndex(pd.to_datetime(table.index))
    _, field_gcrf, sun_gcrf = references((folder / "orbit.tle").read_text().splitlines()[-2:], dates)
    rates, field_body, cells = (
        table.filter(regex=f"^{name}").to_numpy() for name in ("gyro", "mag", "cells")
    )
    sun_body = cells[:, ::2] - cells[:, 1::2] + 1e-3
    quaternions = ahrs_ekf(np.radians(rates), sun_body, field_body, sun_gcrf, field_gcrf)
    pd.DataFrame(quaternions, index=table.index).to_csv(folder.parent / "peer-attitude.csv")


if __name__ == "__main__":
    script(Path(sys.argv[1]))
