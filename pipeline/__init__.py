"""The files: a mission file in, products out."""
