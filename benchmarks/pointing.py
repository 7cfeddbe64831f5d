"""Pointing: python -m benchmarks.pointing [geometry] [frames] [sigma] [speed]

geometry  The sky position and the ground point against SPICE, from our kernels, and against astropy.
frames    GSM against sunpy, which the extra `benchmark` installs.
sigma     The errors of a line of sight against their sigmas, on random simulated missions.
speed     The command `point`, on a million times in an archive's day.

Exits 1 if an angle is off by over 0.001°, GSM by over 0.002°, or under 99% of the errors are within 3 sigma.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import ppigrf
from scipy.spatial.transform import Rotation

from adcs_ground import AttitudeHistory, estimate, simulate
from adcs_ground.conventions import frame_to_gcrf
from adcs_ground.rotations import angle_between
from adcs_ground.sensors.mounting import frame_sensor
from adcs_ground.time import from_utc, to_iso
from benchmarks import plain_missions
from pipeline.mission.instruments import InstrumentKeys
from pipeline.products import write_products
from pipeline.products.tables import csv_bytes, write_parquet
from tests.support.geometry import by_astropy, by_spice, differences_deg, offline_astropy
from tests.support.histories import Top, run_of, times_at
from tests.support.readers import kernels

BORESIGHT = (2.0, -1.0, 2.0)
STEEP_DEG = 60
MILLION = 1_000_000


def geometry(folder, options):
    history = Top().history(np.arange(0, 86_400, 10.0))
    run = run_of(history, instruments={"cam": InstrumentKeys(boresight=BORESIGHT)})
    write_products(run, folder, formats=["ck", "spk"])
    worst = 0.0
    for where, rows in (
        ("at the rows", history[::4]),
        ("between them", history.at(history.times[:-1:4] + 3 * 10**9)),
    ):
        ours = rows.pointing(BORESIGHT)
        with kernels(folder) as spice:
            peers = {"SPICE": by_spice(spice, "TESTSAT_BODY", "TESTSAT_CAM", np.eye(3)[2], rows.times)}
        for name, theirs in (peers | {"astropy": by_astropy(rows, BORESIGHT)}).items():
            found = differences_deg(ours, theirs)
            print(f"{name} {where}, {len(rows):,} times, {ours['latitude_deg'].count():,} on the Earth:")
            print("  " + ", ".join(f"{key} {angle:.1e}°" for key, angle in found.items()))
            # Near the limb, the least angle moves the ground point without bound.
            steep = (ours["nadir_angle_deg"] < STEEP_DEG).to_numpy()
            found["ground"] = differences_deg(ours[steep], theirs[steep].reset_index(drop=True))["ground"]
            print(f"  ground within {STEEP_DEG}° of the nadir {found['ground']:.1e}°")
            worst = max(worst, *found.values())
    return worst < 1e-3


def gsm_by_sunpy(times):
    """Its three axes, each as a point so near the Earth's centre that only the rotation acts on it."""
    from astropy import units
    from astropy.coordinates import GCRS, CartesianRepresentation
    from astropy.time import Time
    from sunpy.coordinates.frames import GeocentricSolarMagnetospheric

    with offline_astropy():
        moments = Time(np.char.rstrip(to_iso(times), "Z"), scale="utc")
        axes = [
            GeocentricSolarMagnetospheric(CartesianRepresentation(axis * 7000 * units.km), obstime=moment)
            .transform_to(GCRS(obstime=moment))
            .cartesian.xyz.to_value(units.km)
            for moment in moments
            for axis in np.eye(3)
        ]
    return Rotation.from_matrix(np.reshape(axes, (-1, 3, 3)).mT / 7000)


def frames(folder, options):
    """sunpy has IGRF-13, whose dipole is that of our IGRF-14 until 2015, and a forecast from 2020."""
    worst = []
    for first, last in (("2000-01-01", "2020-01-01"), ("2020-01-01", "2025-01-01")):
        times = np.random.default_rng(0).integers(*from_utc([first, last]) // 10**9, 40) * 10**9
        theirs = gsm_by_sunpy(times)
        worst.append(
            np.degrees((Rotation.from_quat(frame_to_gcrf("GSM", times)).inv() * theirs).magnitude()).max()
        )
        print(f"GSM against sunpy, 40 times from {first} to {last}: at most {worst[-1]:.4f}°")
        with patch.object(ppigrf.ppigrf, "shc_fn_igrf14", ppigrf.ppigrf.shc_fn_igrf14.replace("F14", "F13")):
            alike = Rotation.from_quat(frame_to_gcrf("GSM", times))
        worst[-1] = np.degrees((alike.inv() * theirs).magnitude()).max()
        print(f"  with IGRF-13 on both sides: {worst[-1]:.4f}°")
        for text, quaternion in zip(to_iso(times[:2]), theirs[:2].as_quat().round(7), strict=True):
            print(f"  {text[:19]} {quaternion.tolist()}")
    return max(worst) < 0.002


def sigma(folder, options):
    """Every row that has an attitude counts, `degraded` ones too."""
    ratios = []
    for seed in range(options.first, options.first + options.count):
        scenario, label = plain_missions.draw(seed)
        flight = simulate(scenario, seed)
        history = estimate(flight.observations, flight.spacecraft)
        history, boresight = history[history.known], np.random.default_rng(seed).normal(size=3)
        if not len(history):
            print(f"{seed:4} {label:48} no attitude", flush=True)
            continue
        frame = scenario.sensors[frame_sensor(flight.observations.sensors).name]
        true_body = flight.truth_at(history.times).rotation() * Rotation.from_rotvec(
            frame.misalignment_deg, True
        )
        table = history.pointing(boresight)
        longitude, latitude = np.radians(table[["ra_deg", "dec_deg"]].to_numpy()).T
        sight = np.c_[
            np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
        ]
        ratios.append(
            np.degrees(angle_between(sight, true_body.apply(boresight))) / table["sigma_deg"].to_numpy()
        )
        print(
            f"{seed:4} {label:48} {np.mean(ratios[-1] <= 3):7.2%} within 3, worst {ratios[-1].max():.1f}",
            flush=True,
        )
    every = np.concatenate(ratios)
    print(
        f"{len(every):,} rows of {len(ratios)} missions: {np.mean(every <= 3):.2%} within 3 sigma;", end=" "
    )
    print(f"error over sigma is {np.sqrt(np.mean(every**2)):.2f} rms, and {every.max():.1f} at worst.")
    return np.mean(every <= 3) >= 0.99


def speed(folder, options):
    day = folder / "archive/products/2024-03-01/v0001"
    day.mkdir(parents=True)
    (folder / "archive/archive.json").write_text('{"format_version": 1, "spacecraft": "Testsat"}')
    write_parquet(Top().history(np.arange(86_400.0)), None, "Testsat", day / "attitude.parquet")
    times = times_at(np.sort(np.random.default_rng(0).uniform(0, 86_399, MILLION)).round(6))
    (folder / "times.csv").write_bytes(csv_bytes({"time": to_iso(times)}))
    history, started = AttitudeHistory.read(folder / "archive"), time.process_time()
    history.at(times).pointing(BORESIGHT)
    print(f".at(times).pointing(boresight), a million times: {time.process_time() - started:.1f} s of CPU")
    command = ["point", "archive", "times.csv", "--boresight", "2,-1,2", "--out", "pointing.csv"]
    before, started = os.times(), time.perf_counter()
    subprocess.run([sys.executable, "-m", "pipeline.cli", *command], cwd=folder, check=True)
    elapsed, used = time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])
    size_mb = (folder / "pointing.csv").stat().st_size / 1e6
    print(f"point, from CSV to {size_mb:.0f} MB of CSV, with start-up: {elapsed:.1f} s, {used:.1f} s of CPU")
    return True


def main():
    parts = {part.__name__: part for part in (geometry, frames, sigma, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--first", type=int, default=0, help="the first seed of sigma's missions")
    parser.add_argument("--count", type=int, default=30)
    options, held = parser.parse_args(), []
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            held.append(parts[name](Path(scratch), options))
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
