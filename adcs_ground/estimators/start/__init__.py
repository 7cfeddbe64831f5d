"""From raw readings to a first attitude, with no guess from the user."""
