"""One simulated mission, from a scenario and a seed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adcs_ground.arrays import Floats
from adcs_ground.attitude_table import as_times
from adcs_ground.errors import InputError
from adcs_ground.estimators.grading import graded_history
from adcs_ground.estimators.user.stepping import sample_times
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Sensor
from adcs_ground.simulation import sensor_specs as specs
from adcs_ground.simulation.cells import Cells
from adcs_ground.simulation.computer import computer_for, fly_controlled
from adcs_ground.simulation.flight import Flight
from adcs_ground.simulation.instruments import Actuator, Clocked, Direction, ThreeAxis
from adcs_ground.simulation.onboard import onboard_estimate
from adcs_ground.simulation.pulses import pulses
from adcs_ground.simulation.scenario import Scenario
from adcs_ground.simulation.stray import DisturbedMagnetometer
from adcs_ground.simulation.tracker import Tracker
from adcs_ground.simulation.world import World
from adcs_ground.spacecraft import Spacecraft

_CLOCKED: dict[type, type[Clocked]] = {
    specs.Magnetometer: ThreeAxis,
    specs.Gyro: ThreeAxis,
    specs.SolarCells: Cells,
    specs.Direction: Direction,
    specs.StarTracker: Tracker,
    specs.Wheels: Actuator,
    specs.Magnetorquers: Actuator,
}


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    """It holds the true constant errors: stretch, misalignment, gains and time offsets."""
    seed: int
    observations: Observations
    spacecraft: Spacecraft
    """As the ground is told."""
    truth: AttitudeHistory
    """One row for each of `observations.times`, in true time: without the error of the clock."""
    true_biases: Mapping[str, Floats]
    """Of each magnetometer and gyro at its own times: (N, 3), SI, with drift and the temperature term."""
    true_inertia: Floats
    tle: tuple[str, str]
    _world: World = field(repr=False)
    _flight: Flight = field(repr=False)

    def truth_at(self, times: Any) -> AttitudeHistory:
        """The true motion at any increasing true times in the flight, given as for `AttitudeHistory.at`."""
        return _truth(self._world, self._flight, self._world.seconds(as_times(times)))


def simulate(scenario: Scenario, seed: int = 0) -> Simulation:
    """Simulate a flight, and what the sensors read during it.

    Args:
        scenario: The spacecraft, its orbit, its motion and its sensors.
        seed: The seed of all random draws. The same scenario and seed give the same flight.

    Returns:
        An object with `observations` and `spacecraft`, to pass to `estimate`, and `truth`, an
            `AttitudeHistory` with a row for each measurement time. `truth_at(times)` gives the true motion at
            other increasing times.
    """
    world = World(scenario, seed)
    flight = Flight(world, seed)
    clocked = _instruments(world, seed)
    body, onboard = scenario.spacecraft, scenario.onboard
    spacecraft = Spacecraft(
        body.name,
        body.inertia_matrix if body.inertia_stated else None,
        dipole=np.array(body.magnet_Am2) if body.magnet_stated and any(body.magnet_Am2) else None,
    )
    steered = scenario.controller and scenario.controller.law == "pd"
    computed = _fly_controlled(world, flight, list(clocked.values()), spacecraft) if steered else None
    flight.fly()
    sensors = [
        pulses(name, spec, world, flight, seed)
        if isinstance(spec, specs.SunSlit | specs.HorizonCrossing)
        else clocked[name].read_between(flight, 0, scenario.duration_s)
        for name, spec in scenario.sensors.items()
    ]
    sent = tuple(sensor[world.downlinked(world.seconds(sensor.times))] for sensor in sensors)
    if not any(sensor.measures and len(sensor.times) for sensor in sent):
        raise InputError("no sensor measures anything", "Add a sensor, or shorten gaps_s.", place="sensors")
    if onboard and onboard.estimator and computed is None:
        computed = computer_for(onboard, world, spacecraft, sample_times(sensors)).history(sensors)
    reported = onboard_estimate(onboard, world, flight, seed, computed) if onboard else None
    true_times = Observations(sent, world.believed).times
    true_times = true_times[np.unique(world.tags(true_times), return_index=True)[1]]
    observations = Observations(
        tuple(_tagged(sensor, world) for sensor in sent),
        world.believed,
        reported,
        fit_clock=scenario.clock.fit,
        clock_sigma_s=scenario.clock.stated_sigma_s,
    )
    return Simulation(
        scenario=scenario,
        seed=seed,
        observations=observations,
        spacecraft=spacecraft,
        truth=_truth(world, flight, world.seconds(true_times)),
        true_biases={
            name: one.bias[world.downlinked(one.seconds)]
            for name, one in clocked.items()
            if isinstance(one, ThreeAxis)
        },
        true_inertia=flight.inertia,
        tle=world.tle,
        _world=world,
        _flight=flight,
    )


def _tagged(sensor: Sensor, world: World) -> Sensor:
    """In the order of the tags. Of the readings that share a tag, the ground keeps the first."""
    tags, rows = np.unique(world.tags(sensor.times), return_index=True)
    return replace(sensor[rows], times=tags)


def _instruments(world: World, seed: int) -> dict[str, Clocked]:
    described = world.scenario.sensors
    made = {
        name: _CLOCKED[type(spec)](name, spec, world, seed)
        for name, spec in described.items()
        if type(spec) in _CLOCKED
    }
    panels = next((one for one in made.values() if isinstance(one, Cells)), None)
    for name, spec in described.items():
        if isinstance(spec, specs.Magnetometer) and spec.stray:
            made[name] = DisturbedMagnetometer(name, spec, world, seed, panels)
    return made


def _fly_controlled(
    world: World, flight: Flight, instruments: list[Clocked], spacecraft: Spacecraft
) -> AttitudeHistory | None:
    """Returns the estimate that steered, if it was an estimator's."""
    onboard, controller, computer = world.scenario.onboard, world.scenario.controller, None
    assert controller is not None
    if onboard and onboard.estimator:
        times = world.times(np.unique(np.concatenate([[0.0], *(one.seconds for one in instruments)])))
        computer = computer_for(onboard, world, spacecraft, times)
    told = fly_controlled(controller, world, flight, instruments, computer)
    if computer and not told.known.any():
        remedy = "Check that it has the sensors it needs. Sun slits and horizon sensors cannot steer."
        raise InputError(f"{computer.name} never finds the attitude", remedy, place="onboard.estimator")
    return told if computer else None


def _truth(world: World, flight: Flight, seconds: Floats) -> AttitudeHistory:
    states = flight.at(seconds)
    return graded_history(world.at(seconds), states.quaternions, states.rates, np.zeros((len(seconds), 3, 3)))
