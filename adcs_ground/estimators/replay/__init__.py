"""What the papers' estimators share: their view of the sensors, and the way to a graded history."""
