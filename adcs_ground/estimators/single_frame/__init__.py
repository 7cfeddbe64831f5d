"""Estimators that solve each instant on its own."""
