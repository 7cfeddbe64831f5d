"""The files: a mission file in, products out."""

from pipeline import compiled_cache

compiled_cache.choose()
