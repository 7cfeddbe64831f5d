"""The attitude that the spacecraft itself reports."""

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.arrays import Floats, Times
from adcs_ground.conventions import ORBITAL_FRAMES, frame_to_gcrf
from adcs_ground.frames import from_geocentric, itrs_to_gcrf
from adcs_ground.history import AttitudeHistory
from adcs_ground.observations import OnboardEstimate
from adcs_ground.rotations import apply, unit
from adcs_ground.simulation.faults import planted_errors, with_output_faults
from adcs_ground.simulation.flight import Flight
from adcs_ground.simulation.randomness import directions, stream, wander
from adcs_ground.simulation.scenario import Onboard
from adcs_ground.simulation.world import World
from adcs_ground.time import SECOND, to_skyfield

_ERROR_S = 20.0  # a filter's error is smooth over about this long
_ONSET_S = 10.0  # a divergence grows, and is recovered from, in this time


def onboard_estimate(
    spec: Onboard, world: World, flight: Flight, seed: int, computed: AttitudeHistory | None
) -> OnboardEstimate | None:
    """From what an estimator computed on board, or else from the truth. None if nothing was sent."""
    rng = stream(seed, "on-board error")
    seconds = world.ticks(spec.period_s)
    seconds = seconds[world.downlinked(seconds)]
    if computed is not None:
        computed = computed.at(world.times(seconds - spec.lag_s))
        seconds, computed = seconds[computed.known], computed[computed.known]
    if not len(seconds):
        return None
    if computed is not None:
        attitude, rates = Rotation.from_quat(computed.quaternions), computed.rates
        sigmas = np.radians(computed.sigma_deg)
    else:
        states, sigmas = (
            flight.at(seconds - spec.lag_s),
            np.full((len(seconds), 3), np.radians(spec.sigma_deg)),
        )
        error = sigmas * wander(rng, world.scenario.duration_s, _ERROR_S, 3)(seconds)
        attitude, rates = states.body_to_gcrf * Rotation.from_rotvec(error), states.rates
    mounting = Rotation.from_rotvec(spec.mounting_deg, degrees=True)
    attitude = attitude * mounting * Rotation.from_rotvec(_divergence(spec, seconds, rng))
    if spec.faults:
        attitude = attitude * planted_errors(spec, seconds, world, flight, seed)
    sent = OnboardEstimate(
        times=world.tags(world.times(seconds)) + round(spec.tags_late_s * SECOND),
        values=_in_convention(spec, attitude, world, seconds),
        order=spec.order,
        frame=spec.frame,
        rotates=spec.rotates,
        rates=rates @ mounting.as_matrix(),
        sigmas=sigmas if np.isfinite(sigmas).any() else None,
    )
    return with_output_faults(sent, spec, seconds, seed)


def _divergence(spec: Onboard, seconds: Floats, rng: np.random.Generator) -> Floats:
    error = np.zeros((len(seconds), 3))
    for span, axis in zip(spec.divergences, directions(rng, len(spec.divergences)), strict=True):
        depth = np.clip(np.minimum(seconds - span.start_s, span.stop_s - seconds) / _ONSET_S, 0, 1)
        error += np.outer(depth, axis) * np.radians(span.size_deg)
    return error


def _in_convention(spec: Onboard, body_to_gcrf: Rotation, world: World, seconds: Floats) -> Floats:
    attitude, times = body_to_gcrf, world.times(seconds + spec.orbit_ahead_s)
    if spec.true_frame:
        attitude = (
            _other_orbital_frame(spec.true_frame, times, *world.believed.orbit.state(times)).inv() * attitude
        )
    elif spec.frame != "GCRF":
        state = world.believed.orbit.state(times) if spec.frame in ORBITAL_FRAMES else None
        attitude = Rotation.from_quat(frame_to_gcrf(spec.frame, times, state)).inv() * attitude
    if any(spec.reference_deg):
        attitude = Rotation.from_rotvec(spec.reference_deg, degrees=True) * attitude
    if spec.rotates == "frame_to_body":
        attitude = attitude.inv()
    return attitude.as_quat(canonical=True, scalar_first=spec.order == "wxyz")


def _other_orbital_frame(name: str, times: Times, position: Floats, velocity: Floats) -> Rotation:
    """From that frame to GCRF. It shares no code with validation, which has to recognise the frame."""
    from skyfield.api import wgs84
    from skyfield.constants import ANGVEL, AU_M
    from skyfield.positionlib import Geocentric

    to_gcrf, up = itrs_to_gcrf(times), position
    if name == "earth_fixed_LVLH":
        velocity = velocity - ANGVEL * np.cross(to_gcrf[:, :, 2], position)
    elif name == "geodetic_LVLH":
        latitude, longitude = wgs84.latlon_of(Geocentric(position.T / AU_M, t=to_skyfield(times)))
        up = apply(to_gcrf, from_geocentric(latitude.radians, longitude.radians, np.ones(len(times))))
    radial, normal = unit(up), unit(np.cross(up, velocity))
    along = np.cross(normal, radial)
    axes = (radial, along, normal) if name == "RTN" else (along, -normal, -radial)
    return Rotation.from_matrix(np.stack(axes, axis=-1))
