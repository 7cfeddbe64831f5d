"""Simulated missions: true motion, and what imperfect sensors make of it.

The dynamics and the measurement equations here share no code with the estimators' models, so that
each checks the other.
"""

from adcs_ground.simulation.mission import Simulation, simulate
from adcs_ground.simulation.scenario import Scenario

__all__ = ["Scenario", "Simulation", "simulate"]
