"""Error against sigma for `definitive`, on simulated missions drawn at random.

    python benchmarks/random_missions.py [--first 0] [--count 100]

Exits 1 if any `good` row is more than 10 sigma wrong, or if under 90% of the missions are mostly `good`.
"""

import argparse
import sys
import time
from datetime import UTC, datetime, timedelta

import numpy as np

from adcs_ground.errors import InputError
from adcs_ground.estimators.registry import estimate
from adcs_ground.history import Quality
from adcs_ground.rotations import difference, norm, unit
from adcs_ground.simulation import Scenario, simulate

# Each with the sensors that such spacecraft fly.
SUITES = {
    "tumbler": ["mag gyro cells", "mag gyro sun", "mag cells", "mag sun", "mag gyro", "mag gyro cells"],
    "spinner": ["mag slit", "mag gyro cells", "mag cells", "mag", "mag slit horizon", "mag gyro"],
    "pointer": [
        "mag gyro cells",
        "mag gyro sun",
        "mag gyro cells wheels",
        "mag gyro tracker",
        "mag gyro sun nadir",
    ],
}


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_motion(rng, kind, inertia):
    if kind == "pointer":
        pointing = str(rng.choice(["inertial", "nadir"]))
        return {"pointing": pointing, "slew_deg": float(rng.choice([0, 30, 120])), "disturbance_Nm": 1e-7}
    motion = {"disturbance_Nm": between(rng, 1e-8, 1e-6) * min(inertia)}
    if kind == "tumbler":
        return motion | {"rate_deg_s": unit(rng.normal(size=3)) * between(rng, 0.05, 10)}
    axis = np.array([0, 0, rng.choice([-1, 1])]) + rng.normal(size=3) * between(rng, 0.002, 0.05)
    return motion | {"rate_deg_s": unit(axis) * between(rng, 10, 120)}


def draw_sensor(rng, name, period_s):
    common = {"stated_sigma": bool(rng.random() < 0.5), "spike_share": float(rng.choice([0, 0.002, 0.02]))}
    tilted = common | {"misalignment_deg": rng.normal(size=3) * 0.5}
    sampled = tilted | {"period_s": period_s, "first_s": float(rng.choice([0, 0, 0.4])) * period_s}
    match name:
        case "mag":
            errors = {
                "bias": rng.normal(size=3) * between(rng, 300, 40_000),
                "bias_drift": between(rng, 5, 300),
            }
            errors |= {"stretch": rng.normal(size=6) * 0.025, "sigma": between(rng, 30, 500)}
            return common | errors | {"type": "magnetometer", "period_s": period_s}
        case "gyro":
            errors = {
                "bias": rng.normal(size=3) * between(rng, 0.02, 1),
                "bias_drift": between(rng, 1e-3, 0.03),
            }
            return (
                sampled
                | errors
                | {"type": "gyro", "stretch": rng.normal(size=6) * 0.005, "sigma": between(rng, 0.003, 0.08)}
            )
        case "cells":
            errors = {
                "gains": 1 + rng.normal(size=6) * 0.04,
                "cloud_variation": 0.3,
                "sigma": between(rng, 2, 15),
            }
            return sampled | errors | {"type": "solar_cells", "full_scale_stated": bool(rng.random() < 0.5)}
        case "sun" | "nadir":
            return sampled | {"type": f"{name}_vector", "sigma": between(rng, 0.1, 2)}
        case "tracker":
            return common | {
                "type": "star_tracker",
                "period_s": 5 * period_s,
                "sigma": between(rng, 0.005, 0.05),
            }
        case "slit":
            return tilted | {
                "type": "sun_slit",
                "azimuth_deg": rng.uniform(0, 360),
                "sigma": between(rng, 0.05, 0.5),
            }
        case "horizon":
            return tilted | {"type": "horizon_crossing", "sigma": between(rng, 0.05, 0.5)}
    return {"type": "wheels", "period_s": period_s, "sigma": 1e-6}


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(SUITES)))
    suite = str(rng.choice(SUITES[kind]))
    moments = rng.uniform(0.55, 1, 3)
    inertia = between(rng, 0.002, 1) * (np.array([*moments[:2] * 0.85, 1]) if kind == "spinner" else moments)
    motion = draw_motion(rng, kind, inertia)
    speed = float(norm(np.array(motion.get("rate_deg_s", [1.0, 0, 0]))))
    period_s = min(float(rng.choice([1, 2, 5])), 0.5 if speed > 50 else 1 if speed > 8 else 5)
    duration_s = min(rng.uniform(2400, 9000), 6000 * period_s)
    gap = rng.uniform(0.3, 0.6) * duration_s
    scenario = Scenario(
        start=datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=int(rng.integers(8 * 365 * 86_400))),
        duration_s=duration_s,
        gaps_s=[(gap, gap + between(rng, 20, 600))] if rng.random() < 0.4 else [],
        spacecraft={
            "inertia": tuple(inertia),
            "inertia_stated": bool(rng.random() < (0.5 if "gyro" in suite else 0.8)) or "wheels" in suite,
            "inertia_error": rng.normal(size=3) * 0.02,
            "inertia_skew_deg": rng.normal(size=3),
            "residual_dipole_Am2": rng.normal(size=3) * between(rng, 0.02, 0.5) * min(inertia) ** 0.8,
        },
        orbit={
            "altitude_km": rng.uniform(400, 900),
            "eccentricity": between(rng, 1e-4, 0.03),
            "inclination_deg": float(rng.choice([rng.uniform(20, 70), rng.uniform(90, 100)])),
            "node_deg": rng.uniform(0, 360),
            "anomaly_deg": rng.uniform(0, 360),
            "along_track_error_km": rng.normal() * 3,
            "field_error_nT": between(rng, 10, 150),
        },
        motion=motion,
        sensors={name: draw_sensor(rng, name, period_s) for name in suite.split()},
    )
    stated = "I" if scenario.spacecraft.inertia_stated else "-"
    return scenario, f"{kind} {speed if kind != 'pointer' else 0:5.1f}°/s {stated} {suite}"


def score(seed, estimator):
    """The share of `good` rows, and for those the rms error, rms sigma and normalised errors by axis."""
    scenario, label = draw(seed)
    simulation, started = simulate(scenario, seed), time.process_time()
    try:
        history = estimate(simulation.observations, simulation.spacecraft, estimator)
    except InputError as error:
        print(f"{seed:4} {label:45} refused: {error}", flush=True)
        return 0.0, np.empty((0, 3))
    errors = difference(history.quaternions, simulation.truth.quaternions)
    sigmas = np.sqrt(np.einsum("nii->ni", history.covariance))
    good, solved = history.quality == Quality.GOOD, history.quality != Quality.NONE
    line = f"{seed:4} {label:45} good {good.mean():4.0%}, solved {solved.mean():4.0%}"
    if solved.any():
        error, sigma = (np.degrees(np.sqrt(np.mean(norm(one[solved]) ** 2))) for one in (errors, sigmas))
        worst = np.abs(errors / sigmas)[solved].max()
        line += f": error {error:6.3f}°, sigma {sigma:6.3f}°, worst {worst:5.1f} sigma"
    print(f"{line} ({time.process_time() - started:.1f} s)", flush=True)
    return good.mean(), np.abs(errors / sigmas)[good]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--estimator", default="definitive")
    options = parser.parse_args()
    results = [score(seed, options.estimator) for seed in range(options.first, options.first + options.count)]
    mostly_good = sum(share > 0.5 for share, _ in results)
    normalised = np.concatenate([errors for _, errors in results])
    print(f"\n{mostly_good} of {len(results)} missions are mostly good.")
    print(
        f"Good rows, by axis: rms error {np.sqrt(np.mean(normalised**2)):.2f} sigma, "
        f"{np.mean(normalised <= 3):.2%} within 3 sigma, the worst {normalised.max():.1f} sigma."
    )
    return int(normalised.max() > 10 or mostly_good < 0.9 * len(results))


if __name__ == "__main__":
    sys.exit(main())
