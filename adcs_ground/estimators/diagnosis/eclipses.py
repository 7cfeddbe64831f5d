"""Solar cells against the Earth's shadow: a test of the clock and the orbit that needs no attitude."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats, Times
from adcs_ground.estimators.diagnosis.doubt import OVERRULE, Doubt
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, norm, unit
from adcs_ground.sensors.solar_cells import SolarCells
from adcs_ground.statistics import runs_of
from adcs_ground.time import SECOND, seconds_since


def check_eclipses(observations: Observations, cells: SolarCells) -> Doubt | None:
    """Doubt the clock if the cells are bright for long in the predicted shadow, and dark in some of the
    sunlight.

    Darkness in sunlight proves nothing alone, since the cells may face away. Nor does light in the shadow, if
    the cells read much the same all the time.
    """
    visible, known = (
        observations.references.sun_visible[observations.epochs_of(cells)],
        np.nan_to_num(cells.values),
    )
    light = (known - np.quantile(known, const.FEW_OUTLIERS, axis=0)).max(axis=1)
    bright = light > max(np.quantile(light, 1 - const.FEW_OUTLIERS), cells.scale / 2) / 2
    runs = [run for run in runs_of(bright & (visible == 0)) if run.stop - run.start >= const.LEAST_COUNT]
    longest_s = max((np.ptp(cells.times[run]) / SECOND for run in runs), default=0.0)
    if longest_s < const.SHADOW_EDGE_S or np.count_nonzero(~bright & (visible == 1)) < const.LEAST_COUNT:
        return None
    return Doubt(
        f"The cells of {cells.name} are lit for {longest_s:.0f} s where the orbit has the spacecraft in the "
        "Earth's shadow. So the clock, its time zone or the orbit is wrong by at least that much, and the "
        f"sigmas are widened. {OVERRULE}",
        # The references turn at up to three times the rate of the orbit.
        min(3 * observations.environment.orbit.fastest_turn() * longest_s, np.pi),
    )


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


def shadow_edges(observations: Observations, cells: SolarCells) -> ShadowEdges:
    """Only an edge at which the cells go between darkness and steady light, once and clearly, is taken.

    Cells that leave part of the sky unseen give none, since a turn of the body would look like an edge.
    """
    from scipy.ndimage import median_filter

    around, seconds = (
        observations.references[observations.epochs_of(cells)],
        seconds_since(cells.times, cells.times[0]),
    )
    # A spike would pass for the only bright sample, and so for an edge. A median leaves a true edge in place.
    light, found = median_filter(np.nan_to_num(cells.values).max(axis=1) / cells.scale, 3, mode="mirror"), []
    behind = dot(around.position_gcrf, around.sun_gcrf)
    heights = (
        np.sqrt(np.maximum(norm(around.position_gcrf) ** 2 - np.minimum(behind, 0) ** 2, 0)) - EARTH_RADIUS
    )
    crossings = np.diff(heights > 0) & (np.diff(seconds) < const.SHADOW_EDGE_S) & _see_whole_sky(cells)
    for row in np.flatnonzero(crossings):
        climb = (heights[row + 1] - heights[row]) / (seconds[row + 1] - seconds[row])
        predicted = seconds[row] - heights[row] / climb
        near = np.arange(*np.searchsorted(seconds, predicted + np.array([-2, 2]) * const.SHADOW_EDGE_S))
        bright = light[near] > light[near].max() / 2
        # Panels that a full battery throttles also lose half of their light, but they then stay dim.
        dim = ~bright & (light[near] - light[near].min() > const.DEEPEST_THROTTLING / 2 * light[near].max())
        dim_s = (np.count_nonzero(dim) - 1) * (seconds[row + 1] - seconds[row])
        if (
            light[near].max() > const.SUNLIT_SHARE
            and dim_s * abs(climb) < const.SHADOW_HEIGHTS_M[0]
            and np.count_nonzero(changes := np.diff(bright)) == 1
            and bright[-1] == (climb > 0)
        ):
            before, after = seconds[near[np.argmax(changes) + np.arange(2)]]
            found.append((row, (before + after) / 2 - predicted, after - before, climb))
    rows, *columns = np.reshape(found, (-1, 4)).T
    return ShadowEdges(cells.times[rows.astype(int)], *columns)


def _see_whole_sky(cells: SolarCells) -> bool:
    """Whether some cell is well lit by a Sun towards any face, edge or corner of a cube."""
    suns = unit(np.array([one for one in product((-1.0, 0.0, 1.0), repeat=3) if any(one)]))
    return bool((suns @ cells.normals.T).max(axis=1).min() > max(np.cos(cells.edge), const.SUNLIT_SHARE))
