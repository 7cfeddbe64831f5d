"""What the product writers are given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from adcs_ground.pointing import PointingError, pointing_error
from pipeline.mission.delivery import CdfKeys
from pipeline.mission.instruments import InstrumentKeys
from pipeline.mission.sensors import SensorKeys
from pipeline.products.identity import Identity

if TYPE_CHECKING:
    from adcs_ground.history import AttitudeHistory
    from adcs_ground.observations import Observations
    from adcs_ground.spacecraft import Spacecraft
    from adcs_ground.validation import Validation


@dataclass(frozen=True)
class Run:
    """Everything that one run found."""

    spacecraft: "Spacecraft"
    observations: "Observations"
    history: "AttitudeHistory"
    validation: "Validation | None"
    counts: Mapping[str, Any]
    """Each source's `SourceCount`."""
    warnings: tuple[str, ...]
    inputs: Mapping[str, str]
    """Each input file's SHA-256."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """More for the `provenance` of summary.json."""
    identity: Identity = field(default_factory=Identity)
    cdf: CdfKeys = field(default_factory=CdfKeys)
    sensor_keys: Mapping[str, SensorKeys] = field(default_factory=dict)
    """How the mission file turns each sensor's numbers into readings."""
    instruments: Mapping[str, InstrumentKeys] = field(default_factory=dict)
    span: tuple[int, int] | None = None
    """The first and the last time of a product that is one of a series. `history.origin` reaches beyond."""

    @cached_property
    def pointing_errors(self) -> dict[str, PointingError]:
        """For each instrument that has a target, at the history's rows."""
        return {
            name: pointing_error(self.history, keys.boresight, keys.target, self.observations.environment)
            for name, keys in self.instruments.items()
            if keys.target
        }
