"""Short missions with calibrated sensors, for the papers' estimators."""

import numpy as np

from adcs_ground.estimators.registry import estimate
from adcs_ground.rotations import difference
from adcs_ground.simulation import Scenario, simulate

SUNLIT = {"node_deg": 90}  # a dawn-dusk orbit at the default date
DARK = {"node_deg": 0, "anomaly_deg": 130}  # in eclipse for the first half hour
FLAT = {"inertia": (0.82, 0.86, 1.25)}


def mission(sensors, seed=0, duration_s=300, rate_deg_s=(1, -2, 1.5), orbit=SUNLIT, motion=None, **keys):
    """`sensors` maps each type, which is also its name, to its keys."""
    specs = {kind: {"type": kind, "calibrate": False, **own} for kind, own in sensors.items()}
    motion = {"rate_deg_s": rate_deg_s, **(motion or {})}
    return simulate(Scenario(duration_s=duration_s, sensors=specs, orbit=orbit, motion=motion, **keys), seed)


def run(simulation, name, **settings):
    """The history, and its errors in degrees."""
    history = estimate(simulation.observations, simulation.spacecraft, name, settings)
    return history, np.degrees(difference(history.quaternions, simulation.truth.quaternions))


def rms(vectors):
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def derivative(function, size, step=1e-6):
    """By central differences about zero."""
    changes = [np.subtract(function(step * axis), function(-step * axis)) for axis in np.eye(size)]
    return np.transpose(changes) / (2 * step)
