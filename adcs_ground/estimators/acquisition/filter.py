"""The multiplicative EKF, set up for one set of observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import Body, Course, RigidBody, make_course
from adcs_ground.environment.references import References
from adcs_ground.estimators.acquisition.filter_kernels import (
    Channels,
    FilterNoise,
    Record,
    predict_each,
    run_filter,
    smooth_backwards,
)
from adcs_ground.estimators.preparation.sensors import Prepared
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, from_rotvec, norm, to_matrix
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.gyro import Gyro
from adcs_ground.sensors.model import Projections
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.sensors.three_axis import ThreeAxisSensor
from adcs_ground.time import seconds_since

_LAGS = (1, 4, 16, 64)  # samples over which a gyro's changes are told from its noise


@dataclass
class Hypothesis:
    """A state and its covariance at one epoch, with the level of torque noise that goes with them."""

    state: Floats
    covariance: Floats
    epoch: int
    acceleration: float
    """Density in rad²/s³, where no gyro tells it."""
    cost: float = 0.0

    def copy(self) -> "Hypothesis":
        return replace(self, state=self.state.copy(), covariance=self.covariance.copy())


@dataclass(frozen=True)
class Filter:
    prepared: Sequence[Prepared]
    channels: Channels
    body: Body | None
    course: Course
    noise: FilterNoise
    """Its `acceleration` is what the gyro shows, and NaN where there is no gyro reading near."""
    owners: Ints
    """For each channel, its sensor's place in `prepared`."""
    bias_columns: dict[str, slice]
    """Each sensor's biases in the error state."""
    first_covariance: Floats
    """Of the body's terms and the biases at the start, in the shape of the whole covariance."""

    def acceleration(self, level: float, epochs: slice) -> Floats:
        measured = self.noise.acceleration[epochs]
        return np.where(np.isnan(measured), level, measured)

    def run(self, hypothesis: Hypothesis, first: int, last: int, record: Record | None = None) -> None:
        """Take in the epochs from `first` to `last`, in either order."""
        low = min(hypothesis.epoch, first, last)
        part = slice(low, max(hypothesis.epoch, first, last) + 1)
        values, references, glow = (array[part] for array in self.channels[:3])
        hypothesis.cost += run_filter(
            hypothesis.state,
            hypothesis.covariance,
            self.channels._replace(values=values, references=references, glow=glow),
            self.body,
            self.course.part(part),
            self.noise._replace(acceleration=self.acceleration(hypothesis.acceleration, part)),
            (hypothesis.epoch - low, first - low, last - low),
            _NO_RECORD if record is None else record,
        )
        hypothesis.epoch = last

    def sensors(self, states: Floats) -> list[Sensor]:
        """As prepared, but with any guessed full scale replaced by the one in `states`."""
        sensors = [one.sensor for one in self.prepared]
        for index, one in enumerate(self.prepared):
            if isinstance(one.sensor, SolarCells) and one.scale_is_guessed and np.isfinite(states).any():
                gain = 1 + _usual_gain(
                    one.sensor,
                    self.channels.values[:, self.owners == index],
                    states[:, 1 + self.bias_columns[one.sensor.name].start],
                )
                sensors[index] = replace(one.sensor, full_scale=one.sensor.scale * max(gain, 0.3))
        return sensors

    def blank_record(self, count: int, whole_covariance: bool = False) -> Record:
        size = len(self.first_covariance)
        kept = size if whole_covariance else 3
        shapes = (count, size + 1), (count, kept, kept), (count, len(self.owners))
        return Record(*(np.full(shape, np.nan) for shape in shapes))

    def smooth(self, record: Record, first: int, level: float) -> None:
        """The backward pass, in place, over a record that begins at epoch `first`."""
        for stop in range(len(record.states) - 1, 0, -2048):
            start = max(stop - 2048, 0)
            epochs = slice(first + start, first + stop + 1)
            noise = self.noise._replace(acceleration=self.acceleration(level, epochs))
            predicted, ahead, carried = predict_each(
                record.states[start:stop],
                record.covariances[start:stop],
                self.body,
                self.course.part(epochs),
                noise,
            )
            scale = np.sqrt(np.einsum("nii->ni", ahead))[:, :, None]  # tesla and radians differ by 1e9
            gains = np.linalg.solve(ahead / (scale * scale.mT), carried / scale) / scale
            both = slice(start, stop + 1)
            smooth_backwards(record.states[both], record.covariances[both], predicted, ahead, gains.mT.copy())


def _usual_gain(cells: SolarCells, light: Floats, gains: Floats) -> float:
    """Throttling only lowers the gain, so this is an upper quantile of the filter's, while the cells are
    lit."""
    lit = (np.nan_to_num(light).max(axis=1) > 0.3) & np.isfinite(gains)
    return float(np.quantile(gains[lit], 0.6)) if lit.any() else 0.0


_NO_RECORD = Record(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)))


def make_filter(observations: Observations, prepared: Sequence[Prepared], body: RigidBody | None) -> Filter:
    """`body` is None if the inertia is unknown."""
    # Without a gyro, the rate rests on Euler's equation, and a wrong inertia would pass for a wrong attitude.
    body_terms = body.terms() if body and all(one.sensor.senses_attitude for one in prepared) else ()
    body_sigmas = [term.sigma for term in body_terms for _ in range(term.size)]
    columns, size = {}, 6 + len(body_sigmas)
    for one in prepared:
        if count := _bias_states(one):
            columns[one.sensor.name] = slice(size, size := size + count)
    covariance, walk, coupling = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    covariance[6:, 6:][np.diag_indices(len(body_sigmas))] = np.square(body_sigmas)
    for one in prepared:
        if place := columns.get(one.sensor.name):
            covariance[place, place], walk[place], coupling[place] = _bias_model(one)
    channels, owners = _channels(observations, prepared, columns)
    course = make_course(observations)
    acceleration = np.full(len(course.seconds), np.nan)
    for gyro in (one for one in prepared if isinstance(one.sensor, Gyro)):
        acceleration = np.fmin(acceleration, _gyro_acceleration(gyro, observations))
    # A gyro shows how the rate changes, but not how far that is from what the actuators should do.
    driven = np.isfinite(acceleration).any() and not all(one.measures for one in observations.sensors)
    if body and not driven:  # over a long step, Euler's equation explains most of what the gyro shows
        steps = np.maximum(np.diff(course.seconds, prepend=0.0), 1.0)
        acceleration = np.minimum(acceleration, 3 * const.FILTER_STEP_SIGMA**2 / steps**3)
    noise = FilterNoise(acceleration, walk, coupling, len(body_sigmas))
    return Filter(
        prepared,
        channels,
        None if driven or body is None else body.compiled({}),
        course,
        noise,
        owners,
        columns,
        covariance,
    )


def _bias_states(one: Prepared) -> int:
    """The filter follows a three-axis sensor's bias, and the common gain of solar cells."""
    if isinstance(one.sensor, SolarCells):
        return int(one.scale_is_guessed or "gain" in one.terms)
    return 3 * (isinstance(one.sensor, ThreeAxisSensor) and "bias" in one.terms)


def filter_noise(one: Prepared) -> float:
    """The sensor's noise, with an allowance for the errors that the filter has no state for."""
    if isinstance(one.sensor, Gyro):
        return one.noise
    if isinstance(one.sensor, ThreeAxisSensor):
        return max(one.noise, one.scatter)
    scale = one.sensor.scale if isinstance(one.sensor, SolarCells) else 1.0
    return float(np.sqrt(one.noise**2 + _variance(one, "gain") * scale**2))


def _variance(one: Prepared, term: str) -> float:
    """Of one of a sensor's terms and its alignment together."""
    return sum(float(np.mean(one.sigmas[name] ** 2)) for name in (term, "alignment") if name in one.sigmas)


def _bias_model(one: Prepared) -> tuple[Floats, float, float]:
    """The covariance of a bias at the start, then its `FilterNoise.bias_walk` and
    `FilterNoise.bias_coupling`."""
    if not isinstance(one.sensor, ThreeAxisSensor) or one.sensor.bias.drift is None:
        return np.array([[0.5**2]]), const.FILTER_GAIN_WALK * one.sensor.calibrate, 0.0
    drift = one.sensor.bias.drift
    if one.magnitude is None:
        return (
            np.diag(one.sigmas["bias"] ** 2),
            2 * drift.usual**2 / drift.time_s,
            3 * _variance(one, "stretch"),
        )
    # What the magnitudes leave unexplained is taken for drift, with as much again that they cannot see.
    wander = max(4 * (one.scatter**2 - one.noise**2), drift.usual**2)
    return one.magnitude.covariance[:3, :3] + wander * np.eye(3), 2 * wander / drift.time_s, 0.0


def _gyro_acceleration(gyro: Prepared, observations: Observations) -> Floats:
    """The density of angular acceleration that lets the rate follow the gyro, but not its spikes."""
    from scipy.ndimage import median_filter, uniform_filter1d

    sensor = gyro.sensor[~gyro.wild]
    seconds, at = (
        seconds_since(times, observations.times[0]) for times in (sensor.times, observations.times)
    )
    if len(seconds) < 3:
        return np.full(len(at), np.nan)
    steps = np.diff(seconds)
    rates, usual_step = (
        median_filter(sensor.values, size=(const.STEP_WINDOW, 1), mode="mirror"),
        float(np.median(steps)),
    )
    longest = max(lag for lag in _LAGS if lag == 1 or 8 * lag <= len(steps))
    density = np.full(len(steps), 2 * gyro.noise**2 / longest**2 / usual_step)  # the least that could be seen
    for lag in (lag for lag in _LAGS if lag <= longest):
        means = uniform_filter1d(rates, lag, axis=0, mode="nearest")
        middles = np.arange(len(steps))
        before, after = np.maximum(middles - lag // 2, 0), np.minimum(middles + (lag + 1) // 2, len(steps))
        changes = means[after] - means[before]
        squares, noise = dot(changes, changes) / 3, 2 * gyro.noise**2 / lag
        squares = np.maximum(
            uniform_filter1d(squares, 9 * lag, mode="nearest") - 2 * noise, squares / 2 - 3 * noise
        )
        density = np.maximum(density, 2 * squares / (seconds[after] - seconds[before]))
    interval = np.clip(np.searchsorted(seconds, at) - 1, 0, len(steps) - 1)
    # Across a missed stretch the rate may have gone on changing as it did beside it.
    density *= np.maximum(steps / usual_step, 1)
    covered = (at >= seconds[0] - steps[0]) & (at <= seconds[-1] + steps[-1])
    covered &= (steps[interval] < max(120, 5 * usual_step)) | np.isin(at, seconds)
    return np.where(covered, density[interval], np.nan)


def _channels(
    observations: Observations, prepared: Sequence[Prepared], bias_columns: dict[str, slice]
) -> tuple[Channels, Ints]:
    references, count = observations.references, len(observations.times)
    groups: list[tuple[int, Ints, Projections]] = []
    for owner, one in enumerate(prepared):
        sensor_to_body = to_matrix(from_rotvec(one.terms.get("alignment", np.zeros(3))))
        sensor = one.sensor.corrected(one.terms, sensor_to_body)[~one.wild]
        epochs = observations.epochs_of(sensor)
        groups += [(owner, epochs, group) for group in sensor.projections(references[epochs])]
    # Rates first: the turn since the last epoch is then known before the vectors are judged.
    groups.sort(key=lambda group: prepared[group[0]].sensor.senses_attitude)
    values = np.full((count, sum(len(group.axes) for _, _, group in groups)), np.nan)
    vectors = np.zeros((count, len(groups), 3))
    links: list[tuple[int, int, int]] = []
    variances, albedos, owners = [], [], []
    for index, (owner, epochs, group) in enumerate(groups):
        one = prepared[owner]
        values[epochs, len(links) : len(links) + len(group.axes)] = group.values
        vectors[epochs, index] = group.reference_gcrf
        bias = bias_columns.get(one.sensor.name)
        for axis in range(len(group.axes)):
            links.append((group.reads, index, min(bias.start + axis, bias.stop - 1) if bias else -1))
            variances.append((filter_noise(one) * group.per_unit) ** 2)
            albedos.append(one.sensor.albedo if isinstance(one.sensor, SolarCells) else 0.0)
            owners.append(owner)
    axes = np.concatenate([group.axes for _, _, group in groups]).astype(float)
    constants = np.array(links, dtype=np.int64), axes, np.array(variances), np.array(albedos, dtype=float)
    return Channels(values, vectors, _glow(references), *constants), np.array(owners)


def _glow(references: References) -> Floats:
    nadir = references.nadir_gcrf
    daylight = np.maximum(-dot(nadir, references.sun_gcrf), 0) * references.solar_flux
    return nadir * (daylight * (EARTH_RADIUS / norm(references.position_gcrf)) ** 2)[:, None]
