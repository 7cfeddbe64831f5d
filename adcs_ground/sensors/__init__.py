"""One measurement model for each type of sensor."""
