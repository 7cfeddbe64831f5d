"""Spacecraft attitude from telemetry: the science, with arrays in and arrays out."""

__version__ = "0.1.0"
