"""A state to a file and back, and to ArviZ's container."""
