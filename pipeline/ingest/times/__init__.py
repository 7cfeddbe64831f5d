"""From the time fields of a table to TAI. `clocks.read_times` is the way in."""
