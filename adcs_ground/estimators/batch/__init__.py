"""Estimators that fit all the data at once."""
