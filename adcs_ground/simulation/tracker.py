"""A star tracker."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats, Ints
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.rotations import angle_between, norm, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.star_tracker import StarTracker
from adcs_ground.simulation import sensor_specs as specs
from adcs_ground.simulation.flight import Instants
from adcs_ground.simulation.instruments import DEGREE, ROOM_C, Clocked, noise
from adcs_ground.simulation.randomness import stream
from adcs_ground.simulation.world import World


class Tracker(Clocked[specs.StarTracker]):
    def __init__(self, name: str, spec: specs.StarTracker, world: World, seed: int) -> None:
        super().__init__(name, spec, world, seed)
        self.boresight = unit(np.array(spec.boresight))
        self.to_body = Rotation.align_vectors(self.boresight, [0, 0, 1])[0].as_matrix()
        if spec.boresight_sigma is not None:
            about = spec.model_copy(update={"sigma": spec.boresight_sigma})
            roll = noise(about, stream(seed, f"roll {name}"), len(self.seconds), 1)[:, 0] * DEGREE
            self.noise += np.outer(roll - self.noise @ self.boresight, self.boresight)
        self.drift = np.zeros_like(self.noise)
        if any(spec.misalignment_deg_per_K):
            warming = world.temperature(self.seconds) - ROOM_C
            self.drift = np.outer(warming, spec.misalignment_deg_per_K) * DEGREE
        for lock in spec.false_locks:
            is_locked = np.abs(self.seconds - lock.start_s - lock.duration_s / 2) <= lock.duration_s / 2
            self.drift[is_locked] += np.radians(lock.error_deg)

    def ideal(self, now: Instants, rows: Ints) -> Floats:
        spec, references = self.spec, now.references
        looking = now.states.body_to_gcrf.apply(self.boresight)
        blind = angle_between(looking, references.sun_gcrf) < spec.sun_exclusion_deg * DEGREE
        blind &= references.sun_visible > 0
        if spec.earth_exclusion_deg is not None:
            limb = np.arcsin(EARTH_RADIUS / norm(references.position_gcrf))
            blind |= angle_between(looking, references.nadir_gcrf) < limb + spec.earth_exclusion_deg * DEGREE
        if spec.most_rate_deg_s is not None:
            blind |= norm(now.states.rates) > spec.most_rate_deg_s * DEGREE
        # The signs of the quaternions are continuous, so they can be averaged.
        return np.where(blind[:, None], np.nan, now.states.quaternions)

    def reading(self, ideal: Floats, rows: Ints, stated: dict[str, Any]) -> Sensor:
        blind = np.isnan(ideal[:, :1])
        error = self.mounting(self.seconds[rows]) * Rotation.from_rotvec(self.drift[rows] + self.noise[rows])
        attitude = Rotation.from_quat(np.where(blind, 1.0, ideal)) * error
        return StarTracker(
            values=np.where(blind, np.nan, attitude.as_quat()),
            stated_to_body=self.to_body if self.spec.mounting_stated else None,
            **stated,
        )
