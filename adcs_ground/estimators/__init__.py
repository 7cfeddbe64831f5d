"""Estimators: observations and a spacecraft in, an `AttitudeHistory` out."""
