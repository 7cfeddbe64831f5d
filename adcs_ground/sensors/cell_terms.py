"""The unknowns of the solar cells' model, equations (14) to (16)."""

from dataclasses import replace
from functools import cache

from adcs_ground import constants as const
from adcs_ground.sensors.model import DEGREE, Drift, Term

CLOUD_TERMS = {"cloud": slice(0, 1), "cloud_tilt": slice(1, 3), "cloud_patches": slice(3, 6)}
"""The relative changes of the albedo, and their places among `earthshine.CLOUD_PATTERNS`."""


@cache
def cell_terms(names: tuple[str, ...], full_scale: float, with_earthshine: bool) -> tuple[Term, ...]:
    """For cells with these names, which read `full_scale` in full Sun."""
    count, powers = len(names), const.CELL_RESPONSE_POWERS
    gain = Term(
        "gain",
        count,
        const.CELL_GAIN,
        # Each panel has a temperature of its own, and its output falls as it warms.
        drift=Drift(const.CELL_GAIN_TIME_S, const.CELL_GAIN_DRIFT, const.FLAW_WIDEST * const.CELL_GAIN_DRIFT),
        ageing=const.CELL_GAIN_DRIFT / 2,
        labels=names,
        optional=True,
        per_channel=True,
    )
    # The power system draws less from all the panels once the battery is full.
    throttling = Drift(const.CELL_GAIN_TIME_S, const.CELL_COMMON_GAIN, local=True)
    tilts = tuple(f"{name}: tilt {number}" for name in names for number in (1, 2))
    response = _flaw("response", tuple(f"power {power}" for power in powers), const.CELL_RESPONSE)
    # A cover can only take light away, and no more than all of it.
    places = (step / const.CELL_RESPONSE_CHECKS for step in range(1, const.CELL_RESPONSE_CHECKS + 1))
    bounds = tuple((tuple(place**power for power in powers), -1.0, const.CELL_RESPONSE) for place in places)
    # That temperature mostly follows the sunlight. This term can be as large as the drift that it explains.
    lags = tuple(f"over {time_s:g} s" for time_s in const.CELL_WARMING_TIMES_S)
    warming = _flaw("warming", lags, const.CELL_GAIN_DRIFT)
    terms = (
        gain,
        Term("common_gain", 1, 0.0, drift=throttling, optional=True),
        _flaw("normal_error", tilts, const.CELL_NORMAL_RAD, "deg", DEGREE, per_channel=True),
        _flaw("dark", names, const.CELL_DARK * full_scale, per_channel=True),
        replace(response, bounds=bounds),
        replace(warming, widest=const.FLAW_WIDEST * warming.sigma, linear=False),
    )
    if not with_earthshine:
        return terms
    cloud = Drift(const.CLOUD_TIME_S, const.CLOUD, 1.0)
    # Without uneven cloud, the fit would take the earthshine for a precise nadir sensor.
    uneven = Drift(const.CLOUD_TILT_TIME_S, const.CLOUD_TILT, const.CLOUD)
    return (
        *terms,
        Term("cloud", 1, const.CLOUD, drift=cloud, ageing=const.CLOUD / 3, linear=True),
        Term("cloud_tilt", 2, 0.0, drift=uneven),
        Term("cloud_patches", 3, 0.0, drift=uneven, optional=True),
    )


def _flaw(
    name: str,
    labels: tuple[str, ...],
    sigma: float,
    unit: str = "",
    unit_si: float = 1.0,
    per_channel: bool = False,
) -> Term:
    return Term(
        name,
        len(labels),
        sigma,
        unit,
        unit_si,
        ageing=const.AGEING * sigma,
        labels=labels,
        widest=const.CELL_FLAW_WIDEST * sigma,
        optional=True,
        per_channel=per_channel,
        linear=name != "normal_error",
    )
