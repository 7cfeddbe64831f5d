"""The vocabulary of measurement models."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from functools import cached_property

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.environment.references import References
from adcs_ground.rotations import apply_inverse, to_matrix

DEGREE = const.DEGREE
AXES = ("x", "y", "z")
SYMMETRIC_ELEMENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
SYMMETRIC = np.zeros((6, 3, 3))
"""A basis of the symmetric matrices: xx, yy, zz, xy, xz, yz."""
for _index, (_i, _j) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]):
    SYMMETRIC[_index, _i, _j] = SYMMETRIC[_index, _j, _i] = 1

Terms = Mapping[str, Floats]
"""The terms being fitted, each (size,) or (N, size). One that is absent is zero."""


@dataclass(frozen=True)
class Drift:
    """The part of a term that changes with time: a first-order Gauss-Markov process, equation (8)."""

    time_s: float
    """The correlation time. Infinity makes it a constant that jumps at `Sensor.step_times`."""
    usual: float
    """Its typical sigma. The sigma itself is a variance component, and is fitted."""
    most: float = np.inf
    least: float = 0.0
    """A floor for a spacecraft that measures one direction only, where the attitude can take up this
    error."""
    roughest: float = np.inf
    """The largest sigma that is taken from its changes between epochs. Its amplitude can show more."""
    local: bool = False
    """True fits the variance along each arc, for a process with quiet and violent stretches."""


@dataclass(frozen=True)
class Term:
    """An unknown of the model: a constant, a drift, or their sum. It is zero for a perfect sensor.

    All sizes are SI, and hold for each component.
    """

    name: str
    size: int
    sigma: float
    """The prior sigma of the constant part; 0 if there is none."""
    unit: str = ""
    unit_si: float = 1.0
    drift: Drift | None = None
    ageing: float = 0.0
    """How far it may have moved since an earlier run fitted it."""
    labels: tuple[str, ...] = ()
    """The components' names. By default a term of three has x, y and z."""
    widest: float = 0.0
    """If this is above `sigma`, the prior may widen up to it where the data contradict `sigma`."""
    optional: bool = False
    """It is a flaw that a spacecraft may not have. Its size is fitted, and it is dropped where the data show
    that it is absent. For a term with a drift, this applies to the drift alone."""
    per_channel: bool = False
    """Each of the sensor's m channels has size / m components of its own, and depends on no others. The
    Jacobian then has the shape (N, m, size / m)."""
    linear: bool = False
    """The prediction is linear in it, so the solver need not limit its step."""
    multiplies: str = ""
    """`attitude` or `rate`, for a symmetric matrix of gains on a quantity that depends on that state."""
    step: float = 0.0
    """The prior sigma of a sudden and lasting change, if it can have one."""
    bounds: tuple[tuple[tuple[float, ...], float, float], ...] = ()
    """What physics allows: each is the weights of a sum of the components, and that sum's least and most."""

    @property
    def component_names(self) -> tuple[str, ...]:
        return self.labels or (AXES if self.size == 3 else ())


def _field_term(name: str, size: int, drift: Drift, optional: bool = False) -> Term:
    return Term(name, size, 0.0, "nT", const.NANOTESLA, drift, optional=optional)


FIELD_ERROR = _field_term(
    "field_error",
    3,
    Drift(const.FIELD_ERROR_TIME_S, const.FIELD_ERROR_T, const.FIELD_ERROR_MOST_T, const.FIELD_ERROR_LEAST_T),
)
"""The true field less IGRF at all latitudes, in GCRF: the ring current and the crust. Equation (11)."""
RING_CURRENT = Term(
    "ring_current",
    3,
    const.RING_CURRENT_T,
    "nT",
    const.NANOTESLA,
    widest=const.RING_CURRENT_MOST_T,
    optional=True,
    linear=True,
)
"""The steady part of that difference, which is nearly uniform around the Earth."""
AURORAL_ERROR = _field_term(
    "auroral_error", 2, Drift(const.AURORAL_TIME_S, const.AURORAL_ERROR_T, local=True), optional=True
)
"""The field of the currents that flow along field lines in the auroral zones. It is across the field."""
ALONG_TRACK = Term("along_track", 1, 1.0, "s")
"""How far the spacecraft is ahead of its orbit, in seconds. Each arc has its own, with the orbit's sigma."""
FIELD_TERMS = FIELD_ERROR, RING_CURRENT, AURORAL_ERROR, ALONG_TRACK
"""All the errors of the field that the spacecraft meets."""


@dataclass(frozen=True)
class Motion:
    """The attitude and surroundings at a sensor's sample times."""

    quaternions: Floats
    rates: Floats
    references: References
    field_rate_gcrf: Floats

    @cached_property
    def body_to_gcrf(self) -> Floats:
        return to_matrix(self.quaternions)

    def __getitem__(self, rows: slice) -> "Motion":
        return Motion(
            self.quaternions[rows], self.rates[rows], self.references[rows], self.field_rate_gcrf[rows]
        )

    def to_body(self, vectors_gcrf: Floats) -> Floats:
        return apply_inverse(self.body_to_gcrf, vectors_gcrf)


@dataclass(frozen=True)
class Comparison:
    """Readings against their prediction."""

    residuals: Floats
    """(N, m): read less predicted. NaN where there is nothing to compare."""
    jacobians: dict[str, Floats]
    """Of the prediction, broadcastable to (N, m, size), by `attitude`, `rate` or a term's name."""
    informative: Mask | None = None
    """(N, m): the readings that say something of the attitude, if not all do."""
    source_body: Floats | None = None
    """(N, 3): where the light comes from. An optical sensor's errors repeat whenever that does."""
    unmodelled: Mask | None = None
    """(N, m): the readings that the model is known not to describe. They are left out, and are no
    outliers."""
    misfits: Floats | None = None
    """(N, m): the roots of the readings' costs, in the unit of the residuals, where those two differ."""
    held: tuple[tuple[Floats, Floats], ...] = ()
    """Parts of the prediction, each the sum over k of the product of two (N, m, k) factors. The Jacobians
    leave out how the first factor depends on the unknowns, so the optimiser holds it during a solve."""


@dataclass(frozen=True)
class Misfit:
    """What a whole fit has left of one sensor's readings. Each array has a row for each sample."""

    fitted: Mask
    """(N,): the samples that are in an arc with an attitude. The other rows of all these arrays mean
    nothing."""
    motion: Motion
    """In the sensor's own axes."""
    attitude_sigma: Floats
    """(N,): the total sigma of the attitude, in radians."""
    residuals: Floats
    """(N, m): as in `Comparison`. They are NaN before the first iteration."""
    sigma: float
    """The fitted noise of one reading."""
    terms: Terms


@dataclass(frozen=True)
class CellOptics:
    """What a fit found of how sunlight reaches a set of solar cells."""

    names: tuple[str, ...]
    edge: float
    """The largest incidence at which they see the Sun, in radians."""
    incidences: Floats
    response: Floats
    """At those incidences, as a share of the reading at normal incidence."""
    sun_body: Floats
    """(patches, 3): the places in the body where the Sun has been."""
    transmission: Floats
    """(patches, cells): the direct light received there over that expected. NaN where a cell faces away."""
    shadowed: Mask
    """(patches, cells): the places that count as a shadow."""


@dataclass(frozen=True)
class ShadowEdges:
    """The times at which the cells saw the Sun set and rise, against the orbit's. Each array is (edges,)."""

    times: Times
    late_s: Floats
    """By how much the tags of each edge are later than the orbit has it."""
    step_s: Floats
    """Between the two samples on either side of it."""
    climb: Floats
    """The rate, in m/s, at which the line of sight to the Sun rises above the Earth. Negative at a sunset."""


@dataclass(frozen=True)
class FilterModel:
    """How the acquisition filter treats one sensor. The filter has k states for the sensor's slow errors."""

    noise: float
    """The sigma of one reading, with an allowance for the errors that have no state."""
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """(k, k): of those states at the start."""
    walk: float = 0.0
    """The variance that each of them gains in a second."""
    coupling: float = 0.0
    """The same, as a share of the density of the angular acceleration."""


class Target(Enum):
    """What an attitude sensor looks at. Two sensors of one target see one direction between them."""

    FIELD = "field"
    SUN = "sun"
    NADIR = "nadir"


class Reads(IntEnum):
    VECTOR = 0
    """axis · (the reference, in body axes)"""
    RATE = 1
    """axis · rate"""
    LIGHT = 2
    """Like VECTOR, but never below zero, and with earthshine."""


@dataclass(frozen=True)
class Projections:
    """A calibrated sensor reduced to scalars of three kinds, which is all that `mekf` has to know."""

    reads: Reads
    axes: Floats
    """(m, 3)"""
    reference_gcrf: Floats
    """(N, 3)"""
    values: Floats
    """(N, m)"""
    per_unit: float = 1.0
    """The values' size for one unit of the sensor's `sigma`."""
    albedo: float = 0.0
    """Of the Earth, for `Reads.LIGHT`."""
