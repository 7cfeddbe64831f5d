"""Find what is wrong with the description of the spacecraft, before it becomes a confident, wrong
attitude."""
