"""Whether the model fits its data, and whether its priors matter."""
