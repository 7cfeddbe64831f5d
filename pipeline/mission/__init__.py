"""The mission file: one TOML description of a spacecraft and its telemetry."""

from pipeline.mission.loading import load_mission
from pipeline.mission.schema import Mission

__all__ = ["Mission", "load_mission"]
