"""The published covariance: that of the fit, and what the fit cannot know of itself."""
