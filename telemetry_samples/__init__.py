"""Sample missions."""
