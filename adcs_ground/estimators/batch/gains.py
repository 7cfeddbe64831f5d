"""Tests of the fitted gains. A false solution often fits only with gains that no sensor has."""

from collections.abc import Sequence

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.solver import Solver
from adcs_ground.estimators.diagnosis.doubt import Doubt
from adcs_ground.estimators.preparation.sensors import Prepared, is_one_direction


def implausible_cells(solver: Solver) -> list[Doubt]:
    """Where solar cells alone give the attitude, and their gains must drift as far as the model allows."""
    seeing = solver.problem.seeing()
    slots = [solver.problem.slot((one.name, "gain")) for one in seeing]
    sizes = [solver.components.drift(slot) for slot in slots if slot and slot.term.drift]
    if len(sizes) < len(seeing) or not sizes or any(size.value < size.most for size in sizes):
        return []
    warning = (
        f"No attitude is given, because the fit needs the gain of each cell to wander by {sizes[0].most:.0%} "
        "or more. That is the mark of a false solution, and no other sensor can check it. Add a "
        "magnetometer, or start from an earlier run's calibration."
    )
    return [Doubt(warning, np.pi)]


def contradicted_gains(solver: Solver, prepared: Sequence[Prepared]) -> list[Doubt]:
    """A fit that bends a magnetometer's gains far from those of the field's strength has gone astray."""
    seeing, found = solver.problem.seeing(), []
    if any(one.target is None for one in seeing):  # the stars need no magnetometer
        return []
    for one in (one for one in prepared if one.magnitude is not None):
        name, first = one.sensor.name, one.terms["stretch"]
        fitted = solver.constants.get((name, "stretch"), first)
        change = float(np.minimum(np.abs(fitted - first), np.abs(fitted)).max())
        if change > const.ROBUST_KNEE * const.MAGNETOMETER_STRETCH:
            alone = is_one_direction(seeing)
            warning = (
                f"{'No attitude is given' if alone else 'The sigma is widened'}, because the fit needs "
                f"gains of {name} that are at least {change:.0%} from those that the field's strength "
                "shows. A current may be disturbing the sensor: name it in disturbance_fields, or start "
                "from an earlier run's calibration."
            )
            found.append(Doubt(warning, np.pi if alone else change))
    return found
