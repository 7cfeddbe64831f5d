"""The outer loop, which sets the weights and the variances and chooses the terms."""
