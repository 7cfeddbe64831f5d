"""The true motion: integrated from node to node, then known at any time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.frames import EARTH_GM, lvlh_to_gcrf
from adcs_ground.rotations import unit
from adcs_ground.simulation.randomness import directions, stream, wander
from adcs_ground.simulation.rigid_body import Forces, detumble, integrate
from adcs_ground.simulation.scenario import Body, Motion, Scenario
from adcs_ground.simulation.sensor_specs import Magnetorquers
from adcs_ground.simulation.world import World

_ROUNDING = 1e-6  # of a node's length: a time on a node belongs to the interval that it starts


@dataclass(frozen=True)
class States:
    quaternions: Floats
    rates: Floats
    wheel_momentum: Floats
    dipole: Floats

    @property
    def body_to_gcrf(self) -> Rotation:
        return Rotation.from_quat(self.quaternions)


class Flight:
    def __init__(self, world: World, seed: int) -> None:
        scenario, motion = world.scenario, world.scenario.motion
        command_s, dipole_size = _commands(scenario)
        self.nodes_a_command = int(np.ceil(command_s))
        node_s = command_s / self.nodes_a_command
        self.seconds: Floats = node_s * np.arange(int(scenario.duration_s / node_s) + 3, dtype=float)
        references = world.at(self.seconds)
        target = _target(motion, references, self.seconds, stream(seed, "target"))
        disturbance = wander(stream(seed, "disturbance torque"), scenario.duration_s, motion.disturbance_s, 3)
        commands = stream(seed, "dipole commands").normal(0, dipole_size, (len(self.seconds), 3))
        torque = motion.disturbance_Nm * disturbance(self.seconds)
        for burn in motion.burns:
            torque[(self.seconds >= burn.start_s) & (self.seconds < burn.start_s + burn.duration_s)] += (
                burn.torque_Nm
            )
        body = scenario.spacecraft
        self.inertia = _true_inertia(body)
        self.forces = Forces(
            node_s=node_s,
            **_inertia_tables(self.inertia),
            gradient_gm=EARTH_GM * motion.gravity_gradient,
            residual_dipole=tuple(np.add(body.residual_dipole_Am2, body.magnet_Am2).tolist()),
            rods=body.rods_Am2,
            response_s=0.0 if motion.pointing == "free" else motion.response_s,
            position=references.position_gcrf,
            field=references.field_gcrf,
            disturbance=torque,
            dipole=commands[np.arange(len(self.seconds)) // self.nodes_a_command],
            target=np.ascontiguousarray(target.as_quat()),
            target_rate=np.ascontiguousarray(_rates_gcrf(target, node_s)),
        )
        self._deployed_node, self._deployed = len(self.seconds), self.forces
        if body.deployment:
            larger = np.sqrt(1 + np.array(body.deployment.inertia_share))
            self._deployed_node = int(np.ceil(body.deployment.at_s / node_s))
            self._deployed = self.forces._replace(**_inertia_tables(self.inertia * np.outer(larger, larger)))
        rate = np.radians(motion.rate_deg_s) + target[0].inv().apply(self.forces.target_rate[0])
        self._states = np.full((len(self.seconds), 10), np.nan)
        self._states[0] = np.r_[self.forces.target[0], rate, motion.wheel_momentum_Nms]
        self._flown = 0
        if (controller := scenario.controller) and controller.law == "b-dot":
            gains = controller.rate_gain_Nms, controller.most_dipole_Am2
            detumble(self.forces, self._states, self.nodes_a_command, *gains)
            self._flown = len(self.seconds) - 1

    @property
    def flown_s(self) -> float:
        """How far the motion is known."""
        return float(self.seconds[self._flown])

    def fly(self, to_node: int | None = None) -> None:
        """Integrate as far as a node, by default the last, under the dipoles now in `forces`."""
        last = len(self.seconds) - 1 if to_node is None else min(to_node, len(self.seconds) - 1)
        if self._flown < self._deployed_node < last:
            self.fly(self._deployed_node)
            rate = self._states[self._flown, 4:7]
            rate[:] = np.array(self._deployed.inverse_inertia) @ self.inertia @ rate
        nodes = np.arange(self._flown, last, dtype=float)
        forces = self.forces if self._flown < self._deployed_node else self._deployed
        spans = np.full(len(nodes), self.forces.node_s)
        integrate(forces, self._states, nodes, spans, self._states[self._flown + 1 :])
        self._flown = last

    def at(self, seconds: Floats) -> States:
        last = min(self._flown, len(self.seconds) - 2)
        nodes = np.clip(np.floor(seconds / self.forces.node_s + _ROUNDING), 0, last)
        states = np.empty((len(seconds), 10))
        for forces, rows in (
            (self.forces, nodes < self._deployed_node),
            (self._deployed, nodes >= self._deployed_node),
        ):
            own = states[rows]
            integrate(forces, self._states, nodes[rows], (seconds - nodes * forces.node_s)[rows], own)
            states[rows] = own
        return States(states[:, :4], states[:, 4:7], states[:, 7:], self.forces.dipole[nodes.astype(int)])

    def fastest_rate(self) -> float:
        return float(np.nanmax(np.linalg.norm(self._states[:, 4:7], axis=1)))


@dataclass(frozen=True)
class Instants:
    """Some moments of a flight, with the true states and surroundings at each."""

    flight: Flight
    seconds: Floats
    references: References
    tagged_s: Floats
    """The time of the reading that each moment belongs to."""

    @cached_property
    def states(self) -> States:
        return self.flight.at(self.seconds)

    def in_body(self, vectors_gcrf: Floats) -> Floats:
        return self.states.body_to_gcrf.apply(vectors_gcrf, inverse=True)


def _commands(scenario: Scenario) -> tuple[float, float]:
    """The time between dipole commands, and the size of random ones."""
    if scenario.controller:
        return scenario.controller.period_s, 0.0
    coils = [spec for spec in scenario.sensors.values() if isinstance(spec, Magnetorquers)]
    return (coils[0].period_s, coils[0].dipole_Am2) if coils else (1.0, 0.0)


def _inertia_tables(inertia: Floats) -> dict[str, Any]:
    matrices = {"inertia": inertia, "inverse_inertia": np.linalg.inv(inertia)}
    return {name: tuple(map(tuple, matrix.tolist())) for name, matrix in matrices.items()}


def _true_inertia(body: Body) -> Floats:
    larger = np.sqrt(1 + np.array(body.inertia_error))
    skew = Rotation.from_rotvec(body.inertia_skew_deg, degrees=True).as_matrix()
    return skew @ (body.inertia_matrix * np.outer(larger, larger)) @ skew.T


def _target(motion: Motion, references: References, seconds: Floats, rng: np.random.Generator) -> Rotation:
    """What the wheels pursue. In free flight only its first row, the initial attitude, matters."""
    drawn = (0, 0, 0, 1) if motion.pointing in ("nadir", "sun") else directions(rng, 1, 4)[0]
    target = Rotation.from_quat(np.tile(motion.attitude or drawn, (len(seconds), 1)))
    if motion.pointing == "free":
        return target
    if motion.pointing == "nadir":
        target = (
            Rotation.from_matrix(lvlh_to_gcrf(references.position_gcrf, references.velocity_gcrf)) * target
        )
    if motion.pointing == "sun":
        east = unit(np.cross([0, 0, 1], references.sun_gcrf))  # the Sun is never near the celestial pole
        axes = [east, np.cross(references.sun_gcrf, east), references.sun_gcrf]
        target = Rotation.from_matrix(np.stack(axes, axis=-1)) * target
    slew, into = np.divmod(seconds, motion.slew_every_s)
    count = int(slew[-1]) + 2
    offsets = directions(rng, count) * rng.uniform(0.3, 1, (count, 1)) * np.radians(motion.slew_deg)
    offsets[0] = 0
    takes = min(motion.slew_takes_s, motion.slew_every_s)
    x = np.clip((into - (motion.slew_every_s - takes)) / takes, 0, 1)[:, None]
    before, after = offsets[slew.astype(int)], offsets[slew.astype(int) + 1]
    return target * Rotation.from_rotvec(before + (after - before) * x**3 * (10 - 15 * x + 6 * x**2))


def _rates_gcrf(attitudes: Rotation, step_s: float) -> Floats:
    between = (attitudes[1:] * attitudes[:-1].inv()).as_rotvec() / step_s
    return (np.r_[between[:1], between] + np.r_[between, between[-1:]]) / 2
