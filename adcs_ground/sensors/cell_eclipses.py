"""The times at which solar cells see the Sun set and rise, which need no attitude."""

from itertools import product

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.environment.references import References
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.rotations import dot, norm, unit
from adcs_ground.sensors.model import ShadowEdges
from adcs_ground.time import seconds_since


def find_edges(around: References, light: Floats) -> ShadowEdges:
    """Take the edges at which the light goes between darkness and steady sunlight, once and clearly.

    `light` is the (N,) reading of the brightest cell as a share of full scale, at the times of `around`.
    """
    from scipy.ndimage import median_filter

    seconds = seconds_since(around.times, around.times[0])
    # A spike would pass for the only bright sample, and so for an edge. A median leaves a true edge in place.
    light, found = median_filter(light, 3, mode="mirror"), []
    behind = dot(around.position_gcrf, around.sun_gcrf)
    heights = (
        np.sqrt(np.maximum(norm(around.position_gcrf) ** 2 - np.minimum(behind, 0) ** 2, 0)) - EARTH_RADIUS
    )
    crossings = np.diff(heights > 0) & (np.diff(seconds) < const.SHADOW_EDGE_S)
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
    return ShadowEdges(around.times[rows.astype(int)], *columns)


def see_whole_sky(normals: Floats, edge: float) -> bool:
    """Whether some cell is well lit by a Sun towards any face, edge or corner of a cube."""
    suns = unit(np.array([sun for sun in product((-1.0, 0.0, 1.0), repeat=3) if any(sun)]))
    return bool((suns @ normals.T).max(axis=1).min() > max(np.cos(edge), const.SUNLIT_SHARE))
