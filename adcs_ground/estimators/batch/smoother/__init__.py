"""The linear solution about an estimate, in time and memory that are linear in the epochs."""
