"""Estimators that step through time."""
