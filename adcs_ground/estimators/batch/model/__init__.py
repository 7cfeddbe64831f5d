"""The problem, the estimate and the hyperparameters, as values, and the equations that tie them."""
