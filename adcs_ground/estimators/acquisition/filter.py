"""The multiplicative EKF, set up for one set of observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Ints
from adcs_ground.dynamics import NO_BODY, Body, Course, RigidBody, make_course
from adcs_ground.environment.references import References
from adcs_ground.estimators.acquisition.filter_kernels import (
    Channels,
    FilterNoise,
    Record,
    predict_each,
    run_filter,
    smooth_backwards,
)
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, from_rotvec, norm, to_matrix
from adcs_ground.sensors.base import Prepared
from adcs_ground.sensors.model import Projections, Terms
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
    body: Body
    course: Course
    noise: FilterNoise
    """Its `acceleration` is what the gyro shows, and NaN where there is no gyro reading near."""
    owners: Ints
    """For each channel, its sensor's place in `prepared`."""
    bias_columns: dict[str, slice]
    """Each sensor's biases in the error state."""
    first_covariance: Floats
    """Of the body's terms and the biases at the start, in the shape of the whole covariance."""

    @property
    def has_dynamics(self) -> bool:
        return self.body is not NO_BODY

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

    def calibrations(self, observations: Observations, states: Floats) -> list[tuple[Prepared, Terms]]:
        """`Sensor.filtered` for each sensor, from the filter's `states` at all the epochs."""
        return [
            prepared.sensor.filtered(
                prepared,
                states[observations.epochs_of(prepared.sensor), 1:][
                    :, self.bias_columns[prepared.sensor.name]
                ],
            )
            for prepared in self.prepared
        ]

    def blank_record(self, count: int, whole_covariance: bool = False) -> Record:
        size = len(self.first_covariance)
        kept = size if whole_covariance else 3
        shapes = (count, size + 1), (count, kept, kept), (count, len(self.owners)), count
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


_NO_RECORD = Record(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)), np.empty(0))


def make_filter(
    observations: Observations,
    prepared: Sequence[Prepared],
    body: RigidBody | None,
    manoeuvre: float = np.inf,
) -> Filter:
    """`body` is None if the inertia is unknown. For `manoeuvre`, see `FilterNoise`. `smooth` does not allow
    for one."""
    course = make_course(observations)
    acceleration = np.full(len(course.seconds), np.nan)
    for gyro in (first for first in prepared if not first.sensor.senses_attitude):
        acceleration = np.fmin(acceleration, _gyro_acceleration(gyro, observations))
    has_gyro = np.isnan(acceleration).mean() < const.FEW_OUTLIERS
    # Without a gyro, the rate rests on Euler's equation, and a wrong inertia would pass for a wrong attitude.
    body_terms = body.terms() if body and not has_gyro else ()
    body_sigmas = [term.sigma for term in body_terms for _ in range(term.size)]
    columns, size = {}, 6 + len(body_sigmas)
    models = {first.sensor.name: first.sensor.filter_model(first) for first in prepared}
    for name, model in models.items():
        columns[name] = slice(size, size := size + len(model.covariance))
    covariance, walk, coupling = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    covariance[6:, 6:][np.diag_indices(len(body_sigmas))] = np.square(body_sigmas)
    for model, place in zip(models.values(), columns.values(), strict=True):
        covariance[place, place], walk[place], coupling[place] = model.covariance, model.walk, model.coupling
    channels, owners = _channels(observations, prepared, columns)
    # A gyro shows how the rate changes, but not how far that is from what the actuators should do.
    driven = has_gyro and not all(one.measures for one in observations.sensors)
    if body and not driven:  # over a long step, Euler's equation explains most of what the gyro shows
        steps = np.maximum(np.diff(course.seconds, prepend=0.0), 1.0)
        acceleration = np.minimum(acceleration, 3 * const.FILTER_STEP_SIGMA**2 / steps**3)
    noise = FilterNoise(acceleration, walk, coupling, len(body_sigmas), np.inf if has_gyro else manoeuvre)
    return Filter(
        prepared,
        channels,
        NO_BODY if driven or body is None else body.compiled({}),
        course,
        noise,
        owners,
        columns,
        covariance,
    )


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
    usual_step = float(np.median(steps))
    window = const.STEP_WINDOW if usual_step < const.SPARSE_S else 1
    rates = median_filter(sensor.values, size=(window, 1), mode="mirror")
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
        bias, noise = bias_columns[one.sensor.name], one.sensor.filter_model(one).noise
        for axis in range(len(group.axes)):
            links.append(
                (group.reads, index, min(bias.start + axis, bias.stop - 1) if bias.stop > bias.start else -1)
            )
            variances.append((noise * group.per_unit) ** 2)
            albedos.append(group.albedo)
            owners.append(owner)
    axes = np.concatenate([group.axes for _, _, group in groups]).astype(float)
    constants = np.array(links, dtype=np.int64), axes, np.array(variances), np.array(albedos, dtype=float)
    return Channels(values, vectors, _glow(references), *constants), np.array(owners)


def _glow(references: References) -> Floats:
    nadir = references.nadir_gcrf
    daylight = np.maximum(-dot(nadir, references.sun_gcrf), 0) * references.solar_flux
    return nadir * (daylight * (EARTH_RADIUS / norm(references.position_gcrf)) ** 2)[:, None]
