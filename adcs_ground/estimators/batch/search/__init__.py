"""Propose other solutions, fit them, compare them by their evidence, and keep the best."""
