"""Faults planted in the attitude that the spacecraft reports."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats, Mask
from adcs_ground.observations import OnboardEstimate
from adcs_ground.simulation.flight import Flight
from adcs_ground.simulation.randomness import directions, stream
from adcs_ground.simulation.scenario import Fault, Onboard
from adcs_ground.simulation.world import World

_SLOWEST_SLEW = 1e-3  # rad/s
_ECLIPSE_GROWTH = 3.0  # an error reaches its full size in the first third of an eclipse


def planted_errors(spec: Onboard, seconds: Floats, world: World, flight: Flight, seed: int) -> Rotation:
    """The rotations, in body axes, that the faults add to the estimate."""
    errors = np.zeros((len(seconds), 3))
    for fault, axis in zip(spec.faults, directions(stream(seed, "faults"), len(spec.faults)), strict=True):
        during = _during(fault, seconds)
        if during.any():
            errors += np.outer(during * _depth(fault, seconds, world, flight), axis) * fault.size_deg
    return Rotation.from_rotvec(errors, degrees=True)


def with_output_faults(
    onboard: OnboardEstimate, spec: Onboard, seconds: Floats, seed: int
) -> OnboardEstimate:
    """Those that act on the numbers that are sent."""
    values, (missing, invalid) = onboard.values.copy(), np.zeros((2, len(seconds)), dtype=bool)
    rng = stream(seed, "outliers")
    for fault in spec.faults:
        during = _during(fault, seconds)
        if fault.type == "frozen":
            values[during] = values[np.argmax(during)]
        elif fault.type == "norm":
            values[during] *= fault.length
        elif fault.type == "outliers":
            rows = rng.permutation(np.flatnonzero(during))[: fault.count]
            values[rows] = directions(rng, len(rows), 4)
        missing |= during & (fault.type == "dropout")
        invalid |= during & (fault.type == "invalid")
    columns = {"times": onboard.times, "values": values, "rates": onboard.rates, "sigmas": onboard.sigmas}
    kept = {name: column[~missing & ~invalid] for name, column in columns.items() if column is not None}
    return replace(onboard, **kept, unusable_times=onboard.times[invalid & ~missing])  # type: ignore[arg-type]


def _during(fault: Fault, seconds: Floats) -> Mask:
    return (seconds >= fault.start_s) & (seconds < (fault.stop_s or np.inf))


def _depth(fault: Fault, seconds: Floats, world: World, flight: Flight) -> Floats:
    """The error at each time, as a share of the fault's size."""
    since = np.maximum(seconds - fault.start_s, 0)
    if fault.type == "reset":
        return np.exp(-since / fault.time_s)
    if fault.type == "drift":
        return since / max(min(fault.stop_s or np.inf, world.scenario.duration_s) - fault.start_s, 1e-9)
    if fault.type == "oscillation":
        return np.sin(2 * np.pi * since / fault.time_s)
    if fault.type == "slew":
        rates = flight.at(seconds).rates
        speeds = np.linalg.norm(rates, axis=1)
        extra = np.abs(speeds - np.median(speeds))
        return np.sqrt(extra / max(extra.max(), _SLOWEST_SLEW))
    depth = np.zeros(len(seconds))
    if fault.type == "eclipse":
        dark = np.diff(np.r_[False, world.at(seconds).sun_visible < 1, False])
        for first, after in np.flatnonzero(dark).reshape(-1, 2):
            depth[first:after] = np.minimum(np.linspace(0, _ECLIPSE_GROWTH, after - first), 1)
    return depth
