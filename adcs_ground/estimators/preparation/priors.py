"""What is believed of each calibration term before this run's data are seen."""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.calibration import Calibration
from adcs_ground.sensors.model import Term

_LEAST_SHARE = 1e-3  # of the term's own sigma, so that a stored sigma of zero is not taken at its word


def prior_of(owner: str, term: Term, earlier: Calibration) -> tuple[Floats, Floats]:
    """The mean and the sigma: an earlier run's result, widened for ageing, or else the term's own."""
    stored = earlier.get(owner, {}).get(term.name)
    # A bias so far beyond its prior is taken out of the readings before the fit, as an offset.
    is_offset = (
        stored is not None
        and term.name == "bias"
        and np.linalg.norm(stored.value) > const.FLAW_WIDEST * term.sigma
    )
    if stored is None or stored.value.shape != (term.size,) or is_offset:
        return np.zeros(term.size), np.full(term.size, term.sigma)
    if stored.labels and sorted(stored.labels) == sorted(term.component_names):  # cells may be reordered
        order = [stored.labels.index(name) for name in term.component_names]
        stored = replace(stored, value=stored.value[order], sigma=stored.sigma[order])
    sigma = np.hypot(const.STORED_SIGMA_FACTOR * stored.sigma, term.ageing)
    return stored.value.copy(), np.clip(
        sigma, _LEAST_SHARE * term.sigma, np.maximum(term.sigma, stored.sigma)
    )
