"""Solar cells against the Earth's shadow: a test of the clock and the orbit that needs no attitude."""

import numpy as np

from adcs_ground import constants as const
from adcs_ground.findings import CLOCK, OVERRULE, Finding
from adcs_ground.observations import Observations
from adcs_ground.sensors.base import Sensor
from adcs_ground.statistics import runs_of
from adcs_ground.time import SECOND


def check_eclipses(observations: Observations, cells: Sensor) -> Finding | None:
    """Doubt the clock if the cells are bright for long in the predicted shadow, and dark in some of the
    sunlight.

    Darkness in sunlight proves nothing alone, since the cells may face away. Nor does light in the shadow, if
    the cells read much the same all the time.
    """
    visible = observations.references.sun_visible[observations.epochs_of(cells)]
    known = np.nan_to_num(cells.values)
    light = (known - np.quantile(known, const.FEW_OUTLIERS, axis=0)).max(axis=1)
    bright = (
        light
        > max(
            np.quantile(light, 1 - const.FEW_OUTLIERS),
            (cells.reading_per_radian(observations.references) or 0.0) / 2,
        )
        / 2
    )
    runs = [run for run in runs_of(bright & (visible == 0)) if run.stop - run.start >= const.LEAST_COUNT]
    longest_s = max((np.ptp(cells.times[run]) / SECOND for run in runs), default=0.0)
    if longest_s < const.SHADOW_EDGE_S or np.count_nonzero(~bright & (visible == 1)) < const.LEAST_COUNT:
        return None
    return Finding(
        "shift",
        CLOCK,
        f"The cells of {cells.name} are lit for {longest_s:.0f} s where the orbit has the spacecraft in the "
        "Earth's shadow. So the clock, its time zone or the orbit is wrong by at least that much, and the "
        f"sigmas are widened. {OVERRULE}",
        # The references turn at up to three times the rate of the orbit.
        added_sigma=min(3 * observations.environment.orbit.fastest_turn() * longest_s, np.pi),
    )
