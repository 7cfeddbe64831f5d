"""From a scenario file to a mission that `process` runs, with its truth."""

from pipeline.simulate.loading import built_in_scenarios, load_scenario
from pipeline.simulate.writing import write_mission

__all__ = ["built_in_scenarios", "load_scenario", "write_mission"]
