"""Attitude histories read back from files."""
