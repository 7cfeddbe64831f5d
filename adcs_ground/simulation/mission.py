"""One simulated mission, from a scenario and a seed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.errors import InputError
from adcs_ground.estimators.grading import graded_history
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.simulation.flight import Flight
from adcs_ground.simulation.instruments import CLOCKED, ThreeAxis
from adcs_ground.simulation.onboard import onboard_estimate
from adcs_ground.simulation.pulses import pulses
from adcs_ground.simulation.scenario import HorizonCrossing, Scenario, SunSlit
from adcs_ground.simulation.world import World
from adcs_ground.spacecraft import Spacecraft


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    """It holds the true constant errors: stretch, misalignment, gains and time offsets."""
    seed: int
    observations: Observations
    spacecraft: Spacecraft
    """As the ground is told."""
    truth: AttitudeHistory
    """At `observations.times`."""
    true_biases: Mapping[str, Floats]
    """Of each magnetometer and gyro at its own times: (N, 3), SI, with drift and the temperature term."""
    true_inertia: Floats
    tle: tuple[str, str]


def simulate(scenario: Scenario, seed: int = 0) -> Simulation:
    """The same scenario and seed give the same mission."""
    world = World(scenario, seed)
    flight = Flight(world, seed)
    clocked = {
        name: CLOCKED[type(spec)](name, spec, world, seed)
        for name, spec in scenario.sensors.items()
        if type(spec) in CLOCKED
    }
    flight.fly()
    sensors, biases = [], {}
    for name, spec in scenario.sensors.items():
        if isinstance(spec, SunSlit | HorizonCrossing):
            sensors.append(pulses(name, spec, world, flight, seed))
            continue
        instrument = clocked[name]
        rows = np.flatnonzero(world.downlinked(instrument.seconds))
        sensors.append(instrument.read(flight, rows))
        if isinstance(instrument, ThreeAxis):
            biases[name] = instrument.bias[rows]
    if not any(sensor.measures and len(sensor.times) for sensor in sensors):
        raise InputError("no sensor measures anything", "Add a sensor, or shorten gaps_s.")
    onboard = onboard_estimate(scenario.onboard, world, flight, seed) if scenario.onboard else None
    observations = Observations(tuple(sensors), world.believed, onboard)
    body = scenario.spacecraft
    return Simulation(
        scenario=scenario,
        seed=seed,
        observations=observations,
        spacecraft=Spacecraft(body.name, body.inertia_matrix if body.inertia_stated else None),
        truth=_truth(world, flight, world.seconds(observations.times)),
        true_biases=biases,
        true_inertia=flight.inertia,
        tle=world.tle,
    )


def _truth(world: World, flight: Flight, seconds: Floats) -> AttitudeHistory:
    states = flight.at(seconds)
    return graded_history(world.at(seconds), states.quaternions, states.rates, np.zeros((len(seconds), 3, 3)))
