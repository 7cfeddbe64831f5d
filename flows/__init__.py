"""Thin Prefect flows over the stages of `pipeline`."""
